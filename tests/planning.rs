//! Thresholds, bounds and assignments, against the paper's figures and against counting.

use cito::internal::base::thresholds::{Beta, ThresholdError};
use cito::internal::base::{Layer, Sampler, Thresholds};
use cito::internal::coding::cit::Shape;
use cito::internal::planner::bounds::{MissBound, least};
use cito::internal::planner::certified_tree::layer_mu;
use cito::internal::planner::cost::{Formula, ReedSolomon};
use cito::internal::planner::k_secure::holder_rule_breach;
use cito::internal::planner::{Plan, PlanError, PlanRequest, TreePlan, bounds, cost};
use cito::internal::protocol::Scheme;

fn request(nodes: usize, faulty: usize) -> PlanRequest {
    PlanRequest::new(Thresholds::new(nodes, faulty).unwrap(), 1)
}

/// The plan of a request for a scheme on the tree.
fn tree_plan(request: &PlanRequest) -> TreePlan {
    Plan::new(request).unwrap().tree().unwrap().clone()
}

/// The least k at which `bound` is within the paper's failure probability, on the paper's tree.
fn least_k(bound: MissBound, mu: usize, nodes: usize, faulty: usize) -> usize {
    least(1, 256, |k| {
        bound(256, mu, k, nodes, nodes - 2 * faulty) <= 1e-8f64.ln()
    })
}

#[test]
fn k_matches_table_1() {
    assert_eq!(
        [17, 18, 19, 20, 21].map(|mu| least_k(bounds::ln_lemma_2, mu, 9000, 4410)),
        [67, 64, 61, 58, 56]
    );
    assert_eq!(
        [17, 18, 19, 20, 21].map(|mu| least_k(bounds::ln_by_symbol_sets, mu, 9000, 4410)),
        [64, 61, 58, 55, 53]
    );
}

#[test]
fn k_matches_an_exact_calculation_on_other_committees() {
    let committees = [
        (4, 1),
        (7, 2),
        (10, 3),
        (16, 5),
        (100, 33),
        (100, 49),
        (1000, 333),
    ];
    assert_eq!(
        committees.map(|(nodes, faulty)| least_k(bounds::ln_lemma_2, 20, nodes, faulty)),
        [218, 190, 167, 134, 49, 223, 26]
    );
}

#[test]
fn the_coupon_sum_equals_a_count_of_every_outcome() {
    let subsets: Vec<u32> = (0..1u32 << 7)
        .filter(|subset| subset.count_ones() == 2)
        .collect();
    let mut unions = Vec::new();
    for first in &subsets {
        for second in &subsets {
            unions.extend(subsets.iter().map(|third| first | second | third));
        }
    }
    for mu in 1..=7 {
        let misses_mu = |union: &&u32| 7 - union.count_ones() as usize >= mu;
        let counted = unions.iter().filter(misses_mu).count() as f64 / unions.len() as f64;
        assert!(
            (bounds::ln_coupon(7, mu, 2, 3).exp() - counted).abs() < 1e-12,
            "mu = {mu}"
        );
    }
}

#[test]
fn the_formula_gives_the_papers_costs_from_its_covers() {
    let thresholds = Thresholds::new(9000, 4410).unwrap();
    let megabytes = |k, covers: [usize; 4]| {
        Formula::new(&Shape::paper(), thresholds, k, &covers, 1_000_000).total() / 1_000_000
    };
    assert_eq!(megabytes(67, [0, 0, 0, 0]), 5125);
    assert_eq!(megabytes(58, [0, 0, 1, 7]), 4700);
    assert_eq!(megabytes(58, [0, 0, 0, 4]), 4587);
    assert_eq!(cost::floor(thresholds, 1_000_000), 50_000_000);
    assert_eq!(
        (ReedSolomon::new(thresholds, 1_000_000).total as f64 / 1e6).round(),
        119.0
    );
}

#[test]
fn beta_is_exact() {
    let faulty = |beta: &str, nodes| beta.parse::<Beta>().map(|beta| beta.of(nodes));
    assert_eq!(
        [
            faulty("0.49", 9000),
            faulty("0.07", 100),
            faulty(" 1/3 ", 99),
            faulty(".2", 11)
        ],
        [Ok(4410), Ok(7), Ok(33), Ok(3)]
    );
    assert_eq!(faulty("0.5", 10), Err(ThresholdError::BetaTooLarge));
    for text in ["", ".", "-0.1", "1/0", "a", "0.+1e3"] {
        let parsed = faulty(text, 10);
        assert!(
            matches!(parsed, Err(ThresholdError::BetaSyntax(_))),
            "{text}"
        );
    }
}

