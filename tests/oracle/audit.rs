//! `cito audit` names each node that does not serve what it should hold, and no other.

use std::fs;
use std::sync::Arc;

use cito::internal::adversary::ClientMode;
use cito::internal::base::{Commitment, NodeId};
use cito::internal::cluster::audit::{Auditor, Fault, Findings};
use cito::internal::coding::Listing;
use cito::internal::protocol::Scheme;
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::common::experiment::{commit, patient};
use crate::common::liars::FalseHolder;
use crate::common::processes::Cluster;
use crate::common::schemes::{FINGERPRINT_SCHEMES, committee};
use crate::common::{NODE_0, TIER_0, block, eventually, numbers};

const LENGTH: usize = 20_000;

/// A cluster whose nodes do not heal by themselves, so that a lack lasts.
fn up(nodes: usize, flags: &str) -> Cluster {
    let mut cluster = Cluster::init(nodes, flags, "");
    for node in 0..nodes {
        start_without_healing(&mut cluster, &format!("node-{node}"));
    }
    cluster.start_all();
    cluster
}

fn start_without_healing(cluster: &mut Cluster, service: &str) {
    let mut command = cluster.command(&format!("node --id {service} --allow-faults"));
    cluster.spawn(service, command.env("CITO_HEAL_PERCENT", "0"));
}

fn wipe(cluster: &mut Cluster, node: NodeId) {
    let service = format!("node-{node}");
    cluster.kill(&service);
    fs::remove_dir_all(cluster.path("cluster/data").join(&service)).unwrap();
    start_without_healing(cluster, &service);
    cluster.await_service(&service);
}

/// Commits a block that node 0 of four is not sent, and that all the others therefore sign for.
fn put_without_node_0(cluster: &Cluster, seed: u64) -> String {
    cluster.cito("fault 0 crash").exits(0);
    let commitment = cluster.put(&block(seed, LENGTH));
    cluster.cito("fault 0 honest").exits(0);
    commitment
}

#[track_caller]
fn audit(cluster: &Cluster, flags: &str, status: i32) -> Value {
    let ran = cluster.cito(&format!("audit --json {flags}"));
    ran.exits(status).json()
}

/// Audits one block, and runs `meanwhile` once every node has been asked for the first time.
async fn audit_around(cluster: &Cluster, commitment: &str, meanwhile: impl Fn()) -> Findings {
    let caller = cluster.caller();
    let auditor = Auditor::new(&caller.connector.into(), &caller.deployment, 8, 1).unwrap();
    let blocks: [Commitment; 1] = [commitment.parse().unwrap()];
    auditor.run(&blocks, meanwhile).await.unwrap()
}

#[test]
fn honest_nodes_pass_for_a_sample_and_for_one_block() {
    for flags in ["", "--scheme exact --optimistic", "--scheme fingerprint"] {
        let cluster = up(4, flags);
        let empty = cluster.cito("audit").exits(0).text();
        assert!(empty.starts_with("Nothing to audit"), "{empty}");
        let commitment = cluster.put(b"");
        for seed in 1..4 {
            cluster.put(&block(seed, LENGTH));
        }

        let text = cluster.cito("audit").exits(0).text();
        assert!(text.starts_with("Every node passed"), "{text}");
        assert!(text.contains("Audited 4 blocks"), "{text}");
        let sampled = audit(&cluster, "--blocks 3 --symbols 100000", 0);
        let named = audit(&cluster, &commitment, 0);
        for node in 0..4 {
            assert_eq!(sampled["nodes"][node]["verified"], 3, "{sampled}");
            assert_eq!(named["nodes"][node]["verified"], 1, "{named}");
        }
        assert_ne!(sampled["seed"], named["seed"]);
    }
}

#[test]
fn each_faulty_node_is_named_with_its_fault_and_a_seed_repeats_the_audit() {
    for flags in ["--scheme exact", "--scheme fingerprint-tree"] {
        let cluster = up(4, flags);
        for seed in 0..5 {
            put_without_node_0(&cluster, seed);
        }
        cluster.cito("repair 0").exits(0);
        for fault in ["1 withhold", "2 corrupt", "3 crash"] {
            cluster.cito(&format!("fault {fault}")).exits(0);
        }

        let found = audit(&cluster, "--blocks 3 --seed 7", 1);
        assert_eq!(numbers(&found["failed"]), [1, 2, 3]);
        let nodes = &found["nodes"];
        let thrice = json!({ "blocks": 3, "signed": 3 });
        assert_eq!(nodes[0]["verified"], 3);
        assert_eq!(nodes[1]["faults"], json!({ "lacks": thrice }));
        assert_eq!(nodes[2]["faults"], json!({ "bad_data": thrice }));
        assert_eq!(nodes[3]["faults"]["down"]["blocks"], 1);
        assert_eq!(audit(&cluster, "--blocks 3 --seed 7", 1), found);

        let text = cluster.cito("audit").exits(1).text();
        assert!(text.starts_with("3 of 4 nodes failed the audit: nodes 1-3."));
        assert!(
            text.contains("node 2 served bad data for 5 blocks"),
            "{text}"
        );
        assert!(text.contains("node 3 is down"), "{text}");
    }
}

#[test]
fn a_node_that_lacks_its_share_fails_whether_or_not_it_signed_until_it_is_repaired() {
    for flags in ["--scheme exact", "--scheme fingerprint"] {
        let mut cluster = up(4, flags);
        put_without_node_0(&cluster, 1);
        wipe(&mut cluster, NodeId::new(1));
        let text = cluster.cito("audit").exits(1).text();
        let expected = [
            "2 of 4 nodes failed the audit: nodes 0-1.",
            "node 0 lacks its share of 1 block, which it did not sign for",
            "node 1 lacks its share of 1 block, which it signed for",
        ];
        assert!(expected.iter().all(|line| text.contains(line)), "{text}");
        cluster.cito("repair 0-1").exits(0);
        audit(&cluster, "", 0);
    }
}

