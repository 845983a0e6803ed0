//! What the public API does: the planner's figures, and the kind of each of the oracle's errors.

use cito::{Commitment, ErrorKind, Oracle, Planner, Scheme};

use crate::rig::cluster::Cluster;
use crate::rig::facts::Facts;
use crate::rig::home::Home;

/// The figures are recorded from the binary, and the library must agree with the binary.
#[test]
fn the_planner_gives_release_1s_figures() {
    let home = Home::new();
    let mut facts = Facts::default();
    let defaults = Planner::new(100, 33).unwrap().seed(1);
    let tuned = defaults
        .clone()
        .scheme(Scheme::KDispersal)
        .block_bytes(5000)
        .failure_probability(1e-4)
        .optimistic(true);
    let tuning = "--scheme k-dispersal --block-size 5000 --failure-probability 1e-4 --optimistic";
    for (planner, flags) in [(defaults, ""), (tuned, tuning)] {
        let line = format!("plan --seed 1 {flags}");
        let printed = home.cito(&format!("{line} --no-compare --json")).json();
        let summary = serde_json::to_value(planner.plan().unwrap()).unwrap();
        for (field, value) in printed.as_object().unwrap() {
            assert_eq!(&summary[field], value, "{field} of {line}");
            // The guarantee is prose, and a tier may gain fields.
            if field != "guarantee" && field != "tiers" {
                facts.add(line.trim(), format!("{field} = {value}"));
            }
        }
        for tier in printed["tiers"].as_array().unwrap() {
            let fact = format!(
                "tier of {} votes: k = {}, payload {}",
                tier["votes"], tier["k"], tier["payload_bytes"]
            );
            facts.add(line.trim(), fact);
        }
    }
    facts.assert_include("library.txt");
    assert_eq!(Planner::new(4, 2).unwrap_err().kind(), ErrorKind::BadInput);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_oracle_gives_each_failure_its_kind() {
    let mut cluster = Cluster::up("--max-block-size 10kB");
    let missing = Oracle::open(cluster.home.path("no-such-folder")).await;
    assert_eq!(missing.unwrap_err().kind(), ErrorKind::BadInput);
    let oracle = Oracle::open(cluster.home.path("cluster")).await.unwrap();
    let failed_put = async |block: Vec<u8>| oracle.put(block).await.unwrap_err().kind();
    let failed_get = async |commitment| oracle.get(commitment).await.unwrap_err().kind();

    let good = oracle.put("a block").await.unwrap();
    assert_eq!(oracle.get(good).await.unwrap(), "a block");
    assert_eq!(failed_put(vec![0; 10_001]).await, ErrorKind::BadInput);
    let unknown = Commitment::from_bytes([0; 32]);
    assert_eq!(failed_get(unknown).await, ErrorKind::UnknownCommitment);
    let bad = cluster.put("block --client miscode").parse().unwrap();
    assert_eq!(failed_get(bad).await, ErrorKind::IncorrectCoding);
    cluster.cito("fault all withhold").exits(0);
    assert_eq!(failed_get(good).await, ErrorKind::Stalled);
    cluster.cito("fault all no-vote").exits(0);
    assert_eq!(failed_put(vec![1]).await, ErrorKind::NotCommitted);
    cluster.kill("client");
    assert_eq!(failed_get(good).await, ErrorKind::Unavailable);
}
