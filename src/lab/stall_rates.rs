//! What a sweep found: as JSON, text and CSV.

use serde::Serialize;
use serde_json::{Value, json};

use super::interval::{self, Interval};
use crate::base::{Thresholds, text};
use crate::protocol::Scheme;

/// Said with every result, so that nobody takes it for a measurement of real servers.
const METHOD: &str = "no sockets: each trial plans from its own seed, runs the starve attack, \
                      and decodes what the served nodes hold";

const CSV_HEADING: &str = "value,nodes,faulty,malicious,k,trials,stalls,stall_rate,\
                           random_stall_rate,bound,payload_bytes,floor_bytes";
/// The columns that follow those where fingerprints are short.
const CSV_EQUIVOCATION: &str = ",fingerprint_bits,equivocations,equivocation_rate,\
                                predicted_equivocation_rate";
/// The columns after those. A column keeps its place, so new ones go at the end.
const CSV_INTERVALS: &str = ",scheme,block_bytes,stall_rate_low,stall_rate_high,random_stalls,\
                             random_stall_rate_low,random_stall_rate_high";
/// The last two, where fingerprints are short.
const CSV_EQUIVOCATION_INTERVAL: &str = ",equivocation_rate_low,equivocation_rate_high";

/// What a sweep varies.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Parameter {
    /// The valid phase's k, set by hand.
    K,
    /// The committee's size.
    Nodes,
    /// Its malicious share.
    Beta,
    /// The number of colluders, which may pass f.
    Malicious,
    /// The block's length, in bytes.
    BlockSize,
}

impl Parameter {
    /// The word for it in the JSON, and over the table's first column.
    pub fn name(self) -> &'static str {
        match self {
            Self::K => "k",
            Self::Nodes => "nodes",
            Self::Beta => "beta",
            Self::Malicious => "malicious",
            Self::BlockSize => "block-size",
        }
    }

    /// One of its values, for people.
    fn describe(self, value: f64) -> String {
        match self {
            Self::BlockSize => text::bytes(value as u64),
            _ => value.to_string(),
        }
    }
}

/// A value at which one of several schemes has no plan.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub(super) struct Skipped {
    /// The scheme that has none.
    pub scheme: Scheme,
    /// The parameter's value.
    pub value: f64,
    /// Why not, in the planner's words.
    pub reason: String,
}

/// What the trials at one value of the parameter came to, under one scheme.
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
    /// The scheme of every trial's plan.
    pub scheme: Scheme,
    /// The block that the bytes are for.
    pub block_bytes: usize,
    /// The confidence interval of `stall_rate`.
    pub stall_interval: Interval,
    /// The trials in which the nodes that were taken at random could not decode.
    pub random_stalls: usize,
    /// The confidence interval of `random_stall_rate`.
    pub random_stall_interval: Interval,
    /// N and f together, for the charts.
    #[serde(skip)]
    pub thresholds: Thresholds,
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
    /// The confidence interval of `rate`.
    pub interval: Interval,
}

impl StallRate {
    /// A count of the trials, and then its interval, to a digit more than one trial is worth. The
    /// ends are rounded outward.
    fn count_cells(&self, count: usize, interval: Interval) -> [String; 2] {
        let decimals = self.trials.max(10).ilog10() as usize + 1;
        let scale = 10f64.powi(decimals as i32);
        let low = (interval.low * scale).floor() / scale;
        let high = (interval.high * scale).ceil() / scale;
        [
            format!("{count}/{}", self.trials),
            format!("{low:.decimals$}-{high:.decimals$}"),
        ]
    }

