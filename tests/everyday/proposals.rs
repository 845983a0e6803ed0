//! Proposing and approving an epoch, with no chain to ask.

use crate::desk::{Desk, assert_has};

/// Under TLS a command without keys dials nobody, and follows the folder's last epoch.
const PROPOSE: &str = "cito epoch propose --cluster demo --keys absent --faulty 1";

fn desk_with_ten_nodes() -> Desk {
    let desk = Desk::new();
    desk.sh("cito init demo --nodes 10 --scheme fingerprint --tls")
        .exits(0);
    desk
}

#[test]
fn nodes_to_remove_are_named_as_everywhere_else() {
    let desk = desk_with_ten_nodes();
    let propose = |nodes: &str| desk.sh(&format!("{PROPOSE} --out next --remove {nodes}"));
    let one_by_one = propose("1 2 3 7").exits(0).out;
    assert_has(&one_by_one, "6 nodes, of which 1 may be faulty");
    for nodes in [
        "1-3,7",
        "1,2,3,7",
        "7 node-1-node-3",
        "1-3 --remove 7",
        "'1-3, 2, Node-7'",
    ] {
        assert_eq!(propose(nodes).exits(0).out, one_by_one);
    }
    propose("8-10").refuses("there is no node 10");
    propose("3-1").refuses("write 1-3");
}

#[test]
fn a_proposal_and_an_approval_can_be_piped() {
    let desk = desk_with_ten_nodes();
    desk.sh(&format!("{PROPOSE} --out next")).exits(0);
    let proposed = desk.sh(&format!("{PROPOSE} --out -")).exits(0);
    assert_eq!(proposed.out, desk.read("next"));
    assert_has(&proposed.err, "Wrote standard output.");

    let approve = "cito epoch approve next --cluster demo --keys demo/keys/node-2";
    desk.sh(&format!("{approve} --out mine")).exits(0);
    let approved = desk.sh(&format!("{approve} --out -")).exits(0);
    assert_eq!(approved.out, desk.read("mine"));
    assert_has(&approved.err, "Approved as node 2");

    for command in [PROPOSE, approve] {
        desk.sh(&format!("{command} --out - --json"))
            .refuses("drop --json");
    }
    assert!(!desk.path("-").exists());
}

#[test]
fn a_member_is_warned_of_a_weak_guarantee() {
    let desk = desk_with_ten_nodes();
    let weak = "--scheme k-dispersal --seed 1 --failure-probability 0.01";
    desk.sh(&format!("{PROPOSE} {weak} --out next")).exits(0);
    let shown = desk.sh("cito epoch approve next --cluster demo").exits(0);
    assert_has(&shown.err, "weaker than the usual 1e-8");
}
