//! What the gateway tells of a put or a get for reports alone, as messages and back.
//!
//! Nothing bears these claims out. A caller drops those that do not fit its deployment, or that
//! claim more time than it waited.

use std::time::Duration;

use crate::base::{ByLayer, ByNode};
use crate::client::ledger::{Carried, Fetched};
use crate::client::{Dispersal, Retrieval};
use crate::coding::{Listing, Origin};
use crate::protocol::get::Conduct;
use crate::protocol::put::{Answer, Stage};
use crate::protocol::{Cause, Deployment};
use crate::transport::pb::put_details::stage::Kind;
use crate::transport::pb::{self, get_details, put_details};

/// More stages than any put has: two for each tier and each attempt.
const MAX_STAGES: usize = 1024;

/// How the gateway's dispersal went.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PutDetails {
    /// Each node's last answer. The cause of a failure does not travel.
    pub answers: ByNode<Answer>,
    /// From the end of the upload until the block was coded, with any wait for room.
    pub coding: Duration,
    /// Each stage, with the time from the end of the coding to its own.
    pub stages: Vec<(Stage, Duration)>,
}

impl PutDetails {
    /// Those of a dispersal that ended when the gateway had had its block for `took`.
    pub(super) fn of(dispersal: &Dispersal, took: Duration) -> Self {
        Self {
            answers: dispersal.answers.clone(),
            coding: took.saturating_sub(last_end(&dispersal.stages)),
            stages: dispersal.stages.clone(),
        }
    }

    /// The gateway's time in all.
    pub fn took(&self) -> Duration {
        self.coding + last_end(&self.stages)
    }

    pub(super) fn message(&self) -> pb::PutDetails {
        let answers = self.answers.values().map(|answer| match answer {
            Answer::NotAsked => put_details::Answer::NotAsked,
            Answer::Voted => put_details::Answer::Voted,
            Answer::BadVote => put_details::Answer::BadVote,
            Answer::Failed(_) => put_details::Answer::Failed,
        });
        pb::PutDetails {
            answers: answers.map(i32::from).collect(),
            coding_microseconds: self.coding.as_micros() as u64,
            stages: self.stages.iter().map(stage_message).collect(),
        }
    }

    /// `None` unless the message is of as many `nodes`, and of a put within what the caller `waited`.
    pub(super) fn read(message: &pb::PutDetails, nodes: usize, waited: Duration) -> Option<Self> {
        if message.answers.len() != nodes || message.stages.len() > MAX_STAGES {
            return None;
        }
        let answers = message.answers().map(|answer| match answer {
            put_details::Answer::NotAsked => Answer::NotAsked,
            put_details::Answer::Voted => Answer::Voted,
            put_details::Answer::BadVote => Answer::BadVote,
            put_details::Answer::Failed => {
                Answer::Failed(Cause::Unavailable.because("it gave no vote"))
            }
        });
        let stages: Option<_> = message.stages.iter().map(read_stage).collect();
        let details = Self {
            answers: answers.collect(),
            coding: Duration::from_micros(message.coding_microseconds),
            stages: stages?,
        };
        let is_in_order = details.stages.is_sorted_by_key(|&(_, end)| end);
        let fits = details.answers.count() == nodes && details.took() <= waited;
        (is_in_order && fits).then_some(details)
    }
}

fn last_end(stages: &[(Stage, Duration)]) -> Duration {
    stages.last().map_or(Duration::ZERO, |&(_, end)| end)
}

fn stage_message(&(stage, end): &(Stage, Duration)) -> put_details::Stage {
    let (kind, votes) = match stage {
        Stage::Quorum(votes) => (Kind::Quorum, votes),
        Stage::ShortOf(votes) => (Kind::Short, votes),
        Stage::Commit => (Kind::Commit, 0),
        Stage::Stragglers => (Kind::Stragglers, 0),
    };
    put_details::Stage {
        kind: kind.into(),
        votes: votes as u32,
        end_microseconds: end.as_micros() as u64,
    }
}

fn read_stage(message: &put_details::Stage) -> Option<(Stage, Duration)> {
    let stage = match message.kind() {
        Kind::Quorum => Stage::Quorum(message.votes as usize),
        Kind::Short => Stage::ShortOf(message.votes as usize),
        Kind::Commit => Stage::Commit,
        Kind::Stragglers => Stage::Stragglers,
        Kind::Unspecified => return None,
    };
    Some((stage, Duration::from_micros(message.end_microseconds)))
}

