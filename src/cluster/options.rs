//! The options that make a plan. One type serves the command line and the config file, so that each
//! flag has a key of the same name.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use serde::{Deserialize, Deserializer};

use crate::base::Thresholds;
use crate::base::thresholds::{Beta, ThresholdError};
use crate::design::alist;
use crate::design::certificate::{CertifiedCode, CodeCertificate};
use crate::design::shipped::Family;
use crate::ldpc::Matrix;
use crate::planner::PlanRequest;
use crate::planner::plan::{Codes, DEFAULT_BLOCK_BYTES, DEFAULT_FAILURE_PROBABILITY};
use crate::protocol::Policy;
use crate::protocol::deployment::PolicyError;
use crate::protocol::provenance::Scheme;
use crate::store::files::{self, FileError};
use crate::transport::limits::{Limits, Timing};

pub const DEFAULT_NODES: usize = 100;
const MAX_CONFIG_BYTES: usize = 1 << 20;
/// For an alist file or a code's certificate.
const MAX_CODE_FILE_BYTES: usize = 64 << 20;
/// The work, a few seconds of it, that certifying one matrix on the spot may take.
const SPOT_SEARCH_STEPS: u64 = 3_000_000_000;

#[derive(Debug, thiserror::Error)]
pub enum ConfigError {
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Thresholds(#[from] ThresholdError),
    #[error(transparent)]
    Policy(#[from] PolicyError),
    #[error("give {0} or {1}, not both")]
    Both(&'static str, &'static str),
    #[error("{} is a certificate for none of the --alist matrices: its digest differs from theirs", .0.display())]
    StrayCertificate(PathBuf),
}

#[derive(Debug, Clone, Default, Deserialize, clap::Args)]
#[serde(default, deny_unknown_fields)]
#[command(next_help_heading = "Plan")]
pub struct Config {
    /// A TOML file of these options, which the flags override
    #[arg(long, value_name = "FILE")]
    #[serde(skip)]
    pub config: Option<PathBuf>,
    /// The committee's size, N [default: 100]
    #[arg(long, value_name = "N")]
    pub nodes: Option<usize>,
    /// The most malicious nodes, f [default: the largest below N/3]
    #[arg(long, value_name = "F", conflicts_with = "beta")]
    pub faulty: Option<usize>,
    /// The malicious share of the nodes, such as 0.49 or 1/3; f is rounded up
    #[arg(long, value_name = "B", allow_negative_numbers = true)]
    #[serde(deserialize_with = "parsed")]
    pub beta: Option<Beta>,
    /// aced, k-dispersal, k-secure, exact or lean [default: k-secure]
    #[arg(long, value_name = "S")]
    #[serde(deserialize_with = "parsed")]
    pub scheme: Option<Scheme>,
    /// The shipped codes to use: de-peg or peg [default: de-peg]
    #[arg(long, value_name = "CODE", conflicts_with = "alist")]
    #[serde(deserialize_with = "parsed")]
    pub code: Option<Family>,
    /// A matrix of your own; give one for each layer, top layer first
    #[arg(long, value_name = "FILE")]
    pub alist: Vec<PathBuf>,
    /// A saved certificate for one of those matrices; the others are searched for a few seconds
    #[arg(long, value_name = "FILE")]
    pub code_certificate: Vec<PathBuf>,
    /// The valid phase leaves honest voters fewer than this many symbols short
    #[arg(long)]
    pub mu: Option<usize>,
    /// The block to plan for, such as 1000000, 10MB or 16MiB [default: 1MB]
    #[arg(long, value_name = "BYTES")]
    #[serde(deserialize_with = "parsed")]
    pub block_size: Option<ByteSize>,
    /// The chance, over the seed, that the guarantee fails [default: 1e-8]
    #[arg(long, value_name = "P", allow_negative_numbers = true)]
    pub failure_probability: Option<f64>,
    /// Send each symbol with a proof of its own, as the paper counts them
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL", hide_possible_values = true)]
    pub separate_proofs: Option<bool>,
    /// Start with smaller shares that need more votes, and top up if too few nodes vote
    #[arg(long, num_args = 0..=1, require_equals = true, default_missing_value = "true", value_name = "BOOL", hide_possible_values = true)]
    pub optimistic: Option<bool>,
    /// Set the valid phase's k by hand, and give up the guarantee
    #[arg(long, value_name = "K")]
    pub unsafe_k: Option<usize>,
    /// The seed of the assignment [default: drawn from the operating system, and printed]
    #[arg(long, value_name = "S")]
    pub seed: Option<u64>,
    /// The longest block that the deployment takes [default: 256MiB]
    #[arg(long, value_name = "BYTES")]
    #[serde(deserialize_with = "parsed")]
    pub max_block_size: Option<ByteSize>,
    /// How far ahead a vote's deadline may lie [default: 3600]
    #[arg(long, value_name = "SECONDS")]
    pub horizon_seconds: Option<u32>,
    /// How long nodes keep a committed block [default: for ever]
    #[arg(long, value_name = "SECONDS")]
    pub retention_seconds: Option<u32>,
    #[arg(skip)]
    pub limits: Limits,
    #[arg(skip)]
    pub timing: Timing,
}

/// Reads a key as its flag is read, whether it was written as a string or as a number.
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

/// A number of bytes, with an optional unit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ByteSize(pub usize);

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is no size: write a whole number of bytes, or of kB, MB, GB, KiB, MiB or GiB")]
pub struct ByteSizeError(String);

impl FromStr for ByteSize {
    type Err = ByteSizeError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const UNITS: [(&str, usize); 8] = [
            ("", 1),
            ("b", 1),
            ("kb", 1000),
            ("mb", 1_000_000),
            ("gb", 1_000_000_000),
            ("kib", 1 << 10),
            ("mib", 1 << 20),
            ("gib", 1 << 30),
        ];
        let number = text.trim().trim_end_matches(char::is_alphabetic);
        let unit = UNITS
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(&text.trim()[number.len()..]));
        let bytes = unit.and_then(|(_, unit)| {
            number
                .trim()
                .replace('_', "")
                .parse::<usize>()
                .ok()?
                .checked_mul(*unit)
        });
        bytes.map(Self).ok_or_else(|| ByteSizeError(text.into()))
    }
}

