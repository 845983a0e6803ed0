//! LDPC codes: matrices, their construction, stopping sets, encoding and peeling. No I/O.

pub mod alist;
pub mod certificate;
pub mod code;
pub mod cover;
pub mod cycles;
pub mod de_peg;
pub mod encoder;
pub mod gf2;
pub mod matrix;
pub mod peeling;
pub mod peg;
pub mod recipe;
pub mod sampler;
pub mod screening;
pub mod shipped;
pub mod stopping_sets;
pub mod xor;

pub use matrix::Matrix;
pub use sampler::Sampler;
