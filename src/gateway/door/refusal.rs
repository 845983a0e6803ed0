//! The door's answers that carry no block.

use axum::body::Body;
use axum::extract::{Extension, Request};
use axum::http::header::{CONTENT_LENGTH, CONTENT_TYPE, WWW_AUTHENTICATE, X_CONTENT_TYPE_OPTIONS};
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use crate::transport::Peer;
use crate::transport::http::REASON_HEADER;
use crate::transport::status::tame;

/// A status, and a line of text that says why.
pub(super) struct HttpError(pub StatusCode, pub String);

impl HttpError {
    /// The request is wrong.
    pub fn bad_request(reason: impl ToString) -> Self {
        Self(StatusCode::BAD_REQUEST, reason.to_string())
    }

    /// The same request may succeed later.
    pub fn unavailable(reason: impl ToString) -> Self {
        Self(StatusCode::SERVICE_UNAVAILABLE, reason.to_string())
    }

    /// The block is longer than `most` bytes.
    pub fn too_large(most: usize) -> Self {
        Self(
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("this deployment takes blocks of at most {most} bytes"),
        )
    }

    /// The caller hashes its blocks itself.
    pub fn keccak() -> Self {
        Self::bad_request(
            "keccak commitments are not served: run op-batcher and op-node with \
             --altda.da-service=true, on a chain with generic commitments",
        )
    }

    /// An empty block in its place, with the reason in a header.
    pub fn into_empty_block(self) -> Response {
        [(REASON_HEADER, as_header(&self.1))].into_response()
    }
}

fn as_header(reason: &str) -> HeaderValue {
    let ascii = tame(reason).replace(|letter: char| !letter.is_ascii(), "?");
    HeaderValue::try_from(ascii).expect("it is printable ASCII")
}

impl IntoResponse for HttpError {
    fn into_response(self) -> Response {
        let Self(status, reason) = self;
        let challenge =
            (status == StatusCode::UNAUTHORIZED).then_some([(WWW_AUTHENTICATE, "Bearer")]);
        let as_text = [(X_CONTENT_TYPE_OPTIONS, "nosniff")];
        let in_header = [(REASON_HEADER, as_header(&reason))];
        (status, challenge, as_text, in_header, reason + "\n").into_response()
    }
}

/// Takes the body off an error. The OP Stack's client never closes one, and would leave a
/// connection behind each time.
pub(super) async fn without_body(response: Response) -> Response {
    if response.status().is_success() {
        return response;
    }
    let (mut parts, _) = response.into_parts();
    parts.headers.remove(CONTENT_TYPE);
    parts.headers.insert(CONTENT_LENGTH, 0.into());
    Response::from_parts(parts, Body::empty())
}

/// Logs every answer that gives a reason, since the OP Stack's client shows only its status.
pub(super) async fn log(
    Extension(peer): Extension<Peer>,
    request: Request,
    next: Next,
) -> Response {
    let method = request.method().clone();
    let uri = request.uri().clone();
    let response = next.run(request).await;
    let reason = response.headers().get(REASON_HEADER);
    if let Some(Ok(reason)) = reason.map(HeaderValue::to_str) {
        tracing::warn!(
            caller = peer.account().name(),
            status = response.status().as_u16(),
            request = tame(&format!("{method} {}", uri.path())),
            "the door refused: {reason}"
        );
    }
    response
}
