//! The stored formats stay what docs/formats.md says, and a cluster that was stored in them opens.
//!
//! The page's vectors come from a separate implementation of it. Never make tests/fixtures
//! again: it stands for what users have stored.

use std::fs;
use std::path::Path;

use cito::internal::base::{ByNode, DeploymentDigest, Height, Layer, NodeId, Position};
use cito::internal::cluster::epochs_file::{read_approval, read_proposal};
use cito::internal::cluster::folder::read_deployment;
use cito::internal::cluster::keys::{create_key, read_seal_key};
use cito::internal::coding::cit::hash;
use cito::internal::coding::{Header, IncorrectCodingProof, Listing, SymbolId};
use cito::internal::protocol::epochs::{Card, Register, Submission};
use cito::internal::protocol::pages::{Fact, LogEntry, Mark, Page, SealKey};
use cito::internal::protocol::{Certificate, Committee, SecretKey, Statement, Tally, Vote};
use cito::internal::store::node::NodeStore;
use cito::internal::transport::Limits;
use sha2::{Digest, Sha256};

use crate::common::processes::Cluster;
use crate::common::{NODE_0, TIER_0, at, cito, eventually, number};

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/v1");
const FIXTURES_V2: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/v2");
const BASE: Layer = Layer::new(4);
const BLOCK: &[u8] = b"the first block of a side chain";
/// How many shares each node of a stored cluster has.
const V1_SHARES: [u64; 4] = [2, 1, 2, 2];
const V2_SHARES: [u64; 5] = [3, 4, 4, 3, 4];

/// The indented lines under `name` on the page, joined.
fn vector(name: &str) -> String {
    let lines = include_str!("../../docs/formats.md")
        .lines()
        .skip_while(|line| *line != name);
    let value: String = lines
        .skip(1)
        .map_while(|line| line.strip_prefix("  "))
        .collect();
    assert!(!value.is_empty(), "the page has no vector for {name}");
    value
}

#[track_caller]
fn assert_vector(name: &str, bytes: impl AsRef<[u8]>) {
    assert_eq!(hex::encode(bytes), vector(name), "{name}");
}

fn key(node: u8) -> SecretKey {
    SecretKey::from_bytes(&[&[0; 31][..], &[node + 1]].concat()).unwrap()
}

fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let target = to.join(entry.file_name());
        if entry.path().is_dir() {
            copy(&entry.path(), &target);
        } else {
            fs::copy(entry.path(), target).unwrap();
        }
    }
}

/// A copy of a stored cluster, with its vote keys and on free ports.
fn copy_of_cluster(stored: &Path, nodes: u8) -> Cluster {
    let cluster = Cluster::empty(nodes.into());
    let folder = cluster.path("cluster");
    copy(stored, &folder);
    for node in 0..nodes {
        let keys = folder.join(format!("keys/node-{node}"));
        create_key(&keys, &key(node)).unwrap();
        let stored = fs::read_to_string(keys.join("vote.key")).unwrap();
        assert_eq!(stored, format!("cito/key/1:{:064x}\n", node + 1));
    }
    move_to_free_ports(&cluster);
    cluster
}

fn move_to_free_ports(cluster: &Cluster) {
    let folder = cluster.path("cluster");
    let mut config = fs::read_to_string(folder.join("cluster.toml")).unwrap();
    for offset in 0..cluster.nodes as u16 + 2 {
        let stored_port = format!(":{}\"", 7400 + offset);
        let free_port = format!(":{}\"", cluster.base_port + offset);
        config = config.replace(&stored_port, &free_port);
    }
    fs::write(folder.join("cluster.toml"), config).unwrap();
}

/// The `fingerprint-tree` cluster, with its data folders of version 2 and its seal key.
fn copy_of_version_2() -> Cluster {
    let fixtures = Path::new(FIXTURES_V2);
    let cluster = copy_of_cluster(&fixtures.join("fingerprint-tree"), 5);
    fs::remove_dir_all(cluster.path("cluster/data")).unwrap();
    copy(&fixtures.join("folders"), &cluster.path("cluster"));
    cluster
}

/// How many shares each node has.
fn shares(cluster: &Cluster) -> Vec<u64> {
    let status = cluster.status("");
    let of_node = |node| number(&status["nodes"][node]["shares"]);
    (0..cluster.nodes).map(of_node).collect()
}

/// Holds a running copy of version 2 to all that was put.
fn assert_version_2_is_whole(cluster: &Cluster) {
    let counting: Vec<u8> = (0..6000).map(|at| (at % 251) as u8).collect();
    assert_eq!(number(&cluster.status("")["height"]), 5);
    assert_eq!(shares(cluster), V2_SHARES);
    for which in ["honest", "junk's"] {
        let commitment = vector(&format!("the {which} commitment under fingerprint-tree"));
        cluster.assert_holds(&commitment, &counting);
    }
    cluster.assert_holds(&vector("the commitment of the block put since"), BLOCK);
    let spoilt = vector("the spoilt block's commitment under fingerprint-tree");
    assert_eq!(cluster.status(&spoilt)["commitment"]["state"], "invalid");
    cluster.cito(&format!("get {spoilt}")).exits(5);
}

