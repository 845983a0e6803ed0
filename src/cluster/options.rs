//! The options that make a plan, and the config file that can hold them.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use serde::de::IgnoredAny;
use serde::{Deserialize, Deserializer};

use super::matrices::{CodeFiles, CodeReader, MatricesError};
use crate::base::Thresholds;
use crate::base::byte_size::ByteSize;
use crate::base::thresholds::{Beta, ThresholdError};
use crate::design::matrix_file::Orientation;
use crate::design::shipped::Family;
use crate::planner::request::{Codes, DEFAULT_BLOCK_BYTES, DEFAULT_FAILURE_PROBABILITY};
use crate::planner::{PlanError, PlanRequest};
use crate::protocol::{Policy, PolicyError, Scheme, Timing};
use crate::store::files::{self, FileError};
use crate::transport::Limits;
use crate::transport::shaping::{Network, Rate, RoundTrip};

const DEFAULT_NODES: usize = 100;
/// The seed of a scenario that names none, which must repeat all the same.
pub const SCENARIO_SEED: u64 = 0;
/// The longest config file.
pub const MAX_FILE_BYTES: usize = 1 << 20;

/// Why options make no request or policy.
#[derive(Debug, thiserror::Error)]
pub enum ConfigError {
    /// The config file, a matrix or a code's certificate cannot be used.
    #[error(transparent)]
    File(#[from] FileError),
    /// No committee has this size with this many malicious nodes.
    #[error(transparent)]
    Thresholds(#[from] ThresholdError),
    /// The longest block, the horizon or the retention is out of range.
    #[error(transparent)]
    Policy(#[from] PolicyError),
    /// These two keys make the same choice, and both are set.
    #[error("give {0} or {1}, not both")]
    Both(&'static str, &'static str),
    /// No first call could end in time, since it takes this many milliseconds.
    #[error(
        "every call would time out at this round trip: set call_milliseconds above {0} in the \
         config's [timing]"
    )]
    RoundTrip(u128),
    /// This file is the certificate of some other matrix.
    #[error(
        "{} is a certificate for none of the given matrices: its digest differs from theirs",
        .0.display()
    )]
    StrayCertificate(PathBuf),
    /// The sizes of the matrices are not those of a tree's layers.
    #[error(transparent)]
    Misfit(PlanError),
}

impl From<MatricesError> for ConfigError {
    fn from(error: MatricesError) -> Self {
        match error {
            MatricesError::File(error) => Self::File(error),
            MatricesError::StrayCertificate(path) => Self::StrayCertificate(path),
            MatricesError::Misfit(error) => Self::Misfit(error),
        }
    }
}

/// What a user has chosen. Each field but the last is a key of the config file, and `None` leaves
/// the choice to its default.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct PlanOptions {
    /// The committee's size, N.
    pub nodes: Option<usize>,
    /// The most malicious nodes, f. It excludes `beta`.
    pub faulty: Option<usize>,
    /// The malicious share of the nodes, from which f is rounded up. It excludes `faulty`.
    #[serde(deserialize_with = "parsed")]
    pub beta: Option<Beta>,
    /// How symbols are assigned to nodes.
    #[serde(deserialize_with = "parsed")]
    pub scheme: Option<Scheme>,
    /// Which shipped codes to use. It excludes `alist`.
    #[serde(deserialize_with = "parsed")]
    pub code: Option<Family>,
    /// The user's own matrices: one for each layer, top layer first, or the base layer's alone. They
    /// exclude `code`.
    pub alist: Vec<PathBuf>,
    /// Whether a matrix with more rows than columns is kept so, and not transposed.
    pub as_written: Option<bool>,
    /// Saved certificates for some of those matrices, in any order.
    pub code_certificate: Vec<PathBuf>,
    /// The valid phase leaves honest voters fewer than this many symbols short.
    pub mu: Option<usize>,
    /// The block to plan for.
    #[serde(deserialize_with = "parsed")]
    pub block_size: Option<ByteSize>,
    /// The chance, over the seed, that the guarantee fails.
    pub failure_probability: Option<f64>,
    /// Whether each symbol is sent with a proof of its own.
    pub separate_proofs: Option<bool>,
    /// Whether dispersal starts with smaller shares that need more votes.
    pub optimistic: Option<bool>,
    /// The valid phase's k, set by hand. It gives up the guarantee.
    pub unsafe_k: Option<usize>,
    /// The length of a fingerprint, set by hand. It gives up the guarantee.
    pub unsafe_fingerprint_bits: Option<usize>,
    /// The seed of the assignment.
    pub seed: Option<u64>,
    /// The longest block that the deployment takes.
    #[serde(deserialize_with = "parsed")]
    pub max_block_size: Option<ByteSize>,
    /// How far ahead a vote's deadline may lie.
    pub horizon_seconds: Option<u32>,
    /// How long nodes keep a committed block. The default is for ever.
    pub retention_seconds: Option<u32>,
    /// How much a service takes on. Only a file sets it.
    pub limits: Limits,
    /// How long a caller waits, and how often it tries. Only a file sets it.
    pub timing: Timing,
    /// The links of an experiment's client. It is no part of a plan or of a cluster.
    #[serde(with = "NetworkTable")]
    pub network: Network,
    /// What a scenario's report is headed with.
    pub title: Option<String>,
    /// A scenario's steps, which it reads itself. So its file also serves as a config.
    pub step: Option<IgnoredAny>,
    /// What reads the user's own matrices, and reports on that.
    #[serde(skip)]
    pub code_reader: CodeReader,
}

