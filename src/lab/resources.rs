//! Whether this machine can hold a run, found out before the run starts.

use rlimit::Resource;
use sysinfo::{MemoryRefreshKind, RefreshKind, System};

use crate::base::text::bytes;
use crate::client::handle::MAX_OPEN_CALLS;
use crate::planner::Plan;
use crate::planner::cost::Payload;
use crate::transport::descriptors::raise_descriptor_limit;

/// A node's server, key and tables, beyond its share.
const NODE_BYTES: u64 = 48 << 10;
const PROCESS_BYTES: u64 = 128 << 20;
/// Standard streams, the runtime, the chain's connections and files.
const SPARE_DESCRIPTORS: u64 = 32;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ResourceError {
    #[error(
        "this needs {needed} file descriptors, and the limit is {limit}: raise it with `ulimit -n {needed}`, or use fewer nodes (`cito plan` needs none)"
    )]
    Descriptors { needed: u64, limit: u64 },
    #[error(
        "this run keeps every share in memory and needs about {}, but {} is available: use fewer nodes, a smaller block or --scheme lean (`cito plan` gives the costs without running)",
        bytes(*needed),
        bytes(*available)
    )]
    Memory { needed: u64, available: u64 },
}

/// A listener for each node, and both ends of each open call.
pub fn check_descriptors(nodes: usize) -> Result<(), ResourceError> {
    let (needed, limit) = (
        (nodes + 2 * nodes.min(MAX_OPEN_CALLS)) as u64 + SPARE_DESCRIPTORS,
        raise_descriptor_limit(),
    );
    if needed <= limit {
        Ok(())
    } else {
        Err(ResourceError::Descriptors { needed, limit })
    }
}

/// Every share, the block with its tree, and the retrieved copy with its own.
pub fn check_memory(plan: &Plan, block_bytes: usize) -> Result<(), ResourceError> {
    let shares = Payload::of(plan, plan.assignment.last_tier(), block_bytes).total;
    let needed = shares
        + shares / 8
        + 5 * block_bytes as u64
        + plan.thresholds.nodes() as u64 * NODE_BYTES
        + PROCESS_BYTES;
    let system = System::new_with_specifics(
        RefreshKind::nothing().with_memory(MemoryRefreshKind::nothing().with_ram()),
    )
    .ok();
    let limits = [
        system.as_ref().map(System::available_memory),
        system
            .as_ref()
            .and_then(System::cgroup_limits)
            .map(|group| group.total_memory.saturating_sub(group.rss)),
        Resource::AS.get_soft().ok(),
        Resource::DATA.get_soft().ok(),
    ];
    match limits
        .into_iter()
        .flatten()
        .filter(|&limit| limit > 0)
        .min()
    {
        Some(available) if needed > available => Err(ResourceError::Memory { needed, available }),
        _ => Ok(()),
    }
}
