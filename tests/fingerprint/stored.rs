//! What was stored in format version 2 still opens, and means the same.
//!
//! Never make tests/fixtures/v2 again: it stands for what users have stored.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use bytes::Bytes;
use cito::internal::base::{Commitment, Height, NodeId, Role, Tier};
use cito::internal::cluster::folder::{Cluster, read_deployment};
use cito::internal::coding::{Bundle, Header, Manifest, SymbolId, Verdict};
use cito::internal::protocol::{Deployment, DeploymentError, DeploymentFile};
use cito::internal::store::chain_folder::ChainFolder;
use cito::internal::store::log::ChainLog;
use cito::internal::store::node::NodeStore;
use cito::internal::transport::Limits;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::rig::{assert_vector, counting_block, flipped, subsets, vector};

const SPOILT: &str = "the spoilt block's commitment under fingerprint-tree";

/// One scheme's stored cluster.
struct Fixture {
    scheme: &'static str,
    /// The signer of the junk that was repaired.
    repaired: u32,
    deployment: Arc<Deployment>,
    /// Stores are opened as copies in here, since opening writes.
    scratch: TempDir,
}

fn folder(scheme: &str) -> PathBuf {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    root.join("tests/fixtures/v2").join(scheme)
}

fn fixtures() -> [Fixture; 2] {
    [("fingerprint", 1), ("fingerprint-tree", 0)].map(|(scheme, repaired)| Fixture {
        scheme,
        repaired,
        deployment: Cluster::open(&folder(scheme)).unwrap().deployment().clone(),
        scratch: TempDir::new().unwrap(),
    })
}

impl Fixture {
    fn commitment(&self, which: &str) -> Commitment {
        let name = format!("the {which} commitment under {}", self.scheme);
        vector(&name).parse().unwrap()
    }

    fn read(&self, name: &str) -> Bytes {
        fs::read(folder(self.scheme).join(name)).unwrap().into()
    }

    /// A fresh copy of a service's data folder.
    fn data(&self, owner: Role) -> PathBuf {
        let copy = TempDir::new_in(&self.scratch).unwrap().keep();
        for file in ["label.json", "store.redb"] {
            fs::write(copy.join(file), self.read(&format!("data/{owner}/{file}"))).unwrap();
        }
        copy
    }

    /// All that a node's store has of a block, if anything.
    fn held(&self, node: u32, commitment: Commitment) -> Option<(Header, Bundle)> {
        let node = NodeId::new(node);
        let deployments = self.deployment.clone().into();
        let quotas = Limits::default().quotas();
        let folder = self.data(Role::Node(node));
        let store = NodeStore::open_folder(&folder, node, deployments, quotas).unwrap();
        let record = store.record(commitment).unwrap()?;
        let header = record.header.clone();
        let ids: Vec<SymbolId> = record.held.iter().copied().collect();
        let symbols = store.symbols(&record, &ids).unwrap();
        let manifest = Manifest::fewest(&ids).remove(0);
        Some((
            header,
            self.deployment.coding().cut(&symbols, manifest).unwrap(),
        ))
    }

    fn decode<'a>(&self, shares: impl Iterator<Item = &'a (Header, Bundle)>) -> Verdict {
        let coding = self.deployment.coding();
        let mut shares = shares.peekable();
        let mut decoder = coding.decoder(shares.peek().unwrap().0.clone());
        for (header, bundle) in shares {
            decoder.add(&coding.verify(header, bundle.clone()).unwrap());
        }
        decoder.finish().verdict
    }

    /// The exit code of `cito verify`, in the fixture's folder.
    fn verify(&self, arguments: &[&str]) -> i32 {
        let mut command = Command::new(env!("CARGO_BIN_EXE_cito"));
        command.args(["verify", "--cluster", "."]).args(arguments);
        let output = command.current_dir(folder(self.scheme)).output().unwrap();
        output.status.code().unwrap()
    }
}

#[test]
fn a_stored_deployment_is_written_the_same_and_gives_the_same_commitment() {
    for fixture in fixtures() {
        let scheme = fixture.scheme;
        let file = read_deployment(&folder(scheme).join("deployment.json")).unwrap();
        assert_eq!(file.to_json(), fixture.read("deployment.json"));
        let digest = fixture.deployment.digest();
        assert_vector(&format!("the digest under {scheme}"), digest.as_bytes());
        let coded = fixture.deployment.encode(counting_block(6000)).unwrap();
        assert_eq!(coded.header().commitment(), fixture.commitment("honest"));
    }
}

