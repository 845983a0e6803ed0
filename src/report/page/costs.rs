//! The page's sections on bytes and on time.

use super::drawing::{Bar, Paint, bar_table, escape, legend};
use crate::base::text;
use crate::gateway::GetDetails;
use crate::report::summary::{Report, UNKNOWN_BYTES};
use crate::report::timeline::TimedStage;

/// The measured bytes beside the computed ones, and then the ledger.
pub(super) fn dispersal(report: &Report) -> String {
    let totals = report.bytes;
    let mut html = bar_table(&[
        byte_bar("sent, on the wire", Paint::Measured, totals.wire),
        byte_bar("of which payload", Paint::Measured, totals.payload),
        byte_bar(report.plan.formula_name(), Paint::Computed, totals.formula),
        byte_bar("full replication", Paint::Computed, totals.replication),
        byte_bar("the floor", Paint::Computed, totals.floor),
    ]);
    html += &legend(&[Paint::Measured, Paint::Computed]);
    if report.answer_lost {
        html += &format!("<p>Nothing was measured: {}.</p>", escape(UNKNOWN_BYTES));
    }
    if let Some(reason) = &report.below_floor {
        html += &format!("<p>Less than the floor was sent: {}.</p>", escape(reason));
    }
    html += "<table class=\"ledger\">";
    for (at, row) in report.ledger.phase_rows_as(text::bytes).iter().enumerate() {
        let cell_tag = if at == 0 { "<th>" } else { "<td>" };
        html += &format!("<tr><th>{}", row.join(cell_tag));
    }
    html + "</table>"
}

/// The bytes that the gateway took from the nodes, `wire` in all, beside the block's `length`.
pub(super) fn download(length: usize, wire: u64, details: Option<&GetDetails>) -> String {
    let mut bars = vec![byte_bar("downloaded, on the wire", Paint::Measured, wire)];
    if let Some(GetDetails { fetched, .. }) = details {
        let parts = [
            ("of which symbols", fetched.carried.symbols),
            ("proofs", fetched.carried.proofs),
            ("rejected answers", fetched.rejected),
            ("unfinished answers", fetched.unfinished),
            ("framing", fetched.framing()),
        ];
        bars.extend(parts.map(|(label, count)| byte_bar(label, Paint::Measured, count)));
    }
    bars.push(byte_bar("the block", Paint::Computed, length as u64));
    bar_table(&bars)
}

fn byte_bar(label: &str, paint: Paint, count: u64) -> Bar<'_> {
    Bar {
        label,
        paint,
        start: 0.0,
        end: count as f64,
        figure: text::bytes(count),
    }
}

/// A bar for each stage, and one for all of them, which is the scale.
pub(super) fn timeline(stages: &[TimedStage]) -> String {
    let bar = |label, paint, start: f64, end: f64| Bar {
        label,
        paint,
        start,
        end,
        figure: format!("{:.1} ms", (end - start) * 1e3),
    };
    let mut bars = Vec::new();
    for stage in stages {
        bars.push(bar(
            stage.stage.as_str(),
            Paint::Measured,
            stage.start,
            stage.end,
        ));
    }
    let end = stages.last().map_or(0.0, |last| last.end);
    bars.push(bar("in all", Paint::Computed, 0.0, end));
    bar_table(&bars)
}
