//! Experiments, the paper's results, and reports.

pub mod plot;
