//! Fig. 2: the total cost as N grows at β = 0.49, and as β grows at N = 20000.
//!
//! The paper gives no table for it, so the comparison is with the six figures in its text.

use serde::Serialize;

use super::committee::PaperCommittee;
use super::costs::{CostsByFamily, baseline_bytes, formula, gigabytes};
use super::families::{BASELINE_MU, BEST_MU, FAMILIES, NO_COVERS, OTHER_CODES, name};
use super::lemmas::lemma_2_k_as_printed;
use super::reproduction::Reproduction;
use super::sheet::{Cell, Explanation, Sheet};
use crate::base::text::{row, table};
use crate::design::shipped::Family;
use crate::lab::plot::{Axis, Chart, Mark, Quantity, Series, Setting};
use crate::planner::request::DEFAULT_FAILURE_PROBABILITY;

const NODES_STEP: usize = 1000;
const MOST_NODES: usize = 20_000;
const LEAST_PERCENT: usize = 40;
const MOST_PERCENT: usize = 49;
/// Where the paper's text reads the savings off.
const QUOTED_NODES: usize = 15_000;

const WHOLE_CURVE: Explanation = "The paper gives this as the most that can be saved. Since k is a \
    whole number, the saving moves up and down with N, and the paper's figure is its peak over all \
    the plotted N.";

#[derive(Clone, Copy)]
enum Curve {
    Baseline,
    KSecure(Family),
    /// What k-secure dispersal would cost with no secure phase.
    LowerBound,
}

const CURVES: [Curve; 4] = [
    Curve::Baseline,
    Curve::KSecure(Family::Peg),
    Curve::KSecure(Family::DePeg),
    Curve::LowerBound,
];

impl Curve {
    fn name(self) -> &'static str {
        match self {
            Self::Baseline => "baseline",
            Self::KSecure(family) => name(family),
            Self::LowerBound => "lower bound",
        }
    }

    /// What the paper's text says that it saves on the baseline at [`QUOTED_NODES`].
    fn published_saving_percent(self) -> Option<&'static str> {
        match self {
            Self::Baseline => None,
            Self::KSecure(Family::Peg) => Some("7"),
            Self::KSecure(Family::DePeg) => Some("9.3"),
            Self::LowerBound => Some("13"),
        }
    }

    /// What the paper's text says that it rises by, in GB, from the least β to the most.
    fn published_rise(self) -> Option<&'static str> {
        match self {
            Self::Baseline => Some("5.1"),
            Self::KSecure(Family::Peg) => Some("4.52"),
            Self::KSecure(Family::DePeg) => Some("4.47"),
            Self::LowerBound => None,
        }
    }
}

/// Whose codes' covers the k-secure curves are computed with.
#[derive(Clone, Copy)]
enum CoverSource {
    Shipped,
    Published,
}

/// Everything that is computed for one committee.
#[derive(Serialize)]
struct CommitteeCase {
    #[serde(skip)]
    committee: PaperCommittee,
    nodes: usize,
    beta: f64,
    baseline_k: usize,
    k: usize,
    baseline_bytes: u64,
    #[serde(flatten)]
    costs: CostsByFamily,
    lower_bound_bytes: u64,
}

impl CommitteeCase {
    fn new(nodes: usize, malicious_percent: usize) -> Self {
        let committee = PaperCommittee {
            nodes,
            malicious_percent,
        };
        let baseline_k = lemma_2_k_as_printed(BASELINE_MU, committee, DEFAULT_FAILURE_PROBABILITY);
        let k = lemma_2_k_as_printed(BEST_MU, committee, DEFAULT_FAILURE_PROBABILITY);
        Self {
            committee,
            nodes,
            beta: committee.beta(),
            baseline_k,
            k,
            baseline_bytes: baseline_bytes(committee, baseline_k),
            costs: CostsByFamily::new(committee, k, BEST_MU),
            lower_bound_bytes: formula(committee, k, NO_COVERS).total(),
        }
    }

