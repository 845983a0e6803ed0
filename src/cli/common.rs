//! Old paths of what the commands share.

pub use super::cluster_args::{ClusterArgs, at_node, check_node, parse_node}; // BRIDGE
pub use super::console::{Console, print, progress_bar}; // BRIDGE
pub use super::exit::{Exit, Failure, Finish}; // BRIDGE
pub use super::file_args::{check_outputs, read_block, save}; // BRIDGE
pub use super::ledger_args::LedgerArgs; // BRIDGE
pub use super::runtime::block_on; // BRIDGE
