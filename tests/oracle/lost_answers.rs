//! A put whose answer is lost or late has its outcome from the chain, or says how to learn it.

use std::future::pending;
use std::time::Duration;

use bytes::Bytes;
use cito::ErrorKind;
use cito::internal::base::{NodeId, Role};
use cito::internal::gateway::{PutResult, RemoteGateway, Wait};
use cito::internal::protocol::{CallError, Cause, Policy, Scheme};
use cito::internal::transport::Io;
use tokio::io::{AsyncReadExt, copy, duplex, sink, split};
use tokio::time::{Instant, sleep, timeout};
use tonic::Status;

use crate::common::deceived::{Deceived, committed};
use crate::common::piped::Piped;
use crate::common::schemes::committee;
use crate::common::site::{AMPLE, CHAIN, Site};
use crate::common::watching::assert_says;
use crate::common::{TestCommittee, block, request};

const IN_DOUBT: &str = "may be committed all the same, as ";

fn start() -> Piped {
    Piped::start(&committee(Scheme::KSecure, 4, 1))
}

/// How a put ended, and after how many whole seconds.
async fn put(gateway: &RemoteGateway, content: &Bytes) -> (Result<PutResult, CallError>, u64) {
    let started = Instant::now();
    let put = gateway.put_in_detail(content.clone(), Wait::ForCommit);
    (put.await, started.elapsed().as_secs())
}

/// Carries all that the caller sends, and nothing of what the service does.
fn without_answers(service: Box<dyn Io>) -> Box<dyn Io> {
    let (near, mut far) = duplex(64 << 10);
    let (mut from_service, mut to_service) = split(service);
    tokio::spawn(async move { copy(&mut far, &mut to_service).await });
    tokio::spawn(async move { copy(&mut from_service, &mut sink()).await });
    Box::new(near)
}

/// Holds up what the caller sends for some `seconds`, each time that it has sent `every` so many
/// bytes, and at most so many `times`.
fn with_gaps(service: Box<dyn Io>, seconds: u64, every: u64, times: u32) -> Box<dyn Io> {
    let (near, far) = duplex(64 << 10);
    let (mut from_caller, mut to_caller) = split(far);
    let (mut from_service, mut to_service) = split(service);
    tokio::spawn(async move { copy(&mut from_service, &mut to_caller).await });
    tokio::spawn(async move {
        for _ in 0..times {
            copy(&mut (&mut from_caller).take(every), &mut to_service).await?;
            sleep(Duration::from_secs(seconds)).await;
        }
        copy(&mut from_caller, &mut to_service).await
    });
    Box::new(near)
}

/// The chain's bytes wait for `to_chain` seconds, and an upload for `to_gateway`.
fn queued(cluster: &Piped, to_gateway: u64, to_chain: u64) -> RemoteGateway {
    cluster.gateway_over(move |role, service| async move {
        match role {
            Role::Gateway => with_gaps(service, to_gateway, 0, 1),
            _ => with_gaps(service, to_chain, 0, 1),
        }
    })
}

#[tokio::test(start_paused = true)]
async fn a_put_that_is_never_answered_is_committed_by_the_chains_word() {
    let cluster = start();
    let gateway = cluster.gateway_behind(without_answers);
    let put = put(&gateway, &block(1, 1000)).await.0.unwrap();
    assert!(put.is_answer_lost);
    let record = gateway.chain().record(put.receipt.commitment).await;
    let height = record.unwrap().0.height;
    assert_eq!(put.receipt.committed.unwrap().height, height);
}

#[tokio::test(start_paused = true)]
async fn a_block_that_never_left_is_in_no_doubt_and_an_old_record_is_not_taken_for_it() {
    let cluster = start();
    let content = block(1, 1000);
    let (earlier, _) = put(&queued(&cluster, 0, 0), &content).await;
    assert!(earlier.unwrap().receipt.committed.is_ok());

    let gateway = cluster.gateway_over(|role, service| async move {
        match role {
            Role::Gateway => pending().await,
            _ => service,
        }
    });
    let error = put(&gateway, &content).await.0.unwrap_err();
    assert_eq!(error.cause, Cause::Unreachable);
    assert!(
        error.message.ends_with("no connection within 10.0 s"),
        "{error}"
    );
}