#[test]
fn every_scheme_takes_the_least_k_within_the_failure_probability() {
    for scheme in [Scheme::Aced, Scheme::KDispersal, Scheme::KSecure] {
        let plan = tree_plan(&PlanRequest {
            scheme,
            ..request(100, 33)
        });
        let bound = if scheme == Scheme::Aced {
            bounds::ln_with_replacement
        } else {
            bounds::ln_lemma_2
        };
        assert!(plan.guarantee.failure_bound.unwrap() <= 1e-8);
        assert!(
            bound(256, plan.mu.unwrap(), plan.k() - 1, 100, 34).exp() > 1e-8,
            "{scheme}"
        );
    }
}

#[test]
fn small_stopping_sets_have_enough_holders() {
    for (nodes, faulty) in [
        (1, 0),
        (4, 1),
        (100, 33),
        (100, 49),
        (1000, 333),
        (3000, 100),
    ] {
        let plan = tree_plan(&request(nodes, faulty));
        assert_eq!(holder_rule_breach(&plan), None);
        for (layer, facts) in plan.facts.iter() {
            let matrix = plan.coding.codes.code(layer).matrix();
            for set in &facts.stopping_sets {
                assert!(matrix.is_stopping_set(set));
            }
            assert!(facts.cover.iter().copied().eq(0..facts.cover.len() as u32));
        }
    }
}

#[test]
fn missing_few_base_symbols_leaves_fewer_than_d_j_of_an_upper_layer() {
    assert_eq!(
        [1, 2, 3, 4].map(|layer| layer_mu(&Shape::paper(), Layer::new(layer), 20)),
        [3, 5, 10, 20]
    );
    // At rate 1/4, two parity symbols of the top layer are in three proofs and four are in two.
    for shape in [
        Shape::new(16, 8, 4, 2).unwrap(),
        Shape::new(16, 4, 8, 2).unwrap(),
    ] {
        for held in 0..=u16::MAX {
            let pairs = (0..16)
                .filter(|at| held >> at & 1 == 1)
                .flat_map(|at| shape.proof_pair(Layer::TOP, at));
            let upper = pairs.fold(0u8, |upper, index| upper | 1 << index);
            let mu = held.count_zeros() as usize + 1;
            assert!(
                (upper.count_zeros() as usize) < layer_mu(&shape, Layer::TOP, mu),
                "{held:b}"
            );
        }
    }
}

#[test]
fn a_mu_that_the_codes_do_not_support_is_refused() {
    assert!(matches!(
        Plan::new(&PlanRequest {
            mu: Some(40),
            ..request(16, 5)
        }),
        Err(PlanError::MuPastCertificate { layer, .. }) if layer == Layer::new(4)
    ));
    assert!(matches!(
        Plan::new(&PlanRequest {
            mu: Some(usize::MAX),
            ..request(16, 5)
        }),
        Err(PlanError::MuPastCertificate { .. })
    ));
    let baseline = PlanRequest {
        scheme: Scheme::KDispersal,
        ..request(16, 5)
    };
    let most = tree_plan(&baseline).mu.unwrap();
    assert!(
        Plan::new(&PlanRequest {
            mu: Some(most + 1),
            ..baseline
        })
        .is_err()
    );
}

#[test]
fn an_unsafe_k_has_no_guarantee() {
    let plan = tree_plan(&PlanRequest {
        unsafe_k: Some(250),
        ..request(16, 5)
    });
    assert_eq!((plan.k(), plan.guarantee.failure_bound), (250, None));
    assert!(matches!(
        Plan::new(&PlanRequest {
            unsafe_k: Some(257),
            ..request(16, 5)
        }),
        Err(PlanError::UnsafeK { .. })
    ));
}

#[test]
fn a_cheaper_tiers_share_is_part_of_the_next() {
    let plan = tree_plan(&PlanRequest {
        scheme: Scheme::KDispersal,
        optimistic: true,
        ..request(200, 90)
    });
    let tiers = &plan.coding.assignment.tiers;
    let votes: Vec<usize> = tiers.values().map(|terms| terms.votes).collect();
    assert_eq!(votes, [190, 150, 110]);
    for node in plan.node_ids() {
        for (tier, next) in tiers.keys().zip(tiers.keys().skip(1)) {
            let smaller = plan.share(node, tier);
            let larger = plan.share(node, next);
            assert_eq!(smaller.valid.len(), tiers[tier].k);
            assert!(smaller.beyond(&larger).valid.is_empty());
        }
    }
}

/// Stored deployments re-derive their assignments from these draws. The expected values come from a
/// separate implementation of docs/formats.md.
#[test]
fn the_sampler_is_pinned() {
    assert_eq!(
        Sampler::new(1, "valid phase", 0).distinct(8, 256),
        [132, 97, 93, 203, 101, 63, 172, 64]
    );
    let mut sampler = Sampler::new(2, "valid phase", 7);
    assert_eq!(
        [3, 256, 4096, 100_000, 3_000_000_000, 3_000_000_000].map(|bound| sampler.below(bound)),
        [0, 156, 2368, 92327, 2425628309, 1997546012]
    );
}
