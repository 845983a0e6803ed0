//! A small deployment whose keys the test holds, so that it can play any node.

use std::sync::Arc;

use cito::internal::adversary::NodeMode;
use cito::internal::base::{ByNode, NodeId, Position, Tier, Time};
use cito::internal::coding::cit::Tree;
use cito::internal::coding::fingerprint::Sharding;
use cito::internal::coding::{Bundle, Manifest, SymbolId};
use cito::internal::lab::cluster::{LocalCluster, seeded_deployment};
use cito::internal::node::NodeService;
use cito::internal::planner::{Plan, PlanRequest, TreePlan};
use cito::internal::protocol::node_rules::{Delivery, Intake, Refusal};
use cito::internal::protocol::{
    Certificate, Deployment, DeploymentFile, Deployments, Policy, Scheme, SecretKey, Statement,
    Tally, Timing, Vote,
};
use cito::internal::store::memory::MemoryDisk;
use cito::internal::store::node::NodeStore;
use cito::internal::transport::Limits;

use super::{block, request};

/// A deployment with its plan and every node's key.
#[derive(Clone)]
pub struct TestCommittee {
    pub file: DeploymentFile,
    pub deployment: Arc<Deployment>,
    pub plan: Plan,
    pub keys: ByNode<SecretKey>,
}

impl TestCommittee {
    pub fn new(request: &PlanRequest, policy: Policy) -> Self {
        Self::of(Plan::new(request).unwrap(), policy)
    }

    pub fn of(plan: Plan, policy: Policy) -> Self {
        let (file, keys) = seeded_deployment(plan.clone(), policy);
        Self {
            deployment: file.deployment().clone(),
            file,
            plan,
            keys,
        }
    }

    /// Twenty nodes, with tiers of 19, 15 and 12 votes.
    pub fn tiered(policy: Policy) -> Self {
        let request = PlanRequest {
            scheme: Scheme::KDispersal,
            optimistic: true,
            ..request(20, 8)
        };
        Self::new(&request, policy)
    }

    /// Its deployment, as the only one that is alive.
    pub fn deployments(&self) -> Deployments {
        self.deployment.clone().into()
    }

    /// Its plan, which must be of a scheme on the tree.
    pub fn tree_plan(&self) -> &TreePlan {
        self.plan.tree().unwrap()
    }

    /// The dimensions of its plan, which must be of a fingerprint scheme.
    pub fn sharding(&self) -> Sharding {
        match &self.plan {
            Plan::Fingerprint(plan) => plan.sharding,
            Plan::Tree(plan) => panic!("{} has no shards", plan.scheme),
        }
    }

    /// The tree of `block(seed, 3000)`.
    pub fn tree(&self, seed: u64) -> Tree {
        let codes = &self.tree_plan().coding.codes;
        Tree::build(codes, self.deployment.digest(), block(seed, 3000))
    }

    /// The certificate of the first `voters` nodes, whether or not they are enough.
    pub fn certify(&self, tree: &Tree, tier: Tier, deadline: Time, voters: usize) -> Certificate {
        let statement = Statement::new(tree.header(), tier, deadline);
        let votes = NodeId::first(voters).map(|node| Vote {
            node,
            signature: statement.sign(&self.keys[node]),
        });
        let mut tally = Tally::new(tree.header().clone(), tier, deadline);
        let bad = tally.check(self.deployment.committee().unwrap(), votes.collect());
        assert!(bad.is_empty());
        tally.certificate(self.keys.count()).unwrap()
    }

    /// The bundles in which an honest client sends these symbols.
    pub fn bundles(&self, tree: &Tree, symbols: &[SymbolId]) -> Vec<Bundle> {
        let cut = |manifest| self.tree_plan().shape().cut(tree, manifest).unwrap();
        Manifest::fewest(symbols).into_iter().map(cut).collect()
    }

    /// What `node` makes of being offered this tree for a tier.
    pub fn intake(&self, tree: &Tree, node: NodeId, tier: Tier) -> Result<Intake, Refusal> {
        Intake::new(&self.deployments(), node, tree.header().clone(), tier)
    }

    /// What `node` makes of being sent these symbols for a tier.
    pub fn deliver(
        &self,
        tree: &Tree,
        node: NodeId,
        tier: Tier,
        symbols: &[SymbolId],
    ) -> Result<Delivery, Refusal> {
        let mut intake = self.intake(tree, node, tier)?;
        for bundle in self.bundles(tree, symbols) {
            intake.announce(&bundle.manifest)?;
            intake.take(bundle)?;
        }
        intake.verify()
    }

    /// The whole share of `node` in a tier, delivered.
    pub fn share(&self, tree: &Tree, node: NodeId, tier: Tier) -> Delivery {
        let symbols = self.tree_plan().share(node, tier).symbols();
        self.deliver(tree, node, tier, &symbols).unwrap()
    }

    /// An empty store of `node` in memory, with the default quotas.
    pub fn store(&self, node: NodeId) -> Arc<NodeStore> {
        let disk = Arc::new(MemoryDisk::default());
        let quotas = Limits::default().quotas();
        Arc::new(NodeStore::open(disk, node, self.deployments(), quotas).unwrap())
    }

    /// The modes in which no node misbehaves.
    pub fn all_honest(&self) -> ByNode<NodeMode> {
        ByNode::filled(self.keys.count(), NodeMode::Honest)
    }

    /// Serves a chain and these nodes in this process.
    pub async fn start(&self, modes: &ByNode<NodeMode>, timing: Timing) -> LocalCluster {
        let deployment = self.deployment.clone();
        let keys = self.keys.clone();
        let starting = LocalCluster::start(deployment, keys, modes, Limits::default(), timing);
        starting.await.unwrap()
    }

    /// The same, where `behave` turns each honest node into what is served, or into nothing.
    pub async fn start_with(
        &self,
        timing: Timing,
        behave: impl Fn(NodeId, NodeService, SecretKey) -> Option<NodeService>,
    ) -> LocalCluster {
        let keys = self.keys.clone();
        let limits = Limits::default();
        let starting = LocalCluster::start_with(self.deployments(), keys, limits, timing, behave);
        starting.await.unwrap()
    }
}
