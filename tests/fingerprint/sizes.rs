//! Sizes and limits. The expected figures come from a separate calculation, with exact binomials.

use cito::internal::base::Thresholds;
use cito::internal::coding::Coding;
use cito::internal::coding::fingerprint::RowForm;
use cito::internal::planner::{Plan, PlanError, PlanRequest};
use cito::{ErrorKind, PlanSummary, Planner, Scheme};

use crate::rig::{Committed, block, flipped, sharding};

const MB: usize = 1_000_000;
/// A proof's tag, version and two lengths, and its header of 120 bytes.
const PROOF_ENVELOPE: usize = 139;

/// N, f and the block's length; then e, m, the largest share under each scheme, and the largest
/// body of a proof. A share of 0 is refused.
#[rustfmt::skip]
const FIGURES: [([usize; 3], [usize; 5]); 12] = [
    ([1, 0, 0],           [9,   64,        114,       128,       19]),
    ([4, 0, MB],          [9,   250_048,   250_216,   250_240,   73]),
    ([7, 3, 1000],        [9,   1024,      1170,      1280,      115]),
    ([16, 5, 1000],       [9,   192,       460,       512,       366]),
    ([16, 5, MB],         [9,   166_720,   166_988,   167_040,   366]),
    ([100, 33, MB],       [14,  29_440,    30_648,    29_952,    2565]),
    ([100, 49, 16 << 20], [10,  8_388_608, 8_388_904, 8_389_120, 437]),
    ([200, 66, MB],       [20,  14_720,    17_728,    15_296,    5945]),
    ([1000, 333, 1000],   [66,  64,        21_792,    768,       37_501]),
    ([1000, 333, MB],     [66,  3008,      47_448,    3712,      60_213]),
    ([9000, 4410, MB],    [88,  5568,      37_728,    6528,      64_869]),
    ([9000, 2999, MB],    [525, 384,       0,         1344,      1_297_893]),
];

fn plan(
    scheme: Scheme,
    nodes: usize,
    faulty: usize,
    length: usize,
) -> Result<PlanSummary, cito::Error> {
    let planner = Planner::new(nodes, faulty).unwrap().seed(1);
    planner.scheme(scheme).block_bytes(length).plan()
}

#[test]
fn a_plans_figures_are_the_calculated_ones() {
    for ([nodes, faulty, length], [elements, shard, listed, tree, proof]) in FIGURES {
        let schemes = [
            (Scheme::Fingerprint, listed, 0),
            (Scheme::FingerprintTree, tree, PROOF_ENVELOPE + proof),
        ];
        for (scheme, share, proof) in schemes {
            let planned = plan(scheme, nodes, faulty, length);
            assert_eq!(planned.is_err(), share == 0, "{scheme} at {nodes}");
            let Ok(plan) = planned else { continue };
            let shards = plan.shards.unwrap();
            assert_eq!(shards.fingerprint_bits, 16 * elements, "{plan:?}");
            assert_eq!(shards.shard_bytes, shard, "{plan:?}");
            assert_eq!(plan.stored_bytes, share as u64, "{plan:?}");
            assert_eq!(plan.fraud_proof_bytes, proof, "{plan:?}");
            assert_eq!(plan.formula_bytes, (nodes * share) as u64, "{plan:?}");
            // Some paths are shorter, unless the tree is full.
            assert!((plan.floor_bytes..=plan.formula_bytes).contains(&plan.payload_bytes));
            assert_eq!(
                plan.payload_bytes == plan.formula_bytes,
                nodes.is_power_of_two()
            );
            assert!(plan.failure_bound.unwrap() <= 2f64.powi(-128));
        }
    }
}

#[test]
fn the_payload_is_what_a_coded_block_really_takes() {
    let schemes = [
        (Scheme::Fingerprint, RowForm::Listed),
        (Scheme::FingerprintTree, RowForm::Tree),
    ];
    for (scheme, form) in schemes {
        for (nodes, faulty, length) in [(1, 0, 0), (16, 5, 1000), (100, 33, MB), (500, 166, 9)] {
            let honest = Committed::honest(sharding(nodes, faulty, form), &block(1, length));
            let share = |index| honest.header().root().len() + honest.bundle(&[index]).body_bytes();
            let sent: usize = (0..nodes as u32).map(share).sum();
            let plan = plan(scheme, nodes, faulty, length).unwrap();
            assert_eq!(plan.payload_bytes, sent as u64);
        }
    }
}

