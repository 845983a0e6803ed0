//! A cluster of real processes to which accidents happen, and the instruments that watch it.

mod blocks;
pub mod files;
mod guests;
pub mod meddler;
mod services;

pub use blocks::{AMPLE, Put};
pub use services::{CHAIN, Site, UNAIDED};