/// How the gateway's retrieval went.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct GetDetails {
    /// What each node did.
    pub conduct: ByNode<Conduct>,
    /// How each symbol was come by.
    pub origins: ByLayer<Vec<Origin>>,
    /// The bytes of all nodes together.
    pub fetched: Fetched,
    /// How long the nodes were asked for symbols.
    pub fetching: Duration,
    /// How long it took to decode them after that.
    pub decoding: Duration,
}

impl GetDetails {
    pub(super) fn message(retrieval: &Retrieval) -> pb::GetDetails {
        let conduct = retrieval.conduct.values().map(|conduct| match conduct {
            Conduct::NotAsked => get_details::Conduct::NotAsked,
            Conduct::Served => get_details::Conduct::Served,
            Conduct::Caught => get_details::Conduct::Caught,
            Conduct::Silent => get_details::Conduct::Silent,
            Conduct::Spare => get_details::Conduct::Spare,
        });
        let layers = retrieval.origins.values();
        let fetched = retrieval.fetched_in_all();
        pb::GetDetails {
            conduct: conduct.map(i32::from).collect(),
            layers: layers.map(|origins| layer_message(origins)).collect(),
            fetching_microseconds: retrieval.fetching.as_micros() as u64,
            decoding_microseconds: retrieval.decoding.as_micros() as u64,
            symbols: fetched.carried.symbols,
            proofs: fetched.carried.proofs,
            rejected: fetched.rejected,
            unfinished: fetched.unfinished,
        }
    }

    /// Those in the `first` message of an answer. `None` unless they name so many `nodes`, only
    /// symbols of the `deployment`, and a retrieval within what the caller `waited`.
    pub(super) fn read(
        first: &pb::GetResponse,
        deployment: &Deployment,
        nodes: usize,
        waited: Duration,
    ) -> Option<Self> {
        let message = first.details.as_ref()?;
        let conduct = message.conduct().map(|conduct| match conduct {
            get_details::Conduct::NotAsked => Conduct::NotAsked,
            get_details::Conduct::Served => Conduct::Served,
            get_details::Conduct::Caught => Conduct::Caught,
            get_details::Conduct::Silent => Conduct::Silent,
            get_details::Conduct::Spare => Conduct::Spare,
        });
        let details = Self {
            conduct: conduct.collect(),
            origins: message.layers.iter().map(read_layer).collect(),
            fetched: Fetched {
                carried: Carried {
                    symbols: message.symbols,
                    proofs: message.proofs,
                },
                wire: first.wire,
                rejected: message.rejected,
                unfinished: message.unfinished,
            },
            fetching: Duration::from_micros(message.fetching_microseconds),
            decoding: Duration::from_micros(message.decoding_microseconds),
        };
        let has_those_symbols = details.origins.iter().all(|(layer, origins)| {
            let last = Listing {
                layer: layer.number(),
                indices: vec![(origins.len() as u32).wrapping_sub(1)],
            };
            deployment.coding().manifest(last).is_ok()
        });
        let has_those_nodes = details.conduct.count() == nodes;
        let is_in_time = details.fetching + details.decoding <= waited;
        (has_those_symbols && has_those_nodes && is_in_time).then_some(details)
    }
}

fn layer_message(origins: &[Origin]) -> get_details::Layer {
    let origins = origins.iter().map(|origin| match origin {
        Origin::Missing => get_details::Origin::Missing,
        Origin::Received => get_details::Origin::Received,
        Origin::Peeled => get_details::Origin::Peeled,
        Origin::Stuck => get_details::Origin::Stuck,
    });
    get_details::Layer {
        origins: origins.map(i32::from).collect(),
    }
}

fn read_layer(message: &get_details::Layer) -> Vec<Origin> {
    let origins = message.origins().map(|origin| match origin {
        get_details::Origin::Missing => Origin::Missing,
        get_details::Origin::Received => Origin::Received,
        get_details::Origin::Peeled => Origin::Peeled,
        get_details::Origin::Stuck => Origin::Stuck,
    });
    origins.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn details_of_a_put_come_through_unless_they_cannot_be_true() {
        let millis = Duration::from_millis;
        let details = PutDetails {
            answers: vec![Answer::Voted, Answer::BadVote, Answer::NotAsked].into(),
            coding: millis(2),
            stages: vec![(Stage::Quorum(2), millis(5)), (Stage::Commit, millis(8))],
        };
        let mut message = details.message();
        assert_eq!(PutDetails::read(&message, 3, millis(10)), Some(details));
        assert_eq!(PutDetails::read(&message, 3, millis(9)), None);
        assert_eq!(PutDetails::read(&message, 4, millis(10)), None);

        message.stages[0].end_microseconds = u64::MAX;
        assert_eq!(PutDetails::read(&message, 3, millis(10)), None);
    }
}
