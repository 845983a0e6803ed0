//! The door: the OP Stack's Alt-DA protocol over plain HTTP, with generic commitments.

use std::sync::Arc;

use axum::Router;
use axum::body::{Body, HttpBody};
use axum::extract::{Extension, Path, Request, State};
use axum::http::header::{
    AUTHORIZATION, CONTENT_LENGTH, CONTENT_TYPE, WWW_AUTHENTICATE, X_CONTENT_TYPE_OPTIONS,
};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::{any, get, post};
use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use bytes::Bytes;
use futures_util::stream::{self, StreamExt, TryStreamExt};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::operations::Gateway;
use crate::base::{Commitment, DIGEST_BYTES};
use crate::coding::Verdict;
use crate::protocol::{CallError, Cause};
use crate::transport::socket::Peer;
use crate::transport::{frames, within};

/// The commitment type that the protocol calls `da-service`.
const GENERIC: u8 = 0x01;
/// The commitment type in which the batcher hashes the block itself.
const KECCAK: u8 = 0x00;
/// The second byte of the door's commitments, unless another is chosen. No registry assigns these.
/// This is the letter c.
pub const DEFAULT_LAYER_BYTE: u8 = 0x63;
const OCTETS: &str = "application/octet-stream";

/// The Alt-DA server.
pub struct Door {
    gateway: Gateway,
    layer_byte: u8,
    /// Only the token's hash is kept, which also makes every comparison the same length.
    token_hash: Option<[u8; DIGEST_BYTES]>,
}

/// A status, and a line of text that says why.
struct HttpError(StatusCode, String);

impl HttpError {
    fn bad_request(reason: impl ToString) -> Self {
        Self(StatusCode::BAD_REQUEST, reason.to_string())
    }

    fn unavailable(reason: impl ToString) -> Self {
        Self(StatusCode::SERVICE_UNAVAILABLE, reason.to_string())
    }

    fn too_large(most: usize) -> Self {
        Self(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("this deployment takes blocks of at most {most} bytes"),
        )
    }

    fn keccak() -> Self {
        Self::bad_request(
            "keccak commitments are not served: run op-batcher and op-node with \
             --altda.da-service=true, on a chain with generic commitments",
        )
    }
}

impl IntoResponse for HttpError {
    fn into_response(self) -> Response {
        let Self(status, reason) = self;
        let challenge =
            (status == StatusCode::UNAUTHORIZED).then_some([(WWW_AUTHENTICATE, "Bearer")]);
        let as_text = [(X_CONTENT_TYPE_OPTIONS, "nosniff")];
        (status, challenge, as_text, reason + "\n").into_response()
    }
}

impl Door {
    /// A door to the gateway's current deployment. With a `token`, only its bearers may put.
    pub fn new(gateway: Gateway, layer_byte: u8, token: Option<&str>) -> Self {
        Self {
            gateway,
            layer_byte,
            token_hash: token.map(|token| Sha256::digest(token).into()),
        }
    }

    /// Its routes. The protocol's callers take 404 as final, so no wrong path is answered with it.
    pub fn router(self) -> Router {
        let no_such_route =
            async || HttpError::bad_request("the routes are POST /put and GET /get/0x<commitment>");
        Router::new()
            .route("/put", post(put_block))
            .route("/put/", post(put_block))
            .route("/put/{commitment}", any(async || HttpError::keccak()))
            .route("/get/{commitment}", get(get_block))
            .fallback(no_such_route)
            .with_state(Arc::new(self))
    }

    fn authorise(&self, headers: &HeaderMap) -> Result<(), HttpError> {
        let Some(expected) = &self.token_hash else {
            return Ok(());
        };
        if let Some(offered) = offered_token(headers)
            && Sha256::digest(offered)[..].ct_eq(expected).into()
        {
            return Ok(());
        }
        Err(HttpError(
            StatusCode::UNAUTHORIZED,
            "a put needs the header Authorization: Bearer TOKEN".into(),
        ))
    }

    /// Reads a commitment in the protocol's form.
    fn parse_commitment(&self, text: &str) -> Result<Commitment, HttpError> {
        let digits = text
            .strip_prefix("0x")
            .or(text.strip_prefix("0X"))
            .unwrap_or(text);
        let bytes = hex::decode(digits).unwrap_or_default();
        if let [KECCAK, hash @ ..] = &bytes[..]
            && hash.len() == DIGEST_BYTES
        {
            return Err(HttpError::keccak());
        }
        let layer_byte = self.layer_byte;
        let hash = bytes.strip_prefix(&[GENERIC, layer_byte]);
        match hash.map(TryInto::try_into) {
            Some(Ok(hash)) => Ok(Commitment::from_bytes(hash)),
            _ => Err(HttpError::bad_request(format!(
                "a commitment is 0x, then 01, then {layer_byte:02x}, then 64 hexadecimal digits"
            ))),
        }
    }

