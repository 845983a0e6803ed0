//! Any h shards that pass their checks give one answer, whatever the client did.

use std::collections::BTreeSet;

use bytes::Bytes;
use cito::internal::coding::fingerprint::{RootedShards, RowForm};
use cito::internal::coding::{Coding, IncorrectCodingProof, Verdict};

use crate::rig::{
    Committed, DEPLOYMENT, FORMS, block, every_case, flipped, honest_sets, miscodings,
    row_evidence, sharding, subsets,
};

#[test]
fn any_h_shards_give_the_block_and_one_fewer_stall() {
    let mut own_fingerprints = 0;
    for (sharding, block) in every_case() {
        let honest = Committed::honest(sharding, &block);
        let encoded = honest.coding.encode(*DEPLOYMENT, block.clone());
        assert_eq!(encoded.header(), honest.header());
        own_fingerprints += usize::from(honest.row == honest.rooted.shards());

        let everything: Vec<u32> = (0..sharding.shards() as u32).collect();
        assert_eq!(honest.block_from(&everything), block);
        for set in honest_sets(sharding) {
            assert_eq!(honest.block_from(&set), block, "{set:?} of {sharding:?}");
            let Verdict::Stalled(stall) = honest.decode(&set[1..]).verdict else {
                panic!("{:?} of {sharding:?} did not stall", &set[1..]);
            };
            let lacked = everything.iter().filter(|at| !set[1..].contains(at));
            assert!(stall.stopping_set.iter().eq(lacked));
            assert_eq!(stall.short_by, Some(1));
        }
    }
    assert!(own_fingerprints > 0);
}

#[test]
fn a_shard_that_comes_twice_or_is_of_another_block_does_not_count() {
    for form in FORMS {
        let [ours, other] =
            [1, 2].map(|seed| Committed::honest(sharding(5, 1, form), &block(seed, 500)));
        let mut decoder = ours.coding.decoder(ours.header().clone());
        for (from, index) in [(&ours, 0), (&ours, 4), (&ours, 4), (&other, 2)] {
            let verified = from.coding.verify(from.header(), from.bundle(&[index]));
            decoder.add(&verified.unwrap());
        }
        let verdict = decoder.finish().verdict;
        assert!(matches!(verdict, Verdict::Stalled(stall) if stall.short_by == Some(1)));
    }
}

#[test]
fn padding_and_junk_that_gets_no_vote_leave_the_block_as_it_is() {
    for form in FORMS {
        let sharding = sharding(8, 2, form);
        let block = block(1, 300);
        let padding = vec![0xff; sharding.padding_bytes(block.len())];
        let padded = Committed::padded(sharding, &block, &padding);
        let junk = Committed::with_junk(sharding, &block, 0);
        assert_eq!(junk.passing(), [1, 2, 3, 4, 5, 6, 7]);
        for set in honest_sets(sharding) {
            assert_eq!(padded.block_from(&set), block);
            assert!(set[0] == 0 || junk.block_from(&set) == block);
        }
    }
}

#[test]
fn under_the_tree_any_h_shards_of_a_miscoding_give_a_proof_within_the_bound() {
    let mut tried = 0;
    for (sharding, block) in every_case().filter(|case| case.0.form() == RowForm::Tree) {
        for shards in miscodings(sharding, block.len()) {
            let guilty = Committed::as_they_are(sharding, block.len(), shards);
            for set in honest_sets(sharding) {
                let proof = guilty.proof_from(&set);
                assert_eq!(proof.body, row_evidence(&guilty.row, &set));
                assert_eq!(guilty.coding.check_proof(&proof), Ok(()));
                let encoded = proof.encode();
                assert!(encoded.len() <= guilty.coding.largest_proof(block.len()));
                assert_eq!(IncorrectCodingProof::decode(encoded.into()).unwrap(), proof);
            }
            tried += 1;
        }
    }
    assert!(tried > 100, "{tried}");
}

#[test]
fn a_wrong_entry_in_the_row_is_proved_by_those_who_never_see_it() {
    let sharding = sharding(8, 2, RowForm::Tree);
    let honest = Committed::honest(sharding, &block(1, 1000));
    for wrong in 0..8 {
        let mut row = honest.row.clone();
        row[wrong as usize] = flipped(&row[wrong as usize], 0);
        let guilty = Committed::new(sharding, 1000, honest.rooted.shards().to_vec(), |_| row);
        assert!(
            guilty
                .passing()
                .into_iter()
                .eq((0..8).filter(|&at| at != wrong))
        );
        for set in subsets(8, 4).iter().filter(|set| !set.contains(&wrong)) {
            assert_eq!(guilty.coding.check_proof(&guilty.proof_from(set)), Ok(()));
        }
    }
}

/// A listed row is always a codeword. The client may put it through any h of its shards.
#[test]
fn under_a_row_that_is_a_codeword_no_miscoding_has_two_answers() {
    let mut with_a_choice = 0;
    for (nodes, faulty) in [(3, 1), (5, 1), (8, 2)] {
        for sharding in FORMS.map(|form| sharding(nodes, faulty, form)) {
            let sets = honest_sets(sharding);
            for shards in miscodings(sharding, 1000) {
                for chosen in &sets {
                    let through_chosen = |rooted: &RootedShards| {
                        let own = rooted.map().fingerprints(rooted.shards());
                        let entry = |&index: &u32| (index, own[index as usize].clone());
                        let entries: Vec<_> = chosen.iter().map(entry).collect();
                        sharding.extend(sharding.code().recover(&entries))
                    };
                    let committed = Committed::new(sharding, 1000, shards.clone(), through_chosen);
                    let passing = committed.passing();
                    assert!(passing.len() < nodes);
                    let usable = sets
                        .iter()
                        .filter(|set| set.iter().all(|at| passing.contains(at)));
                    let answers: BTreeSet<Bytes> =
                        usable.map(|set| committed.block_from(set)).collect();
                    assert_eq!(answers.len(), 1, "{chosen:?} of {sharding:?}");
                    with_a_choice += usize::from(passing.len() > chosen.len());
                }
            }
        }
    }
    assert!(with_a_choice > 100, "{with_a_choice}");
}

#[test]
fn with_no_parity_any_shards_are_a_block() {
    for form in FORMS {
        let shards: Vec<Bytes> = (0..4).map(|seed| block(seed, 64)).collect();
        let committed = Committed::as_they_are(sharding(4, 0, form), 200, shards.clone());
        assert_eq!(committed.block_from(&[0, 1, 2, 3]), shards.concat()[..200]);
    }
}
