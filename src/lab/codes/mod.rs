//! Examining codes, for whoever designs them: the work and the reports of the code tools.

mod findings;
mod inspection;
pub mod resumable;
mod screen;
mod tally;

pub use findings::Findings;
pub use inspection::Inspection;
pub use screen::{ScreenError, Screening};
