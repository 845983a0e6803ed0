//! Fetching some seats of a past epoch's block from those who should have them, for a new keeper.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{self, StreamExt};

use super::roster::Roster;
use crate::base::{ByNode, NodeId, NodeName};
use crate::coding::{Header, Manifest, SymbolId, VerifiedBundle};
use crate::node::{FetchError, RemoteNode};
use crate::protocol::{Cause, Deployment};
use crate::telemetry::metrics::METRICS;
use crate::transport::{Meter, contained};

/// The most holders that are tried for one seat.
const HOLDERS_TRIED: usize = 3;
/// The most seats of one block that are fetched at once.
const SEATS_AT_ONCE: usize = 4;

/// The copying of one block's seats.
pub(super) struct Copying<'a> {
    pub roster: &'a Roster<'a>,
    pub deployment: &'a Arc<Deployment>,
    pub header: &'a Header,
}

impl Copying<'_> {
    /// The `wanted` symbols of each seat, with those of their proofs, from sources other than
    /// `keeper`. `None` as soon as one seat cannot be had.
    pub async fn run(
        &self,
        wanted: Vec<(NodeId, Vec<SymbolId>)>,
        keeper: NodeName,
    ) -> Option<BTreeMap<SymbolId, Bytes>> {
        let roster = self.roster;
        let seed = *self.header.commitment().as_bytes().first_chunk()?;
        let mut sources = roster.asking_order(u64::from_be_bytes(seed));
        // One that hangs would otherwise cost a timeout for every block.
        roster
            .members
            .with_standing(|standing, now| standing.set_aside(&mut sources, now));
        let holders = roster.holders(self.deployment.thresholds().nodes(), &sources);

        let fetch = |(seat, symbols): (NodeId, Vec<SymbolId>)| {
            let others = holders[seat]
                .iter()
                .filter(|&&it| roster.name_of(it) != keeper);
            let tried = others.take(HOLDERS_TRIED).copied().collect();
            self.fetch_from_any(tried, Manifest::fewest(&symbols))
        };
        let fetches: Vec<_> = wanted.into_iter().map(fetch).collect();
        let mut answers = stream::iter(fetches).buffer_unordered(SEATS_AT_ONCE);
        let mut copied = BTreeMap::new();
        while let Some(bundles) = answers.next().await {
            copied.extend(bundles?.iter().flat_map(VerifiedBundle::symbols));
        }
        Some(copied)
    }

    async fn fetch_from_any(
        &self,
        holders: Vec<NodeId>,
        manifests: Vec<Manifest>,
    ) -> Option<Vec<VerifiedBundle>> {
        for source in holders {
            let (pool, node) = self.roster.locate(source);
            let meter = Meter::default();
            let fetching = async {
                let remote = RemoteNode::lent(pool, self.deployment, node, meter.clone())?;
                remote.fetch(self.header, &manifests).await
            };
            let fetched = contained(fetching).await;
            METRICS.wire_bytes.add("retrieval", meter.bytes());
            match fetched {
                Ok(bundles) => return Some(bundles),
                Err(FetchError::Call(error)) if error.cause == Cause::TimedOut => {
                    let members = &self.roster.members;
                    members.with_standing(|standing, now| {
                        standing.note(&ByNode::default(), &[source], now)
                    });
                }
                Err(_) => {}
            }
        }
        None
    }
}
