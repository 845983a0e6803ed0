//! Logs and metrics.

pub mod alarms;
pub mod logs;
pub mod metrics;
