//! Plain HTTP: the OP Stack's Alt-DA protocol with generic commitments, and Prometheus metrics.

use std::num::NonZeroU32;
use std::sync::Arc;

use axum::Router;
use axum::body::{Body, HttpBody};
use axum::extract::{Extension, Path, Request, State};
use axum::http::header::{AUTHORIZATION, CONTENT_LENGTH, CONTENT_TYPE, WWW_AUTHENTICATE};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::{any, get, post};
use base64::Engine;
use futures_util::stream::{self, StreamExt, TryStreamExt};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use tonic::transport::server::Connected;

use super::service::ClientService;
use crate::base::Role;
use crate::coding::cit::Commitment;
use crate::coding::cit::decoder::Verdict;
use crate::telemetry::metrics::METRICS;
use crate::transport::error::within;
use crate::transport::limits::Limits;
use crate::transport::server::{Incoming, admit, with_grace};
use crate::transport::socket::Peer;
use crate::transport::{CallError, Cause, frames};

/// The commitment type that the protocol calls `da-service`.
const GENERIC: u8 = 0x01;
const KECCAK: u8 = 0x00;
/// No registry assigns these. This is the letter c.
pub const DEFAULT_LAYER_BYTE: u8 = 0x63;
const OCTETS: &str = "application/octet-stream";
/// A put is silent while it is dispersed, and an HTTP/1 caller cannot ping meanwhile.
const IDLE_SECONDS: NonZeroU32 = NonZeroU32::new(1800).expect("it is not zero");

/// The Alt-DA server.
pub struct Door {
    service: ClientService,
    layer_byte: u8,
    /// Only the token's hash is kept, which also makes every comparison the same length.
    token: Option<[u8; 32]>,
}

/// A status, and a line of text that says why.
struct Refusal(StatusCode, String);

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let challenge =
            (self.0 == StatusCode::UNAUTHORIZED).then_some([(WWW_AUTHENTICATE, "Bearer")]);
        (
            self.0,
            challenge,
            [("x-content-type-options", "nosniff")],
            self.1 + "\n",
        )
            .into_response()
    }
}

fn bad_request(reason: impl ToString) -> Refusal {
    Refusal(StatusCode::BAD_REQUEST, reason.to_string())
}

fn unavailable(reason: impl ToString) -> Refusal {
    Refusal(StatusCode::SERVICE_UNAVAILABLE, reason.to_string())
}

fn keccak_refusal() -> Refusal {
    bad_request(
        "keccak commitments are not served: run op-batcher and op-node with --altda.da-service=true, on a chain with generic commitments",
    )
}

impl Door {
    pub fn new(service: ClientService, layer_byte: u8, token: Option<&str>) -> Self {
        Self {
            service,
            layer_byte,
            token: token.map(|token| Sha256::digest(token).into()),
        }
    }

    /// The protocol's client takes 404 as final, so no wrong path may be answered with it.
    pub fn router(self) -> Router {
        Router::new()
            .route("/put", post(put))
            .route("/put/", post(put))
            .route("/put/{commitment}", any(async || keccak_refusal()))
            .route("/get/{commitment}", get(fetch))
            .fallback(async || bad_request("the routes are POST /put and GET /get/0x<commitment>"))
            .with_state(Arc::new(self))
    }

    /// Takes the token as a bearer token or as a basic password. op-batcher has no flag for a
    /// header, but Go sends a password that is written into the server's URL.
    fn authorise(&self, headers: &HeaderMap) -> Result<(), Refusal> {
        let Some(expected) = &self.token else {
            return Ok(());
        };
        let offered = || {
            let (scheme, value) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
            if scheme.eq_ignore_ascii_case("basic") {
                let pair = base64::engine::general_purpose::STANDARD
                    .decode(value.trim())
                    .ok()?;
                return Some(Sha256::digest(pair.splitn(2, |&byte| byte == b':').nth(1)?));
            }
            scheme
                .eq_ignore_ascii_case("bearer")
                .then(|| Sha256::digest(value.trim()))
        };
        match offered().is_some_and(|hash| hash[..].ct_eq(expected).into()) {
            true => Ok(()),
            false => Err(Refusal(
                StatusCode::UNAUTHORIZED,
                "a put needs the header Authorization: Bearer TOKEN".into(),
            )),
        }
    }

    fn parse(&self, text: &str) -> Result<Commitment, Refusal> {
        let digits = text
            .strip_prefix("0x")
            .or(text.strip_prefix("0X"))
            .unwrap_or(text);
        let malformed = || {
            bad_request(format!(
                "a commitment is 0x, then 01, then {:02x}, then 64 hexadecimal digits",
                self.layer_byte
            ))
        };
        match &hex::decode(digits).map_err(|_| malformed())?[..] {
            [KECCAK, hash @ ..] if hash.len() == 32 => Err(keccak_refusal()),
            [GENERIC, layer, hash @ ..] if *layer == self.layer_byte => hash
                .try_into()
                .map(Commitment::from_bytes)
                .map_err(|_| malformed()),
            _ => Err(malformed()),
        }
    }
}

