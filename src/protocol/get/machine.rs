//! The get machine itself.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use super::flow::{Finding, Flow};
use crate::base::{ByNode, NodeId, Position, Sampler};
use crate::coding::{Manifest, Picker, Request};
use crate::protocol::certificate::Certificate;
use crate::protocol::timing::{MAX_OPEN_CALLS, Timing};

/// The most bytes that one round asks for, over all its copies of what is missing.
const ROUND_BYTES: usize = 1 << 30;

/// Every one of `nodes` nodes, in an order that `seed` sets, but with the certificate's signers
/// first: only they have promised to hold the block.
pub fn asking_order(certificate: &Certificate, nodes: usize, seed: u64) -> Vec<NodeId> {
    let mut order: Vec<NodeId> = NodeId::first(nodes).collect();
    Sampler::new(seed, "retrieval order", 0).shuffle(&mut order);
    order.sort_by_key(|&node| !certificate.is_signed_by(node));
    order
}

/// What a node did when it was asked for symbols.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Conduct {
    /// It was not asked.
    NotAsked,
    /// It sent what it was asked for, at least once, and nothing wrong.
    Served,
    /// It sent something that does not verify.
    Caught,
    /// It sent nothing, or nothing in time.
    Silent,
    /// It was not late, but others had sent enough before its answer was in.
    Spare,
}

/// Something for the driver to do.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum GetAction {
    /// Fetch and verify exactly these symbols, and report how that went.
    Fetch(Request),
    /// End this node's fetch, and report nothing of it.
    Cancel(NodeId),
    /// End every open fetch, and decode what has come. Nothing follows this.
    Decode,
}

/// Something that happened.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum GetEvent {
    /// This node sent all that it was asked for, and it verified.
    Served(NodeId),
    /// This node says that it holds these symbols in place of its share.
    Redirected(NodeId, Manifest),
    /// This node sent something wrong.
    Caught(NodeId),
    /// The call to this node failed.
    Failed(NodeId),
    /// The time of [`Get::poll_timeout`] has come.
    Timeout,
}

/// A fetch that has not ended.
struct Call {
    round: usize,
    started: Duration,
    manifests: Vec<Manifest>,
}

/// One retrieval, from its first fetch to the moment to decode.
pub struct Get<'a> {
    picker: Box<dyn Picker + 'a>,
    /// The nodes that may be asked: not those with a call open, and not those that have failed.
    queue: VecDeque<NodeId>,
    /// Those that are asked only once a round finds nobody else.
    reserve: Vec<NodeId>,
    open: BTreeMap<NodeId, Call>,
    /// The nodes that were late or failed, and have not served since.
    slow: BTreeSet<NodeId>,
    flow: Flow,
    /// Whether this round only tries whether other nodes would be faster.
    is_trial: bool,
    conduct: ByNode<Conduct>,
    round: usize,
    /// How many times over this round asks for what is missing.
    copies: usize,
    /// Whether some call has ended without its symbols since this round began.
    has_failure: bool,
    /// How many of those copies are yet to be picked. `None` once the round's fetches have all started.
    to_pick: Option<usize>,
    most_copies: usize,
    /// The shortest window over which the fetches are judged.
    patience: Duration,
    /// When the window ends. `None` if the round found nobody to ask, or the get is over.
    widen_at: Option<Duration>,
    actions: VecDeque<GetAction>,
}

impl<'a> Get<'a> {
    /// Starts to get a block of `length` bytes from the distinct nodes of `order` alone, the first
    /// ones first. They are of a committee of `nodes`.
    pub fn new(
        picker: Box<dyn Picker + 'a>,
        nodes: usize,
        order: Vec<NodeId>,
        length: usize,
        timing: Timing,
    ) -> Self {
        Self {
            picker,
            queue: order.into(),
            reserve: Vec::new(),
            open: BTreeMap::new(),
            slow: BTreeSet::new(),
            flow: Flow::new(timing),
            is_trial: false,
            conduct: ByNode::filled(nodes, Conduct::NotAsked),
            round: 0,
            copies: 1,
            has_failure: false,
            to_pick: Some(1),
            most_copies: (ROUND_BYTES / length.max(1)).clamp(2, MAX_OPEN_CALLS),
            patience: timing.patience(length),
            widen_at: None,
            actions: VecDeque::new(),
        }
    }

