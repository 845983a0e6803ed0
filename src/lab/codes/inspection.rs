//! A matrix's rank, girth, degrees and short cycles.

use serde_json::{Value, json};

use super::tally::{Frequencies, spaced, tally};
use crate::design::cycles::{self, Cycle};
use crate::ldpc::Matrix;

/// For each cycle length: a second or two, and at most a million cycles.
const CYCLE_STEPS: u64 = 1_000_000_000;
/// For the dense core that peeling leaves: some seconds, and at most 16,384 unknowns.
const MAX_RANK_WORK: u64 = 1 << 41;

/// What can be learnt of a matrix in seconds. Whatever would take longer is reported as missing.
pub struct Inspection {
    columns: usize,
    rows: usize,
    /// `None` past [`MAX_RANK_WORK`].
    rank: Option<usize>,
    /// `None` if there are no cycles.
    girth: Option<usize>,
    digest: String,
    column_degrees: Frequencies,
    row_degrees: Frequencies,
    /// For each even length from the girth up.
    counted: Vec<CycleCensus>,
    /// The length at which counting gave up, if it did.
    uncounted_length: Option<usize>,
}

/// The cycles of one length.
struct CycleCensus {
    length: usize,
    count: usize,
    by_emd: Frequencies,
    /// The cycles themselves, if they were asked for.
    list: Option<Vec<Cycle>>,
}

impl Inspection {
    /// Counts the cycles up to `max_cycle_length`, or up to the girth plus 2 without one. With
    /// `list_cycles`, the reports name every cycle that is counted.
    pub fn of(matrix: &Matrix, max_cycle_length: Option<usize>, list_cycles: bool) -> Self {
        let columns = matrix.columns().len();
        let rows = matrix.rows().len();
        let mut inspection = Self {
            columns,
            rows,
            rank: matrix.rank_within(MAX_RANK_WORK),
            girth: cycles::girth(matrix),
            digest: matrix.digest().to_string(),
            column_degrees: tally(matrix.columns().iter().map(Vec::len)),
            row_degrees: tally(matrix.rows().iter().map(Vec::len)),
            counted: Vec::new(),
            uncounted_length: None,
        };
        let Some(girth) = inspection.girth else {
            return inspection;
        };
        let longest = max_cycle_length.unwrap_or(girth + 2);
        for length in (girth..=longest).step_by(2) {
            let Some(cycles) = cycles::of_length(matrix, length, CYCLE_STEPS) else {
                inspection.uncounted_length = Some(length);
                break;
            };
            inspection.counted.push(CycleCensus {
                length,
                count: cycles.len(),
                by_emd: tally(cycles.iter().map(|cycle| cycle.emd)),
                list: list_cycles.then_some(cycles),
            });
        }
        inspection
    }

    /// One labelled line for each fact.
    pub fn to_text(&self) -> String {
        let rank = match self.rank {
            Some(rank) => format!("{rank}, which leaves {} free symbols", self.columns - rank),
            None => "not computed: too much of the matrix needs dense elimination".into(),
        };
        let girth = match self.girth {
            Some(girth) => girth.to_string(),
            None => "none: there are no cycles".into(),
        };
        let column_degrees = describe(&self.column_degrees, "degree");
        let row_degrees = describe(&self.row_degrees, "degree");

        let mut text = line("columns", &format!("{}: {column_degrees}", self.columns));
        text += &line("rows", &format!("{}: {row_degrees}", self.rows));
        text += &line("rank", &rank);
        text += &line("girth", &girth);
        text += &line("digest", &self.digest);
        for census in &self.counted {
            text += &census.to_text();
        }
        if let Some(length) = self.uncounted_length {
            let label = format!("{length}-cycles");
            text += &line(&label, "not counted: too many, or too long");
        }
        text
    }

    /// The same facts as the text, with `null` for those that are missing.
    pub fn to_json(&self) -> Value {
        let mut cycles: Vec<Value> = self.counted.iter().map(CycleCensus::to_json).collect();
        if let Some(length) = self.uncounted_length {
            cycles.push(json!({ "length": length, "count": null }));
        }
        json!({
            "columns": self.columns,
            "rows": self.rows,
            "rank": self.rank,
            "girth": self.girth,
            "digest": self.digest,
            "column_degrees": self.column_degrees,
            "row_degrees": self.row_degrees,
            "cycles": cycles,
        })
    }
}

impl CycleCensus {
    fn to_text(&self) -> String {
        let summary = match self.count {
            0 => "0".into(),
            count => format!("{count}: {}", describe(&self.by_emd, "EMD")),
        };
        let mut text = line(&format!("{}-cycles", self.length), &summary);
        if let Some(list) = &self.list {
            for cycle in list {
                let columns = spaced(&cycle.columns);
                text += &line("", &format!("EMD {}: {columns}", cycle.emd));
            }
        }
        text
    }

    fn to_json(&self) -> Value {
        let mut json = json!({ "length": self.length, "count": self.count, "by_emd": self.by_emd });
        if let Some(list) = &self.list {
            let entry = |cycle: &Cycle| json!({ "emd": cycle.emd, "columns": cycle.columns });
            json["list"] = list.iter().map(entry).collect();
        }
        json
    }
}

fn line(label: &str, value: &str) -> String {
    format!("{label:10} {value}\n")
}

/// Such as `3 of degree 2, 5 of degree 4`.
fn describe(counts: &Frequencies, measure: &str) -> String {
    let parts: Vec<String> = counts
        .iter()
        .map(|(value, count)| format!("{count} of {measure} {value}"))
        .collect();
    parts.join(", ")
}
