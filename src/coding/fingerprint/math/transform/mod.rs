//! The additive Fourier transform of Lin, Al-Naffouri, Han and Chung, as `reed-solomon-simd` has it.

mod kernel;
mod program;
mod step;

pub use program::Program;
