//! The search for stopping sets and their covers, against brute force and known codes.

use std::collections::BTreeMap;

use cito::internal::base::Sampler;
use cito::internal::design::cover;
use cito::internal::design::recipe::{Family, Recipe};
use cito::internal::design::stopping_sets::{
    Checkpoint, CheckpointError, Instructions, Mode, PARTS, Search, SearchError, enumerate,
    enumerate_within, sort,
};
use cito::internal::ldpc::Matrix;

use crate::{hamming, random_matrix, tanner};

/// Tries every subset, smallest first.
fn brute_force(matrix: &Matrix, max_size: usize) -> Vec<Vec<u32>> {
    let rows: Vec<u32> = matrix
        .rows()
        .iter()
        .map(|row| row.iter().map(|c| 1 << c).sum())
        .collect();
    let mut minimal: Vec<u32> = Vec::new();
    for set in 1..1u32 << matrix.columns().len() {
        if set.count_ones() as usize <= max_size
            && rows.iter().all(|row| (row & set).count_ones() != 1)
            && minimal.iter().all(|smaller| smaller & !set != 0)
        {
            minimal.push(set);
        }
    }
    let mut sets = minimal
        .iter()
        .map(|set| (0..32).filter(|c| set >> c & 1 == 1).collect())
        .collect();
    sort(&mut sets);
    sets
}

/// Extends `chosen` in every way, with no bound but the size. Also finds sets that are not
/// minimal.
fn unpruned(matrix: &Matrix, chosen: &mut Vec<u32>, room: usize, found: &mut Vec<Vec<u32>>) {
    let rows = chosen
        .iter()
        .flat_map(|&column| &matrix.columns()[column as usize]);
    let mut rows = rows.map(|&row| &matrix.rows()[row as usize]);
    match rows.find(|row| row.iter().filter(|column| chosen.contains(column)).count() == 1) {
        None => found.push(chosen.clone()),
        Some(open) => {
            for &column in open {
                if room > 0 && column > chosen[0] && !chosen.contains(&column) {
                    chosen.push(column);
                    unpruned(matrix, chosen, room - 1, found);
                    chosen.pop();
                }
            }
        }
    }
}

/// Each size that occurs, ascending, with its number of sets.
fn counts(sets: &[Vec<u32>]) -> Vec<(usize, usize)> {
    let mut counts = BTreeMap::new();
    for set in sets {
        *counts.entry(set.len()).or_default() += 1;
    }
    counts.into_iter().collect()
}

/// What the parts of `search` find between them.
fn by_parts(search: &Search) -> Vec<Vec<u32>> {
    let mut sets = (0..PARTS)
        .flat_map(|part| search.run_part(part).unwrap())
        .collect();
    sort(&mut sets);
    sets
}

#[test]
fn the_search_matches_brute_force_whole_and_in_parts() {
    for seed in 0..300 {
        let matrix = random_matrix(seed, 16);
        let max_size = Sampler::new(seed, "size", 0).below(12);
        let expected = brute_force(&matrix, max_size);
        assert_eq!(enumerate(&matrix, max_size), expected, "seed {seed}");
        if seed % 4 == 0 {
            let search = Search::new(&matrix, max_size, Mode::Exhaustive).unwrap();
            assert_eq!(by_parts(&search), expected, "seed {seed}");
        }
    }
}

#[test]
fn the_bound_prunes_no_set_of_a_matrix_too_large_for_brute_force() {
    let mut total = 0;
    for seed in 0..3 {
        let matrix = Recipe::of_the_paper(Family::Peg, 48, seed).build().unwrap();
        let mut all = Vec::new();
        for first in 0..48 {
            unpruned(&matrix, &mut vec![first], 6, &mut all);
        }
        sort(&mut all);
        let holds = |set: &[u32], other: &[u32]| other.iter().all(|column| set.contains(column));
        let minimal = all
            .iter()
            .filter(|set| all.iter().filter(|other| holds(set, other)).count() == 1);
        let expected: Vec<_> = minimal.cloned().collect();
        assert_eq!(enumerate(&matrix, 7), expected);
        total += expected.len();
    }
    assert!(total > 100, "only {total} sets were compared");
}

#[test]
fn known_codes_have_their_known_counts() {
    assert_eq!(counts(&enumerate(&hamming(3), 7)), [(3, 10), (4, 4)]);
    assert_eq!(
        counts(&enumerate(&hamming(4), 15)),
        [(3, 69), (4, 147), (5, 25)]
    );
    assert_eq!(counts(&enumerate(&tanner(), 18)), [(18, 465)]);
}

#[test]
fn rows_heavier_than_the_split_lose_no_set() {
    let matrix = hamming(5);
    let search = Search::new(&matrix, 6, Mode::Exhaustive).unwrap();
    assert_eq!(by_parts(&search), enumerate(&matrix, 6));
}

#[test]
fn a_column_in_hundreds_of_checks_overflows_nothing() {
    let every_row: Vec<u32> = (0..300).collect();
    let mut columns = vec![every_row.clone(), every_row];
    columns.extend((0..100).map(|at| vec![3 * at, 3 * at + 1, 3 * at + 2]));
    let matrix = Matrix::from_columns(300, columns).unwrap();
    assert_eq!(counts(&enumerate(&matrix, 102)), [(2, 1), (101, 2)]);
}

