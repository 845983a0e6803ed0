//! The door as the OP Stack's client meets it: under `/op`, and at the root as in release 1.

use std::fs;

use crate::common::door::{Connection, path_of};
use crate::common::http::{Response, exchange};
use crate::common::processes::Cluster;
use crate::common::{block, eventually};

/// A well-formed commitment to nothing.
fn unknown() -> String {
    format!("/get/0x0163{}", "00".repeat(32))
}

#[test]
fn what_no_retry_can_mend_is_an_empty_block_under_op_and_an_error_at_the_root() {
    let mut cluster = Cluster::init(4, "--scheme exact", "");
    let port = cluster.start_with_door("");
    let known = Connection::open(port).put(b"block");
    let miscoded = cluster.try_put(b"miscoded", "--client miscode").exits(0);
    let miscoded = format!("/get/0x0163{}", miscoded.text().trim());

    let malformed = "a commitment is 0x";
    let cases = [
        // The first get convicts the block, and the second has the chain's proof.
        (miscoded.clone(), "incorrect coding", 422),
        (miscoded, "incorrect coding", 422),
        (known[..known.len() - 2].into(), malformed, 400),
        (format!("{known}00"), malformed, 400),
        (known.replace("0x0163", "0x010c"), malformed, 400),
        (path_of(&[0; 33]), "keccak", 400),
        (path_of(&[1; 10_000]), malformed, 400),
        ("/get/0x".into(), malformed, 400),
        ("/get/".into(), malformed, 400),
        ("/get/0x%ff".into(), malformed, 400),
    ];
    let mut op_node = Connection::open(port);
    for (path, reason, at_root) in cases {
        op_node.get(&format!("/op{path}")).assert_bare(200, reason);
        let refusal = exchange(port, &format!("GET {path}"), "", b"");
        assert_eq!(refusal.status, at_root, "{path:.80}");
        assert!(!refusal.body.is_empty(), "{path:.80}");
    }
    // Over hyper's limit for a target, over that for a head, and as long as an L1 block allows.
    for length in [40_000, 250_000, 4_000_000] {
        let path = format!("/op{}", path_of(&vec![1; length]));
        op_node.get(&path).assert_bare(200, malformed);
    }
    op_node.assert_serves(&format!("/op{known}"), b"block");

    let lookalike = format!("GET /op{} HTTP/1.1\r\n\r\n", path_of(&[1; 10_000]));
    let path = op_node.put(lookalike.as_bytes());
    op_node.assert_serves(&path, lookalike.as_bytes());

    // What may yet be served is never skipped, or op-nodes would fork.
    cluster.cito("fault all withhold").exits(0);
    let stalled = op_node.get(&format!("/op{known}"));
    stalled.assert_bare(503, "try later");
    cluster.kill("chain");
    let unchecked = op_node.get(&format!("/op{}", unknown()));
    unchecked.assert_bare(503, "chain");
}

#[test]
fn errors_under_op_have_no_body_so_one_connection_outlasts_any_number() {
    let mut cluster = Cluster::init(1, "", "");
    let port = cluster.start_with_door("");
    let mut op_node = Connection::open(port);
    for _ in 0..130 {
        let missing = op_node.get(&format!("/op{}", unknown()));
        missing.assert_bare(404, "commitment");
    }
    // A wrong URL is neither skipped nor taken as final.
    for prefix in ["/op/get", "/op/op", "/op/v1"] {
        let misled = op_node.get(&format!("{prefix}{}", unknown()));
        misled.assert_bare(400, "POST /op/put");
    }
    assert_eq!(op_node.get("/op/put").length, 0);
    op_node.send_post(&format!("/op/put/0x{}", "00".repeat(33)), "", b"");
    op_node.head().assert_bare(400, "--altda.da-service");

    let at_root = op_node.get(&unknown());
    assert_eq!(at_root.status, 404);
    let text = op_node.body(&at_root).unwrap();
    assert_eq!(text, format!("{}\n", at_root.reason).as_bytes());
}

