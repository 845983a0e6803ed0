//! The client service is believed in nothing that the chain can tell, by `cito put`, `cito get` or
//! the library.

use std::time::Duration;

use bytes::Bytes;
use cito::ErrorKind;
use cito::internal::adversary::ClientMode;
use cito::internal::base::Commitment;
use cito::internal::coding::Verdict;
use cito::internal::transport::pb::get_response::Outcome;
use cito::internal::transport::pb::{GetResponse, PutResponse};
use serde_json::json;
use tonic::Status;

use crate::common::deceived::{Deceived, committed, not_committed, stalled, zeroed};
use crate::common::site::{AMPLE, Put, Site};
use crate::common::watching::assert_says;
use crate::common::{eventually, numbers};

const NOT_ON_THE_CHAIN: &str = "says that the block is committed, and the chain does not";
const WRONGLY_REFUSED: &str = "the client service wrongly refused";
const BRIEF: Duration = Duration::from_secs(2);

fn refusals() -> [Status; 2] {
    [
        Status::not_found("no such block"),
        Status::invalid_argument("no such block"),
    ]
}

/// Both callers blame the service, and nothing is saved.
#[track_caller]
fn assert_put_is_refused(callers: &Deceived, content: &Bytes, phrase: &str) {
    let (ran, result) = callers.put(content);
    ran.fails(1, &[phrase]);
    assert_eq!(callers.saved(), None);
    let error = result.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Unavailable);
    assert_says(&error.to_string(), &[phrase]);
}

/// Both callers succeed, with the chain's own height and certificate.
#[track_caller]
fn assert_put_is_reported(callers: &Deceived, put: &Put) -> serde_json::Value {
    let (ran, result) = callers.put(&put.content);
    let report = ran.exits(0).json();
    assert_eq!(report["outcome"], "committed");
    assert_eq!(report["certificate"]["height"], put.height.number());
    assert_eq!(callers.saved(), Some(put.certificate.encode()));
    assert_eq!(result.unwrap(), put.commitment());
    report
}

#[track_caller]
fn assert_get_is_refused(callers: &Deceived, commitment: Commitment, phrase: &str) {
    let (ran, error) = callers.get(commitment);
    ran.fails(1, &[phrase]);
    assert_eq!(error.kind(), ErrorKind::Unavailable);
    assert_says(&error.to_string(), &[phrase]);
}

#[test]
fn a_put_has_its_outcome_its_height_and_its_certificate_from_the_chain() {
    let callers = Deceived::up("");
    let Deceived { site, gateway, .. } = &callers;
    let other = site.put(1);
    let put = site.put(2);

    let forged = committed(&zeroed(&put.certificate), put.height.number());
    let of_other_block = PutResponse {
        certificate: other.certificate.encode().into(),
        ..forged.clone()
    };
    let misplaced = committed(&put.certificate, 77);
    let denied = not_committed(put.commitment());
    for lie in [forged.clone(), of_other_block, misplaced, denied] {
        gateway.will_answer_puts(Ok(lie));
        assert_put_is_reported(&callers, &put);
    }

    gateway.will_answer_puts(Ok(PutResponse {
        votes: 77,
        lingered_microseconds: u64::MAX,
        ..forged.clone()
    }));
    let report = assert_put_is_reported(&callers, &put);
    assert_eq!(report["votes"], 4);
    assert_eq!(report["seconds"]["commit"], 0.0);

    gateway.will_answer_puts(Ok(PutResponse {
        certificate: vec![0; forged.certificate.len()].into(),
        ..forged
    }));
    assert_put_is_refused(&callers, &put.content, "service's answer is wrong");
    gateway.will_answer_puts(Ok(committed(&other.certificate, other.height.number())));
    assert_put_is_refused(&callers, &put.content, "answered about another block");
    for refusal in refusals() {
        gateway.will_answer_puts(Err(refusal));
        assert_put_is_refused(&callers, &put.content, WRONGLY_REFUSED);
    }

    // Good votes are no commit until the chain has them.
    let held_back = site.hold_back(3, AMPLE);
    gateway.will_answer_puts(Ok(committed(&held_back, 3)));
    assert_put_is_refused(&callers, &Site::content(3), NOT_ON_THE_CHAIN);
    gateway.will_answer_puts(Ok(not_committed(held_back.header.commitment())));
    let (ran, result) = callers.put(&Site::content(3));
    assert_eq!(ran.exits(3).json()["reason"], "nobody voted");
    assert_eq!(result.unwrap_err().kind(), ErrorKind::NotCommitted);
}

