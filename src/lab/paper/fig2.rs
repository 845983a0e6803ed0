//! Fig. 2: the total cost as N grows at β = 0.49, and as β grows at N = 20000.
//!
//! The paper gives no table for it, so the comparison is with the six figures in its text.

use serde::Serialize;

use super::lemmas::lemma_2_k_as_printed;
use super::sheet::{Cause, Cell, Sheet};
use super::{BASELINE_MU, BEST_MU, Committee, Costs, OTHER_CODES, Reproduction, gigabytes};
use crate::base::text::{row, table};
use crate::design::shipped::Family;
use crate::lab::plot::{Chart, Mark, Series};
use crate::planner::plan::DEFAULT_FAILURE_PROBABILITY;

const MOST_NODES: usize = 20_000;
const MOST_PERCENT: usize = 49;
const LEAST_PERCENT: usize = 40;
/// Where the paper's text reads the savings off.
const QUOTED_NODES: usize = 15_000;

/// The paper's text, for the baseline, PEG, DE-PEG and the lower bound.
mod published {
    pub const SAVING_PERCENT: [Option<&str>; 4] = [None, Some("7"), Some("9.3"), Some("13")];
    pub const RISE: [Option<&str>; 4] = [Some("5.1"), Some("4.52"), Some("4.47"), None];
}

const WHOLE_CURVE: Cause = "The paper gives this as the most that can be saved. Since k is a whole \
    number, the saving moves up and down with N, and the paper's figure is its peak over all the \
    plotted N.";

#[derive(Clone, Copy, Serialize)]
struct Point {
    nodes: usize,
    beta: f64,
    baseline_k: usize,
    k: usize,
    baseline_bytes: u64,
    peg: Costs,
    de_peg: Costs,
    lower_bound_bytes: u64,
}

const CURVES: [&str; 4] = ["baseline", "PEG", "DE-PEG", "lower bound"];

impl Point {
    fn new(nodes: usize, percent: usize) -> Self {
        let committee = Committee { nodes, percent };
        let [baseline_k, k] = [BASELINE_MU, BEST_MU].map(|mu| {
            lemma_2_k_as_printed(
                mu,
                committee,
                committee.draws(),
                DEFAULT_FAILURE_PROBABILITY,
            )
        });
        Self {
            nodes,
            beta: percent as f64 / 100.0,
            baseline_k,
            k,
            baseline_bytes: committee.baseline_bytes(baseline_k),
            peg: Costs::new(committee, k, Family::Peg, BEST_MU),
            de_peg: Costs::new(committee, k, Family::DePeg, BEST_MU),
            lower_bound_bytes: committee.cost(k, [0; 4]).total(),
        }
    }

    /// The height of each of the `CURVES` in GB, with our covers or with the paper's.
    fn heights(&self, ours: bool) -> [f64; 4] {
        let total = |costs: Costs| match ours {
            true => costs.total_bytes,
            false => costs.total_bytes_with_paper_covers,
        };
        [
            self.baseline_bytes,
            total(self.peg),
            total(self.de_peg),
            self.lower_bound_bytes,
        ]
        .map(gigabytes)
    }

    fn saving_percent(&self, curve: usize, ours: bool) -> f64 {
        100.0 * (1.0 - self.heights(ours)[curve] / self.heights(ours)[0])
    }

    fn fields(&self) -> Vec<String> {
        let counts = [self.nodes.to_string(), format!("{:.2}", self.beta)];
        let ks = [self.baseline_k, self.k].map(|k| k.to_string());
        let heights = self
            .heights(true)
            .into_iter()
            .chain(self.heights(false)[1..3].to_vec());
        counts
            .into_iter()
            .chain(ks)
            .chain(heights.map(|height| format!("{height:.3}")))
            .collect()
    }
}

fn chart(title: &str, x_label: &str, points: &[Point], x: fn(&Point) -> f64) -> Chart {
    let series = |name: &str, mark, curve: usize, ours| {
        Series::new(
            name,
            mark,
            points
                .iter()
                .map(|point| (x(point), point.heights(ours)[curve])),
        )
    };
    let ours = (0..4).map(|curve| series(CURVES[curve], Mark::Line, curve, true));
    let theirs = [1, 2].map(|curve| {
        series(
            &format!("{}, the paper's covers", CURVES[curve]),
            Mark::Points,
            curve,
            false,
        )
    });
    Chart {
        title: title.into(),
        x_label: x_label.into(),
        y_label: "total cost (GB)".into(),
        series: ours.chain(theirs).collect(),
        ..Chart::default()
    }
}

pub fn compute() -> Reproduction {
    let by_nodes: Vec<Point> = (1000..=MOST_NODES)
        .step_by(1000)
        .map(|nodes| Point::new(nodes, MOST_PERCENT))
        .collect();
    let by_beta: Vec<Point> = (LEAST_PERCENT..=MOST_PERCENT)
        .map(|percent| Point::new(MOST_NODES, percent))
        .collect();
    let quoted = Point::new(QUOTED_NODES, MOST_PERCENT);
    let (low, high) = (by_beta[0], by_beta[by_beta.len() - 1]);

    let mut sheet = Sheet::new(
        "Fig. 2: a 1 MB block, by Lemma 2 as printed. The baseline has mu = 17, the others mu = 20.",
        CURVES.map(String::from),
    );
    let cell = |value: f64, printed: Option<&'static str>| match printed {
        Some(printed) => Cell::number(value, printed),
        None => Cell::alone(format!("{value:.2}")),
    };
    for (ours, label) in [(true, ""), (false, ", paper's covers")] {
        sheet.row(&format!("% saved at N = 15000{label}"), |curve| {
            let cell = cell(
                quoted.saving_percent(curve, ours),
                published::SAVING_PERCENT[curve],
            );
            let savings = by_nodes
                .iter()
                .map(|point| point.saving_percent(curve, ours));
            match curve {
                3 => cell.unless(WHOLE_CURVE, savings.fold(0.0, f64::max)),
                _ => cell.unless(OTHER_CODES, quoted.saving_percent(curve, false)),
            }
        });
        sheet.row(&format!("GB more from beta 0.4 to 0.49{label}"), |curve| {
            let rise = |ours| high.heights(ours)[curve] - low.heights(ours)[curve];
            cell(rise(ours), published::RISE[curve]).unless(OTHER_CODES, rise(false))
        });
    }

    let header = "nodes,beta,k_mu_17,k_mu_20,baseline_gb,peg_gb,de_peg_gb,lower_bound_gb,\
                  peg_paper_covers_gb,de_peg_paper_covers_gb";
    let mut grid = vec![row(header.split(','))];
    // The two curves end in the same point.
    grid.extend(
        by_nodes[..by_nodes.len() - 1]
            .iter()
            .chain(&by_beta)
            .map(Point::fields),
    );
    sheet.appendix = table(&grid, 0..grid[0].len());
    Reproduction {
        json: serde_json::json!({ "by_nodes": by_nodes, "by_beta": by_beta, "comparison": sheet }),
        sheet,
        csv: grid.iter().map(|line| line.join(",") + "\n").collect(),
        charts: vec![
            chart("Fig. 2 (a): β = 0.49", "nodes N", &by_nodes, |point| {
                point.nodes as f64
            }),
            chart(
                "Fig. 2 (b): N = 20000",
                "malicious share β",
                &by_beta,
                |point| point.beta,
            ),
        ],
    }
}
