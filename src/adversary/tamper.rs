//! Spoiling bytes, as malicious nodes and malicious clients both do.

use bytes::Bytes;

/// Replaces `bytes` with a copy that differs in one bit, unless there are none.
pub(super) fn flip_first_bit(bytes: &mut Bytes) {
    let mut altered = bytes.to_vec();
    if let Some(first) = altered.first_mut() {
        *first ^= 1;
    }
    *bytes = altered.into();
}
