//! Telling a slow link to the client service or the chain from a dead one. The clock is paused, and
//! the timing is the default.

use std::future::pending;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use cito::internal::coding::Verdict;
use cito::internal::gateway::{RemoteGateway, Wait};
use cito::internal::protocol::{Cause, Scheme};
use cito::internal::transport::{Io, Meter};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::io::{copy, copy_bidirectional, duplex, sink, split};
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use crate::common::block;
use crate::common::experiment::{MISCODE, commit};
use crate::common::piped::Piped;
use crate::common::schemes::committee;

const LENGTH: usize = 1_000_000;

/// Takes all that is sent at once, and passes on `rate` bytes a second.
fn trickle(
    mut from: impl AsyncRead + Send + Unpin + 'static,
    mut to: impl AsyncWrite + Send + Unpin + 'static,
    rate: usize,
) {
    let (mut buffer_in, mut buffer_out) = duplex(64 << 20);
    tokio::spawn(async move { copy(&mut from, &mut buffer_in).await });
    tokio::spawn(async move {
        let mut tenth = vec![0; rate / 10];
        while let Ok(length @ 1..) = buffer_out.read(&mut tenth).await
            && to.write_all(&tenth[..length]).await.is_ok()
        {
            sleep(Duration::from_secs_f64(length as f64 / rate as f64)).await;
        }
    });
}

fn with_deep_buffers(service: Box<dyn Io>, rate: usize) -> Box<dyn Io> {
    let (near, far) = duplex(64 << 10);
    let (from_caller, to_caller) = split(far);
    let (from_service, to_service) = split(service);
    trickle(from_caller, to_service, rate);
    trickle(from_service, to_caller, rate);
    Box::new(near)
}

/// Carries the handshake, and then takes all that the caller sends without passing it on.
fn greets_and_swallows(service: Box<dyn Io>) -> Box<dyn Io> {
    let (near, far) = duplex(64 << 10);
    let (mut from_caller, mut to_caller) = split(far);
    let (mut from_service, mut to_service) = split(service);
    tokio::spawn(async move {
        let greeting = copy(&mut from_service, &mut to_caller);
        timeout(Duration::from_secs(1), greeting).await
    });
    tokio::spawn(async move {
        copy(&mut (&mut from_caller).take(1000), &mut to_service).await?;
        copy(&mut from_caller, &mut sink()).await
    });
    Box::new(near)
}

/// Cancelling it freezes the connections that were made under it, and closes none.
type Freezer = Arc<Mutex<CancellationToken>>;

fn freezable(cluster: &Piped, freezer: &Freezer) -> RemoteGateway {
    let freezer = freezer.clone();
    cluster.gateway_behind(move |mut service: Box<dyn Io>| {
        let (near, mut far) = duplex(64 << 10);
        let frozen = freezer.lock().unwrap().clone();
        tokio::spawn(async move {
            let carrying = copy_bidirectional(&mut far, &mut service);
            if frozen.run_until_cancelled(carrying).await.is_none() {
                pending().await
            }
        });
        Box::new(near)
    })
}

/// The seconds that a put took to commit.
async fn put(gateway: &RemoteGateway, seed: u64, length: usize) -> f64 {
    let started = Instant::now();
    let receipt = gateway.put(block(seed, length), Wait::ForCommit).await;
    receipt.unwrap().committed.unwrap();
    started.elapsed().as_secs_f64()
}

