//! A report as text for people.

use super::outcome::{LISTED_SYMBOLS, Outcome};
use super::summary::{Report, Starvation};
use crate::adversary::ClientMode;
use crate::base::node_set::name_nodes;
use crate::base::text::{self, bytes};
use crate::planner::summary::{describe, describe_briefly};

/// Labels, each with its line. A line with an empty label continues the one before it.
pub(super) type Facts = Vec<(&'static str, String)>;

impl Report {
    /// The report as labels with a line each, from the plan to the outcome. A line with an empty
    /// label continues the one before it. What did not happen has no line.
    pub fn facts(&self) -> Facts {
        let mut facts = describe(&self.plan);
        let length = bytes(self.plan.block_bytes as u64);
        facts.push(("block", format!("{length}, commitment {}", self.commitment)));
        self.describe_adversary(&mut facts);
        self.describe_votes(&mut facts);
        self.describe_retrieval(&mut facts);
        self.describe_bytes(&mut facts);
        self.describe_time(&mut facts);
        self.describe_outcome(&mut facts);
        facts
    }

    /// The outcome in a line, with its reason or its times. The whole put or run `took` so long.
    pub fn headline(&self, took: f64) -> String {
        let size = bytes(self.plan.block_bytes as u64);
        let [commit, retrieval] = [self.seconds.commit, self.seconds.retrieval]
            .map(|seconds| text::seconds(seconds.unwrap_or_default()));
        match (self.outcome, self.certificate) {
            (Outcome::Committed, Some(certificate)) if self.answer_lost => format!(
                "committed {size} at height {}, as the chain says after {}",
                certificate.height,
                text::seconds(took)
            ),
            (Outcome::Committed, Some(certificate)) => format!(
                "committed {size} at height {} in {commit}; {} of {} nodes voted, and {} were sent",
                certificate.height,
                self.votes,
                self.plan.nodes,
                bytes(self.bytes.wire)
            ),
            (Outcome::Retrieved, _) => {
                format!("retrieved {size} in {retrieval}, after committing it in {commit}")
            }
            (outcome, _) => format!(
                "{} after {}: {}",
                outcome.in_words(),
                text::seconds(took),
                self.reason.as_deref().unwrap_or_default()
            ),
        }
    }

    /// What a put's headline leaves out that is amiss: who misbehaved, and how.
    pub fn remarks(&self) -> Facts {
        let mut facts = Facts::new();
        self.describe_adversary(&mut facts);
        if !self.bad_votes.is_empty() {
            facts.push(("bad votes", name_nodes(&self.bad_votes)));
        }
        facts
    }

    /// What a run's headline leaves out, but for the workings of the scheme.
    pub fn plain_facts(&self) -> Facts {
        let mut facts = Facts::new();
        self.describe_evidence(&mut facts);
        facts.extend(describe_briefly(&self.plan));
        facts.push(("commitment", self.commitment.clone()));
        self.describe_adversary(&mut facts);
        self.describe_votes(&mut facts);
        self.describe_caught(&mut facts);
        self.describe_bytes(&mut facts);
        self.describe_network(&mut facts);
        facts
    }

    /// A tier is named only where there is a choice of them.
    fn has_tiers(&self) -> bool {
        self.plan.tiers.len() > 1
    }

    fn describe_adversary(&self, facts: &mut Facts) {
        facts.extend(self.modes.facts());
        if self.client != ClientMode::Honest {
            facts.push(("client", self.client.name().into()));
        }
        if let Some(starvation) = &self.starve {
            self.describe_starvation(starvation, facts);
        }
        if let Some(equivocation) = &self.equivocation {
            facts.push(("search", equivocation.to_string()));
            if let Some(forgery) = &equivocation.forgery {
                let holders = format!(
                    "shards {} go to nodes {}, and node {} is the client's accomplice",
                    text::list(&forgery.shards, LISTED_SYMBOLS),
                    text::list(&forgery.holders, LISTED_SYMBOLS),
                    forgery.accomplice()
                );
                facts.push(("", holders));
            }
        }
    }

    fn describe_starvation(&self, starvation: &Starvation, facts: &mut Facts) {
        let aim = &starvation.aim;
        for other in &starvation.tiers {
            if other.tier != aim.tier {
                facts.push(("considered", format!("in tier {}, {other}", other.tier)));
            }
        }
        let aimed_at = if self.has_tiers() {
            format!("in tier {}, {aim}", aim.tier)
        } else {
            aim.to_string()
        };
        facts.push(("aimed at", aimed_at));
        if self.plan.shards.is_some() {
            return;
        }
        let symbols = text::list(&aim.stopping_set, LISTED_SYMBOLS);
        facts.push(("", format!("symbols {symbols}")));
        let by_chance = format!(
            "{} nodes taken at random decode in {} of {} draws",
            aim.needed, starvation.random_draws_decoding, starvation.random_draws
        );
        facts.push(("", by_chance));
    }

    fn describe_votes(&self, facts: &mut Facts) {
        let mut votes = format!("{} of {}", self.votes, self.plan.nodes);
        if let Some(certificate) = self.certificate {
            votes += &format!("; a certificate of {}", certificate.signers);
            if self.has_tiers() {
                votes += &format!(" in tier {}", certificate.tier);
            }
            votes += &format!(" was committed at height {}", certificate.height);
        }
        facts.push(("votes", votes));
        if !self.bad_votes.is_empty() {
            facts.push(("bad votes", name_nodes(&self.bad_votes)));
        }
    }

    fn describe_caught(&self, facts: &mut Facts) {
        if !self.caught.is_empty() {
            facts.push(("caught", name_nodes(&self.caught) + " served bad data"));
        }
    }

    fn describe_retrieval(&self, facts: &mut Facts) {
        self.describe_caught(facts);
        if let (Some(_), [count]) = (self.plan.shards, &self.symbols[..]) {
            let line = format!("{} received, {} decoded", count.received, count.peeled);
            facts.push(("shards", line));
        } else if !self.symbols.is_empty() {
            let layers: Vec<String> = self
                .symbols
                .iter()
                .map(|count| format!("{} + {}", count.received, count.peeled))
                .collect();
            let line = format!("received + peeled, top layer first: {}", layers.join(", "));
            facts.push(("symbols", line));
        }
    }

    fn describe_bytes(&self, facts: &mut Facts) {
        let totals = self.bytes;
        let sent = format!(
            "{} on the wire, {} of it payload",
            bytes(totals.wire),
            bytes(totals.payload)
        );
        facts.push(("sent", sent));
        let beside = format!(
            "{} {}, full replication {}, the floor {}",
            self.plan.formula_name(),
            bytes(totals.formula),
            bytes(totals.replication),
            bytes(totals.floor)
        );
        facts.push(("beside", beside));
        if let Some(reason) = &self.below_floor {
            facts.push(("below floor", reason.clone()));
        }
        if totals.retrieval_wire > 0 {
            let line = describe_download(
                totals.retrieval_wire,
                totals.retrieval_rejected,
                totals.retrieval_unfinished,
            );
            facts.push(("downloaded", line));
        }
    }

    fn describe_network(&self, facts: &mut Facts) {
        if let Some(summary) = &self.network {
            facts.push(("network", summary.network.to_string()));
        }
    }

    fn describe_time(&self, facts: &mut Facts) {
        self.describe_network(facts);
        let mut times = Vec::new();
        if let Some(seconds) = self.seconds.commit {
            times.push(format!("{seconds:.3} s to commit"));
        }
        if let Some(seconds) = self.seconds.retrieval {
            times.push(format!("{seconds:.3} s to retrieve"));
        }
        if !times.is_empty() {
            facts.push(("took", times.join(", ")));
        }
    }

    fn describe_outcome(&self, facts: &mut Facts) {
        let mut outcome = self.outcome.name().to_owned();
        if let Some(reason) = &self.reason {
            outcome += &format!(": {reason}");
        }
        facts.push(("outcome", outcome));
        self.describe_evidence(facts);
    }

    fn describe_evidence(&self, facts: &mut Facts) {
        if let [with, without] = &self.retrieved_digests[..] {
            facts.push((
                "blocks",
                format!("with the accomplice's shard, SHA-256 {with}"),
            ));
            facts.push((
                "",
                format!("with the other holders' alone, SHA-256 {without}"),
            ));
            if with == without {
                facts.push((
                    "",
                    "they differ only in the padding, past the block's end".into(),
                ));
            }
        }
        if let Some(height) = self.invalid_at {
            let line = format!("the chain marked the block invalid at height {height}");
            facts.push(("convicted", line));
        }
    }
}

/// A retrieval's bytes on the wire, with any of them that were of no use.
pub(super) fn describe_download(wire: u64, rejected: u64, unfinished: u64) -> String {
    let mut line = bytes(wire);
    for (count, kind) in [(rejected, "rejected"), (unfinished, "unfinished")] {
        if count > 0 {
            line += &format!(", {} of it in {kind} answers", bytes(count));
        }
    }
    line
}
