//! What a rollup's operator relies on: the Alt-DA door, metrics, logs, TLS, limits and shutdown.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::Arc;

use crate::common::processes::Cluster;
use crate::common::{block, eventually};
use cito::internal::chain::remote::ChainClient;
use cito::internal::cluster::folder;
use cito::internal::node::remote::NodeClient;
use cito::internal::node::service::Offer;
use cito::internal::transport::frames::Frame;
use cito::internal::transport::link::{Meter, Network};
use cito::internal::transport::{Cause, Io};

/// One HTTP/1.1 exchange. `head` is the request line's method and path, and any further headers.
fn exchange(port: u16, head: &str, headers: &str, body: &[u8]) -> (u16, Vec<u8>) {
    let mut stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
    let length = if headers.contains("-Length") || headers.contains("chunked") {
        String::new()
    } else {
        format!("Content-Length: {}\r\n", body.len())
    };
    stream
        .write_all(
            &[
                format!(
                    "{head} HTTP/1.1\r\nHost: cito\r\nConnection: close\r\n{length}{headers}\r\n"
                )
                .as_bytes(),
                body,
            ]
            .concat(),
        )
        .unwrap();
    let mut answer = Vec::new();
    // A refusal may close the connection before the whole body has been read.
    _ = stream.read_to_end(&mut answer);
    let split = answer
        .windows(4)
        .position(|bytes| bytes == b"\r\n\r\n")
        .unwrap();
    (
        String::from_utf8_lossy(&answer[9..12]).parse().unwrap(),
        answer[split + 4..].to_vec(),
    )
}

fn with_door(mut cluster: Cluster, flags: &str) -> (Cluster, u16) {
    let port = cluster.base_port + 31;
    cluster.start_with("client", &format!("--http {port} {flags}"));
    cluster.start_all();
    (cluster, port)
}

