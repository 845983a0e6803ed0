//! A node's shares and the chain's log, each written once over a transactional table that is in
//! memory for experiments and in redb for a real cluster. Also plain files, read and written
//! safely.
//!
//! Every call here may wait for a disk.

pub mod disk;
pub mod files;
pub mod log;
pub mod memory;
mod overlay;
pub mod quota;
mod share_record;
pub mod shares;
mod table;

pub use table::Table;
