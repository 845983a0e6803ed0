//! `exact`, and the peeling of subsets that it rests on.

use cito::internal::base::{NodeId, Position, Sampler, Tier};
use cito::internal::coding::cit::assignment::TierTerms;
use cito::internal::ldpc::Matrix;
use cito::internal::ldpc::peeling::{Peeler, peel_lanes};
use cito::internal::planner::PlanRequest;
use cito::internal::planner::exact::stalling_subset;
use cito::internal::planner::lean::Ensemble;
use cito::internal::protocol::Scheme;

use crate::common::{megabytes, optimistic, peels, recheck, request, subsets, tree_plan};

#[test]
fn every_set_of_honest_voters_peels_in_every_tier_of_exact() {
    for (nodes, faulty, tiers) in [(1, 0, 1), (4, 1, 2), (7, 2, 3), (9, 4, 3)] {
        let plan = tree_plan(&optimistic(Scheme::Exact, nodes, faulty));
        assert_eq!(plan.guarantee.failure_bound, Some(0.0));
        assert_eq!(plan.coding.assignment.tiers.count(), tiers);
        for (tier, TierTerms { votes, .. }) in plan.coding.assignment.tiers.iter() {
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
    let plan = tree_plan(&request(Scheme::Exact, 16, 5));
    assert!(megabytes(&plan, Tier::CHEAPEST) < 6.0);
    let mut copies = [0; 256];
    for symbol in plan
        .node_ids()
        .flat_map(|node| plan.share(node, Tier::CHEAPEST).valid)
    {
        copies[symbol.index as usize] += 1;
    }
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
        let plan = tree_plan(&PlanRequest {
            unsafe_k: Some(k),
            ..request(scheme, 12, 2)
        });
        let candidates = [11, 0, 9, 2, 7, 4, 5, 6, 3, 8].map(NodeId::new);
        for size in 0..=11 {
            let named =
                |subset: Vec<NodeId>| subset.iter().map(|at| candidates[at.position()]).collect();
            let expected: Option<Vec<NodeId>> = subsets(10, size)
                .into_iter()
                .map(named)
                .find(|nodes: &Vec<_>| !peels(&plan, Tier::CHEAPEST, nodes));
            outcomes[usize::from(expected.is_some())] += 1;
            assert_eq!(
                stalling_subset(&plan, Tier::CHEAPEST, &candidates, size),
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
            for &column in pattern {
                unknown[column as usize] ^= 1 << lane;
            }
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
