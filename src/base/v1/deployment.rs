//! `deployment.json`, and the digest that names a deployment.
//!
//! The digest is in every header, so a change to any byte that it covers changes every commitment.

use bytes::BufMut;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::base::codec::{Format, Writer};
use crate::base::digest::{DeploymentDigest, MatrixDigest};

/// The file's `format` and `version`, which also open the bytes that are hashed.
pub const FORMAT: Format = Format {
    tag: "cito/deployment",
    version: 1,
};

/// The whole file.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DeploymentV1 {
    /// The tag of [`FORMAT`].
    pub format: String,
    /// The version of [`FORMAT`].
    pub version: u64,
    /// [`Self::compute_digest`], in hexadecimal.
    pub digest: String,
    /// N.
    pub nodes: usize,
    /// f.
    pub faulty: usize,
    /// The scheme that made it.
    pub scheme: SchemeV1,
    /// The kind of code, in the words of [`super::prose`].
    pub code: String,
    /// The paper's μ, if the scheme has one.
    pub mu: Option<usize>,
    /// What is promised.
    pub guarantee: GuaranteeV1,
    /// Whether each symbol travels with a proof of its own.
    pub separate_proofs: bool,
    /// The terms of storage.
    pub policy: PolicyV1,
    /// The paper's q.
    pub batch: usize,
    /// Who holds what.
    pub assignment: AssignmentV1,
    /// Top layer first.
    pub layers: Vec<LayerV1>,
    /// Each node's key and proof of possession, in hexadecimal.
    pub members: Vec<(String, String)>,
}

/// The schemes of this version. Their names are hashed as they are written.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SchemeV1 {
    Aced,
    KDispersal,
    KSecure,
    Exact,
    Lean,
}

impl SchemeV1 {
    fn name(self) -> &'static str {
        match self {
            Self::Aced => "aced",
            Self::KDispersal => "k-dispersal",
            Self::KSecure => "k-secure",
            Self::Exact => "exact",
            Self::Lean => "lean",
        }
    }
}

/// What is promised.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GuaranteeV1 {
    /// The chance that it fails. `None` is no guarantee.
    pub failure_bound: Option<f64>,
    /// Its grounds, in the words of [`super::prose`].
    pub basis: String,
}

/// The terms of storage.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PolicyV1 {
    /// The longest block.
    pub max_block_bytes: usize,
    /// How far ahead a deadline may lie.
    pub horizon_seconds: u32,
    /// How long a committed block is kept. `None` is for ever.
    pub retention_seconds: Option<u32>,
}

/// Who holds what.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AssignmentV1 {
    /// What every draw follows from.
    pub seed: u64,
    /// Where the valid phase's symbols come from.
    pub draw: DrawV1,
    /// Cheapest first.
    pub tiers: Vec<TierV1>,
    /// The secure phase.
    pub secure: Vec<SendingV1>,
    /// What the holder rule adds to it.
    pub top_ups: Vec<SendingV1>,
}

/// Where the valid phase's symbols come from.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DrawV1 {
    /// From the seed, each once.
    Distinct,
    /// From the seed, with repeats.
    WithReplacement,
    /// From these lists, one for each node.
    Listed(Vec<Vec<u32>>),
}

/// One tier.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TierV1 {
    /// The votes that its certificate needs.
    pub votes: usize,
    /// The base symbols that each voter holds.
    pub k: usize,
}

/// One symbol of the secure phase.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SendingV1 {
    /// Its layer and index.
    pub symbol: (u32, u32),
    /// The nodes that are sent it.
    pub nodes: Vec<u32>,
}

/// One layer's code.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LayerV1 {
    /// Its data symbols.
    pub data: usize,
    /// The rows of its matrix.
    pub rows: usize,
    /// For each column of the matrix as constructed, the rows in which it has a one.
    pub columns: Vec<Vec<u32>>,
    /// How the columns are laid out in the layer.
    pub layout: LayoutV1,
    /// What is known of its stopping sets.
    pub facts: FactsV1,
}

