//! A run as one web page, with no script and nothing to fetch.

use super::run::{Experiment, Report};
use crate::adversary::NodeMode;
use crate::base::text::{self, bytes};
use crate::client::disperser::Answer;
use crate::client::retriever::Service;
use crate::coding::cit::decoder::Origin;

/// The pitch of a grid, in its own units.
const CELL: usize = 10;
/// The width of a column of the page, in pixels.
const COLUMN: usize = 540;

fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

/// `name` is the user's, and stays text.
pub fn render(name: &str, experiment: &Experiment, report: &Report) -> String {
    let (name, outcome) = (escape(name), report.outcome.name());
    let facts: String = report
        .facts()
        .iter()
        .map(|(label, line)| format!("<tr><th>{label}<td>{}", escape(line)))
        .collect();
    format!(
        "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\"><meta name=\"viewport\" content=\"width=device-width\">\n\
         <title>cito: {name}: {outcome}</title>\n<style>\n{style}</style>\n\
         <h1><span class=\"outcome {outcome}\">{outcome}</span> {name}</h1>\n<table class=\"facts\">{facts}</table>\n\
         <div class=\"columns\">\n<section><h2>Nodes</h2>{nodes}</section>\n<section><h2>Symbols</h2>{symbols}</section>\n\
         <section><h2>Bytes</h2>{sizes}</section>\n<section><h2>Timeline</h2>{timeline}</section>\n</div></html>\n",
        style = include_str!("page.css"),
        nodes = nodes(experiment),
        symbols = symbols(experiment, report),
        sizes = sizes(report),
        timeline = timeline(report),
    )
}

fn legend(entries: &[(&str, &str)]) -> String {
    let entry = |(class, label): &(&str, &str)| {
        format!(
            "<span><i class=\"{class}\">{}</i>{label}</span> ",
            if *class == "caught" { "×" } else { "" }
        )
    };
    format!(
        "<p class=\"legend\">{}</p>",
        entries.iter().map(entry).collect::<String>()
    )
}

/// Squares in rows of `across`, each with a class and a tooltip, and `marks` drawn over them.
fn grid(
    label: &str,
    across: usize,
    pixels: usize,
    cells: &[(&str, String)],
    marks: &str,
) -> String {
    let square = |(at, (class, tip)): (usize, &(&str, String))| {
        let (x, y) = (at % across * CELL, at / across * CELL);
        format!(
            "<rect class=\"{class}\" x=\"{x}\" y=\"{y}\" width=\"9\" height=\"9\"><title>{}</title></rect>",
            escape(tip)
        )
    };
    let (width, height) = (across * CELL, cells.len().div_ceil(across) * CELL);
    let squares: String = cells.iter().enumerate().map(square).collect();
    format!(
        "<svg role=\"img\" aria-label=\"{label}\" viewBox=\"0 0 {width} {height}\" width=\"{pixels}\">{squares}{marks}</svg>"
    )
}

fn nodes(experiment: &Experiment) -> String {
    let count = experiment.attack.modes.len();
    let across = (count * 2).isqrt().max(8);
    let (mut cells, mut marks) = (Vec::new(), String::new());
    for (node, (mode, answer)) in experiment
        .attack
        .modes
        .iter()
        .zip(&experiment.dispersal.answers)
        .enumerate()
    {
        let class = [["mn", "mv"], ["hn", "hv"]][usize::from(*mode == NodeMode::Honest)]
            [usize::from(*answer == Answer::Voted)];
        let vote = match answer {
            Answer::Voted => "voted",
            Answer::NotAsked => "was sent nothing",
            Answer::BadVote => "gave a bad vote",
            Answer::Failed(_) => "gave no vote",
        };
        let (x, y) = (node % across * CELL, node / across * CELL);
        let service = match experiment
            .retrieval
            .as_ref()
            .map_or(Service::NotAsked, |retrieval| retrieval.services[node])
        {
            Service::NotAsked => "",
            Service::Silent => ", served nothing",
            Service::Served => {
                // A few nodes among thousands must still be found by eye.
                marks += &format!(
                    "<circle cx=\"{x}\" cy=\"{y}\" r=\"{}\" transform=\"translate(4.5 4.5)\"/>",
                    (across / 14).max(2)
                );
                ", served"
            }
            Service::Caught => {
                marks += &format!("<path d=\"M{} {}l5 5m0-5l-5 5\"/>", x + 2, y + 2);
                ", served bad data"
            }
        };
        cells.push((class, format!("node {node}: {mode}, {vote}{service}")));
    }
    let entries = [
        ("hv", "honest, voted"),
        ("hn", "honest, no vote"),
        ("mv", "malicious, voted"),
        ("mn", "malicious, no vote"),
        ("served", "served"),
        ("caught", "served bad data"),
    ];
    grid("the nodes", across, COLUMN.min(across * 56), &cells, &marks) + &legend(&entries)
}

