//! Blocks under the fingerprint schemes, each with all the evidence that is true of it.

use std::sync::LazyLock;

use bytes::Bytes;
use cito::internal::base::Thresholds;
use cito::internal::coding::fingerprint::{RootedShards, ShardedBlock};
use cito::internal::coding::{CodedBlock, Header};
use cito::internal::lab::cluster::seeded_deployment;
use cito::internal::planner::{Plan, PlanRequest};
use cito::internal::protocol::{DeploymentFile, Policy, Scheme};

use crate::selection::{row_evidence, selection, subsets};

/// How a client codes a case's block.
#[derive(Clone, Copy, PartialEq)]
enum Client {
    Honest,
    /// Shard 0 is junk, under the true row.
    Junk,
    /// Shard 0 is junk, and the row has its fingerprint.
    WrongRow,
}

/// One block, as it was committed to under a deployment of its own.
pub struct Case {
    /// The deployment.
    pub file: DeploymentFile,
    /// The shards and their openings.
    pub coded: ShardedBlock,
    /// What every retriever gets, or `None` if that is a proof.
    pub block: Option<Bytes>,
    /// The committed shard that must not verify, if there is one.
    pub junk: Option<u32>,
    /// For each h of the row's entries, those with their selection.
    pub row_evidence: Vec<Bytes>,
    /// For each h of the shards that verify, the padding with their selection.
    pub witnesses: Vec<Bytes>,
}

impl Case {
    fn new(scheme: Scheme, nodes: usize, faulty: usize, client: Client) -> Self {
        let request = PlanRequest {
            scheme,
            ..PlanRequest::new(Thresholds::new(nodes, faulty).unwrap(), client as u64)
        };
        let plan = Plan::new(&request).unwrap();
        let Plan::Fingerprint(planned) = plan else {
            panic!("{scheme} has no shards");
        };
        let sharding = planned.sharding;
        let (file, _) = seeded_deployment(plan, Policy::default());

        let block: Bytes = (0..150).collect();
        let padding = vec![0xee; sharding.padding_bytes(block.len())];
        let codeword = sharding.extend(sharding.cut_data(&block, &padding));
        let mut shards = codeword.clone();
        if client != Client::Honest {
            shards[0] = vec![0x55; shards[0].len()].into();
        }
        let digest = file.deployment().digest();
        let rooted = RootedShards::new(sharding, digest, block.len(), shards.clone());
        let is_row_wrong = client == Client::WrongRow;
        let in_row = if is_row_wrong { &shards } else { &codeword };
        let row = rooted.map().fingerprints(in_row);

        let junk = (client == Client::Junk).then_some(0);
        let subsets = subsets(nodes, sharding.data_shards());
        let sound = subsets.iter().filter(|subset| Some(subset[0]) != junk);
        let witness = |subset: &Vec<u32>| [&padding[..], &selection(&shards, subset)].concat();
        let evidence = |subset: &Vec<u32>| row_evidence(&row, subset);
        Self {
            file,
            coded: rooted.commit(&row),
            block: (!is_row_wrong).then_some(block),
            junk,
            row_evidence: subsets.iter().map(evidence).map(Bytes::from).collect(),
            witnesses: sound.map(witness).map(Bytes::from).collect(),
        }
    }

    /// What commits to it.
    pub fn header(&self) -> &Header {
        self.coded.header()
    }
}

/// Both schemes, with a committee of one, trees with an odd leaf, and a bitmap of two bytes.
pub static CASES: LazyLock<[Case; 7]> = LazyLock::new(|| {
    [
        Case::new(Scheme::Fingerprint, 1, 0, Client::Honest),
        Case::new(Scheme::Fingerprint, 5, 1, Client::Honest),
        Case::new(Scheme::Fingerprint, 9, 3, Client::Junk),
        Case::new(Scheme::FingerprintTree, 1, 0, Client::Honest),
        Case::new(Scheme::FingerprintTree, 9, 3, Client::Honest),
        Case::new(Scheme::FingerprintTree, 5, 1, Client::Junk),
        Case::new(Scheme::FingerprintTree, 9, 3, Client::WrongRow),
    ]
});
