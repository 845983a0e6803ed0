//! `exact` and `lean`, their tiers, and checking a stored plan again.

use std::sync::LazyLock;

use cito::internal::base::{NodeId, Sampler, Thresholds};
use cito::internal::coding::cit::assignment::{Draw, Tier};
use cito::internal::coding::cit::decoder::Progress;
use cito::internal::coding::cit::{Assignment, IncorrectCodingProof, Shape};
use cito::internal::design::certificate::CertifiedCode;
use cito::internal::design::shipped::Family;
use cito::internal::design::{shipped, stopping_sets};
use cito::internal::ldpc::Matrix;
use cito::internal::ldpc::code::LayerCode;
use cito::internal::ldpc::peeling::{Peeler, peel_lanes};
use cito::internal::planner::cost::Payload;
use cito::internal::planner::exact::stalling_subset;
use cito::internal::planner::lean::{Design, Ensemble, LayerDesign};
use cito::internal::planner::plan::Codes;
use cito::internal::planner::{Plan, PlanError, PlanRequest, RecheckError, bounds, recheck};
use cito::internal::protocol::provenance::Scheme;

const SCHEMES: [Scheme; 5] = [
    Scheme::Aced,
    Scheme::KDispersal,
    Scheme::KSecure,
    Scheme::Exact,
    Scheme::Lean,
];

/// A plan of each scheme for seven nodes, two of them malicious.
static SEVEN: LazyLock<[Plan; 5]> =
    LazyLock::new(|| SCHEMES.map(|scheme| Plan::new(&request(scheme, 7, 2)).unwrap()));

fn request(scheme: Scheme, nodes: usize, faulty: usize) -> PlanRequest {
    PlanRequest {
        scheme,
        ..PlanRequest::new(Thresholds::new(nodes, faulty).unwrap(), 1)
    }
}

fn optimistic(scheme: Scheme, nodes: usize, faulty: usize) -> PlanRequest {
    PlanRequest {
        optimistic: true,
        ..request(scheme, nodes, faulty)
    }
}

fn seven(scheme: Scheme) -> Plan {
    SEVEN
        .iter()
        .find(|plan| plan.scheme == scheme)
        .unwrap()
        .clone()
}

/// A tree whose layers have these column weights and depths of search, top layer first.
fn design(base: usize, batch: usize, layers: &[(usize, usize)]) -> Design {
    let shape = Shape::new(base, base / 2, batch, layers.len()).unwrap();
    let layers = (1..)
        .zip(layers)
        .map(|(layer, &(weight, searched))| LayerDesign {
            ensemble: Ensemble {
                columns: shape.size(layer),
                weight,
            },
            searched,
        });
    Design {
        layers: layers.collect(),
        shape,
    }
}

/// Every subset of `size` of the first `nodes` nodes, in lexicographic order.
fn subsets(nodes: usize, size: usize) -> Vec<Vec<NodeId>> {
    let masks = (0..1u32 << nodes).filter(|mask| mask.count_ones() as usize == size);
    let members = |mask: u32| {
        (0..nodes as u32)
            .filter(|node| mask >> node & 1 == 1)
            .collect()
    };
    let mut subsets: Vec<Vec<NodeId>> = masks.map(members).collect();
    subsets.sort_unstable();
    subsets
}

/// By the retriever's own peeling, which shares nothing with the planner's.
fn peels(plan: &Plan, tier: usize, nodes: &[NodeId]) -> bool {
    let mut progress = Progress::new(&plan.coding);
    let symbols = nodes
        .iter()
        .flat_map(|&node| plan.share(node, tier).symbols());
    symbols.for_each(|symbol| progress.learn(symbol));
    progress.is_complete()
}

/// The payload, and a generous allowance for what gRPC adds to it.
fn megabytes(plan: &Plan, tier: usize) -> f64 {
    let framing = plan.thresholds.nodes() * (1000 + 2 * plan.assignment.tiers[tier].k);
    (Payload::of(plan, tier, 1_000_000).total + framing as u64) as f64 / 1e6
}

