//! `lean`: its random codes, its bound and its cost.

use cito::internal::base::{Layer, NodeId, Position, Sampler, Tier};
use cito::internal::coding::Coding;
use cito::internal::coding::cit::Shape;
use cito::internal::ldpc::Matrix;
use cito::internal::ldpc::code::LayerCode;
use cito::internal::planner::exact::stalling_subset;
use cito::internal::planner::lean::{Ensemble, LayerDesign, TreeDesign};
use cito::internal::planner::{PlanError, PlanRequest, bounds};
use cito::internal::protocol::Scheme;

use crate::common::{megabytes, optimistic, recheck, request, seven, tree_plan};

/// A tree whose layers have these column weights and depths of search, top layer first.
fn design(base: usize, batch: usize, layers: &[(usize, usize)]) -> TreeDesign {
    let shape = Shape::new(base, base / 2, batch, layers.len()).unwrap();
    let layers = shape
        .layers()
        .zip(layers)
        .map(|(layer, &(weight, searched))| LayerDesign {
            ensemble: Ensemble {
                columns: shape.size(layer),
                weight,
            },
            searched,
        });
    TreeDesign {
        layers: layers.collect(),
        shape,
    }
}

/// The expected values come from a separate implementation, with a plain sum over every term. It
/// leaves out the chance of acceptance, so each layer's part here is up to 1.2% larger.
#[test]
fn leans_bound_matches_an_independent_calculation() {
    let sets = Ensemble {
        columns: 256,
        weight: 7,
    }
    .ln_stopping_sets();
    let expected = [
        (1, -6.2797),
        (8, -13.4439),
        (16, -0.2605),
        (64, 132.323),
        (200, 131.6725),
    ];
    for (size, ln_sets) in expected {
        assert!((sets[size] - ln_sets).abs() < 1e-3, "size {size}");
    }

    // A design, its (nodes, honest voters, k), and the bound at k and at k − 1.
    let cases = [
        (
            design(4096, 8, &[(7, 8); 3]),
            (9000, 180, 71),
            [-19.9029, -18.8122],
        ),
        (
            design(4096, 8, &[(7, 8); 3]),
            (9000, 4140, 15),
            [-21.5449, -19.1806],
        ),
        (
            design(4096, 8, &[(7, 8); 3]),
            (1000, 334, 32),
            [-36.8224, 5.3278],
        ),
        (
            design(1024, 8, &[(6, 8); 2]),
            (100, 34, 59),
            [-21.5129, -13.0726],
        ),
        (
            design(1024, 4, &[(5, 5); 2]),
            (100, 34, 54),
            [-16.5786, -13.7692],
        ),
    ];
    for (design, (nodes, honest, k), expected) in cases {
        let ln_failure = design.ln_failure(nodes).unwrap();
        for (k, expected) in [k, k - 1].into_iter().zip(expected) {
            let excess = ln_failure(k, honest) - expected;
            assert!(
                (-1e-3..0.012).contains(&excess),
                "N = {nodes}, k = {k}: {excess}"
            );
        }
    }
}

#[test]
fn leans_bound_is_divided_by_the_chance_of_acceptance() {
    let design = design(128, 4, &[(4, 1)]);
    let sets = design.layers[Layer::TOP].ensemble.ln_stopping_sets();
    let terms = (2..=128).map(|size| sets[size] + bounds::ln_all_lack(128, size, 45, 8, 4));
    let undivided = bounds::ln_sum(&terms.collect::<Vec<_>>());
    let accepted = 1.0 - sets[1].exp();
    assert!(accepted < 0.95);
    assert!((design.ln_failure(8).unwrap()(45, 4) - (undivided - accepted.ln())).abs() < 1e-6);

    let hopeless = self::design(32, 4, &[(3, 4)]);
    assert_eq!(
        hopeless.deploy(&request(Scheme::Lean, 8, 2)).unwrap_err(),
        PlanError::NoCode(Layer::TOP)
    );
}

#[test]
fn drawn_codes_have_no_more_stopping_sets_than_expected() {
    const DRAWS: usize = 300;
    let ensemble = Ensemble {
        columns: 12,
        weight: 3,
    };
    let mut sampler = Sampler::new(1, "test", 0);
    let mut counts = [0; 13];
    for _ in 0..DRAWS {
        let matrix = ensemble.draw(&mut sampler);
        let mask = |row: &Vec<u32>| row.iter().map(|column| 1u32 << column).sum();
        let rows: Vec<u32> = matrix.rows().iter().map(mask).collect();
        let is_stopping_set = |set: &u32| rows.iter().all(|row| (row & set).count_ones() != 1);
        for set in (1..1 << 12).filter(is_stopping_set) {
            counts[set.count_ones() as usize] += 1;
        }
    }
    for (size, ln_bound) in ensemble.ln_stopping_sets().into_iter().enumerate().skip(3) {
        let share = f64::from(counts[size]) / DRAWS as f64 / ln_bound.exp();
        assert!(
            (0.02..1.000_001).contains(&share),
            "size {size}: {share} of the bound"
        );
    }
}

