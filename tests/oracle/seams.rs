//! The services rely on no more than their seams promise: any chain, and any number of deployments.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use cito::internal::base::{Commitment, DeploymentDigest, Height, NodeId, NodeName};
use cito::internal::chain::listing::Lister;
use cito::internal::chain::{Chain, ChainStatus, EpochStatus, Followed, Following};
use cito::internal::client::Client;
use cito::internal::cluster::assembly::NodeAssembly;
use cito::internal::coding::{IncorrectCodingProof, Verdict};
use cito::internal::lab::cluster::LocalCluster;
use cito::internal::protocol::chain_rules::{Entry, Head, Lookup, Record};
use cito::internal::protocol::epochs::SignedReport;
use cito::internal::protocol::pages::{LogEntry, Mark, Page, SealKey};
use cito::internal::protocol::{
    CallError, Cause, Certificate, Deployments, Policy, Scheme, Timing,
};
use cito::internal::transport::server::Host;
use cito::internal::transport::{Limits, Meter};
use futures_util::stream::{self, StreamExt, TryStreamExt};

use crate::common::schemes::committee;
use crate::common::{TestCommittee, block, eventually, request};

/// How far apart the entries of a [`Contract`] stand.
const GAP: u64 = 10;

/// A chain as a contract would be: its heights have gaps, it lists one entry at a time, and a
/// submit takes a while.
#[derive(Clone)]
struct Contract {
    inner: Arc<dyn Chain>,
    submits: Arc<AtomicUsize>,
}

fn spread(height: Height) -> Height {
    Height::new(height.number() * GAP)
}

fn gather(height: Height) -> Height {
    Height::new(height.number() / GAP)
}

#[tonic::async_trait]
impl Chain for Contract {
    async fn head(&self) -> Result<Head, CallError> {
        let head = self.inner.head().await?;
        Ok(Head {
            height: spread(head.height),
            ..head
        })
    }

    async fn submit(&self, certificate: &Certificate) -> Result<Height, CallError> {
        self.submits.fetch_add(1, Ordering::Relaxed);
        tokio::time::sleep(Duration::from_millis(300)).await;
        self.inner.submit(certificate).await.map(spread)
    }

    async fn lookup(&self, commitment: Commitment) -> Result<Lookup, CallError> {
        let mut lookup = self.inner.lookup(commitment).await?;
        if let Some(record) = &mut lookup.record {
            record.height = spread(record.height);
            record.invalid_at = record.invalid_at.map(spread);
        }
        Ok(lookup)
    }

    async fn convict(&self, proof: &IncorrectCodingProof) -> Result<Height, CallError> {
        self.inner.convict(proof).await.map(spread)
    }

    async fn conviction(&self, record: &Record) -> Result<Option<IncorrectCodingProof>, CallError> {
        let inner = Record {
            invalid_at: record.invalid_at.map(gather),
            ..record.clone()
        };
        self.inner.conviction(&inner).await
    }

    async fn entries_after(&self, height: Height) -> Result<Vec<Entry>, CallError> {
        let entries = self.inner.entries_after(gather(height)).await?;
        let first = entries.first().map(|&entry| Entry {
            height: spread(entry.height),
            ..entry
        });
        Ok(first.into_iter().collect())
    }

    async fn status(&self) -> Result<ChainStatus, CallError> {
        Ok(ChainStatus {
            head: self.head().await?,
            ..self.inner.status().await?
        })
    }

    async fn follow(&self, node: NodeName, marks: &[Mark]) -> Result<Following, CallError> {
        assert_eq!(marks, [Mark::start()], "its one follower has an empty disk");
        let mut reached = Mark::start();
        let with_gaps = move |Followed { page, is_returning }| {
            let spread_entry = |entry: &LogEntry| LogEntry {
                height: spread(entry.height),
                fact: entry.fact.clone(),
            };
            let entries = page.entries().iter().map(spread_entry).collect();
            let key = SealKey::new(&[0; 32], DeploymentDigest::from_bytes([0; 32]));
            let page = key.seal(reached, entries, page.head().time);
            reached = page.end();
            Followed { page, is_returning }
        };
        Ok(self
            .inner
            .follow(node, marks)
            .await?
            .map_ok(with_gaps)
            .boxed())
    }

    async fn page(&self, _: Height, _: Height) -> Result<Page, CallError> {
        Err(Cause::Denied.because("no follower of it loses a page"))
    }

    async fn hand_over(&self, _: &Page) -> Result<Height, CallError> {
        Err(Cause::Denied.because("a contract loses no entry"))
    }

    async fn epochs(&self) -> Result<EpochStatus, CallError> {
        self.inner.epochs().await
    }

    async fn report(&self, report: &SignedReport) -> Result<(), CallError> {
        self.inner.report(report).await
    }

