//! The flags that make a plan. Each overrides the config file's key of the same name.

use std::path::PathBuf;

use super::code::code_reader;
use super::console::Console;
use crate::base::byte_size::ByteSize;
use crate::base::thresholds::Beta;
use crate::cluster::options::{ConfigError, PlanOptions};
use crate::design::shipped::Family;
use crate::protocol::Scheme;

/// What to do about a scheme that needs a seed which nobody has picked.
pub const SEED_ADVICE: &str = "give --seed, from a public beacon once every member file is fixed, \
    or use --scheme exact or fingerprint, which need no trust in it";

// The flags that make a plan. Each overrides the config key of the same name.
#[derive(Debug, Clone, Default, clap::Args)]
#[command(next_help_heading = "Plan")]
pub struct PlanFlags {
    /// A TOML file of these options, which the flags override
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// The committee's size, N [default: 100]
    #[arg(long, value_name = "N")]
    pub nodes: Option<usize>,
    /// The most malicious nodes, f [default: the largest below N/3]
    #[arg(long, value_name = "F", conflicts_with = "beta")]
    pub faulty: Option<usize>,
    /// The malicious share of the nodes, such as 0.49 or 1/3; f is rounded up
    #[arg(long, value_name = "B", allow_negative_numbers = true)]
    pub beta: Option<Beta>,
    /// aced, k-dispersal, k-secure, exact, lean, fingerprint or fingerprint-tree [default: k-secure]
    #[arg(long, value_name = "S")]
    pub scheme: Option<Scheme>,
    /// The shipped codes to use: de-peg or peg [default: de-peg]
    #[arg(long, value_name = "CODE", conflicts_with = "alist")]
    pub code: Option<Family>,
    /// A matrix of your own, in any format that `code inspect` reads; give the base layer alone, or one for each layer, top layer first
    #[arg(long, value_name = "FILE")]
    pub alist: Vec<PathBuf>,
    /// Do not transpose a matrix that has more rows than columns
    #[arg(long, value_name = "BOOL", hide_possible_values = true)]
    #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub as_written: Option<bool>,
    /// A saved certificate for one of those matrices; each of the others is searched, for about 10 s if it is long
    #[arg(long, value_name = "FILE")]
    pub code_certificate: Vec<PathBuf>,
    /// The valid phase leaves honest voters fewer than this many symbols short
    #[arg(long)]
    pub mu: Option<usize>,
    /// The block to plan for, such as 1000000, 10MB or 16MiB [default: 1MB]
    #[arg(long, value_name = "BYTES")]
    pub block_size: Option<ByteSize>,
    /// The chance, over the seed, that the guarantee fails [default: 1e-8]
    #[arg(long, value_name = "P", allow_negative_numbers = true)]
    pub failure_probability: Option<f64>,
    /// Send each symbol with a proof of its own, as the paper counts them
    #[arg(long, value_name = "BOOL", hide_possible_values = true)]
    #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub separate_proofs: Option<bool>,
    /// Start with smaller shares that need more votes, and top up if too few nodes vote
    #[arg(long, value_name = "BOOL", hide_possible_values = true)]
    #[arg(num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    pub optimistic: Option<bool>,
    /// Set the valid phase's k by hand, and give up the guarantee
    #[arg(long, value_name = "K")]
    pub unsafe_k: Option<usize>,
    /// Shorten fingerprints to this multiple of 16 bits, and give up the guarantee
    #[arg(long, value_name = "B")]
    pub unsafe_fingerprint_bits: Option<usize>,
    /// The seed of the assignment [default: drawn from the operating system, and printed]
    #[arg(long, value_name = "S")]
    pub seed: Option<u64>,
    /// The longest block that the deployment takes [default: 256MiB]
    #[arg(long, value_name = "BYTES")]
    pub max_block_size: Option<ByteSize>,
    /// How far ahead a vote's deadline may lie [default: 3600]
    #[arg(long, value_name = "SECONDS")]
    pub horizon_seconds: Option<u32>,
    /// How long nodes keep a committed block [default: for ever]
    #[arg(long, value_name = "SECONDS")]
    pub retention_seconds: Option<u32>,
}

impl PlanFlags {
    /// Fills in what the flags left open from the `--config` file, and draws a seed if neither has
    /// one. The options report on `console` when they read matrices.
    pub fn resolve(self, console: Console) -> Result<PlanOptions, ConfigError> {
        let (flags, file) = self.split(console)?;
        Ok(flags.merge(file))
    }

    /// The same, but it has a seed only if the user gave one.
    pub fn chosen(self, console: Console) -> Result<PlanOptions, ConfigError> {
        let (flags, file) = self.split(console)?;
        let seed = flags.seed.or(file.seed);
        Ok(PlanOptions {
            seed,
            ..flags.merge(file)
        })
    }

    /// The options of the flags, and those of the file.
    fn split(self, console: Console) -> Result<(PlanOptions, PlanOptions), ConfigError> {
        let file = match &self.config {
            Some(path) => PlanOptions::read(path)?,
            None => PlanOptions::default(),
        };
        let flags = PlanOptions {
            nodes: self.nodes,
            faulty: self.faulty,
            beta: self.beta,
            scheme: self.scheme,
            code: self.code,
            alist: self.alist,
            as_written: self.as_written,
            code_certificate: self.code_certificate,
            mu: self.mu,
            block_size: self.block_size,
            failure_probability: self.failure_probability,
            separate_proofs: self.separate_proofs,
            optimistic: self.optimistic,
            unsafe_k: self.unsafe_k,
            unsafe_fingerprint_bits: self.unsafe_fingerprint_bits,
            seed: self.seed,
            max_block_size: self.max_block_size,
            horizon_seconds: self.horizon_seconds,
            retention_seconds: self.retention_seconds,
            code_reader: code_reader(console),
            ..PlanOptions::default()
        };
        Ok((flags, file))
    }

    /// The same for a command that shapes no link. It warns if the file has a `[network]`.
    pub fn resolve_unshaped(self, console: Console) -> Result<PlanOptions, ConfigError> {
        let options = self.resolve(console)?;
        if options.network.is_shaped() {
            console.warn("the config's [network] is not applied: this command shapes no link");
        }
        Ok(options)
    }
}