#[test]
fn every_set_of_honest_voters_peels_in_every_tier_of_exact() {
    for (nodes, faulty, tiers) in [(1, 0, 1), (4, 1, 2), (7, 2, 3), (9, 4, 3)] {
        let plan = Plan::new(&optimistic(Scheme::Exact, nodes, faulty)).unwrap();
        assert_eq!(
            (plan.guarantee.failure_bound, plan.assignment.tiers.len()),
            (Some(0.0), tiers)
        );
        for (tier, Tier { votes, .. }) in plan.assignment.tiers.iter().enumerate() {
            let voters = subsets(nodes, votes - faulty);
            assert!(
                voters.iter().all(|voters| peels(&plan, tier, voters)),
                "{nodes}, {tier}"
            );
        }
        recheck(&plan).unwrap();
    }
}

#[test]
fn exact_is_balanced_and_sends_16_nodes_under_6_mb() {
    let plan = Plan::new(&request(Scheme::Exact, 16, 5)).unwrap();
    assert!(megabytes(&plan, 0) < 6.0);
    let mut copies = [0; 256];
    let symbols = plan.node_ids().flat_map(|node| plan.share(node, 0).valid);
    symbols.for_each(|symbol| copies[symbol.index as usize] += 1);
    assert!(copies.iter().max().unwrap() - copies.iter().min().unwrap() <= 2);
    assert!(recheck(&plan).unwrap().contains("8008"));
}

#[test]
fn the_first_stalling_subset_is_the_one_that_plain_peeling_finds() {
    let mut outcomes = [0; 2];
    for (scheme, k) in [
        (Scheme::KSecure, 55),
        (Scheme::Exact, 45),
        (Scheme::Lean, 200),
    ] {
        let plan = Plan::new(&PlanRequest {
            unsafe_k: Some(k),
            ..request(scheme, 12, 2)
        })
        .unwrap();
        let candidates = [11, 0, 9, 2, 7, 4, 5, 6, 3, 8];
        for size in 0..=11 {
            let named =
                |subset: Vec<NodeId>| subset.iter().map(|&at| candidates[at as usize]).collect();
            let expected: Option<Vec<NodeId>> = subsets(10, size)
                .into_iter()
                .map(named)
                .find(|nodes: &Vec<_>| !peels(&plan, 0, nodes));
            outcomes[usize::from(expected.is_some())] += 1;
            assert_eq!(
                stalling_subset(&plan, 0, &candidates, size),
                Ok(expected),
                "{scheme}, {size}"
            );
        }
    }
    assert!(outcomes.iter().all(|&count| count >= 9), "{outcomes:?}");
}

#[test]
fn peeling_side_by_side_equals_peeling_one_by_one() {
    let mut sampler = Sampler::new(1, "test", 0);
    let random = Ensemble {
        columns: 200,
        weight: 3,
    }
    .draw(&mut sampler);
    // Peeling runs along this chain against the order of its rows, a column for each sweep.
    let links = (0..200u32).map(|at| (at.saturating_sub(1)..=at.min(198)).collect());
    let chain = Matrix::from_columns(199, links.collect()).unwrap();
    for (matrix, known) in [(random, 120), (chain, 1)] {
        let patterns: Vec<Vec<u32>> = (0..64).map(|_| sampler.distinct(known, 200)).collect();
        let mut unknown = [u64::MAX; 200];
        for (lane, pattern) in patterns.iter().enumerate() {
            pattern
                .iter()
                .for_each(|&column| unknown[column as usize] ^= 1 << lane);
        }
        peel_lanes(&matrix, &mut unknown);
        for (lane, pattern) in patterns.into_iter().enumerate() {
            let stuck: Vec<u32> = (0..200)
                .filter(|&at| unknown[at as usize] >> lane & 1 == 1)
                .collect();
            assert_eq!(stuck, Peeler::new(&matrix, pattern).stuck());
        }
    }
}

