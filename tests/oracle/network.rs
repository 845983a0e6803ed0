//! The client and the nodes on real sockets: byte counts, retries, dearer tiers and deadlines.

use std::num::NonZeroU32;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bytes::Bytes;
use cito::internal::adversary::NodeMode;
use cito::internal::adversary::node::switchable;
use cito::internal::base::{Commitment, Height, NodeId, Position, Tier, Time};
use cito::internal::client::Receipt;
use cito::internal::client::ledger::Sent;
use cito::internal::coding::{Listing, Manifest, Verdict};
use cito::internal::lab::cluster::LocalCluster;
use cito::internal::node::{
    Behaviour, FetchError, LogCopy, NodeService, NodeStatus, Offer, Repaired, ScrubReport,
};
use cito::internal::planner::cost::Payload;
use cito::internal::protocol::{CallError, Cause, Policy, Signature, Timing};
use cito::internal::transport::Peer;
use cito::internal::transport::address::Address;
use cito::internal::transport::frames::{self, Frame, Frames};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use crate::common::{Caller, NODE_0, TIER_0, TestCommittee, block, request};

fn four() -> TestCommittee {
    TestCommittee::new(&request(4, 1), Policy::default())
}

async fn start_honest(committee: &TestCommittee) -> LocalCluster {
    let modes = committee.all_honest();
    committee.start(&modes, Timing::default()).await
}

/// Puts a block with a client whose sockets are closed afterwards.
async fn put(caller: &Caller, block: Bytes) -> Receipt {
    let dispersal = caller.client().put(&caller.deployment, block).await;
    dispersal.unwrap().receipt
}

/// Passes one connection on to `target`, and counts its bytes in both directions until it ends.
async fn relay(listener: TcpListener, target: Address) -> u64 {
    let (mut client, _) = listener.accept().await.unwrap();
    let mut node = TcpStream::connect(target.to_string()).await.unwrap();
    let mut up = vec![0; 1 << 16];
    let mut down = vec![0; 1 << 16];
    let mut count = 0;
    loop {
        let (bytes, to) = tokio::select! {
            read = client.read(&mut up) => (&up[..read.unwrap_or(0)], &mut node),
            read = node.read(&mut down) => (&down[..read.unwrap_or(0)], &mut client),
        };
        // Either side may say GOAWAY as the kept connection closes, which is after the put.
        let is_goaway = bytes.len() == 17 && bytes.starts_with(&[0, 0, 8, 7]);
        if !is_goaway {
            count += bytes.len() as u64;
        }
        if bytes.is_empty() || to.write_all(bytes).await.is_err() {
            return count;
        }
    }
}

/// Gives a bad vote, and good ones from then on.
struct Repentant {
    honest: Arc<dyn Behaviour>,
    has_lied: AtomicBool,
}

impl Repentant {
    fn around(service: NodeService) -> NodeService {
        let repentant = Self {
            honest: service.behaviour(),
            has_lied: AtomicBool::new(false),
        };
        service.with_behaviour(Arc::new(repentant))
    }
}

#[tonic::async_trait]
impl Behaviour for Repentant {
    async fn store(
        &self,
        peer: Peer,
        offer: Offer,
        frames: Frames,
    ) -> Result<Signature, CallError> {
        let vote = self.honest.store(peer, offer, frames).await?;
        let has_lied = self.has_lied.swap(true, Ordering::Relaxed);
        Ok(if has_lied { vote } else { [7; 48] })
    }

    async fn fetch(
        &self,
        peer: Peer,
        commitment: Commitment,
        wanted: Vec<Listing>,
    ) -> Result<Frames, CallError> {
        self.honest.fetch(peer, commitment, wanted).await
    }

    async fn status(&self, commitment: Option<Commitment>) -> Result<NodeStatus, CallError> {
        self.honest.status(commitment).await
    }

    async fn repair(&self, after: Height) -> Result<Repaired, CallError> {
        self.honest.repair(after).await
    }

    async fn scrub(&self, cursor: Bytes) -> Result<ScrubReport, CallError> {
        self.honest.scrub(cursor).await
    }

    async fn log(&self, after: Option<Height>) -> Result<LogCopy, CallError> {
        self.honest.log(after).await
    }

