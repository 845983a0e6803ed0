//! A data availability oracle built on Coded Interleaving Trees and DE-PEG LDPC codes.

mod lab;
mod ldpc;

/// What the binary, the tests, the benchmarks and the fuzzers need beyond the public API. Nothing
/// here is promised to stay.
#[doc(hidden)]
pub mod internal {
    pub mod lab {
        pub use crate::lab::*;
    }
    pub mod ldpc {
        pub use crate::ldpc::*;
    }
}
