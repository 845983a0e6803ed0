//! The shaper between pipes in memory, on a paused clock.

use std::io::{self, ErrorKind};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::future::join_all;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt, ReadBuf, copy, duplex, join, sink};
use tokio::sync::mpsc;
use tokio::time::{Instant, advance, sleep, timeout};

use super::Network;
use super::stream::{BUFFER_BYTES, LINGER};
use crate::transport::address::{Address, Addresses};
use crate::transport::{Dial, Io};

const CHAIN: u16 = 1;
const NODES: [u16; 4] = [3, 4, 5, 6];
const SOCKET_BYTES: usize = 64 << 10;

pub(super) type End = Box<dyn Io>;

fn address(port: u16) -> Address {
    let host = "test".into();
    Address { host, port }
}

fn addresses() -> Addresses {
    Addresses::from_list((1..=6).map(address)).unwrap()
}

/// An empty text leaves that key unset.
fn network(uplink: &str, node_link: &str, round_trip: &str) -> Network {
    Network {
        uplink: uplink.parse().ok(),
        node_link: node_link.parse().ok(),
        round_trip: round_trip.parse().ok(),
    }
}

struct Rig {
    dial: Dial,
    accepted: mpsc::UnboundedReceiver<End>,
}

impl Rig {
    fn new(uplink: &str, node_link: &str, round_trip: &str) -> Self {
        let (accept, accepted) = mpsc::unbounded_channel();
        let dial: Dial = Arc::new(move |_| {
            let (near, far) = duplex(SOCKET_BYTES);
            _ = accept.send(Box::new(far) as End);
            Box::pin(async { Ok(Box::new(near) as End) })
        });
        let dial = network(uplink, node_link, round_trip).shape(dial, &addresses());
        Self { dial, accepted }
    }

    /// The client's end, and the server's.
    async fn connect(&mut self, port: u16) -> (End, End) {
        let client = (self.dial)(address(port)).await.unwrap();
        (client, self.accepted.recv().await.unwrap())
    }

    /// Sends `length` bytes to each port at once, and gives the milliseconds that each took.
    async fn upload(&mut self, ports: &[u16], length: usize) -> Vec<f64> {
        let mut transfers = Vec::new();
        for &port in ports {
            let (client, server) = self.connect(port).await;
            transfers.push(transfer(client, server, length));
        }
        join_all(transfers).await
    }
}

/// The milliseconds until `length` bytes and then the end have arrived, unchanged.
pub(super) async fn transfer(mut from: End, mut to: End, length: usize) -> f64 {
    let sent: Vec<u8> = (0..length).map(|at| (at % 251) as u8).collect();
    let mut received = Vec::new();
    let started = Instant::now();
    let writing = async {
        from.write_all(&sent).await?;
        from.shutdown().await
    };
    tokio::try_join!(writing, to.read_to_end(&mut received)).unwrap();
    assert!(sent == received);
    milliseconds(started)
}

fn milliseconds(since: Instant) -> f64 {
    since.elapsed().as_secs_f64() * 1e3
}

/// Allows for the last turns on a wire, and for the timer's rounding.
#[track_caller]
pub(super) fn assert_near(measured: f64, expected: f64) {
    let is_near = (measured - expected).abs() <= 5.0;
    assert!(is_near, "{measured} ms, and not {expected}");
}

/// Writes until the stream has taken nothing for a second, and gives how much it took.
pub(super) async fn fill(end: &mut End) -> usize {
    let mut taken = 0;
    while let Ok(written) = timeout(Duration::from_secs(1), end.write(&[0; 4096])).await {
        taken += written.unwrap();
    }
    taken
}

#[test]
fn with_nothing_set_the_dial_is_not_wrapped() {
    let dial = Rig::new("", "", "").dial;
    let shaped = Network::default().shape(dial.clone(), &addresses());
    assert!(Arc::ptr_eq(&dial, &shaped));
}

