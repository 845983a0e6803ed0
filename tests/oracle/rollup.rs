//! What a rollup's operator relies on: the Alt-DA door, metrics, logs, TLS, limits and shutdown.

use std::fs;
use std::io::Write;
use std::net::TcpStream;
use std::time::Duration;

use cito::internal::base::NodeId;
use cito::internal::coding::{Header, Listing};
use cito::internal::protocol::Cause;
use cito::internal::transport::frames::Frame;
use tonic_reflection::pb::v1::ServerReflectionRequest;
use tonic_reflection::pb::v1::server_reflection_client::ServerReflectionClient;
use tonic_reflection::pb::v1::server_reflection_request::MessageRequest;
use tonic_reflection::pb::v1::server_reflection_response::MessageResponse;

use crate::common::http::{Response, exchange};
use crate::common::processes::Cluster;
use crate::common::{Caller, NODE_0, TIER_0, block, eventually};

/// The services of cito's own that reflection lists at this port.
async fn reflected_services(port: u16) -> Vec<String> {
    let endpoint = tonic::transport::Endpoint::new(format!("http://127.0.0.1:{port}")).unwrap();
    let mut reflection = ServerReflectionClient::new(endpoint.connect().await.unwrap());
    let requests = futures_util::stream::iter([ServerReflectionRequest {
        host: String::new(),
        message_request: Some(MessageRequest::ListServices(String::new())),
    }]);
    let answers = reflection.server_reflection_info(requests).await.unwrap();
    let answer = answers.into_inner().message().await.unwrap().unwrap();
    let Some(MessageResponse::ListServicesResponse(list)) = answer.message_response else {
        panic!("port {port} gave no list");
    };
    let names = list.service.iter().map(|service| &service.name);
    let ours = names.filter_map(|name| name.strip_prefix("cito.v1."));
    ours.map(String::from).collect()
}

/// Connects from a second loopback address, and so as a second client.
#[cfg(target_os = "linux")]
async fn dial_as_other(port: u16) -> std::io::Result<tokio::net::TcpStream> {
    let socket = tokio::net::TcpSocket::new_v4()?;
    socket.bind(([127, 0, 0, 2], 0).into())?;
    socket.connect(([127, 0, 0, 1], port).into()).await
}

/// An upload of a long block's share that starts and never ends. Gives why it was cut off.
async fn endless_upload(caller: Caller) -> Cause {
    let length = 200_000_000;
    let header = Header::new(caller.deployment.digest(), length, vec![0; 1024].into());
    let offer = caller.offer(&header).await;
    let share = caller.deployment.coding().share(&header, NODE_0, TIER_0);
    let announcement = Frame {
        listing: Listing {
            layer: 4,
            indices: share.valid.iter().map(|id| id.index).collect(),
        },
        ..Frame::default()
    };
    let empty_frames = std::iter::repeat_n(Frame::default(), 1 << 26);
    let frames = std::iter::once(announcement).chain(empty_frames);
    let stored = caller.node(NODE_0).store(offer, frames, length).await;
    stored.unwrap_err().cause
}

