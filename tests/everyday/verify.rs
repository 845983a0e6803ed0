//! `cito verify` shows a deployment's failure bound and judges it, and takes no order on trust.

use std::sync::Arc;

use cito::internal::base::{Layer, Thresholds};
use cito::internal::coding::cit::TreeCodes;
use cito::internal::lab::cluster::seeded_deployment;
use cito::internal::ldpc::code::LayerCode;
use cito::internal::planner::{Plan, PlanRequest, TreePlan};
use cito::internal::protocol::{Policy, Scheme};

use crate::desk::{Desk, assert_has};

const VERIFY: &str = "cito verify --deployment deployment.json";

fn plan(scheme: Scheme, nodes: usize, faulty: usize) -> TreePlan {
    let request = PlanRequest {
        scheme,
        ..PlanRequest::new(Thresholds::new(nodes, faulty).unwrap(), 1)
    };
    Plan::new(&request).unwrap().tree().unwrap().clone()
}

/// A desk with the deployment of `plan`, whose digest and keys are in order.
fn desk_with(plan: &TreePlan) -> Desk {
    let (file, _) = seeded_deployment(plan.clone().into(), Policy::default());
    let desk = Desk::new();
    desk.write("deployment.json", &file.to_json());
    desk
}

#[test]
fn the_stored_bound_is_shown_and_judged() {
    let mut plan = plan(Scheme::KDispersal, 7, 2);
    let mut stating = |bound| {
        plan.guarantee.failure_bound = Some(bound);
        desk_with(&plan)
    };

    let usual = stating(1e-8).sh(VERIFY).exits(0);
    let promise =
        |bound| format!("it fails with probability at most {bound}, with at most 2 faulty nodes");
    assert_has(
        &usual.out,
        &format!("valid deployment: {};", promise("1.00e-8")),
    );
    assert_eq!(usual.err, "");

    let weak = stating(1e-4);
    assert_has(&weak.sh(VERIFY).exits(0).err, "weaker than the usual 1e-8");
    weak.sh(&format!("{VERIFY} --failure-probability 1e-8"))
        .exits(1);

    let worthless = stating(0.9);
    let judged = format!(
        "INVALID deployment: {}, and no more than 1e-3",
        promise("9.00e-1")
    );
    assert_has(&worthless.sh(VERIFY).exits(1).out, &judged);
    let result = worthless.sh(&format!("{VERIFY} --json")).exits(1).json();
    assert_eq!(result["valid"], false);
    assert_eq!(result["checks"][0]["failure_bound"], 0.9);
    let accepted = worthless.sh(&format!("{VERIFY} --failure-probability 0.9"));
    assert_eq!(accepted.exits(0).err, "");
    worthless
        .sh(&format!("{VERIFY} --failure-probability NaN"))
        .refuses("from 0 to 1");
}

#[test]
fn what_cannot_fail_says_up_to_how_many_faulty_nodes() {
    let verified = desk_with(&plan(Scheme::Exact, 4, 1)).sh(VERIFY).exits(0);
    assert_has(&verified.out, "it cannot fail with at most 1 faulty node;");
}

#[test]
fn a_lean_order_that_the_seed_does_not_draw_is_invalid() {
    let mut plan = plan(Scheme::Lean, 7, 2);
    desk_with(&plan).sh(VERIFY).exits(0);

    // Two parity symbols change places, and so the data symbols that they are paired with.
    let drawn = plan.coding.codes.clone();
    let top = drawn.code(Layer::TOP);
    let mut layout = top.layout().clone();
    let is_plain = |symbol: &u32| !layout.core.contains(symbol) && !layout.pins.contains(symbol);
    let plain: Vec<u32> = (top.data() as u32..).filter(is_plain).take(2).collect();
    layout.order.swap(plain[0] as usize, plain[1] as usize);
    let mut codes = Vec::from_iter(drawn.shape().layers().map(|it| drawn.code(it).clone()));
    codes[0] = LayerCode::new(top.constructed().clone(), top.data(), layout).unwrap();
    plan.coding.codes = Arc::new(TreeCodes::new(drawn.shape().clone(), codes.into()).unwrap());

    let verified = desk_with(&plan).sh(VERIFY).exits(1);
    assert_has(
        &verified.out,
        "the order of the symbols of layer 1 is not the one",
    );
}

#[test]
fn the_stored_deployments_of_each_format_are_valid() {
    for fixture in ["v1", "v2/fingerprint", "v2/fingerprint-tree", "v2/epochs"] {
        let folder = format!("{}/tests/fixtures/{fixture}", env!("CARGO_MANIFEST_DIR"));
        let verified = Desk::new().sh(&format!("cito verify --cluster '{folder}'"));
        assert_eq!(verified.exits(0).err, "");
    }
}