impl Config {
    /// Fills in what the flags left open from the `--config` file, and draws a seed if neither has one.
    pub fn resolve(self) -> Result<Self, ConfigError> {
        let file = self
            .config
            .as_deref()
            .map(Self::read)
            .transpose()?
            .unwrap_or_default();
        // Each of these pairs is one choice, so a flag for either half overrides both keys.
        let (faulty, beta) = if self.faulty.is_some() || self.beta.is_some() {
            (self.faulty, self.beta)
        } else {
            (file.faulty, file.beta)
        };
        let own_codes = self.code.is_some() || !self.alist.is_empty();
        let (code, alist) = if own_codes {
            (self.code, self.alist)
        } else {
            (file.code, file.alist)
        };
        Ok(Self {
            config: None,
            nodes: self.nodes.or(file.nodes),
            faulty,
            beta,
            scheme: self.scheme.or(file.scheme),
            code,
            alist,
            code_certificate: if own_codes {
                self.code_certificate
            } else {
                [self.code_certificate, file.code_certificate].concat()
            },
            mu: self.mu.or(file.mu),
            block_size: self.block_size.or(file.block_size),
            failure_probability: self.failure_probability.or(file.failure_probability),
            separate_proofs: self.separate_proofs.or(file.separate_proofs),
            optimistic: self.optimistic.or(file.optimistic),
            unsafe_k: self.unsafe_k.or(file.unsafe_k),
            seed: Some(self.seed.or(file.seed).unwrap_or_else(fresh_seed)),
            max_block_size: self.max_block_size.or(file.max_block_size),
            horizon_seconds: self.horizon_seconds.or(file.horizon_seconds),
            retention_seconds: self.retention_seconds.or(file.retention_seconds),
            limits: file.limits,
            timing: file.timing,
        })
    }

