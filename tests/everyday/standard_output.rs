//! Outputs to `-`, and to the descriptors that a shell has opened.

use std::os::unix::fs::symlink;

use serde_json::Value;

use crate::desk::{BLOCK, Desk, RUN, assert_has};

const SCENARIO: &str = "nodes = 4\nscheme = \"fingerprint\"\n[[step]]\nput = \"a\"\nsize = 100\n";

#[test]
fn a_descriptor_is_appended_to_by_any_of_its_names() {
    let desk = Desk::new();
    symlink("/dev/stdout", desk.path("link")).unwrap();
    for redirected in [
        "/dev/stdout >> log",
        "/dev/stderr 2>> log",
        "/dev/fd/1 >> log",
        "/dev/fd/7 7>> log",
        "/proc/self/fd/7 7>> log",
        "link >> log",
    ] {
        desk.write("log", "earlier\n");
        desk.sh(&format!("{RUN} --out {redirected}")).exits(0);
        let log = desk.read("log");
        assert!(
            log.starts_with(&format!("earlier\n{BLOCK}")),
            "{redirected}: {log}"
        );
    }
}

#[test]
fn what_the_shell_writes_next_comes_after_the_output() {
    let desk = Desk::new();
    let line = format!("{{ echo before >&2; {RUN} --out /dev/stderr; echo after >&2; }} 2> log");
    desk.sh(&line).exits(0);
    assert_eq!(desk.read("log"), format!("before\n{BLOCK}after\n"));
}

#[test]
fn the_shells_own_descriptor_is_appended_to() {
    let desk = Desk::new();
    desk.write("log", "earlier\n");
    desk.sh(&format!("exec 7>> log; {RUN} --out /proc/$$/fd/7; exit $?"))
        .exits(0);
    assert_eq!(desk.read("log"), format!("earlier\n{BLOCK}"));
}

#[test]
fn a_descriptor_that_is_closed_or_only_read_is_refused() {
    let desk = Desk::new();
    desk.write("kept", "old");
    desk.sh(&format!("{RUN} --out /dev/fd/7 7>&-"))
        .refuses("descriptor 7 is not open for writing");
    desk.sh(&format!("{RUN} --out /dev/stdin < kept"))
        .refuses("descriptor 0 is not open for writing");
    assert_eq!(desk.read("kept"), "old");
}

#[test]
fn standard_output_carries_the_output_alone() {
    let desk = Desk::new();
    desk.write("play.toml", SCENARIO);
    let to_file = desk
        .sh("cito scenario play.toml --events-json events")
        .exits(0);
    let events: Value = serde_json::from_str(&desk.read("events")).unwrap();
    let piped = desk.sh("cito scenario play.toml --events-json -").exits(0);
    assert_eq!(piped.json(), events);
    assert_has(&piped.err, &to_file.out);

    desk.write("block", "a block");
    let run = desk.sh("cito run block --nodes 4 --scheme fingerprint --out -");
    assert_eq!(run.out, "a block");
    assert_has(&run.err, "retrieved");
    let built = desk.sh("cito code build --length 32 --out - | tee code");
    assert_eq!(built.out, desk.sh("cito code build --length 32").out);
    let search = "cito code stopping-sets code --max-size 4 --no-checkpoint --certificate";
    desk.sh(&format!("{search} saved")).exits(0);
    assert_eq!(desk.sh(&format!("{search} -")).out, desk.read("saved"));
    assert!(!desk.path("-").exists());

    desk.sh("cito scenario play.toml --events-json ./-")
        .exits(0);
    assert_eq!(desk.read("-"), desk.read("events"));
}

#[test]
fn what_standard_output_cannot_carry_is_refused() {
    let desk = Desk::new();
    desk.write("play.toml", SCENARIO);
    let twice = "standard output is given for two outputs";
    for (line, cause) in [
        ("scenario play.toml --report - --events-csv -", twice),
        ("run --nodes 4 --out - --json", "drop --json"),
        (
            "code stopping-sets play.toml --max-size 3 --checkpoint -",
            "a file",
        ),
        ("scenario play.toml --report - --json", "drop --json"),
        (
            "run --nodes 4 --scheme fingerprint --save -",
            "cannot take a folder",
        ),
        (
            "sweep --vary nodes --values 4 --scheme fingerprint --out -",
            "cannot take a folder",
        ),
    ] {
        desk.sh(&format!("cito {line}")).refuses(cause);
        assert!(!desk.path("-").exists());
    }
}

#[test]
fn the_device_takes_outputs_beside_the_result() {
    let desk = Desk::new();
    let line = "cito run --nodes 4 --scheme fingerprint --ledger-csv /dev/stdout --json";
    let both = desk.sh(line).exits(0).out;
    let (table, result) = both.trim_end().rsplit_once('\n').unwrap();
    assert_has(table, "node,");
    let result: Value = serde_json::from_str(result).unwrap();
    assert_eq!(result["outcome"], "retrieved");
}

#[test]
fn no_output_replaces_a_matrix_that_the_plan_reads() {
    let desk = Desk::new();
    desk.sh("cito code build --length 32 --out code").exits(0);
    let matrix = desk.read("code");
    desk.write("plan.toml", "alist = [\"code\"]");
    for source in ["--alist code", "--config plan.toml"] {
        desk.sh(&format!("cito run {source} --report code"))
            .refuses("is an input");
    }
    assert_eq!(desk.read("code"), matrix);
}
