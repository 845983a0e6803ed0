//! A scenario's puts and gets, and what each node did in them.

use std::cell::Cell;
use std::ops::Range;
use std::time::Duration;

use bytes::Bytes;
use sha2::{Digest, Sha256};

use super::arena::Arena;
use super::record::{Findings, Happening, seconds};
use super::situation::Situation;
use super::step::{Ending, Source};
use crate::adversary::client::Attack;
use crate::base::node_set::in_ranges;
use crate::base::v1::names::draws;
use crate::base::{Commitment, Role, Sampler, text};
use crate::client::ledger::Sent;
use crate::client::{Dispersal, Retrieval, Unhelpful};
use crate::coding::Verdict;
use crate::protocol::get::Conduct;
use crate::protocol::put::{Answer, Stage};
use crate::protocol::{CallError, Cause};
use crate::report::outcome::{Outcome, explain};

/// A block that has been coded, and what a get of it is held against.
pub(super) struct Coded {
    pub commitment: Commitment,
    /// The hash of the bytes that were put or, for a forgery, of the first that came back.
    hash: Cell<Option<[u8; 32]>>,
    is_forged: bool,
}

impl Coded {
    /// For the `block` that `attack` has committed to.
    pub fn new(commitment: Commitment, block: &[u8], attack: &Attack) -> Self {
        let is_forged = attack.forgery().is_some();
        Self {
            commitment,
            hash: Cell::new((!is_forged).then(|| Sha256::digest(block).into())),
            is_forged,
        }
    }

    fn outcome(&self, verdict: &Verdict) -> Result<Outcome, CallError> {
        let Verdict::Block(block) = verdict else {
            return Ok(Outcome::of(verdict));
        };
        let hash = Sha256::digest(block).into();
        let expected = self.hash.get().unwrap_or(hash);
        self.hash.set(Some(expected));
        match (hash == expected, self.is_forged) {
            (true, _) => Ok(Outcome::Retrieved),
            (false, true) => Ok(Outcome::Equivocated),
            (false, false) => {
                Err(Cause::Internal.because("the block came back changed, which is a bug in cito"))
            }
        }
    }
}

/// A block's bytes. The first that is drawn is that of `cito run` with the same seed.
pub(super) fn bytes_of(source: Source, seed: u64) -> Bytes {
    match source {
        Source::Drawn { number, length } => Sampler::new(seed, draws::BLOCK, number)
            .bytes(length)
            .into(),
        Source::Read(bytes) => bytes,
    }
}

/// A put or a get that has ended.
pub(super) struct Transfer<'a, A> {
    pub situation: &'a Situation<'a, A>,
    /// Its step's place.
    pub place: usize,
    /// Its block's name.
    pub name: &'a str,
    /// When its step began.
    pub start: Duration,
}

