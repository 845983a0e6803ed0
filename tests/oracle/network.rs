//! The client and the nodes on real sockets: byte counts, retries, top-ups and deadlines.

use std::num::NonZeroU32;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::common::{Committee, block, request};
use cito::internal::adversary::NodeMode;
use cito::internal::adversary::node::FaultyNode;
use cito::internal::client::handle::Client;
use cito::internal::client::ledger::Sent;
use cito::internal::coding::cit::decoder::Verdict;
use cito::internal::coding::cit::{Batch, Bundle, Commitment};
use cito::internal::lab::cluster::LocalCluster;
use cito::internal::node::remote::NodeClient;
use cito::internal::node::service::{Behaviour, NodeStatus, Offer, Repaired};
use cito::internal::planner::PlanRequest;
use cito::internal::planner::cost::Payload;
use cito::internal::protocol::provenance::Scheme;
use cito::internal::protocol::{Policy, Signature};
use cito::internal::transport::address::Addresses;
use cito::internal::transport::frames::{Frame, Frames};
use cito::internal::transport::limits::{Limits, Timing};
use cito::internal::transport::link::{Meter, Network, dial_tcp};
use cito::internal::transport::{CallError, Cause, frames};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

async fn start(committee: &Committee, modes: &[NodeMode], limits: Limits) -> LocalCluster {
    LocalCluster::start(
        committee.deployment.clone(),
        committee.keys.clone(),
        modes,
        limits,
        Timing::default(),
    )
    .await
    .unwrap()
}

fn rerouted(network: &Network, addresses: Addresses, timing: Timing) -> Arc<Network> {
    Arc::new(Network {
        deployment: network.deployment.clone(),
        addresses,
        timing,
        credentials: None,
        dial: dial_tcp(),
    })
}

