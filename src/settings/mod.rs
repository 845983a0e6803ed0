//! Files that people write or that `cito init` writes for them, and logs and metrics.

pub mod cluster;
pub mod compose;
pub mod config;
pub mod files;
pub mod limits;
pub mod logs;
pub mod metrics;
pub mod tls;
pub mod volumes;
