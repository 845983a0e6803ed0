//! What a deployment promises.

use crate::base::{Thresholds, text};
use crate::coding::fingerprint::Sharding;
use crate::coding::fingerprint::math::MOST_FOLDS;
use crate::coding::fingerprint::union_bound::ln_bound;

/// What is promised, and on what grounds.
#[derive(Debug, Clone, PartialEq)]
pub struct Guarantee {
    /// The chance, over the seed, that some committed block could be withheld. With fingerprints,
    /// the chance that one try of a client names two blocks. `None` is no guarantee.
    pub failure_bound: Option<f64>,
    /// The grounds, in words. A tree's digest covers them, so its come from `base::v1::prose`.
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

    /// What fingerprints of this sharding give. No seed enters it.
    pub fn of_fingerprints(sharding: Sharding) -> Self {
        let bits = sharding.fingerprint_bits();
        if !sharding.is_safe() {
            return Self {
                failure_bound: None,
                basis: format!(
                    "with fingerprints of only {bits} bits, one commitment can name two blocks"
                ),
            };
        }
        let basis = format!(
            "any {} of the {} shards will do, and fingerprints of {bits} bits tie them to one block",
            sharding.data_shards(),
            sharding.shards()
        );
        let ln_bound = ln_bound(sharding.thresholds(), sharding.elements(), MOST_FOLDS);
        Self::bounded(ln_bound, basis)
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

    /// Whether nothing is promised.
    pub fn is_void(&self) -> bool {
        self.failure_bound.is_none()
    }

    /// What a failure bound promises a committee of which at most `faulty` are, without the grounds.
    pub fn promise(bound: f64, faulty: usize) -> String {
        let condition = format!("with at most {}", text::count(faulty as u64, "faulty node"));
        if bound == 0.0 {
            return format!("cannot fail {condition}");
        }
        format!("fails with probability at most {bound:.2e}, {condition}")
    }

    /// What it promises such a committee, and on what grounds.
    pub fn describe(&self, thresholds: Thresholds) -> String {
        let Some(bound) = self.failure_bound else {
            return self.warning().unwrap_or_default();
        };
        let promise = Self::promise(bound, thresholds.faulty());
        format!("{promise} ({})", self.basis)
    }

    /// What every user of the deployment is told, if nothing is promised.
    pub fn warning(&self) -> Option<String> {
        self.is_void()
            .then(|| format!("NO GUARANTEE: {}", self.basis))
    }
}