#[test]
fn what_a_scheme_cannot_do_is_refused_with_the_way_out() {
    let refusals = [
        (request(Scheme::Exact, 100, 33), "use --scheme lean"),
        (request(Scheme::Exact, 100_000, 30_000), "too many subsets"),
        (optimistic(Scheme::Exact, 100, 49), "drop --optimistic"),
        (request(Scheme::Exact, 5000, 0), "at most 4096 nodes"),
        (
            PlanRequest {
                mu: Some(5),
                ..request(Scheme::Exact, 4, 1)
            },
            "drop --mu",
        ),
        (
            PlanRequest {
                mu: Some(5),
                ..request(Scheme::Lean, 4, 1)
            },
            "drop --mu",
        ),
        (
            PlanRequest {
                codes: Codes::Shipped(Family::Peg),
                ..request(Scheme::Lean, 4, 1)
            },
            "--code",
        ),
        (
            PlanRequest {
                unsafe_k: Some(0),
                ..request(Scheme::Exact, 4, 1)
            },
            "from 1 to 256",
        ),
        (
            PlanRequest {
                unsafe_k: Some(usize::MAX),
                ..request(Scheme::Lean, 4, 1)
            },
            "from 1 to",
        ),
    ];
    for (request, advice) in refusals {
        let message = Plan::new(&request).unwrap_err().to_string();
        assert!(message.contains(advice), "{message}");
    }
}

#[test]
fn an_unsafe_k_sets_the_last_tier_and_voids_the_guarantee() {
    for (scheme, k) in [(Scheme::Exact, 3), (Scheme::Exact, 256), (Scheme::Lean, 3)] {
        let plan = Plan::new(&PlanRequest {
            unsafe_k: Some(k),
            ..optimistic(scheme, 4, 1)
        })
        .unwrap();
        assert_eq!(plan.share(3, plan.assignment.last_tier()).valid.len(), k);
        assert_eq!(plan.assignment.tiers.len(), if k == 3 { 1 } else { 2 });
        assert!(matches!(recheck(&plan), Err(RecheckError::NoGuarantee(_))));
    }
}

