//! From format version 1 to a deployment's parts, checking everything that later code indexes by.

use std::sync::Arc;

use super::common::{read_members, read_policy};
use super::contents::{Contents, Design, PlannedTree};
use super::error::DeploymentError;
use crate::base::v1::deployment::{
    AssignmentV1, DeploymentV1, DrawV1, LayerV1, SchemeV1, SendingV1,
};
use crate::base::{Layer, NodeId, Thresholds};
use crate::coding::SymbolId;
use crate::coding::cit::assignment::{Assignment, Draw, Sending, TierTerms};
use crate::coding::cit::{Shape, ShapeError, TreeCodes, TreeCoding};
use crate::ldpc::Matrix;
use crate::ldpc::code::{LayerCode, Layout};
use crate::protocol::guarantee::Guarantee;
use crate::protocol::provenance::{LayerFacts, Provenance, Scheme};

/// The contents of the file, and the digest that it claims for them.
pub(super) fn parse(text: &str) -> Result<(Contents, String), DeploymentError> {
    let file: DeploymentV1 = serde_json::from_str(text)?;
    let thresholds = Thresholds::new(file.nodes, file.faulty)?;
    let base = file.layers.last().ok_or(ShapeError::Base)?;
    let shape = Shape::new(base.columns.len(), base.data, file.batch, file.layers.len())?;
    let assignment = assignment(file.assignment);
    assignment.check(&shape, thresholds)?;
    if file
        .mu
        .is_some_and(|mu| !(1..=base.columns.len()).contains(&mu))
    {
        return Err(DeploymentError::Field("mu"));
    }
    // These two are printed, and must not be able to steer a terminal.
    if file.code.contains(char::is_control) || file.guarantee.basis.contains(char::is_control) {
        return Err(DeploymentError::Field("description"));
    }
    let members = read_members(&file.members, thresholds)?;

    let mut codes = Vec::new();
    let mut facts = Vec::new();
    for (at, stored) in shape.layers().zip(file.layers) {
        let (code, known) = layer(stored, at, &shape)?;
        codes.push(code);
        facts.push(known);
    }
    let coding = TreeCoding {
        codes: Arc::new(TreeCodes::new(shape, codes.into())?),
        assignment,
        separate_proofs: file.separate_proofs,
    };
    let tree = PlannedTree {
        thresholds,
        coding: Arc::new(coding),
        provenance: Provenance {
            scheme: scheme(file.scheme),
            code: file.code,
            mu: file.mu,
            facts: facts.into(),
        },
        guarantee: Guarantee {
            failure_bound: file.guarantee.failure_bound,
            basis: file.guarantee.basis,
        },
    };
    let contents = Contents {
        design: Design::Tree(tree),
        policy: read_policy(&file.policy)?,
        members,
    };
    Ok((contents, file.digest))
}

fn scheme(stored: SchemeV1) -> Scheme {
    match stored {
        SchemeV1::Aced => Scheme::Aced,
        SchemeV1::KDispersal => Scheme::KDispersal,
        SchemeV1::KSecure => Scheme::KSecure,
        SchemeV1::Exact => Scheme::Exact,
        SchemeV1::Lean => Scheme::Lean,
    }
}

fn assignment(stored: AssignmentV1) -> Assignment {
    let draw = match stored.draw {
        DrawV1::Distinct => Draw::Distinct,
        DrawV1::WithReplacement => Draw::WithReplacement,
        DrawV1::Listed(lists) => Draw::Listed(lists.into()),
    };
    let tiers = stored.tiers.iter().map(|tier| TierTerms {
        votes: tier.votes,
        k: tier.k,
    });
    Assignment {
        seed: stored.seed,
        draw,
        tiers: tiers.collect(),
        secure: stored.secure.into_iter().map(sending).collect(),
        top_ups: stored.top_ups.into_iter().map(sending).collect(),
    }
}

fn sending(stored: SendingV1) -> Sending {
    let (layer, index) = stored.symbol;
    Sending {
        symbol: SymbolId {
            layer: Layer::new(layer),
            index,
        },
        nodes: stored.nodes.into_iter().map(NodeId::new).collect(),
    }
}

fn layer(
    stored: LayerV1,
    layer: Layer,
    shape: &Shape,
) -> Result<(LayerCode, LayerFacts), DeploymentError> {
    let size = shape.size(layer);
    let data = shape.data(layer);
    if stored.columns.len() != size || stored.data != data || stored.rows > size {
        return Err(ShapeError::CodeSize { layer, size, data }.into());
    }
    let matrix = Matrix::from_columns(stored.rows, stored.columns)
        .map_err(|source| DeploymentError::Matrix { layer, source })?;
    let layout = Layout {
        order: stored.layout.order,
        pins: stored.layout.pins,
        core: stored.layout.core,
    };
    let code = LayerCode::new(matrix, data, layout)
        .map_err(|source| DeploymentError::Code { layer, source })?;

    let facts = LayerFacts {
        searched_to: stored.facts.searched_to,
        stopping_sets: stored.facts.stopping_sets,
        cover: stored.facts.cover,
    };
    let facts_fit = facts.searched_to <= size
        && facts.cover.iter().all(|&index| (index as usize) < size)
        && facts
            .stopping_sets
            .iter()
            .all(|set| code.matrix().is_stopping_set(set));
    if !facts_fit {
        return Err(DeploymentError::Facts(layer));
    }
    Ok((code, facts))
}
