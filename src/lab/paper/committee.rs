//! A committee as the paper states it: N nodes and a malicious share β.

use crate::base::Thresholds;

/// N and β. The share is a whole percentage, so that ⌈βN⌉ and ⌈γN⌉ are exact.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct PaperCommittee {
    /// N.
    pub nodes: usize,
    /// 100 β, which is below 50.
    pub malicious_percent: usize,
}

/// γ = 1 − 2β: the share of the nodes that the paper counts on as honest voters.
pub fn gamma(malicious_percent: usize) -> f64 {
    (100 - 2 * malicious_percent) as f64 / 100.0
}

impl PaperCommittee {
    /// The share of the nodes that is malicious.
    pub fn beta(self) -> f64 {
        self.malicious_percent as f64 / 100.0
    }

    /// γ = 1 − 2β.
    pub fn gamma(self) -> f64 {
        gamma(self.malicious_percent)
    }

    /// ⌈γN⌉, the number of draws in Lemma 2 as printed.
    pub fn draws(self) -> usize {
        ((100 - 2 * self.malicious_percent) * self.nodes).div_ceil(100)
    }

    /// The thresholds of a deployment with f = ⌈βN⌉.
    ///
    /// # Panics
    /// If that f leaves no honest majority.
    pub fn thresholds(self) -> Thresholds {
        let faulty = (self.malicious_percent * self.nodes).div_ceil(100);
        Thresholds::new(self.nodes, faulty).expect("the paper's committees have an honest majority")
    }
}
