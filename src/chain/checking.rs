//! The check that the chain makes at every start: its folder may be an old copy, or empty, and it
//! cannot tell that by itself.
//!
//! Each node is consulted by a task of its own, until N − f of them hold nothing that the log
//! lacks. So a node that lies, trickles or is silent holds up no other.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use tokio::sync::{Semaphore, watch};
use tokio::time::{Instant, sleep, timeout};

use super::canvass::Canvass;
use super::copies::{RemoteCopy, Shown};
use super::findings::{Finding, Findings, Standing, count, describe, warn_of_loss};
use super::scouting::{Scout, follow_lead};
use super::state::State;
use crate::base::{ByNode, NodeId, Position, Thresholds, Time};
use crate::protocol::agreement::agreed_time;
use crate::protocol::epochs::{Epoch, Proposal};
use crate::protocol::pages::{Mark, PAGE_BYTES, SealedHead, Vouched};
use crate::protocol::{CallError, MAX_OPEN_CALLS};
use crate::telemetry::alarms::Alarm;
use crate::transport::{Connector, offload};

/// The most calls for pages that are open and not late. Each answer may have a mebibyte.
const MAX_PAGE_CALLS: usize = 32;
/// The first pause before a node is asked again. It grows with the time that the check has taken.
const LEAST_PAUSE: Duration = Duration::from_millis(20);

/// What the chain does about entries that bear the seal of a key which it does not have, and that
/// fewer than f+1 nodes agree on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Recovery {
    /// It waits for the right key, unless N − f nodes are without them.
    Strict,
    /// It gives them up.
    WhatNodesAgreeOn,
}

/// Returns once the log is whole, and the chain's clock runs. The members of `lead` are asked for
/// the epochs first.
pub(super) async fn check(
    state: Arc<State>,
    connector: Arc<Connector>,
    recovery: Recovery,
    lead: Option<Arc<Proposal>>,
) {
    if let Some(lead) = lead {
        follow_lead(&state, &connector, &lead).await;
    }
    while !state.is_checked() {
        Check::new(state.clone(), &connector, recovery).run().await;
    }
}

/// One check of the log, against the members of the epoch that is current.
struct Check {
    state: Arc<State>,
    epoch: Epoch,
    connector: Connector,
    recovery: Recovery,
    thresholds: Thresholds,
    started: Instant,
    findings: watch::Sender<Findings>,
    connections: Semaphore,
    page_calls: Semaphore,
}

impl Check {
    fn new(state: Arc<State>, connector: &Connector, recovery: Recovery) -> Self {
        let epoch = state.deployments.register().current();
        let thresholds = epoch.deployment.thresholds();
        let unheard = Finding {
            standing: Standing::Unheard,
            latest: None,
        };
        Self {
            state,
            connector: connector.to(&epoch),
            epoch,
            recovery,
            thresholds,
            started: Instant::now(),
            findings: watch::Sender::new(ByNode::filled(thresholds.nodes(), unheard)),
            connections: Semaphore::new(MAX_OPEN_CALLS),
            page_calls: Semaphore::new(MAX_PAGE_CALLS),
        }
    }

    /// Ends the check, unless a later epoch turns up, whose members have the last word.
    async fn run(self) {
        let is_outdated = |current| current != self.epoch.number;
        let nodes = NodeId::first(self.thresholds.nodes());
        let everyone = join_all(nodes.map(|node| self.level_with(node)));
        tokio::select! {
            biased;
            () = self.state.current_epoch.wait_for(is_outdated) => {}
            _ = everyone => {}
            () = self.await_quorum() => {}
            () = self.take_what_nodes_agree_on() => {}
            never = self.keep_telling() => match never {},
        }
        if is_outdated(self.state.deployments.register().current().number) {
            return;
        }
        warn_of_loss(&self.state, &self.findings.borrow());
        let shown = self.latest_time();
        loop {
            let state = self.state.clone();
            if offload(move || state.note_read(state.finish_check(shown)))
                .await
                .is_ok()
            {
                return;
            }
            self.pause().await;
        }
    }

    async fn pause(&self) {
        let longest = self.state.timing.patience(0) * 2;
        sleep((LEAST_PAUSE + self.started.elapsed() / 4).min(longest)).await;
    }