    /// The total cost on `curve`, in GB.
    fn cost(&self, curve: Curve, covers: CoverSource) -> f64 {
        gigabytes(match curve {
            Curve::Baseline => self.baseline_bytes,
            Curve::KSecure(family) => match covers {
                CoverSource::Shipped => self.costs.of(family).total_bytes,
                CoverSource::Published => self.costs.of(family).total_bytes_with_paper_covers,
            },
            Curve::LowerBound => self.lower_bound_bytes,
        })
    }

    fn saving_percent(&self, curve: Curve, covers: CoverSource) -> f64 {
        let baseline = self.cost(Curve::Baseline, covers);
        100.0 * (1.0 - self.cost(curve, covers) / baseline)
    }

    /// Its line of [`Figure::grid`].
    fn fields(&self) -> Vec<String> {
        let mut fields = vec![
            self.nodes.to_string(),
            format!("{:.2}", self.beta),
            self.baseline_k.to_string(),
            self.k.to_string(),
        ];
        for curve in CURVES {
            fields.push(format!("{:.3}", self.cost(curve, CoverSource::Shipped)));
        }
        for curve in FAMILIES.map(Curve::KSecure) {
            fields.push(format!("{:.3}", self.cost(curve, CoverSource::Published)));
        }
        fields
    }
}

/// The cases of both panels, each from the left.
struct Figure {
    by_nodes: Vec<CommitteeCase>,
    by_beta: Vec<CommitteeCase>,
}

impl Figure {
    fn new() -> Self {
        let by_nodes = (NODES_STEP..=MOST_NODES)
            .step_by(NODES_STEP)
            .map(|nodes| CommitteeCase::new(nodes, MOST_PERCENT))
            .collect();
        let by_beta = (LEAST_PERCENT..=MOST_PERCENT)
            .map(|percent| CommitteeCase::new(MOST_NODES, percent))
            .collect();
        Self { by_nodes, by_beta }
    }

    fn sheet(&self) -> Sheet {
        let mut sheet = Sheet::new(
            "Fig. 2: a 1 MB block, by Lemma 2 as printed. The baseline has mu = 17, the others \
             mu = 20.",
            CURVES.map(|curve| curve.name().to_owned()),
        );
        let quoted = CommitteeCase::new(QUOTED_NODES, MOST_PERCENT);
        for covers in [CoverSource::Shipped, CoverSource::Published] {
            let suffix = match covers {
                CoverSource::Shipped => "",
                CoverSource::Published => ", paper's covers",
            };
            sheet.row(&format!("% saved at N = 15000{suffix}"), |at| {
                self.saving_cell(&quoted, CURVES[at], covers)
            });
            sheet.row(&format!("GB more from beta 0.4 to 0.49{suffix}"), |at| {
                self.rise_cell(CURVES[at], covers)
            });
        }
        sheet
    }

    fn saving_cell(&self, quoted: &CommitteeCase, curve: Curve, covers: CoverSource) -> Cell {
        let saving = |case: &CommitteeCase| case.saving_percent(curve, covers);
        let cell = cell(saving(quoted), curve.published_saving_percent());
        match curve {
            Curve::LowerBound => {
                let peak = self.by_nodes.iter().map(saving).fold(0.0, f64::max);
                cell.unless(WHOLE_CURVE, peak)
            }
            Curve::Baseline | Curve::KSecure(_) => {
                let theirs = quoted.saving_percent(curve, CoverSource::Published);
                cell.unless(OTHER_CODES, theirs)
            }
        }
    }

    fn rise_cell(&self, curve: Curve, covers: CoverSource) -> Cell {
        let least = &self.by_beta[0];
        let most = &self.by_beta[self.by_beta.len() - 1];
        let rise = |covers| most.cost(curve, covers) - least.cost(curve, covers);
        cell(rise(covers), curve.published_rise()).unless(OTHER_CODES, rise(CoverSource::Published))
    }