impl<A: Arena> Transfer<'_, A> {
    fn note(
        &self,
        span: Range<Duration>,
        service: Role,
        event: Happening,
        wire: u64,
        detail: &str,
    ) {
        let situation = self.situation;
        situation.note(self.place, span, service, event, wire, detail);
    }

    /// Notes the client's own event, which ends now.
    pub fn note_client(&self, event: Happening, outcome: &str, wire: u64) {
        let detail = format!("{}: {outcome}", self.name);
        let span = self.start..self.situation.now();
        self.note(span, Role::Gateway, event, wire, &detail);
    }

    /// The same for one that could not use the chain.
    pub fn note_failure(&self, event: Happening) {
        self.note_client(event, Ending::Failed.name(), 0);
    }

    /// Notes what came of a dispersal that began at `launch`.
    pub fn dispersed(
        &self,
        launch: Duration,
        attack: &Attack,
        dispersal: &Dispersal,
    ) -> (Outcome, Findings) {
        let receipt = &dispersal.receipt;
        let whole = launch..self.situation.now();
        for (node, answer) in dispersal.answers.iter() {
            let (event, detail) = match answer {
                Answer::NotAsked => continue,
                Answer::Voted => (Happening::Voted, ""),
                Answer::BadVote => (Happening::NoVote, "its vote is not valid"),
                Answer::Failed(error) => (Happening::NoVote, &error.message[..]),
            };
            let span = dispersal.calls.of(node, &whole).unwrap_or(whole.clone());
            self.note(
                span,
                Role::Node(node),
                event,
                receipt.sent[node].wire,
                detail,
            );
        }

        let mut findings = Findings {
            wire: Sent::sum(receipt.sent.values()).wire,
            ..Findings::default()
        };
        let outcome = match &receipt.committed {
            Ok(committed) => {
                let commit = dispersal.stages.iter().rfind(|it| it.0 == Stage::Commit);
                let accepted = commit.map_or(self.situation.now(), |(_, end)| launch + *end);
                let took = seconds(accepted - self.start);
                let entry = format!("{} at height {}", self.name, committed.height);
                let wire = receipt.chain_wire;
                self.note(
                    accepted..accepted,
                    Role::Chain,
                    Happening::Committed,
                    wire,
                    &entry,
                );
                let votes = text::count(receipt.votes as u64, "vote");
                findings.commit_seconds = Some(took);
                findings.detail = format!("after {took:.3} s; {votes}");
                Outcome::Committed
            }
            Err(reason) => {
                findings.detail = reason.to_string();
                Outcome::NotCommitted
            }
        };
        if let Some(aim) = attack.aim() {
            findings.detail += &format!("; aimed at {aim}");
        }
        if let Some(forgery) = attack.forgery() {
            findings.detail += &format!("; node {} is the accomplice", forgery.accomplice());
        }
        self.note_client(Happening::Put, outcome.name(), findings.wire);
        (outcome, findings)
    }

    /// Notes what came of a retrieval that first asked the nodes at `asking`.
    pub fn retrieved(
        &self,
        asking: Duration,
        coded: &Coded,
        retrieval: &Retrieval,
    ) -> Result<(Outcome, Findings), CallError> {
        let whole = asking..self.situation.now();
        for (node, conduct) in retrieval.conduct.iter() {
            let event = match conduct {
                Conduct::NotAsked => continue,
                Conduct::Served => Happening::Served,
                Conduct::Caught => Happening::Caught,
                Conduct::Silent => Happening::Silent,
                Conduct::Spare => Happening::Spare,
            };
            let span = retrieval.calls.of(node, &whole).unwrap_or(whole.clone());
            self.note(
                span,
                Role::Node(node),
                event,
                retrieval.fetched[node].wire,
                "",
            );
        }
        let with = |wanted| retrieval.conduct.keys_where(|&conduct| conduct == wanted);
        let served = with(Conduct::Served);
        if let Some(height) = retrieval.invalid_at.filter(|_| !served.is_empty()) {
            let now = self.situation.now();
            let entry = format!("{} at height {height}", self.name);
            let wire = retrieval.chain_wire;
            self.note(now..now, Role::Chain, Happening::Convicted, wire, &entry);
        }

        let outcome = coded.outcome(&retrieval.verdict)?;
        let mut remarks = Vec::new();
        if retrieval.expired && outcome == Outcome::Stalled {
            remarks.push("its retention has ended".into());
        }
        let groups = [
            ("from", served),
            ("caught", with(Conduct::Caught)),
            ("nothing from", with(Conduct::Silent)),
        ];
        for (label, nodes) in groups.iter().filter(|(_, nodes)| !nodes.is_empty()) {
            remarks.push(format!("{label} {}", in_ranges(nodes)));
        }
        let told_above = Unhelpful::default();
        remarks.extend(explain(
            &retrieval.verdict,
            &told_above,
            retrieval.slow_link,
        ));
        let findings = Findings {
            wire: retrieval.fetched_in_all().wire,
            detail: remarks.join("; "),
            ..Findings::default()
        };
        self.note_client(Happening::Get, outcome.name(), findings.wire);
        Ok((outcome, findings))
    }
}