/// For each count of leaves up to `most`, the most hashes that their proof can have in a tree of
/// `leaves`, and leaves that need so many. A tree with none of them costs its root.
fn worst_spreads(first: u32, leaves: usize, most: usize) -> Vec<(usize, Vec<u32>)> {
    if leaves == 1 {
        return vec![(1, Vec::new()), (0, vec![first])];
    }
    let half = leaves.next_power_of_two() / 2;
    let left = worst_spreads(first, half, most);
    let right = worst_spreads(first + half as u32, leaves - half, most);
    let worst_of = |count: usize| {
        let splits = (0..=count).filter_map(|some| left.get(some).zip(right.get(count - some)));
        let (left, right) = splits.max_by_key(|(left, right)| left.0 + right.0).unwrap();
        (left.0 + right.0, [&left.1[..], &right.1].concat())
    };
    let mut spreads = vec![(1, Vec::new())];
    spreads.extend((1..=most.min(leaves)).map(worst_of));
    spreads
}

#[test]
fn at_the_papers_committee_the_worst_proof_is_within_its_66_kb() {
    let sharding = sharding(9000, 4410, RowForm::Tree);
    // The shortest block whose fingerprints have their full length. No proof is longer than its.
    let length = 180 * 128 + 1;
    let mut shards = sharding.extend(sharding.cut_data(&block(1, length), &[]));
    shards[0] = flipped(&shards[0], 0);
    let guilty = Committed::as_they_are(sharding, length, shards);
    let bound = guilty.coding.largest_proof(length);
    assert_eq!(guilty.coding.largest_proof(sharding.longest_block()), bound);
    assert!(bound <= 66_000);

    let (hashes, worst) = worst_spreads(0, 9000, 180).remove(180);
    let proof = guilty.proof_from(&worst);
    assert_eq!(guilty.coding.check_proof(&proof), Ok(()));
    let size = proof.encode().len();
    println!("the worst proof has {size} bytes, and the bound is {bound}");
    assert_eq!(size, PROOF_ENVELOPE + 180 * 176 + 9000 / 8 + 32 * hashes);
    assert!(size <= bound);
}

#[test]
fn a_committee_past_a_limit_is_refused_with_a_scheme_that_fits() {
    use Scheme::{Fingerprint, FingerprintTree, Lean};
    assert!(plan(Fingerprint, 1238, 412, MB).is_ok());
    assert!(plan(FingerprintTree, 20_656, 6885, MB).is_ok());
    assert!(plan(FingerprintTree, 32_768, 16_383, 1000).is_ok());
    let refusals = [
        (Fingerprint, 1239, 412, "64 KiB", FingerprintTree),
        (Fingerprint, 9000, 2999, "64 KiB", FingerprintTree),
        (Fingerprint, 20_659, 6886, "64 KiB", Lean),
        (FingerprintTree, 20_659, 6886, "16 MiB", Lean),
        (Fingerprint, 32_769, 16_384, "32768 shards", Lean),
        (FingerprintTree, 32_769, 16_384, "32768 shards", Lean),
    ];
    for (scheme, nodes, faulty, limit, fits) in refusals {
        let request = |scheme| PlanRequest {
            scheme,
            ..PlanRequest::new(Thresholds::new(nodes, faulty).unwrap(), 1)
        };
        let error = Plan::new(&request(scheme)).unwrap_err();
        let names_it = matches!(error, PlanError::Committee { fitting, .. } if fitting == fits);
        assert!(names_it, "{error}");
        Plan::new(&request(fits)).unwrap();

        let public = plan(scheme, nodes, faulty, MB).unwrap_err();
        let message = public.to_string();
        assert_eq!(public.kind(), ErrorKind::BadInput);
        assert!(message.contains(limit), "{message}");
        assert!(
            message.ends_with(&format!("use the scheme {fits}")),
            "{message}"
        );
    }
}

#[test]
fn a_block_whose_shards_would_pass_4_gib_is_refused() {
    let longest = 64 * 180 * ((1 << 32) / (64 * 9000));
    let planned = |length| plan(Scheme::FingerprintTree, 9000, 4410, length);
    let shards = planned(longest).unwrap().shards.unwrap();
    assert_eq!(shards.longest_block_bytes, longest);
    assert_eq!(
        planned(longest + 1).unwrap_err().kind(),
        ErrorKind::BadInput
    );
}
