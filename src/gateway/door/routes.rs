//! What the door does with each request.

use std::sync::Arc;

use axum::Router;
use axum::body::{Body, HttpBody};
use axum::extract::rejection::PathRejection;
use axum::extract::{Extension, Path, Request, State};
use axum::http::header::{AUTHORIZATION, CONTENT_TYPE};
use axum::http::{HeaderMap, StatusCode};
use axum::middleware::{from_fn, map_response};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, any, get, post};
use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use bytes::Bytes;
use futures_util::stream::TryStreamExt;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use tower::ServiceExt;

use super::range;
use super::refusal::{self, HttpError};
use crate::base::{Commitment, DIGEST_BYTES};
use crate::coding::Verdict;
use crate::gateway::operations::{Gateway, Wait};
use crate::protocol::{CallError, Cause};
use crate::transport::{Peer, frames, within};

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

/// Why a get has no block.
enum NoBlock {
    /// The commitment is to none, and never will be.
    Never(HttpError),
    /// Its retention has ended.
    Expired,
    /// Any other reason.
    Other(HttpError),
}

impl From<CallError> for NoBlock {
    fn from(error: CallError) -> Self {
        Self::Other(match error.cause {
            Cause::NotFound => HttpError(StatusCode::NOT_FOUND, error.message),
            _ => HttpError::unavailable(error),
        })
    }
}

const EXPIRED: &str = "expired: the block's retention has ended, and the nodes have dropped it";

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
        let for_op_node = routes(get(get_for_op_node), "/op").route("/get/", get(get_for_op_node));
        let all = routes(get(get_block), "")
            .nest(
                "/op",
                for_op_node.layer(map_response(refusal::without_body)),
            )
            .layer(from_fn(refusal::log))
            .with_state(Arc::new(self));
        Router::new().fallback_service(all.map_request(with_single_slashes))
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

    async fn get(&self, peer: &Peer, text: &str, headers: &HeaderMap) -> Result<Response, NoBlock> {
        let commitment = self.parse_commitment(text).map_err(NoBlock::Never)?;
        let download = self.gateway.look_up(peer, commitment).await?;
        let length = download.found.length();
        let asked = range::asked_for(headers, commitment);
        let part = match asked.map(|range| range.within(length)).transpose() {
            Ok(part) => part,
            // A block that is none has no length for a range to pass.
            Err(_) if download.found.is_convicted() => None,
            Err(error) => return Ok(range::unsatisfiable(error, length)),
        };
        let (retrieval, pacing) = self.gateway.retrieve(peer, download, part.clone()).await?;
        let unhelpful = retrieval.unhelpful();
        match retrieval.verdict {
            Verdict::Block(mut bytes) => {
                if let (Some(part), None) = (part.clone(), &retrieval.grounds.excerpt) {
                    bytes = bytes.slice(part);
                }
                // A slice that waits in the connection would keep the whole block in memory.
                let pieces = frames::pieces(bytes).map(|piece| Bytes::copy_from_slice(&piece));
                let body = Body::from_stream(pacing.send(pieces, Peer::hang_up));
                let body = ([(CONTENT_TYPE, OCTETS)], body);
                Ok(range::answer(commitment, length, part, body))
            }
            Verdict::Stalled(_) if retrieval.invalid_at.is_some() => {
                let reason = "incorrect coding: the chain has convicted it, and has lost the proof";
                let error = HttpError(StatusCode::UNPROCESSABLE_ENTITY, reason.into());
                Err(NoBlock::Never(error))
            }
            Verdict::Stalled(_) if retrieval.expired => Err(NoBlock::Expired),
            Verdict::Stalled(_) if let Some(link) = retrieval.slow_link => Err(NoBlock::Other(
                HttpError::unavailable(format!("stalled: {link}")),
            )),
            Verdict::Stalled(stall) => {
                let shortfall = match stall.short_by {
                    Some(_) => "stalled: too few nodes served their shards".into(),
                    None => format!(
                        "stalled in layer {}: too few nodes served their symbols",
                        stall.layer
                    ),
                };
                let reason = format!("{shortfall} ({unhelpful}); try later");
                Err(NoBlock::Other(HttpError::unavailable(reason)))
            }
            Verdict::IncorrectCoding(proof) => Err(NoBlock::Never(HttpError(
                StatusCode::UNPROCESSABLE_ENTITY,
                format!("incorrect coding: {}", proof.claim),
            ))),
        }
    }
}

