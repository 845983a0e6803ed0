//! The answers that say why a request was not carried out.

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};

/// A status, and a line of plain text for the page to show.
#[derive(Debug)]
pub struct Refused(pub StatusCode, pub String);

impl Refused {
    /// The request is wrong, and would be wrong again.
    pub fn invalid(reason: impl ToString) -> Self {
        Self(StatusCode::BAD_REQUEST, reason.to_string())
    }

    /// The dashboard does not do this, or not for this caller.
    pub fn forbidden(reason: impl ToString) -> Self {
        Self(StatusCode::FORBIDDEN, reason.to_string())
    }
}

impl IntoResponse for Refused {
    fn into_response(self) -> Response {
        (self.0, self.1 + "\n").into_response()
    }
}
