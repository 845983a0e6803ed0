//! The attack that short fingerprints allow: one commitment that names two blocks.
//!
//! The client commits junk shards, which lie on no codeword, and only then learns F. If some h+1 of
//! their fingerprints lie on one all the same, it commits to that as the row. Those h+1 shards pass
//! every node's check, and each h of them decode to another block.

use std::fmt;

use bytes::Bytes;
use serde::Serialize;

use super::subset_search::SubsetSearch;
use crate::base::{DeploymentDigest, NodeId, Sampler};
use crate::coding::CodedBlock;
use crate::coding::fingerprint::{RootedShards, ShardedBlock, Sharding};

/// The most junk that is tried.
const MOST_TRIES: usize = 64;
/// Fewer are made, but at least two, if together they would cost more than hashing this many bytes.
const MOST_WORK: usize = 1 << 30;

/// What the search for two blocks under one commitment came to.
#[derive(Debug, Clone, Serialize)]
pub struct Equivocation {
    /// How many times junk was committed to, and searched.
    pub tries: usize,
    /// The subsets of h+1 shards that were tried, in all.
    pub subsets: usize,
    /// What was found, unless the client gave up.
    pub forgery: Option<Forgery>,
}

/// Shards that pass their checks, and lie on no one codeword.
#[derive(Debug, Clone, Serialize)]
pub struct Forgery {
    /// Those h+1 shards, ascending.
    pub shards: Vec<u32>,
    /// The node that holds each of them.
    pub holders: Vec<NodeId>,
    /// All that the client commits to.
    #[serde(skip)]
    pub coded: ShardedBlock,
}

impl Forgery {
    /// The client's accomplice, who serves its shard to one retriever and not to another. That is
    /// the lowest shard, which a retriever that has it always decodes from.
    pub fn accomplice(&self) -> NodeId {
        self.holders[0]
    }
}

impl Equivocation {
    /// Tries junk from `seed`, a bounded number of times, until it finds shards whose holders are
    /// all `usable`.
    pub fn search(
        sharding: Sharding,
        deployment: DeploymentDigest,
        length: usize,
        seed: u64,
        usable: impl Fn(NodeId) -> bool,
    ) -> Self {
        let work_of_a_try =
            sharding.shards() * sharding.shard_bytes(length) + sharding.data_shards().pow(2);
        let tries = (MOST_WORK / work_of_a_try).clamp(2, MOST_TRIES);
        Self::search_at_most(tries, sharding, deployment, length, seed, usable)
    }

    /// The same, with at most this many `tries`.
    pub fn search_at_most(
        tries: usize,
        sharding: Sharding,
        deployment: DeploymentDigest,
        length: usize,
        seed: u64,
        usable: impl Fn(NodeId) -> bool,
    ) -> Self {
        let search = SubsetSearch::new(sharding);
        let mut sampler = Sampler::new(seed, "junk shards", 0);
        let mut draw_junk = || Bytes::from(sampler.bytes(sharding.shard_bytes(length)));
        let mut shards: Vec<Bytes> = (0..sharding.shards()).map(|_| draw_junk()).collect();
        let mut result = Self {
            tries: 0,
            subsets: 0,
            forgery: None,
        };
        while result.tries < tries && result.forgery.is_none() {
            // One new shard gives another root, and so an independent F.
            shards[0] = draw_junk();
            let rooted = RootedShards::new(sharding, deployment, length, shards.clone());
            let fingerprints = rooted.map().fingerprints(&shards[..search.candidates()]);
            let accept = |subset: &[u32]| {
                let forgery = forge(sharding, &rooted, &fingerprints, subset)?;
                forgery
                    .holders
                    .iter()
                    .all(|&node| usable(node))
                    .then_some(forgery)
            };
            let (forgery, subsets) = search.run(&fingerprints, accept);
            result.tries += 1;
            result.subsets += subsets;
            result.forgery = forgery;
        }
        result
    }
}

/// Commits to the codeword through the `fingerprints` of `subset`, if there is one.
fn forge(
    sharding: Sharding,
    rooted: &RootedShards,
    fingerprints: &[Bytes],
    subset: &[u32],
) -> Option<Forgery> {
    let (&last, others) = subset.split_last()?;
    let entry = |&index: &u32| (index, fingerprints[index as usize].clone());
    let entries: Vec<_> = others.iter().map(entry).collect();
    let row = sharding.extend(sharding.code().recover(&entries));
    if row[last as usize] != fingerprints[last as usize] {
        return None;
    }
    let coded = rooted.clone().commit(&row);
    let holder = |&index: &u32| sharding.holder_of(coded.header(), index);
    Some(Forgery {
        shards: subset.to_vec(),
        holders: subset.iter().map(holder).collect(),
        coded,
    })
}

impl fmt::Display for Equivocation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { tries, subsets, .. } = self;
        match &self.forgery {
            Some(forgery) => write!(
                f,
                "{} junk shards pass their checks and lie on no one codeword (try {tries}, after \
                 {subsets} subsets)",
                forgery.shards.len()
            ),
            None => write!(
                f,
                "gave up after {tries} tries and {subsets} subsets, and sent the block as it is"
            ),
        }
    }
}
