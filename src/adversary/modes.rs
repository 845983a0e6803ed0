//! The ways to misbehave, by name.

use std::fmt;
use std::str::FromStr;

use serde::Serialize;

use crate::base::Sampler;
use crate::planner::Plan;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ModeError {
    #[error("there is no node mode {0:?}: choose from {all}", all = NodeMode::choices())]
    Node(String),
    #[error("write MODE:COUNT, such as withhold:20, not {0:?}; the modes are {all}", all = NodeMode::choices())]
    Count(String),
    #[error(
        "there is no client mode {0:?}: choose from honest, hide, starve[:TIER], bad-proof, miscode[:LAYER[:data|parity]], bad-padding"
    )]
    Client(String),
    #[error(
        "{malicious} malicious nodes are more than the {nodes} that there are: the counts may add up to {nodes} at most, over the modes {all}",
        all = NodeMode::choices()
    )]
    TooMany { malicious: usize, nodes: usize },
    #[error("the tree has no layer {layer}: choose from 1 (the top) to {layers} (the base)")]
    Layer { layer: usize, layers: usize },
    #[error("the deployment has no tier {tier}: choose from 0 to {last}")]
    Tier { tier: usize, last: usize },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum NodeMode {
    Honest,
    /// Is unreachable.
    Crash,
    /// Takes its share and refuses to vote.
    NoVote,
    /// Returns an invalid signature.
    BadVote,
    /// Votes, then serves nothing.
    Withhold,
    /// Votes, then serves altered symbols or proofs.
    Corrupt,
    /// Answers a little at a time, without end.
    Slow,
    /// Votes for anything with no share, and serves nothing.
    Collude,
}

impl NodeMode {
    pub const ALL: [Self; 8] = [
        Self::Honest,
        Self::Crash,
        Self::NoVote,
        Self::BadVote,
        Self::Withhold,
        Self::Corrupt,
        Self::Slow,
        Self::Collude,
    ];

    pub fn name(self) -> &'static str {
        [
            "honest", "crash", "no-vote", "bad-vote", "withhold", "corrupt", "slow", "collude",
        ][self as usize]
    }

    fn choices() -> String {
        Self::ALL.map(Self::name).join(", ")
    }

    /// Whether a node in this mode gives a good vote and then no good symbol.
    pub fn abets(self) -> bool {
        matches!(self, Self::Withhold | Self::Corrupt | Self::Collude)
    }
}

impl fmt::Display for NodeMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

fn normalise(text: &str) -> String {
    text.trim().to_ascii_lowercase().replace('_', "-")
}

impl FromStr for NodeMode {
    type Err = ModeError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::ALL
            .into_iter()
            .find(|mode| mode.name() == normalise(text))
            .ok_or_else(|| ModeError::Node(text.into()))
    }
}

/// Some nodes in one mode.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Byzantine {
    pub mode: NodeMode,
    pub count: usize,
}

impl FromStr for Byzantine {
    type Err = ModeError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (mode, count) = text.split_once(':').unwrap_or((text, ""));
        Ok(Self {
            mode: mode.parse()?,
            count: count
                .trim()
                .parse()
                .map_err(|_| ModeError::Count(text.into()))?,
        })
    }
}

impl Byzantine {
    /// Every node's mode, with the malicious ones placed at random.
    pub fn place(groups: &[Self], nodes: usize, seed: u64) -> Result<Vec<NodeMode>, ModeError> {
        let malicious = groups
            .iter()
            .fold(0usize, |sum, group| sum.saturating_add(group.count));
        if malicious > nodes {
            return Err(ModeError::TooMany { malicious, nodes });
        }
        let mut modes: Vec<NodeMode> = groups
            .iter()
            .flat_map(|group| std::iter::repeat_n(group.mode, group.count))
            .collect();
        modes.resize(nodes, NodeMode::Honest);
        Sampler::new(seed, "malicious nodes", 0).shuffle(&mut modes);
        Ok(modes)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ClientMode {
    Honest,
    /// Sends shares to fewer than h honest nodes.
    Hide,
    /// Sends shares only to the honest nodes that best hide a stopping set, in the weakest tier
    /// unless one is named.
    Starve {
        tier: Option<usize>,
    },
    /// Sends symbols that do not match the root.
    BadProof,
    /// Commits to a tree in which one symbol, of the base layer unless one is named, breaks its checks.
    Miscode {
        layer: Option<usize>,
        data: bool,
    },
    /// Declares a length past which the block is not zero.
    BadPadding,
}

impl FromStr for ClientMode {
    type Err = ModeError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let unknown = || ModeError::Client(text.into());
        let number = |digits: &str| digits.parse().map(Some).map_err(|_| unknown());
        Ok(match normalise(text).split(':').collect::<Vec<_>>()[..] {
            ["honest"] => Self::Honest,
            ["hide"] => Self::Hide,
            ["starve"] => Self::Starve { tier: None },
            ["starve", tier] => Self::Starve {
                tier: number(tier)?,
            },
            ["bad-proof"] => Self::BadProof,
            ["miscode"] => Self::Miscode {
                layer: None,
                data: false,
            },
            ["miscode", layer] | ["miscode", layer, "parity"] => Self::Miscode {
                layer: number(layer)?,
                data: false,
            },
            ["miscode", layer, "data"] => Self::Miscode {
                layer: number(layer)?,
                data: true,
            },
            ["bad-padding"] => Self::BadPadding,
            _ => return Err(unknown()),
        })
    }
}

impl ClientMode {
    pub fn name(self) -> &'static str {
        match self {
            Self::Honest => "honest",
            Self::Hide => "hide",
            Self::Starve { .. } => "starve",
            Self::BadProof => "bad-proof",
            Self::Miscode { .. } => "miscode",
            Self::BadPadding => "bad-padding",
        }
    }

    /// Refuses a layer or a tier that the plan does not have.
    pub fn check(self, plan: &Plan) -> Result<(), ModeError> {
        let (layers, last) = (plan.shape().base(), plan.assignment.last_tier());
        match self {
            Self::Miscode {
                layer: Some(layer), ..
            } if !(1..=layers).contains(&layer) => Err(ModeError::Layer { layer, layers }),
            Self::Starve { tier: Some(tier) } if tier > last => Err(ModeError::Tier { tier, last }),
            _ => Ok(()),
        }
    }
}
