//! The compose files and their key service, without Docker. tests/compose.sh runs them with it.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use cito::internal::base::NodeId;
use cito::internal::cluster::compose;
use cito::internal::cluster::folder::Cluster;
use tempfile::tempdir;

use crate::common::cito_in;

const PROVISION: &str = "provision --cluster public --keys keys";

/// Runs cito in `folder`, checks its exit status, and gives all that it printed.
fn cito(folder: &Path, arguments: &str, status: i32) -> String {
    let ran = cito_in(folder, arguments).exits(status);
    ran.text() + &ran.stderr
}

/// Every file in and below `folder`, with its bytes.
fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut files = BTreeMap::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            files.extend(contents(&path));
        } else {
            let bytes = fs::read(&path).unwrap();
            files.insert(path, bytes);
        }
    }
    files
}

/// The cluster has the containers' addresses, and each node its own key, which only it can read.
fn assert_keys_fit(folder: &Path) {
    let cluster = Cluster::open(&folder.join("public")).unwrap();
    let address = &cluster.config.addresses.nodes[NodeId::new(3)];
    assert_eq!(address.to_string(), "node-3:7400");
    for node in cluster.plan().node_ids() {
        let keys = folder.join(format!("keys/node-{node}"));
        cluster.node_key(node, &keys).unwrap();
        let mode = fs::metadata(keys.join("vote.key"))
            .unwrap()
            .permissions()
            .mode();
        assert_eq!(mode & 0o777, 0o600);
    }
}

#[test]
fn the_repositorys_compose_file_is_the_generated_one() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(compose::COMPOSE_FILE);
    let generated = compose::standalone(16, 4);
    let fresh = Path::new(env!("CARGO_TARGET_TMPDIR")).join(compose::COMPOSE_FILE);
    fs::write(&fresh, &generated).unwrap();
    assert!(
        fs::read_to_string(&path).is_ok_and(|text| text == generated),
        "copy {} to {}",
        fresh.display(),
        path.display()
    );
}

#[test]
fn a_second_run_changes_nothing_and_other_settings_are_refused() {
    let folder = tempdir().unwrap();
    let folder = folder.path();
    let run = |scheme, status| {
        let line = format!("{PROVISION} -- --seed=1 --nodes=7 --scheme={scheme}");
        cito(folder, &line, status)
    };
    assert!(run("k-secure", 0).contains("(made)"));
    assert_keys_fit(folder);
    let before = contents(folder);
    assert!(run("k-secure", 0).contains("(kept)"));
    let refusal = run("lean", 2);
    assert!(
        refusal.contains("made with `--seed=1 --nodes=7 --scheme=k-secure`"),
        "{refusal}"
    );
    assert!(
        refusal.contains("now say `--seed=1 --nodes=7 --scheme=lean`"),
        "{refusal}"
    );
    assert!(contents(folder) == before);
}

#[test]
fn an_interrupted_run_is_finished_with_the_keys_that_it_made() {
    // What is still missing if the run ends before its last file, and amid the keys.
    let early = [
        "public/deployment.json",
        "public/cluster.toml",
        "public/options.txt",
        "keys/node-6/vote.key",
    ];
    for missing in [&early[..1], &early[..]] {
        let folder = tempdir().unwrap();
        let folder = folder.path();
        cito(folder, &format!("{PROVISION} -- --seed=1 --nodes=7"), 0);
        for name in missing {
            fs::remove_file(folder.join(name)).unwrap();
        }
        let before = contents(&folder.join("keys"));
        cito(folder, &format!("{PROVISION} -- --seed=1 --nodes=7"), 0);
        assert_keys_fit(folder);
        for (path, key) in before {
            assert!(fs::read(path).unwrap() == key);
        }
    }
}

#[test]
fn a_lost_key_is_named_and_not_made_again() {
    let folder = tempdir().unwrap();
    let folder = folder.path();
    let run = format!("{PROVISION} -- --seed=1 --nodes=7");
    cito(folder, &run, 0);
    fs::remove_file(folder.join("keys/node-2/vote.key")).unwrap();
    let before = contents(folder);
    assert!(cito(folder, &run, 0).contains("node 2 cannot start"));
    assert!(contents(folder) == before);
}

#[test]
fn a_folder_from_init_is_copied_and_no_other_after_it() {
    let folder = tempdir().unwrap();
    let folder = folder.path();
    cito(folder, "init first --seed 1 --nodes 4 --tls", 0);
    cito(folder, "init second --seed 1 --nodes 4", 0);
    cito(folder, &format!("{PROVISION} --from first"), 0);
    assert_keys_fit(folder);
    assert!(folder.join("keys/chain/tls.key").exists());
    assert!(!folder.join("keys/authority").exists());

    let config = folder.join("first/cluster.toml");
    let edited = fs::read_to_string(&config)
        .unwrap()
        .replace("attempts = 3", "attempts = 9");
    fs::write(&config, edited).unwrap();
    cito(folder, &format!("{PROVISION} --from first"), 0);
    let copied = Cluster::open(&folder.join("public")).unwrap();
    assert_eq!(copied.config.timing.attempts.get(), 9);

    fs::write(folder.join("first/keys/chain/tls.key"), "another key").unwrap();
    let before = contents(folder);
    let other_key = cito(folder, &format!("{PROVISION} --from first"), 2);
    assert!(other_key.contains("no key is overwritten"));
    let other_cluster = cito(folder, &format!("{PROVISION} --from second"), 2);
    assert!(other_cluster.contains("another deployment"));
    assert!(contents(folder) == before);
}

#[test]
fn init_publishes_only_loopback_addresses_and_overwrites_no_compose_file() {
    let folder = tempdir().unwrap();
    let folder = folder.path();
    let hosts =
        "localhost:9000 127.0.0.1:9001 0.0.0.0:9002 a.example:9003 b.example:9004 c.example:9005";
    fs::write(folder.join("hosts.txt"), hosts).unwrap();
    cito(folder, "init made --seed 1 --addresses hosts.txt", 0);
    let text = fs::read_to_string(folder.join("made/docker-compose.yml")).unwrap();
    let ports: Vec<&str> = text
        .lines()
        .filter_map(|line| line.strip_prefix("    ports: "))
        .collect();
    assert_eq!(
        ports,
        [
            r#"["127.0.0.1:${CITO_DASHBOARD_PORT:-0}:8080"]"#,
            r#"["127.0.0.1:9000:7400"]"#,
            r#"["127.0.0.1:9001:7400", "127.0.0.1:${CITO_HTTP_PORT:-3100}:3100"]"#
        ]
    );
    assert!(text.contains("\n  node-3:\n") && !text.contains("node-4"));

    fs::write(folder.join("docker-compose.yml"), "mine").unwrap();
    let before = contents(folder);
    assert!(cito(folder, "init . --nodes 4", 2).contains("docker-compose.yml exists"));
    assert!(contents(folder) == before);
}
