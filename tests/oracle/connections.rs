//! Connections are kept and counted, and a service speaks gRPC as any client expects it to.

use std::time::Duration;

use cito::internal::base::{NodeId, Position, Role};
use cito::internal::coding::Verdict;
use cito::internal::protocol::{Cause, Statement, Tally, Vote};
use cito::internal::transport::frames::Frame;
use cito::internal::transport::pb::chain_client::ChainClient;
use cito::internal::transport::pb::client_client::ClientClient;
use cito::internal::transport::pb::node_client::NodeClient;
use cito::internal::transport::pb::store_request::Part;
use cito::internal::transport::pb::{PutRequest, StoreRequest, SubmitRequest};
use futures_util::future::join_all;
use futures_util::stream;
use tokio::time::{Instant, sleep};
use tonic::Code;
use tonic::transport::Channel;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus::{self, NotServing, Serving};
use tonic_health::pb::health_client::HealthClient;

use crate::common::campus::{Campus, Line, WRITER, promptly};
use crate::common::{NODE_0, TIER_0, at, block};

const SERVICES: [(Role, &str); 3] = [
    (Role::Gateway, "cito.v1.Client"),
    (Role::Node(NODE_0), "cito.v1.Node"),
    (Role::Chain, "cito.v1.Chain"),
];
const IDLE: Duration = Duration::from_secs(1);
const BRIEF_IDLE: &str = "[limits]\nidle_seconds = 1";

async fn check(channel: &Channel, name: &str) -> Result<ServingStatus, Code> {
    let service = name.into();
    let mut stub = HealthClient::new(channel.clone());
    match stub.check(HealthCheckRequest { service }).await {
        Ok(answer) => Ok(answer.get_ref().status()),
        Err(status) => Err(status.code()),
    }
}

#[tokio::test(start_paused = true)]
async fn later_puts_and_gets_open_no_connection_and_unused_ones_are_closed() {
    let mut campus = Campus::init(4, "--tls", "");
    let of_gateway = Line::from(WRITER);
    campus.start(Role::Gateway, &of_gateway);
    campus.start_all();
    let writer = campus.writer();

    for seed in 0..4 {
        let header = writer.put_everywhere(block(seed, 20_000)).await;
        let got = writer.gateway().get(header.commitment()).await.unwrap();
        assert!(got.verdict == Verdict::Block(block(seed, 20_000)));
        // One to each node, and one to the chain.
        assert_eq!(of_gateway.dialled(), 5, "in round {seed}");
        sleep(Duration::from_secs(25)).await;
    }
    assert_eq!(of_gateway.open(), 5);
    sleep(Duration::from_secs(25)).await;
    assert_eq!(of_gateway.open(), 0);
}

