//! What services keep: a node's shares and its copy of the log, and the chain's log. Each is
//! written once, over a disk or a table that is in memory for experiments and in a data folder for
//! a real cluster. Also plain files, read and written safely.
//!
//! Every call here may wait for a disk.

pub mod backup;
mod buffered;
pub mod chain_folder;
mod database;
pub mod disk;
pub mod files;
pub mod folder;
pub mod log;
pub mod memory;
pub mod node;
pub mod node_folder;
mod overlay;
pub mod quota;
mod record;
mod shelf;
#[cfg(test)]
mod shelf_tests;
mod table;

pub use table::{Change, Row, StoreError, Table, report_disk};
