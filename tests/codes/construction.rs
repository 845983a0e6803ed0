//! Growing codes, measuring their cycles, and screening their seeds.

use cito::internal::design::de_peg::CycleLimits;
use cito::internal::design::peg::{BuildError, Size};
use cito::internal::design::recipe::{Family, Recipe};
use cito::internal::design::stopping_sets::Mode;
use cito::internal::design::{cover, cycles, screening};
use cito::internal::ldpc::Matrix;

use crate::{hamming, random_matrix, tanner};

fn cycles_of(matrix: &Matrix, length: usize) -> Vec<cycles::Cycle> {
    cycles::of_length(matrix, length, u64::MAX).unwrap()
}

#[test]
fn known_codes_have_their_rank_girth_and_cycles() {
    assert_eq!(hamming(3).rank(), 3);
    assert_eq!(cycles::girth(&hamming(3)), Some(4));
    assert_eq!(tanner().rank(), 91);
    assert_eq!(cycles::girth(&tanner()), Some(8));
    let counts = [6, 8, 10].map(|length| cycles_of(&tanner(), length).len());
    assert_eq!(counts, [0, 465, 3720]);
    assert!(cycles_of(&tanner(), 8).iter().all(|cycle| cycle.emd == 4));

    // Column 6 shares two checks with each of columns 2, 4 and 5, and has its third to itself.
    let squares: Vec<_> = cycles_of(&hamming(3), 4)
        .into_iter()
        .map(|c| (c.columns, c.emd))
        .collect();
    assert_eq!(squares, [(vec![2, 6], 1), (vec![4, 6], 1), (vec![5, 6], 1)]);
}

#[test]
fn the_girth_is_the_length_of_the_shortest_listed_cycle() {
    let grown = (0..40).map(|seed| {
        let size = Size {
            columns: 12,
            rows: 7 + seed as usize % 5,
            column_weight: 2,
        };
        Recipe {
            size,
            ..Recipe::of_the_paper(Family::Peg, 12, seed)
        }
        .build()
        .unwrap()
    });
    for matrix in (0..300).map(|seed| random_matrix(seed, 12)).chain(grown) {
        let shortest = (4..=24)
            .step_by(2)
            .find(|&length| !cycles_of(&matrix, length).is_empty());
        assert_eq!(cycles::girth(&matrix), shortest, "{matrix:?}");
    }
}

#[test]
fn one_long_cycle_is_measured() {
    let columns = (0..60_000).map(|at| vec![at, (at + 1) % 60_000]).collect();
    assert_eq!(
        cycles::girth(&Matrix::from_columns(60_000, columns).unwrap()),
        Some(120_000)
    );
}

#[test]
fn both_algorithms_grow_even_graphs_without_four_cycles() {
    for family in [Family::Peg, Family::DePeg] {
        let [matrix, other] =
            [1, 2].map(|seed| Recipe::of_the_paper(family, 128, seed).build().unwrap());
        assert_ne!(matrix, other);
        assert!(matrix.columns().iter().all(|column| column.len() == 4));
        assert!(
            matrix
                .rows()
                .iter()
                .all(|row| (6..=10).contains(&row.len()))
        );
        assert_eq!(cycles::girth(&matrix), Some(6));
    }
}

#[test]
fn de_peg_leaves_the_shortest_cycles_cheaper_to_cover_than_peg() {
    let covers = |family, cycle_limits| -> usize {
        let cover = |seed| {
            let matrix = Recipe {
                cycle_limits,
                ..Recipe::of_the_paper(family, 128, seed)
            }
            .build();
            let cycles = cycles_of(&matrix.unwrap(), 6)
                .into_iter()
                .map(|cycle| cycle.columns);
            cover::greedy(&cycles.collect::<Vec<_>>()).len()
        };
        (0..6).map(cover).sum()
    };
    let every_six_cycle = CycleLimits {
        longest_cycle: 6,
        highest_emd: 6,
    };
    let peg = covers(Family::Peg, every_six_cycle);
    let de_peg = covers(Family::DePeg, every_six_cycle);
    assert!(de_peg < peg, "{de_peg} against {peg}");
}

#[test]
fn impossible_sizes_are_refused() {
    for family in [Family::Peg, Family::DePeg] {
        let build = |columns, rows, column_weight| {
            let size = Size {
                columns,
                rows,
                column_weight,
            };
            Recipe {
                size,
                ..Recipe::of_the_paper(family, 8, 0)
            }
            .build()
            .unwrap_err()
        };
        assert_eq!(
            build(8, 0, 1),
            BuildError::Rows {
                columns: 8,
                rows: 0
            }
        );
        assert_eq!(
            build(8, 8, 1),
            BuildError::Rows {
                columns: 8,
                rows: 8
            }
        );
        assert_eq!(
            build(8, 4, 0),
            BuildError::ColumnWeight { weight: 0, most: 4 }
        );
        assert_eq!(
            build(8, 4, 5),
            BuildError::ColumnWeight { weight: 5, most: 4 }
        );
        assert_eq!(build(usize::MAX, 4, 4), BuildError::TooLarge);
    }
}

#[test]
fn screening_thins_the_field_and_searches_its_finalists_exhaustively() {
    // Seed s has 64 - s disjoint sets. A quick round sees them all, except nine more of seed 63.
    let mut rounds = Vec::new();
    let finalists = screening::screen::<()>(0..64, true, |seeds, mode| {
        rounds.push((seeds.len(), mode == Mode::Exhaustive));
        let hidden = |seed| {
            if seed == 63 && mode == Mode::Exhaustive {
                9
            } else {
                0
            }
        };
        let sets = |&seed: &u64| {
            (0..64 - seed as u32 + hidden(seed))
                .map(|c| vec![c])
                .collect()
        };
        Ok(seeds.iter().map(sets).collect())
    });
    assert_eq!(rounds, [(64, false), (16, false), (4, true)]);
    let ranking: Vec<_> = finalists
        .unwrap()
        .iter()
        .map(|c| (c.seed, c.cover_size()))
        .collect();
    assert_eq!(ranking, [(62, 2), (61, 3), (60, 4), (63, 10)]);
}
