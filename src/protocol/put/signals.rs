//! What the put machine asks of its driver, and what it is told.

use crate::base::{Height, NodeId, Tier, Time};
use crate::protocol::failure::CallError;
use crate::protocol::keys::Signature;
use crate::protocol::vote::Vote;

/// One node's part in a round.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Upload {
    /// Whom to send to.
    pub node: NodeId,
    /// The tier whose share it is to vote for.
    pub tier: Tier,
    /// The deadline that it is to sign.
    pub deadline: Time,
    /// The tier whose share it holds already. That share and the header are not sent again.
    pub held: Option<Tier>,
}

/// Something for the driver to do. Only sends overlap: at most one other action awaits its event.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum PutAction {
    /// Ask the chain for its time, and report [`PutEvent::Clock`].
    ReadClock,
    /// The same for a later deadline, where a failure is only [`PutEvent::NoClock`].
    ReadClockAgain,
    /// Start an empty tally, for the votes of the sends that follow.
    OpenRound { tier: Tier, deadline: Time },
    /// Send a share, and report [`PutEvent::Answered`].
    Send(Upload),
    /// Have the tally check these votes, and report [`PutEvent::Verified`].
    Verify(Vec<Vote>),
    /// Submit the tally's certificate to the chain, and report [`PutEvent::Submitted`].
    Submit,
    /// End this node's send, and report [`PutEvent::Answered`] with a timeout.
    Cancel(NodeId),
    /// End every open send, and report none of them.
    CancelSends,
    /// The put is over: take [`super::Put::into_outcome`].
    Finish,
}

/// Something that happened.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum PutEvent {
    /// The chain's time.
    Clock(Time),
    /// The chain did not tell its time again.
    NoClock,
    /// A send has ended, with the node's unchecked vote or without.
    Answered(NodeId, Result<Signature, CallError>),
    /// The votes of the last check were good, but for those of these nodes.
    Verified { bad: Vec<NodeId> },
    /// The chain has committed the block at this height, or has not.
    Submitted(Result<Height, CallError>),
    /// The time of [`super::Put::poll_timeout`] has come.
    Timeout,
    /// A moment has passed. The driver reports this a few times a second.
    Tick,
    /// Whoever wanted the put has no room for the sends that are left after its commit.
    Enough,
}
