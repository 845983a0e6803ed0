//! PEG against DE-PEG over many seeds, with no selection: every tree that is built is reported.

mod results;
mod study;

pub use study::{FamilyStudy, default_mu};
