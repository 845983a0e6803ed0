//! When a node may vote, what makes a certificate, and what the chain accepts.

use std::sync::Arc;

use crate::common::{Committee, block, request};
use cito::internal::coding::cit::decoder::{Decoder, Verdict};
use cito::internal::coding::cit::{SymbolId, Tree};
use cito::internal::planner::PlanRequest;
use cito::internal::protocol::certificate::CertificateError;
use cito::internal::protocol::chain_rules::{Rejection, Verified};
use cito::internal::protocol::deployment::HeaderError;
use cito::internal::protocol::keys::CommitteeError;
use cito::internal::protocol::node_rules::{Refusal, check_deadline};
use cito::internal::protocol::provenance::Scheme;
use cito::internal::protocol::vote::Tally;
use cito::internal::protocol::{Certificate, Deployment, Policy, Statement, keys};
use cito::internal::store::log::{AppendError, ChainLog};
use cito::internal::store::memory::MemoryTable;
use cito::internal::store::shares::{PutError, ShareStore};
use cito::internal::transport::limits::Limits;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn seven() -> Committee {
    Committee::new(&request(7, 2), Policy::default())
}

#[test]
fn a_node_given_one_symbol_too_few_or_too_many_does_not_vote() {
    let committee = Committee::new(&request(100, 33), Policy::default());
    let config = ProptestConfig {
        cases: 64,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    };
    proptest!(config, |(seed: u64, node in 0..100u32, omitted: prop::sample::Index)| {
        let (tree, whole) = (committee.tree(seed), committee.deployment.plan().share(node, 0).symbols());
        let store = ShareStore::new(committee.deployment.clone(), Arc::new(MemoryTable::default()), Limits::default());
        let mut short = whole.clone();
        let missing = short.remove(omitted.index(short.len()));
        let delivery = committee.deliver(&tree, node, 0, &short).unwrap();
        prop_assert_eq!(store.put(&delivery, 9, "client"), Err(PutError::Refused(Refusal::Incomplete(missing))));
        prop_assert_eq!(store.usage().unwrap().shares, 0);

        let extra = (0..256).map(|index| SymbolId { layer: 4, index }).find(|id| !whole.contains(id)).unwrap();
        prop_assert_eq!(committee.deliver(&tree, node, 0, &[&whole[..], &[extra]].concat()).err(), Some(Refusal::Unassigned(extra)));
        prop_assert_eq!(store.put(&committee.share(&tree, node, 0), 9, "client"), Ok(()));
    });
}

#[test]
fn a_node_refuses_another_deployment_an_unknown_tier_and_a_far_deadline() {
    let (committee, other) = (
        seven(),
        Committee::new(
            &PlanRequest {
                seed: 2,
                ..request(7, 2)
            },
            Policy::default(),
        ),
    );
    assert!(matches!(
        committee.deliver(&other.tree(1), 0, 0, &[]),
        Err(Refusal::Header(HeaderError::OtherDeployment { .. }))
    ));
    assert_eq!(
        committee.deliver(&committee.tree(1), 0, 1, &[]).err(),
        Some(Refusal::Tier(1))
    );
    let verdicts = [999, 1000, 3_601_000, 3_601_001, u64::MAX]
        .map(|deadline| check_deadline(&Policy::default(), deadline, 1000));
    assert_eq!(
        verdicts,
        [
            Err(Refusal::DeadlinePassed),
            Ok(()),
            Ok(()),
            Err(Refusal::PastHorizon(3600)),
            Err(Refusal::PastHorizon(3600))
        ]
    );
}