#[tokio::test(start_paused = true)]
async fn an_earlier_record_counts_for_a_failed_put_only_while_its_block_is_kept() {
    for (retention, is_kept) in [(10, false), (3600, true)] {
        let policy = Policy {
            retention_seconds: Some(retention),
            ..Policy::default()
        };
        let cluster = Piped::start(&TestCommittee::new(&request(4, 1), policy));
        let content = block(1, 1000);
        let (earlier, _) = put(&queued(&cluster, 0, 0), &content).await;
        assert!(earlier.unwrap().receipt.committed.is_ok());

        let (again, seconds) = put(&queued(&cluster, 1000, 0), &content).await;
        assert!(seconds > 60, "{seconds}");
        assert_eq!(again.is_ok(), is_kept, "{retention} s: {again:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_slow_put_that_has_failed_does_not_wait_long_for_the_chain() {
    let cluster = start();
    for node in [0, 1].map(NodeId::new) {
        cluster
            .caller
            .node(node)
            .set_mode("bad-vote")
            .await
            .unwrap();
    }
    let (answered, to_answer) = put(&queued(&cluster, 8, 0), &block(1, 1000)).await;
    assert!(answered.unwrap().receipt.committed.is_err());
    let (result, seconds) = put(&queued(&cluster, 8, 1000), &block(2, 1000)).await;
    assert_says(&result.unwrap_err().message, &["cannot reach the chain"]);
    assert!(seconds < to_answer + 15, "{seconds}");
}

#[tokio::test(start_paused = true)]
async fn a_slow_put_waits_out_a_queue_before_the_chain() {
    let cluster = start();
    let (result, seconds) = put(&queued(&cluster, 8, 55), &block(1, 1000)).await;
    let put = result.unwrap();
    assert!(put.receipt.committed.is_ok() && !put.is_answer_lost);
    assert!(seconds >= 8 + 55, "{seconds}");
}

#[tokio::test(start_paused = true)]
async fn a_put_that_cannot_ask_the_chain_names_its_commitment_in_the_stated_time() {
    let cluster = start();
    let content = block(1, 1000);
    let encoded = cluster.caller.deployment.encode(content.clone()).unwrap();
    let doubt = format!("{IN_DOUBT}{}", encoded.header().commitment());
    for (upload, stated) in [(0, 10..15), (8, 138..170)] {
        let (result, seconds) = put(&queued(&cluster, upload, 1000), &content).await;
        let error = result.unwrap_err();
        assert_says(&error.message, &["cannot reach the chain", &doubt]);
        assert!(stated.contains(&seconds), "{seconds}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_upload_that_the_service_cuts_is_sent_again_up_to_the_attempts() {
    let cluster = start();
    // The first gap lies within the first frame, and the second beyond it.
    for every in [100_000, 1_500_000] {
        let gateway = cluster.gateway_behind(move |service| with_gaps(service, 15, every, 1));
        let put = put(&gateway, &block(every, 2_000_000)).await.0.unwrap();
        assert!(put.receipt.committed.is_ok() && !put.is_answer_lost);
    }

    let gateway = cluster.gateway_behind(|service| with_gaps(service, 15, 500_000, u32::MAX));
    let content = block(2, 2_000_000);
    let ended = timeout(Duration::from_secs(600), put(&gateway, &content)).await;
    let error = ended.unwrap().0.unwrap_err();
    assert_says(&error.message, &["client service", "call_milliseconds"]);
}

#[test]
fn both_callers_tell_what_is_known_of_a_put_that_the_service_failed() {
    let mut callers = Deceived::up("");
    let on_chain = callers.site.put(1);
    let held_back = callers.site.hold_back(2, AMPLE).header.commitment();

    let failure = Status::unavailable("it is stopping");
    callers.gateway.will_answer_puts(Err(failure));
    let (ran, result) = callers.put(&on_chain.content);
    let ran = ran.exits(0);
    assert_eq!(ran.json()["answer_lost"], true);
    assert_eq!(ran.json()["seconds"].get("commit"), None);
    assert_says(&ran.stderr, &["warning", "bytes that it sent are unknown"]);
    assert_eq!(callers.saved(), Some(on_chain.certificate.encode()));
    assert_eq!(result.unwrap(), on_chain.commitment());
    let ran = callers.site.cluster.try_put(&on_chain.content, "");
    assert_says(&ran.exits(0).stderr, &["at height 1, as the chain says"]);

    let (ran, result) = callers.put(&Site::content(2));
    ran.fails(1, &["it is stopping", &format!("{IN_DOUBT}{held_back}")]);
    assert_eq!(result.unwrap_err().kind(), ErrorKind::Unavailable);

    // A refusal is an answer.
    let refusal = Status::resource_exhausted("it is busy");
    callers.gateway.will_answer_puts(Err(refusal));
    let (ran, result) = callers.put(&on_chain.content);
    ran.fails(1, &["it is busy"]);
    assert_eq!(result.unwrap_err().to_string(), "it is busy");

    let answer = committed(&on_chain.certificate, 1);
    callers.gateway.will_answer_puts(Ok(answer));
    let (ran, _) = callers.put(&on_chain.content);
    assert_eq!(ran.exits(0).json().get("answer_lost"), None);
    callers.site.stop(CHAIN);
    let (ran, _) = callers.put(&on_chain.content);
    let doubt = format!("{IN_DOUBT}{}", on_chain.commitment());
    ran.fails(1, &[&doubt]);

    // A refusal of the second try says nothing of the first, so it is no fault of the input.
    let mut cut = Status::deadline_exceeded("too slow");
    let mark = "1".parse().unwrap();
    cut.metadata_mut().insert("cito-upload-cut", mark);
    callers.gateway.will_fail_next_put(cut);
    let closed = Status::failed_precondition("epoch 1 is closed");
    callers.gateway.will_answer_puts(Err(closed));
    let ran = callers.site.cluster.try_put(&on_chain.content, "");
    ran.fails(1, &["epoch 1 is closed", "cannot reach the chain", &doubt]);
}
