//! Asking each node for random parts of the shares that it should hold, and verifying them.

mod auditor;
mod challenge;
mod findings;
mod sample;

pub use auditor::{AuditError, Auditor};
pub use findings::{Fault, Findings, NodeFindings};
pub use sample::MAX_BLOCKS;