    /// Returns a moment after N − f nodes are level. That moment gives the others their say.
    async fn await_quorum(&self) {
        self.await_count(self.thresholds.quorum(), |standing| {
            standing == Standing::Level
        })
        .await;
        sleep(self.state.timing.patience(0)).await;
        // Taking a node's entries needs more calls than finding that it has none. Once the clock
        // runs, the other nodes may drop those blocks' shares.
        let taking = async {
            while self.has_seen_head_ahead().await {
                sleep(LEAST_PAUSE).await;
            }
        };
        _ = timeout(self.state.timing.call(0), taking).await;
    }

    /// Whether a node that is not level has shown a sealed head which the log does not have. Without
    /// a seal, a liar could hold up every start.
    async fn has_seen_head_ahead(&self) -> bool {
        let findings = self.findings.borrow().clone();
        for Finding { standing, latest } in findings.into_vec() {
            if let Some(head) = latest
                && standing != Standing::Level
                && self.state.key.has_sealed(&head)
                && self.first_shared(&[head.mark]).await != Ok(head.mark)
            {
                return true;
            }
        }
        false
    }

    async fn await_count(&self, least: usize, counts: impl Fn(Standing) -> bool) {
        let mut findings = self.findings.subscribe();
        _ = findings
            .wait_for(|findings| count(findings, &counts) >= least)
            .await;
    }

    /// Consults a node until it is level.
    async fn level_with(&self, node: NodeId) {
        let mut may_move = false;
        loop {
            match self.consult(node, may_move).await {
                Ok(Standing::Level) => return,
                Ok(Standing::Astray) => {
                    // Its copy may only have a gap. The others first get to fill that, so that
                    // entries keep their heights.
                    let is_heard = |standing| standing != Standing::Unheard;
                    self.await_count(self.thresholds.quorum(), is_heard).await;
                    may_move = true;
                }
                Ok(_) => {}
                Err(error) => tracing::debug!(node = node.number(), "showed no log: {error}"),
            }
            self.pause().await;
        }
    }

    async fn consult(&self, node: NodeId, may_move: bool) -> Result<Standing, CallError> {
        let _connection = self.connections.acquire().await;
        let copy = RemoteCopy::new(&self.connector, &self.epoch.deployment, node)?;
        let Shown {
            latest,
            marks,
            outline,
            has_hidden_past,
        } = copy.show().await?;
        self.findings
            .send_modify(|findings| findings[node].latest = latest);
        // The chain would take the system's date, and a wrong one would end every retention.
        let is_unfit = has_hidden_past && self.recovery == Recovery::Strict && !self.has_time();
        // Epochs come before entries, which are judged by their deployments.
        let standing = match self.scout().take_if_sealed(&copy, outline).await? {
            true => Standing::Foreign(self.first_shared(&marks).await?),
            false if is_unfit => Standing::Older,
            false => self.take_entries(&copy, &marks, may_move).await?,
        };
        self.findings
            .send_modify(|findings| findings[node].standing = standing);
        Ok(standing)
    }

