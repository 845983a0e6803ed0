//! Table II: against ACeD, on the largest committees that ACeD's bound allows at β = 0.49.

use serde::Serialize;

use super::committee::{PaperCommittee, gamma};
use super::costs::{CostsByFamily, baseline_bytes, formula, gigabytes};
use super::families::{BASELINE_MU, BEST_MU, FAMILIES, NO_COVERS, OTHER_CODES, name};
use super::lemmas::{
    SYMBOLS, distinct_symbols, lemma_1_k, lemma_1_nodes, lemma_2_k, lemma_2_k_as_printed,
};
use super::reproduction::Reproduction;
use super::sheet::{Cell, Sheet};
use crate::design::shipped::Family;
use crate::lab::plot::{Axis, Chart, Mark, Quantity, Series, Setting};

const FAILURE_PROBABILITIES: [f64; 3] = [1e-8, 1e-6, 1e-4];
const MALICIOUS_PERCENT: usize = 49;
/// The stopping ratio α* that the paper grants ACeD.
const STOPPING_RATIO: f64 = 0.125;

/// The table as printed, with a value for each failure probability. Costs are in GB.
mod published {
    use crate::design::shipped::Family;

    pub const NODES: [usize; 3] = [138, 185, 232];
    pub const K_MIN: [usize; 3] = [895, 671, 539];
    pub const FULL: [&str; 3] = ["1.048", "1.053", "1.061"];
    pub const DISTINCT: [&str; 3] = ["0.2909", "0.3729", "0.4430"];
    pub const BASELINE_K: [usize; 3] = [207, 184, 164];
    pub const BASELINE: [&str; 3] = ["0.2425", "0.2890", "0.3231"];
    pub const K: [usize; 3] = [199, 175, 155];

    pub fn total(family: Family) -> [&'static str; 3] {
        match family {
            Family::Peg => ["0.2372", "0.2803", "0.3122"],
            Family::DePeg => ["0.2355", "0.2780", "0.3092"],
        }
    }
}

/// Everything that is computed for one failure probability.
#[derive(Serialize)]
struct ProbabilityCase {
    failure_probability: f64,
    nodes: usize,
    /// How many symbols ACeD draws for a node, with replacement.
    k_min: usize,
    /// ACeD's cost, if a symbol is sent as often as it is drawn.
    full_bytes: u64,
    /// ACeD's expected cost, if a node is sent no symbol twice.
    distinct_bytes: u64,
    draws: usize,
    baseline_k: usize,
    baseline_bytes: u64,
    k: usize,
    #[serde(flatten)]
    costs: CostsByFamily,
    honest_voters: usize,
    /// k* as a deployment finds it.
    live_k: usize,
    live_de_peg_bytes: u64,
}

impl ProbabilityCase {
    fn new(p: f64) -> Self {
        let committee = PaperCommittee {
            nodes: lemma_1_nodes(STOPPING_RATIO, gamma(MALICIOUS_PERCENT), p),
            malicious_percent: MALICIOUS_PERCENT,
        };
        let k_min = lemma_1_k(STOPPING_RATIO, committee, p).expect("the committee is below N^UB");
        let one_symbol = formula(committee, 1, NO_COVERS);
        let distinct_bytes = one_symbol.root + one_symbol.valid * distinct_symbols(k_min);

        let baseline_k = lemma_2_k_as_printed(BASELINE_MU, committee, p);
        let k = lemma_2_k_as_printed(BEST_MU, committee, p);
        let costs = CostsByFamily::new(committee, k, BEST_MU);
        let live_k = lemma_2_k(SYMBOLS, BEST_MU, committee.thresholds(), p);
        Self {
            failure_probability: p,
            nodes: committee.nodes,
            k_min,
            full_bytes: formula(committee, k_min, NO_COVERS).total(),
            distinct_bytes: distinct_bytes as u64,
            draws: committee.draws(),
            baseline_k,
            baseline_bytes: baseline_bytes(committee, baseline_k),
            k,
            costs,
            honest_voters: committee.thresholds().honest_voters(),
            live_k,
            live_de_peg_bytes: formula(committee, live_k, costs.of(Family::DePeg).cover).total(),
        }
    }
}

/// The table for three failure probabilities, with what a live deployment would need at each, and
/// charts of the total costs.
pub fn compute() -> Reproduction {
    let cases = FAILURE_PROBABILITIES.map(ProbabilityCase::new);
    let mut sheet = Sheet::new(
        "Table II: against ACeD, for a 1 MB block and beta = 0.49, by the lemmas as printed. \
         Costs in GB.",
        FAILURE_PROBABILITIES.map(|p| format!("p = {p:e}")),
    );
    add_aced_rows(&mut sheet, &cases);
    add_k_secure_rows(&mut sheet, &cases);
    add_live_rows(&mut sheet, &cases);
    Reproduction {
        json: serde_json::json!({ "rows": cases, "comparison": sheet }),
        csv: sheet.to_csv(),
        charts: charts(&cases),
        sheet,
    }
}

