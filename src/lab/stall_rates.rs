//! What a sweep found: as JSON, text, CSV and charts.

use serde::Serialize;
use serde_json::{Value, json};

use super::plot::{Chart, Mark, PlotError, Series, side_by_side};
use crate::base::text;
use crate::protocol::Scheme;

/// Said with every result, so that nobody takes it for a measurement of real servers.
const METHOD: &str = "no sockets: each trial plans from its own seed, runs the starve attack, \
                      and decodes what the served nodes hold";

const CSV_HEADING: &str = "value,nodes,faulty,malicious,k,trials,stalls,stall_rate,\
                           random_stall_rate,bound,payload_bytes,floor_bytes";
/// The columns that follow those where fingerprints are short.
const CSV_EQUIVOCATION: &str = ",fingerprint_bits,equivocations,equivocation_rate,\
                                predicted_equivocation_rate";

/// What the trials at one value of the parameter came to.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub(super) struct StallRate {
    /// The parameter's value.
    pub value: f64,
    /// N.
    pub nodes: usize,
    /// f.
    pub faulty: usize,
    /// The colluders, who may be more than f.
    pub malicious: usize,
    /// The largest k of any trial's plan.
    pub k: usize,
    /// How many seeds were tried.
    pub trials: usize,
    /// The trials in which the attack succeeded.
    pub stalls: usize,
    /// Their share of the trials.
    pub stall_rate: f64,
    /// The same with as many honest nodes served, but taken at random.
    pub random_stall_rate: f64,
    /// The scheme's bound at this k, the worst of any trial. There is none past f colluders.
    pub bound: Option<f64>,
    /// The mean payload of a dispersal in the first tier.
    pub payload_bytes: u64,
    /// The least that any scheme could send.
    pub floor_bytes: u64,
    /// How `equivocate` fared, if the fingerprints' length was set by hand.
    pub equivocation: Option<EquivocationRate>,
}

/// How often a client's first junk gave two blocks for one commitment.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(super) struct EquivocationRate {
    /// The length of a fingerprint.
    pub bits: usize,
    /// The trials in which it did.
    pub wins: usize,
    /// Their share of the trials.
    pub rate: f64,
    /// 1 − exp(−C(N, h+1) / 2^bits), which a search of every subset would reach.
    pub predicted: f64,
}

impl StallRate {
    fn cells(&self) -> Vec<String> {
        let random_stalls = self.random_stall_rate * self.trials as f64;
        let bound = self.bound.map(|bound| format!("{bound:.1e}"));
        let mut cells = vec![
            self.value.to_string(),
            self.nodes.to_string(),
            self.faulty.to_string(),
            self.k.to_string(),
            format!("{}/{}", self.stalls, self.trials),
            format!("{random_stalls:.0}/{}", self.trials),
            bound.unwrap_or_else(|| "none".into()),
            text::bytes(self.payload_bytes),
        ];
        if let Some(equivocation) = self.equivocation {
            cells.push(format!("{}/{}", equivocation.wins, self.trials));
            cells.push(format!(
                "{:.1}",
                equivocation.predicted * self.trials as f64
            ));
        }
        cells
    }

    fn csv_line(&self) -> String {
        let bound = self.bound.map(|bound| format!("{bound:e}"));
        let mut cells = vec![
            self.value.to_string(),
            self.nodes.to_string(),
            self.faulty.to_string(),
            self.malicious.to_string(),
            self.k.to_string(),
            self.trials.to_string(),
            self.stalls.to_string(),
            self.stall_rate.to_string(),
            self.random_stall_rate.to_string(),
            bound.unwrap_or_default(),
            self.payload_bytes.to_string(),
            self.floor_bytes.to_string(),
        ];
        if let Some(equivocation) = self.equivocation {
            cells.extend(text::row([equivocation.bits, equivocation.wins]));
            cells.push(equivocation.rate.to_string());
            cells.push(format!("{:e}", equivocation.predicted));
        }
        cells.join(",") + "\n"
    }
}

