//! The routes of the Alt-DA door, and the status with which it answers each outcome.

use crate::rig::cluster::Cluster;
use crate::rig::facts::Facts;
use crate::rig::wire::{Answer, http};

const BLOCK: &[u8] = b"a batch of transactions";

fn note(facts: &mut Facts, subject: &str, answer: &Answer) {
    facts.add(subject, format!("status {}", answer.status));
    for header in &answer.headers {
        let is_of_data = answer.status == 200 && header.starts_with("content-type:");
        if is_of_data || header.starts_with("www-authenticate:") {
            facts.add(subject, header);
        }
    }
}

#[test]
fn every_route_answers_as_it_did() {
    let mut cluster = Cluster::up("--max-block-size 10kB");
    let port = cluster.door_port();
    let mut facts = Facts::default();
    let mut ask = |subject: &str, route: &str, body: &[u8]| {
        let answer = http(port, route, &[], body);
        note(&mut facts, subject, &answer);
        answer.body
    };

    let name = hex::encode(ask("POST /put", "POST /put", BLOCK));
    cluster.home.write("batch", BLOCK);
    assert_eq!(name, format!("0163{}", cluster.put("batch")));
    assert_eq!(hex::encode(ask("POST /put/", "POST /put/", BLOCK)), name);
    let get = format!("GET /get/0x{name}");
    assert_eq!(ask("GET /get/0xNAME", &get, b""), BLOCK);
    assert_eq!(
        ask("GET /get/NAME", &format!("GET /get/{name}"), b""),
        BLOCK
    );

    let zeros = "0".repeat(64);
    ask("get, unknown", &format!("GET /get/0x0163{zeros}"), b"");
    ask(
        "get, another layer byte",
        &format!("GET /get/0x0164{zeros}"),
        b"",
    );
    ask("get, keccak", &format!("GET /get/0x00{zeros}"), b"");
    ask("get, malformed", "GET /get/0x01", b"");
    ask("put, keccak", &format!("POST /put/0x00{zeros}"), b"");
    ask("put, too large", "POST /put", &[0; 10_001]);
    ask("GET /put", "GET /put", b"");
    ask("GET /no-such-route", "GET /no-such-route", b"");

    let bad = cluster.put("block --client miscode");
    ask(
        "get, incorrect coding",
        &format!("GET /get/0x0163{bad}"),
        b"",
    );
    cluster.cito("fault all withhold").exits(0);
    ask("get, stalled", &get, b"");
    cluster.cito("fault all no-vote").exits(0);
    ask("put, not committed", "POST /put", b"another batch");
    cluster.cito("fault all honest").exits(0);

    cluster.home.write("token", "sesame\n");
    cluster.start("client", "--http-token-file token --layer-byte 7");
    let get = format!("GET /get/0x0107{}", &name[4..]);
    assert_eq!(ask("get, without the token", &get, b""), BLOCK);
    ask("put, without the token", "POST /put", b"");
    for (subject, header) in [
        ("put, with a wrong token", "Authorization: Bearer barley"),
        ("put, with a bearer token", "Authorization: Bearer sesame"),
        (
            "put, with a basic password",
            "Authorization: Basic b3A6c2VzYW1l",
        ),
    ] {
        note(
            &mut facts,
            subject,
            &http(port, "POST /put", &[header], b""),
        );
    }
    facts.assert_include("door.txt");
}
