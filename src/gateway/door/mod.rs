//! The door: the OP Stack's Alt-DA protocol over plain HTTP, with generic commitments.
//!
//! Its routes stand twice. At the root, a status says what went wrong. Under `/op` they answer as
//! op-node needs: it retries every failure but 404 for ever, so whatever a batcher can post and no
//! retry can mend is answered with an empty block, which derivation skips.

mod range;
mod refusal;
mod routes;

pub use routes::{DEFAULT_LAYER_BYTE, Door};
