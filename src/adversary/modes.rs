//! The ways to misbehave, by name.

use std::fmt;
use std::str::FromStr;

use serde::Serialize;

use crate::base::node_set::NodeSetError;
use crate::base::{ByNode, Layer, NodeId, Tier};
use crate::coding::fingerprint::SHARDS;
use crate::planner::Plan;
use crate::protocol::Scheme;

/// Why a way to misbehave cannot be read, or does not fit the deployment.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ModeError {
    /// The text names no [`NodeMode`].
    #[error("there is no node mode {0:?}: choose from {all}", all = NodeMode::choices())]
    Node(String),
    /// The text names a node mode, but no count of nodes after it.
    #[error(
        "write MODE:COUNT, such as withhold:20, or MODE@NODES, such as withhold@0-4,9, not \
         {0:?}; the modes are {all}",
        all = NodeMode::choices()
    )]
    Count(String),
    /// The nodes after a mode's `@` cannot be read, or the committee lacks one.
    #[error(transparent)]
    Nodes(#[from] NodeSetError),
    /// This node is named for two modes.
    #[error("node {0} is given two modes")]
    Twice(NodeId),
    /// Symbols were named for this mode, which is not about symbols.
    #[error("only withhold and corrupt can be confined to some symbols, and {0} cannot")]
    Unconfined(NodeMode),
    /// The text names no [`ClientMode`].
    #[error(
        "there is no client mode {0:?}: choose from honest, hide, starve[:TIER], bad-proof, \
         miscode[:LAYER[:data|parity]], bad-padding, junk, equivocate"
    )]
    Client(String),
    /// More nodes are to be malicious than the committee has.
    #[error(
        "{malicious} malicious nodes are more than the {nodes} that there are: the counts may add \
         up to {nodes} at most, over the modes {all}",
        all = NodeMode::choices()
    )]
    TooMany {
        /// The sum of the counts.
        malicious: usize,
        /// N.
        nodes: usize,
    },
    /// The layer to miscode is not in the tree.
    #[error("the tree has no layer {layer}: choose from 1 (the top) to {base} (the base)")]
    Layer {
        /// The layer that was named.
        layer: Layer,
        /// The tree's last layer.
        base: Layer,
    },
    /// The mode attacks fingerprints, and the scheme has none.
    #[error(
        "{mode} attacks fingerprints, and {scheme} has none: use the scheme fingerprint or fingerprint-tree"
    )]
    NoFingerprints {
        /// The mode's name.
        mode: &'static str,
        /// The deployment's scheme.
        scheme: Scheme,
    },
    /// The mode of this name breaks parity, and with f = 0 every shard is a data shard.
    #[error(
        "with f = 0 there is no parity shard, so any shards are a block, and {0} has nothing to break"
    )]
    NoParity(&'static str),
    /// This layer was named, and shards lie in one.
    #[error(
        "shards lie in one layer, so there is no layer {0}: write miscode, miscode:1:data or miscode:1:parity"
    )]
    OneLayer(Layer),
    /// The tier to starve is not in the plan.
    #[error("the deployment has no tier {tier}: choose from 0 to {last}")]
    Tier {
        /// The tier that was named.
        tier: Tier,
        /// The plan's last tier.
        last: Tier,
    },
}

/// How a node behaves. It is parsed, printed and serialised by its [name](Self::name).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum NodeMode {
    /// Follows the protocol.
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
    /// Every mode, the honest one first.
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

    /// The word that people write for this mode, and that a node is sent to switch to it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Honest => "honest",
            Self::Crash => "crash",
            Self::NoVote => "no-vote",
            Self::BadVote => "bad-vote",
            Self::Withhold => "withhold",
            Self::Corrupt => "corrupt",
            Self::Slow => "slow",
            Self::Collude => "collude",
        }
    }

    fn choices() -> String {
        Self::ALL.map(Self::name).join(", ")
    }

    /// Whether a node in this mode gives a good vote and then no good symbol.
    pub fn abets(self) -> bool {
        matches!(self, Self::Withhold | Self::Corrupt | Self::Collude)
    }
}

/// How many of these nodes count toward f: all but the honest ones.
pub fn count_malicious(modes: &ByNode<NodeMode>) -> usize {
    modes
        .values()
        .filter(|&&mode| mode != NodeMode::Honest)
        .count()
}

impl fmt::Display for NodeMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// Names may be written in any case, and with `_` for `-`.
fn normalise(text: &str) -> String {
    text.trim().to_ascii_lowercase().replace('_', "-")
}

