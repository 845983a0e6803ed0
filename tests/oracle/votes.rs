//! When a node may vote, what makes a certificate, and what the chain accepts.

use std::sync::Arc;
use std::time::Duration;

use cito::internal::base::{DeploymentDigest, Height, Layer, NodeId, Position, Tier};
use cito::internal::coding::cit::{Tree, TreeDecoder};
use cito::internal::coding::{Decoder, IncorrectCodingProof, SymbolId, Verdict};
use cito::internal::planner::PlanRequest;
use cito::internal::protocol::chain_rules::{Rejection, Verified};
use cito::internal::protocol::node_rules::{Refusal, check_deadline};
use cito::internal::protocol::{
    Certificate, CertificateError, Committee, CommitteeError, DeploymentFile, HeaderError, Policy,
    Statement, Tally, Vote,
};
use cito::internal::store::log::{AppendError, ChainLog};
use cito::internal::store::memory::MemoryTable;
use cito::internal::store::node::KeepError;
use cito::internal::store::quota::Account;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::common::schemes::SCHEMES;
use crate::common::{NODE_0, TIER_0, TestCommittee, at, block, request};

fn seven() -> TestCommittee {
    TestCommittee::new(&request(7, 2), Policy::default())
}

/// The certificate of five of seven nodes, as the chain takes it.
fn certified(committee: &TestCommittee, tree: &Tree, deadline: u64) -> Verified<Certificate> {
    let certificate = committee.certify(tree, TIER_0, at(deadline), 5);
    Verified::certificate(&committee.deployments(), certificate).unwrap()
}

/// A tree whose padding is not zero, and the proof of that which three nodes' shares give.
fn badly_padded(committee: &TestCommittee) -> (Tree, Verified<IncorrectCodingProof>) {
    let codes = &committee.tree_plan().coding.codes;
    let digest = committee.deployment.digest();
    let tree = Tree::build_with(codes, digest, 1200, block(1, 1280), |_, _| {});
    let mut decoder = TreeDecoder::new(codes.clone(), tree.header().clone());
    for node in NodeId::first(3) {
        for bundle in committee.share(&tree, node, TIER_0).bundles() {
            decoder.add(bundle);
        }
    }
    let Verdict::IncorrectCoding(proof) = decoder.finish().verdict else {
        panic!("the padding is not zero")
    };
    let proof = Verified::proof(&committee.deployments(), *proof).unwrap();
    (tree, proof)
}

#[test]
fn a_node_given_one_symbol_too_few_or_too_many_does_not_vote() {
    let committee = TestCommittee::new(&request(100, 33), Policy::default());
    let check = |seed: u64, node: NodeId, omitted: prop::sample::Index| {
        let tree = committee.tree(seed);
        let whole = committee.tree_plan().share(node, TIER_0).symbols();
        let store = committee.store(NODE_0);
        let keep = |delivery| store.keep(&delivery, at(9), &Account::new("client"));

        let mut too_few = whole.clone();
        let missing = too_few.remove(omitted.index(too_few.len()));
        let delivery = committee.deliver(&tree, node, TIER_0, &too_few).unwrap();
        let incomplete = KeepError::Refused(Refusal::Incomplete(missing));
        prop_assert_eq!(keep(delivery), Err(incomplete));
        prop_assert_eq!(store.usage().unwrap().shares, 0);

        let layer = Layer::new(4);
        let mut base = (0..256).map(|index| SymbolId { layer, index });
        let extra = base.find(|id| !whole.contains(id)).unwrap();
        let too_many = [&whole[..], &[extra]].concat();
        let refusal = committee.deliver(&tree, node, TIER_0, &too_many).err();
        prop_assert_eq!(refusal, Some(Refusal::Unassigned(extra)));

        prop_assert_eq!(keep(committee.share(&tree, node, TIER_0)), Ok(()));
        Ok(())
    };
    let config = ProptestConfig {
        cases: 64,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    };
    proptest!(config, |(seed: u64, node in 0..100u32, omitted: prop::sample::Index)| {
        check(seed, NodeId::new(node), omitted)?;
    });
}