async fn put(
    State(door): State<Arc<Door>>,
    Extension(peer): Extension<Peer>,
    request: Request,
) -> Result<Response, Refusal> {
    door.authorise(request.headers())?;
    let network = &door.service.client.network;
    let most = network.deployment.policy().max_block_bytes;
    let too_large = || {
        Refusal(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("this deployment takes blocks of at most {most} bytes"),
        )
    };
    let length = request
        .body()
        .size_hint()
        .exact()
        .map_or(most, |length| length.try_into().unwrap_or(usize::MAX));
    if length > most {
        return Err(too_large());
    }
    let _room = door
        .service
        .reserve(&peer.name(), length)
        .await
        .map_err(unavailable)?;
    let pieces = request
        .into_body()
        .into_data_stream()
        .map_err(|error| Cause::Unreachable.because(format!("the upload broke off: {error}")));
    let block = within(
        network.timing.call(length),
        frames::join::<CallError>(pieces, length),
    )
    .await
    .map_err(|error| match error.cause {
        Cause::Invalid => too_large(),
        Cause::TimedOut => Refusal(
            StatusCode::REQUEST_TIMEOUT,
            "the upload was too slow".into(),
        ),
        _ => bad_request(error),
    })?;
    let receipt = door
        .service
        .client
        .put(block)
        .await
        .map_err(unavailable)?
        .receipt;
    receipt
        .committed
        .map_err(|reason| unavailable(format!("not committed: {reason}")))?;
    Ok((
        [(CONTENT_TYPE, OCTETS)],
        [
            &[GENERIC, door.layer_byte],
            &receipt.commitment.as_bytes()[..],
        ]
        .concat(),
    )
        .into_response())
}

async fn fetch(
    State(door): State<Arc<Door>>,
    Extension(peer): Extension<Peer>,
    Path(text): Path<String>,
) -> Result<Response, Refusal> {
    let (retrieval, room) = door
        .service
        .retrieve(&peer.name(), door.parse(&text)?)
        .await
        .map_err(|error| match error.cause {
            Cause::NotFound => Refusal(StatusCode::NOT_FOUND, error.message),
            _ => unavailable(error),
        })?;
    match retrieval.verdict {
        Verdict::Block(block) => {
            let headers = [
                (CONTENT_TYPE, OCTETS.to_owned()),
                (CONTENT_LENGTH, block.len().to_string()),
            ];
            Ok((
                headers,
                Body::from_stream(
                    room.cover(stream::iter(frames::pieces(block)).map(Ok::<_, CallError>)),
                ),
            )
                .into_response())
        }
        Verdict::Stalled { layer, .. } => Err(unavailable(format!(
            "stalled in layer {layer}: too few nodes served their symbols; try later"
        ))),
        Verdict::IncorrectCoding(proof) => Err(Refusal(
            StatusCode::UNPROCESSABLE_ENTITY,
            format!("incorrect coding: {}", proof.claim),
        )),
    }
}

pub fn metrics_router(role: Role) -> Router {
    Router::new().route(
        "/metrics",
        get(async move || {
            (
                [(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")],
                METRICS.render(role),
            )
        }),
    )
}

/// Serves `router` within the same limits as a gRPC service.
pub async fn serve(router: Router, incoming: Incoming, limits: Limits, stop: CancellationToken) {
    let cut = CancellationToken::new();
    let _cut_on_exit = cut.clone().drop_guard();
    let mut builder = http1::Builder::new();
    builder
        .timer(TokioTimer::new())
        .header_read_timeout(std::time::Duration::from_secs(
            limits.idle_seconds.get().into(),
        ));
    let mut sockets = Box::pin(admit(
        incoming,
        Limits {
            idle_seconds: IDLE_SECONDS,
            ..limits
        },
        cut,
    ));
    let mut connections = JoinSet::new();
    while let Some(Some(socket)) = stop.run_until_cancelled(sockets.next()).await {
        while connections.try_join_next().is_some() {}
        let service =
            TowerToHyperService::new(router.clone().layer(Extension(socket.connect_info())));
        let (connection, stop) = (
            builder.serve_connection(TokioIo::new(socket), service),
            stop.clone(),
        );
        connections.spawn(async move {
            let mut connection = std::pin::pin!(connection);
            if stop
                .run_until_cancelled(connection.as_mut())
                .await
                .is_none()
            {
                connection.as_mut().graceful_shutdown();
                _ = connection.await;
            }
        });
    }
    drop(sockets);
    with_grace(&stop, connections.join_all()).await;
}