#[tokio::test(start_paused = true)]
async fn bytes_take_their_time_at_any_rate_and_never_less() {
    let cases = [
        ("8kbit", 1000, 1000.0),
        ("1.5Mbit", 187_500, 1000.0),
        ("50Mbit", 2_500_000, 400.0),
        ("1Gbit", 12_500_000, 100.0),
    ];
    for (rate, length, expected) in cases {
        let took = Rig::new(rate, "", "").upload(&[CHAIN], length).await[0];
        assert!(took >= expected, "{took} ms at {rate}");
        assert_near(took, expected);
    }
}

#[tokio::test(start_paused = true)]
async fn the_two_directions_do_not_slow_each_other() {
    let mut rig = Rig::new("1MB/s", "1MB/s", "");
    let (uploader, taker) = rig.connect(NODES[0]).await;
    let (downloader, giver) = rig.connect(NODES[0]).await;
    let (up, down) = tokio::join!(
        transfer(uploader, taker, 500_000),
        transfer(giver, downloader, 500_000)
    );
    assert_near(up, 500.0);
    assert_near(down, 500.0);
}

#[tokio::test(start_paused = true)]
async fn connections_share_the_uplink_fairly_and_leave_none_of_it_unused() {
    let mut rig = Rig::new("1MB/s", "1Gbit", "");
    for took in rig.upload(&[CHAIN, NODES[0], NODES[1]], 200_000).await {
        assert_near(took, 600.0);
    }

    let (short, short_end) = rig.connect(NODES[0]).await;
    let (long, long_end) = rig.connect(NODES[1]).await;
    let (short, long) = tokio::join!(
        transfer(short, short_end, 100_000),
        transfer(long, long_end, 500_000)
    );
    assert_near(short, 200.0);
    assert_near(long, 600.0);
}

#[tokio::test(start_paused = true)]
async fn each_node_has_its_own_link_and_the_chain_has_none() {
    for uplink in ["", "5MB/s"] {
        let mut rig = Rig::new(uplink, "1MB/s", "");
        for took in rig.upload(&NODES, 300_000).await {
            assert_near(took, 300.0);
        }
        for took in rig.upload(&[NODES[0]; 2], 300_000).await {
            assert_near(took, 600.0);
        }
    }
    let took = Rig::new("", "1MB/s", "").upload(&[CHAIN], 300_000).await;
    assert_near(took[0], 0.0);
}

#[tokio::test(start_paused = true)]
async fn connecting_takes_a_round_trip_and_each_direction_half() {
    let mut rig = Rig::new("", "", "100ms");
    let started = Instant::now();
    let (mut client, mut server) = rig.connect(CHAIN).await;
    assert_eq!(started.elapsed().as_millis(), 100);
    client.write_u8(1).await.unwrap();
    server.read_u8().await.unwrap();
    assert_eq!(started.elapsed().as_millis(), 150);
    server.write_u8(2).await.unwrap();
    client.read_u8().await.unwrap();
    assert_eq!(started.elapsed().as_millis(), 200);
}

#[tokio::test(start_paused = true)]
async fn a_long_round_trip_costs_no_rate() {
    let mut rig = Rig::new("50Mbit", "", "600ms");
    assert_near(rig.upload(&[CHAIN], 6_250_000).await[0], 1300.0);
}

#[tokio::test(start_paused = true)]
async fn late_timers_cost_no_rate() {
    let jumps = tokio::spawn(async {
        loop {
            sleep(Duration::from_millis(3)).await;
            advance(Duration::from_millis(20)).await;
        }
    });
    for (uplink, node_link) in [("4MB/s", ""), ("8MB/s", "1MB/s")] {
        let mut rig = Rig::new(uplink, node_link, "");
        let each = rig.upload(&NODES, 1_000_000).await;
        // A jump can cost a connection one turn, which goes to another, so only the last counts.
        let last = each.into_iter().fold(0.0, f64::max);
        assert!((1000.0..1050.0).contains(&last), "{last} ms at {uplink}");
    }
    jumps.abort();
}

