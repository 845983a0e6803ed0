//! Table I: the cost of k-secure dispersal as μ varies, for N = 9000 and β = 0.49.

use serde::Serialize;

use super::committee::PaperCommittee;
use super::costs::{CostsByFamily, formula, gigabytes};
use super::families::{
    BEST_MU, CoverSizes, FAMILIES, NO_COVERS, OTHER_CODES, PUBLISHED_MUS, name, published_covers,
};
use super::lemmas::{SYMBOLS, lemma_2_k, lemma_2_k_as_printed, lemma_2_k_with_draws};
use super::reproduction::Reproduction;
use super::sheet::{Cell, Explanation, Sheet};
use crate::design::shipped::Family;
use crate::lab::plot::{Axis, Chart, Mark, Quantity, Series, Setting};
use crate::planner::request::DEFAULT_FAILURE_PROBABILITY;

const COMMITTEE: PaperCommittee = PaperCommittee {
    nodes: 9000,
    malicious_percent: 49,
};

const ONE_MORE_DRAW: Explanation = "With exp(N H(gamma)) and 180 draws, the lemma needs one symbol \
    more here. It gives the paper's k with 181 draws, which is what (1 - 2 * 0.49) * 9000 rounds \
    up to in floating point. The costs below use the exact factor C(N, h), as a deployment does.";

/// The table as printed, with a value for each μ. Costs are in GB.
mod published {
    use crate::design::shipped::Family;

    pub const K: [usize; 5] = [67, 64, 61, 58, 56];
    pub const VALID: [&str; 5] = ["5.116", "4.887", "4.658", "4.428", "4.276"];
    pub const LOWER_BOUND_AT_BEST_MU: &str = "4.438";

    pub fn secure(family: Family) -> [&'static str; 5] {
        match family {
            Family::Peg => ["0.000", "0.037", "0.112", "0.262", "0.524"],
            Family::DePeg => ["0.000", "0.000", "0.037", "0.149", "0.486"],
        }
    }

    pub fn total(family: Family) -> [&'static str; 5] {
        match family {
            Family::Peg => ["5.125", "4.933", "4.779", "4.700", "4.809"],
            Family::DePeg => ["5.125", "4.896", "4.704", "4.587", "4.771"],
        }
    }
}

/// Everything that is computed for one μ.
#[derive(Serialize)]
struct MuCase {
    mu: usize,
    /// k* as a deployment finds it, which the costs use.
    k: usize,
    k_as_printed: usize,
    valid_bytes: u64,
    /// The total with no secure phase.
    lower_bound_bytes: u64,
    #[serde(flatten)]
    costs: CostsByFamily,
}

impl MuCase {
    fn new(mu: usize) -> Self {
        let p = DEFAULT_FAILURE_PROBABILITY;
        let k = lemma_2_k(SYMBOLS, mu, COMMITTEE.thresholds(), p);
        let uncovered = formula(COMMITTEE, k, NO_COVERS);
        Self {
            mu,
            k,
            k_as_printed: lemma_2_k_as_printed(mu, COMMITTEE, p),
            valid_bytes: uncovered.valid.round() as u64,
            lower_bound_bytes: uncovered.total(),
            costs: CostsByFamily::new(COMMITTEE, k, mu),
        }
    }

    fn k_with_one_more_draw(&self) -> usize {
        let draws = COMMITTEE.draws() + 1;
        lemma_2_k_with_draws(self.mu, COMMITTEE, draws, DEFAULT_FAILURE_PROBABILITY)
    }
}

/// The table for μ from 17 to 21, with a chart of the total costs.
pub fn compute() -> Reproduction {
    let cases = PUBLISHED_MUS.map(MuCase::new);
    let sheet = sheet(&cases);
    Reproduction {
        json: serde_json::json!({ "rows": cases, "comparison": sheet }),
        csv: sheet.to_csv(),
        charts: vec![chart(&cases)],
        sheet,
    }
}