#[test]
fn a_node_takes_only_the_bundle_whose_announcement_it_accepted_and_only_once() {
    let committee = seven();
    let tree = committee.tree(1);
    let fresh_intake = || committee.intake(&tree, NODE_0, TIER_0).unwrap();
    let bundle_of = |id| committee.bundles(&tree, &[id]).remove(0);
    let assigned = committee.tree_plan().share(NODE_0, TIER_0).symbols();
    let first = bundle_of(assigned[0]);
    let second = bundle_of(assigned[1]);
    let layer = Layer::new(4);
    let mut base = (0..256).map(|index| SymbolId { layer, index });
    let unassigned = base.find(|id| !assigned.contains(id)).unwrap();
    let foreign = bundle_of(unassigned);

    // It was not announced.
    let mut intake = fresh_intake();
    assert_eq!(intake.take(first.clone()), Err(Refusal::Unannounced));
    assert!(intake.verify().unwrap().bundles().is_empty());

    // Another one was.
    let mut intake = fresh_intake();
    intake.announce(&first.manifest).unwrap();
    assert_eq!(intake.take(second), Err(Refusal::Unannounced));
    assert!(intake.verify().unwrap().bundles().is_empty());

    // It has been taken already.
    let mut intake = fresh_intake();
    intake.announce(&first.manifest).unwrap();
    assert_eq!(intake.take(first.clone()), Ok(()));
    assert_eq!(intake.take(first.clone()), Err(Refusal::Unannounced));
    assert_eq!(intake.verify().unwrap().bundles().len(), 1);

    // Its announcement was refused.
    let mut intake = fresh_intake();
    let refused = Err(Refusal::Unassigned(unassigned));
    assert_eq!(intake.announce(&foreign.manifest), refused);
    assert_eq!(intake.take(foreign.clone()), Err(Refusal::Unannounced));
    assert!(intake.verify().unwrap().bundles().is_empty());

    // A refused announcement also ends the one before it.
    let mut intake = fresh_intake();
    intake.announce(&first.manifest).unwrap();
    assert_eq!(intake.announce(&foreign.manifest), refused);
    assert_eq!(intake.take(first), Err(Refusal::Unannounced));
}

#[test]
fn a_node_refuses_another_deployment_an_unknown_tier_and_a_far_deadline() {
    let committee = seven();
    let reseeded = PlanRequest {
        seed: 2,
        ..request(7, 2)
    };
    let other = TestCommittee::new(&reseeded, Policy::default());
    assert!(matches!(
        committee.deliver(&other.tree(1), NODE_0, TIER_0, &[]),
        Err(Refusal::Header(HeaderError::OtherDeployment { .. }))
    ));

    let unknown = Tier::new(1);
    let delivered = committee.deliver(&committee.tree(1), NODE_0, unknown, &[]);
    assert_eq!(delivered.err(), Some(Refusal::Tier(unknown)));

    let check = |deadline| check_deadline(&Policy::default(), at(deadline), at(1000));
    assert_eq!(check(999), Err(Refusal::DeadlinePassed));
    assert_eq!(check(1000), Ok(()));
    assert_eq!(check(3_601_000), Ok(()));
    assert_eq!(check(3_601_001), Err(Refusal::PastHorizon(3600)));
    assert_eq!(check(u64::MAX), Err(Refusal::PastHorizon(3600)));
}