/// The result of a sweep: a stall rate for each value of its parameter.
#[derive(Debug, Clone, PartialEq)]
pub struct StallRates {
    /// The name of what varies.
    pub(super) parameter: String,
    /// The scheme of every plan.
    pub(super) scheme: Scheme,
    /// The seed of the first trial at each value.
    pub(super) seed: u64,
    /// Whether some plan's k was set by hand, which gives up the guarantee.
    pub(super) unsafe_k: bool,
    /// In the order of the values.
    pub(super) rows: Vec<StallRate>,
}

impl StallRates {
    /// Every row has an equivocation rate, or none has.
    fn has_equivocation(&self) -> bool {
        self.rows.iter().any(|row| row.equivocation.is_some())
    }

    /// The JSON of `cito sweep`.
    pub fn json(&self) -> Value {
        json!({
            "parameter": self.parameter,
            "scheme": self.scheme,
            "seed": self.seed,
            "method": METHOD,
            "unsafe_k": self.unsafe_k,
            "rows": self.rows,
        })
    }

    /// An aligned table, and under it how its figures were found.
    pub fn text(&self) -> String {
        let mut heading = vec![
            &self.parameter,
            "N",
            "f",
            "k",
            "stalls",
            "at random",
            "bound",
            "payload",
        ];
        if self.has_equivocation() {
            heading.extend(["equivocations", "predicted"]);
        }
        let mut rows = vec![text::row(&heading)];
        rows.extend(self.rows.iter().map(StallRate::cells));
        let mut lines = text::table(&rows, 0..heading.len());
        lines += &format!("\n{}, seeds from {}; {METHOD}.\n", self.scheme, self.seed);
        if self.unsafe_k {
            lines += "NO GUARANTEE: k is set by hand, and the bound is what the scheme gives at \
                      that k.\n";
        }
        if self.has_equivocation() {
            lines += "NO GUARANTEE: the fingerprints' length is set by hand, so each trial also \
                      makes the first try of the equivocate attack. The bound is on stalls.\n";
        }
        lines
    }

    /// A heading, and a line for each value. Where there is no bound, that cell is empty.
    pub fn csv(&self) -> String {
        let mut csv = CSV_HEADING.to_owned();
        if self.has_equivocation() {
            csv += CSV_EQUIVOCATION;
        }
        csv.push('\n');
        csv.extend(self.rows.iter().map(StallRate::csv_line));
        csv
    }

    /// Two charts side by side: the stall rates with their bound, and the payload with its floor.
    /// A third has any equivocation rates, with what was predicted.
    pub fn svg(&self) -> Result<String, PlotError> {
        let series = |name, mark, y_of: fn(&StallRate) -> f64| {
            let points = self.rows.iter().map(|row| (row.value, y_of(row)));
            Series::new(name, mark, points)
        };
        let rates = Chart {
            title: "Stall rate (trials without sockets)".into(),
            x_label: self.parameter.clone(),
            y_label: "share of trials".into(),
            series: vec![
                series("starve", Mark::LineAndPoints, |row| row.stall_rate),
                series("nodes at random", Mark::LineAndPoints, |row| {
                    row.random_stall_rate
                }),
                // A chart leaves out a point that is not a number.
                series("bound", Mark::Line, |row| row.bound.unwrap_or(f64::NAN)),
            ],
            ..Chart::default()
        };
        let sizes = Chart {
            title: "Bytes of one dispersal".into(),
            x_label: self.parameter.clone(),
            y_label: "MB".into(),
            series: vec![
                series("payload", Mark::LineAndPoints, |row| {
                    row.payload_bytes as f64 / 1e6
                }),
                series("floor", Mark::Line, |row| row.floor_bytes as f64 / 1e6),
            ],
            ..Chart::default()
        };
        let mut charts = vec![rates, sizes];
        if self.has_equivocation() {
            charts.push(Chart {
                title: "Equivocation at the first try".into(),
                x_label: self.parameter.clone(),
                y_label: "share of trials".into(),
                series: vec![
                    series("equivocate", Mark::LineAndPoints, |row| {
                        row.equivocation.map_or(f64::NAN, |found| found.rate)
                    }),
                    series("predicted", Mark::Line, |row| {
                        row.equivocation.map_or(f64::NAN, |found| found.predicted)
                    }),
                ],
                ..Chart::default()
            });
        }
        side_by_side(&charts)
    }
}
