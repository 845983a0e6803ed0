//! Table II: against ACeD, on the largest committees that ACeD's bound allows at β = 0.49.

use serde::Serialize;

use super::lemmas::{distinct_symbols, lemma_1_k, lemma_1_nodes, lemma_2_k, lemma_2_k_as_printed};
use super::sheet::{Cell, Sheet};
use super::{
    BASELINE_MU, BEST_MU, Committee, Costs, FAMILIES, OTHER_CODES, Reproduction, SYMBOLS,
    gigabytes, name,
};
use crate::design::shipped::Family;
use crate::lab::plot::{Chart, Mark, Series};

const PROBABILITIES: [f64; 3] = [1e-8, 1e-6, 1e-4];
const PERCENT: usize = 49;
/// The stopping ratio α* that the paper grants ACeD.
const STOPPING_RATIO: f64 = 0.125;

/// The table as printed.
mod published {
    type Row = [&'static str; 3];
    pub const NODES: Row = ["138", "185", "232"];
    pub const K_MIN: Row = ["895", "671", "539"];
    pub const FULL: Row = ["1.048", "1.053", "1.061"];
    pub const DISTINCT: Row = ["0.2909", "0.3729", "0.4430"];
    pub const BASELINE_K: Row = ["207", "184", "164"];
    pub const BASELINE: Row = ["0.2425", "0.2890", "0.3231"];
    pub const K: Row = ["199", "175", "155"];
    /// PEG, then DE-PEG.
    pub const TOTAL: [Row; 2] = [
        ["0.2372", "0.2803", "0.3122"],
        ["0.2355", "0.2780", "0.3092"],
    ];
}

#[derive(Serialize)]
struct Row {
    failure_probability: f64,
    nodes: usize,
    k_min: usize,
    full_bytes: u64,
    distinct_bytes: u64,
    draws: usize,
    baseline_k: usize,
    baseline_bytes: u64,
    k: usize,
    peg: Costs,
    de_peg: Costs,
    honest_voters: usize,
    live_k: usize,
    live_de_peg_bytes: u64,
}

impl Row {
    fn new(p: f64) -> Self {
        let gamma = Committee {
            nodes: 0,
            percent: PERCENT,
        }
        .gamma();
        let committee = Committee {
            nodes: lemma_1_nodes(STOPPING_RATIO, gamma, p),
            percent: PERCENT,
        };
        let k_min = lemma_1_k(STOPPING_RATIO, committee, p).expect("the committee is below N^UB");
        let one_symbol = committee.cost(1, [0; 4]);
        let [baseline_k, k] = [BASELINE_MU, BEST_MU]
            .map(|mu| lemma_2_k_as_printed(mu, committee, committee.draws(), p));
        let live_k = lemma_2_k(SYMBOLS, BEST_MU, committee.thresholds(), p);
        let de_peg = Costs::new(committee, k, Family::DePeg, BEST_MU);
        Self {
            failure_probability: p,
            nodes: committee.nodes,
            k_min,
            full_bytes: committee.cost(k_min, [0; 4]).total(),
            distinct_bytes: (one_symbol.root + one_symbol.valid * distinct_symbols(k_min)) as u64,
            draws: committee.draws(),
            baseline_k,
            baseline_bytes: committee.baseline_bytes(baseline_k),
            k,
            peg: Costs::new(committee, k, Family::Peg, BEST_MU),
            de_peg,
            honest_voters: committee.thresholds().honest_voters(),
            live_k,
            live_de_peg_bytes: committee.cost(live_k, de_peg.cover).total(),
        }
    }
}

pub fn compute() -> Reproduction {
    let rows = PROBABILITIES.map(Row::new);
    let cost = |bytes, printed| Cell::number(gigabytes(bytes), printed);
    let mut sheet = Sheet::new(
        "Table II: against ACeD, for a 1 MB block and beta = 0.49, by the lemmas as printed. Costs in GB.",
        PROBABILITIES.map(|p| format!("p = {p:e}")),
    );
    sheet.row("N", |at| Cell::count(rows[at].nodes, published::NODES[at]));
    sheet.row("ACeD k_min", |at| {
        Cell::count(rows[at].k_min, published::K_MIN[at])
    });
    sheet.row("ACeD total", |at| {
        cost(rows[at].full_bytes, published::FULL[at])
    });
    sheet.row("ACeD total, distinct symbols", |at| {
        cost(rows[at].distinct_bytes, published::DISTINCT[at])
    });
    sheet.row("draws, ceil(gamma N)", |at| Cell::alone(rows[at].draws));
    sheet.row("k*, mu = 17", |at| {
        Cell::count(rows[at].baseline_k, published::BASELINE_K[at])
    });
    sheet.row("baseline total", |at| {
        cost(rows[at].baseline_bytes, published::BASELINE[at])
    });
    sheet.row("k*, mu = 20", |at| {
        Cell::count(rows[at].k, published::K[at])
    });
    for (side, family) in FAMILIES.into_iter().enumerate() {
        let costs = |at: usize| [rows[at].peg, rows[at].de_peg][side];
        let theirs = |at| costs(at).total_bytes_with_paper_covers;
        sheet.row(&format!("{} total", name(family)), |at| {
            cost(costs(at).total_bytes, published::TOTAL[side][at])
                .unless(OTHER_CODES, gigabytes(theirs(at)))
        });
        sheet.row(&format!("{} total, paper's covers", name(family)), |at| {
            cost(theirs(at), published::TOTAL[side][at])
        });
    }
    sheet.row("live: honest voters h", |at| {
        Cell::alone(rows[at].honest_voters)
    });
    sheet.row("live: k, mu = 20", |at| Cell::alone(rows[at].live_k));
    sheet.row("live: DE-PEG total", |at| {
        Cell::alone(format!("{:.5}", gigabytes(rows[at].live_de_peg_bytes)))
    });
    sheet.remarks.push(
        "The table counts on ceil(gamma N) honest voters. A quorum of N - f leaves only h = N - 2f, \
         so a live deployment needs the larger k of the last rows."
            .into(),
    );

    let curve = |name, bytes: fn(&Row) -> u64| {
        let points = rows
            .iter()
            .map(|row| (row.nodes as f64, gigabytes(bytes(row))));
        Series::new(name, Mark::LineAndPoints, points)
    };
    let chart = Chart {
        title: "Table II: p = 1e-8, 1e-6 and 1e-4, β = 0.49".into(),
        x_label: "nodes (the most that ACeD's bound allows)".into(),
        y_label: "total cost (GB)".into(),
        log_y: true,
        series: vec![
            curve("ACeD", |row| row.full_bytes),
            curve("ACeD, distinct symbols", |row| row.distinct_bytes),
            curve("baseline, μ = 17", |row| row.baseline_bytes),
            curve("PEG, μ = 20", |row| row.peg.total_bytes),
            curve("DE-PEG, μ = 20", |row| row.de_peg.total_bytes),
        ],
        ..Chart::default()
    };
    let json = serde_json::json!({ "rows": rows, "comparison": sheet });
    Reproduction {
        csv: sheet.to_csv(),
        sheet,
        json,
        charts: vec![chart],
    }
}
