//! One step of a scenario, checked and ready to be played.

use std::fmt;
use std::time::Duration;

use bytes::Bytes;
use serde::{Serialize, Serializer};

use super::selector::Selector;
use crate::adversary::ClientMode;
use crate::adversary::controls::Misconduct;
use crate::base::{NodeId, Thresholds, Tier};
use crate::planner::Plan;
use crate::protocol::epochs::Submission;
use crate::protocol::{DeploymentFile, SecretKey};
use crate::report::outcome::Outcome;
use crate::transport::shaping::{Rate, RoundTrip};

/// A deployment that blocks go to, with the plan that an adversary studies.
pub(super) struct Planned {
    pub file: DeploymentFile,
    pub plan: Plan,
}

impl From<DeploymentFile> for Planned {
    fn from(file: DeploymentFile) -> Self {
        let plan = Plan::of(&file);
        Self { file, plan }
    }
}

/// One `[[step]]`.
pub(super) struct Step {
    /// Where it is in the file.
    pub line: usize,
    /// The key that says what it does.
    pub verb: &'static str,
    /// What it does, in a few of the file's own words.
    pub words: String,
    /// When it starts, unless that is when the one before has ended.
    pub at: Option<Duration>,
    pub action: Action,
    pub expect: Option<Ending>,
    /// The longest that a put may take to commit, or a get to end.
    pub within: Option<Duration>,
}

/// What a step does.
pub(super) enum Action {
    Put(Put),
    /// Retrieves the block of the put that is this step.
    Get(usize),
    Fault(Selector, Misconduct),
    Link(Party, LinkChange),
    /// Kills services, and starts them again after `down`, with an empty disk if `wipe` is set.
    Restart {
        party: Party,
        wipe: bool,
        down: Duration,
    },
    Wait(Duration),
    Epoch(EpochChange),
}

/// A change of epoch, from its admission to the end of its handover.
pub(super) struct EpochChange {
    /// Approved by every member.
    pub submission: Submission,
    /// The new epoch's.
    pub thresholds: Thresholds,
    pub joiners: Vec<Joiner>,
    /// The step gives up after this long.
    pub patience: Duration,
}

/// A node that an epoch brings.
pub(super) struct Joiner {
    /// Its number in that epoch.
    pub node: NodeId,
    /// Its number among all nodes that the scenario has had, which gives its address.
    pub host: NodeId,
    pub key: SecretKey,
}

impl Action {
    /// The nodes whose faults it sets or that it restarts, if it names any.
    pub fn targets(&self) -> Option<&Selector> {
        match self {
            Self::Put(put) => put.colluders.as_ref(),
            Self::Fault(nodes, _)
            | Self::Link(Party::Nodes(nodes), _)
            | Self::Restart {
                party: Party::Nodes(nodes),
                ..
            } => Some(nodes),
            _ => None,
        }
    }

    /// Whether it only sets something, which takes no virtual time.
    pub fn is_setting(&self) -> bool {
        matches!(self, Self::Fault(..) | Self::Link(..))
    }

    /// Whether the nodes must allow faults.
    pub fn sets_faults(&self) -> bool {
        matches!(self, Self::Put(put) if put.recruits()) || self.targets().is_some()
    }
}

/// A dispersal.
pub(super) struct Put {
    /// What later steps call its block.
    pub name: String,
    pub source: Source,
    /// Which of the scenario's deployments it goes to.
    pub deployment: usize,
    pub client: ClientMode,
    /// The only honest nodes that are sent a share, and the tier of that share.
    pub serve: Option<(Selector, Tier)>,
    pub colluders: Option<Selector>,
}

impl Put {
    /// The nodes that it names.
    pub fn selectors(&self) -> impl Iterator<Item = &Selector> {
        let served = self.serve.iter().map(|(nodes, _)| nodes);
        served.chain(&self.colluders)
    }

    /// Whether the client picks colluders of its own.
    pub fn recruits(&self) -> bool {
        self.client != ClientMode::Honest && self.serve.is_none() && self.colluders.is_none()
    }
}

/// Where a block's bytes come from.
#[derive(Clone)]
pub(super) enum Source {
    /// The seed's block of this number.
    Drawn { number: u64, length: usize },
    /// A file.
    Read(Bytes),
}

impl Source {
    /// How many bytes they are.
    pub fn length(&self) -> usize {
        match self {
            Self::Drawn { length, .. } => *length,
            Self::Read(bytes) => bytes.len(),
        }
    }
}

/// Whom a step is about. Only the client's link can be changed, and only the chain be restarted.
pub(super) enum Party {
    Nodes(Selector),
    Client,
    Chain,
}

/// What becomes of a link.
#[derive(Clone, Copy)]
pub(super) enum LinkChange {
    Cut,
    /// It is as it was at the start.
    Heal,
    /// What is `None` stays as it is.
    Set {
        rate: Option<Rate>,
        round_trip: Option<RoundTrip>,
    },
}

/// How a step ended. It is printed and serialised by its [name](Self::name).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    /// A put's or a get's outcome.
    Came(Outcome),
    /// Any other step did what it says.
    Done,
    /// The chain or a node could not be used, an adaptive choice had no commit to go by, or a
    /// handover did not end.
    Failed,
    /// The scenario was stopped before the step had ended.
    Interrupted,
}

impl Ending {
    /// What a put can be expected to come to.
    pub(super) const OF_PUT: [Self; 3] = [
        Self::Came(Outcome::Committed),
        Self::Came(Outcome::NotCommitted),
        Self::Failed,
    ];
    /// The same for a change of epoch.
    pub(super) const OF_EPOCH: [Self; 2] = [Self::Done, Self::Failed];
    /// The same for a get.
    pub(super) const OF_GET: [Self; 6] = [
        Self::Came(Outcome::Retrieved),
        Self::Came(Outcome::Stalled),
        Self::Came(Outcome::IncorrectCoding),
        Self::Came(Outcome::NotCommitted),
        Self::Came(Outcome::Equivocated),
        Self::Failed,
    ];

    /// The word for it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Came(outcome) => outcome.name(),
            Self::Done => "done",
            Self::Failed => "failed",
            Self::Interrupted => "interrupted",
        }
    }

    /// Reads the name of one of `choices`, in any letter case, and with `_` or a space for `-`.
    pub(super) fn among(choices: &[Self], text: &str) -> Result<Self, String> {
        let name = text.trim().to_lowercase().replace(['_', ' '], "-");
        let found = choices.iter().find(|choice| choice.name() == name);
        found.copied().ok_or_else(|| {
            let names = Vec::from_iter(choices.iter().map(|choice| choice.name()));
            format!(
                "this step cannot end {text:?}: choose from {}",
                names.join(", ")
            )
        })
    }
}

impl fmt::Display for Ending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl Serialize for Ending {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}