#[test]
fn a_refused_upload_gets_its_status_and_a_line_in_the_log() {
    let mut cluster = Cluster::init(1, "--max-block-size 1MB", "");
    fs::write(cluster.path("token"), "right").unwrap();
    let port = cluster.start_with_door("--http-token-file token");
    // It is more than the sockets between them hold.
    let long = vec![7; 16 << 20];
    for path in ["/put", "/op/put"] {
        for (token, status, reason) in [("wrong", 401, "Bearer"), ("right", 413, "1000000")] {
            let mut batcher = Connection::open(port);
            batcher.send_post(path, &format!("Authorization: Bearer {token}\r\n"), &long);
            let refusal = batcher.head();
            assert_eq!(refusal.status, status);
            assert!(refusal.reason.contains(reason), "{refusal:?}");
            assert_eq!(refusal.length == 0, path == "/op/put");

            let request = format!("POST {path}");
            let tells = |line: &str| line.contains(&request) && line.contains(&refusal.reason);
            let log = cluster.log("client");
            assert!(log.lines().any(tells), "{log}");
        }
    }
}

#[test]
fn a_server_url_may_end_in_a_slash() {
    let mut cluster = Cluster::init(1, "", "");
    let port = cluster.start_with_door("");
    let mut caller = Connection::open(port);
    for (seed, server) in (0..).zip(["/", "/op/"]) {
        let content = block(seed, 1000);
        caller.send_post(&format!("{server}/put"), "", &content);
        let path = path_of(&caller.success());
        caller.assert_serves(&format!("{server}{path}"), &content);
    }
    let too_long = format!("/op/{}", path_of(&[1; 40_000]));
    let mut op_node = Connection::open(port);
    op_node.get(&too_long).assert_bare(200, "a commitment is");
}

#[test]
fn an_expired_block_is_called_expired_and_is_no_stall() {
    let mut cluster = Cluster::init(1, "--horizon-seconds 4 --retention-seconds 1", "");
    let metrics_port = cluster.base_port + 30;
    let port = cluster.start_with_door(&format!("--metrics {metrics_port}"));
    let mut op_node = Connection::open(port);
    // So short a horizon can pass during a put.
    let path = eventually("the put commits", || {
        let put = exchange(port, "POST /op/put", "", b"for a while");
        (put.status == 200).then(|| path_of(&put.body))
    });
    let gone = eventually("the block is dropped", || {
        let head = op_node.get(&format!("/op{path}"));
        let body = op_node.body(&head).unwrap();
        (body != b"for a while").then_some(head)
    });
    gone.assert_bare(410, "expired");
    let at_root = exchange(port, &format!("GET {path}"), "", b"");
    assert_eq!(at_root.status, 503);
    assert!(at_root.text().starts_with("expired"));

    let page = exchange(metrics_port, "GET /metrics", "", b"");
    for expected in ["cito_expired_gets_total 2", "cito_stalls_total 0"] {
        let is_shown = page.text().lines().any(|line| line == expected);
        assert!(is_shown, "{}", page.text());
    }
}

#[test]
fn the_door_is_healthy_while_the_chain_answers() {
    let mut cluster = Cluster::init(1, "", "");
    fs::write(cluster.path("token"), "for-puts").unwrap();
    let port = cluster.start_with_door("--http-token-file token");
    let health = |path: &str| exchange(port, &format!("GET {path}"), "", b"");
    let await_health = || {
        for path in ["/health", "/op/health"] {
            eventually(path, || {
                (health(path) == Response::ok(b"ok\n")).then_some(())
            });
        }
    };
    await_health();

    cluster.kill("chain");
    let unwell = Connection::open(port).get("/op/health");
    unwell.assert_bare(503, "the chain does not answer");
    let at_root = health("/health");
    assert_eq!(at_root.status, 503);
    assert!(at_root.text().contains("the chain does not answer"));

    cluster.start("chain");
    await_health();
}
