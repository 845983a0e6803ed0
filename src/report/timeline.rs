//! Where the time of a run, a put or a get went.

use std::time::Duration;

use serde::Serialize;

use crate::gateway::{Got, PutResult};
use crate::planner::Plan;
use crate::protocol::put::Stage;

/// One stage of a timeline.
#[derive(Debug, Clone, Serialize)]
pub struct TimedStage {
    /// What was done, in a few words.
    pub stage: String,
    /// When it started, in seconds from the start of the timeline.
    pub start: f64,
    /// When it ended, on the same clock.
    pub end: f64,
}

/// Adds a stage that lasted from the end of the one before it until `end`.
pub fn end_stage(timeline: &mut Vec<TimedStage>, stage: &str, end: Duration) {
    let start = timeline.last().map_or(0.0, |before| before.end);
    timeline.push(TimedStage {
        stage: stage.to_owned(),
        start,
        end: end.as_secs_f64(),
    });
}

/// Adds the coding of a block, which ended at `coded`, and the `stages` of its dispersal, whose
/// ends count from then.
pub fn add_dispersal(
    timeline: &mut Vec<TimedStage>,
    plan: &Plan,
    coded: Duration,
    stages: &[(Stage, Duration)],
) {
    let coding = match plan {
        Plan::Tree(_) => "build the tree",
        Plan::Fingerprint(_) => "code the shards",
    };
    end_stage(timeline, coding, coded);
    for (stage, end) in stages {
        end_stage(timeline, &stage.to_string(), coded + *end);
    }
}

/// The stages of a put through the gateway. The upload is what the gateway's own stages leave of
/// the caller's wait. Where it tells none, all up to the commit is one stage.
pub(super) fn of_put(plan: &Plan, put: &PutResult) -> Vec<TimedStage> {
    let mut timeline = Vec::new();
    if put.is_answer_lost {
        end_stage(
            &mut timeline,
            "wait for an answer, then ask the chain",
            put.checked,
        );
        return timeline;
    }
    if let Some(details) = &put.details {
        let uploaded = put.answered - details.took();
        end_stage(&mut timeline, "upload to the client service", uploaded);
        let coded = uploaded + details.coding;
        add_dispersal(&mut timeline, plan, coded, &details.stages);
    } else {
        let committed = put.answered.saturating_sub(put.receipt.lingered);
        end_stage(&mut timeline, "upload, code and disperse", committed);
        if put.answered - committed >= Duration::from_millis(1) {
            end_stage(&mut timeline, &Stage::Stragglers.to_string(), put.answered);
        }
    }
    end_stage(&mut timeline, "check against the chain", put.checked);
    timeline
}

/// The stages of a get through the gateway. The download is what the gateway's own stages leave of
/// the caller's wait.
pub(super) fn of_get(got: &Got) -> Vec<TimedStage> {
    let mut timeline = Vec::new();
    let times = got.times;
    end_stage(&mut timeline, "look up on the chain", times.looked_up);
    let Some(answered) = times.answered else {
        return timeline;
    };
    if let Some(details) = &got.details {
        let fetched = times.looked_up + details.fetching;
        end_stage(&mut timeline, "fetch from the nodes", fetched);
        end_stage(&mut timeline, "decode", fetched + details.decoding);
        end_stage(&mut timeline, "download from the client service", answered);
    } else {
        end_stage(&mut timeline, "fetch, decode and download", answered);
    }
    end_stage(&mut timeline, "check against the chain", times.checked);
    timeline
}
