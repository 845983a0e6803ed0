//! A run as one web page, with no script and nothing to fetch.

use super::drawing::{Bar, Grid, Paint, bar_table, escape, legend};
use super::run::Experiment;
use crate::adversary::NodeMode;
use crate::base::{NodeId, Position, text};
use crate::client::Retrieval;
use crate::coding::Origin;
use crate::protocol::get::Conduct;
use crate::protocol::put::Answer;
use crate::report::summary::{ByteTotals, LayerCount, Report};

/// The most pixels that a node's square takes, with the gap beside it.
const NODE_PIXELS: usize = 56;
/// The same for a symbol's square.
const SYMBOL_PIXELS: usize = 13;
/// The most symbols of a stopping set that the page names.
const LISTED_SYMBOLS: usize = 200;

/// The page for an experiment and its report. `name` is the block's, and comes from the user: it
/// stays text, whatever it holds.
pub fn render(name: &str, experiment: &Experiment, report: &Report) -> String {
    let facts: String = report
        .facts()
        .iter()
        .map(|(label, line)| format!("<tr><th>{label}<td>{}", escape(line)))
        .collect();
    format!(
        "<!doctype html>\n\
         <html lang=\"en\"><meta charset=\"utf-8\">\
         <meta name=\"viewport\" content=\"width=device-width\">\n\
         <title>cito: {name}: {outcome}</title>\n\
         <style>\n{style}</style>\n\
         <h1><span class=\"outcome {outcome}\">{outcome}</span> {name}</h1>\n\
         <table class=\"facts\">{facts}</table>\n\
         <div class=\"columns\">\n\
         <section><h2>Nodes</h2>{nodes}</section>\n\
         <section><h2>{pieces}</h2>{symbols}</section>\n\
         <section><h2>Bytes</h2>{bytes}</section>\n\
         <section><h2>Timeline</h2>{timeline}</section>\n\
         </div></html>\n",
        name = escape(name),
        outcome = report.outcome.name(),
        style = include_str!("page.css"),
        nodes = nodes_section(experiment),
        pieces = if report.plan.shards.is_some() {
            "Shards"
        } else {
            "Symbols"
        },
        symbols = symbols_section(experiment, report),
        bytes = bytes_section(report),
        timeline = timeline_section(report),
    )
}

/// A square for each node, coloured by its mode and its vote, and marked by what it served.
fn nodes_section(experiment: &Experiment) -> String {
    let modes = experiment.attack.reported_modes();
    let across = (modes.count() * 2).isqrt().max(8);
    let mut grid = Grid::new(across, NODE_PIXELS);
    for (node, &mode) in modes.iter() {
        let answer = &experiment.dispersal.answers[node];
        let conduct = match &experiment.retrieval {
            Some(retrieval) => retrieval.conduct[node],
            None => Conduct::NotAsked,
        };
        let paint = match (mode, answer) {
            (NodeMode::Honest, Answer::Voted) => Paint::HonestVoted,
            (NodeMode::Honest, _) => Paint::HonestNoVote,
            (_, Answer::Voted) => Paint::MaliciousVoted,
            (_, _) => Paint::MaliciousNoVote,
        };
        grid.add_square(paint, &node_tooltip(node, mode, answer, conduct));
        match conduct {
            Conduct::Served => grid.add_dot(node.position()),
            Conduct::Caught => grid.add_cross(node.position()),
            Conduct::NotAsked | Conduct::Silent => {}
        }
    }
    let paints = [
        Paint::HonestVoted,
        Paint::HonestNoVote,
        Paint::MaliciousVoted,
        Paint::MaliciousNoVote,
        Paint::Served,
        Paint::Caught,
    ];
    grid.svg("the nodes") + &legend(&paints)
}

fn node_tooltip(node: NodeId, mode: NodeMode, answer: &Answer, conduct: Conduct) -> String {
    let vote = match answer {
        Answer::Voted => "voted",
        Answer::NotAsked => "was sent nothing",
        Answer::BadVote => "gave a bad vote",
        Answer::Failed(_) => "gave no vote",
    };
    let served = match conduct {
        Conduct::NotAsked => "",
        Conduct::Silent => ", served nothing",
        Conduct::Served => ", served",
        Conduct::Caught => ", served bad data",
    };
    format!("node {node}: {mode}, {vote}{served}")
}

