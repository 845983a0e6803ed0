//! Changing nodes' modes and links.

use futures_util::future::OptionFuture;
use serde::Deserialize;

use super::refusal::Refused;
use super::site::Site;
use crate::adversary::NodeMode;
use crate::adversary::live::{SwitchError, set_links, set_modes};
use crate::base::{NodeId, text};
use crate::transport::shaping::LinkState;

/// The most nodes that a sentence names.
const LISTED_NODES: usize = 12;

/// What a page asks to be done to some nodes. What it leaves out stays as it is.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FaultRequest {
    nodes: Vec<u32>,
    mode: Option<String>,
    link: Option<LinkRequest>,
}

/// With nothing set, it is a healed link.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct LinkRequest {
    cut: bool,
    rate: Option<String>,
    round_trip: Option<String>,
}

/// A change that fits the cluster.
pub struct Change {
    nodes: Vec<NodeId>,
    mode: Option<NodeMode>,
    link: Option<LinkState>,
}

impl FaultRequest {
    /// Reads its words, and refuses a node that `site` does not have.
    pub fn check(self, site: &Site) -> Result<Change, Refused> {
        let mut nodes: Vec<NodeId> = self.nodes.into_iter().map(NodeId::new).collect();
        nodes.sort_unstable();
        nodes.dedup();
        let last = site.deployment().members().last_key();
        if let Some(node) = nodes.last().filter(|&&node| node > last) {
            let reason = format!("there is no node {node}: the nodes are 0 to {last}");
            return Err(Refused::invalid(reason));
        }
        if nodes.is_empty() || (self.mode.is_none() && self.link.is_none()) {
            return Err(Refused::invalid("name some nodes, and a mode or a link"));
        }
        Ok(Change {
            nodes,
            mode: parse(self.mode)?,
            link: self.link.map(LinkRequest::check).transpose()?,
        })
    }
}

impl LinkRequest {
    fn check(self) -> Result<LinkState, Refused> {
        Ok(LinkState {
            cut: self.cut,
            rate: parse(self.rate)?,
            round_trip: parse(self.round_trip)?,
        })
    }
}

fn parse<T: std::str::FromStr<Err: ToString>>(word: Option<String>) -> Result<Option<T>, Refused> {
    let parsed = word.map(|word| word.parse()).transpose();
    parsed.map_err(Refused::invalid)
}

impl Change {
    /// Makes every node of `site` honest, with a whole link.
    pub fn heal_all(site: &Site) -> Self {
        Self {
            nodes: site.plan.node_ids().collect(),
            mode: Some(NodeMode::Honest),
            link: Some(LinkState::default()),
        }
    }

    /// Changes every node that it can, and gives one error for each of the others, ascending.
    pub async fn apply(&self, site: &Site) -> Vec<SwitchError> {
        let connector = &site.connector;
        let deployment = site.deployment();
        let links = self
            .link
            .map(|link| set_links(connector, deployment, &self.nodes, link));
        let modes = self
            .mode
            .map(|mode| set_modes(connector, deployment, &self.nodes, mode));
        // Side by side, so that a node which hangs is waited for once.
        let (links, modes) = tokio::join!(OptionFuture::from(links), OptionFuture::from(modes));
        let results = links.into_iter().chain(modes).flatten();
        let mut failures: Vec<SwitchError> = results.filter_map(Result::err).collect();
        failures.sort_by_key(|failure| failure.node);
        failures.dedup_by_key(|failure| failure.node);
        failures
    }
}

/// As in "node 3", or "nodes 3, 5".
pub fn named(nodes: &[NodeId]) -> String {
    let noun = if nodes.len() == 1 { "node" } else { "nodes" };
    format!("{noun} {}", text::list(nodes, LISTED_NODES))
}
