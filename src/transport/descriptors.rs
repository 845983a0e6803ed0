//! The process's limit on open sockets and files.

use rlimit::Resource;

/// Raises the soft limit on descriptors as far as it goes, and returns it.
pub fn raise_descriptor_limit() -> u64 {
    rlimit::increase_nofile_limit(1 << 20)
        .or_else(|_| Resource::NOFILE.get_soft())
        .unwrap_or(u64::MAX)
}
