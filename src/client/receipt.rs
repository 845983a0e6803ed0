//! What a dispersal comes to.

use std::time::Duration;

use super::calls::CallTimes;
use super::ledger::Sent;
use crate::base::{ByNode, Commitment, Height};
use crate::protocol::Certificate;
use crate::protocol::put::{Answer, NotCommitted, Stage};

/// A block's place on the chain.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Committed {
    /// The certificate that this put submitted.
    pub certificate: Certificate,
    /// Where the block stands in the log.
    pub height: Height,
}

/// What a caller is told of a dispersal, also through the gateway.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Receipt {
    /// The block's name, whether or not it was committed.
    pub commitment: Commitment,
    /// Its place on the chain, or why it has none.
    pub committed: Result<Committed, NotCommitted>,
    /// The good votes of the last round, those after the quorum too.
    pub votes: usize,
    /// The bytes that passed between the client and each node.
    pub sent: ByNode<Sent>,
    /// The bytes on the client's sockets to the chain.
    pub chain_wire: u64,
    /// How long the other sends went on after the commit.
    pub lingered: Duration,
}

/// All that the client itself saw of a dispersal.
#[derive(Debug, Clone)]
pub struct Dispersal {
    /// The outcome and the bytes.
    pub receipt: Receipt,
    /// Each node's last answer.
    pub answers: ByNode<Answer>,
    /// The last round's good votes, enough or not.
    pub collected: Option<Certificate>,
    /// Each stage, with the time from the start to its end.
    pub stages: Vec<(Stage, Duration)>,
    /// When each node was called.
    pub calls: CallTimes,
}