#[test]
fn under_a_retention_an_old_record_is_no_renewal() {
    let callers = Deceived::up("--retention-seconds 86400");
    let Deceived { site, gateway, .. } = &callers;
    let old = site.put_with(Site::content(1), BRIEF);
    eventually("the deadline passes", || {
        (site.head().now > old.certificate.deadline).then_some(())
    });

    gateway.will_answer_puts(Ok(not_committed(old.commitment())));
    let (ran, result) = callers.put(&old.content);
    ran.exits(3);
    assert_eq!(result.unwrap_err().kind(), ErrorKind::NotCommitted);
    gateway.will_answer_puts(Ok(committed(&old.certificate, old.height.number())));
    assert_put_is_refused(&callers, &old.content, NOT_ON_THE_CHAIN);

    let renewed = site.put(1);
    assert_ne!(renewed.certificate, old.certificate);
    assert_put_is_reported(&callers, &renewed);
}

#[test]
fn the_chain_says_that_a_block_has_expired_and_no_forgery_brings_it_back() {
    let callers = Deceived::up("--retention-seconds 1");
    let Deceived { site, gateway, .. } = &callers;
    let put = site.put_with(Site::content(1), BRIEF);
    let retained_until = put.certificate.deadline + Duration::from_secs(1);
    eventually("the retention ends", || {
        (site.head().now > retained_until).then_some(())
    });

    let mut forgery = zeroed(&put.certificate);
    forgery.deadline = site.head().now + AMPLE;
    gateway.will_answer_puts(Ok(committed(&forgery, put.height.number())));
    assert_put_is_refused(&callers, &put.content, NOT_ON_THE_CHAIN);

    gateway.will_answer_gets(Ok(stalled(1, &[0, 1])));
    let (ran, _) = callers.get(put.commitment());
    assert_eq!(ran.exits(4).json()["expired"], true);
}

#[test]
fn a_block_that_the_chain_has_cannot_be_denied_and_a_stall_is_only_a_claim() {
    let callers = Deceived::up("");
    let Deceived { site, gateway, .. } = &callers;
    let commitment = site.put(1).commitment();

    for refusal in refusals() {
        gateway.will_answer_gets(Err(refusal));
        assert_get_is_refused(&callers, commitment, WRONGLY_REFUSED);
    }
    let short_by_too_many = GetResponse {
        short_by: 3,
        ..stalled(1, &[0, 1])
    };
    let conviction_without_proof = GetResponse {
        outcome: Outcome::IncorrectCoding.into(),
        ..GetResponse::default()
    };
    let impossible = [
        stalled(0, &[0]),
        stalled(99, &[0]),
        stalled(1, &[]),
        stalled(1, &[0, 1_000_000]),
        stalled(1, &[1_000_000, 0]),
        stalled(1, &[1, 1]),
        short_by_too_many,
        conviction_without_proof,
    ];
    for lie in impossible {
        gateway.will_answer_gets(Ok(lie));
        assert_get_is_refused(&callers, commitment, "does not match the chain's header");
    }

    gateway.will_answer_gets(Ok(GetResponse {
        caught: vec![77, 2, 4, 2],
        expired: true,
        ..stalled(1, &[0, 1])
    }));
    let blame = "the chain has the block, and the client service says that";
    let (ran, error) = callers.get(commitment);
    assert_eq!(error.kind(), ErrorKind::Stalled);
    assert!(error.to_string().starts_with(blame), "{error}");
    let report = ran.exits(4).json();
    assert_eq!(report["reason"], error.to_string());
    assert_eq!(report["expired"], false);
    assert_eq!(numbers(&report["caught"]), [2]);
    let claims = json!(["bytes", "caught", "stall", "silent", "lacking"]);
    assert_eq!(report["claims"], claims);
    let in_words = site.cluster.cito(&format!("get {commitment}"));
    in_words.fails(4, &[&format!("{blame} node 2 sent bad data;")]);
}

#[test]
fn the_chains_proof_stands_whatever_the_service_says() {
    let callers = Deceived::up("");
    let Deceived { site, gateway, .. } = &callers;
    let [not_found, invalid] = refusals();
    let miscode: ClientMode = "miscode".parse().unwrap();

    for (seed, lie) in (1..).zip([Err(not_found), Err(invalid), Ok(stalled(1, &[0, 1]))]) {
        let commitment = site.put_as(miscode, seed).header.commitment();
        gateway.will_answer_gets(lie);
        // The command finds the block convicted only after the answer, and the library before it.
        let retriever = site.caller.clone();
        gateway.during_next_get(async move {
            let retrieval = retriever.client().retrieve(commitment, 1).await.unwrap();
            assert!(matches!(retrieval.verdict, Verdict::IncorrectCoding(_)));
        });
        let (ran, error) = callers.get(commitment);
        assert_eq!(ran.exits(5).json()["outcome"], "incorrect-coding");
        assert_eq!(error.kind(), ErrorKind::IncorrectCoding);

        let get = format!("get {commitment} --proof proof");
        site.cluster.cito(&get).exits(5);
        site.cluster.cito("verify proof").exits(0);
    }
}