#[test]
fn bad_and_repeated_votes_neither_block_nor_fake_a_certificate() {
    let committee = seven();
    let tree = committee.tree(1);
    let members = committee.deployment.committee().unwrap();
    let statement = Statement::new(tree.header(), TIER_0, at(500));
    let signed = |statement: Statement, node| statement.sign(&committee.keys[NodeId::new(node)]);
    let vote_of = |node| signed(statement, node);
    let from = |node, signature| Vote {
        node: NodeId::new(node),
        signature,
    };
    let other_deadline = Statement {
        deadline: at(501),
        ..statement
    };
    let other_deployment = Statement {
        deployment: DeploymentDigest::from_bytes([1; 32]),
        ..statement
    };
    let other_tier = Statement {
        tier: Tier::new(1),
        ..statement
    };
    let mut infinity = [0; 48];
    infinity[0] = 0xc0;

    let mut votes = vec![
        from(1, vote_of(0)),
        from(2, [0xff; 48]),
        from(3, infinity),
        from(4, signed(other_deadline, 4)),
        from(5, signed(other_deployment, 5)),
        from(6, signed(other_tier, 6)),
        from(7, vote_of(1)),
    ];
    votes.extend([from(0, vote_of(0)); 5]);
    let mut tally = Tally::new(tree.header().clone(), TIER_0, at(500));
    let mut bad = tally.check(members, votes);
    bad.sort_unstable();
    assert_eq!(bad, [1, 2, 3, 4, 5, 6, 7].map(NodeId::new));
    let short = tally.certificate(7).unwrap();
    assert_eq!(Vec::from_iter(short.signers()), [NODE_0]);
    let too_few = CertificateError::TooFew {
        votes: 1,
        needed: 5,
    };
    assert_eq!(short.verify(&committee.deployment), Err(too_few));

    let more_votes = vec![
        from(1, vote_of(2)),
        from(1, vote_of(1)),
        from(2, vote_of(2)),
        from(3, vote_of(3)),
        from(4, vote_of(4)),
        from(0, vote_of(6)),
    ];
    tally.check(members, more_votes);
    let enough = tally.certificate(7).unwrap();
    assert_eq!(enough.verify(&committee.deployment), Ok(()));
}

#[test]
fn a_certificate_with_any_bit_changed_is_rejected() {
    let committee = seven();
    let certificate = committee.certify(&committee.tree(1), TIER_0, at(500), 6);
    let verifies = |bytes: Vec<u8>| {
        Certificate::decode(bytes.into())
            .is_ok_and(|certificate| certificate.verify(&committee.deployment).is_ok())
    };
    let bytes = certificate.encode();
    assert!(verifies(bytes.clone()));
    // Every bit of the tier, deadline, bitmap and signature, and one of each eighth byte before.
    let tail = bytes.len() - 62;
    for bit in (0..tail * 8).step_by(65).chain(tail * 8..bytes.len() * 8) {
        let mut changed = bytes.clone();
        changed[bit / 8] ^= 1 << (bit % 8);
        assert!(!verifies(changed), "bit {bit}");
    }

    let with_an_outsider = vec![0b1011_1111];
    let too_long = vec![0b11_1111, 0];
    for bitmap in [with_an_outsider, too_long] {
        let changed = Certificate {
            bitmap,
            ..certificate.clone()
        };
        let verified = changed.verify(&committee.deployment);
        assert_eq!(verified, Err(CertificateError::Signers));
    }
}

#[test]
fn cheap_votes_never_count_toward_a_tier_that_needs_fewer() {
    let committee = TestCommittee::tiered(Policy::default());
    let deployment = &committee.deployment;
    let tree = committee.tree(1);
    assert_eq!(deployment.votes_needed().as_slice(), [19, 15, 12]);

    let cheap = committee.certify(&tree, TIER_0, at(500), 18);
    let too_few = CertificateError::TooFew {
        votes: 18,
        needed: 19,
    };
    assert_eq!(cheap.verify(deployment), Err(too_few));

    let tier = Tier::new(2);
    let relabelled = Certificate { tier, ..cheap };
    assert_eq!(
        relabelled.verify(deployment),
        Err(CertificateError::Signature)
    );
    let genuine = committee.certify(&tree, tier, at(500), 12);
    assert_eq!(genuine.verify(deployment), Ok(()));
}

#[test]
fn a_committee_needs_distinct_keys_with_proofs_of_possession() {
    let members = seven().deployment.members().clone();
    let node = NodeId::new;
    let mut repeated = members.clone();
    repeated[node(5)] = members[node(2)].clone();
    assert_eq!(
        Committee::check(&repeated).err(),
        Some(CommitteeError::Repeated(node(5)))
    );

    // Swapped proofs have the right sum, so only weighting them tells.
    let mut swapped = members.clone();
    swapped[node(3)].possession = members[node(4)].possession;
    swapped[node(4)].possession = members[node(3)].possession;
    assert_eq!(
        Committee::check(&swapped).err(),
        Some(CommitteeError::Possession(node(3)))
    );
}

