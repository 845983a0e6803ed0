//! Stall rates over seeded trials, as one parameter varies.
//!
//! A trial opens no socket and signs nothing. It uses the same planner, the same `starve` attack
//! and the same decoder as a run, on the bundles that the served nodes would hold.

use std::sync::Arc;

use rayon::prelude::*;
use serde::Serialize;

use super::plot::{Chart, Mark, PlotError, Series, side_by_side};
use crate::adversary::client::Attack;
use crate::adversary::starve::random_subsets_decoding;
use crate::adversary::{ClientMode, NodeMode};
use crate::base::text::bytes;
use crate::base::{NodeId, Sampler, text};
use crate::coding::cit::decoder::{Decoder, Verdict};
use crate::coding::cit::{Batch, Bundle, Tree};
use crate::planner::cost::Payload;
use crate::planner::{Plan, PlanError, PlanRequest, cost};

pub const METHOD: &str = "no sockets: each trial plans from its own seed, runs the starve attack, and decodes what the served nodes hold";
/// Whether a tree peels does not depend on its symbols' length, so trials code a short block.
const TRIAL_BLOCK_BYTES: usize = 4096;

/// One value of the parameter.
pub struct Point {
    pub value: f64,
    /// The first trial's request. Each further trial takes the next seed.
    pub request: PlanRequest,
    pub colluders: usize,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Row {
    pub value: f64,
    pub nodes: usize,
    pub faulty: usize,
    pub malicious: usize,
    pub k: usize,
    pub trials: usize,
    pub stalls: usize,
    pub stall_rate: f64,
    /// With as many honest nodes served, but taken at random.
    pub random_stall_rate: f64,
    /// The scheme's bound at this k. It says nothing past f malicious nodes.
    pub bound: Option<f64>,
    pub payload_bytes: u64,
    pub floor_bytes: u64,
}

struct Trial {
    stalled: bool,
    stalled_at_random: bool,
    bound: f64,
    k: usize,
    payload: u64,
}

fn trial(point: &Point, number: usize) -> Result<Trial, PlanError> {
    let seed = point.request.seed.wrapping_add(number as u64);
    let (plan, bound) = Plan::with_bound(&PlanRequest {
        seed,
        ..point.request.clone()
    })?;
    let attack = Attack::plan(
        &plan,
        ClientMode::Starve { tier: None },
        vec![NodeMode::Honest; plan.thresholds.nodes()],
        point.colluders,
        seed,
    );
    let served = attack.aim().map_or(&[][..], |aim| &aim.recipients);
    Ok(Trial {
        stalled: !decodes(&plan, attack.tier, served),
        stalled_at_random: random_subsets_decoding(&plan, attack.tier, served.len(), 1, seed) == 0,
        bound,
        k: plan.k(),
        payload: Payload::of(&plan, 0, point.request.block_bytes).total,
    })
}

fn decodes(plan: &Plan, tier: usize, nodes: &[NodeId]) -> bool {
    let block =
        bytes::Bytes::from(Sampler::new(plan.assignment.seed, "block", 0).bytes(TRIAL_BLOCK_BYTES));
    let tree = Tree::build(&plan.coding, [0; 32], block.clone());
    let mut decoder = Decoder::new(Arc::clone(&plan.coding), tree.header().clone());
    let held: Vec<_> = nodes
        .iter()
        .flat_map(|&node| plan.share(node, tier).symbols())
        .collect();
    let bundles = Batch::group(&held, false)
        .into_iter()
        .map(|batch| Bundle::cut(plan.shape(), &tree, batch)?.verify(plan.shape(), tree.header()));
    bundles.for_each(|bundle| decoder.add(&bundle.expect("an honest tree's bundles verify")));
    decoder.finish().verdict == Verdict::Block(block)
}

/// Runs one point's trials on every core. `done` is called after each.
pub fn measure(point: &Point, trials: usize, done: impl Fn() + Sync) -> Result<Row, PlanError> {
    let results: Vec<Trial> = (0..trials)
        .into_par_iter()
        .map(|number| trial(point, number).inspect(|_| done()))
        .collect::<Result<_, _>>()?;
    let (thresholds, stalls) = (
        point.request.thresholds,
        results.iter().filter(|trial| trial.stalled).count(),
    );
    Ok(Row {
        value: point.value,
        nodes: thresholds.nodes(),
        faulty: thresholds.faulty(),
        malicious: point.colluders,
        k: results.iter().map(|trial| trial.k).max().unwrap_or(0),
        trials,
        stalls,
        stall_rate: stalls as f64 / trials as f64,
        random_stall_rate: results
            .iter()
            .filter(|trial| trial.stalled_at_random)
            .count() as f64
            / trials as f64,
        bound: (point.colluders <= thresholds.faulty())
            .then(|| results.iter().map(|trial| trial.bound).fold(0.0, f64::max)),
        payload_bytes: results.iter().map(|trial| trial.payload).sum::<u64>() / trials as u64,
        floor_bytes: cost::floor(thresholds, point.request.block_bytes),
    })
}

pub fn table(parameter: &str, rows: &[Row]) -> String {
    let head = text::row([
        parameter,
        "N",
        "f",
        "k",
        "stalls",
        "at random",
        "bound",
        "payload",
    ]);
    let rows = rows.iter().map(|row| {
        let (stalls, random) = (
            format!("{}/{}", row.stalls, row.trials),
            format!(
                "{:.0}/{}",
                row.random_stall_rate * row.trials as f64,
                row.trials
            ),
        );
        let bound = row
            .bound
            .map_or("none".into(), |bound| format!("{bound:.1e}"));
        [
            vec![row.value.to_string()],
            text::row([row.nodes, row.faulty, row.k]),
            vec![stalls, random, bound, bytes(row.payload_bytes)],
        ]
        .concat()
    });
    text::table(&std::iter::once(head).chain(rows).collect::<Vec<_>>(), 0..8)
}

pub fn csv(rows: &[Row]) -> String {
    let line = |row: &Row| {
        let Row {
            value,
            nodes,
            faulty,
            malicious,
            k,
            trials,
            stalls,
            stall_rate,
            random_stall_rate,
            bound,
            payload_bytes,
            floor_bytes,
        } = row;
        let bound = bound.map_or(String::new(), |bound| format!("{bound:e}"));
        format!(
            "{value},{nodes},{faulty},{malicious},{k},{trials},{stalls},{stall_rate},{random_stall_rate},{bound},{payload_bytes},{floor_bytes}\n"
        )
    };
    let head = "value,nodes,faulty,malicious,k,trials,stalls,stall_rate,random_stall_rate,bound,payload_bytes,floor_bytes\n";
    std::iter::once(head.into())
        .chain(rows.iter().map(line))
        .collect()
}

pub fn svg(parameter: &str, rows: &[Row]) -> Result<String, PlotError> {
    let series = |name, mark, of: fn(&Row) -> f64| {
        Series::new(name, mark, rows.iter().map(|row| (row.value, of(row))))
    };
    let chart = |title: &str, y_label: &str, series| Chart {
        title: title.into(),
        x_label: parameter.into(),
        y_label: y_label.into(),
        series,
        ..Chart::default()
    };
    let rates = vec![
        series("starve", Mark::LineAndPoints, |row| row.stall_rate),
        series("nodes at random", Mark::LineAndPoints, |row| {
            row.random_stall_rate
        }),
        series("bound", Mark::Line, |row| row.bound.unwrap_or(f64::NAN)),
    ];
    let sizes = vec![
        series("payload", Mark::LineAndPoints, |row| {
            row.payload_bytes as f64 / 1e6
        }),
        series("floor", Mark::Line, |row| row.floor_bytes as f64 / 1e6),
    ];
    side_by_side(&[
        chart(
            "Stall rate (trials without sockets)",
            "share of trials",
            rates,
        ),
        chart("Bytes of one dispersal", "MB", sizes),
    ])
}