    fn cells(&self, parameter: Parameter) -> Vec<String> {
        let bound = self.bound.map(|bound| format!("{bound:.1e}"));
        let mut cells = vec![
            self.scheme.to_string(),
            parameter.describe(self.value),
            self.nodes.to_string(),
            self.faulty.to_string(),
            self.k.to_string(),
        ];
        cells.extend(self.count_cells(self.stalls, self.stall_interval));
        cells.extend(self.count_cells(self.random_stalls, self.random_stall_interval));
        cells.push(bound.unwrap_or_else(|| "none".into()));
        cells.push(text::bytes(self.payload_bytes));
        if let Some(equivocation) = self.equivocation {
            cells.extend(self.count_cells(equivocation.wins, equivocation.interval));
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
        let ends = |interval: Interval| text::row([interval.low, interval.high]);
        cells.push(self.scheme.to_string());
        cells.push(self.block_bytes.to_string());
        cells.extend(ends(self.stall_interval));
        cells.push(self.random_stalls.to_string());
        cells.extend(ends(self.random_stall_interval));
        if let Some(equivocation) = self.equivocation {
            cells.extend(ends(equivocation.interval));
        }
        cells.join(",") + "\n"
    }
}

/// The result of a sweep: a stall rate for each scheme and each value of its parameter.
#[derive(Debug, Clone, PartialEq)]
pub struct StallRates {
    /// What varies.
    pub(super) parameter: Parameter,
    /// The seed of the first trial at each value.
    pub(super) seed: u64,
    /// Whether some plan's k was set by hand, which gives up the guarantee.
    pub(super) unsafe_k: bool,
    /// In the order of the schemes, and for each in that of the values. There is at least one.
    pub(super) rows: Vec<StallRate>,
    /// The rows that are missing.
    pub(super) skipped: Vec<Skipped>,
}

impl StallRates {
    /// Every row has an equivocation rate, or none has.
    pub(super) fn has_equivocation(&self) -> bool {
        self.rows.iter().any(|row| row.equivocation.is_some())
    }

    /// The schemes, in the order in which they were given.
    pub(super) fn schemes(&self) -> Vec<Scheme> {
        let mut schemes: Vec<Scheme> = self.rows.iter().map(|row| row.scheme).collect();
        schemes.dedup();
        schemes
    }

    /// The JSON of `cito sweep`.
    pub fn json(&self) -> Value {
        json!({
            "parameter": self.parameter.name(),
            "scheme": self.rows[0].scheme,
            "schemes": self.schemes(),
            "confidence": { "level": interval::LEVEL, "method": interval::METHOD },
            "skipped": self.skipped,
            "seed": self.seed,
            "method": METHOD,
            "unsafe_k": self.unsafe_k,
            "rows": self.rows,
        })
    }

    /// An aligned table, and under it how its figures were found.
    pub fn text(&self) -> String {
        let level = format!("{}%", 100.0 * interval::LEVEL);
        let interval = format!("{level} CI");
        let mut heading = vec![
            "scheme",
            self.parameter.name(),
            "N",
            "f",
            "k",
            "stalls",
            &interval,
            "at random",
            &interval,
            "bound",
            "payload",
        ];
        if self.has_equivocation() {
            heading.extend(["equivocations", &interval, "predicted"]);
        }
        let mut rows = vec![text::row(&heading)];
        rows.extend(self.rows.iter().map(|row| row.cells(self.parameter)));
        let mut lines = text::table(&rows, 1..heading.len());
        lines += &format!("\nSeeds from {}; {METHOD}.\n", self.seed);
        let method = interval::METHOD;
        lines += &format!("CI: the rate's exact {level} confidence interval, by {method}.\n");
        lines += "Bound: the scheme's own, on the chance of a stall alone.\n";
        for Skipped {
            scheme,
            value,
            reason,
        } in &self.skipped
        {
            let name = self.parameter.name();
            let value = self.parameter.describe(*value);
            lines += &format!("Skipped {scheme} at {name} = {value}: {reason}.\n");
        }
        if self.unsafe_k {
            lines += "NO GUARANTEE: k is set by hand, and the bound is what the scheme gives at \
                      that k.\n";
        }
        if self.has_equivocation() {
            lines += "NO GUARANTEE: the fingerprints' length is set by hand, so each trial also \
                      makes the first try of the equivocate attack.\n";
        }
        lines
    }

    /// A heading, and a line for each row. Where there is no bound, that cell is empty.
    pub fn csv(&self) -> String {
        let mut csv = CSV_HEADING.to_owned();
        if self.has_equivocation() {
            csv += CSV_EQUIVOCATION;
        }
        csv += CSV_INTERVALS;
        if self.has_equivocation() {
            csv += CSV_EQUIVOCATION_INTERVAL;
        }
        csv.push('\n');
        csv.extend(self.rows.iter().map(StallRate::csv_line));
        csv
    }
}