#[tokio::test(start_paused = true)]
async fn overlapping_puts_each_count_their_own_bytes_and_together_agree_with_a_relay() {
    /// The last control frames of a call may pass when its ledger is closed.
    const STRAY_BYTES: u64 = 40;
    const LENGTHS: [usize; 3] = [20_000, 100_000, 400_000];
    let campus = Campus::up(4, "", "");
    let line = Line::from(WRITER);
    let caller = campus.caller(Role::Gateway, &line);
    let client = caller.client();

    // The second wave goes over the first one's connections.
    let mut receipts = Vec::new();
    for seed in 0..2 {
        let puts = LENGTHS.map(|length| client.put(&caller.deployment, block(seed, length)));
        let wave = join_all(puts).await.into_iter();
        receipts.extend(wave.map(|dispersal| dispersal.unwrap().receipt));
    }

    let assert_relayed = |role, counted: u64| {
        let carried = line.carried(campus.port(role));
        assert_eq!(carried.len(), LENGTHS.len(), "connections to {role}");
        let relayed: u64 = carried.iter().sum();
        let most = counted + STRAY_BYTES * receipts.len() as u64;
        let agrees = (counted..=most).contains(&relayed);
        assert!(agrees, "{role}: {counted} counted, {relayed} relayed");
    };
    assert_relayed(Role::Chain, receipts.iter().map(|it| it.chain_wire).sum());
    for node in NodeId::first(4) {
        let ledgers = receipts.iter().map(|receipt| receipt.sent[node]);
        assert_relayed(Role::Node(node), ledgers.clone().map(|it| it.wire).sum());
        for (sent, length) in ledgers.zip(LENGTHS.iter().cycle()) {
            assert!(sent.payload() > *length as u64 / 4, "{sent:?}");
            assert!((1..4000).contains(&sent.framing()), "{sent:?}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn kept_connections_to_nodes_that_restarted_cost_no_put_and_no_get() {
    for hides_closes in [false, true] {
        let mut campus = Campus::up(4, "", "[timing]\nattempts = 1");
        let mut line = Line::from(WRITER);
        line.hides_closes = hides_closes;
        let caller = campus.caller(Role::Gateway, &line);
        let client = caller.client();
        let put = async |seed| {
            let dispersal = client.put(&caller.deployment, block(seed, 5000)).await;
            dispersal.unwrap().receipt
        };
        let mut restart_nodes = async || {
            for node in NodeId::first(4) {
                campus.kill(Role::Node(node)).await;
            }
            campus.start_all();
            sleep(Duration::from_secs(1)).await;
        };
        // Two connections to each node are kept, so a second try could meet a dead one too.
        tokio::join!(put(0), put(1));

        restart_nodes().await;
        let receipt = promptly("the put", put(2)).await;
        assert_eq!(receipt.votes, 4, "{:?}", receipt.committed);
        assert!(receipt.committed.is_ok());

        restart_nodes().await;
        let got = promptly("the get", client.retrieve(receipt.commitment, 1)).await;
        let got = got.unwrap();
        assert!(got.verdict == Verdict::Block(block(2, 5000)));
        assert_eq!(got.slow, []);
    }
}

#[tokio::test(start_paused = true)]
async fn a_watch_outlives_the_idle_timer_and_a_connection_with_no_call_does_not() {
    let mut campus = Campus::up(1, "", BRIEF_IDLE);
    for (role, _) in SERVICES {
        let mut watch = campus.writer().watch(role, "").await.unwrap();
        assert_eq!(watch.next().await, Some(Serving));
        let line = Line::from(WRITER);
        let unused = campus.caller(Role::Gateway, &line).channel(role);
        assert_eq!(check(&unused, "").await, Ok(Serving));
        assert_eq!(line.open(), 1);

        sleep(IDLE * 3).await;
        assert_eq!(line.open(), 0, "{role}");
        sleep(IDLE * 10).await;
        campus.stop(role);
        assert_eq!(watch.next().await, Some(NotServing), "{role}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_silent_put_from_a_client_that_does_not_ping_outlives_the_idle_timer() {
    let mut campus = Campus::init(1, "", BRIEF_IDLE);
    let mut far = Line::from(WRITER);
    far.dial_time = IDLE * 4;
    campus.start(Role::Gateway, &far);
    campus.start_all();

    let request = PutRequest {
        length: 3000,
        data: block(1, 3000),
        ..Default::default()
    };
    let started = Instant::now();
    let mut stub = ClientClient::new(campus.writer().channel(Role::Gateway));
    let answer = stub.put(stream::iter([request])).await.unwrap();
    assert_eq!(answer.get_ref().height, 1);
    assert!(started.elapsed() > IDLE * 4);
}

#[tokio::test(start_paused = true)]
async fn a_message_over_the_limit_is_invalid_and_never_taken_for_a_missed_deadline() {
    let campus = Campus::up(1, "", "");
    let writer = campus.writer();
    let huge = block(1, 1_100_000);
    let coded = writer.deployment.encode(block(1, 3000)).unwrap();
    let offer = writer.offer(coded.header()).await;
    let frame = Frame {
        symbols: huge.clone(),
        ..Frame::default()
    };
    let mut refusals = Vec::new();

    let mut node = NodeClient::new(writer.channel(Role::Node(NODE_0)));
    let offering = writer.uploads(block(1, 3000), offer.deadline)[0][0].clone();
    let part = Some(Part::Frame(frame.clone().into()));
    let oversize = StoreRequest { part };
    for parts in [vec![oversize.clone()], vec![offering, oversize]] {
        refusals.push(node.store(stream::iter(parts)).await.unwrap_err());
    }

    let mut chain = ChainClient::new(writer.channel(Role::Chain));
    let certificate = huge.clone();
    let submitted = chain.submit(SubmitRequest { certificate }).await;
    refusals.push(submitted.unwrap_err());

    let mut gateway = ClientClient::new(writer.channel(Role::Gateway));
    let part = |data| PutRequest {
        length: huge.len() as u64,
        data,
        ..Default::default()
    };
    let oversize = part(huge.clone());
    for parts in [vec![oversize.clone()], vec![part("".into()), oversize]] {
        refusals.push(gateway.put(stream::iter(parts)).await.unwrap_err());
    }

    for refusal in refusals {
        assert_eq!(refusal.code(), Code::InvalidArgument, "{refusal}");
        assert!(refusal.message().contains("too large"), "{refusal}");
    }
    let node = writer.node(NODE_0);
    let stored = node.store(offer, [frame].into_iter(), huge.len()).await;
    assert_eq!(stored.unwrap_err().cause, Cause::Invalid);
}

#[tokio::test(start_paused = true)]
async fn a_missed_deadline_is_out_of_range() {
    let campus = Campus::up(1, "", "");
    let writer = campus.writer();
    let past = at(1000);
    let coded = writer.deployment.encode(block(1, 3000)).unwrap();
    let keys = Role::Node(NODE_0).keys(&campus.files.folder);
    let key = campus.files.node_key(NODE_0, &keys).unwrap();
    let vote = Vote {
        node: NODE_0,
        signature: Statement::new(coded.header(), TIER_0, past).sign(&key),
    };
    let mut tally = Tally::new(coded.header().clone(), TIER_0, past);
    tally.check(writer.deployment.committee().unwrap(), vec![vote]);
    let late = tally.certificate(1).unwrap();

    let mut chain = ChainClient::new(writer.channel(Role::Chain));
    let certificate = late.encode().into();
    let submitted = chain.submit(SubmitRequest { certificate }).await;
    let mut node = NodeClient::new(writer.channel(Role::Node(NODE_0)));
    let upload = writer.uploads(block(1, 3000), past).remove(0);
    let stored = node.store(stream::iter(upload)).await;
    for refusal in [submitted.unwrap_err(), stored.unwrap_err()] {
        assert_eq!(refusal.code(), Code::OutOfRange, "{refusal}");
        assert!(!refusal.metadata().contains_key("cito-deadline"));
    }
    let refusal = writer.chain().submit(&late).await.unwrap_err();
    assert_eq!(refusal.cause, Cause::Deadline);
}

#[tokio::test(start_paused = true)]
async fn health_is_told_by_name_and_turns_at_the_order_to_stop() {
    let mut campus = Campus::up(1, "", "");
    let writer = campus.writer();
    for (role, own_name) in SERVICES {
        let channel = writer.channel(role);
        for (_, name) in SERVICES {
            let expected = (name == own_name).then_some(Serving).ok_or(Code::NotFound);
            assert_eq!(check(&channel, name).await, expected, "{name} at {role}");
        }
        let mut watches = Vec::new();
        for name in ["", own_name] {
            let mut watch = writer.watch(role, name).await.unwrap();
            assert_eq!(watch.next().await, Some(Serving));
            watches.push(watch);
        }

        let stopped = campus.stop(role);
        for watch in &mut watches {
            assert_eq!(watch.next().await, Some(NotServing), "{role}");
            assert_eq!(watch.next().await, None, "{role}");
        }
        assert_ne!(check(&channel, "").await, Ok(Serving), "{role}");
        promptly("the stop", stopped).await.unwrap();
    }
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_cluster_in_one_process_leaves_its_ports_free_for_the_next() {
    use cito::internal::protocol::{Policy, Timing};

    use crate::common::{TestCommittee, request};

    const TIME_WAIT: &str = "06";
    let committee = TestCommittee::new(&request(40, 13), Policy::default());
    let modes = committee.all_honest();
    let cluster = committee.start(&modes, Timing::default()).await;
    let client = cluster.client();
    let put = client.put(&committee.deployment, block(1, 1000)).await;
    assert!(put.unwrap().receipt.committed.is_ok());
    let addresses = cluster.connector.addresses.nodes.clone();
    drop(cluster);
    sleep(Duration::from_millis(200)).await;

    let sockets = std::fs::read_to_string("/proc/net/tcp").unwrap();
    let is_waiting = |line: &&str| line.split_whitespace().nth(3) == Some(TIME_WAIT);
    let waiting: String = sockets.lines().filter(is_waiting).collect();
    let ports = addresses.values().map(|at| format!(":{:04X} ", at.port));
    let held = ports.filter(|port| waiting.contains(port)).count();
    // Other tests may have used some of the same ports.
    assert!(held < 20, "{held} of 40");
}