fn add_aced_rows(sheet: &mut Sheet, cases: &[ProbabilityCase]) {
    sheet.row("N", |at| Cell::exact(cases[at].nodes, published::NODES[at]));
    sheet.row("ACeD k_min", |at| {
        Cell::exact(cases[at].k_min, published::K_MIN[at])
    });
    sheet.row("ACeD total", |at| {
        Cell::number(gigabytes(cases[at].full_bytes), published::FULL[at])
    });
    sheet.row("ACeD total, distinct symbols", |at| {
        Cell::number(gigabytes(cases[at].distinct_bytes), published::DISTINCT[at])
    });
}

fn add_k_secure_rows(sheet: &mut Sheet, cases: &[ProbabilityCase]) {
    sheet.row("draws, ceil(gamma N)", |at| Cell::alone(cases[at].draws));
    sheet.row("k*, mu = 17", |at| {
        Cell::exact(cases[at].baseline_k, published::BASELINE_K[at])
    });
    sheet.row("baseline total", |at| {
        Cell::number(gigabytes(cases[at].baseline_bytes), published::BASELINE[at])
    });
    sheet.row("k*, mu = 20", |at| {
        Cell::exact(cases[at].k, published::K[at])
    });
    for family in FAMILIES {
        let name = name(family);
        let printed = published::total(family);
        let ours = |at: usize| gigabytes(cases[at].costs.of(family).total_bytes);
        let theirs =
            |at: usize| gigabytes(cases[at].costs.of(family).total_bytes_with_paper_covers);
        sheet.row(&format!("{name} total"), |at| {
            Cell::number(ours(at), printed[at]).unless(OTHER_CODES, theirs(at))
        });
        sheet.row(&format!("{name} total, paper's covers"), |at| {
            Cell::number(theirs(at), printed[at])
        });
    }
}

fn add_live_rows(sheet: &mut Sheet, cases: &[ProbabilityCase]) {
    sheet.row("live: honest voters h", |at| {
        Cell::alone(cases[at].honest_voters)
    });
    sheet.row("live: k, mu = 20", |at| Cell::alone(cases[at].live_k));
    sheet.row("live: DE-PEG total", |at| {
        Cell::alone(format!("{:.5}", gigabytes(cases[at].live_de_peg_bytes)))
    });
    sheet.remarks.push(
        "The table counts on ceil(gamma N) honest voters. A quorum of N - f leaves only \
         h = N - 2f, so a live deployment needs the larger k of the last rows."
            .into(),
    );
}

/// The total costs, and then the two that lie too near the baseline's to be told from it there.
fn charts(cases: &[ProbabilityCase]) -> Vec<Chart> {
    let curve = |name: &str, y: &dyn Fn(&ProbabilityCase) -> f64| {
        let point = |case: &ProbabilityCase| (case.nodes as f64, y(case));
        Series::new(name, Mark::LineAndPoints, cases.iter().map(point))
    };
    let mut costs = vec![
        curve("ACeD", &|case| gigabytes(case.full_bytes)),
        curve("ACeD, distinct symbols", &|case| {
            gigabytes(case.distinct_bytes)
        }),
        curve("k-dispersal, μ = 17", &|case| {
            gigabytes(case.baseline_bytes)
        }),
    ];
    let mut savings = Vec::new();
    for family in FAMILIES {
        let label = format!("k-secure, {}, μ = 20", name(family));
        let total = |case: &ProbabilityCase| gigabytes(case.costs.of(family).total_bytes);
        let saving =
            |case: &ProbabilityCase| 100.0 * (1.0 - total(case) / gigabytes(case.baseline_bytes));
        savings.push(curve(&label, &saving).with_pen(costs.len()));
        costs.push(curve(&label, &total));
    }
    let committees = cases.iter().map(|case| {
        let committee = PaperCommittee {
            nodes: case.nodes,
            malicious_percent: MALICIOUS_PERCENT,
        };
        committee.thresholds()
    });
    let panel = |title: &str, schemes, y_label, series| Chart {
        title: title.into(),
        setting: Setting::new(committees.clone(), schemes)
            .and("β = 0.49, a 1 MB block; from the left, p = 1e-8, 1e-6 and 1e-4"),
        x: Axis::new(
            "nodes N (the most that ACeD's bound allows)",
            Quantity::Nodes,
        ),
        y: Axis::new(y_label, Quantity::Number),
        series,
    };
    vec![
        panel(
            "Table II: the cost against ACeD's",
            "aced, k-dispersal and k-secure",
            "total cost (GB)",
            costs,
        ),
        panel(
            "What the secure phase saves",
            "k-secure against k-dispersal",
            "cost saved (%)",
            savings,
        ),
    ]
}