impl FromStr for NodeMode {
    type Err = ModeError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let name = normalise(text);
        Self::ALL
            .into_iter()
            .find(|mode| mode.name() == name)
            .ok_or_else(|| ModeError::Node(text.into()))
    }
}

/// Which symbol of a miscoded layer breaks its checks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MiscodedSymbol {
    /// The first data symbol.
    Data,
    /// The first parity symbol.
    Parity,
}

/// How a client behaves when it disperses.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ClientMode {
    /// Follows the protocol.
    Honest,
    /// Sends shares to fewer than h honest nodes.
    Hide,
    /// Sends shares only to the honest nodes that best hide a stopping set.
    Starve {
        /// The tier to attack, or `None` for the weakest.
        tier: Option<Tier>,
    },
    /// Sends symbols that do not match the root.
    BadProof,
    /// Commits to symbols of which one breaks the code.
    Miscode {
        /// The symbol's layer, or `None` for the base.
        layer: Option<Layer>,
        /// Which symbol of that layer it is.
        symbol: MiscodedSymbol,
    },
    /// Declares a length past which the block is not zero.
    BadPadding,
    /// Commits junk for f shards, under the fingerprints of the true block.
    Junk,
    /// Searches for junk shards with which one commitment names two blocks.
    Equivocate,
}

impl FromStr for ClientMode {
    type Err = ModeError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let unknown = || ModeError::Client(text.into());
        let read_tier = |digits: &str| digits.parse().map(Tier::new).map_err(|_| unknown());
        let read_layer = |digits: &str| digits.parse().map(Layer::new).map_err(|_| unknown());
        let normalised = normalise(text);
        let parts: Vec<&str> = normalised.split(':').collect();
        Ok(match parts[..] {
            ["honest"] => Self::Honest,
            ["hide"] => Self::Hide,
            ["starve"] => Self::Starve { tier: None },
            ["starve", tier] => Self::Starve {
                tier: Some(read_tier(tier)?),
            },
            ["bad-proof"] => Self::BadProof,
            ["miscode"] => Self::Miscode {
                layer: None,
                symbol: MiscodedSymbol::Parity,
            },
            ["miscode", layer] | ["miscode", layer, "parity"] => Self::Miscode {
                layer: Some(read_layer(layer)?),
                symbol: MiscodedSymbol::Parity,
            },
            ["miscode", layer, "data"] => Self::Miscode {
                layer: Some(read_layer(layer)?),
                symbol: MiscodedSymbol::Data,
            },
            ["bad-padding"] => Self::BadPadding,
            ["junk"] => Self::Junk,
            ["equivocate"] => Self::Equivocate,
            _ => return Err(unknown()),
        })
    }
}

impl ClientMode {
    /// The word that people write for this mode, without its tier or its layer.
    pub fn name(self) -> &'static str {
        match self {
            Self::Honest => "honest",
            Self::Hide => "hide",
            Self::Starve { .. } => "starve",
            Self::BadProof => "bad-proof",
            Self::Miscode { .. } => "miscode",
            Self::BadPadding => "bad-padding",
            Self::Junk => "junk",
            Self::Equivocate => "equivocate",
        }
    }

    /// Refuses a mode that attacks something which the plan does not have.
    pub fn check(self, plan: &Plan) -> Result<(), ModeError> {
        let mode = self.name();
        let last = plan.last_tier();
        match (self, plan.tree()) {
            (Self::Starve { tier: Some(tier) }, _) if tier > last => {
                Err(ModeError::Tier { tier, last })
            }
            (
                Self::Miscode {
                    layer: Some(layer), ..
                },
                Some(tree),
            ) if !tree.shape().has_layer(layer) => {
                let base = tree.shape().base();
                Err(ModeError::Layer { layer, base })
            }
            (
                Self::Miscode {
                    layer: Some(layer), ..
                },
                None,
            ) if layer != SHARDS => Err(ModeError::OneLayer(layer)),
            (Self::Junk | Self::Equivocate, Some(tree)) => {
                let scheme = tree.scheme;
                Err(ModeError::NoFingerprints { mode, scheme })
            }
            (Self::Miscode { .. } | Self::Junk | Self::Equivocate, None)
                if plan.thresholds().faulty() == 0 =>
            {
                Err(ModeError::NoParity(mode))
            }
            _ => Ok(()),
        }
    }
}
