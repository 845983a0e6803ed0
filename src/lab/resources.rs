//! Whether this machine can hold a run, found out before the run starts.

use rlimit::Resource;
use sysinfo::{MemoryRefreshKind, RefreshKind, System};

use crate::base::text::bytes;
use crate::planner::Plan;
use crate::planner::cost::Payload;
use crate::protocol::MAX_OPEN_CALLS;
use crate::transport::descriptors::raise_descriptor_limit;
use crate::transport::pool::KEPT_CONNECTIONS;

/// A node's server, key and tables, beyond its share.
const NODE_BYTES: u64 = 48 << 10;
/// The process, beyond its nodes and blocks.
const PROCESS_BYTES: u64 = 128 << 20;
/// Standard streams, the runtime, the chain's connections and files.
const SPARE_DESCRIPTORS: u64 = 32;

/// What a run in one process would run out of.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ResourceError {
    /// The process may not open enough sockets.
    #[error("this needs {needed} file descriptors, and the limit is {limit}")]
    Descriptors {
        /// A limit that would be enough.
        needed: u64,
        /// The limit, raised as far as the process may raise it.
        limit: u64,
    },
    /// The shares do not fit in memory.
    #[error(
        "this run keeps every share in memory and needs about {}, but {} is available",
        bytes(*needed),
        bytes(*available)
    )]
    Memory {
        /// An estimate of the run's peak, in bytes.
        needed: u64,
        /// The bytes that the tightest limit leaves.
        available: u64,
    },
}

/// Raises the process's limit on descriptors, and checks that it leaves room for a listener for
/// each node and both ends of each connection, in use or kept.
pub fn check_descriptors(nodes: usize) -> Result<(), ResourceError> {
    let connections = nodes.min(MAX_OPEN_CALLS + KEPT_CONNECTIONS);
    let needed = (nodes + 2 * connections) as u64 + SPARE_DESCRIPTORS;
    let limit = raise_descriptor_limit();
    if needed > limit {
        return Err(ResourceError::Descriptors { needed, limit });
    }
    Ok(())
}

/// The bytes of memory that one block takes.
#[derive(Debug, Clone, Copy)]
pub struct Footprint {
    /// In the nodes: every share of the dearest tier.
    pub stored: u64,
    /// In the client: the block with its tree, and the retrieved copy with its own.
    pub working: u64,
}

impl Footprint {
    /// An estimate for a block of this length.
    pub fn of(plan: &Plan, block_bytes: usize) -> Self {
        let shares = Payload::of(plan, plan.last_tier(), block_bytes).total;
        let parity = match plan {
            Plan::Tree(_) => 0,
            // The client holds every shard too, and there may be many for each byte of the block.
            Plan::Fingerprint(_) => shares,
        };
        Self {
            stored: shares + shares / 8,
            working: 5 * block_bytes as u64 + parity,
        }
    }
}

/// Checks that there is memory for the nodes, and for the [`Footprint`] of one block.
pub fn check_memory(plan: &Plan, block_bytes: usize) -> Result<(), ResourceError> {
    let block = Footprint::of(plan, block_bytes);
    let nodes = plan.thresholds().nodes() as u64 * NODE_BYTES;
    check_bytes(block.stored + block.working + nodes)
}

/// Checks that there is memory for so many bytes beside the process. It passes where no limit can
/// be read.
pub fn check_bytes(bytes: u64) -> Result<(), ResourceError> {
    let needed = bytes + PROCESS_BYTES;
    match available_memory() {
        Some(available) if needed > available => Err(ResourceError::Memory { needed, available }),
        _ => Ok(()),
    }
}

/// The least that the system, the control group and the process's own limits allow. A limit of
/// zero counts as unknown.
fn available_memory() -> Option<u64> {
    let only_ram = RefreshKind::nothing().with_memory(MemoryRefreshKind::nothing().with_ram());
    let system = System::new_with_specifics(only_ram).ok();
    let group = system.as_ref().and_then(System::cgroup_limits);
    let limits = [
        system.as_ref().map(System::available_memory),
        group.map(|group| group.total_memory.saturating_sub(group.rss)),
        Resource::AS.get_soft().ok(),
        Resource::DATA.get_soft().ok(),
    ];
    let known = limits.into_iter().flatten().filter(|&limit| limit > 0);
    known.min()
}