#[test]
fn a_node_that_hangs_is_asked_once() {
    let cluster = up(4, "--scheme exact");
    for seed in 0..4 {
        cluster.put(&block(seed, LENGTH));
    }
    cluster.processes["node-2"].signal(Signal::STOP);
    let found = audit(&cluster, "", 1);
    assert_eq!(numbers(&found["failed"]), [2]);
    assert_eq!(found["nodes"][2]["faults"]["too_slow"]["blocks"], 1);
    assert_eq!(found["nodes"][2]["not_asked"], 3);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_block_with_junk_is_owed_only_by_its_signers_who_may_hold_stand_ins() {
    for scheme in FINGERPRINT_SCHEMES {
        let mut cluster = up(4, &format!("--scheme {scheme}"));
        let client = cluster.caller().client();
        let file = cluster.files().file;
        let junk = commit(&client, &file, ClientMode::Junk, block(1, LENGTH)).await;
        let outsider = (0..4).find(|&node| !junk.is_signed_by(NodeId::new(node)));
        let found = audit(&cluster, "", 0);
        assert_eq!(found["nodes"][outsider.unwrap() as usize]["excused"], 1);

        let signer = junk.signers().next().unwrap();
        let only_the_signer = [u64::from(signer.number())];
        wipe(&mut cluster, signer);
        assert_eq!(numbers(&audit(&cluster, "", 1)["failed"]), only_the_signer);
        let repaired = cluster.cito(&format!("repair {signer} --json"));
        assert_eq!(repaired.exits(0).json()["stood_in"], 1);
        audit(&cluster, "", 0);
        cluster.cito(&format!("fault {signer} corrupt")).exits(0);
        assert_eq!(numbers(&audit(&cluster, "", 1)["failed"]), only_the_signer);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_that_only_says_that_it_has_stand_ins_fails() {
    let committee = committee(Scheme::Fingerprint, 4, 1);
    for indices in [vec![0], vec![0, 1, 2, 3]] {
        let claim = Listing { layer: 1, indices };
        let behave = |node, service, _| match node {
            NODE_0 => Some(FalseHolder::around(service, claim.clone(), Arc::default())),
            _ => Some(service),
        };
        let cluster = committee.start_with(patient(), behave).await;
        // Node 0 has to sign for a quorum of the first three. The second put reaches the last node.
        let coded = committee.deployment.encode(block(1, LENGTH)).unwrap();
        let blocks = [coded.header().commitment()];
        let recipients = (0..3).map(NodeId::new).collect();
        let client = cluster.client();
        let sent = client.disperse(Arc::new(coded), recipients, TIER_0).await;
        sent.unwrap().receipt.committed.unwrap();
        let late = cluster
            .client()
            .put(&committee.deployment, block(1, LENGTH))
            .await;
        late.unwrap().receipt.committed.unwrap();

        let auditor = Auditor::new(&cluster.connector, &committee.deployment, 8, 1).unwrap();
        let found = auditor.run(&blocks, || {}).await.unwrap();
        assert_eq!(found.nodes.keys_where(|node| !node.has_passed()), [NODE_0]);
        assert!(found.nodes[NODE_0].faults.contains_key(&Fault::Lacks));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_share_that_arrives_just_after_the_commit_counts() {
    let cluster = up(4, "--scheme exact");
    let commitment = put_without_node_0(&cluster, 1);
    let upload = || assert_eq!(cluster.put(&block(1, LENGTH)), commitment);
    let found = audit_around(&cluster, &commitment, upload).await;
    assert!(found.nodes.values().all(|node| node.verified == 1));
    assert!(found.nodes.values().all(|node| node.has_passed()));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_block_that_expires_during_the_audit_fails_nobody_and_is_then_refused() {
    let cluster = up(4, "--horizon-seconds 8 --retention-seconds 4");
    let commitment = put_without_node_0(&cluster, 1);
    let has_expired = || cluster.status(&commitment)["commitment"]["state"] == "expired";
    let expire = || eventually("retention ends", || has_expired().then_some(()));
    let found = audit_around(&cluster, &commitment, expire).await;
    assert!(found.nodes.values().all(|node| node.has_passed()));
    assert_eq!(found.nodes[NODE_0].excused, 1);

    let named = cluster.cito(&format!("audit {commitment}"));
    named.fails(2, &["has expired"]);
    assert_eq!(audit(&cluster, "", 0)["blocks"], 0);
}

#[test]
fn what_cannot_be_audited_is_named() {
    let mut cluster = up(4, "");
    let unknown = format!("audit {}", "ab".repeat(32));
    cluster.cito(&unknown).fails(2, &["does not know"]);
    let miscoded = cluster.try_put(b"miscoded", "--client miscode");
    let miscoded = miscoded.exits(0).text();
    cluster.cito(&format!("get {miscoded}")).exits(5);
    let convicted = cluster.cito(&format!("audit {miscoded}"));
    convicted.fails(2, &["incorrectly coded"]);
    assert_eq!(audit(&cluster, "", 0)["blocks"], 0);

    for flag in ["--blocks 0", "--blocks 10001", "--symbols 0"] {
        let refused = cluster.cito(&format!("audit {flag}"));
        refused.fails(2, &["is not in"]);
    }
    cluster.stop("chain");
    cluster.cito("audit").fails(1, &["cannot reach the chain"]);
}
