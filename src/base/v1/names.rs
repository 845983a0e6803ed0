//! Words that go into a hash, or name something on a disk. They look like prose, and are not: with
//! another wording, a stored deployment would have other shares, or a folder would not open.

/// What a symbol's hash starts with, before its layer and index.
pub const SYMBOL_TAG: &[u8; 11] = b"cito/symbol";
/// What a matrix's digest starts with.
pub const MATRIX_TAG: &[u8] = b"cito/matrix/v1";
/// What the key of every seeded stream of draws starts with.
pub const SAMPLER_TAG: &[u8] = b"cito/sampler/v1";

/// The chain's name: in its folders, its data folder's label and its TLS certificate.
pub const CHAIN: &str = "chain";
/// The same for the client service.
pub const GATEWAY: &str = "client";
/// The same for a node, before its number.
pub const NODE_PREFIX: &str = "node-";

/// The purposes of the seeded draws that a code, a deployment or a commitment follows from.
pub mod draws {
    /// A node's base symbols. Every service draws these again.
    pub const VALID_PHASE: &str = "valid phase";
    /// The recipients of each cover symbol.
    pub const SECURE_PHASE: &str = "secure phase";
    /// The further recipients that the holder rule needs.
    pub const TOP_UPS: &str = "top-ups";
    /// The order of a layer's columns.
    pub const COLUMN_ORDER: &str = "column order";
    /// A layer's matrix under `lean`.
    pub const LEAN_CODE: &str = "lean code";
    /// The search for an assignment under `exact`.
    pub const EXACT_ASSIGNMENT: &str = "exact assignment";
    /// The ties in building a PEG code.
    pub const PEG: &str = "peg";
    /// The ties in building a DE-PEG code.
    pub const DE_PEG: &str = "de-peg";
    /// A node's key in an experiment.
    pub const EXPERIMENT_KEY: &str = "experiment key";
    /// The block of an experiment that is given none.
    pub const BLOCK: &str = "block";
}
