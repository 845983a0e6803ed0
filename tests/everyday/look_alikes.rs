//! An invisible or look-alike character that breaks a file is named, with its line.

use crate::desk::Desk;

#[test]
fn in_a_config() {
    let desk = Desk::new();
    for (line, named) in [
        ("nodes =\u{a0}4", "column 8 has a no-break space (U+00A0)"),
        (
            "\u{200b}nodes = 4",
            "column 1 has a zero-width space (U+200B)",
        ),
        (
            "scheme = \u{201c}lean\u{201d}",
            "column 10 has a curly double quote (U+201C)",
        ),
        (
            "scheme = \"k\u{2013}secure\"",
            "column 12 has an en dash (U+2013)",
        ),
        (
            "n\u{43e}des = 4",
            "column 2 has the Greek or Cyrillic letter \u{43e} (U+043E)",
        ),
    ] {
        desk.write("my.toml", &format!("# 1\u{a0}MB\nseed = 1\n{line}\n"));
        desk.sh("cito plan --config my.toml")
            .refuses(&format!("my.toml: line 3, {named}"));
    }
}

#[test]
fn in_a_scenario() {
    let desk = Desk::new();
    let start = "title = \"Bob\u{2019}s\"\nnodes = 4\nscheme = \"fingerprint\"\n[[step]]\n";
    let play = |line: &str| {
        desk.write("play.toml", &format!("{start}{line}\n"));
        desk.sh("cito scenario play.toml")
    };
    play("cut = \"0-1\"").exits(0);
    play("cut\u{a0}= \"0-1\"").refuses("line 5, column 4 has a no-break space");
    let dashed = play("cut = \"0\u{2013}1\"");
    assert!(
        dashed.err.contains("play.toml: line 5: cut:"),
        "{}",
        dashed.err
    );
    dashed.refuses("its value has an en dash (U+2013)");
}

#[test]
fn in_a_clusters_config() {
    let desk = Desk::new();
    desk.sh("cito init demo --nodes 4 --scheme fingerprint")
        .exits(0);
    let config = desk.read("demo/cluster.toml");
    let number = 1 + config
        .lines()
        .position(|line| line.starts_with("    \""))
        .unwrap();
    desk.write(
        "demo/cluster.toml",
        &config.replace("    \"", "\u{a0}\u{a0}\""),
    );
    desk.sh("cito verify --cluster demo --keys demo/keys/node-0")
        .refuses(&format!(
            "cluster.toml: line {number}, column 1 has a no-break space"
        ));
}

#[test]
fn in_a_member_file() {
    let desk = Desk::new();
    desk.sh("cito keygen keys --address node.example.org:7400")
        .exits(0);
    let member = desk.read("keys/member.toml");
    desk.write(
        "sent.toml",
        &member.replace("node.example", "node.\u{ad}example"),
    );
    desk.sh("cito init demo --scheme fingerprint --member sent.toml")
        .refuses("sent.toml: line 4, column 17 has a soft hyphen (U+00AD)");
}

#[test]
fn in_an_address_list() {
    let desk = Desk::new();
    desk.write("hosts", "chain:7400\nclient:7400\nnode\u{2011}0:7400\n");
    desk.sh("cito init demo --scheme fingerprint --addresses hosts")
        .refuses("hosts: line 3 has a typographic hyphen (U+2011)");
}
