//! Forged incorrect-coding proofs.

use bytes::Bytes;
use cito::internal::base::{Layer, Thresholds};
use cito::internal::coding::fingerprint::{RowForm, Sharding};
use cito::internal::coding::{Claim, Coding, IncorrectCodingProof, ProofError};
use cito::internal::planner::{Plan, PlanRequest};

use crate::rig::{
    Committed, DEPLOYMENT, block, every_case, flipped, honest_sets, miscodings, row_evidence,
    selection, sharding, subsets,
};

const LENGTH: usize = 1000;
const SET: [u32; 5] = [0, 3, 4, 7, 10];

/// N = 11 and h = 5, which leaves five spare bits in a bitmap.
fn eleven() -> Sharding {
    sharding(11, 3, RowForm::Tree)
}

fn honest() -> Committed {
    Committed::honest(eleven(), &block(1, LENGTH))
}

/// A block that deserves a proof, so that a forgery is refused for its form alone.
fn guilty() -> Committed {
    let guilty = Committed::as_they_are(eleven(), LENGTH, miscodings(eleven(), LENGTH).remove(0));
    assert_eq!(judge(&guilty, row_evidence(&guilty.row, &SET)), Ok(()));
    guilty
}

fn judge(accused: &Committed, body: impl Into<Bytes>) -> Result<(), ProofError> {
    accused.coding.check_proof(&IncorrectCodingProof {
        header: accused.header().clone(),
        claim: Claim::Row,
        body: body.into(),
    })
}

fn entries(accused: &Committed, indices: &[u32]) -> Vec<u8> {
    let entry = |&index: &u32| accused.row[index as usize].clone();
    indices.iter().flat_map(entry).collect()
}

#[test]
fn no_h_entries_convict_an_honest_block() {
    for (sharding, block) in every_case() {
        let honest = Committed::honest(sharding, &block);
        let expected = match sharding.form() {
            RowForm::Listed => ProofError::Needless,
            RowForm::Tree => ProofError::NothingWrong,
        };
        for set in honest_sets(sharding) {
            let judged = judge(&honest, row_evidence(&honest.row, &set));
            assert_eq!(judged, Err(expected.clone()));
        }
    }
}

#[test]
fn a_repeated_entry_is_rejected() {
    for accused in [honest(), guilty()] {
        let repeated = entries(&accused, &[0, 0, 3, 4, 7]);
        let named = |indices| [&repeated[..], &selection(&accused.row, indices)].concat();
        assert_eq!(judge(&accused, named(&SET[..4])), Err(ProofError::Entries));
        assert_eq!(judge(&accused, named(&SET)), Err(ProofError::Mismatch));
    }
}

#[test]
fn true_entries_are_rejected_if_there_is_one_too_few_or_too_many() {
    for accused in [honest(), guilty()] {
        for set in [subsets(11, 4), subsets(11, 6)].concat() {
            assert!(judge(&accused, row_evidence(&accused.row, &set)).is_err());
            let h_entries = [entries(&accused, &SET), selection(&accused.row, &set)].concat();
            assert_eq!(judge(&accused, h_entries), Err(ProofError::Entries));
        }
    }
}

#[test]
fn a_bit_past_the_last_shard_is_rejected() {
    for accused in [honest(), guilty()] {
        for past in 11..16 {
            for real in [&SET[..4], &SET] {
                let named = flipped(&selection(&accused.row, real), past);
                let body = [&entries(&accused, &SET)[..], &named].concat();
                assert_eq!(judge(&accused, body), Err(ProofError::Entries));
            }
        }
    }
}

#[test]
fn entries_of_another_length_are_rejected_though_the_root_commits_to_them() {
    for size in [0, 2, 16, 17, 19, 20, 64] {
        let row: Vec<Bytes> = (0..11).map(|seed| block(seed, size)).collect();
        let shards = honest().rooted.shards().to_vec();
        let accused = Committed::new(eleven(), LENGTH, shards, |_| row);
        for set in subsets(11, 5) {
            let judged = judge(&accused, row_evidence(&accused.row, &set));
            assert!(judged.is_err(), "{size} bytes at {set:?}");
        }
    }
}

#[test]
fn a_true_proof_cannot_be_cut_lengthened_changed_or_turned_on_another_block() {
    let guilty = guilty();
    let body = guilty.proof_from(&SET).body;
    for end in 0..body.len() {
        assert!(judge(&guilty, body.slice(..end)).is_err(), "{end} bytes");
    }
    for more in [1, 32] {
        let longer = [&body[..], &vec![0; more]].concat();
        assert_eq!(judge(&guilty, longer), Err(ProofError::Length));
    }
    for bit in 0..8 * body.len() {
        assert!(judge(&guilty, flipped(&body, bit)).is_err(), "bit {bit}");
    }
    assert_eq!(judge(&honest(), body), Err(ProofError::Mismatch));
}

#[test]
fn a_claim_counts_only_under_the_scheme_that_has_it() {
    let guilty = guilty();
    let proof = guilty.proof_from(&SET);
    let violated = Claim::Check {
        layer: Layer::TOP,
        check: 0,
        omitted: 0,
    };
    let listed = Committed::honest(sharding(11, 3, RowForm::Listed), &block(1, LENGTH));
    for claim in [violated, Claim::Padding { index: 0 }, Claim::Row] {
        let mut claimed = IncorrectCodingProof {
            claim,
            ..proof.clone()
        };
        let expected = (claim != Claim::Row).then_some(ProofError::NoSuchPlace);
        assert_eq!(guilty.coding.check_proof(&claimed).err(), expected);
        claimed.header = listed.header().clone();
        assert_eq!(
            listed.coding.check_proof(&claimed),
            Err(ProofError::Needless)
        );
    }

    let plan = Plan::new(&PlanRequest::new(Thresholds::new(11, 3).unwrap(), 1)).unwrap();
    let coding = &plan.tree().unwrap().coding;
    let header = coding
        .encode(*DEPLOYMENT, block(1, LENGTH))
        .header()
        .clone();
    let against_tree = IncorrectCodingProof { header, ..proof };
    assert_eq!(
        coding.check_proof(&against_tree),
        Err(ProofError::NoSuchPlace)
    );
}

#[test]
fn a_proof_has_one_encoding() {
    let encoded = guilty().proof_from(&SET).encode();
    let reads = |bytes: &[u8]| IncorrectCodingProof::decode(bytes.to_vec().into()).is_ok();
    assert!((0..encoded.len()).all(|end| !reads(&encoded[..end])));
    assert!(!reads(&[&encoded[..], &[0]].concat()));
    for version in 0..=u8::MAX {
        let mut other = encoded.clone();
        other["cito/proof".len()] = version;
        assert_eq!(reads(&other), version == 2, "version {version}");
    }
}
