//! `cito repair` checks all of a node's store, and always ends.

use cito::internal::cluster::repair::{Repair, RepairError};
use cito::internal::protocol::{Scheme, Timing};
use cito::internal::transport::Limits;

use crate::common::endless::Endless;
use crate::common::processes::Cluster;
use crate::common::schemes::committee;
use crate::common::watching::{assert_says, damage_first_segment};
use crate::common::{NODE_0, block, eventually};

#[test]
fn a_repair_finds_damage_in_a_share_and_in_the_copy_of_the_log() {
    let mut cluster = Cluster::init(4, "--scheme exact", "");
    cluster.start_with("node-0", "--heal-percent 0 --scrub-rate 0");
    cluster.start_all();
    cluster.put(&block(1, 50_000));
    cluster.await_status("it has the block", |status| {
        status["nodes"][0]["height"] == 1 && status["nodes"][0]["shares"] == 1
    });
    let repair = || cluster.cito("repair 0 --json").exits(0).json();
    let sound = repair();
    assert_eq!([&sound["intact"], &sound["damaged"]], [1, 0]);
    assert!(sound["exposed_until"].is_null());

    damage_first_segment(&cluster.path("cluster/data/node-0/shares"));
    damage_first_segment(&cluster.path("cluster/data/node-0/log"));
    let text = cluster.cito("repair 0").exits(0).text();
    assert_says(&text, &["1 rebuilt", "it found 1 damaged"]);
    eventually("the log is mended", || (repair() == sound).then_some(()));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_cannot_keep_a_repair_going_for_ever() {
    let committee = committee(Scheme::Fingerprint, 4, 1);
    let behave = |_, service, _| Some(Endless::around(service));
    let cluster = committee.start_with(Timing::default(), behave).await;
    let limits = Limits {
        total_quota_bytes: 1 << 20,
        ..Limits::default()
    };
    let repair = Repair::prepare(&cluster.connector, &committee.deployment, &limits, NODE_0);
    let ended = repair.await.unwrap().run(|_| ()).await;
    assert!(matches!(ended, Err(RepairError::Endless(NODE_0))));
}
