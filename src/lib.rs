//! A data availability oracle built on Coded Interleaving Trees and DE-PEG LDPC codes.

mod cit;
mod dispersal;
mod lab;
mod ldpc;

/// What the binary, the tests, the benchmarks and the fuzzers need beyond the public API. Nothing
/// here is promised to stay.
#[doc(hidden)]
pub mod internal {
    pub mod cit {
        pub use crate::cit::*;
    }
    pub mod dispersal {
        pub use crate::dispersal::*;
    }
    pub mod lab {
        pub use crate::lab::*;
    }
    pub mod ldpc {
        pub use crate::ldpc::*;
    }
}