/// How a matrix is laid out in a layer.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LayoutV1 {
    /// For each symbol, its column.
    pub order: Vec<u32>,
    /// The symbols that are held at zero.
    pub pins: Vec<u32>,
    /// The parity symbols that are solved densely.
    pub core: Vec<u32>,
}

/// What is known of a layer's stopping sets.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FactsV1 {
    /// The size to which the search was exhaustive.
    pub searched_to: usize,
    /// The smallest sets.
    pub stopping_sets: Vec<Vec<u32>>,
    /// The symbols that the secure phase sends.
    pub cover: Vec<u32>,
}

impl DeploymentV1 {
    /// Hashes every field, so that the digest also guards the file. `matrices` stands for each
    /// layer's rows and columns, and `members` for the bytes of the keys and proofs, end to end.
    pub fn compute_digest(&self, matrices: &[MatrixDigest], members: &[u8]) -> DeploymentDigest {
        let mut bytes = FORMAT.writer();
        for number in [self.nodes, self.faulty, self.layers.len(), self.batch] {
            bytes.put_u64(number as u64);
        }
        for (layer, matrix) in self.layers.iter().zip(matrices) {
            bytes.put_slice(matrix.as_bytes());
            put_layer(&mut bytes, layer);
        }
        put_assignment(&mut bytes, &self.assignment);
        for text in [self.scheme.name(), &self.code, &self.guarantee.basis] {
            bytes.put_counted(text.as_bytes());
        }
        put_optional(&mut bytes, self.mu.map(|mu| mu as u64));
        put_optional(&mut bytes, self.guarantee.failure_bound.map(f64::to_bits));
        bytes.put_u8(self.separate_proofs.into());
        bytes.put_u64(self.policy.max_block_bytes as u64);
        bytes.put_u64(self.policy.horizon_seconds.into());
        put_optional(&mut bytes, self.policy.retention_seconds.map(u64::from));
        bytes.put_slice(members);
        DeploymentDigest::from_bytes(Sha256::digest(bytes).into())
    }
}

fn put_layer(bytes: &mut Vec<u8>, layer: &LayerV1) {
    bytes.put_u64(layer.data as u64);
    bytes.put_u64(layer.facts.searched_to as u64);
    bytes.put_list(&layer.layout.order);
    bytes.put_list(&layer.layout.pins);
    bytes.put_list(&layer.layout.core);
    bytes.put_list(&layer.facts.cover);
    put_lists(bytes, &layer.facts.stopping_sets);
}

fn put_assignment(bytes: &mut Vec<u8>, assignment: &AssignmentV1) {
    bytes.put_u64(assignment.seed);
    match &assignment.draw {
        DrawV1::Distinct => bytes.put_u8(1),
        DrawV1::WithReplacement => bytes.put_u8(2),
        DrawV1::Listed(lists) => {
            bytes.put_u8(3);
            put_lists(bytes, lists);
        }
    }
    bytes.put_count(assignment.tiers.len());
    for tier in &assignment.tiers {
        bytes.put_u64(tier.votes as u64);
        bytes.put_u64(tier.k as u64);
    }
    for sendings in [&assignment.secure, &assignment.top_ups] {
        bytes.put_count(sendings.len());
        for sending in sendings {
            let (layer, index) = sending.symbol;
            bytes.put_u64(layer.into());
            bytes.put_u64(index.into());
            bytes.put_list(&sending.nodes);
        }
    }
}

fn put_lists(bytes: &mut Vec<u8>, lists: &[Vec<u32>]) {
    bytes.put_count(lists.len());
    for list in lists {
        bytes.put_list(list);
    }
}

fn put_optional(bytes: &mut Vec<u8>, number: Option<u64>) {
    bytes.put_u8(number.is_some().into());
    bytes.put_u64(number.unwrap_or(0));
}
