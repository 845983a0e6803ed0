//! What each exit code means. `json.rs` records those of the commands that need a live cluster.

use crate::rig::home::Home;

const RUN: &str = "run block --nodes 4 --seed 1 --config patient.toml";

#[test]
fn done_is_0() {
    let home = Home::new();
    home.cito(RUN).exits(0);
    home.cito("--help").exits(0);
    home.cito("--version").exits(0);
}

#[test]
fn failed_is_1() {
    let home = Home::new();
    home.cito("init cluster --seed 1 --nodes 4").exits(0);
    let other = "0".repeat(64);
    home.cito(&format!("verify block --commitment {other}"))
        .exits(1);
}

#[test]
fn bad_usage_or_input_is_2() {
    let home = Home::new();
    home.write("unknown.toml", "no_such_key = 1");
    for line in [
        "no-such-command",
        "run --no-such-flag",
        "run no-such-file",
        "plan --nodes 4 --faulty 2",
        "plan --config unknown.toml",
        "status --cluster no-such-folder",
        "code inspect block",
    ] {
        home.cito(line).exits(2);
    }
}

#[test]
fn not_committed_is_3() {
    Home::new()
        .cito(&format!("{RUN} --byzantine no-vote:2"))
        .exits(3);
}

#[test]
fn stalled_is_4() {
    Home::new()
        .cito(&format!("{RUN} --byzantine withhold:4"))
        .exits(4);
}

#[test]
fn incorrect_coding_is_5() {
    Home::new()
        .cito(&format!("{RUN} --client miscode"))
        .exits(5);
}
