//! Requests for a part of a block, as RFC 9110 has them.

use std::ops::Range;

use axum::http::header::{ACCEPT_RANGES, CONTENT_LENGTH, CONTENT_RANGE, ETAG, IF_RANGE, RANGE};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};

use super::refusal::HttpError;
use crate::base::Commitment;
use crate::base::byte_range::{ByteRange, OutsideBlock};

/// A commitment never names two blocks, so it is a strong tag.
fn entity_tag(commitment: Commitment) -> String {
    format!("\"{commitment}\"")
}

/// The part that a request asks for. `None` is the whole block, which also answers several ranges,
/// another unit, a malformed header, and an `If-Range` that names something else.
pub(super) fn asked_for(headers: &HeaderMap, commitment: Commitment) -> Option<ByteRange> {
    let condition = headers.get(IF_RANGE);
    if condition.is_some_and(|tag| *tag != entity_tag(commitment)) {
        return None;
    }
    let (unit, range) = headers.get(RANGE)?.to_str().ok()?.split_once('=')?;
    range
        .parse()
        .ok()
        .filter(|_| unit.eq_ignore_ascii_case("bytes"))
}

/// The answer with this `body`, which is a block of `length`, or else that `part` of it.
pub(super) fn answer(
    commitment: Commitment,
    length: usize,
    part: Option<Range<usize>>,
    body: impl IntoResponse,
) -> Response {
    let sent = part.as_ref().map_or(length, Range::len);
    let headers = [
        (ACCEPT_RANGES, "bytes".to_owned()),
        (ETAG, entity_tag(commitment)),
        (CONTENT_LENGTH, sent.to_string()),
    ];
    let Some(Range { start, end }) = part else {
        return (headers, body).into_response();
    };
    let place = [(CONTENT_RANGE, format!("bytes {start}-{}/{length}", end - 1))];
    (StatusCode::PARTIAL_CONTENT, headers, place, body).into_response()
}

/// The answer to a range that lies outside a block of `length`.
pub(super) fn unsatisfiable(error: OutsideBlock, length: usize) -> Response {
    let refusal = HttpError(StatusCode::RANGE_NOT_SATISFIABLE, error.to_string());
    ([(CONTENT_RANGE, format!("bytes */{length}"))], refusal).into_response()
}
