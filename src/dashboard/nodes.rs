//! What is known of each node, and what the page is told of it.

use serde::Serialize;

use crate::adversary::NodeMode;
use crate::base::{ByNode, text};
use crate::node::NodeStatus;
use crate::protocol::{CallError, Cause};
use crate::report::exposure::Exposure;
use crate::transport::shaping::LinkState;

/// The most nodes that a reason names.
const LISTED_NODES: usize = 8;

/// What a node has been set to: its mode, if that is one that is known here, and its link.
pub type Settings = (Option<NodeMode>, LinkState);

/// A node's last answers.
#[derive(Default, Clone)]
pub struct Sighting {
    /// `None` until a first call has ended.
    pub status: Option<Result<NodeStatus, CallError>>,
    /// `None` unless its Fault service answered the last time.
    settings: Option<Settings>,
    /// What it last said on that. It is remembered while the node is down.
    allows_faults: Option<bool>,
}

/// Whether a node can be called.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
enum Reach {
    Unknown,
    Up,
    Cut,
    Down,
}

/// One node on the page. Its texts may be the node's own.
#[derive(Debug, Clone, Serialize)]
pub struct NodeView {
    reach: Reach,
    /// `None` if it does not say, as where faults are not allowed.
    mode: Option<NodeMode>,
    /// The limits on its link, if it has been slowed.
    slowed: Option<String>,
    shares: Option<u64>,
    stored_bytes: Option<u64>,
    /// Whether it counts toward f.
    is_faulty: bool,
    /// Why it is down, or what else is amiss.
    troubles: Vec<String>,
}

impl Sighting {
    /// That of a node which was asked for nothing but its status.
    pub fn of(status: Result<NodeStatus, CallError>) -> Self {
        Self {
            status: Some(status),
            ..Self::default()
        }
    }

    /// Takes the answer of its Fault service. Says whether that is news on whether it allows faults.
    pub fn note_faults(&mut self, answer: Result<Settings, CallError>) -> bool {
        let before = self.allows_faults;
        match &answer {
            Ok(_) => self.allows_faults = Some(true),
            Err(error) if error.cause == Cause::Unsupported => self.allows_faults = Some(false),
            Err(_) => {}
        }
        self.settings = answer.ok();
        self.allows_faults != before
    }

    /// What the page shows of it.
    pub fn view(&self) -> NodeView {
        let status = self.status.as_ref().and_then(|it| it.as_ref().ok());
        let (mode, link) = self.settings.unwrap_or_default();
        let named = status.and_then(|it| it.mode.as_ref()?.parse().ok());
        let mode = mode.or(named);
        let reach = match &self.status {
            _ if link.cut => Reach::Cut,
            None => Reach::Unknown,
            Some(Ok(_)) => Reach::Up,
            Some(Err(_)) => Reach::Down,
        };

        let exposure = status.and_then(|it| Exposure::new(it, None).describe());
        let is_faulty = matches!(reach, Reach::Cut | Reach::Down)
            || mode.is_some_and(|mode| mode != NodeMode::Honest)
            || status.is_some_and(NodeStatus::is_impaired);
        let mut troubles = Vec::from_iter(exposure);
        match &self.status {
            Some(Ok(status)) => troubles.extend(status.alarms.iter().map(|it| it.message.clone())),
            Some(Err(error)) if !link.cut => troubles.push(error.to_string()),
            _ => {}
        }

        let rate = link.rate.map(|rate| rate.to_string());
        let delay = link.round_trip.map(|trip| format!("{trip} round trip"));
        let limits: Vec<String> = rate.into_iter().chain(delay).collect();
        NodeView {
            reach,
            mode,
            slowed: (!limits.is_empty()).then(|| limits.join(", ")),
            shares: status.map(|it| it.usage.shares),
            stored_bytes: status.map(|it| it.usage.bytes),
            is_faulty,
            troubles,
        }
    }
}

/// Whether the dashboard may change anything.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Access {
    /// This is a test cluster.
    Open,
    /// Too few nodes have answered to tell, so it may not yet.
    Undecided,
    /// Some node does not allow faults.
    ReadOnly,
}

impl Access {
    /// It takes more than `faulty` nodes to open it, so that liars cannot open a real cluster's.
    pub fn of(sightings: &ByNode<Sighting>, faulty: usize) -> Self {
        let said = |word| sightings.keys_where(|it| it.allows_faults == Some(word));
        if !said(false).is_empty() {
            Self::ReadOnly
        } else if said(true).len() > faulty {
            Self::Open
        } else {
            Self::Undecided
        }
    }

    /// Why nothing may be changed. `None` if it may.
    pub fn obstacle(self, sightings: &ByNode<Sighting>) -> Option<String> {
        let refusing = sightings.keys_where(|it| it.allows_faults == Some(false));
        match self {
            Self::Open => None,
            Self::Undecided => Some("too few nodes have said that they allow faults".into()),
            Self::ReadOnly => Some(format!(
                "these nodes were not started with --allow-faults: {}",
                text::list(&refusing, LISTED_NODES)
            )),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn f_nodes_cannot_open_the_dashboard_and_one_can_close_it() {
        let access = |said: [Option<bool>; 4]| {
            let sighting = |allows_faults| Sighting {
                allows_faults,
                ..Sighting::default()
            };
            Access::of(&said.into_iter().map(sighting).collect(), 1)
        };
        let yes = Some(true);
        assert_eq!(access([yes, None, None, None]), Access::Undecided);
        assert_eq!(access([yes, yes, None, None]), Access::Open);
        assert_eq!(access([yes, yes, yes, Some(false)]), Access::ReadOnly);
    }
}
