//! LDPC codes: matrices, their construction, stopping sets, encoding and peeling. No I/O.

pub mod alist;
pub mod certificate;
pub mod cover;
pub mod cycles;
pub mod de_peg;
pub mod gf2;
pub mod matrix;
pub mod peg;
pub mod recipe;
pub mod sampler;
pub mod shipped;
pub mod stopping_sets;

pub use matrix::Matrix;
pub use sampler::Sampler;