    /// Also has these other nodes to ask, when those of the order are not enough.
    pub fn with_reserve(self, reserve: Vec<NodeId>) -> Self {
        Self { reserve, ..self }
    }

    /// Allows for a link on which an empty call takes `latency`: a fetch may have to connect first.
    pub fn with_latency(mut self, latency: Duration) -> Self {
        self.patience += 3 * latency.min(self.patience * 4);
        self
    }

    /// Takes the bytes that all fetches have moved. Call it before each event.
    pub fn note_moved(&mut self, bytes: u64) {
        self.flow.note_moved(bytes);
    }

    /// Takes the size of the answer that `node` is about to be reported to have served.
    pub fn note_answer(&mut self, node: NodeId, bytes: u64, now: Duration) {
        if let Some(call) = self.open.get(&node) {
            self.flow.note_served(bytes, now - call.started);
        }
    }

    /// The next thing to do. Call it until it gives `None`, at the start and after each event.
    ///
    /// Picking takes time in a large committee. So it is done here, a little at a call, and a
    /// round is timed from the `now` of the call after its last fetch.
    pub fn poll_action(&mut self, now: Duration) -> Option<GetAction> {
        while self.actions.is_empty() {
            let copies = self.to_pick?;
            if copies == 0 || self.queue.is_empty() || self.open.len() == MAX_OPEN_CALLS {
                self.await_round(now);
            } else {
                self.to_pick = Some(copies - 1);
                self.pick_one_copy(now);
            }
        }
        self.actions.pop_front()
    }

    /// When to report [`GetEvent::Timeout`], if nothing else happens before.
    pub fn poll_timeout(&self) -> Option<Duration> {
        self.widen_at
    }

    /// Takes an event that happened at `now`. One about a node with no open fetch is ignored.
    pub fn handle(&mut self, event: GetEvent, now: Duration) {
        let (node, conduct) = match event {
            GetEvent::Served(node) => (node, Conduct::Served),
            GetEvent::Caught(node) => (node, Conduct::Caught),
            GetEvent::Failed(node) => {
                if self.open.contains_key(&node) {
                    self.slow.insert(node);
                }
                (node, Conduct::Silent)
            }
            GetEvent::Redirected(node, held) => {
                // That is only its word, so every other node is asked before it.
                if self.open.contains_key(&node) && self.picker.redirect(node, &held) {
                    self.queue.push_back(node);
                }
                (node, Conduct::Silent)
            }
            GetEvent::Timeout if self.widen_at.is_some_and(|then| now >= then) => {
                return self.end_window(now);
            }
            GetEvent::Timeout => return,
        };
        let Some(call) = self.open.remove(&node) else {
            return;
        };
        self.has_failure |= conduct != Conduct::Served;
        if conduct != Conduct::Silent {
            self.conduct[node] = conduct;
        }
        if conduct == Conduct::Served {
            for manifest in &call.manifests {
                self.picker.learn(node, manifest);
            }
            self.slow.remove(&node);
            // It has shown that it answers, so it is the first to be asked for more.
            self.queue.push_front(node);
        }

        if self.picker.is_complete() {
            if self.is_trial && call.round == self.round {
                self.note_late(self.round - 1);
            }
            return self.finish();
        }
        if !self.has_open_call_of_this_round() {
            self.follow_round();
        }
    }

    /// Goes on after a round whose calls have all ended.
    fn follow_round(&mut self) {
        if self.has_failure {
            self.widen();
        } else {
            // Every node served, and the round was only short of room.
            self.start_round();
        }
    }

    /// The nodes that were late or failed, and did not serve after that.
    pub fn slow_nodes(&self) -> Vec<NodeId> {
        self.slow.iter().copied().collect()
    }

    /// What each node did.
    pub fn into_conduct(self) -> ByNode<Conduct> {
        self.conduct
    }