    fn metered(&self, _: Meter) -> Result<Arc<dyn Chain>, CallError> {
        Ok(Arc::new(self.clone()))
    }
}

/// Honest nodes with the committee's keys, which serve these deployments.
async fn start(committee: &TestCommittee, deployments: Deployments) -> LocalCluster {
    let keys = committee.keys.clone();
    let honest = |_, node, _| Some(node);
    let starting = LocalCluster::start_with(
        deployments,
        keys,
        Limits::default(),
        Timing::default(),
        honest,
    );
    starting.await.unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn clients_and_nodes_work_with_a_chain_that_is_slow_and_has_gaps() {
    let committee = TestCommittee::new(&request(4, 1), Policy::default());
    let cluster = start(&committee, committee.deployment.clone().into()).await;
    let contract = Contract {
        inner: cluster.client().chain().clone(),
        submits: Arc::default(),
    };
    let client = Client::new(
        cluster.deployments.clone(),
        cluster.connector.clone(),
        Arc::new(contract.clone()),
    );

    for number in 1..=2 {
        let put = client.put(&committee.deployment, block(number, 3000)).await;
        let receipt = put.unwrap().receipt;
        assert_eq!(receipt.committed.unwrap().height, Height::new(number * GAP));
        assert_eq!(receipt.votes, 4);
        let retrieval = client.retrieve(receipt.commitment, 1).await.unwrap();
        assert_eq!(retrieval.verdict, Verdict::Block(block(number, 3000)));
    }
    assert_eq!(contract.submits.load(Ordering::Relaxed), 2);

    let lister = Lister {
        chain: &contract,
        deployments: &cluster.deployments,
    };
    let end = Height::new(2 * GAP);
    let first = lister.first(Height::EMPTY, end, 1).await.unwrap();
    let last = lister.last(end, 1).await.unwrap();
    for (page, height) in [(first, GAP), (last, 2 * GAP)] {
        assert_eq!(page.blocks[0].height, Height::new(height));
        assert!(page.has_more && page.blocks.len() == 1);
    }

    // Node 0 again, with an empty disk.
    let id = NodeId::new(0);
    let assembly = NodeAssembly::new(client, Limits::default());
    let empty = committee.store(id);
    let node = assembly.node(committee.keys[id].clone(), empty).behaviour();
    let mut reached = Height::EMPTY;
    for (height, rebuilt) in [(GAP, 1), (2 * GAP, 1), (2 * GAP, 0)] {
        let repaired = node.repair(reached).await.unwrap();
        reached = repaired.reached;
        assert_eq!(reached, Height::new(height));
        assert_eq!(repaired.rebuilt, rebuilt);
    }
    assert_eq!(node.status(None).await.unwrap().usage.shares, 2);

    // And once more, left to itself.
    let empty = committee.store(id);
    let node = assembly.node(committee.keys[id].clone(), empty.clone());
    let _serving = tokio::spawn(node.serve(Host {
        incoming: stream::pending().boxed(),
        limits: Limits::default(),
        credentials: None,
        discoverable: false,
        stop: Default::default(),
    }));
    eventually("it heals", || {
        (empty.usage().unwrap().shares == 2).then_some(())
    });
    assert_eq!(empty.tip().unwrap().height, Height::new(2 * GAP));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_same_services_serve_three_deployments_at_once_and_no_fourth() {
    let schemes = [
        Scheme::KSecure,
        Scheme::Lean,
        Scheme::FingerprintTree,
        Scheme::Aced,
    ];
    let [current, other, sharded, stranger] = schemes.map(|scheme| committee(scheme, 4, 1));
    assert_ne!(current.tree_plan().shape(), other.tree_plan().shape());
    let others = [other.deployment.clone(), sharded.deployment.clone()];
    let all = Deployments::new(current.deployment.clone(), &others);
    let cluster = start(&current, all).await;
    let client = cluster.client();

    let mut commitments = Vec::new();
    for deployment in [&current.deployment, &other.deployment, &sharded.deployment] {
        let receipt = client
            .put(deployment, block(1, 3000))
            .await
            .unwrap()
            .receipt;
        let certificate = receipt.committed.unwrap().certificate;
        assert_eq!(certificate.header.deployment(), deployment.digest());
        commitments.push(receipt.commitment);
    }
    for commitment in commitments {
        let retrieval = client.retrieve(commitment, 1).await.unwrap();
        assert_eq!(retrieval.verdict, Verdict::Block(block(1, 3000)));
    }

    let lost = Client::connect(&cluster.connector, stranger.deployment.clone().into()).unwrap();
    let refused = lost.put(&stranger.deployment, block(1, 3000)).await;
    assert_eq!(refused.unwrap_err().cause, Cause::OtherDeployment);
}