#[test]
fn every_instruction_set_takes_the_very_same_steps() {
    for matrix in [
        Recipe::of_the_paper(Family::Peg, 64, 1).build().unwrap(),
        hamming(5),
    ] {
        let size = matrix.columns().len() / 9;
        let search = |instructions| {
            Search::new(&matrix, size, Mode::Exhaustive)
                .unwrap()
                .with_instructions(instructions)
        };
        let fastest = search(Instructions::fastest());
        let needed = cito::internal::planner::bounds::least(0, 1 << 26, |steps| {
            fastest.run(steps as u64).is_ok()
        }) as u64;
        let expected = fastest.run(needed).unwrap();
        assert!(!expected.is_empty());
        for instructions in Instructions::available() {
            assert_eq!(
                search(instructions).run(needed).as_ref(),
                Ok(&expected),
                "{instructions:?}"
            );
            assert_eq!(
                search(instructions).run(needed - 1),
                Err(SearchError::OutOfSteps)
            );
        }
    }
}

#[test]
fn a_search_past_its_limits_gives_up() {
    assert_eq!(enumerate_within(&tanner(), 40, 1_000_000), None);
    assert_eq!(enumerate_within(&tanner(), 129, u64::MAX), None);
    assert_eq!(
        enumerate_within(&hamming(3), usize::MAX, 1_000_000).map(|sets| sets.len()),
        Some(14)
    );
}

#[test]
fn the_heuristic_lists_some_of_the_sets_and_nothing_else() {
    let matrix = Recipe::of_the_paper(Family::Peg, 128, 1).build().unwrap();
    let all = enumerate(&matrix, 13);
    let some = Search::new(&matrix, 13, Mode::Heuristic { reach: 0.52 })
        .unwrap()
        .run(u64::MAX)
        .unwrap();
    assert!(
        !some.is_empty() && some.len() < all.len(),
        "{} of {}",
        some.len(),
        all.len()
    );
    assert!(some.iter().all(|set| all.contains(set)));
}

#[test]
fn a_checkpoint_resumes_its_own_search_only() {
    let matrix = hamming(4);
    let search = Search::new(&matrix, 6, Mode::Exhaustive).unwrap();
    let mut checkpoint = Checkpoint::new(&search);
    for part in (0..PARTS).step_by(2) {
        checkpoint
            .record(part, search.run_part(part).unwrap())
            .unwrap();
    }
    let text = checkpoint.to_text();

    let mut resumed = Checkpoint::parse(&text, &search).unwrap();
    assert_eq!(resumed.remaining().len(), PARTS / 2);
    for part in resumed.remaining() {
        resumed
            .record(part, search.run_part(part).unwrap())
            .unwrap();
    }
    assert_eq!(resumed.into_sets(), brute_force(&matrix, 6));

    for (size, mode) in [(7, Mode::Exhaustive), (6, Mode::Heuristic { reach: 0.5 })] {
        let other = Search::new(&matrix, size, mode).unwrap();
        assert!(matches!(
            Checkpoint::parse(&text, &other),
            Err(CheckpointError::OtherSearch)
        ));
    }
    let altered = |from, to| Checkpoint::parse(&text.replacen(from, to, 1), &search);
    assert!(matches!(
        altered("[0,2,", "[0,1,2,"),
        Err(CheckpointError::Damaged)
    ));
    assert!(matches!(
        altered("\"version\":1", "\"version\":2"),
        Err(CheckpointError::Version(2))
    ));
    assert!(matches!(altered("}", ""), Err(CheckpointError::Syntax(_))));
}

#[test]
fn the_greedy_cover_takes_the_busiest_column_and_may_miss_the_minimum() {
    let sets = [
        vec![0, 1],
        vec![0, 2],
        vec![0, 3],
        vec![1, 4],
        vec![2, 5],
        vec![3, 6],
    ];
    assert_eq!(cover::greedy(&sets), [0, 1, 2, 3]);
    let smallest = cover::minimum(&sets, u64::MAX);
    assert_eq!(smallest.columns, [1, 2, 3]);
    assert!(smallest.is_minimum);
    let unfinished = cover::minimum(&sets, 0);
    assert_eq!(unfinished.columns, [0, 1, 2, 3]);
    assert!(!unfinished.is_minimum);
}

#[test]
fn the_minimum_cover_matches_brute_force() {
    for seed in 0..300 {
        let mut sampler = Sampler::new(seed, "sets", 0);
        let count = sampler.below(25);
        let size = 1 + sampler.below(4);
        let sets: Vec<_> = (0..count).map(|_| sampler.distinct(size, 11)).collect();
        let covers = |mask: &u32| {
            sets.iter()
                .all(|set| set.iter().any(|c| mask >> c & 1 == 1))
        };
        let least = (0..1 << 11)
            .filter(covers)
            .map(u32::count_ones)
            .min()
            .unwrap();
        let smallest = cover::minimum(&sets, u64::MAX).columns;
        assert_eq!(smallest.len(), least as usize, "seed {seed}");
        for cover in [smallest, cover::greedy(&sets)] {
            assert!(
                covers(&cover.iter().map(|column| 1 << column).sum()),
                "seed {seed}"
            );
        }
    }
}
