//! The Coded Interleaving Tree: its shape, its proofs, and the decoder. No I/O.
//!
//! Layers count from 1 at the top, as in the paper. Indices count from 0.

pub mod assignment;
pub mod bundle;
pub mod decoder;
pub mod hash;
pub mod header;
pub mod incorrect_coding;
mod opening;
pub mod selection;
pub mod shape;
pub mod tree;

pub use assignment::Assignment;
pub use bundle::{Batch, Bundle, VerifiedBundle};
pub use header::{Commitment, Header};
pub use incorrect_coding::IncorrectCodingProof;
pub use shape::{Coding, Shape, SymbolId};
pub use tree::Tree;
