//! What a chart's figures hold for.

use crate::base::Thresholds;

/// The committees and the schemes of a chart, which no chart is without.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Setting {
    paragraphs: Vec<String>,
}

impl Setting {
    /// States N and f, each as a range if the `committees` differ in it, and then the `schemes`.
    pub fn new(committees: impl IntoIterator<Item = Thresholds>, schemes: &str) -> Self {
        let committees: Vec<Thresholds> = committees.into_iter().collect();
        let nodes = range(committees.iter().map(|it| it.nodes()));
        let faulty = range(committees.iter().map(|it| it.faulty()));
        Self {
            paragraphs: vec![format!("N = {nodes}, f = {faulty}; {schemes}")],
        }
    }

    /// Adds a line, for what else is fixed or how the figures were found.
    pub fn and(mut self, remark: &str) -> Self {
        self.paragraphs.push(remark.to_owned());
        self
    }

    pub(super) fn paragraphs(&self) -> &[String] {
        &self.paragraphs
    }
}

/// As in "16", or "16 to 100".
fn range(values: impl Iterator<Item = usize> + Clone) -> String {
    let least = values.clone().min().unwrap_or(0);
    match values.max() {
        Some(most) if most > least => format!("{least} to {most}"),
        _ => least.to_string(),
    }
}