/// The routes that stand under `prefix`, with this one for gets.
fn routes(get_route: MethodRouter<Arc<Door>>, prefix: &'static str) -> Router<Arc<Door>> {
    let no_such_route = async move || {
        HttpError::bad_request(format!(
            "the routes are POST {prefix}/put and GET {prefix}/get/0x<commitment>"
        ))
    };
    Router::new()
        .route("/put", post(put_block))
        .route("/put/", post(put_block))
        .route("/put/{commitment}", any(async || HttpError::keccak()))
        .route("/get/{commitment}", get_route)
        .route("/health", get(health))
        .fallback(no_such_route)
}

/// A client appends its paths to the server's URL as that was typed, a last slash included.
fn with_single_slashes(mut request: Request) -> Request {
    let mut path = request.uri().path().as_bytes().to_vec();
    path.dedup_by(|byte, before| [*byte, *before] == *b"//");
    if let Ok(uri) = path.try_into() {
        *request.uri_mut() = uri;
    }
    request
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
    let deployment = &client.deployments().current();
    let most = deployment.policy().max_block_bytes;
    // A chunked upload declares no length.
    let declared = request.body().size_hint().exact();
    let declared = declared.map(|length| length.try_into().unwrap_or(usize::MAX));
    if declared.is_some_and(|length| length > most) {
        return Err(HttpError::too_large(most));
    }
    let broke_off = |error| Cause::Unreachable.because(format!("the upload broke off: {error}"));
    let pieces = request.into_body().into_data_stream().map_err(broke_off);
    let received = door.gateway.receive(&peer, deployment, declared, pieces);
    let upload = received.await.map_err(|error| match error.cause {
        Cause::Invalid => HttpError::too_large(most),
        Cause::Exhausted => HttpError::unavailable(error),
        Cause::TimedOut => HttpError(
            StatusCode::REQUEST_TIMEOUT,
            format!("the upload was too slow: {error}"),
        ),
        _ => HttpError::bad_request(error),
    })?;

    let putting = door
        .gateway
        .put_in_any_epoch(&peer, deployment, upload, Wait::ForCommit);
    let (receipt, _) = putting.await.map_err(HttpError::unavailable)?;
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
    headers: HeaderMap,
) -> Result<Response, HttpError> {
    let got = door.get(&peer, &text, &headers).await;
    got.map_err(|none| match none {
        NoBlock::Never(error) | NoBlock::Other(error) => error,
        NoBlock::Expired => HttpError::unavailable(EXPIRED),
    })
}

async fn get_for_op_node(
    State(door): State<Arc<Door>>,
    Extension(peer): Extension<Peer>,
    path: Result<Path<String>, PathRejection>,
    headers: HeaderMap,
) -> Result<Response, HttpError> {
    // A commitment that is absent, or is not text, is as malformed as any other.
    let text = path.map(|Path(text)| text).unwrap_or_default();
    let got = door.get(&peer, &text, &headers).await;
    got.or_else(|none| match none {
        NoBlock::Never(error) => Ok(error.into_empty_block()),
        // Not an empty block: an op-node that skipped it would fork from those that read it.
        NoBlock::Expired => Err(HttpError(StatusCode::GONE, EXPIRED.into())),
        NoBlock::Other(error) => Err(error),
    })
}

/// Neither a put nor a get can do without the chain, so the door is as well as that is.
async fn health(State(door): State<Arc<Door>>) -> Result<&'static str, HttpError> {
    let client = &door.gateway.client;
    let asking = within(client.timing().call(0) / 4, client.chain().status());
    let not_answering =
        |error| HttpError::unavailable(format!("the chain does not answer: {error}"));
    match asking.await.map_err(not_answering)?.can_commit {
        true => Ok("ok\n"),
        false => Err(HttpError::unavailable("the chain cannot commit now")),
    }
}
