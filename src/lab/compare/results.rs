//! What a study has found, as text, CSV and charts.

use serde::Serialize;

use crate::base::Thresholds;
use crate::base::text::{row, table};
use crate::design::recipe::Family;
use crate::lab::paper::families::{FAMILIES, name};
use crate::lab::plot::{Axis, Chart, Mark, Quantity, Series, Setting};

/// The tree whose four codes are built from one seed.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct SeededTree {
    /// Builds each of its codes again, with the paper's recipe for that length.
    pub seed: u64,
    /// Of the base layer. `None` if it has no stopping set below μ.
    pub stopping_distance: Option<usize>,
    /// How many minimal stopping sets below μ the base layer has.
    pub sets: usize,
    /// The sizes of the layers' greedy covers, top layer first.
    pub cover: Vec<usize>,
    /// The paper's C^T for a 1 MB block.
    pub total_bytes: u64,
}

/// Every tree of a study, and the setting that they share.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct StudyResults {
    /// The number of symbols in the base layer.
    pub length: usize,
    /// The base layer's stopping sets below this size were searched for.
    pub mu: usize,
    /// The N that the costs are given for.
    pub nodes: usize,
    /// The f that the costs are given for.
    pub faulty: usize,
    /// Both of those, for the charts.
    #[serde(skip)]
    pub thresholds: Thresholds,
    /// The symbols that each node is sent, by Lemma 2. No code changes it.
    pub k: usize,
    /// If not, the search has missed sets, and the covers and costs may be too low.
    pub exhaustive: bool,
    /// The PEG trees, by seed.
    pub peg: Vec<SeededTree>,
    /// The DE-PEG trees, of the same seeds.
    pub de_peg: Vec<SeededTree>,
}

/// A number that the families are compared by.
#[derive(Clone, Copy)]
enum TreeMeasure {
    StoppingDistance,
    Sets,
    BaseCover,
    TotalCost,
}

impl TreeMeasure {
    const ALL: [Self; 4] = [
        Self::StoppingDistance,
        Self::Sets,
        Self::BaseCover,
        Self::TotalCost,
    ];
    const CHARTED: [Self; 3] = [Self::StoppingDistance, Self::BaseCover, Self::TotalCost];

    fn label(self) -> &'static str {
        match self {
            Self::StoppingDistance => "stopping distance",
            Self::Sets => "stopping sets below mu",
            Self::BaseCover => "base layer's cover",
            Self::TotalCost => "total cost (GB)",
        }
    }

    fn title_and_axis(self) -> (&'static str, Axis) {
        let count = |label| Axis::new(label, Quantity::Count);
        match self {
            Self::StoppingDistance => (
                "Stopping distance",
                count("smallest stopping set (symbols)"),
            ),
            Self::Sets => ("Stopping sets", count(self.label())),
            Self::BaseCover => ("The secure phase", count("base layer's cover (symbols)")),
            Self::TotalCost => (
                "Cost of a dispersal",
                Axis::new(self.label(), Quantity::Number),
            ),
        }
    }

    fn decimals(self) -> usize {
        match self {
            Self::StoppingDistance | Self::Sets | Self::BaseCover => 0,
            Self::TotalCost => 3,
        }
    }

    fn of(self, tree: &SeededTree, mu: usize) -> f64 {
        match self {
            Self::StoppingDistance => tree.stopping_distance.unwrap_or(mu) as f64,
            Self::Sets => tree.sets as f64,
            Self::BaseCover => tree.cover.last().map_or(0.0, |&size| size as f64),
            Self::TotalCost => tree.total_bytes as f64 / 1e9,
        }
    }
}

impl StudyResults {
    /// The statistics of each measure for each family, and what to keep in mind about them.
    pub fn to_text(&self) -> String {
        let mu = self.mu;
        let mut text = format!(
            "{} seeds of each, base layer of {}, {} search below mu = {mu}\n",
            self.peg.len(),
            self.length,
            self.method(),
        );
        text += &format!(
            "A 1 MB block, N = {}, f = {}, k = {}\n\n",
            self.nodes, self.faulty, self.k
        );
        text += &self.statistics_table();

        let trees = self.peg.iter().chain(&self.de_peg);
        let beyond = trees.filter(|tree| tree.sets == 0).count();
        if beyond > 0 {
            text +=
                &format!("\n{beyond} codes show no set below mu: their distance counts as {mu}.\n");
        }
        if !self.exhaustive {
            text += "\nThe heuristic misses sets, so every code looks better here than it is.\n";
        }
        text
    }

