//! A trial: one block's dispersal and its latest retrieval, as far as they have come. It serialises
//! as the JSON that the page draws.

use std::sync::{Arc, Mutex};

use serde::Serialize;

use super::costs::{Cost, Measured, Rivals};
use super::nodes::NodeView;
use super::site::SiteFacts;
use crate::base::EpochNumber;
use crate::base::sync::lock;
use crate::base::{Height, Layer};
use crate::coding::Stall;
use crate::protocol::CallError;
use crate::report::outcome::Outcome;

/// What a list of trials shows of each.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Heading {
    /// Its number, from 1.
    pub id: u64,
    /// It rises with each change, so that a page knows when to ask again.
    pub revision: u64,
    /// What the block is called. A file's name is its user's text.
    pub name: String,
    /// The guided attack that it is, if any.
    pub guide: Option<&'static str>,
    /// The mode of the client that dispersed it, if the dashboard did.
    pub client: Option<&'static str>,
    /// Whether it ran on a deployment of its own, and not on the cluster.
    pub is_beside: bool,
    /// The block's length, once that is known.
    pub length: Option<usize>,
    /// What its job is doing. `None` once that has ended.
    pub activity: Option<String>,
    /// How its last dispersal or retrieval ended.
    pub outcome: Option<Outcome>,
    /// Why its last job came to no outcome.
    pub error: Option<String>,
}

/// All that is kept of a trial. The block itself is not.
#[derive(Clone, Serialize)]
pub struct Trial {
    /// Its line in a list.
    #[serde(flatten)]
    pub heading: Heading,
    /// The deployment that it ran on.
    pub site: SiteFacts,
    /// The epoch that was current when it began, whose members its nodes are.
    pub epoch: Option<EpochNumber>,
    /// What the attacker has done, in order.
    pub story: Vec<String>,
    /// What it changed in the cluster and did not change back.
    pub leaves: Option<String>,
    /// The block's commitment, once it is coded.
    pub commitment: Option<String>,
    /// The nodes as they were at its end, if it ran beside the cluster.
    pub nodes: Option<Vec<NodeView>>,
    /// The dispersal, once that has begun.
    pub put: Option<PutView>,
    /// The latest retrieval, once that has ended.
    pub get: Option<GetView>,
    /// The other schemes. It is empty until they have been planned.
    pub costs: Vec<Cost>,
    /// The SHA-256 of the block that the client committed to, unless that was junk.
    pub sent_digest: Option<String>,
    /// The SHA-256 of the first block that came back.
    pub first_digest: Option<String>,
    /// What `costs` come from.
    #[serde(skip)]
    pub rivals: Option<Arc<Rivals>>,
}

/// A node's part in a dispersal.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ballot {
    /// It was sent nothing.
    #[default]
    NotAsked,
    /// It has yet to answer.
    Waiting,
    /// It sent a vote that has not been found bad.
    Voted,
    /// It sent something that is not its vote.
    BadVote,
    /// It refused, failed or came too late.
    NoVote,
}

/// One node in a dispersal.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Voter {
    /// Its last answer.
    pub ballot: Ballot,
    /// When that came, from the start of coding.
    pub seconds: f64,
    /// Why it gave no vote. It may be the node's own text.
    pub reason: Option<String>,
    /// The bytes on its socket, once the dispersal has ended.
    pub wire: u64,
}