#[test]
fn bad_and_repeated_votes_neither_block_nor_fake_a_certificate() {
    let committee = seven();
    let (tree, keys) = (committee.tree(1), committee.deployment.committee().unwrap());
    let statement = Statement::new(tree.header(), 0, 500);
    let vote = |node: usize| statement.sign(&committee.keys[node]);
    let mut tally = Tally::new(tree.header().clone(), 0, 500);
    let mut infinity = [0; 48];
    infinity[0] = 0xc0;
    let wrong = [
        vote(0),
        [0xff; 48],
        infinity,
        Statement {
            deadline: 501,
            ..statement
        }
        .sign(&committee.keys[4]),
        Statement {
            deployment: [1; 32],
            ..statement
        }
        .sign(&committee.keys[5]),
        Statement {
            tier: 1,
            ..statement
        }
        .sign(&committee.keys[6]),
        vote(1),
    ];
    (1..)
        .zip(wrong)
        .chain([(0, vote(0)); 5])
        .for_each(|(node, signature)| tally.add(node, signature));
    let mut bad = tally.check(keys);
    bad.sort_unstable();
    assert_eq!((bad, tally.voters()), (vec![1, 2, 3, 4, 5, 6, 7], vec![0]));
    assert_eq!(
        tally.certificate(7).unwrap().verify(&committee.deployment),
        Err(CertificateError::TooFew {
            votes: 1,
            needed: 5
        })
    );

    [
        (1, vote(2)),
        (1, vote(1)),
        (2, vote(2)),
        (3, vote(3)),
        (4, vote(4)),
        (0, vote(6)),
    ]
    .into_iter()
    .for_each(|(node, signature)| tally.add(node, signature));
    tally.check(keys);
    assert_eq!(
        tally.certificate(7).unwrap().verify(&committee.deployment),
        Ok(())
    );
}

#[test]
fn a_certificate_with_any_bit_changed_is_rejected() {
    let committee = seven();
    let certificate = committee.certify(&committee.tree(1), 0, 500, 0..6);
    let verifies = |bytes: Vec<u8>| {
        Certificate::decode(bytes.into())
            .is_ok_and(|certificate| certificate.verify(&committee.deployment).is_ok())
    };
    let bytes = certificate.encode();
    assert!(verifies(bytes.clone()));
    // Every bit of the tier, deadline, bitmap and signature, and one of each eighth byte before them.
    let tail = bytes.len() - 62;
    for bit in (0..tail * 8).step_by(65).chain(tail * 8..bytes.len() * 8) {
        let mut changed = bytes.clone();
        changed[bit / 8] ^= 1 << (bit % 8);
        assert!(!verifies(changed), "bit {bit}");
    }
    let outsider = Certificate {
        bitmap: vec![0b1011_1111],
        ..certificate.clone()
    };
    assert_eq!(
        outsider.verify(&committee.deployment),
        Err(CertificateError::Signers)
    );
    assert_eq!(
        Certificate {
            bitmap: vec![0b11_1111, 0],
            ..certificate
        }
        .verify(&committee.deployment),
        Err(CertificateError::Signers)
    );
}

#[test]
fn cheap_votes_never_count_toward_a_tier_that_needs_fewer() {
    let committee = Committee::new(
        &PlanRequest {
            scheme: Scheme::KDispersal,
            optimistic: true,
            ..request(20, 8)
        },
        Policy::default(),
    );
    let (tree, deployment) = (committee.tree(1), &committee.deployment);
    assert_eq!(
        deployment
            .plan()
            .assignment
            .tiers
            .iter()
            .map(|tier| tier.votes)
            .collect::<Vec<_>>(),
        [19, 15, 12]
    );
    let cheap = committee.certify(&tree, 0, 500, 0..18);
    assert_eq!(
        cheap.verify(deployment),
        Err(CertificateError::TooFew {
            votes: 18,
            needed: 19
        })
    );
    assert_eq!(
        Certificate { tier: 2, ..cheap }.verify(deployment),
        Err(CertificateError::Signature)
    );
    assert_eq!(
        committee.certify(&tree, 2, 500, 0..12).verify(deployment),
        Ok(())
    );
}

#[test]
fn a_committee_needs_distinct_keys_with_proofs_of_possession() {
    let members = seven().deployment.members().to_vec();
    let mut repeated = members.clone();
    repeated[5] = members[2].clone();
    assert_eq!(
        keys::Committee::check(&repeated).err(),
        Some(CommitteeError::Repeated(5))
    );
    // Swapped proofs have the right sum, so only weighting them tells.
    let mut swapped = members.clone();
    (swapped[3].possession, swapped[4].possession) = (members[4].possession, members[3].possession);
    assert_eq!(
        keys::Committee::check(&swapped).err(),
        Some(CommitteeError::Possession(3))
    );
}

