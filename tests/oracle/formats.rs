//! The stored formats stay what docs/formats.md says, and a cluster that was stored in them opens.
//!
//! The page's vectors come from a separate implementation of it. Never make tests/fixtures/v1
//! again: it stands for what users have stored.

use std::fs;
use std::path::Path;

use cito::internal::base::{ByNode, DeploymentDigest, Layer, NodeId};
use cito::internal::cluster::folder::read_deployment;
use cito::internal::cluster::keys::create_key;
use cito::internal::coding::cit::hash;
use cito::internal::coding::{Header, IncorrectCodingProof, Listing, SymbolId};
use cito::internal::protocol::{Committee, SecretKey, Statement, Tally, Vote};
use sha2::{Digest, Sha256};

use crate::common::processes::Cluster;
use crate::common::{NODE_0, TIER_0, at, cito, number};

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/v1");
const BASE: Layer = Layer::new(4);
const BLOCK: &[u8] = b"the first block of a side chain";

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
    let mut cluster = Cluster::empty(4);
    let folder = cluster.path("cluster");
    copy(Path::new(FIXTURE), &folder);
    for node in 0..4 {
        let keys = folder.join(format!("keys/node-{node}"));
        create_key(&keys, &key(node)).unwrap();
        let stored = fs::read_to_string(keys.join("vote.key")).unwrap();
        assert_eq!(stored, format!("cito/key/1:{:064x}\n", node + 1));
    }
    let mut config = fs::read_to_string(folder.join("cluster.toml")).unwrap();
    for offset in 0..6 {
        let stored_port = format!(":{}\"", 7400 + offset);
        let free_port = format!(":{}\"", cluster.base_port + offset);
        config = config.replace(&stored_port, &free_port);
    }
    fs::write(folder.join("cluster.toml"), config).unwrap();
    cluster.start_all();

    let good = vector("the block's commitment");
    let bad = vector("the other block's commitment");
    let status = cluster.status(&good);
    assert_eq!(number(&status["height"]), 3);
    assert!((0..4).all(|node| number(&status["nodes"][node]["held_symbols"]) >= 218));
    cluster.assert_holds(&good, BLOCK);
    assert_eq!(cluster.status(&bad)["commitment"]["state"], "invalid");
    cluster.cito(&format!("get {bad}")).exits(5);
    cluster.assert_holds(&cluster.put(b"the next block"), b"the next block");
    assert_eq!(number(&cluster.status("")["height"]), 4);
}