    /// Reads a body of at most `length` bytes. `most` is the deployment's limit, which an error
    /// names.
    async fn receive(&self, body: Body, length: usize, most: usize) -> Result<Bytes, HttpError> {
        let broke_off =
            |error| Cause::Unreachable.because(format!("the upload broke off: {error}"));
        let pieces = body.into_data_stream().map_err(broke_off);
        let limit = self.gateway.client.timing().call(length);
        let received = within(limit, frames::join::<CallError>(pieces, length)).await;
        received.map_err(|error| match error.cause {
            Cause::Invalid => HttpError::too_large(most),
            Cause::TimedOut => HttpError(
                StatusCode::REQUEST_TIMEOUT,
                "the upload was too slow".into(),
            ),
            _ => HttpError::bad_request(error),
        })
    }
}

/// The token in a request, as a bearer token or as a basic password. op-batcher has no flag for a
/// header, but Go sends a password that is written into the server's URL.
fn offered_token(headers: &HeaderMap) -> Option<Vec<u8>> {
    let (scheme, value) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    if scheme.eq_ignore_ascii_case("basic") {
        let pair = BASE64.decode(value.trim()).ok()?;
        let colon = pair.iter().position(|&byte| byte == b':')?;
        return Some(pair[colon + 1..].to_vec());
    }
    scheme
        .eq_ignore_ascii_case("bearer")
        .then(|| value.trim().into())
}

async fn put_block(
    State(door): State<Arc<Door>>,
    Extension(peer): Extension<Peer>,
    request: Request,
) -> Result<Response, HttpError> {
    door.authorise(request.headers())?;
    let client = &door.gateway.client;
    let deployment = client.deployments().current();
    let most = deployment.policy().max_block_bytes;
    // A chunked upload declares no length, and may turn out as long as any.
    let declared = request.body().size_hint().exact();
    let length = declared.map_or(most, |length| length.try_into().unwrap_or(usize::MAX));
    if length > most {
        return Err(HttpError::too_large(most));
    }
    let _room = door
        .gateway
        .reserve_for_put(&peer.account(), deployment, length)
        .await
        .map_err(HttpError::unavailable)?;
    let block = door.receive(request.into_body(), length, most).await?;

    let dispersal = client.put(deployment, block).await;
    let receipt = dispersal.map_err(HttpError::unavailable)?.receipt;
    if let Err(reason) = receipt.committed {
        return Err(HttpError::unavailable(format!("not committed: {reason}")));
    }
    let name = [
        &[GENERIC, door.layer_byte],
        &receipt.commitment.as_bytes()[..],
    ]
    .concat();
    Ok(([(CONTENT_TYPE, OCTETS)], name).into_response())
}

async fn get_block(
    State(door): State<Arc<Door>>,
    Extension(peer): Extension<Peer>,
    Path(text): Path<String>,
) -> Result<Response, HttpError> {
    let commitment = door.parse_commitment(&text)?;
    let retrieved = door.gateway.retrieve(&peer.account(), commitment).await;
    let (retrieval, room) = retrieved.map_err(|error| match error.cause {
        Cause::NotFound => HttpError(StatusCode::NOT_FOUND, error.message),
        _ => HttpError::unavailable(error),
    })?;
    match retrieval.verdict {
        Verdict::Block(block) => {
            let headers = [
                (CONTENT_TYPE, OCTETS.to_owned()),
                (CONTENT_LENGTH, block.len().to_string()),
            ];
            let pieces = stream::iter(frames::pieces(block)).map(Ok::<_, CallError>);
            Ok((headers, Body::from_stream(room.cover(pieces))).into_response())
        }
        Verdict::Stalled(stall) => Err(HttpError::unavailable(match stall.short_by {
            Some(_) => "stalled: too few nodes served their shards; try later".into(),
            None => format!(
                "stalled in layer {}: too few nodes served their symbols; try later",
                stall.layer
            ),
        })),
        Verdict::IncorrectCoding(proof) => Err(HttpError(
            StatusCode::UNPROCESSABLE_ENTITY,
            format!("incorrect coding: {}", proof.claim),
        )),
    }
}