/// A dispersal.
#[derive(Debug, Clone, Default, Serialize)]
pub struct PutView {
    /// The votes that its certificate needs.
    pub needed: usize,
    /// Each node's part.
    pub voters: Vec<Voter>,
    /// How long it has run.
    pub seconds: f64,
    /// When the chain took it.
    pub commit_seconds: Option<f64>,
    /// Where the chain took it.
    pub height: Option<Height>,
    /// Why the chain did not.
    pub reason: Option<String>,
    /// The bytes on the sockets to the nodes, once it has ended.
    pub wire: Option<u64>,
    /// The report that `cito put` would print.
    pub facts: Vec<(&'static str, String)>,
}

/// One node in a retrieval.
#[derive(Debug, Clone, Serialize)]
pub struct Server {
    /// `not-asked`, `served`, `caught`, `silent`, or `spare` if others had served enough first.
    pub conduct: &'static str,
    /// The bytes on its socket.
    pub wire: u64,
}

/// An incorrect-coding proof.
#[derive(Debug, Clone, Serialize)]
pub struct ProofView {
    /// What it shows.
    pub claim: String,
    /// Its encoded length.
    pub bytes: usize,
    /// The layer and the symbols of the check that is violated, if that is the claim.
    pub check: Option<(Layer, Vec<u32>)>,
}

/// A retrieval.
#[derive(Debug, Clone, Serialize)]
pub struct GetView {
    /// Each node's part.
    pub servers: Vec<Server>,
    /// For each layer from the top, a letter a symbol: received, peeled, stuck or missing.
    pub layers: Vec<String>,
    /// Where decoding stopped, if it did.
    pub stall: Option<Stall>,
    /// The proof, if that is the verdict.
    pub proof: Option<ProofView>,
    /// Where the chain marked the block invalid.
    pub invalid_at: Option<Height>,
    /// Whether the block's retention had ended.
    pub expired: bool,
    /// Why the verdict is not the block.
    pub reason: Option<String>,
    /// The SHA-256 of the block that came back.
    pub digest: Option<String>,
    /// The bytes on the sockets to the nodes.
    pub wire: u64,
    /// How long it took.
    pub seconds: f64,
}

impl Trial {
    /// One that has not begun.
    pub fn new(heading: Heading, site: SiteFacts) -> Self {
        Self {
            heading,
            site,
            epoch: None,
            story: Vec::new(),
            leaves: None,
            commitment: None,
            nodes: None,
            put: None,
            get: None,
            costs: Vec::new(),
            sent_digest: None,
            first_digest: None,
            rivals: None,
        }
    }

    /// Notes that its job has ended, with or without an `error`. No vote is awaited any more.
    pub fn end_job(&mut self, error: Option<CallError>) {
        self.heading.activity = None;
        self.heading.error = error.map(|error| error.to_string());
        for voter in self.put.iter_mut().flat_map(|put| &mut put.voters) {
            if voter.ballot == Ballot::Waiting {
                voter.ballot = Ballot::NoVote;
            }
        }
    }

    /// Its own figures, if its dispersal has ended.
    pub fn measured(&self) -> Option<Measured> {
        let put = self.put.as_ref()?;
        Some(Measured {
            wire: put.wire?,
            commit_seconds: put.commit_seconds,
            retrieval_wire: self.get.as_ref().map(|get| get.wire),
            retrieval_seconds: self.get.as_ref().map(|get| get.seconds),
        })
    }
}

/// A trial that a job writes while pages read it.
#[derive(Clone)]
pub struct SharedTrial(Arc<Mutex<Trial>>);

impl SharedTrial {
    /// Shares `trial`.
    pub fn new(trial: Trial) -> Self {
        Self(Arc::new(Mutex::new(trial)))
    }

    /// Reads something of it.
    pub fn read<T>(&self, read: impl FnOnce(&Trial) -> T) -> T {
        read(&lock(&self.0))
    }

    /// Changes it, so that pages notice.
    pub fn update(&self, change: impl FnOnce(&mut Trial)) {
        let mut trial = lock(&self.0);
        change(&mut trial);
        trial.heading.revision += 1;
    }

    /// Says what its job is doing now.
    pub fn begin(&self, activity: impl ToString) {
        self.update(|trial| trial.heading.activity = Some(activity.to_string()));
    }

    /// Adds a line to its story.
    pub fn tell(&self, line: impl ToString) {
        self.update(|trial| trial.story.push(line.to_string()));
    }
}
