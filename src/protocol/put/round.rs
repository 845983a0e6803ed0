//! The state of one round of a put.

use std::collections::BTreeSet;
use std::time::Duration;

use super::sends::Sends;
use crate::base::{Height, NodeId, Tier};
use crate::protocol::failure::CallError;
use crate::protocol::vote::Vote;

/// One try at a certificate.
pub(super) struct Round {
    /// The tier that is voted for.
    pub tier: Tier,
    /// The nodes that are asked.
    pub targets: Vec<NodeId>,
    /// When its first send started.
    pub started: Duration,
    /// Its sends that have not ended.
    pub sends: Sends,
    /// When to stop waiting for the next vote. The last resort waits for every send.
    pub give_up_at: Option<Duration>,
    /// The votes that have come, and wait for a check.
    pub unchecked: Vec<Vote>,
    /// The senders of the votes that are being checked.
    pub checking: Vec<NodeId>,
    /// The nodes whose votes were found good.
    pub voters: BTreeSet<NodeId>,
    /// The chain's answer, once its certificate has been submitted.
    pub submitted: Option<Result<Height, CallError>>,
}

impl Round {
    /// A round that has sent nothing yet.
    pub fn new(tier: Tier, targets: Vec<NodeId>) -> Self {
        Self {
            tier,
            targets,
            started: Duration::ZERO,
            sends: Sends::default(),
            give_up_at: None,
            unchecked: Vec::new(),
            checking: Vec::new(),
            voters: BTreeSet::new(),
            submitted: None,
        }
    }
}