#[test]
fn the_chains_time_never_goes_back_so_a_passed_deadline_is_final() {
    let (committee, table) = (seven(), Arc::new(MemoryTable::default()));
    let log = ChainLog::new(table.clone(), Policy::default());
    let certified = |seed, deadline| {
        Verified::certificate(
            &committee.deployment,
            committee.certify(&committee.tree(seed), 0, deadline, 0..5),
        )
        .unwrap()
    };
    assert_eq!(log.commit(&certified(1, 5000), 5000), Ok(1));
    assert_eq!(log.commit(&certified(1, 5000), 9000), Ok(1));
    assert_eq!(
        log.lookup(committee.tree(2).header().commitment(), 9000)
            .unwrap()
            .record,
        None
    );

    let restarted = ChainLog::new(table, Policy::default());
    assert_eq!(
        restarted.commit(&certified(2, 8999), 1000),
        Err(AppendError::Rejected(Rejection::Late {
            deadline: 8999,
            now: 9000
        }))
    );
    assert_eq!(restarted.commit(&certified(2, 9000), 1000), Ok(2));
    assert_eq!(
        restarted.list(0, 10).unwrap(),
        [1, 2].map(|seed| committee.tree(seed).header().commitment())
    );
}

#[test]
fn a_later_certificate_renews_retention_but_never_clears_a_conviction() {
    let policy = Policy {
        retention_seconds: Some(10),
        ..Policy::default()
    };
    let committee = Committee::new(&request(7, 2), policy);
    let (deployment, log) = (
        &committee.deployment,
        ChainLog::new(Arc::new(MemoryTable::default()), policy),
    );
    let tree = Tree::build_with(
        &deployment.plan().coding,
        *deployment.digest(),
        1200,
        block(1, 1280),
        |_, _| {},
    );
    let mut decoder = Decoder::new(deployment.plan().coding.clone(), tree.header().clone());
    (0..3).for_each(|node| {
        committee
            .share(&tree, node, 0)
            .bundles()
            .iter()
            .for_each(|bundle| decoder.add(bundle))
    });
    let Verdict::IncorrectCoding(proof) = decoder.finish().verdict else {
        panic!("the padding is not zero")
    };
    let proof = Verified::proof(deployment, *proof).unwrap();
    let commit = |deadline| {
        log.commit(
            &Verified::certificate(deployment, committee.certify(&tree, 0, deadline, 0..5))
                .unwrap(),
            1000,
        )
    };

    assert_eq!(
        log.convict(&proof, 1000),
        Err(AppendError::Rejected(Rejection::NotCommitted))
    );
    assert_eq!(
        [commit(2000), commit(1500), commit(3000)],
        [Ok(1), Ok(1), Ok(2)]
    );
    assert_eq!(
        [
            log.convict(&proof, 1000),
            log.convict(&proof, 1000),
            commit(4000)
        ],
        [Ok(3), Ok(3), Ok(2)]
    );
    assert_eq!(
        log.lookup(tree.header().commitment(), 1000)
            .unwrap()
            .record
            .unwrap()
            .invalid_at,
        Some(3)
    );
}

#[test]
fn a_deployment_survives_its_file_and_any_edit_is_noticed() {
    for scheme in [Scheme::Aced, Scheme::KSecure, Scheme::Exact, Scheme::Lean] {
        let deployment = Committee::new(
            &PlanRequest {
                scheme,
                ..request(4, 1)
            },
            Policy::default(),
        )
        .deployment;
        let text = deployment.to_json();
        let read = Deployment::from_json(&text).unwrap();
        assert_eq!(
            (read.digest(), read.plan().share(3, 0)),
            (deployment.digest(), deployment.plan().share(3, 0))
        );
        assert!(
            Deployment::from_json(&text.replacen("\"version\":1", "\"version\":2", 1))
                .unwrap_err()
                .to_string()
                .contains("version 2")
        );

        // The first digit after each key that has a number: a sample of every field.
        let places = text.match_indices("\":").filter_map(|(at, _)| {
            Some(at + text[at..].find(|letter: char| letter.is_ascii_digit())?)
        });
        for at in places {
            let digit = if &text[at..=at] == "1" { "2" } else { "1" };
            assert!(
                Deployment::from_json(&format!("{}{digit}{}", &text[..at], &text[at + 1..]))
                    .is_err(),
                "{}",
                &text[at.saturating_sub(30)..=at]
            );
        }
    }
}
