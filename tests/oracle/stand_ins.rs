//! Repair under the fingerprint schemes. A signer that cannot rebuild its shard keeps h others in
//! its place, and a node that only says so gains nothing.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use cito::internal::adversary::{ClientMode, NodeMode};
use cito::internal::base::{Height, NodeId, Position};
use cito::internal::cluster::assembly::NodeAssembly;
use cito::internal::coding::{Header, Listing, Manifest, Verdict};
use cito::internal::node::FetchError;
use cito::internal::planner::PlanRequest;
use cito::internal::protocol::{Certificate, Policy, Scheme};
use cito::internal::store::node::Usage;
use cito::internal::transport::Limits;

use crate::common::experiment::{MISCODE, commit, patient, start};
use crate::common::feed::tell;
use crate::common::liars::FalseHolder;
use crate::common::processes::Cluster;
use crate::common::schemes::{FINGERPRINT_SCHEMES, committee};
use crate::common::{TIER_0, TestCommittee, block, number, request};

const LENGTH: usize = 20_000;

/// What a repair did with the blocks on the chain.
#[derive(Debug, Default, PartialEq)]
struct Counts {
    /// Those that were stood in for are among these.
    rebuilt: u64,
    stood_in: u64,
    intact: u64,
    skipped: u64,
    not_owed: u64,
}

fn repair(cluster: &Cluster, node: NodeId) -> Counts {
    let line = format!("repair {node} --json");
    let done = cluster.cito(&line).exits(0).json();
    Counts {
        rebuilt: number(&done["rebuilt"]),
        stood_in: number(&done["stood_in"]),
        intact: number(&done["intact"]),
        skipped: number(&done["skipped"]),
        not_owed: number(&done["not_owed"]),
    }
}

/// How many shards of a block the node says that it holds.
async fn held(cluster: &Cluster, node: NodeId, header: &Header) -> u32 {
    let peer = cluster.caller().node(node);
    let status = peer.status(Some(header.commitment())).await;
    status.unwrap().held_symbols
}

/// Commits `block(1, LENGTH)` as a client in `mode` with no colluder does.
async fn commit_to(cluster: &Cluster, mode: ClientMode) -> Certificate {
    let client = cluster.caller().client();
    commit(&client, &cluster.files().file, mode, block(1, LENGTH)).await
}

