//! Where a deployment came from.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// How symbols are assigned to nodes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Scheme {
    /// k draws with replacement, as in ACeD.
    Aced,
    /// k distinct symbols: the paper's baseline.
    KDispersal,
    /// A secure phase, then a valid phase: the paper's Protocol 1, with the holder rule.
    KSecure,
    /// For small committees: an assignment that is checked against every set of honest voters.
    Exact,
    /// For large committees: k distinct symbols of long random codes.
    Lean,
}

impl Scheme {
    pub(crate) const ALL: [Self; 5] = [
        Self::Aced,
        Self::KDispersal,
        Self::KSecure,
        Self::Exact,
        Self::Lean,
    ];

    fn name(self) -> &'static str {
        match self {
            Self::Aced => "aced",
            Self::KDispersal => "k-dispersal",
            Self::KSecure => "k-secure",
            Self::Exact => "exact",
            Self::Lean => "lean",
        }
    }

    pub(crate) fn allows_tiers(self) -> bool {
        !matches!(self, Self::Aced | Self::KSecure)
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A name that is no scheme's.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("there is no scheme {0:?}: choose from {all}", all = Scheme::ALL.map(Scheme::name).join(", "))]
pub struct ParseSchemeError(String);

impl FromStr for Scheme {
    type Err = ParseSchemeError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let named = Self::ALL
            .into_iter()
            .find(|scheme| scheme.name().eq_ignore_ascii_case(text.trim()));
        named.ok_or_else(|| ParseSchemeError(text.into()))
    }
}

/// What is promised, and on what grounds.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Guarantee {
    /// The chance, over the seed, that some committed block could be withheld. `None` is no guarantee.
    pub failure_bound: Option<f64>,
    pub basis: String,
}

impl Guarantee {
    pub fn bounded(ln_bound: f64, basis: String) -> Self {
        Self {
            failure_bound: Some(Self::probability(ln_bound)),
            basis,
        }
    }

    /// Zero is kept for what cannot fail, so a bound too small for a float is rounded up.
    pub fn probability(ln_bound: f64) -> f64 {
        if ln_bound == f64::NEG_INFINITY {
            0.0
        } else {
            ln_bound.exp().clamp(f64::MIN_POSITIVE, 1.0)
        }
    }
}

impl fmt::Display for Guarantee {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.failure_bound {
            None => write!(f, "NO GUARANTEE: {}", self.basis),
            Some(0.0) => write!(f, "cannot fail ({})", self.basis),
            Some(bound) => write!(
                f,
                "fails with probability at most {bound:.2e} ({})",
                self.basis
            ),
        }
    }
}

/// What is known of one layer's stopping sets, in the layer's own indices.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LayerFacts {
    /// The size to which the matrix was searched exhaustively.
    pub searched_to: usize,
    /// The smallest minimal stopping sets, among them all that the secure phase covers.
    pub stopping_sets: Vec<Vec<u32>>,
    /// The greedy cover, which the secure phase sends.
    pub cover: Vec<u32>,
}