/// How the config file writes a [`Network`].
#[derive(Deserialize)]
#[serde(remote = "Network", deny_unknown_fields)]
struct NetworkTable {
    #[serde(default, deserialize_with = "parsed")]
    uplink: Option<Rate>,
    #[serde(default, deserialize_with = "parsed")]
    node_link: Option<Rate>,
    #[serde(default, deserialize_with = "parsed")]
    round_trip: Option<RoundTrip>,
}

/// Reads a key with its type's `FromStr`, whether it was written as a string or as a number.
fn parsed<'de, D: Deserializer<'de>, T: FromStr<Err: Display>>(
    deserializer: D,
) -> Result<Option<T>, D::Error> {
    let text = match toml::Value::deserialize(deserializer)? {
        toml::Value::String(text) => text,
        toml::Value::Float(number) => number.to_string(),
        other => other.to_string(),
    };
    text.parse().map(Some).map_err(serde::de::Error::custom)
}

impl PlanOptions {
    /// The matrices and the certificates that it names.
    pub fn code_files(&self) -> impl Iterator<Item = &PathBuf> {
        self.alist.iter().chain(&self.code_certificate)
    }

    /// Reads a config file. The paths in it count from the file's own folder.
    pub fn read(path: &Path) -> Result<Self, FileError> {
        let text = files::read_toml_text(path, MAX_FILE_BYTES)?;
        if text.trim().is_empty() {
            // As a failed download or export leaves it.
            tracing::warn!("{} is empty, so it sets no option", path.display());
        }
        Self::parse(&text, path)
    }

    /// The same for the `text` that has been read from `path`.
    pub fn parse(text: &str, path: &Path) -> Result<Self, FileError> {
        let mut options: Self = files::parse_toml(text, path)?;
        let folder = path.parent().unwrap_or(path);
        let named_files = options.alist.iter_mut();
        for named in named_files.chain(&mut options.code_certificate) {
            *named = folder.join(&named);
        }
        Ok(options)
    }

    /// Fills in what these options leave open from `file`. The result always has a seed, a fresh
    /// one if neither gave any and the file is no scenario, so every request that is made from it is
    /// the same.
    pub fn merge(mut self, file: Self) -> Self {
        let seed = self.seed.or(file.seed).or(file.step.map(|_| SCENARIO_SEED));
        // Each of these pairs is one choice, so setting either half overrides both of the file's.
        if self.faulty.is_none() && self.beta.is_none() {
            self.faulty = file.faulty;
            self.beta = file.beta;
        }
        if self.code.is_none() && self.alist.is_empty() {
            self.code = file.code;
            self.alist = file.alist;
            self.code_certificate.extend(file.code_certificate);
        }
        Self {
            nodes: self.nodes.or(file.nodes),
            faulty: self.faulty,
            beta: self.beta,
            scheme: self.scheme.or(file.scheme),
            code: self.code,
            alist: self.alist,
            as_written: self.as_written.or(file.as_written),
            code_certificate: self.code_certificate,
            mu: self.mu.or(file.mu),
            block_size: self.block_size.or(file.block_size),
            failure_probability: self.failure_probability.or(file.failure_probability),
            separate_proofs: self.separate_proofs.or(file.separate_proofs),
            optimistic: self.optimistic.or(file.optimistic),
            unsafe_k: self.unsafe_k.or(file.unsafe_k),
            unsafe_fingerprint_bits: self
                .unsafe_fingerprint_bits
                .or(file.unsafe_fingerprint_bits),
            seed: Some(seed.unwrap_or_else(fresh_seed)),
            max_block_size: self.max_block_size.or(file.max_block_size),
            horizon_seconds: self.horizon_seconds.or(file.horizon_seconds),
            retention_seconds: self.retention_seconds.or(file.retention_seconds),
            limits: file.limits,
            timing: file.timing,
            network: self.network.or(file.network),
            title: file.title,
            step: file.step,
            code_reader: self.code_reader,
        }
    }

