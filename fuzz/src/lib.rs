//! A small deployment with valid samples of each format, from which the fuzzers start.

use std::sync::{Arc, LazyLock};

use cito::internal::base::{Thresholds};
use cito::internal::coding::cit::{Tree};
use cito::internal::design::certificate::{CertifiedCode};
use cito::internal::design::peg::{self, Size};
use cito::internal::lab::cluster::{seeded_deployment};
use cito::internal::planner::request::{Codes};
use cito::internal::planner::{Plan, PlanRequest};
use cito::internal::protocol::provenance::{Scheme};
use cito::internal::protocol::{Deployment, Policy, SecretKey};

pub fn deployment(scheme: Scheme) -> (Arc<Deployment>, Vec<SecretKey>) {
    let codes = [8, 16, 32].map(|columns| {
        let matrix = peg::build(
            Size {
                columns,
                rows: columns / 2,
                column_weight: 2,
            },
            1,
        )
        .unwrap();
        CertifiedCode::search(matrix, 5, u64::MAX).unwrap()
    });
    let request = PlanRequest::new(Thresholds::new(3, 1).unwrap(), 1);
    let plan = Plan::new(&PlanRequest {
        scheme,
        codes: Codes::Custom(codes.into()),
        ..request
    });
    seeded_deployment(plan.unwrap(), Policy::default())
}

pub static COMMITTEE: LazyLock<(Arc<Deployment>, Vec<SecretKey>)> =
    LazyLock::new(|| deployment(Scheme::KSecure));

/// An honest block's tree.
pub static TREE: LazyLock<Tree> = LazyLock::new(|| COMMITTEE.0.tree((0..50).collect()).unwrap());

/// Puts valid inputs into a target's corpus, before libFuzzer reads it.
pub fn seed(target: &str, inputs: impl IntoIterator<Item = Vec<u8>>) {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("corpus")
        .join(target);
    std::fs::create_dir_all(&folder).unwrap();
    for (number, input) in inputs.into_iter().enumerate() {
        std::fs::write(folder.join(format!("seed-{number}")), input).unwrap();
    }
}
