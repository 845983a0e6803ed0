//! A deployment as JSON. Reading one checks everything that later code indexes by.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::deployment::{FORMAT, PolicyError};
use super::keys::Member;
use super::provenance::{Guarantee, LayerFacts, Scheme};
use super::{Deployment, Policy};
use crate::base::Thresholds;
use crate::base::thresholds::ThresholdError;
use crate::coding::cit::assignment::AssignmentError;
use crate::coding::cit::shape::ShapeError;
use crate::coding::cit::{Assignment, Coding, Shape};
use crate::ldpc::Matrix;
use crate::ldpc::code::{LayerCode, Layout};
use crate::planner::Plan;

/// The longest file. The largest committee's takes about a third of it.
pub const MAX_FILE_BYTES: usize = 128 << 20;

#[derive(Debug, thiserror::Error)]
pub enum DeploymentError {
    #[error("it is not a cito deployment: {0}")]
    Syntax(#[from] serde_json::Error),
    #[error("it is not a cito deployment: its format is not \"{}\"", FORMAT.tag)]
    Format,
    #[error("it has format version {0}, and this cito reads version {supported}: upgrade cito", supported = FORMAT.version)]
    Version(u64),
    #[error("layer {layer} is not valid: {reason}")]
    Layer { layer: usize, reason: String },
    #[error("it does not have one well-formed key for each node")]
    Members,
    #[error("its {0} is not valid")]
    Field(&'static str),
    #[error(
        "its contents do not match its digest, so it was edited or damaged: restore the original"
    )]
    Digest { computed: String },
    #[error(transparent)]
    Thresholds(#[from] ThresholdError),
    #[error(transparent)]
    Shape(#[from] ShapeError),
    #[error(transparent)]
    Assignment(#[from] AssignmentError),
    #[error(transparent)]
    Policy(#[from] PolicyError),
}

#[derive(Deserialize)]
struct Envelope {
    format: String,
    version: u64,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    format: String,
    version: u64,
    digest: String,
    nodes: usize,
    faulty: usize,
    scheme: Scheme,
    code: String,
    mu: Option<usize>,
    guarantee: Guarantee,
    separate_proofs: bool,
    policy: Policy,
    batch: usize,
    assignment: Assignment,
    layers: Vec<Layer>,
    /// Each node's key and proof of possession, in hexadecimal.
    members: Vec<(String, String)>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Layer {
    data: usize,
    rows: usize,
    columns: Vec<Vec<u32>>,
    layout: Layout,
    facts: LayerFacts,
}

impl Layer {
    fn open(self, layer: usize, shape: &Shape) -> Result<(LayerCode, LayerFacts), DeploymentError> {
        let invalid = |reason: &dyn ToString| DeploymentError::Layer {
            layer,
            reason: reason.to_string(),
        };
        let (size, data) = (shape.size(layer), shape.data(layer));
        if (self.columns.len(), self.data) != (size, data) || self.rows > size {
            return Err(ShapeError::CodeSize { layer, size, data }.into());
        }
        let matrix =
            Matrix::from_columns(self.rows, self.columns).map_err(|error| invalid(&error))?;
        let code = LayerCode::new(matrix, data, self.layout).map_err(|error| invalid(&error))?;
        if self.facts.searched_to > size
            || self.facts.cover.iter().any(|&index| index as usize >= size)
            || !self
                .facts
                .stopping_sets
                .iter()
                .all(|set| code.matrix().is_stopping_set(set))
        {
            return Err(invalid(
                &"its cover or its stopping sets are not those of its matrix",
            ));
        }
        Ok((code, self.facts))
    }
}

impl Deployment {
    pub fn to_json(&self) -> String {
        let plan = self.plan();
        let layers = plan
            .shape()
            .layers()
            .zip(&plan.facts)
            .map(|(layer, facts)| {
                let code = plan.coding.code(layer);
                let (rows, columns) = (
                    code.constructed().rows().len(),
                    code.constructed().columns().to_vec(),
                );
                Layer {
                    data: code.data(),
                    rows,
                    columns,
                    layout: code.layout().clone(),
                    facts: facts.clone(),
                }
            });
        let file = File {
            format: FORMAT.tag.into(),
            version: FORMAT.version.into(),
            digest: hex::encode(self.digest()),
            nodes: plan.thresholds.nodes(),
            faulty: plan.thresholds.faulty(),
            scheme: plan.scheme,
            code: plan.code.clone(),
            mu: plan.mu,
            guarantee: plan.guarantee.clone(),
            separate_proofs: plan.separate_proofs,
            policy: *self.policy(),
            batch: plan.shape().batch(),
            assignment: plan.assignment.clone(),
            layers: layers.collect(),
            members: self
                .members()
                .iter()
                .map(|member| (hex::encode(member.key), hex::encode(member.possession)))
                .collect(),
        };
        serde_json::to_string(&file).expect("plain data serialises") + "\n"
    }

    pub fn from_json(text: &str) -> Result<Self, DeploymentError> {
        let envelope: Envelope = serde_json::from_str(text)?;
        if envelope.format != FORMAT.tag {
            return Err(DeploymentError::Format);
        }
        if envelope.version != u64::from(FORMAT.version) {
            return Err(DeploymentError::Version(envelope.version));
        }
        let file: File = serde_json::from_str(text)?;
        let thresholds = Thresholds::new(file.nodes, file.faulty)?;
        let base = file.layers.last().ok_or(ShapeError::Base)?;
        let shape = Shape::new(base.columns.len(), base.data, file.batch, file.layers.len())?;
        file.assignment.check(&shape, thresholds)?;
        if file
            .mu
            .is_some_and(|mu| !(1..=base.columns.len()).contains(&mu))
        {
            return Err(DeploymentError::Field("mu"));
        }
        if file
            .code
            .chars()
            .chain(file.guarantee.basis.chars())
            .any(char::is_control)
        {
            return Err(DeploymentError::Field("description"));
        }
        let members = file.members.iter().map(|(key, possession)| {
            let mut member = Member {
                key: [0; 96],
                possession: [0; 48],
            };
            hex::decode_to_slice(key, &mut member.key)
                .and(hex::decode_to_slice(possession, &mut member.possession))
                .ok()?;
            Some(member)
        });
        let members = members
            .collect::<Option<Vec<_>>>()
            .filter(|members| members.len() == file.nodes)
            .ok_or(DeploymentError::Members)?;
        let layers = (1..)
            .zip(file.layers)
            .map(|(number, layer)| layer.open(number, &shape));
        let (codes, facts) = layers.collect::<Result<_, _>>()?;
        let plan = Plan {
            thresholds,
            scheme: file.scheme,
            code: file.code,
            coding: Arc::new(Coding::new(shape, codes)?),
            facts,
            mu: file.mu,
            assignment: file.assignment,
            guarantee: file.guarantee,
            separate_proofs: file.separate_proofs,
        };
        let deployment = Self::new(plan, file.policy.check()?, members);
        let computed = hex::encode(deployment.digest());
        if computed.eq_ignore_ascii_case(&file.digest) {
            Ok(deployment)
        } else {
            Err(DeploymentError::Digest { computed })
        }
    }
}