    /// N and f. With neither `faulty` nor `beta`, f is the largest below N/3.
    pub fn thresholds(&self) -> Result<Thresholds, ConfigError> {
        let nodes = self.nodes.unwrap_or(DEFAULT_NODES);
        let faulty = match (self.faulty, self.beta) {
            (Some(_), Some(_)) => return Err(ConfigError::Both("faulty", "beta")),
            (Some(faulty), None) => faulty,
            (None, Some(beta)) => beta.of(nodes),
            (None, None) => Thresholds::default_faulty(nodes),
        };
        Ok(Thresholds::new(nodes, faulty)?)
    }

    /// The length of the block to plan for.
    pub fn block_bytes(&self) -> usize {
        self.block_size.map_or(DEFAULT_BLOCK_BYTES, |size| size.0)
    }

    /// What to ask the planner for. The first call reads the user's own matrices, and may search
    /// each for seconds.
    pub fn request(&self) -> Result<PlanRequest, ConfigError> {
        let defaults = PlanRequest::new(self.thresholds()?, self.seed.unwrap_or_else(fresh_seed));
        Ok(PlanRequest {
            scheme: self.scheme.unwrap_or(defaults.scheme),
            codes: self.codes()?,
            mu: self.mu,
            block_bytes: self.block_bytes(),
            failure_probability: self
                .failure_probability
                .unwrap_or(DEFAULT_FAILURE_PROBABILITY),
            separate_proofs: self.separate_proofs.unwrap_or(false),
            optimistic: self.optimistic.unwrap_or(false),
            unsafe_k: self.unsafe_k,
            unsafe_fingerprint_bits: self.unsafe_fingerprint_bits,
            ..defaults
        })
    }

    /// The deployment's policy, checked.
    pub fn policy(&self) -> Result<Policy, ConfigError> {
        let defaults = Policy::default();
        let policy = Policy {
            max_block_bytes: self
                .max_block_size
                .map_or(defaults.max_block_bytes, |size| size.0),
            horizon_seconds: self.horizon_seconds.unwrap_or(defaults.horizon_seconds),
            retention_seconds: self.retention_seconds,
        };
        Ok(policy.check()?)
    }

    fn codes(&self) -> Result<Codes, ConfigError> {
        if self.code.is_some() && !self.alist.is_empty() {
            return Err(ConfigError::Both("code", "alist"));
        }
        let has_own_code = |scheme: Scheme| scheme == Scheme::Lean || scheme.row_form().is_some();
        if !self.alist.is_empty() && self.scheme.is_some_and(has_own_code) {
            // The planner refuses any matrices for such a scheme, so none is worth a search.
            return Ok(Codes::Custom(Vec::new()));
        }
        let own = self.code_reader.read(CodeFiles {
            matrices: self.alist.clone(),
            certificates: self.code_certificate.clone(),
            orientation: Orientation::new(self.as_written.unwrap_or(false)),
            mu: self.mu,
        })?;
        if own.is_empty() {
            return Ok(self.code.map_or(Codes::Unchosen, Codes::Shipped));
        }
        Ok(Codes::Custom(own))
    }
}

/// Refuses a network on which no call would end in time. A first call takes one round trip to
/// connect, and another for its answer.
pub fn check_round_trip(network: Network, timing: Timing) -> Result<(), ConfigError> {
    let needed = network.round_trip.map(|trip| trip.time() * 2);
    match needed.filter(|&needed| needed >= timing.call(0)) {
        Some(needed) => Err(ConfigError::RoundTrip(needed.as_millis())),
        None => Ok(()),
    }
}

/// A seed from the operating system. It is below 2⁵³, so that it survives every reader of JSON and
/// TOML.
pub fn fresh_seed() -> u64 {
    rand::random::<u64>() >> 11
}
