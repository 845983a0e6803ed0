//! PEG against DE-PEG over many seeds, with no selection: every tree that is built is reported.

mod results;
mod study;

pub use results::{SeededTree, StudyResults};
pub use study::{FamilyStudy, StudyError, default_mu};