fn sheet(cases: &[MuCase]) -> Sheet {
    let mut sheet = Sheet::new(
        "Table I: k-secure dispersal of a 1 MB block, N = 9000, beta = 0.49, p = 1e-8. \
         Costs in GB.",
        cases.iter().map(|case| format!("mu = {}", case.mu)),
    );
    sheet.row("k*", |at| Cell::exact(cases[at].k, published::K[at]));
    sheet.row("k*, Lemma 2 as printed", |at| {
        let case = &cases[at];
        Cell::exact(case.k_as_printed, published::K[at])
            .unless(ONE_MORE_DRAW, case.k_with_one_more_draw() as f64)
    });
    sheet.row("valid phase", |at| {
        Cell::number(gigabytes(cases[at].valid_bytes), published::VALID[at])
    });
    for family in FAMILIES {
        add_family_rows(&mut sheet, cases, family);
    }
    sheet.row("lower bound", |at| {
        let bound = gigabytes(cases[at].lower_bound_bytes);
        if cases[at].mu == BEST_MU {
            Cell::number(bound, published::LOWER_BOUND_AT_BEST_MU)
        } else {
            Cell::alone(format!("{bound:.4}"))
        }
    });
    sheet
}

fn add_family_rows(sheet: &mut Sheet, cases: &[MuCase], family: Family) {
    let name = name(family);
    let costs = |at: usize| cases[at].costs.of(family);
    let their_covers = |at: usize| published_covers(family, cases[at].mu);
    let their_total = |at: usize| gigabytes(costs(at).total_bytes_with_paper_covers);

    sheet.row(&format!("{name} covers"), |at| {
        Cell::exact(joined(costs(at).cover), joined(their_covers(at))).because(OTHER_CODES)
    });
    sheet.row(&format!("{name} secure phase"), |at| {
        let ours = gigabytes(costs(at).secure_bytes);
        let theirs = formula(COMMITTEE, cases[at].k, their_covers(at)).secure / 1e9;
        Cell::number(ours, published::secure(family)[at]).unless(OTHER_CODES, theirs)
    });
    sheet.row(&format!("{name} total"), |at| {
        let ours = gigabytes(costs(at).total_bytes);
        Cell::number(ours, published::total(family)[at]).unless(OTHER_CODES, their_total(at))
    });
    sheet.row(&format!("{name} total, paper's covers"), |at| {
        Cell::number(their_total(at), published::total(family)[at])
    });
}

fn joined(covers: CoverSizes) -> String {
    covers.map(|size| size.to_string()).join(",")
}

fn chart(cases: &[MuCase]) -> Chart {
    let mut series = Vec::new();
    for family in FAMILIES {
        let ours = curve(cases, |case| case.costs.of(family).total_bytes);
        series.push(Series::new(name(family), Mark::LineAndPoints, ours));

        let theirs = curve(cases, |case| {
            case.costs.of(family).total_bytes_with_paper_covers
        });
        let label = format!("{}, the paper's covers", name(family));
        series.push(Series::new(&label, Mark::Points, theirs));
    }
    let lower_bound = curve(cases, |case| case.lower_bound_bytes);
    series.push(Series::new("no secure phase", Mark::Line, lower_bound));
    Chart {
        title: "Table I: the cost as μ varies".into(),
        setting: Setting::new([COMMITTEE.thresholds()], "k-secure")
            .and("β = 0.49, p = 1e-8, a 1 MB block; by the paper's formula"),
        x: Axis::new("μ (symbols)", Quantity::Count),
        y: Axis::new("total cost (GB)", Quantity::Number),
        series,
    }
}

/// A cost in GB against μ.
fn curve(cases: &[MuCase], bytes: impl Fn(&MuCase) -> u64) -> Vec<(f64, f64)> {
    let point = |case: &MuCase| (case.mu as f64, gigabytes(bytes(case)));
    cases.iter().map(point).collect()
}
