//! Experiments, the paper's results, and reports.

pub mod bench;
pub mod cluster;
pub mod codes;
pub mod compare;
pub mod page;
pub mod paper;
pub mod plot;
pub mod resources;
pub mod run;
pub mod sweep;
