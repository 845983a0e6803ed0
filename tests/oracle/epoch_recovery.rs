//! Lost disks after a change of epoch.

use std::fs;
use std::path::Path;

use serde_json::json;

use crate::common::eventually;
use crate::common::operators::{CHAIN, CLIENT, Operators};
use crate::epochs::{assert_all_kept, put_some};

fn copy_files(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
    }
}

fn replace(operators: &Operators, nodes: std::ops::Range<usize>) -> String {
    let flag = |node| format!("--replace {node}={} ", operators.candidate());
    nodes.map(flag).collect()
}

/// An entry that no node has yet would be lost with the disk.
fn destroy_chain_once_copied(operators: &Operators) {
    operators.desk.await_status("all have the log", |status| {
        let nodes = status["nodes"].as_array().unwrap();
        nodes.iter().all(|node| node["height"] == status["height"])
    });
    operators.destroy_disk(CHAIN);
}

#[track_caller]
fn assert_recovered(operators: &Operators, epoch: u64, blocks: &mut Vec<(String, Vec<u8>)>) {
    operators.await_epochs("the epochs are back", |it| {
        it["epoch"] == epoch && it["complete"] == true
    });
    operators.await_health();
    assert_eq!(operators.desk.status("")["height"], blocks.len());
    let next = blocks.len() as u64;
    blocks.extend(put_some(operators, next..next + 1));
    assert_all_kept(operators, blocks);
}

#[test]
fn a_chain_takes_its_epochs_back_with_its_log() {
    let operators = Operators::up(4, "--scheme fingerprint");
    let mut blocks = put_some(&operators, 0..2);
    operators.kill(CHAIN);
    copy_files(&operators.path("chain/data"), &operators.path("old-data"));
    operators.start(CHAIN, "");
    operators.await_health();
    operators.change("2.json", &replace(&operators, 0..4));
    blocks.extend(put_some(&operators, 2..4));
    operators.await_epochs("all hold", |it| it["missing"] == json!([]));

    // None of the nodes that this copy knows of is left.
    destroy_chain_once_copied(&operators);
    copy_files(&operators.path("old-data"), &operators.path("chain/data"));
    operators.start(CHAIN, "");
    assert_recovered(&operators, 2, &mut blocks);

    // Those who left come back with empty disks, and no caller knows better.
    for founder in 0..4 {
        operators.start(&format!("op-{founder}"), "");
    }
    for (lost, flags) in [
        (&[][..], ""),
        (&["seal.key"], "--recover"),
        (&["epochs.bin"], "--recover --proposal ../2.json"),
        (
            &["seal.key", "epochs.bin"],
            "--recover --proposal ../2.json",
        ),
    ] {
        destroy_chain_once_copied(&operators);
        operators.kill(CLIENT);
        fs::remove_file(operators.path("cluster/epochs.bin")).unwrap();
        for file in lost {
            fs::remove_file(operators.path("chain/keys").join(file)).unwrap();
        }
        operators.start(CHAIN, flags);
        operators.start(CLIENT, "");
        assert_recovered(&operators, 2, &mut blocks);
    }
    operators.change("3.json", &replace(&operators, 0..1));
    assert_recovered(&operators, 3, &mut blocks);
}

#[test]
fn a_keeper_that_loses_its_disk_takes_its_seats_again_and_a_backup_has_the_epochs() {
    let operators = Operators::up(4, "--scheme exact");
    let desk = &operators.desk;
    let mut blocks = put_some(&operators, 0..3);
    operators.change(
        "2.json",
        &(replace(&operators, 0..4) + "--scheme fingerprint"),
    );
    blocks.extend(put_some(&operators, 3..5));
    let await_audit = || {
        operators.await_health();
        eventually("all is held", || {
            (desk.cito("audit").code == 0).then_some(())
        });
    };
    for name in ["op-4", "op-5"] {
        operators.destroy_disk(name);
        operators.start(name, "");
        await_audit();
    }

    desk.cito("backup chain --out chain.bak").exits(0);
    desk.cito("backup node-0 --out node.bak").exits(0);
    for name in operators.running().iter().filter(|name| *name != CLIENT) {
        operators.destroy_disk(name);
    }
    for copy in ["chain/keys/epochs.bin", "cluster/epochs.bin"] {
        fs::remove_file(operators.path(copy)).unwrap();
    }
    operators.kill(CLIENT);
    fs::rename(operators.path("chain.bak"), operators.path("chain/data")).unwrap();
    fs::rename(operators.path("node.bak"), operators.path("op-4/data")).unwrap();
    operators.start(CHAIN, "");
    operators.start("op-4", "");
    operators.await_epochs("the backup knows", |it| it["epoch"] == 2);
    let (commitment, _) = &blocks[0];
    desk.await_status("the seat is there", |_| {
        desk.status(commitment)["nodes"][0]["held_symbols"].as_u64() > Some(0)
    });
}
