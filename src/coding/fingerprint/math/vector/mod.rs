//! The few vector operations that the hot loops are written in, and the choice of them at run time.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod choice;
#[cfg(target_arch = "aarch64")]
mod neon;
mod portable;
mod unit;

pub use choice::run;
#[cfg(test)]
pub use portable::Portable;
pub use unit::{Job, Lanes, Table, Unit};