#[tokio::test(start_paused = true)]
async fn idle_time_earns_no_burst() {
    let (mut client, mut server) = Rig::new("1MB/s", "", "").connect(CHAIN).await;
    client.write_u8(1).await.unwrap();
    server.read_u8().await.unwrap();
    sleep(Duration::from_secs(1)).await;
    assert_near(transfer(client, server, 200_000).await, 200.0);
}

#[tokio::test(start_paused = true)]
async fn a_reader_that_stops_holds_up_its_writer_and_no_other() {
    let mut rig = Rig::new("1MB/s", "", "100ms");
    let (mut client, mut server) = rig.connect(NODES[0]).await;
    let most = BUFFER_BYTES + SOCKET_BYTES + 160_000;
    assert!(fill(&mut server).await < most);
    let taken = fill(&mut client).await;
    assert!(taken < most);
    assert_near(rig.upload(&[NODES[1]], 100_000).await[0], 150.0);

    let mut rest = Vec::new();
    tokio::try_join!(client.shutdown(), server.read_to_end(&mut rest)).unwrap();
    assert_eq!(rest.len(), taken);
}

#[tokio::test(start_paused = true)]
async fn one_direction_goes_on_after_the_other_has_ended() {
    let (mut client, mut server) = Rig::new("1MB/s", "", "100ms").connect(CHAIN).await;
    let started = Instant::now();
    client.shutdown().await.unwrap();
    assert_eq!(server.read(&mut [0]).await.unwrap(), 0);
    assert_near(milliseconds(started), 50.0);
    assert_near(transfer(server, client, 100_000).await, 150.0);
}

#[tokio::test(start_paused = true)]
async fn a_peer_that_has_gone_ends_reads_and_fails_writes() {
    let (mut client, server) = Rig::new("1MB/s", "", "100ms").connect(CHAIN).await;
    drop(server);
    assert_eq!(client.read(&mut [0]).await.unwrap(), 0);
    let error = client.write_all(&vec![0; 1_000_000]).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::BrokenPipe);
}

struct Reset;

impl AsyncRead for Reset {
    fn poll_read(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        _: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Poll::Ready(Err(ErrorKind::ConnectionReset.into()))
    }
}

#[tokio::test(start_paused = true)]
async fn a_reset_comes_after_the_bytes_before_it() {
    let dial: Dial = Arc::new(|_| {
        let socket = join(b"last".chain(Reset), sink());
        Box::pin(async { Ok(Box::new(socket) as End) })
    });
    let dial = network("1MB/s", "", "100ms").shape(dial, &addresses());
    let mut client = dial(address(CHAIN)).await.unwrap();
    let mut received = Vec::new();
    let error = client.read_to_end(&mut received).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::ConnectionReset);
    assert_eq!(received, b"last");
}

#[tokio::test(start_paused = true)]
async fn a_dropped_stream_says_its_last_words_and_frees_the_uplink() {
    let mut rig = Rig::new("100kB/s", "", "");
    let (mut client, mut server) = rig.connect(NODES[0]).await;
    client.write_all(&[0; BUFFER_BYTES]).await.unwrap();
    drop(client);
    let took = rig.upload(&[NODES[1]], 10_000).await[0];
    assert!(took <= 102.0 + LINGER.as_secs_f64() * 1e3, "{took}");
    let delivered = copy(&mut server, &mut sink()).await.unwrap();
    assert!((100..2000).contains(&delivered), "{delivered}");
}

#[tokio::test(start_paused = true)]
async fn a_dropped_stream_closes_its_socket_even_if_the_peer_reads_nothing() {
    let (mut client, mut server) = Rig::new("1MB/s", "", "100ms").connect(CHAIN).await;
    fill(&mut client).await;
    drop(client);
    sleep(Duration::from_millis(100)).await;
    let error = server.write_u8(0).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::BrokenPipe);
    let runtime = tokio::runtime::Handle::current();
    assert_eq!(runtime.metrics().num_alive_tasks(), 0);
}