#[tokio::test(start_paused = true)]
async fn a_block_goes_up_and_comes_down_once_however_much_lies_in_buffers() {
    let cluster = Piped::start(&committee(Scheme::KSecure, 4, 1));
    for rate in [10_000, 30_000] {
        let gateway = cluster.gateway_behind(move |service| with_deep_buffers(service, rate));
        let content = block(rate as u64, LENGTH);
        let started = Instant::now();
        let receipt = gateway.put(content.clone(), Wait::ForCommit).await.unwrap();
        assert!(receipt.committed.is_ok());
        let got = gateway.get(receipt.commitment).await.unwrap();
        assert!(matches!(got.verdict, Verdict::Block(block) if block == content));
        let seconds = started.elapsed().as_secs_f64();
        assert!(seconds < 2.2 * LENGTH as f64 / rate as f64, "{seconds}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_put_needs_no_second_connection() {
    let cluster = Piped::start(&committee(Scheme::KSecure, 4, 1));
    let dials = Arc::new(AtomicUsize::new(0));
    let counted = dials.clone();
    let gateway = cluster.gateway_behind(move |service| {
        counted.fetch_add(1, Relaxed);
        with_deep_buffers(service, 10_000)
    });
    // The second put finds the first one's connection.
    for seed in [1, 2] {
        assert!(put(&gateway, seed, LENGTH).await > 100.0);
    }
    assert_eq!(dials.load(Relaxed), 1);
}

#[tokio::test(start_paused = true)]
async fn a_put_gives_up_on_a_frozen_client_service_whatever_its_length() {
    let cluster = Piped::start(&committee(Scheme::KSecure, 4, 1));
    for length in [1000, 4 * LENGTH] {
        let freezer = Freezer::default();
        let gateway = freezable(&cluster, &freezer);
        put(&gateway, 1, 1000).await;
        freezer.lock().unwrap().cancel();

        let started = Instant::now();
        let put = gateway.put(block(2, length), Wait::ForCommit).await;
        let error = put.unwrap_err();
        assert_eq!(error.cause, Cause::Unreachable);
        assert!(error.message.contains("the client service"), "{error}");
        // Three attempts of 20 s, the wait for a ping in each, and what the pipe took.
        let seconds = started.elapsed().as_secs();
        assert!((60..90).contains(&seconds), "{seconds}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_put_waits_for_a_queue_no_longer_than_is_stated() {
    let cluster = Piped::start(&committee(Scheme::KSecure, 4, 1));
    let dials = Arc::new(AtomicUsize::new(0));
    let gateway = cluster.gateway_behind(move |service| match dials.fetch_add(1, Relaxed) {
        0 => greets_and_swallows(service),
        _ => service,
    });
    let seconds = put(&gateway, 1, 4 * LENGTH).await;
    assert!((140.0..150.0).contains(&seconds), "{seconds}");
}

#[tokio::test(start_paused = true)]
async fn a_put_leaves_a_kept_connection_that_has_died_alone() {
    let cluster = Piped::start(&committee(Scheme::KSecure, 4, 1));
    for (length, most_seconds) in [(1000, 31.0), (LENGTH, 60.0)] {
        let freezer = Freezer::default();
        let gateway = freezable(&cluster, &freezer);
        put(&gateway, 1, 1000).await;
        std::mem::take(&mut *freezer.lock().unwrap()).cancel();

        let seconds = put(&gateway, 2, length).await;
        assert!((20.0..most_seconds).contains(&seconds), "{seconds}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_long_proof_reaches_the_chain_over_a_thin_link() {
    let committee = committee(Scheme::KSecure, 4, 1);
    let cluster = Piped::start(&committee);
    let client = cluster.caller.client();
    let certificate = commit(&client, &committee.file, MISCODE, block(1, 16 * LENGTH)).await;
    let retrieval = client.retrieve_from(&certificate, certificate.signers().collect());
    let Verdict::IncorrectCoding(proof) = retrieval.await.unwrap().verdict else {
        panic!("the block passed for a codeword");
    };
    assert!(proof.body.len() > 800_000, "{}", proof.body.len());

    let chain = cluster
        .client_at("10.5kB/s")
        .chain()
        .metered(Meter::default());
    let height = chain.unwrap().convict(&proof).await.unwrap();
    let lookup = client.chain().lookup(proof.header.commitment()).await;
    assert_eq!(lookup.unwrap().record.unwrap().invalid_at, Some(height));
}
