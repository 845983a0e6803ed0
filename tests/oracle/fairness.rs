//! No one caller, and no f nodes, can keep an honest put or get from the buffers or the berths.

use std::num::{NonZeroU32, NonZeroU64};
use std::sync::Arc;
use std::time::Duration;

use cito::internal::base::{NodeId, Position, Role};
use cito::internal::coding::Verdict;
use cito::internal::gateway::Wait;
use cito::internal::transport::pb::StoreRequest;
use cito::internal::transport::pb::node_client::NodeClient;
use futures_util::future::join_all;
use futures_util::stream::{self, StreamExt};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep};
use tonic::Code;
use tonic::transport::Channel;

use crate::common::campus::{Campus, Line, SlowDisk, WRITER, Watch, assert_waits, drain, promptly};
use crate::common::{Caller, NODE_0, block};

/// With this, one block of [`LARGE`] bytes takes all that an account may hold.
const SMALL_BUFFER: &str = "[limits]\nbuffer_mebibytes = 1";
const LARGE: usize = 600_000;
/// By now a caller whose bytes stand still has been given up, under the default timing.
const PAST_THE_DEADLINE: Duration = Duration::from_secs(13);
/// The malicious two of seven.
const MALICIOUS: [Role; 2] = [Role::Node(NodeId::new(5)), Role::Node(NodeId::new(6))];

fn stranger(campus: &Campus, last: u8) -> Caller {
    campus.caller(Role::Gateway, &Line::from(last))
}

/// Puts a block through the client service and gets it back, with no wait for anyone.
async fn assert_served(writer: &Caller, length: usize) {
    let content = block(99, length);
    let header = promptly("the put", writer.put_everywhere(content.clone())).await;
    let got = promptly("the get", writer.gateway().get(header.commitment())).await;
    assert!(got.unwrap().verdict == Verdict::Block(content));
}

/// A `Store` that sends these messages, and then neither another nor its end.
fn stall_upload(channel: Channel, parts: &[StoreRequest]) -> JoinHandle<Code> {
    let parts = stream::iter(parts.to_vec()).chain(stream::pending());
    let storing = async { NodeClient::new(channel).store(parts).await };
    tokio::spawn(async { storing.await.unwrap_err().code() })
}

/// Opens a connection with a call on it for each of `callers`, and gives those that got a berth.
async fn take_berths(callers: impl Iterator<Item = Caller>, at: Role) -> Vec<Watch> {
    let watch = async |caller: Caller| caller.watch(at, "").await;
    let watches = join_all(callers.map(watch)).await;
    watches.into_iter().flatten().collect()
}

#[tokio::test(start_paused = true)]
async fn a_get_that_is_not_read_holds_up_only_its_own_address_and_only_until_a_deadline() {
    let campus = Campus::up(1, "", SMALL_BUFFER);
    let header = campus.writer().put_everywhere(block(1, LARGE)).await;
    let get = async |last| stranger(&campus, last).begin_get(header.commitment()).await;

    let unread = get(10).await;
    assert_waits("a get from the same address", get(10)).await;
    assert_served(&campus.writer(), LARGE).await;
    let also_unread = get(11).await;
    let writer = campus.writer();
    promptly("a put", writer.put_everywhere(block(2, LARGE))).await;

    sleep(PAST_THE_DEADLINE).await;
    assert_eq!(drain(promptly("a get", get(10)).await).await, Code::Ok);
    assert_eq!(drain(unread).await, Code::DeadlineExceeded);
    assert_eq!(drain(also_unread).await, Code::DeadlineExceeded);
}

#[tokio::test(start_paused = true)]
async fn a_fetch_that_is_not_read_holds_up_only_its_own_address_and_only_until_a_deadline() {
    let campus = Campus::up(1, "", SMALL_BUFFER);
    let header = campus.writer().put_everywhere(block(1, LARGE)).await;
    let caller = stranger(&campus, 10);
    let fetch = async || caller.begin_fetch(NODE_0, &header).await.unwrap();

    let unread = fetch().await;
    assert_waits("a fetch from the same address", fetch()).await;
    assert_served(&campus.writer(), LARGE).await;

    sleep(PAST_THE_DEADLINE).await;
    assert_eq!(drain(promptly("a fetch", fetch()).await).await, Code::Ok);
    assert_eq!(drain(unread).await, Code::DeadlineExceeded);
}

