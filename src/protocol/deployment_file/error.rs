//! Why a deployment's file is refused.

use crate::base::thresholds::ThresholdError;
use crate::base::v2::deployment::FORMAT;
use crate::base::{DeploymentDigest, Layer};
use crate::coding::cit::ShapeError;
use crate::coding::cit::assignment::AssignmentError;
use crate::coding::fingerprint::ShardingError;
use crate::ldpc::code::CodeError;
use crate::ldpc::matrix::MatrixError;
use crate::protocol::policy::PolicyError;

/// Why some text is no deployment.
#[derive(Debug, thiserror::Error)]
pub enum DeploymentError {
    /// It is not JSON with the fields of a deployment.
    #[error("it is not a cito deployment: {0}")]
    Syntax(#[from] serde_json::Error),
    /// It says that it is in version 2, and lacks that version's fields.
    #[error("it is not a cito deployment of format version 2: {0}")]
    SyntaxV2(serde_json::Error),
    /// It says that it is something else.
    #[error("it is not a cito deployment: its format is not \"{}\"", FORMAT.tag)]
    Format,
    /// It is in a version that this build does not know.
    #[error(
        "it has format version {0}, and this cito reads up to version {supported}: upgrade cito",
        supported = FORMAT.version
    )]
    Version(u64),
    /// A layer's lists are no matrix.
    #[error("layer {layer} is not valid: {source}")]
    Matrix { layer: Layer, source: MatrixError },
    /// A layer's matrix and sharding are no code.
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
    /// Its fingerprints do not fit its committee.
    #[error(transparent)]
    Sharding(#[from] ShardingError),
    /// No deployment can have its terms of storage.
    #[error(transparent)]
    Policy(#[from] PolicyError),
}
