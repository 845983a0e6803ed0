//! Checking a stored plan again.

use cito::internal::base::{ByLayer, Layer, Sampler, Tier};
use cito::internal::coding::cit::assignment::Draw;
use cito::internal::design::certificate::CertifiedCode;
use cito::internal::design::shipped::Family;
use cito::internal::design::{shipped, stopping_sets};
use cito::internal::planner::lean::Ensemble;
use cito::internal::planner::request::Codes;
use cito::internal::planner::{PlanRequest, RecheckError, TreePlan};
use cito::internal::protocol::Scheme;

use crate::common::{SEVEN, optimistic, peels, recheck, request, seven, tree_plan};

#[test]
fn recheck_accepts_every_scheme_and_rejects_a_halved_k() {
    recheck(&tree_plan(&optimistic(Scheme::KDispersal, 200, 90))).unwrap();
    for mut plan in SEVEN.clone() {
        recheck(&plan).unwrap();
        let k = plan.k() / 2;
        plan.coding.assignment.tiers[Tier::CHEAPEST].k = k;
        if let Draw::Listed(lists) = &mut plan.coding.assignment.draw {
            for list in lists.values_mut() {
                list.truncate(k);
            }
        }
        match recheck(&plan).unwrap_err() {
            RecheckError::Stalls { tier, nodes } => assert!(!peels(&plan, tier, &nodes)),
            error => assert!(matches!(error, RecheckError::Bound { .. }), "{error}"),
        }
    }
}

#[test]
fn recheck_rejects_what_the_guarantee_does_not_cover() {
    type Tampering = fn(&mut TreePlan);
    let cases: [(Scheme, Tampering, &str); 10] = [
        (
            Scheme::Lean,
            |plan| plan.coding.assignment.seed += 1,
            "not the one that its seed draws",
        ),
        (
            Scheme::Lean,
            |plan| plan.facts[Layer::TOP].searched_to = usize::MAX,
            "layer 1",
        ),
        (
            Scheme::Lean,
            |plan| plan.guarantee.failure_bound = Some(0.0),
            "it claims",
        ),
        (
            Scheme::Lean,
            |plan| plan.guarantee.failure_bound = Some(f64::NAN),
            "failure bound",
        ),
        (
            Scheme::KDispersal,
            |plan| plan.scheme = Scheme::Lean,
            "its seed draws",
        ),
        (
            Scheme::Aced,
            |plan| plan.scheme = Scheme::KDispersal,
            "assignment",
        ),
        (
            Scheme::KSecure,
            |plan| plan.mu = Some(200),
            "was searched to",
        ),
        (Scheme::KSecure, |plan| plan.mu = Some(usize::MAX), "mu"),
        (
            Scheme::KSecure,
            |plan| plan.facts = ByLayer::default(),
            "layers",
        ),
        (
            Scheme::KSecure,
            |plan| plan.facts[Layer::new(4)].stopping_sets.push(vec![u32::MAX]),
            "layer 4",
        ),
    ];
    for (scheme, tamper, reason) in cases {
        let mut plan = seven(scheme);
        tamper(&mut plan);
        let message = recheck(&plan).unwrap_err().to_string();
        assert!(message.contains(reason), "{message}");
    }
}

#[test]
fn recheck_rejects_a_breach_of_the_holder_rule() {
    // Weak codes, so that there are small stopping sets whichever codes are shipped.
    let weak = |columns| {
        let matrix = Ensemble { columns, weight: 2 }.draw(&mut Sampler::new(1, "test", 0));
        let mut certificate = shipped::layers(Family::DePeg).remove(0).certificate;
        certificate.searched_to = 3;
        certificate.stopping_sets = stopping_sets::enumerate(&matrix, 3);
        CertifiedCode {
            matrix,
            certificate,
        }
    };
    let codes = Codes::Custom(vec![weak(32), weak(64)]);
    let mut plan = tree_plan(&PlanRequest {
        codes,
        ..request(Scheme::KSecure, 40, 13)
    });
    assert!(recheck(&plan).unwrap().contains("2f+1"));
    plan.coding.assignment.secure.clear();
    plan.coding.assignment.top_ups.clear();
    plan.coding.assignment.tiers[Tier::CHEAPEST].k = 8;
    plan.guarantee.failure_bound = Some(1.0);
    assert!(matches!(
        recheck(&plan),
        Err(RecheckError::Unsecured { .. })
    ));
}