#[test]
fn no_field_of_a_deployment_can_change_or_be_added() {
    let text = fs::read_to_string(folder("fingerprint").join("deployment.json")).unwrap();
    let stored: Value = serde_json::from_str(&text).unwrap();
    let refusal = |file: &Value| DeploymentFile::from_json(&file.to_string()).unwrap_err();
    let changed = |place: &str, value: Value| {
        let mut file = stored.clone();
        *file.pointer_mut(place).unwrap() = value;
        refusal(&file)
    };
    for (place, value) in [
        ("/faulty", json!(2)),
        ("/scheme", json!("fingerprint-tree")),
        ("/fingerprint_bits", json!(16)),
        ("/seed", json!(2)),
        ("/policy/max_block_bytes", json!(1000)),
        ("/policy/horizon_seconds", json!(60)),
        ("/policy/retention_seconds", json!(0)),
        ("/members/0", stored["members"][1].clone()),
    ] {
        let error = changed(place, value);
        assert!(
            matches!(error, DeploymentError::Digest { .. }),
            "{place}: {error}"
        );
    }
    // These are refused whatever the digest is.
    for (place, value) in [
        ("/version", json!(1)),
        ("/version", json!(3)),
        ("/nodes", json!(6)),
        ("/faulty", json!(3)),
        ("/scheme", json!("lean")),
        ("/fingerprint_bits", json!(0)),
        ("/fingerprint_bits", json!(24)),
        ("/fingerprint_bits", json!(160)),
    ] {
        let error = changed(place, value);
        assert!(!matches!(error, DeploymentError::Digest { .. }), "{place}");
    }
    let mut added = stored.clone();
    added["guarantee"] = json!("none");
    assert!(matches!(refusal(&added), DeploymentError::SyntaxV2(_)));
}

#[test]
fn the_stored_certificates_witnesses_and_proof_verify() {
    let [listed, tree] = fixtures();
    assert_eq!(tree.verify(&["proof.bin"]), 0);
    assert_eq!(listed.verify(&["../fingerprint-tree/proof.bin"]), 1);
    for fixture in [listed, tree] {
        assert_eq!(fixture.verify(&[]), 0);
        assert_eq!(fixture.verify(&["certificate.bin"]), 0);

        let path = fixture.scratch.path().join("block");
        let verify_block = |block: &[u8], which, flags: &[&str]| {
            fs::write(&path, block).unwrap();
            let commitment = fixture.commitment(which).to_string();
            let arguments = [path.to_str().unwrap(), "--commitment", &commitment];
            fixture.verify(&[&arguments, flags].concat())
        };
        let block = counting_block(6000);
        let witnessed = ["--witness", "witness.bin"];
        assert_eq!(verify_block(&block, "honest", &[]), 0);
        assert_eq!(verify_block(&block, "junk's", &[]), 1);
        assert_eq!(verify_block(&block, "junk's", &witnessed), 0);
        assert_eq!(verify_block(&flipped(&block, 0), "junk's", &witnessed), 1);
    }
}

#[test]
fn the_stored_log_has_each_certificate_and_the_conviction() {
    for fixture in fixtures() {
        let table = ChainFolder::open(&fixture.data(Role::Chain), fixture.deployment.digest());
        let log = ChainLog::open(Arc::new(table.unwrap())).unwrap();
        let entry = |height| log.entry(Height::of_entry(height).unwrap()).unwrap();
        let mut expected = vec![fixture.commitment("honest"), fixture.commitment("junk's")];
        if fixture.scheme == "fingerprint-tree" {
            expected.extend([vector(SPOILT).parse::<Commitment>().unwrap(); 2]);
            assert_eq!(entry(4), Some(fixture.read("proof.bin")));
        }
        assert_eq!(log.list(Height::EMPTY, 10).unwrap(), expected);
        assert_eq!(entry(1), Some(fixture.read("certificate.bin")));
        for (at, commitment) in expected.into_iter().enumerate() {
            let record = log.lookup(commitment).unwrap().record.unwrap();
            record.certificate.verify(&fixture.deployment).unwrap();
            assert_eq!(record.invalid_at.is_some(), at >= 2);
        }
    }
}

#[test]
fn each_node_has_its_own_shard_and_any_three_give_the_block() {
    for fixture in fixtures() {
        let commitment = fixture.commitment("honest");
        let shares = [0, 1, 2, 3, 4].map(|node| fixture.held(node, commitment).unwrap());
        for (node, (header, bundle)) in (0..).map(NodeId::new).zip(&shares) {
            let share = fixture
                .deployment
                .coding()
                .share(header, node, Tier::CHEAPEST);
            assert!(bundle.manifest.ids().eq(share.symbols()));
        }
        for nodes in subsets(5, 3) {
            let verdict = fixture.decode(nodes.iter().map(|&node| &shares[node as usize]));
            assert_eq!(verdict, Verdict::Block(counting_block(6000)));
        }
    }
}

#[test]
fn the_repaired_nodes_stand_ins_give_the_block_by_themselves() {
    for fixture in fixtures() {
        let held = fixture.held(fixture.repaired, fixture.commitment("junk's"));
        assert_eq!(held.as_ref().unwrap().1.symbols.len(), 3);
        assert_eq!(
            fixture.decode(held.iter()),
            Verdict::Block(counting_block(6000))
        );
    }
}

#[test]
fn the_stored_shards_of_the_spoilt_block_convict_it_again() {
    let [_, tree] = fixtures();
    let commitment = vector(SPOILT).parse().unwrap();
    let shares: Vec<_> = (0..5)
        .filter_map(|node| tree.held(node, commitment))
        .collect();
    let Verdict::IncorrectCoding(proof) = tree.decode(shares.iter()) else {
        panic!("there is no proof");
    };
    tree.deployment.check_proof(&proof).unwrap();
}