    fn read(path: &Path) -> Result<Self, FileError> {
        let mut file: Self = files::read_toml(path, MAX_CONFIG_BYTES)?;
        for named in file.alist.iter_mut().chain(&mut file.code_certificate) {
            *named = path.parent().unwrap_or(path).join(&named);
        }
        Ok(file)
    }

    pub fn thresholds(&self) -> Result<Thresholds, ConfigError> {
        let nodes = self.nodes.unwrap_or(DEFAULT_NODES);
        let faulty = match (self.faulty, self.beta) {
            (Some(_), Some(_)) => return Err(ConfigError::Both("faulty", "beta")),
            (faulty, beta) => faulty
                .or(beta.map(|beta| beta.of(nodes)))
                .unwrap_or(Thresholds::default_faulty(nodes)),
        };
        Ok(Thresholds::new(nodes, faulty)?)
    }

    pub fn request(&self) -> Result<PlanRequest, ConfigError> {
        let defaults = PlanRequest::new(self.thresholds()?, self.seed.unwrap_or_else(fresh_seed));
        Ok(PlanRequest {
            scheme: self.scheme.unwrap_or(defaults.scheme),
            codes: self.codes()?,
            mu: self.mu,
            block_bytes: self.block_size.map_or(DEFAULT_BLOCK_BYTES, |size| size.0),
            failure_probability: self
                .failure_probability
                .unwrap_or(DEFAULT_FAILURE_PROBABILITY),
            separate_proofs: self.separate_proofs.unwrap_or(false),
            optimistic: self.optimistic.unwrap_or(false),
            unsafe_k: self.unsafe_k,
            ..defaults
        })
    }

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
        let matrices = self.alist.iter().map(|path| read_matrix(path));
        let matrices = matrices.collect::<Result<Vec<_>, _>>()?;
        let mut certificates = vec![None; matrices.len()];
        for path in &self.code_certificate {
            let certificate = CodeCertificate::parse(&files::read_text(path, MAX_CODE_FILE_BYTES)?)
                .map_err(|error| FileError::invalid(path, error))?;
            let layer = matrices
                .iter()
                .position(|matrix| matrix.digest() == certificate.matrix_digest);
            let layer = layer.ok_or_else(|| ConfigError::StrayCertificate(path.clone()))?;
            certificate
                .check(&matrices[layer])
                .map_err(|error| FileError::invalid(path, error))?;
            certificates[layer] = Some(certificate);
        }
        let Some(base) = matrices.last().map(|matrix| matrix.columns().len()) else {
            return Ok(Codes::Shipped(self.code.unwrap_or(Family::DePeg)));
        };
        let codes = matrices
            .into_iter()
            .zip(certificates)
            .map(|(matrix, certificate)| {
                let certificate = certificate.unwrap_or_else(|| {
                    // An upper layer needs its share of mu. Without a mu, the budget sets the depth.
                    let columns = matrix.columns().len();
                    let needed = self.mu.unwrap_or(base / 8 + 1).min(base).saturating_sub(1)
                        * columns
                        / base;
                    let searches = (1..=needed).map_while(|size| {
                        CertifiedCode::search(matrix.clone(), size, SPOT_SEARCH_STEPS)
                    });
                    searches
                        .last()
                        .map_or(CodeCertificate::new(&matrix, 0, Vec::new()), |code| {
                            code.certificate
                        })
                });
                CertifiedCode {
                    matrix,
                    certificate,
                }
            });
        Ok(Codes::Custom(codes.collect()))
    }
}

/// Below 2⁵³, so that it survives every reader of JSON and TOML.
pub fn fresh_seed() -> u64 {
    rand::random::<u64>() >> 11
}

/// Reads an alist file.
pub fn read_matrix(path: &Path) -> Result<Matrix, FileError> {
    let text = files::read_text(path, MAX_CODE_FILE_BYTES)?;
    alist::parse(&text).map_err(|error| FileError::invalid(path, error))
}
