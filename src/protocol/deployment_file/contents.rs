//! The parts of a deployment's file, as the rest of the code has them.

use std::sync::Arc;

use crate::base::{ByNode, Thresholds};
use crate::coding::cit::TreeCoding;
use crate::protocol::guarantee::Guarantee;
use crate::protocol::keys::Member;
use crate::protocol::policy::Policy;
use crate::protocol::provenance::Provenance;

/// Everything in the file but its digest.
#[derive(Debug)]
pub(super) struct Contents {
    pub thresholds: Thresholds,
    pub coding: Arc<TreeCoding>,
    pub provenance: Provenance,
    pub guarantee: Guarantee,
    pub policy: Policy,
    pub members: ByNode<Member>,
}
