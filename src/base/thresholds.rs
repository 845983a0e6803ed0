//! The committee's size, and the counts that follow from it.

use std::fmt;
use std::str::FromStr;

/// The largest committee.
pub const MAX_NODES: usize = 100_000;

/// Why some numbers describe no committee.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ThresholdError {
    /// This size is zero, or over [`MAX_NODES`].
    #[error("a committee has 1 to {MAX_NODES} nodes, not {0}")]
    Nodes(usize),
    /// N is below 2f+1.
    #[error(
        "{nodes} nodes cannot tolerate {faulty} malicious ones, since N must be at least 2f+1: \
         allow at most {most}, or use {least} nodes or more",
        most = Thresholds::most_faulty(*nodes),
        least = Thresholds::fewest_nodes(*faulty)
    )]
    TooManyFaulty {
        /// The N that was asked for.
        nodes: usize,
        /// The f that was asked for.
        faulty: usize,
    },
    /// This text is neither a decimal nor a fraction.
    #[error("beta is the malicious share of the nodes, such as 0.33 or 1/3, not {0:?}")]
    BetaSyntax(String),
    /// β is a half or more.
    #[error(
        "beta must be below 0.5, since half of the nodes could commit a block alone and hide it: \
         try 0.49"
    )]
    BetaTooLarge,
}

/// The malicious share of the nodes (β), which is below a half. It is an exact fraction: in floats,
/// 0.49 · 9000 rounds up.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Beta {
    numerator: u64,
    denominator: u64,
}

impl FromStr for Beta {
    type Err = ThresholdError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parsed = match text.split_once('/') {
            Some((numerator, denominator)) => Self::from_fraction(numerator, denominator),
            None => Self::from_decimal(text.trim()),
        };
        let beta = parsed.ok_or_else(|| ThresholdError::BetaSyntax(text.into()))?;
        if u128::from(beta.numerator) * 2 >= u128::from(beta.denominator) {
            return Err(ThresholdError::BetaTooLarge);
        }
        Ok(beta)
    }
}

impl Beta {
    /// ⌈β·N⌉: the f of a committee of `nodes`.
    pub fn of(self, nodes: usize) -> usize {
        let scaled = u128::from(self.numerator) * nodes as u128;
        scaled.div_ceil(self.denominator.into()) as usize
    }

    fn from_fraction(numerator: &str, denominator: &str) -> Option<Self> {
        let numerator = numerator.trim().parse().ok()?;
        let denominator = denominator.trim().parse().ok()?;
        if denominator == 0 {
            return None;
        }
        Some(Self {
            numerator,
            denominator,
        })
    }

    fn from_decimal(text: &str) -> Option<Self> {
        let (whole, decimals) = text.split_once('.').unwrap_or((text, ""));
        let places = u32::try_from(decimals.len()).ok()?;
        Some(Self {
            numerator: format!("{whole}{decimals}").parse().ok()?,
            denominator: 10u64.checked_pow(places)?,
        })
    }
}

/// N nodes, at most f of them malicious, with N ≥ 2f+1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Thresholds {
    nodes: usize,
    faulty: usize,
}

impl Thresholds {
    /// Refuses a committee that is empty, over [`MAX_NODES`], or without an honest majority.
    pub fn new(nodes: usize, faulty: usize) -> Result<Self, ThresholdError> {
        if !(1..=MAX_NODES).contains(&nodes) {
            return Err(ThresholdError::Nodes(nodes));
        }
        if faulty > Self::most_faulty(nodes) {
            return Err(ThresholdError::TooManyFaulty { nodes, faulty });
        }
        Ok(Self { nodes, faulty })
    }

    /// The largest f below N/3.
    pub fn default_faulty(nodes: usize) -> usize {
        nodes.saturating_sub(1) / 3
    }

    /// The largest f below N/2, which is the most that a committee tolerates.
    pub fn most_faulty(nodes: usize) -> usize {
        nodes.saturating_sub(1) / 2
    }

    /// 2f+1: the smallest committee that tolerates `faulty` malicious nodes.
    pub fn fewest_nodes(faulty: usize) -> usize {
        faulty.saturating_mul(2).saturating_add(1)
    }

    /// N: the committee's size, from 1 to [`MAX_NODES`].
    pub fn nodes(self) -> usize {
        self.nodes
    }

    /// f: the most nodes that may be malicious.
    pub fn faulty(self) -> usize {
        self.faulty
    }

    /// Q = N − f: the votes that an honest client can always collect.
    pub fn quorum(self) -> usize {
        self.nodes - self.faulty
    }

    /// h = N − 2f, the paper's γN: the fewest honest votes in a quorum. It is at least 1.
    pub fn honest_voters(self) -> usize {
        self.honest_among(self.quorum())
    }

    /// The fewest honest votes among `votes`, which must be f or more.
    pub fn honest_among(self, votes: usize) -> usize {
        votes - self.faulty
    }
}

impl fmt::Display for Thresholds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "N = {}, f = {}", self.nodes, self.faulty)
    }
}