/// A grid for each layer, which shows how the retriever came by each symbol.
fn symbols_section(experiment: &Experiment, report: &Report) -> String {
    let Some(retrieval) = &experiment.retrieval else {
        return "<p>The block was not committed, so nothing was retrieved.</p>".into();
    };
    let is_large = retrieval
        .origins
        .values()
        .any(|origins| origins.len() > 512);
    let across = if is_large { 128 } else { 32 };
    if report.plan.shards.is_some() {
        let second = experiment.second_retrieval.as_ref();
        return shard_grids(retrieval, second, report.plan.honest_voters, across);
    }
    let mut html = String::new();
    for (origins, count) in retrieval.origins.values().zip(&report.symbols) {
        html += &layer_grid(origins, count, across);
    }
    html += &legend(&[Paint::Received, Paint::Peeled, Paint::Stuck, Paint::Missing]);
    if let Some(stall) = &report.stall {
        html += &format!(
            "<p>The stopping set, in layer {}: {}.</p>",
            stall.layer,
            text::list(&stall.stopping_set, LISTED_SYMBOLS)
        );
    }
    html
}

fn layer_grid(origins: &[Origin], count: &LayerCount, across: usize) -> String {
    let mut grid = Grid::new(across, SYMBOL_PIXELS);
    for (index, origin) in origins.iter().enumerate() {
        let paint = match origin {
            Origin::Received => Paint::Received,
            Origin::Peeled => Paint::Peeled,
            Origin::Stuck => Paint::Stuck,
            Origin::Missing => Paint::Missing,
        };
        grid.add_square(paint, &format!("symbol {index}: {}", paint.class()));
    }
    let caption = format!(
        "Layer {}: {} received, {} peeled, {} stuck",
        count.layer, count.received, count.peeled, count.stuck
    );
    format!("<p>{caption}</p>{}", grid.svg(&caption))
}

/// A grid for each retriever, which shows the shards that it used. The first `data_shards` hold
/// the block.
fn shard_grids(
    first: &Retrieval,
    second: Option<&Retrieval>,
    data_shards: usize,
    across: usize,
) -> String {
    let retrievers = match second {
        Some(second) => vec![("The first retriever", first), ("The second", second)],
        None => vec![("The retriever", first)],
    };
    let mut html = String::new();
    for (who, retrieval) in retrievers {
        let mut grid = Grid::new(across, SYMBOL_PIXELS);
        let origins: Vec<Origin> = retrieval.origins.values().flatten().copied().collect();
        for (index, origin) in origins.iter().enumerate() {
            let paint = match origin {
                Origin::Received => Paint::Received,
                Origin::Peeled => Paint::Decoded,
                Origin::Stuck => Paint::NotServed,
                Origin::Missing => Paint::NotUsed,
            };
            let kind = if index < data_shards {
                "data"
            } else {
                "parity"
            };
            grid.add_square(paint, &format!("{kind} shard {index}: {}", paint.meaning()));
        }
        let count = |wanted| origins.iter().filter(|&&origin| origin == wanted).count();
        let caption = format!(
            "{who} received {} shards and decoded {}. The first {data_shards} hold the block.",
            count(Origin::Received),
            count(Origin::Peeled)
        );
        html += &format!("<p>{caption}</p>{}", grid.svg(&caption));
    }
    html + &legend(&[
        Paint::Received,
        Paint::Decoded,
        Paint::NotServed,
        Paint::NotUsed,
    ])
}

/// The measured bytes beside the computed ones, and then the ledger.
fn bytes_section(report: &Report) -> String {
    let mut ledger = String::new();
    for (at, row) in report.ledger.phase_rows().iter().enumerate() {
        let cell_tag = if at == 0 { "<th>" } else { "<td>" };
        ledger += &format!("<tr><th>{}", row.join(cell_tag));
    }
    format!(
        "{}{}<table class=\"ledger\">{ledger}</table>",
        byte_bars(report.bytes, report.plan.formula_name()),
        legend(&[Paint::Measured, Paint::Computed])
    )
}

fn byte_bars(totals: ByteTotals, formula_name: &str) -> String {
    let bar = |label, paint, count: u64| Bar {
        label,
        paint,
        start: 0.0,
        end: count as f64,
        figure: text::bytes(count),
    };
    bar_table(&[
        bar("sent, on the wire", Paint::Measured, totals.wire),
        bar("of which payload", Paint::Measured, totals.payload),
        bar(formula_name, Paint::Computed, totals.formula),
        bar("full replication", Paint::Computed, totals.replication),
        bar("the floor", Paint::Computed, totals.floor),
    ])
}

fn timeline_section(report: &Report) -> String {
    let mut bars = Vec::new();
    for stage in &report.timeline {
        bars.push(Bar {
            label: &stage.stage,
            paint: Paint::Measured,
            start: stage.start,
            end: stage.end,
            figure: format!("{:.1} ms", (stage.end - stage.start) * 1e3),
        });
    }
    bar_table(&bars)
}
