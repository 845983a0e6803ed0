//! What every other folder builds on: numbers and digests as types, the byte codec, the frozen
//! stored formats, and seeded sampling. No I/O.

mod address;
pub mod byte_range;
pub mod byte_size;
pub mod codec;
mod digest;
mod index;
mod indexed;
pub mod look_alike;
mod node_name;
pub mod node_set;
mod role;
mod sampler;
pub mod sync;
pub mod text;
pub mod thresholds;
mod time;
pub mod v1;
pub mod v2;

pub use address::Address;
pub use digest::{
    Commitment, DIGEST_BYTES, DeploymentDigest, LogHash, MatrixDigest, OutlineDigest,
    ParseCommitmentError, ProposalDigest, SearchDigest, SymbolHash, TlsDigest,
};
pub use index::{EpochNumber, Height, Layer, NodeId, Position, Tier};
pub use indexed::{ByLayer, ByNode, ByTier};
pub use node_name::{NodeName, VoteKey};
pub use role::{Caller, Role};
pub use sampler::Sampler;
pub use thresholds::Thresholds;
pub use time::Time;
