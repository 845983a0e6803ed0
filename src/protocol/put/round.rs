//! The state of one round of a put.

use std::collections::BTreeSet;
use std::time::Duration;

use super::pace::{Pace, Reading};
use super::sends::Sends;
use super::signals::Upload;
use crate::base::{Height, NodeId, Tier, Time};
use crate::protocol::failure::CallError;
use crate::protocol::vote::Vote;

/// One try at a certificate.
pub(super) struct Round {
    /// The tier that is voted for.
    pub tier: Tier,
    /// The nodes that are asked.
    pub targets: Vec<NodeId>,
    /// When its first send started.
    pub start: Reading,
    /// The deadline that is voted for.
    pub deadline: Time,
    /// How far ahead that lay when it was set.
    pub lifetime: Duration,
    /// From when on a later deadline is due.
    pub renew_at: Duration,
    /// The nodes that had lost their share, and were sent it again. None gets a third.
    pub resent: BTreeSet<NodeId>,
    /// The nodes that have failed for a passing reason, and have not been asked again.
    pub failed: Vec<NodeId>,
    /// How often it has asked such nodes, the first time included, and when it last did.
    pub tries: u32,
    pub last_try: Duration,
    /// The pace that its voters have set, once there is one.
    pub pace: Option<Pace>,
    /// Its sends that have not ended.
    pub sends: Sends,
    /// When to stop waiting for the next vote. There is no such time before the first vote, nor in
    /// the last resort, which waits for every send.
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
            start: Reading::default(),
            deadline: Time::START,
            lifetime: Duration::ZERO,
            renew_at: Duration::ZERO,
            resent: BTreeSet::new(),
            failed: Vec::new(),
            tries: 1,
            last_try: Duration::ZERO,
            pace: None,
            sends: Sends::default(),
            give_up_at: None,
            unchecked: Vec::new(),
            checking: Vec::new(),
            voters: BTreeSet::new(),
            submitted: None,
        }
    }

    /// Has its votes be for a deadline that is `lifetime` after `chain_time`. Those that have come
    /// are asked for again.
    pub fn set_deadline(&mut self, chain_time: Time, lifetime: Duration, now: Duration) {
        self.deadline = chain_time + lifetime;
        self.lifetime = lifetime;
        self.renew_at = now + lifetime / 2;
        self.sends.set_deadline(self.deadline);
        let mut voted = std::mem::take(&mut self.voters);
        voted.extend(self.unchecked.drain(..).map(|vote| vote.node));
        for node in voted {
            self.ask_first(node, Some(self.tier));
        }
    }

    /// Has a send to `node`, which holds the share of `held`, start before all that wait.
    pub fn ask_first(&mut self, node: NodeId, held: Option<Tier>) {
        self.sends.put_first(Upload {
            node,
            tier: self.tier,
            deadline: self.deadline,
            held,
        });
    }
}
