//! The committee's size, and the counts that follow from it.

use std::fmt;
use std::str::FromStr;

/// The largest committee.
pub const MAX_NODES: usize = 100_000;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ThresholdError {
    #[error("a committee has 1 to {MAX_NODES} nodes, not {0}")]
    Nodes(usize),
    #[error(
        "{nodes} nodes cannot tolerate {faulty} malicious ones, since N must be at least 2f+1: \
         allow at most {most} (--faulty {most}), or use {least} nodes or more",
        most = (nodes - 1) / 2,
        least = faulty.saturating_mul(2).saturating_add(1)
    )]
    TooManyFaulty { nodes: usize, faulty: usize },
    #[error("beta is the malicious share of the nodes, such as 0.33 or 1/3, not {0:?}")]
    BetaSyntax(String),
    #[error(
        "beta must be below 0.5, since half of the nodes could commit a block alone and hide it: try 0.49"
    )]
    BetaTooLarge,
}

/// The malicious share of the nodes (β), as an exact fraction: in floats, 0.49 · 9000 rounds up.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Beta {
    numerator: u64,
    denominator: u64,
}

impl FromStr for Beta {
    type Err = ThresholdError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = |text: &str| -> Option<(u64, u64)> {
            if let Some((numerator, denominator)) = text.split_once('/') {
                return Some((
                    numerator.trim().parse().ok()?,
                    denominator.trim().parse().ok().filter(|&d| d > 0)?,
                ));
            }
            let (whole, decimals) = text.split_once('.').unwrap_or((text, ""));
            Some((
                format!("{whole}{decimals}").parse().ok()?,
                10u64.checked_pow(decimals.len().try_into().ok()?)?,
            ))
        };
        let (numerator, denominator) =
            parse(text.trim()).ok_or_else(|| ThresholdError::BetaSyntax(text.into()))?;
        if u128::from(numerator) * 2 >= u128::from(denominator) {
            return Err(ThresholdError::BetaTooLarge);
        }
        Ok(Self {
            numerator,
            denominator,
        })
    }
}

impl Beta {
    /// ⌈β·N⌉.
    pub fn of(self, nodes: usize) -> usize {
        (u128::from(self.numerator) * nodes as u128).div_ceil(self.denominator.into()) as usize
    }
}

/// N nodes, at most f of them malicious, with N ≥ 2f+1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Thresholds {
    nodes: usize,
    faulty: usize,
}

impl Thresholds {
    pub fn new(nodes: usize, faulty: usize) -> Result<Self, ThresholdError> {
        if !(1..=MAX_NODES).contains(&nodes) {
            return Err(ThresholdError::Nodes(nodes));
        }
        if faulty > (nodes - 1) / 2 {
            return Err(ThresholdError::TooManyFaulty { nodes, faulty });
        }
        Ok(Self { nodes, faulty })
    }

    /// The largest f below N/3.
    pub fn default_faulty(nodes: usize) -> usize {
        nodes.saturating_sub(1) / 3
    }

    /// N.
    pub fn nodes(self) -> usize {
        self.nodes
    }

    /// f.
    pub fn faulty(self) -> usize {
        self.faulty
    }

    /// Q = N − f: the votes that an honest client can always collect.
    pub fn quorum(self) -> usize {
        self.nodes - self.faulty
    }

    /// h = N − 2f, the paper's γN: the fewest honest votes in a quorum.
    pub fn honest_voters(self) -> usize {
        self.quorum() - self.faulty
    }
}

impl fmt::Display for Thresholds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "N = {}, f = {}", self.nodes, self.faulty)
    }
}
