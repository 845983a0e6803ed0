//! Short cycles of a Tanner graph, and how isolated they are.

/// The EMD of a set of columns, given the check at the end of each of their edges: how many checks
/// meet the set exactly once. A stopping set is a set of EMD 0.
pub fn extrinsic_message_degree(edges: impl IntoIterator<Item = u32>) -> usize {
    let mut checks: Vec<u32> = edges.into_iter().collect();
    checks.sort_unstable();
    checks.chunk_by(|a, b| a == b).filter(|run| run.len() == 1).count()
}
