//! How a deployment was planned. It is stored and hashed with the deployment, so that anyone can
//! check the guarantee. Of all this, a service needs only which coding the scheme uses.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::base::ByLayer;
use crate::coding::fingerprint::RowForm;

/// How a block is coded, and its symbols are assigned to nodes.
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
    /// One Reed-Solomon shard for each node, which checks that it is correctly coded.
    Fingerprint,
    /// The same for large committees, with a short header and an incorrect-coding proof.
    FingerprintTree,
}

impl Scheme {
    /// Every scheme, in the order in which they are listed to people.
    pub(crate) const ALL: [Self; 7] = [
        Self::Aced,
        Self::KDispersal,
        Self::KSecure,
        Self::Exact,
        Self::Lean,
        Self::Fingerprint,
        Self::FingerprintTree,
    ];

    fn name(self) -> &'static str {
        match self {
            Self::Aced => "aced",
            Self::KDispersal => "k-dispersal",
            Self::KSecure => "k-secure",
            Self::Exact => "exact",
            Self::Lean => "lean",
            Self::Fingerprint => "fingerprint",
            Self::FingerprintTree => "fingerprint-tree",
        }
    }

    /// Whether it can start with smaller shares that need more votes.
    pub(crate) fn allows_tiers(self) -> bool {
        matches!(self, Self::KDispersal | Self::Exact | Self::Lean)
    }

    /// Whether its guarantee holds only for a seed that nobody has picked.
    pub(crate) fn trusts_seed(self) -> bool {
        !matches!(
            self,
            Self::Exact | Self::Fingerprint | Self::FingerprintTree
        )
    }

    /// How its headers hold their fingerprints. `None` for a scheme on the Coded Interleaving Tree.
    pub(crate) fn row_form(self) -> Option<RowForm> {
        match self {
            Self::Fingerprint => Some(RowForm::Listed),
            Self::FingerprintTree => Some(RowForm::Tree),
            Self::Aced | Self::KDispersal | Self::KSecure | Self::Exact | Self::Lean => None,
        }
    }

    /// The inverse of [`Self::row_form`].
    pub(crate) fn with_row_form(form: RowForm) -> Self {
        match form {
            RowForm::Listed => Self::Fingerprint,
            RowForm::Tree => Self::FingerprintTree,
        }
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A name that is no scheme's.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error(
    "there is no scheme {0:?}: choose from {all}",
    all = Scheme::ALL.map(Scheme::name).join(", ")
)]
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

/// What is known of one layer's stopping sets, in the layer's own indices.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct LayerFacts {
    /// The size to which the matrix was searched exhaustively.
    pub searched_to: usize,
    /// The smallest minimal stopping sets, among them all that the secure phase covers.
    pub stopping_sets: Vec<Vec<u32>>,
    /// The greedy cover, which the secure phase sends.
    pub cover: Vec<u32>,
}

/// What the planner knew when it made a deployment on a tree.
#[derive(Debug, Clone)]
pub struct Provenance {
    /// The scheme that made the assignment.
    pub scheme: Scheme,
    /// The kind of code, for people to read.
    pub code: String,
    /// The paper's μ, for the schemes that have one.
    pub mu: Option<usize>,
    /// What is known of each layer's stopping sets.
    pub facts: ByLayer<LayerFacts>,
}
