//! From format version 1 to a deployment's parts, checking everything that later code indexes by.

use std::sync::Arc;

use serde::Deserialize;

use super::contents::Contents;
use crate::base::thresholds::ThresholdError;
use crate::base::v1::deployment::{
    AssignmentV1, DeploymentV1, DrawV1, FORMAT, LayerV1, SchemeV1, SendingV1,
};
use crate::base::{ByNode, DeploymentDigest, Layer, NodeId, Thresholds};
use crate::coding::SymbolId;
use crate::coding::cit::assignment::{Assignment, AssignmentError, Draw, Sending, TierTerms};
use crate::coding::cit::{Shape, ShapeError, TreeCodes, TreeCoding};
use crate::ldpc::Matrix;
use crate::ldpc::code::{CodeError, LayerCode, Layout};
use crate::ldpc::matrix::MatrixError;
use crate::protocol::guarantee::Guarantee;
use crate::protocol::keys::Member;
use crate::protocol::policy::{Policy, PolicyError};
use crate::protocol::provenance::{LayerFacts, Provenance, Scheme};

/// Why some text is no deployment.
#[derive(Debug, thiserror::Error)]
pub enum DeploymentError {
    /// It is not JSON with the fields of a deployment.
    #[error("it is not a cito deployment: {0}")]
    Syntax(#[from] serde_json::Error),
    /// It says that it is something else.
    #[error("it is not a cito deployment: its format is not \"{}\"", FORMAT.tag)]
    Format,
    /// It is in a version that this build does not know.
    #[error(
        "it has format version {0}, and this cito reads version {supported}: upgrade cito",
        supported = FORMAT.version
    )]
    Version(u64),
    /// A layer's lists are no matrix.
    #[error("layer {layer} is not valid: {source}")]
    Matrix { layer: Layer, source: MatrixError },
    /// A layer's matrix and layout are no code.
    #[error("layer {layer} is not valid: {source}")]
    Code { layer: Layer, source: CodeError },
    /// What it says of this layer's stopping sets is false.
    #[error("layer {0} is not valid: its cover or its stopping sets are not those of its matrix")]
    Facts(Layer),
    /// A key is missing or malformed.
    #[error("it does not have one well-formed key for each node")]
    Members,
    /// The named field has a value that it may not have.
    #[error("its {0} is not valid")]
    Field(&'static str),
    /// It is well formed, but its contents hash to `computed`, and it names another digest.
    #[error(
        "its contents do not match its digest, so it was edited or damaged: restore the original"
    )]
    Digest { computed: DeploymentDigest },
    /// No committee has its N and f.
    #[error(transparent)]
    Thresholds(#[from] ThresholdError),
    /// Its layers make no tree.
    #[error(transparent)]
    Shape(#[from] ShapeError),
    /// Its assignment does not fit its tree or its committee.
    #[error(transparent)]
    Assignment(#[from] AssignmentError),
    /// No deployment can have its terms of storage.
    #[error(transparent)]
    Policy(#[from] PolicyError),
}

/// The contents of the file, and the digest that it claims for them.
pub(super) fn parse(text: &str) -> Result<(Contents, String), DeploymentError> {
    check_version(text)?;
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
    let members = members(&file.members)
        .filter(|members| members.count() == file.nodes)
        .ok_or(DeploymentError::Members)?;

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
    let policy = Policy {
        max_block_bytes: file.policy.max_block_bytes,
        horizon_seconds: file.policy.horizon_seconds,
        retention_seconds: file.policy.retention_seconds,
    };
    let contents = Contents {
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
        policy: policy.check()?,
        members,
    };
    Ok((contents, file.digest))
}

/// Comes first, since another version may have other fields, and its number is the better reason.
fn check_version(text: &str) -> Result<(), DeploymentError> {
    #[derive(Deserialize)]
    struct Envelope {
        format: String,
        version: u64,
    }
    let envelope: Envelope = serde_json::from_str(text)?;
    if envelope.format != FORMAT.tag {
        return Err(DeploymentError::Format);
    }
    if envelope.version != u64::from(FORMAT.version) {
        return Err(DeploymentError::Version(envelope.version));
    }
    Ok(())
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

fn members(stored: &[(String, String)]) -> Option<ByNode<Member>> {
    let member = |(key, possession): &(String, String)| {
        let mut member = Member {
            key: [0; 96],
            possession: [0; 48],
        };
        hex::decode_to_slice(key, &mut member.key).ok()?;
        hex::decode_to_slice(possession, &mut member.possession).ok()?;
        Some(member)
    };
    stored.iter().map(member).collect()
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
