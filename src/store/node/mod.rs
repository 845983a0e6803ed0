//! A node's store: its shares, and its copy of the chain's log.
//!
//! Both are records on shelves, which are the truth. The index only says where they lie and what
//! follows from them. So it is written at leisure, and is made again if it is lost.

mod backup_sink;
mod backup_source;
mod block;
mod catalogue;
mod copy;
mod epochs;
mod healing;
mod index;
mod keeping;
mod migration;
mod notes;
mod old_shares;
mod opening;
mod reading;
mod register_files;
mod runs;
#[cfg(test)]
mod runs_tests;
mod scrubbing;
mod state;
mod upkeep;

pub use backup_sink::NodeSink;
pub use backup_source::NodeSource;
pub use catalogue::Usage;
pub use healing::Holding;
pub use keeping::KeepError;
pub use reading::ShareRecord;
pub use scrubbing::ScrubCursor;
pub use state::NodeStore;