#[test]
fn hashes_headers_votes_and_certificates_match_their_vectors() {
    assert_vector(
        "the hash of symbol 5 of layer 4, if it is \"abc\"",
        hash::symbol(BASE, 5, b"abc").as_bytes(),
    );
    let deployment = DeploymentDigest::from_bytes([0x11; 32]);
    let header = Header::new(deployment, 1000, vec![0x22; 32].into());
    assert_vector("the header", header.encode());
    assert_vector("its commitment", header.commitment().as_bytes());
    let statement = Statement::new(&header, TIER_0, at(5000));
    assert_vector("the vote message", statement.encode());
    let members: ByNode<_> = (0..4).map(|node| key(node).member()).collect();
    assert_vector("node 0's key", members[NODE_0].key);
    assert_vector("node 0's proof of possession", members[NODE_0].possession);
    assert_vector("node 1's vote", statement.sign(&key(1)));

    let votes = (0..3).map(|node: u8| Vote {
        node: NodeId::new(node.into()),
        signature: statement.sign(&key(node)),
    });
    let mut tally = Tally::new(header, TIER_0, at(5000));
    tally.check(&Committee::check(&members).unwrap(), votes.collect());
    let certificate = tally.certificate(4).unwrap();
    assert_vector(
        "the certificate of nodes 0, 1 and 2, of 4",
        certificate.encode(),
    );
}

#[test]
fn running_hashes_seals_and_pages_match_their_vectors() {
    let certificate = hex::decode(vector("the certificate of nodes 0, 1 and 2, of 4")).unwrap();
    let certificate = Certificate::decode(certificate.into()).unwrap();
    let commitment = certificate.header.commitment();
    let entry = |height, fact| LogEntry {
        height: Height::new(height),
        fact,
    };
    let first = Mark::start().after(&entry(1, Fact::Committed(certificate)));
    assert_vector("the running hash at height 1", first.hash.as_bytes());

    let key = SealKey::new(&[0x33; 32], DeploymentDigest::from_bytes([0x11; 32]));
    let page = key.seal(first, vec![entry(2, Fact::Convicted(commitment))], at(4000));
    assert_vector("the running hash at height 2", page.end().hash.as_bytes());
    let head = page.head().to_stored();
    assert_vector("the key's name", head.key);
    assert_vector("the seal at height 2 and time 4000", head.tag);
    assert_vector("the page of entry 2, with that seal", page.encode());
    assert_eq!(Page::decode(page.encode().into()), Ok(page));
}

#[test]
fn the_stored_deployment_gives_the_same_tree_bundles_and_shares() {
    let file = read_deployment(&Path::new(FIXTURE).join("deployment.json")).unwrap();
    let deployment = file.deployment();
    assert_vector("the deployment's digest", deployment.digest().as_bytes());
    let tree = deployment.encode(BLOCK.into()).unwrap();
    assert_vector(
        "the block's commitment",
        tree.header().commitment().as_bytes(),
    );

    let coding = deployment.coding();
    let listing = Listing {
        layer: BASE.number(),
        indices: vec![0, 64, 255],
    };
    let manifest = coding.manifest(listing).unwrap();
    let bundle = coding.cut(&*tree, manifest).unwrap();
    assert_vector(
        "H of the body of its bundle of base symbols 0, 64 and 255",
        Sha256::digest([bundle.symbols.concat(), bundle.proof.into()].concat()),
    );

    let share = coding.share(tree.header(), NODE_0, TIER_0).symbols();
    let lacked = (0..256).filter(|&index| !share.contains(&SymbolId { layer: BASE, index }));
    let first_lacked: Vec<_> = lacked.take(8).map(|index| index.to_string()).collect();
    assert_eq!(
        first_lacked.join(" "),
        vector("the first 8 base symbols that are not in node 0's share")
    );
}

#[test]
fn the_stored_certificate_and_proof_verify() {
    let folder = "tests/fixtures/v1";
    cito(&format!("verify --cluster {folder}")).exits(0);
    cito(&format!(
        "verify {folder}/certificate.bin {folder}/proof.bin --cluster {folder}"
    ))
    .exits(0);
    let proof = fs::read(Path::new(FIXTURE).join("proof.bin")).unwrap();
    let header = IncorrectCodingProof::decode(proof.into()).unwrap().header;
    assert_vector(
        "the other block's commitment",
        header.commitment().as_bytes(),
    );
}

