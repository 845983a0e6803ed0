//! Why a request has no plan.

use std::fmt;

use crate::base::Layer;
use crate::coding::cit::ShapeError;
use crate::coding::cit::assignment::AssignmentError;
use crate::coding::fingerprint::ShardingError;
use crate::coding::fingerprint::union_bound::ELEMENT_BITS;
use crate::ldpc::code::CodeError;
use crate::protocol::Scheme;

/// An exhaustive check that would take too long.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{nodes} nodes have too many subsets of {size} to try them all (the limit is {most})")]
pub struct TooManySubsets {
    /// The nodes to choose from.
    pub nodes: usize,
    /// The nodes in each subset.
    pub size: usize,
    /// The most subsets that are tried on this tree.
    pub most: u64,
}

/// Why a request has no plan. It displays as its [headline](Self::headline), and after a colon its
/// [detail](Self::detail).
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum PlanError {
    /// This failure probability is not strictly between 0 and 1.
    FailureProbability(f64),
    /// This many bytes are more than a block may have.
    BlockTooLarge(usize),
    /// A μ of 0 was asked for.
    MuZero,
    /// The μ rests on stopping sets that nobody searched for.
    MuPastCertificate {
        /// The μ that was asked for.
        mu: usize,
        /// The lowest layer whose certificate falls short.
        layer: Layer,
        /// The size up to which that layer's stopping sets must be known.
        needed: usize,
        /// The size up to which they are.
        searched: usize,
        /// The largest μ that the certificates support.
        most: usize,
    },
    /// The μ lets voters miss a whole stopping set, and no secure phase makes up for it.
    MuPastStoppingDistance {
        /// The scheme that was asked for.
        scheme: Scheme,
        /// The μ that was asked for.
        mu: usize,
        /// The largest μ that needs no secure phase.
        most: usize,
    },
    /// A μ was given to this scheme, which has none.
    MuUnused(Scheme),
    /// Codes were given to `lean`, which draws its own.
    CodesUnused,
    /// Codes were given to this scheme, which uses Reed-Solomon.
    FixedCode(Scheme),
    /// A k was given to this scheme, which sends each node one shard.
    OneShard(Scheme),
    /// A length of fingerprints was given to this scheme, which has none.
    NoFingerprints(Scheme),
    /// The length of fingerprints that was set by hand is out of range.
    Bits {
        /// The length that was asked for.
        bits: usize,
        /// The safe length.
        most: usize,
    },
    /// The committee would take a fingerprint scheme past a limit.
    Committee {
        /// The scheme that was asked for.
        scheme: Scheme,
        /// The limit.
        source: ShardingError,
        /// A scheme that serves this committee.
        fitting: Scheme,
    },
    /// A block's shards together would be too much to hold.
    ShardsTooLarge {
        /// The block's length.
        bytes: usize,
        /// The longest block of this committee.
        most: usize,
    },
    /// The failure probability is below that of fingerprints, which is not tuned.
    FixedBound {
        /// The scheme that was asked for.
        scheme: Scheme,
        /// Its bound on this committee.
        bound: f64,
    },
    /// `exact` cannot check the ordinary quorum.
    TooManySubsets(TooManySubsets),
    /// `exact` can check the ordinary quorum, but not one of the cheaper tiers.
    TooManySubsetsInTier(TooManySubsets),
    /// The committee is too large for `exact`, however few subsets it has.
    TooManyNodes {
        /// The committee's size.
        nodes: usize,
        /// The largest that `exact` serves.
        most: usize,
    },
    /// `lean` accepted no draw for this layer.
    NoCode(Layer),
    /// The k that was set by hand is out of range.
    UnsafeK {
        /// The k that was asked for.
        k: usize,
        /// The largest k of this scheme and tree.
        most: usize,
    },
    /// Tiers were asked of this scheme, which has none.
    NoTiers(Scheme),
    /// No k meets the failure probability.
    Unreachable {
        /// The largest k of this scheme and tree.
        most: usize,
    },
    /// The sizes of the user's matrices are not those of a tree's layers, for this reason.
    Misfit(String),
    /// The user's matrices imply a shape that no tree has.
    Shape(#[from] ShapeError),
    /// A matrix cannot encode its layer.
    Code {
        /// The layer that the matrix is for.
        layer: Layer,
        /// What is wrong with the matrix.
        source: CodeError,
    },
    /// The scheme made an assignment that a deployment cannot hold.
    Assignment(#[from] AssignmentError),
}

impl PlanError {
    /// What is wrong, in a clause that can stand alone.
    pub fn headline(&self) -> String {
        match self {
            Self::FailureProbability(given) => format!(
                "the failure probability must lie between 0 and 1, both excluded, such as 1e-8; \
                 not {given}"
            ),
            Self::BlockTooLarge(bytes) => {
                format!("a block of {bytes} bytes is over the limit of 256 MiB")
            }
            Self::MuZero => "mu must be at least 1".into(),
            Self::MuPastCertificate {
                mu,
                layer,
                needed,
                searched,
                ..
            } => format!(
                "mu = {mu} needs every stopping set of layer {layer} up to size {needed}, but its \
                 certificate ends at size {searched}"
            ),
            Self::MuPastStoppingDistance { scheme, mu, .. } => format!(
                "{scheme} has no secure phase, so mu = {mu} would leave smaller stopping sets \
                 uncovered"
            ),
            Self::MuUnused(scheme) => format!("the guarantee of {scheme} does not rest on a mu"),
            Self::CodesUnused => "lean draws its own codes from the seed".into(),
            Self::FixedCode(scheme) => format!("{scheme} uses a Reed-Solomon code"),
            Self::OneShard(scheme) => format!("{scheme} sends each node one shard, so it has no k"),
            Self::NoFingerprints(scheme) => format!("{scheme} has no fingerprints"),
            Self::Bits { bits, most } => format!(
                "the bits of a fingerprint must be a multiple of {ELEMENT_BITS} from \
                 {ELEMENT_BITS} to {most}, which is the safe length, not {bits}"
            ),
            Self::Committee { scheme, source, .. } => {
                format!("{scheme} does not fit this committee, since {source}")
            }
            Self::ShardsTooLarge { bytes, .. } => {
                format!("the shards of a block of {bytes} bytes would pass 4 GiB in all")
            }
            Self::FixedBound { scheme, bound } => {
                format!("{scheme} has a failure bound of {bound:.2e}, and no lower one")
            }
            Self::TooManySubsets(excess) => {
                format!("exact checks every set of honest voters, and {excess}")
            }
            Self::TooManySubsetsInTier(excess) => {
                format!("exact checks every set of honest voters in each tier, and {excess}")
            }
            Self::TooManyNodes { nodes, most } => {
                format!("exact serves at most {most} nodes, not {nodes}")
            }
            Self::NoCode(layer) => {
                format!("no code without small stopping sets was found for layer {layer}")
            }
            Self::UnsafeK { k, most } => {
                format!("a k that is set by hand must be from 1 to {most}, not {k}")
            }
            Self::NoTiers(scheme) => format!("{scheme} has no optimistic tiers"),
            Self::Unreachable { most } => {
                format!("no k up to {most} reaches that failure probability")
            }
            Self::Misfit(_) | Self::Shape(_) => "the matrices do not fit a tree".into(),
            Self::Code { layer, .. } => {
                format!("the matrix of layer {layer} does not fit the tree")
            }
            Self::Assignment(_) => "the assignment is not valid".into(),
        }
    }

    /// The way out, or the particulars that show it. `None` where the headline says it all.
    pub fn detail(&self) -> Option<String> {
        let detail = match self {
            Self::FailureProbability(_)
            | Self::MuZero
            | Self::UnsafeK { .. }
            | Self::Bits { .. } => return None,
            Self::BlockTooLarge(_) => "split it into several blocks".into(),
            Self::MuPastCertificate { most, .. } => {
                format!("use a mu of {most} or less, or search that code further")
            }
            Self::MuPastStoppingDistance { most, .. } => {
                format!("use a mu of {most} or less, or the scheme k-secure")
            }
            Self::MuUnused(_) => "give none, or use the scheme k-secure".into(),
            Self::CodesUnused | Self::FixedCode(_) => {
                "choose none, or use the scheme k-secure or exact".into()
            }
            Self::OneShard(_) => "give none, or use the scheme k-secure".into(),
            Self::NoFingerprints(_) => {
                "give no length for them, or use the scheme fingerprint or fingerprint-tree".into()
            }
            Self::Committee { fitting, .. } => format!("use the scheme {fitting}"),
            Self::ShardsTooLarge { most, .. } => {
                format!("split it into blocks of at most {most} bytes, or use the scheme lean")
            }
            Self::FixedBound { .. } => {
                "raise the failure probability, or use the scheme exact or k-dispersal".into()
            }
            Self::TooManySubsets(_) | Self::TooManyNodes { .. } => "use the scheme lean".into(),
            Self::TooManySubsetsInTier(_) => {
                "plan without optimistic tiers, or use the scheme lean".into()
            }
            Self::NoCode(_) => "try another seed".into(),
            Self::NoTiers(_) => "use the scheme k-dispersal, exact or lean".into(),
            Self::Unreachable { .. } => "raise it, or use the scheme k-dispersal".into(),
            Self::Misfit(reason) => reason.clone(),
            Self::Shape(source) => source.to_string(),
            Self::Code { source, .. } => source.to_string(),
            Self::Assignment(source) => source.to_string(),
        };
        Some(detail)
    }
}

impl fmt::Display for PlanError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.detail() {
            Some(detail) => write!(f, "{}: {detail}", self.headline()),
            None => f.write_str(&self.headline()),
        }
    }
}
