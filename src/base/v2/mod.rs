//! Format version 2, of the formats that the fingerprint schemes need. Like version 1, it is frozen
//! once it is released.
//!
//! Everything else of theirs, and everything of the other schemes, is written in version 1.
//! docs/formats.md specifies each field.

pub mod deployment;
pub mod names;
pub mod records;
