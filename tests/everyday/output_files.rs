//! An output leaves a file as `cp` would.

use std::fs;
use std::io::Read;
use std::os::unix::fs::{MetadataExt, chown, symlink};
use std::os::unix::process::CommandExt;

use rustix::fs::{XattrFlags, getxattr, setxattr};

use crate::desk::{BLOCK, CITO, Desk, RUN, Ran};

/// A user and a group that own nothing.
const NOBODY: u32 = 65534;

fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

/// Runs a line as a user whom permissions bind.
fn unprivileged(desk: &Desk, line: &str) -> Ran {
    if !is_root() {
        return desk.sh(line);
    }
    // The binary may be in a folder that only root can enter.
    desk.sh(&format!("cp '{CITO}' cito && chmod 755 . cito block"))
        .exits(0);
    Ran::of(
        desk.command(&desk.path("cito"), line)
            .uid(NOBODY)
            .gid(NOBODY),
    )
}

fn mode_and_owners(desk: &Desk, name: &str) -> (u32, u32, u32) {
    let facts = fs::metadata(desk.path(name)).unwrap();
    (facts.mode() & 0o7777, facts.uid(), facts.gid())
}

#[test]
fn a_file_keeps_its_mode_and_owners_and_is_replaced_in_one_step() {
    let desk = Desk::new();
    for mode in [0o664, 0o600, 0o777] {
        desk.write("copy", "old");
        desk.set_mode("copy", mode);
        if is_root() {
            chown(desk.path("copy"), Some(NOBODY), Some(NOBODY - 1)).unwrap();
        }
        let before = mode_and_owners(&desk, "copy");
        let mut reader = fs::File::open(desk.path("copy")).unwrap();
        desk.sh(&format!("{RUN} --out copy")).exits(0);
        assert_eq!(desk.read("copy"), BLOCK);
        assert_eq!(mode_and_owners(&desk, "copy"), before);

        let mut seen = String::new();
        reader.read_to_string(&mut seen).unwrap();
        assert_eq!(seen, "old");
    }
    assert_eq!(desk.sh("ls -A").out, "block\ncopy\n");
}

#[test]
fn a_file_keeps_its_hard_links_whether_it_grows_or_shrinks() {
    let desk = Desk::new();
    desk.write("copy", "");
    fs::hard_link(desk.path("copy"), desk.path("twin")).unwrap();
    for old in ["old".into(), "old".repeat(100)] {
        desk.write("copy", &old);
        desk.sh(&format!("{RUN} --out copy")).exits(0);
        assert_eq!(desk.read("twin"), BLOCK);
    }
}

#[test]
fn a_file_that_cannot_grow_keeps_its_old_bytes() {
    let desk = Desk::new();
    desk.write("block", &"new".repeat(10_000));
    desk.write("alone", "old");
    desk.write("linked", "old");
    fs::hard_link(desk.path("linked"), desk.path("twin")).unwrap();
    for name in ["alone", "linked"] {
        desk.sh(&format!("trap '' XFSZ; ulimit -f 2; {RUN} --out {name}"))
            .exits(1);
        assert_eq!(desk.read(name), "old");
    }
    assert_eq!(desk.sh("ls -A").out, "alone\nblock\nlinked\ntwin\n");
}

#[test]
fn a_file_keeps_its_extended_attributes() {
    let desk = Desk::new();
    desk.write("copy", "old");
    let path = desk.path("copy");
    let has_attributes = setxattr(&path, "user.origin", b"here", XattrFlags::empty()).is_ok();
    desk.sh(&format!("{RUN} --out copy")).exits(0);
    assert_eq!(desk.read("copy"), BLOCK);
    let mut value = [0; 4];
    _ = getxattr(&path, "user.origin", &mut value[..]);
    assert_eq!(&value == b"here", has_attributes);
}

#[test]
fn links_are_followed_even_to_a_file_that_is_not_there() {
    let desk = Desk::new();
    fs::create_dir(desk.path("links")).unwrap();
    symlink("links/second", desk.path("first")).unwrap();
    symlink("target", desk.path("links/second")).unwrap();
    for _ in ["dangling", "to a file"] {
        desk.sh(&format!("{RUN} --out first")).exits(0);
        assert!(desk.path("first").is_symlink() && desk.path("links/second").is_symlink());
        assert_eq!(desk.read("links/target"), BLOCK);
        assert_eq!(mode_and_owners(&desk, "links/target").0, 0o644);
        desk.write("links/target", "old");
    }

    symlink("absent/target", desk.path("astray")).unwrap();
    desk.sh(&format!("{RUN} --out astray"))
        .refuses("its folder does not exist");
    desk.sh(&format!("{RUN} --out absent/"))
        .refuses("is a directory");
}

