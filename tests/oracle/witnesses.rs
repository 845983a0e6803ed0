//! A block with junk shards or padding is the same to every reader, and no client service can pass
//! other bytes off as it.

use std::fs;

use bytes::Bytes;
use cito::internal::adversary::ClientMode;
use cito::internal::base::Commitment;
use cito::internal::client::Client;
use cito::internal::coding::Verdict;
use cito::internal::protocol::Scheme;
use cito::{ErrorKind, Oracle};

use crate::common::block;
use crate::common::experiment::commit;
use crate::common::http::{Response, exchange};
use crate::common::liars::{Answer, ScriptedGateway};
use crate::common::processes::Cluster;
use crate::common::schemes::FINGERPRINT_SCHEMES;

/// It leaves room for padding in each committee here.
const LENGTH: usize = 20_000;

/// The clients whose block comes back, though coding it again gives another commitment.
fn crooked_clients(scheme: Scheme) -> &'static [&'static str] {
    match scheme {
        Scheme::Fingerprint => &["junk", "bad-padding", "miscode", "miscode:1:data"],
        _ => &["junk", "bad-padding"],
    }
}

fn with_bit_flipped(bytes: &[u8], at: usize) -> Bytes {
    let mut bytes = bytes.to_vec();
    bytes[at] ^= 1;
    bytes.into()
}

/// Only the block itself verifies offline, and only with its own witness.
fn assert_only_the_witness_ties(cluster: &Cluster, commitment: &str, foreign_witness: &str) {
    let get = format!("get {commitment} --out copy --witness witness");
    cluster.cito(&get).exits(0);
    let verify = |flags: &str| cluster.cito(&format!("verify --commitment {commitment} {flags}"));
    let is_invalid = |flags: &str, phrase: &str| {
        let text = verify(flags).exits(1).text();
        assert!(text.contains("INVALID") && text.contains(phrase), "{text}");
    };
    verify("copy --witness witness").exits(0);
    is_invalid("copy", "--witness");
    is_invalid(
        &format!("copy --witness {foreign_witness}"),
        "witness is of",
    );

    let copy = fs::read(cluster.path("copy")).unwrap();
    let longer = Bytes::from([&copy[..], &[0]].concat());
    for other in [with_bit_flipped(&copy, LENGTH - 1), longer] {
        fs::write(cluster.path("other"), other).unwrap();
        is_invalid("other --witness witness", "does not tie");
    }
    let witness = fs::read(cluster.path("witness")).unwrap();
    let altered = with_bit_flipped(&witness, witness.len() - 1);
    fs::write(cluster.path("altered"), altered).unwrap();
    is_invalid("copy --witness altered", "does not tie");
}

#[tokio::test(flavor = "multi_thread")]
async fn junk_shards_and_padding_change_nothing_for_get_the_library_or_the_door() {
    let content = block(1, LENGTH);
    for scheme in FINGERPRINT_SCHEMES {
        let mut cluster = Cluster::init(7, &format!("--scheme {scheme}"), "");
        let port = cluster.start_with_door("");
        let oracle = Oracle::open(cluster.path("cluster")).await.unwrap();

        let posted = exchange(port, "POST /put", "", &content);
        assert_eq!(posted.status, 200);
        let prefix = hex::encode(&posted.body[..2]);
        let honest = hex::encode(&posted.body[2..]);
        assert_eq!(
            oracle.put(content.clone()).await.unwrap().to_string(),
            honest
        );
        let get = format!("get {honest} --out copy --witness honest");
        cluster.cito(&get).exits(0);
        for flags in ["", "--witness honest"] {
            let verify = format!("verify copy --commitment {honest} {flags}");
            cluster.cito(&verify).exits(0);
        }

        for client in crooked_clients(scheme) {
            let put = cluster.try_put(&content, &format!("--client {client}"));
            let commitment = put.fails(0, &["colluders"]).text();
            let commitment = commitment.trim();
            assert_ne!(commitment, honest, "{scheme} {client}");

            cluster.assert_holds(commitment, &content);
            assert!(oracle.get(commitment.parse().unwrap()).await.unwrap() == content);
            let get = format!("GET /get/0x{prefix}{commitment}");
            assert!(exchange(port, &get, "", b"") == Response::ok(&content));
            assert_only_the_witness_ties(&cluster, commitment, "honest");
            let state = &cluster.status(commitment)["commitment"]["state"];
            assert_eq!(state, "committed");
        }
    }
}

/// What an honest client service answers.
async fn true_answer(client: &Client, commitment: Commitment) -> Answer {
    let retrieval = client.retrieve(commitment, 1).await.unwrap();
    let Verdict::Block(block) = retrieval.verdict else {
        panic!("{commitment} did not come back");
    };
    Answer {
        block,
        witness: retrieval.grounds.witness,
        is_endless: false,
    }
}

/// False answers, each with a phrase of its refusal. `other` is the truth about another block.
fn lies(truth: &Answer, other: &Answer) -> Vec<(Answer, &'static str)> {
    const MISMATCH: &str = "does not match the chain's header";
    let with_block = |block| Answer {
        block,
        ..truth.clone()
    };
    let with_witness = |witness| Answer {
        witness,
        ..truth.clone()
    };
    let endless = Answer {
        is_endless: true,
        ..truth.clone()
    };
    // A witness starts with the padding, and ends with a hash.
    let last = truth.witness.len() - 1;
    vec![
        (other.clone(), MISMATCH),
        (with_block(with_bit_flipped(&truth.block, 0)), MISMATCH),
        (with_block(truth.block.slice(..LENGTH - 1)), MISMATCH),
        (with_witness(other.witness.clone()), MISMATCH),
        (with_witness(with_bit_flipped(&truth.witness, 0)), MISMATCH),
        (
            with_witness(with_bit_flipped(&truth.witness, last)),
            MISMATCH,
        ),
        (with_witness(truth.witness.slice(..last)), MISMATCH),
        (with_witness(Bytes::new()), MISMATCH),
        (endless, "too long a witness"),
    ]
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lying_client_service_is_caught() {
    for scheme in FINGERPRINT_SCHEMES {
        let mut cluster = Cluster::up(4, &format!("--scheme {scheme}"), "");
        let client = cluster.caller().client();
        let file = cluster.files().file;
        let other = cluster.put(&block(2, LENGTH)).parse().unwrap();
        let other = true_answer(&client, other).await;
        cluster.stop("client");
        let gateway = ScriptedGateway::start(cluster.base_port + 1);
        let oracle = Oracle::open(cluster.path("cluster")).await.unwrap();

        for mode in [ClientMode::Honest, ClientMode::Junk, ClientMode::BadPadding] {
            let certificate = commit(&client, &file, mode, block(1, LENGTH)).await;
            let commitment = certificate.header.commitment();
            let truth = true_answer(&client, commitment).await;
            gateway.will_say(truth.clone());
            assert!(oracle.get(commitment).await.unwrap() == block(1, LENGTH));

            for (lie, phrase) in lies(&truth, &other) {
                gateway.will_say(lie);
                let refusal = oracle.get(commitment).await.unwrap_err();
                assert_eq!(refusal.kind(), ErrorKind::Unavailable);
                assert!(refusal.to_string().contains(phrase), "{refusal}");
                let got = cluster.cito(&format!("get {commitment}"));
                assert!(got.fails(1, &[phrase]).stdout.is_empty());
            }
        }
    }
}
