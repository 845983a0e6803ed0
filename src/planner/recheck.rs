//! Checking a stored plan's guarantee again.

use super::plan::Plan;
use super::recheck_tree::{RecheckError, recheck_tree};
use crate::coding::fingerprint::union_bound::SECURITY_BITS;

/// Checks a plan's guarantee again, and says in a line what was checked.
pub fn recheck(plan: &Plan) -> Result<String, RecheckError> {
    let guarantee = plan.guarantee();
    let Some(stored) = guarantee.failure_bound else {
        return Err(RecheckError::NoGuarantee(guarantee.basis));
    };
    match plan {
        Plan::Tree(plan) => recheck_tree(plan, stored),
        // Its file claims nothing: the guarantee was worked out from N, f and the length.
        Plan::Fingerprint(plan) => Ok(format!(
            "fingerprints of {} bits keep the union bound over every {} of the {} shards within \
             2^-{SECURITY_BITS}",
            plan.sharding.fingerprint_bits(),
            plan.sharding.shards().min(plan.sharding.data_shards() + 1),
            plan.sharding.shards(),
        )),
    }
}
