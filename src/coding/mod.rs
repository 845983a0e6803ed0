//! A block to shares and back. No I/O.
//!
//! Services know only the seam: the trait [`Coding`] and the types around it. A family of codes
//! stands behind it in a folder of its own, as the Coded Interleaving Tree does in [`cit`], and
//! Reed-Solomon in [`fingerprint`].

mod bundle;
pub mod cit;
pub mod fingerprint;
mod hashing;
mod header;
mod proof;
mod seam;
mod stock;
mod symbol;
mod verdict;
mod witness;

pub use bundle::{Bundle, BundleError, Listing, Manifest, VerifiedBundle};
pub use header::{Header, MAX_BLOCK_BYTES};
pub use proof::{Claim, IncorrectCodingProof, ProofError};
pub use seam::{CodedBlock, Coding, Decoder, Excerpt, Picker, Request};
pub use stock::{Kept, Stock};
pub use symbol::{Share, SymbolId, Symbols};
pub use verdict::{Decoded, Grounds, Origin, Stall, Verdict};
pub use witness::Witness;
