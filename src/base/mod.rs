//! What every other folder builds on. No I/O.

pub mod byte_size;
pub mod codec;
pub mod digest;
pub mod role;
pub mod sampler;
pub mod sync;
pub mod text;
pub mod thresholds;
pub mod v1;

pub use digest::{MatrixDigest, SearchDigest};
pub use role::Role;
pub use sampler::Sampler;
pub use thresholds::Thresholds;

/// A node's place in the committee, from 0.
pub type NodeId = u32;
