//! The commands that take several nodes: `cito fault` and `cito repair`.

use serde_json::json;

use crate::common::processes::Cluster;
use crate::common::{block, numbers};

#[test]
fn fault_and_repair_take_the_same_lists_and_ranges() {
    let cluster = Cluster::up(4, "--scheme exact", "");
    let accepted: [(&str, &[u64]); 5] = [
        ("ALL", &[0, 1, 2, 3]),
        ("0-2", &[0, 1, 2]),
        ("3,0-1,1", &[3, 0, 1]),
        ("node-1-node-2", &[1, 2]),
        ("2-2", &[2]),
    ];
    for (set, nodes) in accepted {
        let switched = cluster.cito(&format!("fault {set} honest --json"));
        assert_eq!(numbers(&switched.exits(0).json()["nodes"]), nodes);
        let repaired = cluster.cito(&format!("repair {set} --json")).exits(0);
        let repaired = repaired.json();
        let results = repaired["nodes"].as_array().unwrap().iter();
        let named = results.map(|result| result["node"].clone()).collect();
        assert_eq!(numbers(&named), nodes);
    }
    let refused = [
        ("3-1", "runs backwards"),
        ("0-4294967295", "the nodes are 0 to 3"),
        ("1,", "a range such as 0-3"),
        ("1-2-3", "a range such as 0-3"),
    ];
    for (set, phrase) in refused {
        for line in [format!("fault {set} honest"), format!("repair {set}")] {
            cluster.cito(&line).fails(2, &[phrase]);
        }
    }
}

#[test]
fn repairing_all_goes_past_a_node_that_is_down_and_exits_with_the_worst_result() {
    let mut cluster = Cluster::init(4, "--scheme exact", "");
    let mut unhealing = cluster.command("node --id 3 --allow-faults");
    cluster.spawn("node-3", unhealing.env("CITO_HEAL_PERCENT", "0"));
    cluster.start_all();
    cluster.cito("fault 3 crash").exits(0);
    cluster.put(&block(1, 20_000));
    cluster.cito("fault 3 honest").exits(0);

    cluster.cito("fault 0-2 withhold").exits(0);
    let stalled = cluster.cito("repair all --json").exits(4).json();
    assert_eq!(stalled["stalled"], json!([3]));
    cluster.stop("node-1");
    let both = cluster.cito("repair all --json").exits(1).json();
    assert_eq!(both["failed"], json!([1]));
    assert_eq!(both["stalled"], json!([3]));
    assert_eq!(both["nodes"][0]["intact"], 1);
    assert!(both["nodes"][1]["error"].is_string());

    cluster.cito("fault 0,2 honest").exits(0);
    let text = cluster.cito("repair all").fails(1, &["node 1 at"]).text();
    assert!(text.contains("node 1: not repaired"), "{text}");
    assert!(text.contains("node 3: 1 rebuilt"), "{text}");
    cluster.start_all();
    cluster.cito("repair all").exits(0);
}
