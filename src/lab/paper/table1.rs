//! Table I: the cost of k-secure dispersal as μ varies, for N = 9000 and β = 0.49.

use serde::Serialize;

use super::lemmas::{lemma_2_k, lemma_2_k_as_printed};
use super::sheet::{Cause, Cell, Sheet};
use super::{
    BEST_MU, Committee, Costs, Covers, FAMILIES, OTHER_CODES, Reproduction, SYMBOLS, gigabytes,
    name,
};
use crate::design::shipped::Family;
use crate::lab::plot::{Chart, Mark, Series};
use crate::planner::plan::DEFAULT_FAILURE_PROBABILITY;

const COMMITTEE: Committee = Committee {
    nodes: 9000,
    percent: 49,
};
const MUS: [usize; 5] = [17, 18, 19, 20, 21];

/// The table as printed. Pairs are PEG, then DE-PEG.
mod published {
    type Row = [&'static str; 5];
    pub const K: Row = ["67", "64", "61", "58", "56"];
    pub const VALID: Row = ["5.116", "4.887", "4.658", "4.428", "4.276"];
    pub const COVERS: [Row; 2] = [
        ["0,0,0,0", "0,0,0,1", "0,0,1,3", "0,0,1,7", "0,1,2,14"],
        ["0,0,0,0", "0,0,0,0", "0,0,0,1", "0,0,0,4", "0,1,0,13"],
    ];
    pub const SECURE: [Row; 2] = [
        ["0.000", "0.037", "0.112", "0.262", "0.524"],
        ["0.000", "0.000", "0.037", "0.149", "0.486"],
    ];
    pub const TOTAL: [Row; 2] = [
        ["5.125", "4.933", "4.779", "4.700", "4.809"],
        ["5.125", "4.896", "4.704", "4.587", "4.771"],
    ];
    pub const LOWER_BOUND_AT_BEST_MU: &str = "4.438";
}

const ONE_MORE_DRAW: Cause = "With exp(N H(gamma)) and 180 draws, the lemma needs one symbol more \
    here. It gives the paper's k with 181 draws, which is what (1 - 2 * 0.49) * 9000 rounds up to \
    in floating point. The costs below use the exact factor C(N, h), as a deployment does.";

/// The covers of the authors' codes, for a μ of the table.
pub(super) fn published_covers(family: Family, mu: usize) -> Covers {
    let printed = published::COVERS[usize::from(family == Family::DePeg)][mu - MUS[0]];
    let mut sizes = printed.split(',').map(str::parse);
    std::array::from_fn(|_| sizes.next().and_then(Result::ok).expect("four numbers"))
}

#[derive(Serialize)]
struct Row {
    mu: usize,
    k: usize,
    k_as_printed: usize,
    valid_bytes: u64,
    lower_bound_bytes: u64,
    peg: Costs,
    de_peg: Costs,
}

impl Row {
    fn new(mu: usize) -> Self {
        let k = lemma_2_k(
            SYMBOLS,
            mu,
            COMMITTEE.thresholds(),
            DEFAULT_FAILURE_PROBABILITY,
        );
        let bare = COMMITTEE.cost(k, [0; 4]);
        Self {
            mu,
            k,
            k_as_printed: as_printed(mu, COMMITTEE.draws()),
            valid_bytes: bare.valid.round() as u64,
            lower_bound_bytes: bare.total(),
            peg: Costs::new(COMMITTEE, k, Family::Peg, mu),
            de_peg: Costs::new(COMMITTEE, k, Family::DePeg, mu),
        }
    }
}

fn as_printed(mu: usize, draws: usize) -> usize {
    lemma_2_k_as_printed(mu, COMMITTEE, draws, DEFAULT_FAILURE_PROBABILITY)
}

pub fn compute() -> Reproduction {
    let rows = MUS.map(Row::new);
    let mut sheet = Sheet::new(
        "Table I: k-secure dispersal of a 1 MB block, N = 9000, beta = 0.49, p = 1e-8. Costs in GB.",
        MUS.map(|mu| format!("mu = {mu}")),
    );
    sheet.row("k*", |at| Cell::count(rows[at].k, published::K[at]));
    sheet.row("k*, Lemma 2 as printed", |at| {
        let with_one_more = as_printed(MUS[at], COMMITTEE.draws() + 1);
        Cell::count(rows[at].k_as_printed, published::K[at])
            .unless(ONE_MORE_DRAW, with_one_more as f64)
    });
    sheet.row("valid phase", |at| {
        Cell::number(gigabytes(rows[at].valid_bytes), published::VALID[at])
    });

    let mut series = Vec::new();
    let curve = |value: &dyn Fn(usize) -> u64| -> Vec<(f64, f64)> {
        (0..MUS.len())
            .map(|at| (MUS[at] as f64, gigabytes(value(at))))
            .collect()
    };
    for (side, family) in FAMILIES.into_iter().enumerate() {
        let (name, costs) = (name(family), |at: usize| {
            [rows[at].peg, rows[at].de_peg][side]
        });
        sheet.row(&format!("{name} covers"), |at| {
            Cell::covers(costs(at).cover, published::COVERS[side][at]).because(OTHER_CODES)
        });
        sheet.row(&format!("{name} secure phase"), |at| {
            let theirs = COMMITTEE
                .cost(rows[at].k, published_covers(family, MUS[at]))
                .secure
                / 1e9;
            Cell::number(
                gigabytes(costs(at).secure_bytes),
                published::SECURE[side][at],
            )
            .unless(OTHER_CODES, theirs)
        });
        let theirs = |at| costs(at).total_bytes_with_paper_covers;
        let total = |bytes, at: usize| Cell::number(gigabytes(bytes), published::TOTAL[side][at]);
        sheet.row(&format!("{name} total"), |at| {
            total(costs(at).total_bytes, at).unless(OTHER_CODES, gigabytes(theirs(at)))
        });
        sheet.row(&format!("{name} total, paper's covers"), |at| {
            total(theirs(at), at)
        });
        series.push(Series::new(
            name,
            Mark::LineAndPoints,
            curve(&|at| costs(at).total_bytes),
        ));
        series.push(Series::new(
            &format!("{name}, the paper's covers"),
            Mark::Points,
            curve(&theirs),
        ));
    }
    sheet.row("lower bound", |at| {
        match gigabytes(rows[at].lower_bound_bytes) {
            bound if MUS[at] == BEST_MU => Cell::number(bound, published::LOWER_BOUND_AT_BEST_MU),
            bound => Cell::alone(format!("{bound:.4}")),
        }
    });
    series.push(Series::new(
        "no secure phase",
        Mark::Line,
        curve(&|at| rows[at].lower_bound_bytes),
    ));

    let chart = Chart {
        title: "Table I: N = 9000, β = 0.49".into(),
        x_label: "μ".into(),
        y_label: "total cost (GB)".into(),
        series,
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
