//! LDPC codes: matrices, their construction, stopping sets, encoding and peeling. No I/O.

pub mod gf2;
pub mod matrix;
pub mod sampler;

pub use matrix::Matrix;
pub use sampler::Sampler;
