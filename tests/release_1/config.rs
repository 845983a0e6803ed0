//! The keys of a config file, and those of the `cluster.toml` that `cito init` writes.

use crate::commitments::note_run;
use crate::rig::facts::Facts;
use crate::rig::home::{Home, PATIENT};

/// Together these have every key of a plan. None has its default value, so that a key that was
/// ignored would change the commitment or the payload.
const PLANS: &[&[&str]] = &[
    &[
        "faulty = 1",
        "code = 'peg'",
        "mu = 18",
        "block_size = '2kB'",
    ],
    &[
        "beta = 0.4",
        "failure_probability = 1e-4",
        "block_size = 2000",
    ],
    &["beta = '1/7'", "separate_proofs = true", "unsafe_k = 100"],
    &["scheme = 'k-dispersal'", "optimistic = true"],
    &[
        "max_block_size = '2MiB'",
        "horizon_seconds = 600",
        "retention_seconds = 86400",
    ],
    &[
        "alist = ['codes/peg-64.alist', 'codes/peg-128.alist']",
        "code_certificate = ['codes/peg-64.certificate.toml', 'codes/peg-128.certificate.toml']",
    ],
];

const LIMITS_AND_TIMING: &str = "
[limits]
client_quota_bytes = 1001
total_quota_bytes = 1002
connections = 1003
connections_per_peer = 1004
streams_per_connection = 1005
buffer_mebibytes = 1006
idle_seconds = 1007

[timing]
call_milliseconds = 1008
slowest_bytes_per_second = 1009
grace_milliseconds = 1010
attempts = 1011
";

#[test]
fn every_key_keeps_its_name_and_its_effect() {
    let home = Home::new();
    let mut facts = Facts::default();
    for keys in PLANS {
        let config = format!("nodes = 7\nseed = 3\n{}\n{PATIENT}", keys.join("\n"));
        home.write("config.toml", config);
        let subject = format!("run with {}", keys.join(", "));
        note_run(&mut facts, &home, &subject, "--config config.toml");
    }

    home.write("config.toml", LIMITS_AND_TIMING);
    home.cito("init plain --seed 1 --nodes 2").exits(0);
    home.cito("init tuned --nodes 2 --tls --config config.toml")
        .exits(0);
    for folder in ["plain", "tuned"] {
        let path = format!("{folder}/cluster.toml");
        note_keys(&mut facts, &path, "", &home.read_toml(&path));
    }
    facts.assert_include("config.txt");
}

fn note_keys(facts: &mut Facts, file: &str, prefix: &str, table: &toml::Table) {
    for (key, value) in table {
        match value.as_table() {
            Some(inner) => note_keys(facts, file, &format!("{prefix}{key}."), inner),
            None => facts.add(file, format!("{prefix}{key} = {value}")),
        }
    }
}
