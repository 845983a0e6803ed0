//! The product of a matrix of elements and a matrix of chunks, which is all the work of F.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod matrices;
#[cfg(target_arch = "aarch64")]
mod neon;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod tower;
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod vector;

pub use matrices::Product;