    fn end_window(&mut self, now: Duration) {
        let was_trial = std::mem::take(&mut self.is_trial);
        match self.flow.judge(self.open.len(), now) {
            Finding::Moving => {
                if was_trial {
                    self.note_late(self.round - 1);
                }
                self.start_window(now);
            }
            Finding::Late => {
                self.note_late(self.round);
                self.widen();
            }
            Finding::WorthATrial => {
                self.round += 1;
                self.is_trial = true;
                self.to_pick = Some(1);
                self.widen_at = None;
            }
            Finding::TrialFailed => self.undo_trial(now),
        }
    }

    /// A get that has been slow for long is judged over longer windows, since a thin link is
    /// uneven.
    fn start_window(&mut self, now: Duration) {
        self.flow.start_window(now);
        let slow_for = self.open.values().filter(|call| call.round == self.round);
        let oldest = slow_for.map(|call| now - call.started).max();
        self.widen_at = Some(now + self.patience.max(oldest.unwrap_or_default() / 8));
    }

    fn note_late(&mut self, up_to_round: usize) {
        let late = self
            .open
            .iter()
            .filter(|(_, call)| call.round <= up_to_round);
        self.slow.extend(late.map(|(&node, _)| node));
    }

    /// Ends the trial's fetches, and goes back to the round before it.
    fn undo_trial(&mut self, now: Duration) {
        let trial = self.round;
        for (node, _) in self.open.extract_if(.., |_, call| call.round == trial) {
            self.queue.push_back(node);
            self.actions.push_back(GetAction::Cancel(node));
        }
        self.round -= 1;
        self.is_trial = false;
        self.flow.end_trial();
        match self.has_open_call_of_this_round() {
            true => self.start_window(now),
            false => self.follow_round(),
        }
    }

    fn widen(&mut self) {
        self.copies = (2 * self.copies).min(self.most_copies);
        self.start_round();
    }

    fn start_round(&mut self) {
        self.round += 1;
        self.is_trial = false;
        self.flow.end_trial();
        self.has_failure = false;
        self.to_pick = Some(self.copies);
        self.widen_at = None;
    }

    fn has_open_call_of_this_round(&self) -> bool {
        self.open.values().any(|call| call.round == self.round)
    }

    /// Asks for what is missing once more, of as many nodes as there is room for.
    fn pick_one_copy(&mut self, now: Duration) {
        let room = MAX_OPEN_CALLS - self.open.len();
        let mut requests = self.picker.pick(&mut self.queue);
        let surplus = requests.split_off(room.min(requests.len()));
        for request in surplus.into_iter().rev() {
            self.queue.push_front(request.node);
        }
        for request in requests {
            self.fetch(request, now);
        }
    }

    /// Gives the round its time. If it found nobody to ask, only the end of a late call can help.
    fn await_round(&mut self, now: Duration) {
        self.to_pick = None;
        if self.has_open_call_of_this_round() {
            self.start_window(now);
        } else if !self.reserve.is_empty() {
            self.queue.extend(self.reserve.drain(..));
            self.to_pick = Some(if self.is_trial { 1 } else { self.copies });
        } else if self.is_trial {
            self.undo_trial(now);
        } else if self.open.is_empty() {
            self.finish();
        }
    }

    fn fetch(&mut self, request: Request, now: Duration) {
        if self.conduct[request.node] == Conduct::NotAsked {
            self.conduct[request.node] = Conduct::Silent;
        }
        let call = Call {
            round: self.round,
            started: now,
            manifests: request.manifests.clone(),
        };
        self.open.insert(request.node, call);
        self.actions.push_back(GetAction::Fetch(request));
    }

    fn finish(&mut self) {
        for node in std::mem::take(&mut self.open).into_keys() {
            if self.conduct[node] == Conduct::Silent && !self.slow.contains(&node) {
                self.conduct[node] = Conduct::Spare;
            }
        }
        self.to_pick = None;
        self.widen_at = None;
        self.actions.push_back(GetAction::Decode);
    }
}
