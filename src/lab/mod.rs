//! Experiments in one process, sweeps, benchmarks, the paper's results, and their charts and pages.

pub mod bench;
pub mod cluster;
pub mod codes;
pub mod compare;
mod interval;
mod loopback;
pub mod page;
pub mod paper;
pub mod plot;
pub mod resources;
pub mod run;
pub mod scenario;
pub mod stall_rates;
pub mod sweep;
mod sweep_charts;
