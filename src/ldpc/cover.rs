//! Covers: columns that between them meet every one of some sets.

/// The paper's greedy cover V^gr, in the order picked: again and again, the column that lies in the
/// most sets not yet met. Ties go to the lowest column. An empty set cannot be met and is ignored.
pub fn greedy(sets: &[Vec<u32>]) -> Vec<u32> {
    let columns = sets.iter().flatten().max().map_or(0, |&last| last as usize + 1);
    let mut sets_of = vec![Vec::new(); columns];
    for (index, set) in sets.iter().enumerate() {
        set.iter().for_each(|&column| sets_of[column as usize].push(index));
    }
    let mut unmet: Vec<usize> = sets_of.iter().map(Vec::len).collect();
    let mut met = vec![false; sets.len()];
    let mut cover = Vec::new();
    while let Some(best) = busiest(&unmet) {
        cover.push(best as u32);
        for &index in &sets_of[best] {
            if !std::mem::replace(&mut met[index], true) {
                sets[index].iter().for_each(|&column| unmet[column as usize] -= 1);
            }
        }
    }
    cover
}

/// The first place of the largest count, unless all are zero.
pub(super) fn busiest(counts: &[usize]) -> Option<usize> {
    let most = counts.iter().copied().max().filter(|&most| most > 0)?;
    counts.iter().position(|&count| count == most)
}