#[test]
fn the_door_speaks_alt_da_and_keeps_404_for_unknown_commitments() {
    let mut cluster = Cluster::init(4, "--max-block-size 3MB", "");
    let port = cluster.start_with_door("--layer-byte 0x2a");
    let get = |commitment: &str| exchange(port, &format!("GET /get/{commitment}"), "", b"");
    let put = |headers: &str, body: &[u8]| exchange(port, "POST /put", headers, body);

    let content = block(1, 2_500_000);
    let accepted = put("", &content);
    assert_eq!(accepted.status, 200);
    let commitment = &accepted.body;
    assert_eq!(commitment[..2], [1, 0x2a]);
    assert_eq!(commitment.len(), 34);
    let again = exchange(port, "POST /put/?commitment_mode=generic", "", &content);
    assert_eq!(again, accepted);
    let known = format!("0x{}", hex::encode(commitment));
    cluster.assert_holds(&known[6..], &content);
    assert!(get(&format!("{known}?l1_inclusion_block_number=7")) == Response::ok(&content));

    let zeros = "00".repeat(32);
    assert_eq!(get(&format!("0x012a{zeros}")).status, 404);
    for malformed in [
        "",
        "0x",
        "0xzz",
        "%ff",
        &format!("0x0163{zeros}"),
        &known[..69],
        &format!("{known}00"),
        &format!("{known}/x"),
    ] {
        assert_eq!(get(malformed).status, 400, "{malformed}");
    }
    for keccak in [
        get(&format!("0x00{zeros}")),
        exchange(port, &format!("POST /put/0x00{zeros}"), "", b"x"),
    ] {
        assert_eq!(keccak.status, 400);
        assert!(keccak.text().contains("--altda.da-service"));
    }
    assert_eq!(put("Content-Length: 3000001\r\n", b"").status, 413);
    let chunked = [&b"2dc6c1\r\n"[..], &vec![0; 3_000_001]].concat();
    assert_eq!(put("Transfer-Encoding: chunked\r\n", &chunked).status, 413);

    let miscoded = cluster
        .try_put(b"miscoded", "--client miscode")
        .exits(0)
        .text();
    assert_eq!(get(&format!("0x012a{}", miscoded.trim())).status, 422);
    cluster.cito("fault all withhold").exits(0);
    assert_eq!(get(&known).status, 503);
    cluster.cito("fault all no-vote").exits(0);
    assert_eq!(put("", b"unwanted").status, 503);
    cluster.kill("chain");
    assert_eq!(get(&format!("0x012a{zeros}")).status, 503);
    assert_eq!(put("", b"x").status, 503);
    cluster
        .cito("client --layer-byte 127")
        .fails(2, &["0 to 126"]);
}

#[test]
fn a_token_guards_puts_and_no_secret_reaches_a_log() {
    let mut cluster = Cluster::init(1, "--tls", "");
    fs::write(cluster.path("token"), "\u{feff}s3cr3t-t0ken\r\n").unwrap();
    let port = cluster.base_port + 31;
    for (service, line) in [
        ("chain", "chain".into()),
        ("node-0", "node --id 0".into()),
        (
            "client",
            format!("client --http {port} --http-token-file token"),
        ),
    ] {
        cluster.spawn(service, cluster.command(&line).env("CITO_LOG", "trace"));
    }
    cluster.start_all();
    let put = |authorization: &str| exchange(port, "POST /put", authorization, b"block");
    for wrong in [
        "",
        "Authorization: Bearer s3cr3t\r\n",
        "Authorization: s3cr3t-t0ken\r\n",
        "Authorization: Basic !\r\n",
    ] {
        assert_eq!(put(wrong).status, 401);
    }
    let accepted = put("Authorization: Bearer s3cr3t-t0ken\r\n");
    assert_eq!(accepted.status, 200);
    let as_password = put("Authorization: Basic b3A6czNjcjN0LXQwa2Vu\r\n");
    assert_eq!(as_password.status, 200);
    let get = format!("GET /get/0x{}", hex::encode(accepted.body));
    assert_eq!(exchange(port, &get, "", b""), Response::ok(b"block"));

    let read =
        |name: &str| fs::read_to_string(cluster.path("cluster/keys/node-0").join(name)).unwrap();
    let vote_key = read("vote.key");
    let tls_key = read("tls.key");
    let logs: String = cluster
        .services()
        .iter()
        .map(|service| cluster.log(service))
        .collect();
    assert!(logs.contains("TRACE"));
    assert!(!logs.contains("s3cr3t"));
    assert!(!logs.contains(&vote_key[11..43]));
    assert!(!logs.contains(&tls_key.lines().nth(2).unwrap()[..32]));
}

