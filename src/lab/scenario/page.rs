//! A scenario as one web page, with no script and nothing to fetch.

use super::record::{Record, StepRecord};
use super::timeline;
use crate::report::page::drawing::{STYLE, escape};

/// The page. The title and the blocks' names come from the user, and stay text.
pub fn render(record: &Record) -> String {
    let mut facts = String::new();
    for (label, line) in record.facts() {
        facts += &format!("<tr><th>{label}<td>{}", escape(&line));
    }
    format!(
        "<!doctype html>\n\
         <html lang=\"en\"><meta charset=\"utf-8\">\
         <meta name=\"viewport\" content=\"width=device-width\">\n\
         <title>cito: {title}</title>\n\
         <style>\n{STYLE}{own_style}</style>\n\
         <header><span class=\"outcome {verdict}\">{verdict}</span><h1>{title}</h1></header>\n\
         <table class=\"facts\"><tr><th>result<td>{headline}{facts}</table>\n\
         <section><h2>Timeline</h2>{timeline}\
         <p>Time runs evenly between two lines. Waits are drawn short, and brief steps long.</p>\
         </section>\n\
         <section><h2>Steps</h2><table class=\"steps\"><tr><th>step<th>line<th>start, s\
         <th>took, s<th>on the wire<th>what<th>outcome<th>\n{steps}</table></section></html>\n",
        title = escape(&record.title),
        own_style = include_str!("page.css"),
        verdict = if record.passed { "passed" } else { "failed" },
        headline = record.headline(),
        timeline = timeline::draw(record),
        steps = record.steps.iter().map(step_row).collect::<String>(),
    )
}

fn step_row(step: &StepRecord) -> String {
    let figures = [
        step.step.to_string(),
        step.line.to_string(),
        format!("{:.3}", step.start),
        format!("{:.3}", step.seconds),
        step.wire_text(),
    ];
    format!(
        "<tr{}><td class=\"figure\">{}<td>{}<td class=\"verdict\">{}<td>{}\n",
        if step.passed { "" } else { " class=\"missed\"" },
        figures.join("<td class=\"figure\">"),
        escape(&step.text),
        step.verdict(),
        escape(&step.findings.detail)
    )
}
