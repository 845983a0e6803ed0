//! A cluster from `cito init`, with its TLS and its limits, that is served in this process over
//! pipes. So a test can pause the clock, call from any address, and see every connection.

mod calls;
mod line;
mod services;
mod slow_disk;

pub use calls::{Watch, assert_waits, drain, promptly};
pub use line::Line;
pub use services::{Campus, WRITER};
pub use slow_disk::SlowDisk;