    async fn heal(&self) -> Result<bool, CallError> {
        self.honest.heal().await
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_counters_agree_with_a_relay() {
    let cluster = start_honest(&four()).await;
    let mut caller = Caller::of(&cluster);
    let mut relays = Vec::new();
    for address in caller.connector.addresses.nodes.values_mut() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let target = std::mem::replace(address, listener.local_addr().unwrap().into());
        relays.push(tokio::spawn(relay(listener, target)));
    }

    let receipt = put(&caller, block(1, 1_000_000)).await;
    assert_eq!(receipt.votes, 4);
    for (sent, relay) in receipt.sent.values().zip(relays) {
        let relayed = relay.await.unwrap();
        assert!(sent.wire > sent.payload(), "{sent:?}");
        // One last control frame can be on its way when the client closes the socket.
        let gap = sent.wire.abs_diff(relayed);
        assert!(gap <= 17, "{sent:?} against {relayed}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_retries_and_sends_no_share_twice_to_a_node_that_voted() {
    let behave = |node: NodeId, honest, _| match node.number() {
        0 => None,
        1 => Some(Repentant::around(honest)),
        _ => Some(honest),
    };
    let cluster = four().start_with(Timing::default(), behave).await;

    let receipt = put(&Caller::of(&cluster), block(1, 5000)).await;
    let certificate = receipt.committed.unwrap().certificate;
    let signers: Vec<_> = certificate.signers().collect();
    assert_eq!(signers, [1, 2, 3].map(NodeId::new));
    let roots: Vec<_> = receipt.sent.values().map(|sent| sent.root).collect();
    assert_eq!(roots, [0, 2048, 1024, 1024]);
    let votes: Vec<_> = receipt.sent.values().map(|sent| sent.votes).collect();
    assert_eq!(votes, [0, 96, 96, 96]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_dearer_tier_sends_only_the_missing_symbols_and_no_second_header() {
    let committee = TestCommittee::tiered(Policy::default());
    let plan = &committee.plan;
    let content = block(1, 12_800);
    for (down, tier) in [(0, 0), (1, 0), (2, 1), (5, 1), (6, 2), (8, 2)] {
        let tier = Tier::new(tier);
        let mut modes = committee.all_honest();
        for node in NodeId::first(down) {
            modes[node] = NodeMode::Crash;
        }
        let cluster = committee.start(&modes, Timing::default()).await;

        let receipt = put(&Caller::of(&cluster), content.clone()).await;
        assert_eq!(receipt.committed.unwrap().certificate.tier, tier);
        let symbol_bytes = committee.tree_plan().coding.assignment.tiers[tier].k as u64 * 100;
        for sent in receipt.sent.values().skip(down) {
            assert_eq!(sent.root, 1024, "{sent:?}");
            assert_eq!(sent.valid.symbols, symbol_bytes, "{sent:?}");
        }
        let payload = Sent::sum(receipt.sent.values()).payload();
        let cheapest = Payload::of(plan, TIER_0, content.len()).total;
        assert_eq!(payload == cheapest, down == 0);

        let retrieval = cluster.client().retrieve(receipt.commitment, 1).await;
        assert_eq!(retrieval.unwrap().verdict, Verdict::Block(content.clone()));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_call_to_a_silent_or_dripping_peer_ends_at_its_deadline() {
    let committee = four();
    let behave = |_, honest, key| Some(switchable(honest, key, NodeMode::Honest));
    let cluster = committee.start_with(Timing::default(), behave).await;
    let mut caller = Caller::of(&cluster);
    let receipt = put(&caller, block(1, 3000)).await;
    let certificate = receipt.committed.unwrap().certificate;
    let header = &certificate.header;
    let offer = caller.offer(header).await;
    for node in NodeId::first(4) {
        caller.node(node).set_mode("slow").await.unwrap();
    }
    // Node 0 accepts a connection and never says a word.
    let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
    caller.connector.addresses.nodes[NODE_0] = silent.local_addr().unwrap().into();
    caller.connector.timing.call_milliseconds = NonZeroU32::new(1200).unwrap();

    for node in NodeId::first(2) {
        let peer = caller.node(node);
        let manifests = Manifest::fewest(&committee.tree_plan().share(node, TIER_0).symbols());
        let (stored, fetched) = tokio::join!(
            peer.store(offer.clone(), std::iter::empty(), 0),
            peer.fetch(header, &manifests)
        );
        assert_eq!(stored.unwrap_err().cause, Cause::TimedOut);
        let Err(FetchError::Call(error)) = fetched else {
            panic!("node {node} served something");
        };
        assert_eq!(error.cause, Cause::TimedOut);
    }
    let everyone = NodeId::first(4).collect();
    let retrieval = caller.client().retrieve_from(&certificate, everyone).await;
    assert!(matches!(retrieval.unwrap().verdict, Verdict::Stalled(_)));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_malformed_upload_gets_no_vote_and_harms_nothing() {
    let committee = four();
    let cluster = start_honest(&committee).await;
    let caller = Caller::of(&cluster);
    let peer = caller.node(NODE_0);
    let upload = async |offer: &Offer, frames: Vec<Frame>| {
        let stored = peer.store(offer.clone(), frames.into_iter(), 0).await;
        stored.map(drop).map_err(|error| error.cause)
    };
    let tree = committee.tree(1);
    let offer = caller.offer(tree.header()).await;
    let bundles = committee.bundles(
        &tree,
        &committee.tree_plan().share(NODE_0, TIER_0).symbols(),
    );
    let good: Vec<Frame> = bundles.into_iter().flat_map(frames::split).collect();

    let last = good.last().unwrap();
    let last_altered = |alter: fn(&mut Frame)| {
        let mut frame = last.clone();
        alter(&mut frame);
        vec![frame]
    };
    let malformed = [
        vec![Frame::default()],
        last_altered(|frame| frame.listing.layer = u32::MAX),
        last_altered(|frame| frame.listing.indices = vec![u32::MAX]),
        last_altered(|frame| frame.proof = frame.proof.slice(1..)),
        last_altered(|frame| frame.symbols = block(1, 900_000)),
        [good.clone(), vec![last.clone()]].concat(),
    ];
    for frames in malformed {
        assert_eq!(upload(&offer, frames).await, Err(Cause::Invalid));
    }
    let headless = Offer {
        header: None,
        ..offer.clone()
    };
    assert_eq!(upload(&headless, good.clone()).await, Err(Cause::NotFound));
    let endless = Offer {
        deadline: Time::NEVER,
        ..offer.clone()
    };
    assert_eq!(upload(&endless, good.clone()).await, Err(Cause::Deadline));

    assert_eq!(peer.status(None).await.unwrap().usage.shares, 0);
    assert_eq!(upload(&offer, good).await, Ok(()));
}
