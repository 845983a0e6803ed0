//! The objects that `deploy/kubernetes/render.sh` prints.

use crate::desk::Desk;

#[test]
fn a_corrected_image_replaces_the_chain_and_the_client_and_no_node() {
    let desk = Desk::new();
    desk.write("hosts", "chain:7400 client:7400 node-0:7400 node-1:7400");
    desk.sh("cito init prod --scheme fingerprint --addresses hosts --tls")
        .exits(0);
    desk.write("prod/keys/token", "a token");
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/kubernetes/render.sh");
    let rendered = desk.sh(&format!("'{script}' prod cito")).exits(0).out;

    let sets = rendered
        .split("---\n")
        .filter(|it| it.contains("\nkind: StatefulSet\n"));
    let keys = ["  name:", "  podManagementPolicy:", "  updateStrategy:"];
    let is_of_rollout = |line: &&str| keys.iter().any(|key| line.starts_with(key));
    let rollouts: Vec<Vec<&str>> = sets
        .map(|set| set.lines().filter(is_of_rollout).map(str::trim).collect())
        .collect();
    assert_eq!(
        rollouts,
        [
            ["name: \"chain\"", "podManagementPolicy: Parallel"],
            ["name: \"client\"", "podManagementPolicy: Parallel"],
            ["name: \"node-0\"", "updateStrategy: { type: OnDelete }"],
            ["name: \"node-1\"", "updateStrategy: { type: OnDelete }"],
        ]
    );
}