async fn offer(network: &Arc<Network>, header: &cito::internal::coding::cit::Header) -> Offer {
    let now = cito::internal::chain::remote::ChainClient::new(network)
        .unwrap()
        .head()
        .await
        .unwrap()
        .now;
    Offer {
        commitment: header.commitment(),
        header: Some(header.clone()),
        tier: 0,
        deadline: now + 600_000,
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_counters_agree_with_a_relay() {
    let committee = Committee::new(&request(4, 1), Policy::default());
    let cluster = start(&committee, &[NodeMode::Honest; 4], Limits::default()).await;
    let (mut addresses, mut relays) = (cluster.network.addresses.clone(), Vec::new());
    for address in &mut addresses.nodes {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let target = std::mem::replace(address, listener.local_addr().unwrap().into()).to_string();
        relays.push(tokio::spawn(async move {
            let (mut client, mut node) = (
                listener.accept().await.unwrap().0,
                TcpStream::connect(target).await.unwrap(),
            );
            let (mut up, mut down, mut count) = (vec![0; 1 << 16], vec![0; 1 << 16], 0);
            loop {
                let (bytes, to) = tokio::select! {
                    read = client.read(&mut up) => (&up[..read.unwrap_or(0)], &mut node),
                    read = node.read(&mut down) => (&down[..read.unwrap_or(0)], &mut client),
                };
                count += bytes.len() as u64;
                if bytes.is_empty() || to.write_all(bytes).await.is_err() {
                    return count;
                }
            }
        }));
    }
    let receipt = Client::new(rerouted(&cluster.network, addresses, Timing::default()))
        .put(block(1, 1_000_000))
        .await
        .unwrap()
        .receipt;
    assert_eq!(receipt.votes, 4);
    for (sent, relay) in receipt.sent.iter().zip(relays) {
        // One last control frame can be on its way when the client closes the socket.
        let relayed = relay.await.unwrap();
        assert!(
            sent.wire > sent.payload() && sent.wire.abs_diff(relayed) <= 17,
            "{sent:?} against {relayed}"
        );
    }
}

/// Gives a bad vote, and good ones from then on.
struct Repentant(Arc<dyn Behaviour>, AtomicU64);

#[tonic::async_trait]
impl Behaviour for Repentant {
    async fn store(
        &self,
        client: String,
        offer: Offer,
        frames: Frames,
    ) -> Result<Signature, CallError> {
        let vote = self.0.store(client, offer, frames).await?;
        Ok(if self.1.fetch_add(1, Ordering::Relaxed) == 0 {
            [7; 48]
        } else {
            vote
        })
    }

    async fn fetch(
        &self,
        client: String,
        commitment: Commitment,
        batches: Vec<Batch>,
    ) -> Result<Frames, CallError> {
        self.0.fetch(client, commitment, batches).await
    }

    async fn status(&self, commitment: Option<Commitment>) -> Result<NodeStatus, CallError> {
        self.0.status(commitment).await
    }

    async fn repair(&self, after: u64) -> Result<Repaired, CallError> {
        self.0.repair(after).await
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_retries_and_sends_no_share_twice_to_a_node_that_voted() {
    let Committee { deployment, keys } = Committee::new(&request(4, 1), Policy::default());
    let cluster = LocalCluster::start_with(
        deployment,
        keys,
        Limits::default(),
        Timing::default(),
        |node, honest, _, _| match node {
            0 => None,
            1 => Some(Arc::new(Repentant(honest, AtomicU64::new(0)))),
            _ => Some(honest),
        },
    );
    let cluster = cluster.await.unwrap();
    let receipt = Client::new(cluster.network.clone())
        .put(block(1, 5000))
        .await
        .unwrap()
        .receipt;
    assert_eq!(
        receipt.committed.unwrap().0.signers().collect::<Vec<_>>(),
        [1, 2, 3]
    );
    assert_eq!(
        receipt
            .sent
            .iter()
            .map(|sent| (sent.root, sent.votes))
            .collect::<Vec<_>>(),
        [(0, 0), (2048, 96), (1024, 96), (1024, 96)]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_top_up_sends_only_the_missing_symbols_and_no_second_header() {
    let committee = Committee::new(
        &PlanRequest {
            scheme: Scheme::KDispersal,
            optimistic: true,
            ..request(20, 8)
        },
        Policy::default(),
    );
    let plan = committee.deployment.plan();
    for (down, tier) in [(0, 0), (1, 0), (2, 1), (5, 1), (6, 2), (8, 2)] {
        let modes: Vec<_> = (0..20)
            .map(|node| {
                if node < down {
                    NodeMode::Crash
                } else {
                    NodeMode::Honest
                }
            })
            .collect();
        let cluster = start(&committee, &modes, Limits::default()).await;
        let client = Client::new(cluster.network.clone());
        let receipt = client.put(block(1, 12_800)).await.unwrap().receipt;
        assert_eq!(usize::from(receipt.committed.unwrap().0.tier), tier);
        let symbols = plan.assignment.tiers[tier].k as u64 * 100;
        assert!(
            receipt.sent[down..]
                .iter()
                .all(|sent| (sent.root, sent.valid.symbols) == (1024, symbols)),
            "{:?}",
            receipt.sent
        );
        assert_eq!(
            down == 0,
            Sent::sum(&receipt.sent).payload() == Payload::of(plan, 0, 12_800).total
        );
        assert_eq!(
            client
                .retrieve(receipt.commitment, 1)
                .await
                .unwrap()
                .verdict,
            Verdict::Block(block(1, 12_800))
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_call_to_a_silent_or_dripping_peer_ends_at_its_deadline() {
    let committee = Committee::new(&request(4, 1), Policy::default());
    let (deployment, tree) = (committee.deployment.clone(), committee.tree(1));
    let faulty = Arc::new(std::sync::Mutex::new(Vec::new()));
    let cluster = LocalCluster::start_with(
        deployment,
        committee.keys.clone(),
        Limits::default(),
        Timing::default(),
        |_, honest, key, deployment| {
            let node = Arc::new(FaultyNode::new(
                honest,
                key,
                *deployment.digest(),
                NodeMode::Honest,
            ));
            faulty.lock().unwrap().push(node.clone());
            Some(node)
        },
    );
    let cluster = cluster.await.unwrap();
    let (certificate, _) = Client::new(cluster.network.clone())
        .put(block(1, 3000))
        .await
        .unwrap()
        .receipt
        .committed
        .unwrap();
    for node in faulty.lock().unwrap().iter() {
        cito::internal::node::service::Switch::set_mode(&**node, "slow").unwrap();
    }

    // Node 0 accepts a connection and never says a word.
    let (silent, mut addresses) = (
        TcpListener::bind("127.0.0.1:0").await.unwrap(),
        cluster.network.addresses.clone(),
    );
    addresses.nodes[0] = silent.local_addr().unwrap().into();
    let network = rerouted(
        &cluster.network,
        addresses,
        Timing {
            call_milliseconds: NonZeroU32::new(1200).unwrap(),
            ..Timing::default()
        },
    );
    for node in [0, 1] {
        let peer = NodeClient::new(&network, node, Meter::default()).unwrap();
        let batches = Batch::group(&committee.deployment.plan().share(node, 0).symbols(), false);
        let (stored, fetched) = tokio::join!(
            peer.store(
                offer(&cluster.network, tree.header()).await,
                std::iter::empty(),
                0
            ),
            peer.fetch(tree.header(), batches)
        );
        assert_eq!(
            (stored.unwrap_err().cause, fetched.unwrap_err().cause),
            (Cause::TimedOut, Cause::TimedOut)
        );
    }
    assert!(matches!(
        Client::new(network)
            .retrieve_from(&certificate, vec![0, 1, 2, 3])
            .await
            .verdict,
        Verdict::Stalled { .. }
    ));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_malformed_upload_gets_no_vote_and_harms_nothing() {
    let committee = Committee::new(&request(4, 1), Policy::default());
    let cluster = start(&committee, &[NodeMode::Honest; 4], Limits::default()).await;
    let (tree, shape) = (committee.tree(1), committee.deployment.shape());
    let batches = Batch::group(&committee.deployment.plan().share(0, 0).symbols(), false);
    let good: Vec<Frame> = batches
        .into_iter()
        .flat_map(|batch| frames::split(Bundle::cut(shape, &tree, batch).unwrap()))
        .collect();
    let (peer, offer) = (
        NodeClient::new(&cluster.network, 0, Meter::default()).unwrap(),
        offer(&cluster.network, tree.header()).await,
    );
    let upload = async |offer: &Offer, frames: Vec<Frame>| {
        peer.store(offer.clone(), frames.into_iter(), 0)
            .await
            .map(drop)
            .map_err(|error| error.cause)
    };
    let last = good.last().unwrap().clone();
    let malformed = [
        vec![Frame::default()],
        vec![Frame {
            layer: u32::MAX,
            ..last.clone()
        }],
        vec![Frame {
            indices: vec![u32::MAX],
            ..last.clone()
        }],
        vec![Frame {
            proof: last.proof.slice(1..),
            ..last.clone()
        }],
        vec![Frame {
            symbols: block(1, 900_000),
            ..last.clone()
        }],
        [good.clone(), vec![last]].concat(),
    ];
    for frames in malformed {
        assert_eq!(upload(&offer, frames).await, Err(Cause::Invalid));
    }
    assert_eq!(
        upload(
            &Offer {
                header: None,
                ..offer.clone()
            },
            good.clone()
        )
        .await,
        Err(Cause::NotFound)
    );
    assert_eq!(
        upload(
            &Offer {
                deadline: u64::MAX,
                ..offer.clone()
            },
            good.clone()
        )
        .await,
        Err(Cause::Deadline)
    );
    assert_eq!(peer.status(None).await.unwrap().usage.shares, 0);
    assert_eq!(upload(&offer, good).await, Ok(()));
}
