//! The chain's seal key: its file, and how `init`, `provision` and `render.sh` hand it over.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use cito::internal::cluster::keys::{SEAL_KEY_FILE, create_seal_key, read_seal_key};
use tempfile::tempdir;

use crate::common::{Ran, cito_in};

const PLANNED: &str = "provision --cluster public --keys keys -- --seed=1 --nodes=4";
const COPIED: &str = "provision --cluster public --keys keys --from source";

#[test]
fn a_key_is_private_fresh_and_never_replaced() {
    let folder = tempdir().unwrap();
    let [first, second] = ["a", "b"].map(|name| folder.path().join(name));
    create_seal_key(&first).unwrap();
    create_seal_key(&second).unwrap();
    let key = read_seal_key(&first).unwrap();
    assert_ne!(key, read_seal_key(&second).unwrap());
    assert!(create_seal_key(&first).is_err());

    let path = first.join(SEAL_KEY_FILE);
    let expected = format!("cito/seal-key/2:{}\n", hex::encode(key));
    assert_eq!(fs::read_to_string(&path).unwrap(), expected);
    let mode = fs::metadata(&path).unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o600);
}

#[test]
fn a_key_is_read_as_an_editor_saves_it_and_no_error_quotes_it() {
    let folder = tempdir().unwrap();
    let read = |text: String| {
        fs::write(folder.path().join(SEAL_KEY_FILE), text).unwrap();
        read_seal_key(folder.path())
    };
    let digits = "AB".repeat(32);
    let saved = format!("\u{feff} cito/seal-key/2:{digits}\r\n\r\n");
    assert_eq!(read(saved).unwrap(), [0xab; 32]);
    for wrong in [
        format!("cito/key/1:{digits}"),
        format!("cito/seal-key/2:{digits}AB"),
        format!("cito/seal-key/2:{}", &digits[1..]),
        String::new(),
    ] {
        let error = read(wrong).unwrap_err().to_string();
        assert!(error.contains("seal.key: it is not a key"), "{error}");
        assert!(!error.contains("ABAB"), "{error}");
    }
}

#[test]
fn provision_makes_a_key_also_for_volumes_that_it_filled_without_one() {
    let folder = tempdir().unwrap();
    let volume = folder.path().join("keys/chain");
    let provision = || {
        assert_eq!(cito_in(folder.path(), PLANNED).exits(0).stderr, "");
        read_seal_key(&volume).unwrap()
    };
    let first = provision();
    assert_eq!(provision(), first);
    fs::remove_dir_all(&volume).unwrap();
    assert_ne!(provision(), first);
}

#[test]
fn provision_copies_the_key_of_init_or_makes_one_and_then_keeps_that() {
    let folder = tempdir().unwrap();
    let folder = folder.path();
    let source = folder.join("source/keys/chain");
    let volume = folder.join("keys/chain");
    cito_in(folder, "init source --seed 1 --nodes 4").exits(0);
    cito_in(folder, COPIED).exits(0);
    let copied = read_seal_key(&volume).unwrap();
    assert_eq!(copied, read_seal_key(&source).unwrap());

    // As in a folder and in volumes of release 1.
    fs::remove_dir_all(&source).unwrap();
    fs::remove_dir_all(&volume).unwrap();
    assert_eq!(cito_in(folder, COPIED).exits(0).stderr, "");
    let made = read_seal_key(&volume).unwrap();
    create_seal_key(&source).unwrap();
    cito_in(folder, COPIED).fails(0, &["warning", "keeps the seal key in its volume"]);
    assert_eq!(read_seal_key(&volume).unwrap(), made);
}

#[test]
fn provision_only_warns_if_the_chain_has_no_key_volume() {
    for line in [PLANNED, COPIED] {
        let folder = tempdir().unwrap();
        let folder = folder.path();
        cito_in(folder, "init source --seed 1 --nodes 4").exits(0);
        // No folder can be made there, even by root, as on a container's read-only file system.
        fs::create_dir(folder.join("keys")).unwrap();
        fs::write(folder.join("keys/chain"), "").unwrap();
        cito_in(folder, line).fails(0, &["warning", "chain-key"]);
        assert!(folder.join("public/deployment.json").exists());
    }
}

#[test]
fn kubernetes_gets_the_key_in_the_chains_secret_alone() {
    let folder = tempdir().unwrap();
    let folder = folder.path();
    let hosts = "chain:7400 client:7400 node-0:7400 node-1:7400 node-2:7400 node-3:7400";
    fs::write(folder.join("hosts"), hosts).unwrap();
    cito_in(folder, "init prod --seed 1 --addresses hosts --tls").exits(0);
    fs::write(folder.join("prod/keys/token"), "a token").unwrap();
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("deploy/kubernetes/render.sh");
    let render = || {
        let mut command = Command::new(&script);
        Ran::of(command.current_dir(folder).args(["prod", "cito"]), b"")
    };

    let rendered = render().exits(0).text();
    let has_key = |object: &&str| object.contains("\n  seal.key: ");
    let holders: Vec<&str> = rendered.split("---\n").filter(has_key).collect();
    assert_eq!(holders.len(), 1);
    assert!(holders[0].contains("kind: Secret\nmetadata:\n  name: chain-key\n"));

    fs::remove_file(folder.join("prod/keys/chain/seal.key")).unwrap();
    let refused = render().fails(2, &["seal.key must hold", "cito/seal-key/2:$(openssl"]);
    assert!(refused.stdout.is_empty());
}
