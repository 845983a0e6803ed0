//! What a scenario came to, as JSON, CSV and text.

use std::fmt::{self, Display};
use std::time::Duration;

use serde::Serialize;

use super::step::Ending;
use crate::adversary::NodeMode;
use crate::base::node_set::in_ranges;
use crate::base::{NodeId, Role, text};
use crate::planner::summary::PlanSummary;
use crate::report::summary::NetworkSummary;
use crate::transport::shaping::LinkState;

/// The most characters of a step's words that a line of text has.
const MOST_WORDS: usize = 64;

/// All that happened. Times are in seconds from the scenario's start.
#[derive(Debug, Clone, Serialize)]
pub struct Record {
    /// The file's own, or its name.
    pub title: String,
    /// Whether every step did what was expected of it, and a live cluster was left as it should be.
    pub passed: bool,
    /// Whether it ran on a live cluster, in real time.
    pub live: bool,
    /// When the last step ended.
    pub seconds: f64,
    /// The file's own plan, and then that of each other scheme that a put names, and of each epoch.
    pub plans: Vec<PlanSummary>,
    /// The client's links at the start, if they are shaped.
    pub network: Option<NetworkSummary>,
    /// The most nodes that were malicious, cut off or down at one time.
    pub most_faulty: usize,
    /// Whether they were ever more than the f of the newest epoch then.
    pub past_f: bool,
    /// The nodes of a live cluster that could not be made honest and healed again.
    pub unrestored: Vec<NodeId>,
    /// One for each step, in the file's order.
    pub steps: Vec<StepRecord>,
    /// In the order of their times.
    pub events: Vec<Event>,
}

/// What one step came to.
#[derive(Debug, Clone, Serialize)]
pub struct StepRecord {
    /// Its number, from 1.
    pub step: usize,
    /// Where it is in the file.
    pub line: usize,
    /// The key that says what it does.
    pub action: &'static str,
    /// What it does, in the file's words.
    pub text: String,
    /// When it began.
    pub start: f64,
    /// How long it took. A put goes on after its commit, until its other sends have ended.
    pub seconds: f64,
    /// How it ended.
    pub outcome: Ending,
    /// How it should have, if the file says.
    pub expect: Option<Ending>,
    /// Whether it did, in the time that the file allows, and was neither failed nor interrupted
    /// unless that was expected.
    pub passed: bool,
    /// What it found.
    #[serde(flatten)]
    pub findings: Findings,
    /// The places of its start and its end among those of all steps, which order equal times.
    #[serde(skip)]
    pub(super) marks: [usize; 2],
}

/// What a step tells beside its outcome.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Findings {
    /// The bytes on the client's sockets to the nodes, both ways.
    pub wire: u64,
    /// How long a put took until the chain had accepted it.
    pub commit_seconds: Option<f64>,
    /// A put's or a get's block.
    pub commitment: Option<String>,
    /// The nodes that it set, restarted or had collude.
    pub nodes: Vec<NodeId>,
    /// The rest, for people to read.
    pub detail: String,
}

impl Findings {
    /// Nothing but these words.
    pub(super) fn told(detail: impl Into<String>) -> Self {
        Self {
            detail: detail.into(),
            ..Self::default()
        }
    }
}

/// What one service did, or had done to it.
#[derive(Debug, Clone, Serialize)]
pub struct Event {
    /// When it began.
    pub time: f64,
    /// How long it took.
    pub seconds: f64,
    /// The step that it is of, from 1.
    pub step: usize,
    /// `client`, `chain` or `node-3`.
    #[serde(serialize_with = "by_name")]
    pub service: Role,
    /// What it was.
    #[serde(serialize_with = "by_name")]
    pub event: Happening,
    /// The bytes between the client and that service, or all nodes for the client's own event.
    pub wire: u64,
    /// The mode, the link, the outcome or the reason.
    pub detail: String,
}

fn by_name<S: serde::Serializer>(value: &impl Display, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(value)
}

/// The kinds of event.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Happening {
    /// The client dispersed a block.
    Put,
    /// The client retrieved one.
    Get,
    /// The chain took a certificate.
    Committed,
    /// The chain took a proof of incorrect coding.
    Convicted,
    /// A node gave a good vote.
    Voted,
    /// A node that was asked gave none.
    NoVote,
    /// A node served good symbols.
    Served,
    /// A node served something that does not verify.
    Caught,
    /// A node that was asked served nothing in time.
    Silent,
    /// A node's answer was not needed, since others had served enough first.
    Spare,
    /// A node's mode was set.
    Mode(NodeMode),
    /// A link was set.
    Link(LinkState),
    /// A service was killed.
    Down,
    /// It was started again.
    Up,
    /// An epoch reached its next stage.
    Epoch,
    /// A number stands for a new member from now on, or for none.
    Seated,
}

impl Display for Happening {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Put => "put",
            Self::Get => "get",
            Self::Committed => "committed",
            Self::Convicted => "convicted",
            Self::Voted => "voted",
            Self::NoVote => "no-vote",
            Self::Served => "served",
            Self::Caught => "caught",
            Self::Silent => "silent",
            Self::Spare => "spare",
            Self::Mode(_) => "mode",
            Self::Link(_) => "link",
            Self::Down => "down",
            Self::Up => "up",
            Self::Epoch => "epoch",
            Self::Seated => "seated",
        })
    }
}

