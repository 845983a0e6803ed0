//! The page's section on how a retriever came by each symbol or shard.

use super::drawing::{Grid, Paint, legend};
use crate::base::{ByLayer, text};
use crate::coding::{Origin, Stall};
use crate::planner::summary::PlanSummary;
use crate::report::summary::LayerCount;

/// The most symbols of a stopping set that the page names.
const LISTED_SYMBOLS: usize = 200;
/// What stands in the section's place if no node was asked.
pub(super) const FROM_CHAIN: &str = "<p>The outcome is the chain's own proof.</p>";

/// How one retriever came by each symbol.
type Origins = ByLayer<Vec<Origin>>;

/// What this plan's nodes hold.
pub(super) fn heading(plan: &PlanSummary) -> &'static str {
    match plan.shards {
        Some(_) => "Shards",
        None => "Symbols",
    }
}

/// A grid for each layer of the first of the `retrievers`, or for the shards of each.
pub(super) fn section(
    plan: &PlanSummary,
    retrievers: &[&Origins],
    stall: Option<&Stall>,
) -> String {
    let Some(first) = retrievers.first().filter(|first| first.count() > 0) else {
        return FROM_CHAIN.into();
    };
    let is_large = first.values().any(|origins| origins.len() > 512);
    let across = if is_large { 128 } else { 32 };
    if plan.shards.is_some() {
        return shard_grids(retrievers, plan.honest_voters, across);
    }
    let mut html = String::new();
    for (origins, count) in first.values().zip(LayerCount::of_each_layer(first)) {
        html += &layer_grid(origins, count, across);
    }
    html += &legend(&[Paint::Received, Paint::Peeled, Paint::Stuck, Paint::Missing]);
    if let Some(stall) = stall {
        html += &format!(
            "<p>The stopping set, in layer {}: {}.</p>",
            stall.layer,
            text::list(&stall.stopping_set, LISTED_SYMBOLS)
        );
    }
    html
}

fn layer_grid(origins: &[Origin], count: LayerCount, across: usize) -> String {
    let mut grid = Grid::new(across);
    for (index, origin) in origins.iter().enumerate() {
        let paint = match origin {
            Origin::Received => Paint::Received,
            Origin::Peeled => Paint::Peeled,
            Origin::Stuck => Paint::Stuck,
            Origin::Missing => Paint::Missing,
        };
        grid.add_square(paint, &format!("symbol {index}: {}", paint.meaning()));
    }
    let caption = format!(
        "Layer {}, of {} symbols: {} received, {} peeled, {} stuck",
        count.layer,
        origins.len(),
        count.received,
        count.peeled,
        count.stuck
    );
    format!("<p>{caption}</p>{}", grid.svg(&caption))
}

/// A grid for each retriever, which shows the shards that it used. The first `data_shards` hold
/// the block.
fn shard_grids(retrievers: &[&Origins], data_shards: usize, across: usize) -> String {
    let names: &[&str] = match retrievers {
        [_] => &["The retriever"],
        _ => &["The first retriever", "The second"],
    };
    let mut html = String::new();
    for (who, origins) in names.iter().zip(retrievers) {
        let mut grid = Grid::new(across);
        let origins: Vec<Origin> = origins.values().flatten().copied().collect();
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
