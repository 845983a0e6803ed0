//! A run as one web page.

use super::run::Experiment;
use crate::report::page;
use crate::report::summary::Report;

/// The page for an experiment and its report. `name` is the block's, and comes from the user: it
/// stays text, whatever it holds.
pub fn render(name: &str, experiment: &Experiment, report: &Report) -> String {
    let retrievals = [&experiment.retrieval, &experiment.second_retrieval];
    let retrievals: Vec<_> = retrievals.into_iter().flatten().collect();
    page::of_run(name, report, &experiment.dispersal.answers, &retrievals)
}
