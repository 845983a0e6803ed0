//! Planning `fingerprint` and `fingerprint-tree`. Nothing is drawn or searched for: N and f fix it
//! all.

use super::error::PlanError;
use super::request::{Codes, PlanRequest};
use crate::base::Thresholds;
use crate::coding::fingerprint::{RowForm, Sharding, ShardingError};
use crate::protocol::{Guarantee, Scheme};

/// What a fingerprint scheme makes of a request.
#[derive(Debug, Clone, Copy)]
pub struct FingerprintPlan {
    /// The dimensions, from which every size and the guarantee follow.
    pub sharding: Sharding,
    /// What an experiment's draws follow from. No share depends on it.
    pub seed: u64,
}

/// Plans the scheme whose headers hold their row in this `form`.
pub(super) fn plan(request: &PlanRequest, form: RowForm) -> Result<FingerprintPlan, PlanError> {
    let scheme = request.scheme;
    if request.mu.is_some() {
        return Err(PlanError::MuUnused(scheme));
    }
    if !matches!(request.codes, Codes::Unchosen) {
        return Err(PlanError::FixedCode(scheme));
    }
    if request.unsafe_k.is_some() {
        return Err(PlanError::OneShard(scheme));
    }
    let refusal = |source| match source {
        ShardingError::Bits { bits, most } => PlanError::Bits { bits, most },
        source => PlanError::Committee {
            scheme,
            source,
            fitting: scheme_that_fits(request.thresholds),
        },
    };
    let bits = request.unsafe_fingerprint_bits;
    let sharding = Sharding::new(request.thresholds, form, bits).map_err(refusal)?;
    if request.block_bytes > sharding.longest_block() {
        return Err(PlanError::ShardsTooLarge {
            bytes: request.block_bytes,
            most: sharding.longest_block(),
        });
    }
    if let Some(bound) = Guarantee::of_fingerprints(sharding).failure_bound
        && bound > request.failure_probability
    {
        return Err(PlanError::FixedBound { scheme, bound });
    }
    Ok(FingerprintPlan {
        sharding,
        seed: request.seed,
    })
}

/// A scheme that serves this committee: one with fingerprints if there is any.
fn scheme_that_fits(thresholds: Thresholds) -> Scheme {
    let fits = |&form: &RowForm| Sharding::new(thresholds, form, None).is_ok();
    let form = [RowForm::Listed, RowForm::Tree].into_iter().find(fits);
    form.map_or(Scheme::Lean, Scheme::with_row_form)
}