/// As in "no node", "node 3" or "nodes 0-4,7".
pub(super) fn named(nodes: &[NodeId]) -> String {
    match nodes {
        [] => "no node".into(),
        [one] => format!("node {one}"),
        several => format!("nodes {}", in_ranges(several)),
    }
}

/// A time as a record has it, to the microsecond.
pub(super) fn seconds(time: Duration) -> f64 {
    time.as_micros() as f64 / 1e6
}

impl StepRecord {
    /// Its outcome, with what was expected if it is not that.
    pub fn verdict(&self) -> String {
        match self.expect {
            _ if self.passed || self.outcome == Ending::Interrupted => self.outcome.to_string(),
            Some(expect) if expect != self.outcome => format!("{}, NOT {expect}", self.outcome),
            _ if self.outcome == Ending::Failed => "FAILED".into(),
            _ => format!("{}, TOO LATE", self.outcome),
        }
    }

    /// The bytes of a put or a get, and nothing for another step.
    pub(super) fn wire_text(&self) -> String {
        match self.findings.commitment {
            Some(_) => text::bytes(self.findings.wire),
            None => String::new(),
        }
    }

    /// Its line of the table, and its detail on further lines.
    fn rows(&self) -> Vec<Vec<String>> {
        let mut words: String = self.text.chars().take(MOST_WORDS).collect();
        if words.len() < self.text.len() {
            words.push('…');
        }
        let mut rows = vec![vec![
            self.step.to_string(),
            format!("{:.3}", self.start),
            format!("{:.3}", self.seconds),
            self.wire_text(),
            self.verdict(),
            words,
        ]];
        for line in text::wrapped(&self.findings.detail, MOST_WORDS) {
            rows.push(text::row(["", "", "", "", "", &format!("  {line}")]));
        }
        rows
    }
}

impl Record {
    /// Whether it passed, and whether a live cluster was left with faults.
    pub fn headline(&self) -> String {
        let steps = self.judge_steps();
        if self.unrestored.is_empty() {
            return steps;
        }
        let nodes = named(&self.unrestored);
        format!("{steps} It could not make {nodes} honest and healed again.")
    }

    fn judge_steps(&self) -> String {
        let missed = Vec::from_iter(self.steps.iter().filter(|step| !step.passed));
        let is_interrupted = |step: &&StepRecord| step.outcome == Ending::Interrupted;
        if missed.iter().any(is_interrupted) {
            return "It was interrupted.".into();
        }
        let places = missed
            .iter()
            .map(|it| format!("step {} (line {})", it.step, it.line));
        let steps = text::count(self.steps.len() as u64, "step");
        match &Vec::from_iter(places)[..] {
            [] if self.passed => format!("It passed: {steps} in {:.3} s.", self.seconds),
            [] => "Its steps passed.".into(),
            places => format!("It failed at {}.", text::list(places, 5)),
        }
    }

    /// What it ran on, as labelled lines.
    pub fn facts(&self) -> Vec<(&'static str, String)> {
        let own = &self.plans[0];
        let past_f = match self.past_f {
            true => ", which is more than f, so no guarantee holds",
            false => "",
        };
        let committee = format!(
            "N = {}, f = {}; up to {} faulty at once{past_f}",
            own.nodes, own.faulty, self.most_faulty
        );
        let mut facts = vec![("committee", committee)];
        for plan in &self.plans {
            let size = match (plan.nodes, plan.faulty) == (own.nodes, own.faulty) {
                true => String::new(),
                false => format!(" at N = {}, f = {}", plan.nodes, plan.faulty),
            };
            let line = format!(
                "{}{size}, seed {}; {}",
                plan.scheme, plan.seed, plan.guarantee
            );
            facts.push(("scheme", line));
        }
        facts.extend(
            self.network
                .iter()
                .map(|links| ("network", links.network.to_string())),
        );
        let clock = match self.live {
            true => "real, on a live cluster",
            false => "virtual: links and timers take time, and computing takes none",
        };
        facts.push(("clock", clock.into()));
        facts
    }

    /// The title, the facts, a line for each step, and the headline.
    pub fn to_text(&self) -> String {
        let mut rows = vec![text::row(["step", "start s", "took s", "wire", "outcome"])];
        rows.extend(self.steps.iter().flat_map(StepRecord::rows));
        format!(
            "{}\n{}\n{}\n{}\n",
            self.title,
            text::facts(self.facts()),
            text::table(&rows, 0..4),
            self.headline()
        )
    }

    /// A line for each event.
    pub fn events_csv(&self) -> String {
        let mut csv = String::from("time,seconds,step,service,event,wire,detail\n");
        for event in &self.events {
            let Event {
                time,
                seconds,
                step,
                service,
                event,
                wire,
                detail,
            } = event;
            let detail = text::csv_text(detail);
            csv += &format!("{time},{seconds},{step},{service},{event},{wire},{detail}\n");
        }
        csv
    }
}