#[test]
fn the_chains_time_never_goes_back_so_a_passed_deadline_is_final() {
    let committee = seven();
    let commitment = |seed| committee.tree(seed).header().commitment();
    let certified = |seed, deadline| certified(&committee, &committee.tree(seed), deadline);
    let table = Arc::new(MemoryTable::default());

    let log = ChainLog::open(table.clone()).unwrap();
    let first = certified(1, 5000);
    log.advance(at(5000), at(1)).unwrap();
    assert_eq!(log.commit(&first), Ok(Height::new(1)));
    log.advance(at(9000), at(1)).unwrap();
    assert_eq!(log.commit(&first), Ok(Height::new(1)));
    assert_eq!(log.lookup(commitment(2)).unwrap().record, None);

    let restarted = ChainLog::open(table).unwrap();
    restarted.advance(at(1000), at(1)).unwrap();
    let commit = |deadline| restarted.commit(&certified(2, deadline));
    let late = Rejection::Late(Duration::from_millis(1));
    assert_eq!(commit(8999), Err(AppendError::Rejected(late)));
    assert_eq!(commit(9000), Ok(Height::new(2)));
    let listed = restarted.list(Height::EMPTY, 10).unwrap();
    assert_eq!(listed, [1, 2].map(commitment));
}

#[test]
fn a_later_certificate_renews_retention_but_never_clears_a_conviction() {
    let policy = Policy {
        retention_seconds: Some(10),
        ..Policy::default()
    };
    let committee = TestCommittee::new(&request(7, 2), policy);
    let (tree, proof) = badly_padded(&committee);
    let log = ChainLog::open(Arc::new(MemoryTable::default())).unwrap();
    let commit = |deadline| log.commit(&certified(&committee, &tree, deadline));
    let convict = || log.convict(&proof);

    let not_committed = AppendError::Rejected(Rejection::NotCommitted);
    assert_eq!(convict(), Err(not_committed));
    assert_eq!(commit(2000), Ok(Height::new(1)));
    assert_eq!(commit(1500), Ok(Height::new(1)));
    assert_eq!(commit(3000), Ok(Height::new(2)));
    assert_eq!(convict(), Ok(Height::new(3)));
    assert_eq!(convict(), Ok(Height::new(3)));
    assert_eq!(commit(4000), Ok(Height::new(2)));
    let lookup = log.lookup(tree.header().commitment()).unwrap();
    assert_eq!(lookup.record.unwrap().invalid_at, Some(Height::new(3)));
}

#[test]
fn a_deployment_survives_its_file_and_any_edit_is_noticed() {
    for scheme in SCHEMES {
        let request = PlanRequest {
            scheme,
            ..request(4, 1)
        };
        let committee = TestCommittee::new(&request, Policy::default());
        let text = committee.file.to_json();
        let read = DeploymentFile::from_json(&text).unwrap();
        assert_eq!(read.deployment().digest(), committee.deployment.digest());
        let coded = committee.deployment.encode(block(1, 3000)).unwrap();
        let last_share = |file: &DeploymentFile| {
            let coding = file.deployment().coding();
            coding.share(coded.header(), NodeId::new(3), TIER_0)
        };
        assert_eq!(last_share(&read), last_share(&committee.file));

        let version = if committee.plan.tree().is_some() {
            1
        } else {
            2
        };
        let newer = text.replacen(&format!("\"version\":{version}"), "\"version\":3", 1);
        let refusal = DeploymentFile::from_json(&newer).unwrap_err();
        assert!(refusal.to_string().contains("version 3"));

        // The first digit after each key that has a number: a sample of every field.
        for (key_end, _) in text.match_indices("\":") {
            let Some(offset) = text[key_end..].find(|letter: char| letter.is_ascii_digit()) else {
                continue;
            };
            let place = key_end + offset;
            let digit = if &text[place..=place] == "1" {
                "2"
            } else {
                "1"
            };
            let mut edited = text.clone();
            edited.replace_range(place..=place, digit);
            let context = &text[place.saturating_sub(30)..=place];
            assert!(DeploymentFile::from_json(&edited).is_err(), "{context}");
        }
    }
}