#[test]
fn the_stored_cluster_opens_whole_and_goes_on() {
    let mut cluster = copy_of_cluster(Path::new(FIXTURE), 4);
    cluster.start_all_without_healing();

    let good = vector("the block's commitment");
    let bad = vector("the other block's commitment");
    let status = cluster.status(&good);
    assert_eq!(number(&status["height"]), 3);
    assert!((0..4).all(|node| number(&status["nodes"][node]["held_symbols"]) >= 218));
    cluster.assert_holds(&good, BLOCK);
    assert_eq!(shares(&cluster), V1_SHARES);
    assert!(!cluster.path("cluster/data/node-0/store.redb").exists());
    assert_eq!(cluster.status(&bad)["commitment"]["state"], "invalid");
    cluster.cito(&format!("get {bad}")).exits(5);
    cluster.assert_holds(&cluster.put(b"the next block"), b"the next block");
    assert_eq!(number(&cluster.status("")["height"]), 4);
}

#[test]
fn the_stored_folders_of_version_2_open_whole_and_go_on() {
    let mut cluster = copy_of_version_2();
    let deployment = cluster.files().deployment().clone();
    let secret = read_seal_key(&cluster.path("cluster/keys/chain")).unwrap();
    let key = SealKey::new(&secret, deployment.digest());
    for node in NodeId::first(5) {
        let folder = cluster.path(&format!("cluster/data/node-{node}"));
        let quotas = Limits::default().quotas();
        let store = NodeStore::open_folder(&folder, node, deployment.clone().into(), quotas);
        let store = store.unwrap();
        assert_vector(
            "the running hash at its end",
            store.tip().unwrap().hash.as_bytes(),
        );
        assert!(key.has_sealed(&store.latest_head().unwrap()));
    }

    cluster.start_all_without_healing();
    assert_version_2_is_whole(&cluster);
    cluster.assert_holds(&cluster.put(b"the next block"), b"the next block");
}

#[test]
fn the_stored_copies_of_the_log_give_an_empty_chain_all_of_it() {
    let mut cluster = copy_of_version_2();
    fs::remove_dir_all(cluster.path("cluster/data/chain")).unwrap();
    cluster.start_all_without_healing();
    assert_version_2_is_whole(&cluster);
}

#[test]
fn the_stored_files_of_an_epoch_are_read_checked_and_written_as_they_were() {
    let folder = Path::new(FIXTURES_V2).join("epochs");
    let read = |name: &str| fs::read_to_string(folder.join(name)).unwrap();
    let member = read("keys/newcomer/member.toml");
    assert_eq!(Card::from_toml(&member).unwrap().to_toml(), member);
    let (proposal, before) = read_proposal(&folder.join("proposal.json")).unwrap();
    assert_vector("the digest of its proposal", proposal.digest().as_bytes());
    assert_eq!(proposal.to_json(before.as_ref()), read("proposal.json"));

    let first = before.unwrap().deployment().clone();
    let approval = |node| read_approval(&folder.join(format!("approval-{node}.json"))).unwrap();
    let submission = Submission {
        proposal: proposal.into(),
        approvals: [1, 2, 3].map(approval).into(),
    };
    submission
        .check(&Register::founding(first.clone()))
        .unwrap();
    assert_eq!(approval(1).to_json(), read("approval-1.json"));

    let stored = fs::read(folder.join("epochs.bin")).unwrap();
    let register = Register::decode(first.clone(), stored.clone().into()).unwrap();
    let key = SealKey::new(
        &read_seal_key(&folder.join("keys/chain")).unwrap(),
        first.digest(),
    );
    assert!(register.outline().is_sealed_by(&key));
    assert_eq!(register.encode(), stored);
}

#[test]
fn a_cluster_stored_in_its_second_epoch_opens_with_its_chain_or_without() {
    for lost in ["epochs.bin", "data/chain"] {
        let mut cluster = Cluster::empty(4);
        copy(
            &Path::new(FIXTURES_V2).join("epochs"),
            &cluster.path("cluster"),
        );
        move_to_free_ports(&cluster);
        let lost = cluster.path("cluster").join(lost);
        fs::remove_file(&lost)
            .or_else(|_| fs::remove_dir_all(&lost))
            .unwrap();
        // Its own address is signed, and may be taken here, so it listens elsewhere. The chain then
        // cannot reach it, and does not count its report.
        let newcomer = format!(
            "node --keys cluster/keys/newcomer --data cluster/data/newcomer --listen {}",
            cluster.base_port + 2
        );
        cluster.spawn("newcomer", &mut cluster.command(&newcomer));
        for service in ["chain", "client", "node-1", "node-2", "node-3"] {
            cluster.start(service);
        }
        eventually("the founders hold their seats", || {
            let ran = cluster.cito("epoch status --json");
            (ran.code == 0 && ran.json()["reported"] == serde_json::json!([1, 2, 3])).then_some(())
        });
        cluster.await_status("it is ready", |status| status["ready"] == true);
        cluster.assert_holds(&vector("the commitment of its block"), BLOCK);
        eventually("the newcomer offers its report", || {
            cluster.has_warned("newcomer", "unreported").then_some(())
        });
        assert!(!cluster.log("newcomer").contains("rebuilt a share"));
    }
}
