//! The costs of every trial, for a spreadsheet.

use super::costs::Measured;
use super::trial::Trial;
use crate::base::text::csv_text;

/// The first line. `source` says whether a row was measured, and where, or computed.
pub const HEADING: &str = "trial,name,commitment,client,outcome,nodes,faulty,block_bytes,scheme,\
    source,bytes,commit_seconds,retrieval_bytes,retrieval_seconds,seconds_at_100_mbit\n";

/// A line for the trial's own dispersal, and one for each figure that it is compared with. It is
/// empty until a dispersal has ended.
pub fn rows(trial: &Trial) -> String {
    let Some(own) = trial.measured() else {
        return String::new();
    };
    let heading = &trial.heading;
    let about = [
        heading.id.to_string(),
        csv_text(&heading.name),
        cell(trial.commitment.as_ref()),
        cell(heading.client),
        cell(heading.outcome.map(|outcome| outcome.name())),
        trial.site.nodes.to_string(),
        trial.site.faulty.to_string(),
        cell(heading.length),
    ]
    .join(",");

    let source = match heading.is_beside {
        true => "measured on the unsafe deployment",
        false => "measured on the cluster",
    };
    let mut rows = format!("{about},{},{source},{}\n", trial.site.scheme, cells(own));
    for cost in &trial.costs {
        let name = &cost.name;
        if let Some(run) = cost.run {
            rows += &format!("{about},{name},measured in one process,{}\n", cells(run));
        }
        if let Some(bytes) = cost.bytes {
            let seconds = seconds_cell(cost.link_seconds);
            rows += &format!("{about},{name},computed,{bytes},,,,{seconds}\n");
        }
    }
    rows
}

/// The cells from `bytes` on.
fn cells(measured: Measured) -> String {
    format!(
        "{},{},{},{},",
        measured.wire,
        seconds_cell(measured.commit_seconds),
        cell(measured.retrieval_wire),
        seconds_cell(measured.retrieval_seconds)
    )
}

fn cell(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

fn seconds_cell(seconds: Option<f64>) -> String {
    cell(seconds.map(|seconds| format!("{seconds:.6}")))
}