#[test]
fn a_writable_file_in_a_closed_folder_is_written() {
    let desk = Desk::new();
    fs::create_dir(desk.path("closed")).unwrap();
    desk.write("closed/copy", "old");
    desk.set_mode("closed/copy", 0o666);
    desk.set_mode("closed", 0o555);
    let written = unprivileged(&desk, &format!("{RUN} --out closed/copy"));
    let refused = unprivileged(&desk, &format!("{RUN} --out closed/new"));
    desk.set_mode("closed", 0o755);
    written.exits(0);
    refused.refuses("permission denied");
    assert_eq!(desk.read("closed/copy"), BLOCK);
}

#[test]
fn in_an_open_folder_a_read_only_file_is_refused_and_a_shared_one_keeps_its_owner() {
    let desk = Desk::new();
    fs::create_dir(desk.path("open")).unwrap();
    desk.set_mode("open", 0o777);
    desk.write("open/kept", "old");
    desk.set_mode("open/kept", 0o444);
    unprivileged(&desk, &format!("{RUN} --out open/kept")).refuses("Permission denied");
    assert_eq!(desk.read("open/kept"), "old");

    desk.write("open/shared", "old");
    desk.set_mode("open/shared", 0o666);
    let before = mode_and_owners(&desk, "open/shared");
    unprivileged(&desk, &format!("{RUN} --out open/shared")).exits(0);
    assert_eq!(desk.read("open/shared"), BLOCK);
    assert_eq!(mode_and_owners(&desk, "open/shared"), before);
}

#[test]
fn no_other_name_lets_an_output_replace_an_input_or_another_output() {
    let desk = Desk::new();
    fs::hard_link(desk.path("block"), desk.path("twin")).unwrap();
    desk.sh(&format!("{RUN} --report twin"))
        .refuses("twin is an input");
    desk.sh("cito run --nodes 4 - --report twin < block")
        .refuses("twin is an input");
    assert_eq!(desk.read("block"), BLOCK);

    symlink("new", desk.path("link")).unwrap();
    desk.sh(&format!("{RUN} --report new --out link"))
        .refuses("two outputs");
    desk.sh(&format!("{RUN} --report /dev/null --out /dev/null"))
        .exits(0);
}

#[test]
fn no_output_replaces_a_file_that_a_cluster_needs() {
    let desk = Desk::new();
    desk.sh("cito init demo --nodes 4 --scheme fingerprint --tls")
        .exits(0);
    desk.sh("cito keygen mine --address 127.0.0.1:1").exits(0);
    fs::create_dir_all(desk.path("disk/node-0/shares")).unwrap();
    desk.write("disk/node-0/label.json", "{}");
    desk.write("disk/node-0/shares/0.seg", "a share");
    symlink("../disk", desk.path("demo/data")).unwrap();
    fs::rename(desk.path("demo/cluster.toml"), desk.path("common")).unwrap();
    symlink("../common", desk.path("demo/cluster.toml")).unwrap();
    symlink("demo/deployment.json", desk.path("link")).unwrap();
    for name in [
        "demo/deployment.json",
        "demo/cluster.toml",
        "demo/authority.crt",
        "demo/keys/node-1/tls.crt",
        "demo/data/node-0/label.json",
        "disk/node-0/shares/0.seg",
        "mine/member.toml",
        "mine/vote.key",
        "link",
    ] {
        let before = desk.read(name);
        for command in [RUN, "cito code build --length 32"] {
            desk.sh(&format!("{command} --out {name}"))
                .refuses(&format!("{name} is a cluster's own file"));
        }
        assert_eq!(desk.read(name), before);
    }

    for name in ["demo/copy", "demo/data/copy", "deployment.json"] {
        desk.write(name, "old");
        desk.sh(&format!("{RUN} --out {name}")).exits(0);
        assert_eq!(desk.read(name), BLOCK);
    }
}

#[test]
fn an_export_replaces_no_matrix_that_the_plan_reads() {
    let desk = Desk::new();
    desk.sh("mkdir out; cito code build --length 64 --out out/layer-1.alist")
        .exits(0);
    let matrix = desk.read("out/layer-1.alist");
    let plan = "cito plan --nodes 4 --seed 1 --no-compare";
    desk.sh(&format!("{plan} --alist out/layer-1.alist --export out"))
        .refuses("out/layer-1.alist is an input");
    assert_eq!(desk.read("out/layer-1.alist"), matrix);
    assert!(!desk.path("out/layer-2.alist").exists());
}
