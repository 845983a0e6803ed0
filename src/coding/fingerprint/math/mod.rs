//! The arithmetic of the fingerprint schemes: the field, the code, the map F and leaf hashes.

mod columns;
pub mod field;
mod fold;
mod interpolation;
mod layout;
mod leaves;
mod map;
mod product;
mod reed_solomon;
#[cfg(test)]
mod samples;
mod transform;
mod vector;

pub use layout::CHUNK_BYTES;
pub use leaves::{leaf_hash, leaf_hashes};
pub use map::{FingerprintMap, MOST_FOLDS};
pub use reed_solomon::{MAX_SHARDS, ReedSolomon};
