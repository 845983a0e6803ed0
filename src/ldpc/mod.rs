//! What a running service needs of an LDPC code: its matrix, encoder and peeling. No I/O.

pub mod code;
pub mod encoder;
pub mod gf2;
pub mod matrix;
pub mod peeling;
mod rank;
pub mod xor;

pub use matrix::Matrix;