fn symbols(experiment: &Experiment, report: &Report) -> String {
    let Some(retrieval) = &experiment.retrieval else {
        return "<p>The block was not committed, so nothing was retrieved.</p>".into();
    };
    let across = if retrieval.origins.iter().any(|origins| origins.len() > 512) {
        128
    } else {
        32
    };
    let layers = retrieval
        .origins
        .iter()
        .zip(&report.symbols)
        .map(|(origins, count)| {
            let cells = origins.iter().enumerate().map(|(index, origin)| {
                let class = match origin {
                    Origin::Received => "received",
                    Origin::Peeled => "peeled",
                    Origin::Stuck => "stuck",
                    Origin::Missing => "missing",
                };
                (class, format!("symbol {index}: {class}"))
            });
            let caption = format!(
                "Layer {}: {} received, {} peeled, {} stuck",
                count.layer, count.received, count.peeled, count.stuck
            );
            format!(
                "<p>{caption}</p>{}",
                grid(
                    &caption,
                    across,
                    COLUMN.min(across * 13),
                    &cells.collect::<Vec<_>>(),
                    ""
                )
            )
        });
    let stall = report.stall.iter().map(|stall| {
        format!(
            "<p>The stopping set, in layer {}: {}.</p>",
            stall.layer,
            text::list(&stall.stopping_set, 200)
        )
    });
    let entries = [
        ("received", "received"),
        ("peeled", "peeled"),
        ("stuck", "stuck"),
        ("missing", "not reached"),
    ];
    layers.chain([legend(&entries)]).chain(stall).collect()
}

/// Rows of a label, a bar from `start` to `end` on a common scale, and a figure.
fn bars<'a>(rows: impl Iterator<Item = (&'a str, &'a str, f64, f64, String)> + Clone) -> String {
    let scale = 100.0
        / rows
            .clone()
            .map(|(_, _, _, end, _)| end)
            .fold(f64::MIN_POSITIVE, f64::max);
    let row = |(label, class, start, end, figure): (&str, &str, f64, f64, String)| {
        let style = format!(
            "margin-left:{:.2}%;width:{:.2}%",
            start * scale,
            (end - start) * scale
        );
        format!(
            "<tr><th>{}<td class=\"track\"><div class=\"{class}\" style=\"{style}\"></div><td>{figure}",
            escape(label)
        )
    };
    format!(
        "<table class=\"bars\">{}</table>",
        rows.map(row).collect::<String>()
    )
}

fn sizes(report: &Report) -> String {
    let totals = report.bytes;
    let rows = [
        ("sent, on the wire", "measured", totals.wire),
        ("of which payload", "measured", totals.payload),
        ("the paper's formula", "computed", totals.formula),
        ("full replication", "computed", totals.replication),
        ("the floor", "computed", totals.floor),
    ];
    let ledger = report
        .ledger
        .phase_rows()
        .into_iter()
        .enumerate()
        .map(|(at, row)| {
            format!(
                "<tr><th>{}",
                row.join(if at == 0 { "<th>" } else { "<td>" })
            )
        });
    bars(
        rows.into_iter()
            .map(|(label, class, count)| (label, class, 0.0, count as f64, bytes(count))),
    ) + &legend(&[("measured", "measured"), ("computed", "computed")])
        + &format!(
            "<table class=\"ledger\">{}</table>",
            ledger.collect::<String>()
        )
}

fn timeline(report: &Report) -> String {
    bars(report.timeline.iter().map(|stage| {
        (
            &stage.stage[..],
            "measured",
            stage.start,
            stage.end,
            format!("{:.1} ms", (stage.end - stage.start) * 1e3),
        )
    }))
}
