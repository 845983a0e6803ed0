//! Reed-Solomon shards with homomorphic fingerprints, behind the coding seam as
//! [`FingerprintCoding`]. docs/schemes.md has the argument, and docs/formats.md the bytes.
//!
//! Only the planner, the adversary and the reports, which study the scheme itself, look in here.

mod block;
mod bundles;
mod decoder;
mod excerpt;
mod fingerprint_coding;
mod incorrect_coding;
pub mod math;
mod merkle;
mod picker;
mod root;
mod selection;
mod shard;
mod sharding;
pub mod union_bound;
mod witness;

pub use block::{RootedShards, ShardedBlock};
pub use fingerprint_coding::FingerprintCoding;
pub use shard::SHARDS;
pub use sharding::{RowForm, Sharding, ShardingError};
