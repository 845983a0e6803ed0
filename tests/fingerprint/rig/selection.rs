//! Selections as docs/formats.md defines them, to build evidence that cito itself would never make.
//! The fuzzers use this file too.

use std::collections::BTreeSet;

use bytes::Bytes;
use sha2::{Digest, Sha256};

/// The bitmap of `indices`, and the proof of those leaves in the tree over `contents`.
pub fn selection(contents: &[Bytes], indices: &[u32]) -> Vec<u8> {
    let mut bytes = vec![0; contents.len().div_ceil(8)];
    let mut known: BTreeSet<usize> = indices.iter().map(|&index| index as usize).collect();
    for index in &known {
        bytes[index / 8] |= 1 << (index % 8);
    }
    let leaf = |(index, content): (u32, &Bytes)| hash(&[&[0], &index.to_be_bytes(), content]);
    let mut level: Vec<Vec<u8>> = (0..).zip(contents).map(leaf).collect();
    while level.len() > 1 {
        let siblings = known.iter().map(|at| at ^ 1);
        let needed = siblings.filter(|at| !known.contains(at));
        bytes.extend(needed.filter_map(|at| level.get(at)).flatten());
        let parent = |family: &[Vec<u8>]| match family {
            [left, right] => hash(&[&[1], left, right]),
            _ => family[0].clone(),
        };
        level = level.chunks(2).map(parent).collect();
        known = known.iter().map(|at| at / 2).collect();
    }
    bytes
}

/// The body of a row proof: the `row`'s entries at `indices`, and then their selection.
pub fn row_evidence(row: &[Bytes], indices: &[u32]) -> Vec<u8> {
    let entries = indices
        .iter()
        .flat_map(|&index| row[index as usize].clone());
    entries.chain(selection(row, indices)).collect()
}

/// Every subset of `size` of the first `count` numbers, which are at most 31.
pub fn subsets(count: usize, size: usize) -> Vec<Vec<u32>> {
    let masks = (0..1u32 << count).filter(|mask| mask.count_ones() as usize == size);
    let members = |mask: u32| (0..32).filter(|at| mask >> at & 1 == 1).collect();
    masks.map(members).collect()
}

fn hash(parts: &[&[u8]]) -> Vec<u8> {
    Sha256::digest(parts.concat()).to_vec()
}
