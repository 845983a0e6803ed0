//! The order in which stopping sets are listed, and the test of whether one is minimal.

use crate::ldpc::Matrix;

/// Puts each set's columns in ascending order, and the sets in order of size and then of their
/// columns, without repeats.
pub fn sort(sets: &mut Vec<Vec<u32>>) {
    for set in sets.iter_mut() {
        set.sort_unstable();
    }
    sets.sort_unstable_by(|a, b| a.len().cmp(&b.len()).then_with(|| a.cmp(b)));
    sets.dedup();
}

/// Where a member of a set, by its position in the set, meets a check.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Edge {
    row: u32,
    member: usize,
}

/// Whether the stopping set `set` holds no smaller one: given any one of its columns, peeling
/// recovers all the others.
///
/// # Panics
/// If the set names a column that the matrix does not have.
pub fn is_minimal(matrix: &Matrix, set: &[u32]) -> bool {
    let mut edges = Vec::new();
    for (member, &column) in set.iter().enumerate() {
        let rows = &matrix.columns()[column as usize];
        edges.extend(rows.iter().map(|&row| Edge { row, member }));
    }
    edges.sort_unstable();
    let checks: Vec<&[Edge]> = edges.chunk_by(|a, b| a.row == b.row).collect();
    (0..set.len()).all(|given| unravels(&checks, set.len(), given))
}

/// Whether peeling recovers all `size` members from the member `given`. Every member before that
/// one must be known to unravel the whole set, so that it is enough to recover any of those.
fn unravels(checks: &[&[Edge]], size: usize, given: usize) -> bool {
    let mut erased = vec![true; size];
    erased[given] = false;
    loop {
        let mut recovered_any = false;
        for check in checks {
            let mut unknown = check.iter().filter(|edge| erased[edge.member]);
            if let Some(only) = unknown.next()
                && unknown.next().is_none()
            {
                erased[only.member] = false;
                recovered_any = true;
            }
        }
        if erased[..given].contains(&false) {
            return true;
        }
        if !recovered_any {
            return !erased.contains(&true);
        }
    }
}