    /// A header, and then one line for each tree, PEG first.
    pub fn to_csv(&self) -> String {
        let mut csv = String::from(
            "algorithm,seed,search,stopping_distance,sets,\
             cover_1,cover_2,cover_3,cover_4,total_bytes\n",
        );
        for family in FAMILIES {
            for tree in self.trees(family) {
                let distance = tree.stopping_distance.map(|size| size.to_string());
                let fields = [
                    family.to_string(),
                    tree.seed.to_string(),
                    self.method().to_owned(),
                    distance.unwrap_or_default(),
                    tree.sets.to_string(),
                    row(&tree.cover).join(","),
                    tree.total_bytes.to_string(),
                ];
                csv += &fields.join(",");
                csv.push('\n');
            }
        }
        csv
    }

    /// The cumulative distribution of the stopping distance, the cover and the total cost.
    pub fn charts(&self) -> Vec<Chart> {
        Vec::from(TreeMeasure::CHARTED.map(|measure| self.chart(measure)))
    }

    fn chart(&self, measure: TreeMeasure) -> Chart {
        let [peg, de_peg] = FAMILIES.map(|family| {
            let steps = staircase(&self.sorted(family, measure));
            Series::new(name(family), Mark::Line, steps)
        });
        let scheme = format!(
            "k-secure with μ = {} and k = {}; a 1 MB block",
            self.mu, self.k
        );
        let search = format!(
            "{} seeds of each, base layer of {} symbols, {} search",
            self.peg.len(),
            self.length,
            self.method()
        );
        let (title, x) = measure.title_and_axis();
        Chart {
            title: title.into(),
            setting: Setting::new([self.thresholds], &scheme).and(&search),
            x,
            y: Axis::new("seeds with at most this", Quantity::Count),
            // The two staircases share many of their steps.
            series: vec![peg.with_band(), de_peg.with_pen(0)],
        }
    }

    fn statistics_table(&self) -> String {
        let header = ["", "", "least", "median", "most", "mean", "standard error"];
        let mut grid = vec![row(header)];
        for measure in TreeMeasure::ALL {
            for family in FAMILIES {
                let values = self.sorted(family, measure);
                if values.is_empty() {
                    continue;
                }
                let mut line = row([measure.label(), name(family)]);
                line.extend(statistics(&values, measure.decimals()));
                grid.push(line);
            }
        }
        table(&grid, 2..header.len())
    }

    fn trees(&self, family: Family) -> &[SeededTree] {
        match family {
            Family::Peg => &self.peg,
            Family::DePeg => &self.de_peg,
        }
    }

    fn sorted(&self, family: Family, measure: TreeMeasure) -> Vec<f64> {
        let trees = self.trees(family).iter();
        let mut values: Vec<f64> = trees.map(|tree| measure.of(tree, self.mu)).collect();
        values.sort_by(f64::total_cmp);
        values
    }

    fn method(&self) -> &'static str {
        if self.exhaustive {
            "exhaustive"
        } else {
            "heuristic"
        }
    }
}

/// The least, median, most, mean and standard error of one value or more. Those that are averages
/// get one decimal more than `decimals`.
fn statistics(sorted: &[f64], decimals: usize) -> [String; 5] {
    let count = sorted.len();
    let finer = decimals + 1;
    let median = (sorted[(count - 1) / 2] + sorted[count / 2]) / 2.0;
    let mean = sorted.iter().sum::<f64>() / count as f64;
    let standard_error = if count > 1 {
        let squares: f64 = sorted.iter().map(|value| (value - mean).powi(2)).sum();
        let error = (squares / (count * (count - 1)) as f64).sqrt();
        format!("{error:.finer$}")
    } else {
        "-".to_owned()
    };
    [
        format!("{:.decimals$}", sorted[0]),
        format!("{median:.finer$}"),
        format!("{:.decimals$}", sorted[count - 1]),
        format!("{mean:.finer$}"),
        standard_error,
    ]
}

/// The corners of a line that steps up by one at each value.
fn staircase(sorted: &[f64]) -> Vec<(f64, f64)> {
    let mut corners = Vec::new();
    for (below, &value) in sorted.iter().enumerate() {
        corners.push((value, below as f64));
        corners.push((value, (below + 1) as f64));
    }
    corners
}