#[test]
fn a_code_with_a_small_stopping_set_is_drawn_again() {
    let ensemble = Ensemble {
        columns: 16,
        weight: 3,
    };
    let has_twins =
        |matrix: &Matrix| (0..16).any(|a| (0..a).any(|b| matrix.is_stopping_set(&[b, a])));
    assert!((0..10).any(|seed| has_twins(&ensemble.accepted(seed, Layer::TOP, 0).unwrap())));
    assert!((0..10).all(|seed| !has_twins(&ensemble.accepted(seed, Layer::TOP, 2).unwrap())));
}

/// The bound on the upper layers rests on this.
#[test]
fn parity_columns_are_placed_uniformly() {
    let matrix = Ensemble {
        columns: 16,
        weight: 3,
    }
    .draw(&mut Sampler::new(1, "test", 0));
    let mut counts = [[0; 8]; 16];
    for seed in 0..1600 {
        let code = LayerCode::arrange(matrix.clone(), 8, &[], &mut Sampler::new(seed, "test", 1));
        for (position, &column) in code.unwrap().layout().order[8..].iter().enumerate() {
            counts[column as usize][position] += 1;
        }
    }
    let parity: Vec<_> = counts.iter().filter(|counts| **counts != [0; 8]).collect();
    assert_eq!(parity.len(), 8);
    for count in parity.into_iter().flatten() {
        assert!((145..=255).contains(count), "{counts:?}");
    }
}

#[test]
fn an_exhaustive_attack_on_small_random_codes_wins_less_often_than_the_bound() {
    const SEEDS: u64 = 1500;
    let designs = [
        (design(32, 4, &[(2, 0)]), 4, 1),
        (design(64, 4, &[(2, 0), (3, 0)]), 8, 2),
        (design(128, 4, &[(4, 1)]), 8, 2),
    ];
    for (design, nodes, faulty) in designs {
        let request = PlanRequest {
            failure_probability: 0.9,
            ..request(Scheme::Lean, nodes, faulty)
        };
        let plan = |seed| {
            design
                .deploy(&PlanRequest {
                    seed,
                    ..request.clone()
                })
                .unwrap()
        };
        let everyone: Vec<NodeId> = NodeId::first(nodes).collect();
        let wins = |seed: &u64| {
            stalling_subset(&plan(*seed), Tier::CHEAPEST, &everyone, nodes - 2 * faulty)
                .unwrap()
                .is_some()
        };
        let rate = (0..SEEDS).filter(wins).count() as f64 / SEEDS as f64;
        assert!(
            rate > 0.0 && rate <= plan(0).guarantee.failure_bound.unwrap(),
            "{design:?}: {rate}"
        );
    }
}

#[test]
fn lean_takes_the_least_k_and_meets_its_byte_targets_with_small_proofs() {
    let most = seven(Scheme::KSecure).coding.largest_proof(1_000_000);
    for (nodes, faulty, target) in [(100, 33, 15.5), (1000, 333, 52.0), (9000, 4410, 920.0)] {
        let request = request(Scheme::Lean, nodes, faulty);
        let plan = tree_plan(&request);
        assert!(
            megabytes(&plan, Tier::CHEAPEST) < target
                && plan.guarantee.failure_bound.unwrap() <= 1e-8
        );
        assert!(plan.coding.largest_proof(1_000_000) <= most);
        let ln_failure = TreeDesign::choose(&request).ln_failure(nodes).unwrap();
        assert!(ln_failure(plan.k() - 1, nodes - 2 * faulty).exp() > 1e-8);
    }
}

#[test]
fn leans_tiers_nest_and_share_the_failure_probability() {
    let plan = tree_plan(&optimistic(Scheme::Lean, 9000, 4410));
    let votes = plan.coding.votes_needed();
    assert_eq!(votes.as_slice(), [8550, 6750, 4590]);
    assert!(
        megabytes(&plan, Tier::CHEAPEST) < 300.0 && plan.guarantee.failure_bound.unwrap() <= 1e-8
    );
    let node = NodeId::new(77);
    for (tier, next) in votes.keys().zip(votes.keys().skip(1)) {
        let smaller = plan.share(node, tier);
        let larger = plan.share(node, next);
        assert!(smaller.beyond(&larger).valid.is_empty());
    }
    recheck(&plan).unwrap();
}

#[test]
fn lean_serves_the_extreme_committees_and_blocks() {
    for (nodes, faulty, block_bytes) in [(1, 0, 0), (100_000, 0, 1), (100_000, 49_999, 256 << 20)] {
        let plan = tree_plan(&PlanRequest {
            block_bytes,
            ..request(Scheme::Lean, nodes, faulty)
        });
        assert!(plan.guarantee.failure_bound.unwrap() <= 1e-8);
        recheck(&plan).unwrap();
    }
}