#[test]
fn the_door_speaks_alt_da_and_keeps_404_for_unknown_commitments() {
    let (mut cluster, port) = with_door(
        Cluster::init(4, "--max-block-size 3MB", ""),
        "--layer-byte 0x2a",
    );
    let get = |commitment: &str| exchange(port, &format!("GET /get/{commitment}"), "", b"");
    let content = block(1, 2_500_000);
    let (status, commitment) = exchange(port, "POST /put", "", &content);
    assert_eq!(
        (status, &commitment[..2], commitment.len()),
        (200, &[1, 0x2a][..], 34)
    );
    assert_eq!(
        exchange(port, "POST /put/?commitment_mode=generic", "", &content),
        (200, commitment.clone())
    );
    let known = format!("0x{}", hex::encode(&commitment));
    cluster.assert_holds(&known[6..], &content);
    assert!(get(&format!("{known}?l1_inclusion_block_number=7")) == (200, content.to_vec()));

    let zeros = "00".repeat(32);
    assert_eq!(get(&format!("0x012a{zeros}")).0, 404);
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
        assert_eq!(get(malformed).0, 400, "{malformed}");
    }
    for (status, reason) in [
        get(&format!("0x00{zeros}")),
        exchange(port, &format!("POST /put/0x00{zeros}"), "", b"x"),
    ] {
        assert!(status == 400 && String::from_utf8_lossy(&reason).contains("--altda.da-service"));
    }
    assert_eq!(
        exchange(port, "POST /put", "Content-Length: 3000001\r\n", b"").0,
        413
    );
    let chunked = [&b"2dc6c1\r\n"[..], &vec![0; 3_000_001]].concat();
    assert_eq!(
        exchange(
            port,
            "POST /put",
            "Transfer-Encoding: chunked\r\n",
            &chunked
        )
        .0,
        413
    );

    let miscoded = cluster
        .try_put(b"miscoded", "--client miscode")
        .exits(0)
        .text();
    assert_eq!(get(&format!("0x012a{}", miscoded.trim())).0, 422);
    cluster.cito("fault all withhold").exits(0);
    assert_eq!(get(&known).0, 503);
    cluster.cito("fault all no-vote").exits(0);
    assert_eq!(exchange(port, "POST /put", "", b"unwanted").0, 503);
    cluster.kill("chain");
    assert_eq!(
        (
            get(&format!("0x012a{zeros}")).0,
            exchange(port, "POST /put", "", b"x").0
        ),
        (503, 503)
    );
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
        assert_eq!(put(wrong).0, 401);
    }
    let (status, commitment) = put("Authorization: Bearer s3cr3t-t0ken\r\n");
    assert_eq!(
        (
            status,
            put("Authorization: Basic b3A6czNjcjN0LXQwa2Vu\r\n").0
        ),
        (200, 200)
    );
    assert_eq!(
        exchange(
            port,
            &format!("GET /get/0x{}", hex::encode(commitment)),
            "",
            b""
        ),
        (200, b"block".to_vec())
    );

    let read =
        |name: &str| fs::read_to_string(cluster.path("cluster/keys/node-0").join(name)).unwrap();
    let (vote_key, tls_key) = (read("vote.key"), read("tls.key"));
    let logs: String = cluster
        .services()
        .iter()
        .map(|service| cluster.log(service))
        .collect();
    assert!(logs.contains("TRACE"));
    assert!(
        [
            "s3cr3t",
            &vote_key[11..43],
            &tls_key.lines().nth(2).unwrap()[..32]
        ]
        .iter()
        .all(|secret| !logs.contains(secret))
    );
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
    cluster
        .cito(&format!(
            "get {}",
            cluster
                .try_put(b"miscoded", "--client miscode")
                .exits(0)
                .text()
        ))
        .exits(5);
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
        let scrape = || String::from_utf8(exchange(port, "GET /metrics", "", b"").1).unwrap();
        eventually(&format!("{lines:?} in {}", scrape()), || {
            lines
                .iter()
                .all(|line| scrape().lines().any(|found| found == *line))
                .then_some(())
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

fn network(cluster: &Cluster) -> Network {
    let opened = folder::Cluster::open(&cluster.path("cluster")).unwrap();
    Arc::into_inner(Network::of(&opened, &cluster.path("cluster/keys/client")).unwrap()).unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn mutual_tls_admits_only_the_clusters_own_and_binds_each_to_its_role() {
    let (cluster, stranger) = (Cluster::up(4, "--tls", ""), Cluster::init(4, "--tls", ""));
    cluster.assert_holds(&cluster.put(&block(1, 500_000)), &block(1, 500_000));
    cluster.cito("repair 0").exits(0);
    let answers = async |network: Network| {
        NodeClient::new(&Arc::new(network), 0, Meter::default())
            .unwrap()
            .status(None)
            .await
            .map_err(|error| error.message)
    };
    assert!(answers(network(&cluster)).await.is_ok());
    assert!(
        answers(Network {
            credentials: None,
            ..network(&cluster)
        })
        .await
        .is_err()
    );

    let (ours, mut theirs) = (network(&cluster), network(&stranger).credentials.unwrap());
    theirs.authority = ours.credentials.clone().unwrap().authority;
    assert!(
        answers(Network {
            credentials: Some(theirs),
            ..ours
        })
        .await
        .is_err()
    );
    let mut swapped = network(&cluster);
    swapped.addresses.nodes.swap(0, 1);
    assert!(
        answers(swapped)
            .await
            .unwrap_err()
            .contains("node-0.cito.internal")
    );
}

#[tokio::test]
async fn reflection_lists_only_what_a_service_serves() {
    use tonic_reflection::pb::v1::server_reflection_client::ServerReflectionClient;
    use tonic_reflection::pb::v1::server_reflection_request::MessageRequest;
    use tonic_reflection::pb::v1::server_reflection_response::MessageResponse;
    let cluster = Cluster::up(1, "", "");
    for (port, served) in
        (cluster.base_port..).zip([&["Chain"][..], &["Client"], &["Node", "Fault"]])
    {
        let endpoint = tonic::transport::Endpoint::new(format!("http://127.0.0.1:{port}")).unwrap();
        let request = tonic_reflection::pb::v1::ServerReflectionRequest {
            host: String::new(),
            message_request: Some(MessageRequest::ListServices(String::new())),
        };
        let mut client = ServerReflectionClient::new(endpoint.connect().await.unwrap());
        let answers = client
            .server_reflection_info(futures_util::stream::iter([request]))
            .await;
        let answer = answers
            .unwrap()
            .into_inner()
            .message()
            .await
            .unwrap()
            .unwrap();
        let Some(MessageResponse::ListServicesResponse(list)) = answer.message_response else {
            panic!("port {port} gave no list");
        };
        let ours = list
            .service
            .iter()
            .filter_map(|service| service.name.strip_prefix("cito.v1."));
        assert_eq!(ours.collect::<Vec<_>>(), served);
    }
}

/// Connects from a second loopback address, and so as a second client.
#[cfg(target_os = "linux")]
async fn dial_as_other(port: u16) -> std::io::Result<tokio::net::TcpStream> {
    let socket = tokio::net::TcpSocket::new_v4()?;
    socket.bind(([127, 0, 0, 2], 0).into())?;
    socket.connect(([127, 0, 0, 1], port).into()).await
}

/// An upload of a long block's share that starts and never ends.
async fn endless_upload(network: Arc<Network>) -> Cause {
    let header = cito::internal::coding::cit::Header::new(
        *network.deployment.digest(),
        200_000_000,
        vec![0; 1024].into(),
    );
    let deadline = ChainClient::new(&network)
        .unwrap()
        .head()
        .await
        .unwrap()
        .now
        + 600_000;
    let indices = network
        .deployment
        .plan()
        .share(0, 0)
        .valid
        .iter()
        .map(|id| id.index)
        .collect();
    let frames = std::iter::once(Frame {
        layer: 4,
        indices,
        ..Frame::default()
    })
    .chain(std::iter::repeat_n(Frame::default(), 1 << 26));
    let offer = Offer {
        commitment: header.commitment(),
        header: Some(header),
        tier: 0,
        deadline,
    };
    let peer = NodeClient::new(&network, 0, Meter::default()).unwrap();
    peer.store(offer, frames, 200_000_000)
        .await
        .unwrap_err()
        .cause
}

#[cfg(target_os = "linux")]
#[tokio::test(flavor = "multi_thread")]
async fn an_honest_put_succeeds_beside_a_greedy_client_and_an_idle_one() {
    use tokio::io::AsyncReadExt;
    let cluster = Cluster::up(
        1,
        "",
        "[limits]\nconnections = 24\nconnections_per_peer = 12\nbuffer_mebibytes = 64\nidle_seconds = 3",
    );
    let port = cluster.base_port + 2;
    let dial = Arc::new(|address: cito::internal::transport::address::Address| {
        Box::pin(async move { Ok(Box::new(dial_as_other(address.port).await?) as Box<dyn Io>) })
            as _
    });
    let greedy = Arc::new(Network {
        dial,
        ..network(&cluster)
    });
    let uploads: Vec<_> = (0..4)
        .map(|_| tokio::spawn(endless_upload(greedy.clone())))
        .collect();
    tokio::time::sleep(std::time::Duration::from_millis(500)).await;
    let mut idle = Vec::new();
    for _ in 0..60 {
        idle.push(dial_as_other(port).await.unwrap());
    }

    cluster.assert_holds(&cluster.put(&block(1, 1_000_000)), &block(1, 1_000_000));
    assert!(
        uploads.iter().any(|upload| !upload.is_finished()),
        "the greedy client was gone before the put"
    );
    uploads.iter().for_each(|upload| upload.abort());
    // Those past the limit are closed at once, and unanswered. The others are closed for being idle.
    let mut admitted = 0;
    for mut connection in idle {
        admitted += usize::from(connection.read_to_end(&mut Vec::new()).await.unwrap_or(0) > 0);
    }
    assert!((1..=12).contains(&admitted), "{admitted}");
}

#[tokio::test(flavor = "multi_thread")]
async fn sigterm_ends_a_service_while_a_peer_holds_a_stream_open() {
    let (mut cluster, port) = with_door(
        Cluster::init(1, "", "[timing]\ncall_milliseconds = 600_000"),
        "",
    );
    cluster.cito("fault 0 slow").exits(0);
    let upload = tokio::spawn(endless_upload(Arc::new(network(&cluster))));
    let mut half_a_put = TcpStream::connect(("127.0.0.1", port)).unwrap();
    half_a_put
        .write_all(b"POST /put HTTP/1.1\r\nHost: cito\r\nContent-Length: 9\r\n\r\nhalf")
        .unwrap();
    let _silent = TcpStream::connect(("127.0.0.1", cluster.base_port)).unwrap();
    tokio::time::sleep(std::time::Duration::from_millis(500)).await;
    assert!(!upload.is_finished());
    ["node-0", "client", "chain"]
        .into_iter()
        .for_each(|service| cluster.stop(service));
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
    cluster.cito("init cluster --addresses hosts").exits(0);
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
