//! From the parts of a deployment on a tree to format version 1.

use super::common::stored_policy;
use super::contents::{Contents, PlannedTree};
use crate::base::DeploymentDigest;
use crate::base::v1::deployment::{
    AssignmentV1, DeploymentV1, DrawV1, FORMAT, FactsV1, GuaranteeV1, LayerV1, LayoutV1, SchemeV1,
    SendingV1, TierV1,
};
use crate::coding::cit::assignment::{Assignment, Draw, Sending};
use crate::ldpc::code::LayerCode;
use crate::protocol::provenance::{LayerFacts, Scheme};

/// The digest that names these contents.
pub(super) fn digest(tree: &PlannedTree, contents: &Contents) -> DeploymentDigest {
    let codes = &tree.coding.codes;
    let matrices: Vec<_> = codes
        .shape()
        .layers()
        .map(|layer| codes.code(layer).constructed().digest())
        .collect();
    stored(tree, contents).compute_digest(&matrices, &contents.member_bytes())
}

/// The whole file.
pub(super) fn file(
    tree: &PlannedTree,
    contents: &Contents,
    digest: DeploymentDigest,
) -> DeploymentV1 {
    DeploymentV1 {
        digest: digest.to_string(),
        members: contents.members_in_hex(),
        ..stored(tree, contents)
    }
}

/// Every field but the two that are in hexadecimal, which are left empty.
fn stored(tree: &PlannedTree, contents: &Contents) -> DeploymentV1 {
    let PlannedTree {
        thresholds,
        coding,
        provenance,
        guarantee,
    } = tree;
    let layers = provenance
        .facts
        .iter()
        .map(|(at, facts)| layer(coding.codes.code(at), facts));
    DeploymentV1 {
        format: FORMAT.tag.into(),
        version: FORMAT.version.into(),
        digest: String::new(),
        nodes: thresholds.nodes(),
        faulty: thresholds.faulty(),
        scheme: scheme(provenance.scheme),
        code: provenance.code.clone(),
        mu: provenance.mu,
        guarantee: GuaranteeV1 {
            failure_bound: guarantee.failure_bound,
            basis: guarantee.basis.clone(),
        },
        separate_proofs: coding.separate_proofs,
        policy: stored_policy(contents.policy),
        batch: coding.shape().batch(),
        assignment: assignment(&coding.assignment),
        layers: layers.collect(),
        members: Vec::new(),
    }
}

fn scheme(scheme: Scheme) -> SchemeV1 {
    match scheme {
        Scheme::Aced => SchemeV1::Aced,
        Scheme::KDispersal => SchemeV1::KDispersal,
        Scheme::KSecure => SchemeV1::KSecure,
        Scheme::Exact => SchemeV1::Exact,
        Scheme::Lean => SchemeV1::Lean,
        Scheme::Fingerprint | Scheme::FingerprintTree => unreachable!("{scheme} has no tree"),
    }
}

fn layer(code: &LayerCode, facts: &LayerFacts) -> LayerV1 {
    let layout = code.layout();
    LayerV1 {
        data: code.data(),
        rows: code.constructed().rows().len(),
        columns: code.constructed().columns().to_vec(),
        layout: LayoutV1 {
            order: layout.order.clone(),
            pins: layout.pins.clone(),
            core: layout.core.clone(),
        },
        facts: FactsV1 {
            searched_to: facts.searched_to,
            stopping_sets: facts.stopping_sets.clone(),
            cover: facts.cover.clone(),
        },
    }
}

fn assignment(assignment: &Assignment) -> AssignmentV1 {
    let draw = match &assignment.draw {
        Draw::Distinct => DrawV1::Distinct,
        Draw::WithReplacement => DrawV1::WithReplacement,
        Draw::Listed(lists) => DrawV1::Listed(lists.as_slice().to_vec()),
    };
    let tiers = assignment.tiers.values().map(|terms| TierV1 {
        votes: terms.votes,
        k: terms.k,
    });
    AssignmentV1 {
        seed: assignment.seed,
        draw,
        tiers: tiers.collect(),
        secure: assignment.secure.iter().map(sending).collect(),
        top_ups: assignment.top_ups.iter().map(sending).collect(),
    }
}

fn sending(Sending { symbol, nodes }: &Sending) -> SendingV1 {
    SendingV1 {
        symbol: (symbol.layer.number(), symbol.index),
        nodes: nodes.iter().map(|node| node.number()).collect(),
    }
}