#[tokio::test(start_paused = true)]
async fn a_slow_reader_is_served_to_the_end_unless_another_waits_for_its_room() {
    let campus = Campus::up(1, "", SMALL_BUFFER);
    let header = campus.writer().put_everywhere(block(1, LARGE)).await;
    let caller = stranger(&campus, 10);
    let fetch = async || caller.begin_fetch(NODE_0, &header).await.unwrap();
    let read_slowly = async || {
        let mut answer = fetch().await;
        while answer.message().await.map_err(|it| it.code())?.is_some() {
            sleep(Duration::from_secs(1)).await;
        }
        Ok(())
    };

    let started = Instant::now();
    assert_eq!(read_slowly().await, Ok(()));
    assert!(started.elapsed() > PAST_THE_DEADLINE * 3);

    let another = async {
        sleep(PAST_THE_DEADLINE).await;
        drain(promptly("the other fetch", fetch()).await).await
    };
    let ends = tokio::join!(read_slowly(), another);
    assert_eq!(ends, (Err(Code::DeadlineExceeded), Code::Ok));
}

#[tokio::test(start_paused = true)]
async fn two_nodes_of_seven_that_stall_uploads_and_fetches_stop_no_put_and_no_get() {
    for (has_roles, end_of_upload) in [
        (true, Code::PermissionDenied),
        (false, Code::DeadlineExceeded),
    ] {
        let mut campus = Campus::init(7, "--faulty 2 --tls", SMALL_BUFFER);
        campus.files.config.roles = Some(has_roles);
        campus.start_all();
        let writer = campus.writer();
        let header = writer.put_everywhere(block(1, LARGE)).await;
        let uploads = writer.uploads(block(2, LARGE), writer.offer(&header).await.deadline);

        let mut stalled = Vec::new();
        let mut unread = Vec::new();
        for identity in MALICIOUS {
            let caller = campus.caller(identity, &Line::from(WRITER));
            for (node, parts) in NodeId::first(5).zip(&uploads) {
                let channel = caller.channel(Role::Node(node));
                // Four offers with no frames, and one with all but the last.
                for sent in [1, 1, 1, 1, parts.len() - 1] {
                    stalled.push(stall_upload(channel.clone(), &parts[..sent]));
                }
                unread.push(caller.begin_fetch(node, &header).await.unwrap());
            }
        }
        sleep(Duration::from_secs(1)).await;

        assert_served(&writer, LARGE).await;
        // An honest node can still fetch, and so heal.
        let honest = campus.caller(Role::Node(NodeId::new(1)), &Line::from(1));
        let fetch = promptly("a node's fetch", honest.begin_fetch(NODE_0, &header)).await;
        assert_eq!(drain(fetch.unwrap()).await, Code::Ok);
        assert!(stalled.iter().all(|call| call.is_finished() == has_roles));

        sleep(PAST_THE_DEADLINE).await;
        for calls in stalled.chunks_mut(5) {
            assert!(calls.iter().all(JoinHandle::is_finished));
            assert_eq!((&mut calls[0]).await.unwrap(), end_of_upload);
        }
        for answer in unread {
            assert_eq!(drain(answer).await, Code::DeadlineExceeded);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn puts_of_one_handle_that_wait_for_room_do_not_stop_those_that_hold_it() {
    let campus = Campus::up(1, "", SMALL_BUFFER);
    let gateway = campus.writer().gateway();
    // One has room at a time, and the others could fill the window of a connection with it.
    let puts = (0..8).map(|seed| gateway.put(block(seed, 1_500_000), Wait::ForAllSends));
    for receipt in promptly("the puts", join_all(puts)).await {
        receipt.unwrap().committed.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn a_put_whose_caller_hangs_up_after_the_upload_is_committed() {
    let mut campus = Campus::init(4, "", "");
    let mut far = Line::from(WRITER);
    far.dial_time = Duration::from_millis(1500);
    campus.start(Role::Gateway, &far);
    campus.start_all();
    let writer = campus.writer();
    let coded = writer.deployment.encode(block(1, 5000)).unwrap();
    let chain = writer.chain();
    let record = async || chain.lookup(coded.header().commitment()).await.unwrap();

    assert_waits("the put", writer.put_everywhere(block(1, 5000))).await;
    assert!(record().await.record.is_none());
    sleep(PAST_THE_DEADLINE).await;
    assert!(record().await.record.is_some());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_cancelled_fetch_keeps_its_room_until_its_read_ends() {
    let mut campus = Campus::init(1, "", SMALL_BUFFER);
    let disk = SlowDisk::default();
    let reads = disk.reads.clone();
    campus.disks.insert(NODE_0, Arc::new(disk));
    campus.start_all();
    let writer = campus.writer();
    let header = writer.put_everywhere(block(1, LARGE)).await;
    // From here on, the node lets a fetch wait for room only briefly.
    campus.stop(Role::Node(NODE_0)).await.unwrap();
    let timing = &mut campus.files.config.timing;
    timing.call_milliseconds = NonZeroU32::new(200).unwrap();
    timing.slowest_bytes_per_second = NonZeroU64::MAX;
    campus.start_all();

    let gate = reads.gate.write().await;
    let mut waiting = reads.waiting.subscribe();
    // Gives the refusal, or hangs up once that many reads wait.
    let mut fetch_until = async |count: usize| {
        tokio::select! {
            answer = writer.begin_fetch(NODE_0, &header) => Some(answer.unwrap_err().code()),
            _ = waiting.wait_for(|&waiting| waiting >= count) => None,
        }
    };
    assert_eq!(fetch_until(1).await, None);
    for _ in 0..3 {
        assert_eq!(fetch_until(2).await, Some(Code::ResourceExhausted));
    }

    drop(gate);
    let tries = stream::iter(0..300).then(|_| writer.begin_fetch(NODE_0, &header));
    assert!(tries.any(async |answer| answer.is_ok()).await);
}

#[tokio::test(start_paused = true)]
async fn only_the_nodes_at_an_address_raise_its_limit_at_the_chain() {
    let limits = "[limits]\nconnections = 12\nconnections_per_peer = 4";
    let campus = Campus::up(7, "--faulty 2", limits);
    let flood = |last| {
        let callers = std::iter::repeat_n(stranger(&campus, last), 20);
        take_berths(callers, Role::Chain)
    };
    let of_stranger = flood(10).await;
    assert_eq!(of_stranger.len(), 4);
    // All seven nodes are listed at this address.
    let beside_nodes = flood(1).await;
    assert_eq!(beside_nodes.len(), 4 + 7);
    promptly("a writer", campus.writer().chain().head())
        .await
        .unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_full_service_takes_a_berth_from_the_address_that_has_most() {
    let limits = "[limits]\nconnections = 8\nconnections_per_peer = 8";
    let campus = Campus::up(1, "", limits);
    let mut berths = Vec::new();
    for role in [Role::Gateway, Role::Node(NODE_0)] {
        let callers = std::iter::repeat_n(stranger(&campus, 10), 12);
        berths.extend(take_berths(callers, role).await);
    }
    assert_eq!(berths.len(), 16);
    assert_served(&campus.writer(), 5000).await;
}

#[tokio::test(start_paused = true)]
async fn the_connections_of_f_nodes_cannot_keep_a_writer_out() {
    let from_writers_address: fn(u8) -> u8 = |_| WRITER;
    let from_many_addresses: fn(u8) -> u8 = |number| 10 + number;
    // Of six berths, neither node takes more than an honest one might.
    let cases = [
        (12, from_writers_address),
        (12, from_many_addresses),
        (6, from_writers_address),
    ];
    for (count, source) in cases {
        let limits = format!("[limits]\nconnections = {count}\nconnections_per_peer = {count}");
        let campus = Campus::up(7, "--faulty 2 --tls", &limits);
        // The chain has berths of its own while it checks its log.
        sleep(Duration::from_secs(1)).await;
        let callers = Vec::from_iter((0..count).map(|number| {
            let identity = MALICIOUS[usize::from(number % 2)];
            campus.caller(identity, &Line::from(source(number)))
        }));
        let mut berths = Vec::new();
        for role in NodeId::first(5).map(Role::Node).chain([Role::Gateway]) {
            berths.extend(take_berths(callers.iter().cloned(), role).await);
        }
        assert_eq!(berths.len(), 6 * usize::from(count));
        assert_served(&campus.writer(), 5000).await;
    }
}