#[test]
fn every_service_has_metrics_and_json_logs_that_carry_the_commitment() {
    let mut cluster = Cluster::init(1, "", "");
    let ports = [29, 30, 31].map(|offset| cluster.base_port + offset);
    for (service, port) in cluster.services().iter().zip(ports) {
        let faults = if service == "node-0" {
            "--allow-faults"
        } else {
            ""
        };
        cluster.start_with(
            service,
            &format!("--metrics {port} --log-format json {faults}"),
        );
    }
    cluster.start_all();
    let commitment = cluster.put(b"block");
    cluster.try_put(b"forged", "--client bad-proof").exits(3);
    let miscoded = cluster.try_put(b"miscoded", "--client miscode").exits(0);
    cluster.cito(&format!("get {}", miscoded.text())).exits(5);
    cluster.cito("fault 0 withhold").exits(0);
    cluster.cito(&format!("get {commitment}")).exits(4);

    let expected: [&[&str]; 3] = [
        &[
            "cito_votes_total{result=\"signed\"} 2",
            "cito_rejected_bundles_total{cause=\"root_mismatch\"} 1",
            "cito_stored_shares 2",
        ],
        &[
            "cito_payload_bytes_total{phase=\"root\"} 1024",
            "cito_stalls_total 1",
            "cito_duration_seconds_count{operation=\"put\"} 1",
        ],
        &[
            "cito_chain_height 3",
            "cito_convictions_total 1",
            "# TYPE cito_convictions_total counter",
        ],
    ];
    for ((service, port), lines) in cluster.services().iter().zip(ports).zip(expected) {
        let scrape = || exchange(port, "GET /metrics", "", b"").text().to_owned();
        eventually(&format!("{lines:?} in {}", scrape()), || {
            let page = scrape();
            let is_shown = |line: &&str| page.lines().any(|found| found == *line);
            lines.iter().all(is_shown).then_some(())
        });
        assert_eq!(scrape().contains("cito_chain_height"), service == "chain");
        assert_eq!(scrape().contains("cito_stored_bytes"), service == "node-0");
        let events: Vec<serde_json::Value> = cluster
            .log(service)
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect();
        assert!(
            events.iter().any(|event| event["commitment"] == commitment),
            "{service}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn mutual_tls_admits_only_the_clusters_own_and_binds_each_to_its_role() {
    let cluster = Cluster::up(4, "--tls", "");
    cluster.assert_holds(&cluster.put(&block(1, 500_000)), &block(1, 500_000));
    cluster.cito("repair 0").exits(0);
    let ask_node_0 = async |caller: Caller| caller.node(NODE_0).status(None).await;
    assert!(ask_node_0(cluster.caller()).await.is_ok());

    let mut plain = cluster.caller();
    plain.connector.credentials = None;
    assert!(ask_node_0(plain).await.is_err());

    // It trusts this cluster's authority, but its identity is from another's.
    let other_cluster = Cluster::init(4, "--tls", "");
    let mut identity = other_cluster.caller().connector.credentials.unwrap();
    let mut stranger = cluster.caller();
    identity.authority = stranger.connector.credentials.unwrap().authority;
    stranger.connector.credentials = Some(identity);
    assert!(ask_node_0(stranger).await.is_err());

    let mut misled = cluster.caller();
    let nodes = &mut misled.connector.addresses.nodes;
    nodes[NODE_0] = nodes[NodeId::new(1)].clone();
    let refusal = ask_node_0(misled).await.unwrap_err();
    assert!(refusal.message.contains("node-0.cito.internal"));
}

#[tokio::test]
async fn reflection_lists_only_what_a_service_serves() {
    let cluster = Cluster::up(1, "", "");
    let port = cluster.base_port;
    assert_eq!(reflected_services(port).await, ["Chain"]);
    assert_eq!(reflected_services(port + 1).await, ["Client"]);
    assert_eq!(reflected_services(port + 2).await, ["Node", "Fault"]);
}

#[cfg(target_os = "linux")]
#[tokio::test(flavor = "multi_thread")]
async fn an_honest_put_succeeds_beside_a_greedy_client_and_an_idle_one() {
    use std::sync::Arc;

    use cito::internal::transport::Io;
    use tokio::io::AsyncReadExt;

    let limits = "[limits]\n\
                  connections = 24\n\
                  connections_per_peer = 12\n\
                  buffer_mebibytes = 64\n\
                  idle_seconds = 3";
    let cluster = Cluster::up(1, "", limits);
    let port = cluster.base_port + 2;
    let mut greedy = cluster.caller();
    greedy.connector.dial = Arc::new(|address| {
        Box::pin(async move { Ok(Box::new(dial_as_other(address.port).await?) as Box<dyn Io>) })
    });
    let uploads: Vec<_> = (0..4)
        .map(|_| tokio::spawn(endless_upload(greedy.clone())))
        .collect();
    tokio::time::sleep(Duration::from_millis(500)).await;
    // All at once. The uploads keep this runtime so busy that, one by one, each would find a berth.
    let dials = (0..60).map(|_| dial_as_other(port));
    let idle = futures_util::future::try_join_all(dials).await.unwrap();

    cluster.assert_holds(&cluster.put(&block(1, 1_000_000)), &block(1, 1_000_000));
    assert!(
        uploads.iter().any(|upload| !upload.is_finished()),
        "the greedy client was gone before the put"
    );
    for upload in uploads {
        upload.abort();
    }
    // Those that get no berth in time are closed unanswered. The others are closed when idle.
    let mut admitted = 0;
    for mut connection in idle {
        let answered = connection.read_to_end(&mut Vec::new()).await.unwrap_or(0);
        admitted += usize::from(answered > 0);
    }
    assert!((1..60).contains(&admitted), "{admitted}");
}

#[tokio::test(flavor = "multi_thread")]
async fn sigterm_ends_a_service_while_a_peer_holds_a_stream_open() {
    let mut cluster = Cluster::init(1, "", "[timing]\ncall_milliseconds = 600_000");
    let port = cluster.start_with_door("");
    cluster.cito("fault 0 slow").exits(0);
    let upload = tokio::spawn(endless_upload(cluster.caller()));
    let mut half_a_put = TcpStream::connect(("127.0.0.1", port)).unwrap();
    half_a_put
        .write_all(b"POST /put HTTP/1.1\r\nHost: cito\r\nContent-Length: 9\r\n\r\nhalf")
        .unwrap();
    let _silent = TcpStream::connect(("127.0.0.1", cluster.base_port)).unwrap();
    tokio::time::sleep(Duration::from_millis(500)).await;
    assert!(!upload.is_finished());
    for service in ["node-0", "client", "chain"] {
        cluster.stop(service);
    }
    assert_ne!(upload.await.unwrap(), Cause::TimedOut);
}

#[test]
fn a_service_binds_loopback_unless_told_and_warns_of_plain_text_elsewhere() {
    let mut cluster = Cluster::empty(1);
    let port = cluster.base_port;
    fs::write(
        cluster.path("hosts"),
        format!("chain.invalid:{port} client.invalid:1 node.invalid:1"),
    )
    .unwrap();
    cluster
        .cito("init cluster --seed 1 --addresses hosts")
        .exits(0);
    for (flags, warning) in [
        (String::new(), "listens on loopback"),
        (
            format!("--listen 0.0.0.0:{port}"),
            "plain text beyond loopback",
        ),
    ] {
        cluster.start_with("chain", &flags);
        eventually("the chain serves", || {
            (cluster.cito("health chain --local").code == 0).then_some(())
        });
        cluster.stop("chain");
        assert!(cluster.log("chain").contains(warning));
        assert_eq!(
            cluster.log("chain").contains("plain text"),
            !flags.is_empty()
        );
    }
}