#[track_caller]
fn assert_comes_back(cluster: &Cluster, certificate: &Certificate) {
    let commitment = certificate.header.commitment().to_string();
    cluster.assert_holds(&commitment, &block(1, LENGTH));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lost_share_is_rebuilt_if_it_can_be_and_else_only_a_signer_keeps_stand_ins() {
    for scheme in FINGERPRINT_SCHEMES {
        let mut cluster = Cluster::up(4, &format!("--scheme {scheme}"), "");
        let rebuildable = [
            commit_to(&cluster, ClientMode::Honest).await,
            commit_to(&cluster, ClientMode::BadPadding).await,
        ];
        let mut with_junk = vec![commit_to(&cluster, ClientMode::Junk).await];
        if scheme == Scheme::Fingerprint {
            with_junk.push(commit_to(&cluster, MISCODE).await);
        }

        for node in NodeId::first(4) {
            cluster.lose_disk(node);
            let signed = with_junk.iter().filter(|junk| junk.is_signed_by(node));
            let signed = signed.count() as u64;
            let unsigned = with_junk.len() as u64 - signed;
            let first = repair(&cluster, node);
            let expected = Counts {
                rebuilt: 2 + signed,
                stood_in: first.stood_in,
                intact: 0,
                skipped: unsigned,
                not_owed: unsigned,
            };
            assert_eq!(first, expected);
            let second = Counts {
                intact: first.rebuilt,
                skipped: unsigned,
                not_owed: unsigned,
                ..Counts::default()
            };
            assert_eq!(repair(&cluster, node), second);

            for certificate in &rebuildable {
                assert_eq!(held(&cluster, node, &certificate.header).await, 1);
            }
            // A signer holds two stand-ins, or its own shard if another's stand-ins gave it back.
            let mut shards = 0;
            for junk in &with_junk {
                let count = held(&cluster, node, &junk.header).await;
                assert_eq!(count > 0, junk.is_signed_by(node));
                shards += u64::from(count);
            }
            assert_eq!(shards, signed + first.stood_in);
        }

        // Every node has now lost its disk once.
        for withholder in NodeId::first(4) {
            cluster.cito("fault all honest").exits(0);
            cluster
                .cito(&format!("fault {withholder} withhold"))
                .exits(0);
            for certificate in rebuildable.iter().chain(&with_junk) {
                assert_comes_back(&cluster, certificate);
            }
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_block_with_junk_outlives_every_signers_disk_while_f_signers_withhold() {
    for scheme in FINGERPRINT_SCHEMES {
        let mut cluster = Cluster::up(7, &format!("--scheme {scheme} --faulty 2"), "");
        let certificate = commit_to(&cluster, ClientMode::Junk).await;
        let header = &certificate.header;
        let signers: Vec<NodeId> = certificate.signers().collect();
        let [first, second, third, early_liar, late_liar] = signers[..] else {
            panic!("the holders of junk shards voted: {signers:?}");
        };
        let withhold = |cluster: &mut Cluster, node| {
            cluster.lose_disk(node);
            cluster.cito(&format!("fault {node} withhold")).exits(0);
        };
        let replace_disk = |cluster: &mut Cluster, node| {
            cluster.lose_disk(node);
            assert_eq!(repair(cluster, node).rebuilt, 1, "node {node}");
        };

        // An empty node is itself one of the f faults, until some signer has stand-ins.
        withhold(&mut cluster, early_liar);
        replace_disk(&mut cluster, first);
        withhold(&mut cluster, late_liar);
        for node in [second, third] {
            replace_disk(&mut cluster, node);
        }
        assert_comes_back(&cluster, &certificate);

        // The first signer's own shard is gone for good, and it gives the block all by itself.
        let caller = cluster.caller();
        let own = caller.deployment.coding().share(header, first, TIER_0);
        let own = Manifest::fewest(&own.symbols());
        let fetched = caller.node(first).fetch(header, &own).await;
        assert!(matches!(fetched, Err(FetchError::Instead(_))));
        let alone = caller
            .client()
            .retrieve_from(&certificate, vec![first])
            .await;
        assert!(alone.unwrap().verdict == Verdict::Block(block(1, LENGTH)));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_signer_whose_shard_is_among_anothers_stand_ins_keeps_just_that() {
    let mut cluster = Cluster::up(4, "--scheme fingerprint", "");
    let junk = commit_to(&cluster, ClientMode::Junk).await;
    let [first, second, third] = junk.signers().collect::<Vec<_>>()[..] else {
        panic!("the holder of the junk shard voted");
    };
    cluster.lose_disk(first);
    assert_eq!(repair(&cluster, first).stood_in, 1);

    // The first signer holds the shards of the other two, and nobody else has any.
    cluster.lose_disk(second);
    cluster.lose_disk(third);
    let repaired = repair(&cluster, second);
    assert_eq!((repaired.rebuilt, repaired.stood_in), (1, 0));
    assert_eq!(held(&cluster, second, &junk.header).await, 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn stand_ins_are_kept_until_retention_ends_and_then_dropped() {
    let policy = Policy {
        retention_seconds: Some(3600),
        ..Policy::default()
    };
    for scheme in FINGERPRINT_SCHEMES {
        let request = PlanRequest {
            scheme,
            ..request(4, 1)
        };
        let committee = TestCommittee::new(&request, policy);
        let commit_among = async |modes| {
            let cluster = start(&committee, &modes).await;
            let client = cluster.client();
            let junk = commit(&client, &committee.file, ClientMode::Junk, block(1, LENGTH)).await;
            (cluster, junk)
        };
        // The same block again, now that a signer is known. Its shard is then served by nobody.
        let mut modes = committee.all_honest();
        let (_, rehearsal) = commit_among(modes.clone()).await;
        let signer = rehearsal.signers().next().unwrap();
        modes[signer] = NodeMode::Withhold;
        let (cluster, junk) = commit_among(modes).await;
        let client = cluster.client();

        // That signer again, with an empty disk.
        let store = committee.store(signer);
        let assembly = NodeAssembly::new(client, Limits::default());
        let node = assembly.node(committee.keys[signer].clone(), store.clone());
        let repaired = node.behaviour().repair(Height::EMPTY).await.unwrap();
        assert_eq!(repaired.stood_in, 1);

        let end = junk.deadline + Duration::from_secs(3600);
        assert_eq!(tell(&store, &[junk], end), 0);
        assert_eq!(store.usage().unwrap().lacking, 0);
        assert_eq!(tell(&store, &[], end + Duration::from_millis(1)), 1);
        assert_eq!(store.usage(), Ok(Usage::default()));
    }
}

/// What a retriever makes of a node's word that it holds some shards.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Hearing {
    /// It asks for them, once.
    Believed,
    /// They are too few to stand in for a share.
    Ignored,
    /// They are no shards, so it names the node.
    Caught,
}

#[tokio::test(flavor = "multi_thread")]
async fn false_claims_of_stand_ins_neither_stall_a_get_nor_keep_it_going() {
    let claims = [
        (1, vec![0, 1, 2], Hearing::Believed),
        (1, (0..7).collect(), Hearing::Believed),
        (1, vec![0, 1], Hearing::Ignored),
        (1, vec![], Hearing::Caught),
        (1, vec![0, 1, 7], Hearing::Caught),
        (1, vec![0, 0, 0], Hearing::Caught),
        (1, vec![2, 1, 0], Hearing::Caught),
        (2, vec![0, 1, 2], Hearing::Caught),
    ];
    let content = block(1, LENGTH);
    for scheme in FINGERPRINT_SCHEMES {
        let committee = committee(scheme, 7, 2);
        let coded = committee.deployment.encode(content.clone()).unwrap();
        // The liars hold data shards, so they are asked first. The others hold the last three.
        let holder = |index| committee.sharding().holder_of(coded.header(), index);
        let mut liars = [0, 1].map(holder);
        liars.sort_unstable();
        let honest = [4, 5, 6].map(holder);

        for (layer, indices, hearing) in claims.clone() {
            let claim = Listing { layer, indices };
            let fetches = Arc::new(AtomicUsize::new(0));
            let behave = |node, service, _| {
                if !liars.contains(&node) {
                    return Some(service);
                }
                Some(FalseHolder::around(service, claim.clone(), fetches.clone()))
            };
            let cluster = committee.start_with(patient(), behave).await;
            let client = cluster.client();
            let mode = ClientMode::Honest;
            let certificate = commit(&client, &committee.file, mode, content.clone()).await;
            let retrieve_with = async |honest: &[NodeId]| {
                let order = [&liars[..], honest].concat();
                client.retrieve_from(&certificate, order).await.unwrap()
            };

            // With one shard short, the get tries all that the liars offer, and then it ends.
            let short = retrieve_with(&honest[1..]).await;
            assert!(matches!(short.verdict, Verdict::Stalled(_)), "{claim:?}");
            let fetches_each = if hearing == Hearing::Believed { 2 } else { 1 };
            let fetched = fetches.load(Ordering::Relaxed);
            assert_eq!(fetched, fetches_each * liars.len(), "{claim:?}");
            let named = if hearing == Hearing::Caught {
                &liars[..]
            } else {
                &[]
            };
            assert_eq!(short.caught(), named, "{claim:?}");

            let whole = retrieve_with(&honest).await;
            assert!(
                whole.verdict == Verdict::Block(content.clone()),
                "{claim:?}"
            );
        }
    }
}
