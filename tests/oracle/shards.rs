//! What nodes and the chain refuse under the fingerprint schemes, over real sockets.

use bytes::Bytes;
use cito::internal::adversary::ClientMode;
use cito::internal::base::DeploymentDigest;
use cito::internal::coding::fingerprint::{RootedShards, ShardedBlock, Sharding};
use cito::internal::coding::{
    Bundle, Claim, CodedBlock, Header, IncorrectCodingProof, Listing, Verdict,
};
use cito::internal::protocol::{CallError, Cause, Scheme};
use cito::internal::transport::frames;

use crate::common::experiment::{MISCODE, commit, start};
use crate::common::schemes::{FINGERPRINT_SCHEMES, committee};
use crate::common::{Caller, NODE_0, TestCommittee, block};

const LENGTH: usize = 5000;

/// Shard `index` of a coded block, with its paths.
fn cut(committee: &TestCommittee, coded: &dyn CodedBlock, index: u32) -> Bundle {
    let coding = committee.deployment.coding();
    let listing = Listing {
        layer: 1,
        indices: vec![index],
    };
    coding
        .cut(coded, coding.manifest(listing).unwrap())
        .unwrap()
}

/// Offers node 0 a block with this bundle as its share.
async fn upload(caller: &Caller, header: &Header, bundle: Bundle) -> Result<(), CallError> {
    let offer = caller.offer(header).await;
    let frames = frames::split(bundle).into_iter();
    caller.node(NODE_0).store(offer, frames, 0).await.map(drop)
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(answer: Result<T, CallError>, phrase: &str) {
    let refusal = answer.unwrap_err();
    assert_eq!(refusal.cause, Cause::Invalid, "{refusal}");
    assert!(refusal.message.contains(phrase), "{refusal}");
}

/// A block of `LENGTH` whose N shards are a codeword of `size` bytes each. They hold zeros, which
/// every map takes to zeros, so each path and each fingerprint is right.
fn with_shards_of(size: usize, sharding: Sharding, deployment: DeploymentDigest) -> ShardedBlock {
    let zeros = |bytes| vec![Bytes::from(vec![0; bytes]); sharding.shards()];
    let rooted = RootedShards::new(sharding, deployment, LENGTH, zeros(size));
    rooted.commit(&zeros(sharding.fingerprint_bytes(LENGTH)))
}

#[tokio::test(flavor = "multi_thread")]
async fn a_committed_shard_of_the_wrong_length_gets_no_vote() {
    for scheme in FINGERPRINT_SCHEMES {
        let committee = committee(scheme, 4, 1);
        let sharding = committee.sharding();
        let cluster = start(&committee, &committee.all_honest()).await;
        let caller = Caller::of(&cluster);
        let upload_shard_of = async |size| {
            let coded = with_shards_of(size, sharding, committee.deployment.digest());
            let own = sharding.shard_of(coded.header(), NODE_0);
            upload(&caller, coded.header(), cut(&committee, &coded, own)).await
        };

        let right = sharding.shard_bytes(LENGTH);
        let of_a_fingerprint = sharding.fingerprint_bytes(LENGTH);
        for wrong in [
            0,
            of_a_fingerprint,
            right - 64,
            right - 1,
            right + 1,
            right + 64,
        ] {
            assert_refused(upload_shard_of(wrong).await, "wrong length");
        }
        let status = caller.node(NODE_0).status(None).await.unwrap();
        assert_eq!(status.usage.shares, 0);
        assert_eq!(upload_shard_of(right).await, Ok(()));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_shard_for_another_index_gets_no_vote_under_either_name() {
    for scheme in FINGERPRINT_SCHEMES {
        let committee = committee(scheme, 4, 1);
        let cluster = start(&committee, &committee.all_honest()).await;
        let caller = Caller::of(&cluster);
        let coded = committee.deployment.encode(block(1, LENGTH)).unwrap();
        let header = coded.header();
        let own_index = committee.sharding().shard_of(header, NODE_0);
        let own = cut(&committee, &*coded, own_index);

        for index in (0..4).filter(|&index| index != own_index) {
            let foreign = cut(&committee, &*coded, index);
            let renamed = Bundle {
                manifest: own.manifest.clone(),
                ..foreign.clone()
            };
            assert_refused(upload(&caller, header, foreign).await, "not assigned");
            assert_refused(upload(&caller, header, renamed).await, "does not match");
        }
        let status = caller.node(NODE_0).status(None).await.unwrap();
        assert_eq!(status.usage.shares, 0);
        assert_eq!(upload(&caller, header, own).await, Ok(()));
    }
}

/// The true fingerprints of shards 0 and 1 of an honest block on four nodes, in the form of a proof.
fn honest_evidence(committee: &TestCommittee, content: &Bytes) -> Bytes {
    let sharding = committee.sharding();
    let data = sharding.cut_data(content, &[]);
    let shards = sharding.extend(data.clone());
    let rooted = RootedShards::new(sharding, committee.deployment.digest(), LENGTH, shards);
    let fingerprints = rooted.map().fingerprints(&data);
    let coded = rooted.commit_to_codeword(fingerprints.clone());
    // The last hash of a path from 0 is that of 2 and 3, which is all that ties those two.
    let paths = cut(committee, &coded, 0).proof;
    let sibling = &paths[paths.len() - 32..];
    [&fingerprints.concat()[..], &[0b11], sibling]
        .concat()
        .into()
}

#[tokio::test(flavor = "multi_thread")]
async fn the_chain_convicts_a_miscoded_row_and_no_honest_block() {
    let committee = committee(Scheme::FingerprintTree, 4, 1);
    let cluster = start(&committee, &committee.all_honest()).await;
    let client = cluster.client();
    let chain = client.chain();
    let content = block(1, LENGTH);
    let put = |mode| commit(&client, &committee.file, mode, content.clone());
    let invalid_at = async |header: &Header| {
        let lookup = chain.lookup(header.commitment()).await.unwrap();
        lookup.record.unwrap().invalid_at
    };
    let honest = put(ClientMode::Honest).await.header;
    let miscoded = put(MISCODE).await;
    let retrieval = client.retrieve_from(&miscoded, miscoded.signers().collect());
    let Verdict::IncorrectCoding(proof) = retrieval.await.unwrap().verdict else {
        panic!("the row passed for a codeword");
    };

    let accuse_honest = async |body| {
        let forged = IncorrectCodingProof {
            header: honest.clone(),
            claim: Claim::Row,
            body,
        };
        chain.convict(&forged).await
    };
    assert_refused(accuse_honest(proof.body.clone()).await, "do not match");
    let evidence = honest_evidence(&committee, &content);
    assert_refused(accuse_honest(evidence).await, "correctly coded");
    assert_eq!(invalid_at(&honest).await, None);
    let retrieval = client.retrieve(honest.commitment(), 1).await.unwrap();
    assert_eq!(retrieval.verdict, Verdict::Block(content.clone()));

    assert_eq!(invalid_at(&miscoded.header).await, None);
    let height = chain.convict(&proof).await.unwrap();
    assert_eq!(invalid_at(&miscoded.header).await, Some(height));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_chain_takes_no_proof_where_the_header_lists_the_row() {
    let committee = committee(Scheme::Fingerprint, 4, 1);
    let cluster = start(&committee, &committee.all_honest()).await;
    let client = cluster.client();
    let content = block(1, LENGTH);
    let mode = ClientMode::Honest;
    let certificate = commit(&client, &committee.file, mode, content.clone()).await;
    let forged = IncorrectCodingProof {
        header: certificate.header.clone(),
        claim: Claim::Row,
        body: honest_evidence(&committee, &content),
    };

    let refusal = client.chain().convict(&forged).await.unwrap_err();
    assert_eq!(refusal.cause, Cause::Invalid, "{refusal}");
    let lookup = client.chain().lookup(forged.header.commitment()).await;
    assert_eq!(lookup.unwrap().record.unwrap().invalid_at, None);
}