    /// A header, and then a line for each committee.
    fn grid(&self) -> Vec<Vec<String>> {
        let header = "nodes,beta,k_mu_17,k_mu_20,baseline_gb,peg_gb,de_peg_gb,lower_bound_gb,\
                      peg_paper_covers_gb,de_peg_paper_covers_gb";
        let mut grid = vec![row(header.split(','))];
        // The two panels end in the same committee.
        let before_the_last = &self.by_nodes[..self.by_nodes.len() - 1];
        grid.extend(before_the_last.iter().map(CommitteeCase::fields));
        grid.extend(self.by_beta.iter().map(CommitteeCase::fields));
        grid
    }

    /// The paper's two panels, and under each its savings, which tell its curves apart.
    fn charts(&self) -> Vec<Chart> {
        let by_nodes = Panel {
            cases: &self.by_nodes,
            fixed: "β = 0.49",
            axis: Axis::new("nodes N", Quantity::Nodes),
            x: |case| case.nodes as f64,
        };
        let by_beta = Panel {
            cases: &self.by_beta,
            fixed: "N = 20000",
            axis: Axis::new("malicious share β", Quantity::Number),
            x: |case| case.beta,
        };
        vec![
            by_nodes.costs('a'),
            by_beta.costs('b'),
            by_nodes.savings('a'),
            by_beta.savings('b'),
        ]
    }
}

fn cell(value: f64, printed: Option<&str>) -> Cell {
    match printed {
        Some(printed) => Cell::number(value, printed),
        None => Cell::alone(format!("{value:.2}")),
    }
}

/// The cases along one x axis.
struct Panel<'a> {
    cases: &'a [CommitteeCase],
    /// What they have in common.
    fixed: &'a str,
    axis: Axis,
    x: fn(&CommitteeCase) -> f64,
}

impl Panel<'_> {
    fn costs(&self, letter: char) -> Chart {
        let title = format!("Fig. 2 ({letter}): the cost at {}", self.fixed);
        self.chart(title, "total cost (GB)", CommitteeCase::cost)
    }

    /// Without the baseline, which saves nothing on itself.
    fn savings(&self, letter: char) -> Chart {
        let title = format!("The same as ({letter}), against the baseline");
        let mut chart = self.chart(title, "cost saved (%)", CommitteeCase::saving_percent);
        chart.series.remove(0);
        chart
    }

    fn chart(
        &self,
        title: String,
        y_label: &str,
        y: fn(&CommitteeCase, Curve, CoverSource) -> f64,
    ) -> Chart {
        let points = |curve, covers| {
            let point = move |case: &CommitteeCase| ((self.x)(case), y(case, curve, covers));
            self.cases.iter().map(point)
        };
        let mut series = Vec::new();
        let mut with_their_covers = Vec::new();
        for (pen, curve) in CURVES.into_iter().enumerate() {
            let ours = points(curve, CoverSource::Shipped);
            series.push(Series::new(curve.name(), Mark::Line, ours).with_pen(pen));
            if let Curve::KSecure(_) = curve {
                let label = format!("{}, the paper's covers", curve.name());
                let theirs = points(curve, CoverSource::Published);
                with_their_covers.push(Series::new(&label, Mark::Points, theirs).with_pen(pen));
            }
        }
        series.append(&mut with_their_covers);
        let committees = self.cases.iter().map(|case| case.committee.thresholds());
        Chart {
            title,
            setting: Setting::new(committees, "k-secure with μ = 20")
                .and("the baseline is k-dispersal with μ = 17; p = 1e-8, a 1 MB block"),
            x: self.axis.clone(),
            y: Axis::new(y_label, Quantity::Number),
            series,
        }
    }
}

/// Both panels. Their points are the CSV, and also the sheet's appendix.
pub fn compute() -> Reproduction {
    let figure = Figure::new();
    let grid = figure.grid();
    let mut sheet = figure.sheet();
    sheet.appendix = table(&grid, 0..grid[0].len());
    Reproduction {
        json: serde_json::json!({
            "by_nodes": figure.by_nodes,
            "by_beta": figure.by_beta,
            "comparison": sheet,
        }),
        csv: grid.iter().map(|line| line.join(",") + "\n").collect(),
        charts: figure.charts(),
        sheet,
    }
}