    fn scout(&self) -> Scout<'_> {
        Scout {
            state: &self.state,
            connector: &self.connector,
            deployment: &self.epoch.deployment,
        }
    }

    async fn first_shared(&self, marks: &[Mark]) -> Result<Mark, CallError> {
        let state = self.state.clone();
        let marks = marks.to_vec();
        Ok(offload(move || state.note_read(state.log.first_shared(&marks))).await?)
    }

    /// Takes what the log lacks from a copy that has these marks.
    async fn take_entries(
        &self,
        copy: &RemoteCopy,
        marks: &[Mark],
        may_move: bool,
    ) -> Result<Standing, CallError> {
        let end = marks.first().copied().unwrap_or(Mark::start());
        let mut taken = Mark::start().height;
        loop {
            let shared = self.first_shared(marks).await?;
            if shared == end {
                return Ok(Standing::Level);
            }
            let after = match may_move {
                true => shared.height,
                // Other nodes may have brought the log further meanwhile.
                false => self.state.tip.get().mark.height,
            };
            let pages = self.in_turn(copy.pages_after(after.max(taken))).await?;
            let Some(last) = pages.last() else {
                return Ok(if may_move {
                    Standing::Level
                } else {
                    Standing::Astray
                });
            };
            taken = last.end().height;

            let state = self.state.clone();
            let absorb = move || {
                let sent = pages.len();
                let sealed = pages.into_iter().map_while(|page| state.key.vouch(page));
                let vouched: Vec<Vouched> = sealed.collect();
                let absorbed = state.absorb(&vouched, may_move);
                absorbed.map(|absorbed| (absorbed, vouched.len() == sent))
            };
            let (absorbed, is_all_sealed) = offload(absorb).await?;
            if absorbed.is_astray {
                return Ok(Standing::Astray);
            }
            if !is_all_sealed {
                return Ok(Standing::Foreign(shared));
            }
        }
    }

    /// Runs a call for pages. One that is late gives up its turn, or nodes that hang could keep all
    /// the turns from the others.
    async fn in_turn<T>(&self, call: impl Future<Output = T>) -> T {
        let mut call = pin!(call);
        let turn = self.page_calls.acquire().await;
        if let Ok(answer) = timeout(self.state.timing.patience(PAGE_BYTES), &mut call).await {
            return answer;
        }
        drop(turn);
        call.await
    }

    /// Takes the entries under another key that f+1 nodes hold. It returns only if the rest may be
    /// given up, and nothing more is to be had.
    async fn take_what_nodes_agree_on(&self) {
        let is_foreign = |standing| matches!(standing, Standing::Foreign(_));
        let is_settled = |standing| is_foreign(standing) || standing == Standing::Level;
        loop {
            self.await_count(self.thresholds.quorum(), is_settled).await;
            // Each node that is heard may be the one that makes f+1.
            let everyone = self.await_count(self.thresholds.nodes(), is_settled);
            _ = timeout(self.state.timing.call(0), everyone).await;
            self.scout().take_epochs().await;
            match self.take_agreed().await {
                Ok(()) if self.recovery == Recovery::WhatNodesAgreeOn => return,
                Ok(()) => {}
                Err(error) => tracing::debug!("cannot take what the nodes agree on: {error}"),
            }
            sleep(self.state.timing.call(0)).await;
        }
    }

    async fn take_agreed(&self) -> Result<(), CallError> {
        let as_foreign = |(node, finding): (NodeId, &Finding)| match finding.standing {
            Standing::Foreign(shared) => Some((node, shared)),
            _ => None,
        };
        let foreign: Vec<_> = self
            .findings
            .borrow()
            .iter()
            .filter_map(as_foreign)
            .collect();
        let marks = foreign.iter().map(|&(_, shared)| shared);
        let start = marks.min_by_key(|mark| mark.height);
        let canvass = Canvass {
            state: &self.state,
            connector: &self.connector,
            deployment: &self.epoch.deployment,
            nodes: foreign.iter().map(|&(node, _)| node).collect(),
            level: count(&self.findings.borrow(), |standing| {
                standing == Standing::Level
            }),
        };
        canvass.take_agreed(start.unwrap_or(Mark::start())).await
    }

    fn has_time(&self) -> bool {
        let stored = self.state.tip.get().now;
        stored > Time::START || self.latest_time().is_some()
    }

    /// The latest time that a seal proves, or that f+1 nodes tell.
    fn latest_time(&self) -> Option<Time> {
        let findings = self.findings.borrow();
        let heads = findings.values().filter_map(|finding| finding.latest);
        let heads: Vec<SealedHead> = heads.filter(|head| head.time > Time::START).collect();
        let sealed = heads.iter().filter(|head| self.state.key.has_sealed(head));
        let told = heads.iter().map(|head| head.time).collect();
        let proved = sealed.map(|head| head.time).max();
        proved.max(agreed_time(told, self.thresholds.faulty()))
    }

    /// Raises the alarm for a check that takes longer than it should, and keeps it true.
    async fn keep_telling(&self) -> Infallible {
        loop {
            sleep(self.state.timing.call(0) / 10).await;
            let is_strict = self.recovery == Recovery::Strict;
            let message = describe(&self.findings.borrow(), &self.epoch, is_strict);
            self.state.alarms.set(Alarm::Checking, Some(message));
        }
    }
}
