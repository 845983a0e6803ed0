//! What a put comes to.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use crate::base::node_set::name_nodes;
use crate::base::{ByNode, Height, NodeId};
use crate::protocol::failure::CallError;
use crate::protocol::timing::SlowLink;

/// How many reasons for missing votes a [`Shortfall`] prints.
const REASONS_SHOWN: usize = 3;

/// How a node answered the last time that it was asked.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Answer {
    /// It was never sent anything.
    NotAsked,
    /// With a vote that was not found bad.
    Voted,
    /// With something that is not its vote.
    BadVote,
    /// With an error, or not in time.
    Failed(CallError),
}

/// A part of a put that takes time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// Sending, until this many good votes were in.
    Quorum(usize),
    /// Sending, in a round that ended without this many.
    ShortOf(usize),
    /// Waiting for the chain's answer to the certificate.
    Commit,
    /// Waiting for the sends that were still open.
    Stragglers,
}

impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Quorum(votes) => write!(f, "send shares, up to {votes} votes"),
            Self::ShortOf(votes) => write!(f, "send shares, short of {votes} votes"),
            Self::Commit => f.write_str("commit on the chain"),
            Self::Stragglers => f.write_str("finish the other sends"),
        }
    }
}

/// Too few votes, and why.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Shortfall {
    /// The good votes of the last round.
    pub votes: usize,
    /// The votes that its certificate needed.
    pub needed: usize,
    /// Why the others gave none, each with its nodes, the commonest first.
    reasons: Vec<(String, Vec<NodeId>)>,
    /// The client's own link, if that was the limit.
    own_link: Option<SlowLink>,
}

impl Shortfall {
    pub(super) fn new(
        votes: usize,
        needed: usize,
        answers: &ByNode<Answer>,
        own_link: Option<SlowLink>,
    ) -> Self {
        let mut groups: BTreeMap<&str, Vec<NodeId>> = BTreeMap::new();
        for (node, answer) in answers.iter() {
            let reason = match answer {
                Answer::Voted => continue,
                Answer::NotAsked => "no share was sent",
                Answer::BadVote => "the vote is not valid",
                Answer::Failed(error) => &error.message,
            };
            groups.entry(reason).or_default().push(node);
        }
        let mut reasons: Vec<_> = groups
            .into_iter()
            .map(|(reason, nodes)| (reason.to_owned(), nodes))
            .collect();
        reasons.sort_by_key(|(_, nodes)| Reverse(nodes.len()));
        Self {
            votes,
            needed,
            reasons,
            own_link,
        }
    }
}

impl fmt::Display for Shortfall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} of the {} votes needed", self.votes, self.needed)?;
        if let Some(link) = self.own_link {
            write!(f, "; {link}")?;
        }
        let (shown, rest) = self.reasons.split_at(self.reasons.len().min(REASONS_SHOWN));
        for (reason, nodes) in shown {
            write!(f, "; {}: {reason}", name_nodes(nodes))?;
        }
        let others: Vec<NodeId> = rest.iter().flat_map(|(_, nodes)| nodes).copied().collect();
        if !others.is_empty() {
            write!(f, "; {}: other reasons", name_nodes(&others))?;
        }
        Ok(())
    }
}

/// Why a block is not on the chain.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum NotCommitted {
    /// Too few nodes voted.
    #[error("{0}")]
    TooFewVotes(Shortfall),
    /// Enough voted, but the certificate reached the chain after its deadline.
    #[error("{0}")]
    Late(CallError),
    /// The client submitted its votes in spite of `reason`, and the chain rejected them.
    #[error("{reason}; the chain says: {rejection}")]
    Rejected {
        reason: Box<Self>,
        rejection: CallError,
    },
    /// The gateway made the put, and gave this as the reason.
    #[error("{0}")]
    Reported(String),
}

/// How a put ended, if the chain could be used.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PutOutcome {
    /// Where the block stands in the log, or why it does not.
    pub committed: Result<Height, NotCommitted>,
    /// The good votes of the last round, those after the quorum too.
    pub votes: usize,
    /// Each node's last answer.
    pub answers: ByNode<Answer>,
    /// Each stage, with the time from the put's start to the stage's end.
    pub stages: Vec<(Stage, Duration)>,
}
