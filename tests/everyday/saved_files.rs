//! Files as a spreadsheet, a failed export or a slip of the hand leaves them.

use crate::desk::{Desk, assert_has};

#[test]
fn an_address_list_may_come_from_a_spreadsheet() {
    let desk = Desk::new();
    let config_from = |name: &str, list: &str| {
        desk.write("hosts", list);
        desk.sh(&format!(
            "cito init {name} --scheme fingerprint --addresses hosts"
        ))
        .exits(0);
        desk.read(&format!("{name}/cluster.toml"))
    };
    let plain = config_from("plain", "a:1\nb:2\nc:3\n");
    assert_has(
        &plain,
        "chain = \"a:1\"\nclient = \"b:2\"\nnodes = [\"c:3\"]",
    );
    assert_eq!(config_from("semicolons", "a:1;b:2\r\nc:3;\r\n"), plain);
    assert_eq!(
        config_from("quoted", "\"a:1\",\"b:2\"\n\"c:3\",\"\"\n"),
        plain
    );
}

#[test]
fn an_empty_config_is_warned_of() {
    let desk = Desk::new();
    let plan = |config: &str| {
        desk.write("my.toml", config);
        desk.sh("cito plan --no-compare --config my.toml")
            .exits(0)
            .err
    };
    assert_has(&plan("\n"), "my.toml is empty");
    assert_eq!(plan("seed = 1\n"), "");
}

#[test]
fn a_block_that_was_never_put_is_shown_beside_those_that_were() {
    let desk = Desk::new();
    let steps = "[[step]]\nput = \"a\u{200b}\"\n[[step]]\nput = \"A\"\n[[step]]\nget = \"a\"\n";
    desk.write(
        "play.toml",
        &format!("nodes = 4\nscheme = \"fingerprint\"\n{steps}"),
    );
    desk.sh("cito scenario play.toml")
        .refuses(r#"named "a", only "A", "a\u{200b}""#);
}
