//! What every other folder builds on: numbers and digests as types, the byte codec, the frozen
//! stored formats, and seeded sampling. No I/O.

pub mod byte_size;
pub mod codec;
mod digest;
mod index;
mod indexed;
pub mod node_set;
mod role;
mod sampler;
pub mod sync;
pub mod text;
pub mod thresholds;
mod time;
pub mod v1;
pub mod v2;

pub use digest::{
    Commitment, DIGEST_BYTES, DeploymentDigest, LogHash, MatrixDigest, ParseCommitmentError,
    SearchDigest, SymbolHash,
};
pub use index::{Height, Layer, NodeId, Position, Tier};
pub use indexed::{ByLayer, ByNode, ByTier};
pub use role::Role;
pub use sampler::Sampler;
pub use thresholds::Thresholds;
pub use time::Time;
