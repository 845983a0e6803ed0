//! What holds of more than one scheme.

use std::process::Command;

use cito::internal::base::{ByNode, Layer, NodeId, Position, Tier};
use cito::internal::coding::cit::assignment::{Draw, TierTerms};
use cito::internal::coding::cit::{Assignment, Shape};
use cito::internal::planner::bounds::MissBound;
use cito::internal::planner::{PlanRequest, RecheckError, TreePlan, bounds};
use cito::internal::protocol::Scheme;

use crate::common::{optimistic, recheck, request, seven, subsets, tree_plan};

#[test]
fn what_a_scheme_cannot_do_is_refused_with_the_way_out() {
    let refusals = [
        ("exact --nodes 100 --faulty 33", "use --scheme lean"),
        ("exact --nodes 100000 --faulty 30000", "too many subsets"),
        (
            "exact --nodes 100 --faulty 49 --optimistic",
            "drop --optimistic",
        ),
        ("exact --nodes 5000 --faulty 0", "at most 4096 nodes"),
        ("exact --nodes 4 --mu 5", "drop --mu"),
        ("lean --nodes 4 --mu 5", "drop --mu"),
        ("lean --nodes 4 --code peg", "--code"),
        ("exact --nodes 4 --unsafe-k 0", "from 1 to 256"),
        (
            &format!("lean --nodes 4 --unsafe-k {}", usize::MAX),
            "from 1 to",
        ),
    ];
    for (arguments, advice) in refusals {
        let output = Command::new(env!("CARGO_BIN_EXE_cito"))
            .args(["plan", "--seed", "1", "--scheme"])
            .args(arguments.split(' '))
            .output()
            .unwrap();
        let message = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(2), "{message}");
        assert!(message.contains(advice), "{message}");
    }
}

#[test]
fn an_unsafe_k_sets_the_last_tier_and_voids_the_guarantee() {
    for (scheme, k) in [(Scheme::Exact, 3), (Scheme::Exact, 256), (Scheme::Lean, 3)] {
        let plan = tree_plan(&PlanRequest {
            unsafe_k: Some(k),
            ..optimistic(scheme, 4, 1)
        });
        assert_eq!(plan.share(NodeId::new(3), plan.last_tier()).valid.len(), k);
        assert_eq!(
            plan.coding.assignment.tiers.count(),
            if k == 3 { 1 } else { 2 }
        );
        assert!(matches!(recheck(&plan), Err(RecheckError::NoGuarantee(_))));
    }
}

#[test]
fn a_plan_depends_on_its_seed_and_not_on_the_threads() {
    for scheme in [Scheme::Exact, Scheme::Lean] {
        let drawn = |plan: TreePlan| {
            let share = plan.share(NodeId::new(0), Tier::CHEAPEST);
            (share, plan.coding.codes.code(Layer::TOP).matrix().clone())
        };
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(5)
            .build()
            .unwrap();
        let planned = |seed| {
            pool.install(|| {
                tree_plan(&PlanRequest {
                    seed,
                    ..request(scheme, 7, 2)
                })
            })
        };
        assert_eq!(drawn(planned(1)), drawn(seven(scheme)));
        assert_ne!(drawn(planned(2)), drawn(seven(scheme)));
    }
}

#[test]
fn voters_miss_mu_symbols_less_often_than_the_papers_bounds_say() {
    const SEEDS: u64 = 3000;
    let shape = Shape::new(16, 8, 4, 1).unwrap();
    let mu = 5;
    let voters = subsets(5, 3);
    let cases: [(Draw, usize, MissBound); 3] = [
        (Draw::Distinct, 8, bounds::ln_lemma_2),
        (Draw::Distinct, 8, bounds::ln_by_symbol_sets),
        (Draw::WithReplacement, 12, bounds::ln_with_replacement),
    ];
    for (draw, k, ln_bound) in cases {
        let wins = |seed: &u64| {
            let tiers = vec![TierTerms { votes: 4, k }].into();
            let assignment = Assignment::new(*seed, draw.clone(), tiers);
            let held = |node| {
                assignment
                    .share(&shape, node, Tier::CHEAPEST)
                    .valid
                    .iter()
                    .map(|id| 1 << id.index)
                    .sum()
            };
            let held: ByNode<u16> = NodeId::first(5).map(held).collect();
            let union = |voters: &[NodeId]| voters.iter().fold(0, |all, &node| all | held[node]);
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