#[test]
fn a_plan_depends_on_its_seed_and_not_on_the_threads() {
    for scheme in [Scheme::Exact, Scheme::Lean] {
        let drawn = |plan: Plan| (plan.share(0, 0), plan.coding.code(1).matrix().clone());
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(5)
            .build()
            .unwrap();
        let planned = |seed| {
            pool.install(|| {
                Plan::new(&PlanRequest {
                    seed,
                    ..request(scheme, 7, 2)
                })
            })
        };
        assert_eq!(drawn(planned(1).unwrap()), drawn(seven(scheme)));
        assert_ne!(drawn(planned(2).unwrap()), drawn(seven(scheme)));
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
    assert!(
        expected
            .iter()
            .all(|&(size, ln_sets)| (sets[size] - ln_sets).abs() < 1e-3)
    );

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
    let sets = design.layers[0].ensemble.ln_stopping_sets();
    let terms = (2..=128).map(|size| sets[size] + bounds::ln_all_lack(128, size, 45, 8, 4));
    let (undivided, accepted) = (
        bounds::ln_sum(&terms.collect::<Vec<_>>()),
        1.0 - sets[1].exp(),
    );
    assert!(accepted < 0.95);
    assert!((design.ln_failure(8).unwrap()(45, 4) - (undivided - accepted.ln())).abs() < 1e-6);

    let hopeless = self::design(32, 4, &[(3, 4)]);
    assert_eq!(
        hopeless.deploy(&request(Scheme::Lean, 8, 2)).unwrap_err(),
        PlanError::NoCode(1)
    );
}

#[test]
fn drawn_codes_have_no_more_stopping_sets_than_expected() {
    const DRAWS: usize = 300;
    let ensemble = Ensemble {
        columns: 12,
        weight: 3,
    };
    let (mut sampler, mut counts) = (Sampler::new(1, "test", 0), [0; 13]);
    for _ in 0..DRAWS {
        let matrix = ensemble.draw(&mut sampler);
        let mask = |row: &Vec<u32>| row.iter().map(|column| 1u32 << column).sum();
        let rows: Vec<u32> = matrix.rows().iter().map(mask).collect();
        for set in (1..1 << 12).filter(|set| rows.iter().all(|row| (row & set).count_ones() != 1)) {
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
    let has_twins = |matrix: &Matrix| subsets(16, 2).iter().any(|set| matrix.is_stopping_set(set));
    assert!((0..10).any(|seed| has_twins(&ensemble.accepted(seed, 1, 0).unwrap())));
    assert!((0..10).all(|seed| !has_twins(&ensemble.accepted(seed, 1, 2).unwrap())));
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
    assert!(
        parity
            .into_iter()
            .flatten()
            .all(|count| (145..=255).contains(count)),
        "{counts:?}"
    );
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
        let everyone: Vec<NodeId> = (0..nodes as NodeId).collect();
        let wins = |seed: &u64| {
            stalling_subset(&plan(*seed), 0, &everyone, nodes - 2 * faulty)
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
fn voters_miss_mu_symbols_less_often_than_the_papers_bounds_say() {
    const SEEDS: u64 = 3000;
    type Bound = fn(usize, usize, usize, usize, usize) -> f64;
    let (shape, mu, voters) = (Shape::new(16, 8, 4, 1).unwrap(), 5, subsets(5, 3));
    let cases: [(Draw, usize, Bound); 3] = [
        (Draw::Distinct, 8, bounds::ln_lemma_2),
        (Draw::Distinct, 8, bounds::ln_by_symbol_sets),
        (Draw::WithReplacement, 12, bounds::ln_with_replacement),
    ];
    for (draw, k, ln_bound) in cases {
        let wins = |seed: &u64| {
            let assignment = Assignment::new(*seed, draw.clone(), vec![Tier { votes: 4, k }]);
            let held = |node| {
                assignment
                    .share(&shape, node, 0)
                    .valid
                    .iter()
                    .map(|id| 1 << id.index)
                    .sum()
            };
            let held: Vec<u16> = (0..5).map(held).collect();
            let union =
                |voters: &[NodeId]| voters.iter().fold(0, |all, &at| all | held[at as usize]);
            voters
                .iter()
                .any(|voters| union(voters).count_zeros() as usize >= mu)
        };
        let rate = (0..SEEDS).filter(wins).count() as f64 / SEEDS as f64;
        let bound = ln_bound(16, mu, k, 5, 3).exp();
        assert!(
            bound < 1.0 && rate > bound / 8.0 && rate <= bound,
            "{draw:?}: {rate}, {bound}"
        );
    }
}

#[test]
fn lean_takes_the_least_k_and_meets_its_byte_targets_with_small_proofs() {
    let most = IncorrectCodingProof::largest(&seven(Scheme::KSecure).coding, 1_000_000);
    for (nodes, faulty, target) in [(100, 33, 15.5), (1000, 333, 52.0), (9000, 4410, 920.0)] {
        let request = request(Scheme::Lean, nodes, faulty);
        let plan = Plan::new(&request).unwrap();
        assert!(megabytes(&plan, 0) < target && plan.guarantee.failure_bound.unwrap() <= 1e-8);
        assert!(IncorrectCodingProof::largest(&plan.coding, 1_000_000) <= most);
        let ln_failure = Design::choose(&request).ln_failure(nodes).unwrap();
        assert!(ln_failure(plan.k() - 1, nodes - 2 * faulty).exp() > 1e-8);
    }
}

#[test]
fn leans_tiers_nest_and_share_the_failure_probability() {
    let plan = Plan::new(&optimistic(Scheme::Lean, 9000, 4410)).unwrap();
    let votes: Vec<usize> = plan
        .assignment
        .tiers
        .iter()
        .map(|tier| tier.votes)
        .collect();
    assert_eq!(votes, [8550, 6750, 4590]);
    assert!(megabytes(&plan, 0) < 300.0 && plan.guarantee.failure_bound.unwrap() <= 1e-8);
    assert!((0..2).all(|tier| {
        plan.share(77, tier)
            .beyond(&plan.share(77, tier + 1))
            .valid
            .is_empty()
    }));
    recheck(&plan).unwrap();
}

#[test]
fn lean_serves_the_extreme_committees_and_blocks() {
    for (nodes, faulty, block_bytes) in [(1, 0, 0), (100_000, 0, 1), (100_000, 49_999, 256 << 20)] {
        let plan = Plan::new(&PlanRequest {
            block_bytes,
            ..request(Scheme::Lean, nodes, faulty)
        });
        assert!(plan.as_ref().unwrap().guarantee.failure_bound.unwrap() <= 1e-8);
        recheck(&plan.unwrap()).unwrap();
    }
}

#[test]
fn recheck_accepts_every_scheme_and_rejects_a_halved_k() {
    recheck(&Plan::new(&optimistic(Scheme::KDispersal, 200, 90)).unwrap()).unwrap();
    for mut plan in SEVEN.clone() {
        recheck(&plan).unwrap();
        let k = plan.k() / 2;
        plan.assignment.tiers[0].k = k;
        if let Draw::Listed(lists) = &mut plan.assignment.draw {
            lists.iter_mut().for_each(|list| list.truncate(k));
        }
        match recheck(&plan).unwrap_err() {
            RecheckError::Stalls { tier, nodes } => assert!(!peels(&plan, tier, &nodes)),
            error => assert!(matches!(error, RecheckError::Bound { .. }), "{error}"),
        }
    }
}

#[test]
fn recheck_rejects_what_the_guarantee_does_not_cover() {
    type Tampering = fn(&mut Plan);
    let cases: [(Scheme, Tampering, &str); 10] = [
        (
            Scheme::Lean,
            |plan| plan.assignment.seed += 1,
            "not the one that its seed draws",
        ),
        (
            Scheme::Lean,
            |plan| plan.facts[0].searched_to = usize::MAX,
            "layer 1",
        ),
        (
            Scheme::Lean,
            |plan| plan.guarantee.failure_bound = Some(0.0),
            "it claims",
        ),
        (
            Scheme::Lean,
            |plan| plan.guarantee.failure_bound = Some(f64::NAN),
            "failure bound",
        ),
        (
            Scheme::KDispersal,
            |plan| plan.scheme = Scheme::Lean,
            "its seed draws",
        ),
        (
            Scheme::Aced,
            |plan| plan.scheme = Scheme::KDispersal,
            "assignment",
        ),
        (
            Scheme::KSecure,
            |plan| plan.mu = Some(200),
            "was searched to",
        ),
        (Scheme::KSecure, |plan| plan.mu = Some(usize::MAX), "mu"),
        (Scheme::KSecure, |plan| plan.facts.clear(), "layers"),
        (
            Scheme::KSecure,
            |plan| plan.facts[3].stopping_sets.push(vec![u32::MAX]),
            "layer 4",
        ),
    ];
    for (scheme, tamper, reason) in cases {
        let mut plan = seven(scheme);
        tamper(&mut plan);
        let message = recheck(&plan).unwrap_err().to_string();
        assert!(message.contains(reason), "{message}");
    }
}

#[test]
fn recheck_rejects_a_breach_of_the_holder_rule() {
    // Weak codes, so that there are small stopping sets whichever codes are shipped.
    let weak = |columns| {
        let matrix = Ensemble { columns, weight: 2 }.draw(&mut Sampler::new(1, "test", 0));
        let mut certificate = shipped::layers(Family::DePeg).remove(0).certificate;
        certificate.searched_to = 3;
        certificate.stopping_sets = stopping_sets::enumerate(&matrix, 3);
        CertifiedCode {
            matrix,
            certificate,
        }
    };
    let codes = Codes::Custom(vec![weak(32), weak(64)]);
    let mut plan = Plan::new(&PlanRequest {
        codes,
        ..request(Scheme::KSecure, 40, 13)
    })
    .unwrap();
    assert!(recheck(&plan).unwrap().contains("2f+1"));
    (plan.assignment.secure, plan.assignment.top_ups) = (Vec::new(), Vec::new());
    (plan.assignment.tiers[0].k, plan.guarantee.failure_bound) = (8, Some(1.0));
    assert!(matches!(
        recheck(&plan),
        Err(RecheckError::Unsecured { .. })
    ));
}
