//! How each node behaves, as a report gives it.

use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::sync::Arc;

use serde::{Serialize, Serializer};

use crate::adversary::NodeMode;
use crate::adversary::live::{Faults, survey_faults};
use crate::base::node_set::name_nodes;
use crate::base::{ByNode, NodeId};
use crate::cluster::survey::survey;
use crate::node::NodeStatus;
use crate::protocol::{Cause, Deployment};
use crate::transport::Connector;

/// The timeout of a call in a hurried survey. A node has a quarter of that to tell its status.
const HURRIED_CALL_MILLISECONDS: NonZeroU32 = NonZeroU32::new(2000).unwrap();

/// How long a survey waits for a node that does not answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Patience {
    /// As long as `cito status` does.
    Full,
    /// Half a second at most, so that a frozen node does not hold up a script.
    Hurried,
}

/// Each node's mode, or `None` for a node of a live cluster that did not tell it. It serialises as
/// a list, which is empty if nobody was asked.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Modes {
    modes: ByNode<Option<NodeMode>>,
    /// The nodes on each link that is not healed, by its description.
    links: BTreeMap<String, Vec<NodeId>>,
}

impl Modes {
    /// Modes that the experiment has set itself.
    pub fn known(modes: &ByNode<NodeMode>) -> Self {
        Self {
            modes: modes.values().copied().map(Some).collect(),
            links: BTreeMap::new(),
        }
    }

    /// Asks every node of a live cluster. One that allows no faults names no mode, and is honest.
    /// One that cannot be reached has crashed, and one that is only late has no known mode.
    pub async fn ask(
        connector: &Connector,
        deployment: &Arc<Deployment>,
        patience: Patience,
    ) -> Self {
        let mut connector = connector.clone();
        if patience == Patience::Hurried {
            let limit = &mut connector.timing.call_milliseconds;
            *limit = HURRIED_CALL_MILLISECONDS.min(*limit);
        }
        let statuses = survey(&connector, deployment, None).await;
        // If none can be reached, the fault may as well be the caller's.
        let is_any_up = statuses.values().any(Result::is_ok);
        let modes = statuses.values().map(|status| match status {
            Ok(NodeStatus { mode: None, .. }) => Some(NodeMode::Honest),
            Ok(NodeStatus {
                mode: Some(name), ..
            }) => name.parse().ok(),
            Err(error) => {
                let is_down = matches!(error.cause, Cause::Unreachable | Cause::Unavailable);
                (is_down && is_any_up).then_some(NodeMode::Crash)
            }
        });
        let mut found = Self {
            modes: modes.collect(),
            links: BTreeMap::new(),
        };
        let allows_faults = |status: &NodeStatus| status.mode.is_some();
        if patience == Patience::Full && statuses.values().flatten().any(allows_faults) {
            found.ask_links(connector, deployment).await;
        }
        found
    }

    /// Asks the Fault services, which answer past a cut link, and so tell that node's mode too.
    async fn ask_links(&mut self, mut connector: Connector, deployment: &Arc<Deployment>) {
        let limit = &mut connector.timing.call_milliseconds;
        *limit = HURRIED_CALL_MILLISECONDS.min(*limit);
        for (node, faults) in survey_faults(&connector, deployment).await.iter() {
            if let Ok(Faults { mode, link, .. }) = faults
                && !link.is_healed()
            {
                self.modes[node] = Some(*mode);
                self.links.entry(link.to_string()).or_default().push(node);
            }
        }
    }

    /// One node's mode, if that is known.
    pub fn of(&self, node: NodeId) -> Option<NodeMode> {
        *self.modes.get(node)?
    }

    /// The nodes in each malicious mode.
    pub fn malicious(&self) -> BTreeMap<NodeMode, Vec<NodeId>> {
        let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (node, &mode) in self.modes.iter() {
            if let Some(mode) = mode.filter(|&mode| mode != NodeMode::Honest) {
                groups.entry(mode).or_default().push(node);
            }
        }
        groups
    }

    /// Labelled lines that count the nodes in each malicious mode, and then name them, those on a
    /// changed link, and those that did not tell. There are none if all are honest and healed.
    pub(super) fn facts(&self) -> Vec<(&'static str, String)> {
        let mut facts = Vec::new();
        let malicious = self.malicious();
        if !malicious.is_empty() {
            let groups = malicious.iter();
            let counts = groups.map(|(mode, nodes)| format!("{} {mode}", nodes.len()));
            facts.push(("malicious", Vec::from_iter(counts).join(", ")));
        }
        for (mode, nodes) in malicious {
            facts.push(("", format!("{mode}: {}", name_nodes(&nodes))));
        }
        for (link, nodes) in &self.links {
            facts.push(("link", format!("{link}: {}", name_nodes(nodes))));
        }
        let untold = self.modes.keys_where(Option::is_none);
        if !untold.is_empty() {
            let line = format!("{} told no mode in time", name_nodes(&untold));
            facts.push(("unknown", line));
        }
        facts
    }
}

impl Serialize for Modes {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.modes.as_slice().serialize(serializer)
    }
}
