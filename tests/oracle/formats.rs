//! The stored formats stay what docs/formats.md says, and a cluster that was stored in them opens.
//!
//! The page's vectors come from a separate implementation of it. Never make tests/fixtures/v1 again:
//! it stands for what users have stored.

use std::fs;
use std::path::Path;

use crate::common::processes::Cluster;
use crate::common::{cito, number};
use cito::internal::cluster::folder::read_deployment;
use cito::internal::cluster::keys::create_key;
use cito::internal::coding::cit::{Batch, Bundle, Header, IncorrectCodingProof, hash};
use cito::internal::protocol::keys::Committee;
use cito::internal::protocol::vote::Tally;
use cito::internal::protocol::{SecretKey, Statement};
use sha2::{Digest, Sha256};

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/v1");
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

#[test]
fn hashes_headers_votes_and_certificates_match_their_vectors() {
    assert_vector(
        "the hash of symbol 5 of layer 4, if it is \"abc\"",
        hash::symbol(4, 5, b"abc"),
    );
    let header = Header::new([0x11; 32], 1000, vec![0x22; 32].into());
    assert_vector("the header", header.encode());
    assert_vector("its commitment", header.commitment().as_bytes());
    let statement = Statement::new(&header, 0, 5000);
    assert_vector("the vote message", statement.encode());
    let members = [0, 1, 2, 3].map(|node| key(node).member());
    assert_vector("node 0's key", members[0].key);
    assert_vector("node 0's proof of possession", members[0].possession);
    assert_vector("node 1's vote", statement.sign(&key(1)));

    let mut tally = Tally::new(header, 0, 5000);
    (0..3).for_each(|node| tally.add(node.into(), statement.sign(&key(node))));
    tally.check(&Committee::check(&members).unwrap());
    let certificate = tally.certificate(4).unwrap();
    assert_vector(
        "the certificate of nodes 0, 1 and 2, of 4",
        certificate.encode(),
    );
}

#[test]
fn the_stored_deployment_gives_the_same_tree_bundles_and_shares() {
    let deployment = read_deployment(&Path::new(FIXTURE).join("deployment.json")).unwrap();
    assert_vector("the deployment's digest", deployment.digest());
    let (shape, tree) = (deployment.shape(), deployment.tree(BLOCK.into()).unwrap());
    assert_vector(
        "the block's commitment",
        tree.header().commitment().as_bytes(),
    );
    let bundle = Bundle::cut(
        shape,
        &tree,
        Batch::new(shape, 4, vec![0, 64, 255]).unwrap(),
    )
    .unwrap();
    assert_vector(
        "H of the body of its bundle of base symbols 0, 64 and 255",
        Sha256::digest([bundle.symbols.concat(), bundle.proof.into()].concat()),
    );
    let share = deployment.plan().share(0, 0).symbols();
    let lacked = (0..256).filter(|&index| !share.contains(&(4, index).into()));
    assert_eq!(
        lacked
            .take(8)
            .map(|index| index.to_string())
            .collect::<Vec<_>>()
            .join(" "),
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

fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        match entry.path().is_dir() {
            true => copy(&entry.path(), &to.join(entry.file_name())),
            false => drop(fs::copy(entry.path(), to.join(entry.file_name())).unwrap()),
        }
    }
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
    let config = fs::read_to_string(folder.join("cluster.toml")).unwrap();
    let moved = (0..6).fold(config, |config, offset| {
        config.replace(
            &format!(":{}\"", 7400 + offset),
            &format!(":{}\"", cluster.base_port + offset),
        )
    });
    fs::write(folder.join("cluster.toml"), moved).unwrap();
    cluster.start_all();

    let (good, bad) = (
        vector("the block's commitment"),
        vector("the other block's commitment"),
    );
    let status = cluster.status(&good);
    assert_eq!(number(&status["height"]), 3);
    assert!((0..4).all(|node| number(&status["nodes"][node]["held_symbols"]) >= 218));
    cluster.assert_holds(&good, BLOCK);
    assert_eq!(cluster.status(&bad)["commitment"]["state"], "invalid");
    cluster.cito(&format!("get {bad}")).exits(5);
    cluster.assert_holds(&cluster.put(b"the next block"), b"the next block");
    assert_eq!(number(&cluster.status("")["height"]), 4);
}
