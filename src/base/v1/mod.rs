//! Format version 1 of everything that cito stores, signs or hashes. It is frozen.
//!
//! These are plain records, apart from the types that the rest of the code works with, so that no
//! renamed field and no reworded sentence can strand a user's data or change a commitment. A new
//! version gets a module of its own beside this one. docs/formats.md specifies each field.

pub mod cluster_file;
pub mod code_files;
pub mod deployment;
pub mod label;
pub mod names;
pub mod prose;
pub mod records;
pub mod tables;
