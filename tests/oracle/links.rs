//! `cito link`: a running node's link is cut, slowed and healed.

use serde_json::json;

use crate::common::processes::Cluster;
use crate::common::{block, eventually, numbers};

#[test]
fn a_node_that_is_cut_off_hears_nothing_until_it_is_healed() {
    let cluster = Cluster::up(
        4,
        "--scheme exact --tls",
        "[timing]\ncall_milliseconds = 2000",
    );
    let node_3 = || cluster.cito("status --json").json()["nodes"][3].clone();
    cluster.cito("link 3 cut").exits(0);
    cluster.cito("health 3").exits(1);
    cluster.put(&block(1, 20_000));
    assert!(node_3()["error"].is_string());

    // It can still be set, also on the thinnest link.
    cluster.cito("fault 3 honest").exits(0);
    let slowed = cluster.cito("link 3 slow --rate 1kbit --round-trip 60s --json");
    let slowed = slowed.exits(0).json();
    assert_eq!(numbers(&slowed["nodes"]), [3]);
    assert_eq!(slowed["bits_per_second"], 1000);
    cluster.cito("health 3").exits(1);

    cluster.cito("link all heal").exits(0);
    eventually("it follows the log and rebuilds its share", || {
        (node_3()["shares"] == json!(1)).then_some(())
    });
    cluster.cito("link 3 slow").fails(2, &["--rate"]);
    cluster
        .cito("link 4 cut")
        .fails(2, &["the nodes are 0 to 3"]);
}
