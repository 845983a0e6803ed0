//! What a deployment promises.

use std::fmt;

/// What is promised, and on what grounds.
#[derive(Debug, Clone, PartialEq)]
pub struct Guarantee {
    /// The chance, over the seed, that some committed block could be withheld. `None` is no
    /// guarantee.
    pub failure_bound: Option<f64>,
    /// The grounds, in words. The digest covers them, so they come from `base::v1::prose`.
    pub basis: String,
}

impl Guarantee {
    /// A guarantee whose failure bound has this natural logarithm.
    pub fn bounded(ln_bound: f64, basis: String) -> Self {
        Self {
            failure_bound: Some(Self::probability(ln_bound)),
            basis,
        }
    }

    /// The bound with this natural logarithm. Zero is kept for what cannot fail, so a bound too
    /// small for a float is rounded up.
    pub fn probability(ln_bound: f64) -> f64 {
        if ln_bound == f64::NEG_INFINITY {
            0.0
        } else {
            ln_bound.exp().clamp(f64::MIN_POSITIVE, 1.0)
        }
    }

    /// Whether nothing is promised, which every user of the deployment is warned of.
    pub fn is_void(&self) -> bool {
        self.failure_bound.is_none()
    }
}

impl fmt::Display for Guarantee {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let basis = &self.basis;
        match self.failure_bound {
            None => write!(f, "NO GUARANTEE: {basis}"),
            Some(0.0) => write!(f, "cannot fail ({basis})"),
            Some(bound) => write!(f, "fails with probability at most {bound:.2e} ({basis})"),
        }
    }
}
