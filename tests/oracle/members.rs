//! Forming a cluster from member files.

use std::fs;
use std::net::TcpStream;
use std::path::{Path, PathBuf};

use crate::common::operators::{CHAIN, CLIENT, Operators, member_file};
use crate::common::watching::assert_says;
use crate::common::{Ran, block, eventually};

fn files_under(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|it| it.unwrap().path());
    let within = |path: PathBuf| match path.is_dir() {
        true => files_under(&path),
        false => vec![path],
    };
    paths.flat_map(within).collect()
}

#[test]
fn seven_operators_form_a_cluster_and_no_secret_leaves_its_folder() {
    let operators = Operators::up(7, "--scheme fingerprint --faulty 2");
    let names = operators.running();
    for name in names.iter().filter(|name| name.starts_with("op-")) {
        let verified = operators
            .cito_of(name, "verify --keys keys")
            .exits(0)
            .text();
        assert_says(&verified, &[&name.replace("op-", "node ")]);
    }
    let content = block(1, 30_000);
    let commitment = operators.desk.put(&content);
    operators.desk.assert_holds(&commitment, &content);
    for name in &names {
        operators.kill(name);
    }

    let everything = files_under(operators.desk.home());
    let contents = Vec::from_iter(
        everything
            .iter()
            .map(|path| (path, fs::read(path).unwrap())),
    );
    let secrets = everything
        .iter()
        .filter(|path| path.extension().is_some_and(|it| it == "key"));
    let mut count = 0;
    for secret in secrets {
        assert!(secret.parent().unwrap().ends_with("keys"), "{secret:?}");
        let text = fs::read_to_string(secret).unwrap();
        // Past what every key of its kind begins with.
        let longest = text
            .split_whitespace()
            .rev()
            .max_by_key(|word| word.len())
            .unwrap();
        let part = &longest[longest.len() - 16..];
        let forms = [
            part.as_bytes().to_vec(),
            hex::decode(part).unwrap_or(part.into()),
        ];
        let has = |bytes: &[u8], form: &Vec<u8>| bytes.windows(form.len()).any(|it| it == form);
        for (path, bytes) in &contents {
            let is_there = forms.iter().any(|form| has(bytes, form));
            assert_eq!(is_there, *path == secret, "{secret:?} and {path:?}");
        }
        count += 1;
    }
    assert_eq!(
        count,
        2 * names.len() + 1,
        "two each, and the chain's seal key"
    );
    assert_eq!(files_under(&operators.path("cluster")).len(), 2);
}

#[test]
fn a_stranger_is_not_in_the_deployment_and_is_not_let_in() {
    let operators = Operators::up(4, "--scheme exact");
    let stranger = operators.recruit();
    let verified = operators.cito_of(&stranger, "verify --keys keys").exits(1);
    assert_says(&verified.text(), &["is not in the deployment"]);
    fs::write(operators.path(&stranger).join("block"), "text").unwrap();
    for line in ["put block", "epoch status", "health node-0"] {
        assert_ne!(operators.cito_of(&stranger, line).code, 0, "{line}");
    }
    // A member may read, and not write.
    fs::write(operators.path("op-1/block"), "text").unwrap();
    operators.cito_of("op-1", "epoch status").exits(0);
    assert_ne!(operators.cito_of("op-1", "put block").code, 0);
    assert_eq!(operators.desk.status("")["height"], 0);

    // Nor can it stand in for a member, at that member's address.
    operators.kill("op-2");
    let address = format!("127.0.0.1:{}", operators.desk.base_port + 4);
    operators.start(&stranger, &format!("--listen {address}"));
    eventually("it listens", || TcpStream::connect(&address).ok());
    assert_eq!(operators.desk.status("")["nodes_up"], 3);
}

/// Runs `init` with the first three founders, and a fourth member file of this text.
fn init_with(operators: &Operators, text: &str, flags: &str) -> Ran {
    fs::write(operators.path("fourth.toml"), text).unwrap();
    _ = fs::remove_dir_all(operators.path("other"));
    let line = format!("init other {flags} --member op-0/keys op-1/keys op-2/keys fourth.toml");
    let ran = operators.desk.cito(&line);
    assert_eq!(operators.path("other").exists(), ran.code == 0);
    ran
}

#[test]
fn a_member_file_is_read_as_people_save_it_and_refused_if_it_is_not_as_it_was_signed() {
    let operators = Operators::form(4, "--scheme fingerprint");
    let read = |path: &str| fs::read_to_string(operators.path(path)).unwrap();
    let [own, other] = ["op-3", "op-0"].map(|name| read(&member_file(name)));
    let line = |text: &str, key: &str| {
        let found = text.lines().find(|line| line.starts_with(key));
        found.unwrap().to_owned()
    };
    let swapped = |key| own.replace(&line(&own, key), &line(&other, key));
    let port = operators.desk.base_port + 2;
    let keygen = format!("keygen twin --address 127.0.0.1:{port}");
    operators.desk.cito(&keygen).exits(0);
    operators
        .desk
        .cito(&keygen)
        .fails(2, &["no key is ever overwritten"]);

    for (text, cause) in [
        (own.replace("127.0.0.1", "127.0.0.2"), "it was altered"),
        (swapped("tls_certificate"), "it was altered"),
        (swapped("signature"), "it was altered"),
        (swapped("vote_key"), "proof of possession"),
        (swapped("proof_of"), "proof of possession"),
        (
            own.replace(&line(&own, "proof_of"), ""),
            "proof of possession",
        ),
        (own.replace("version = 2", "version = 3"), "version 3"),
        (other.clone(), "repeats the vote key of op-0"),
        (read("twin/member.toml"), "repeats the address of op-0"),
        (read("op-3/keys/vote.key"), "it is a secret key"),
        (read("op-3/keys/tls.key"), "it is a secret key"),
        (own.repeat(100), "limit"),
    ] {
        init_with(&operators, &text, "--scheme fingerprint").fails(2, &["fourth.toml", cause]);
    }
    let saved = format!(
        "\u{feff}\r\n{}",
        own.replace('\n', "\r\n\r\n").replace(" = ", "\t=\t")
    );
    init_with(&operators, &saved, "--scheme fingerprint").exits(0);
    assert!(read("other/deployment.json").contains(&line(&own, "vote_key")[12..50]));

    // Whoever picks the seed after seeing the keys could pick a bad one.
    init_with(&operators, &own, "").fails(2, &["--seed"]);
    init_with(&operators, &own, "--seed 7").exits(0);
    let verified = operators.desk.cito("verify --cluster other").exits(0);
    assert_says(&verified.text(), &["its seed, 7,"]);
    for name in [CHAIN, CLIENT] {
        assert!(
            operators
                .path("other/keys")
                .join(name)
                .join("tls.key")
                .exists()
        );
    }
}
