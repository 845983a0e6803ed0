//! The flags that would mend a refused plan. The library's errors name none, so they are added
//! here, and a command must print those errors through this file.

use super::exit::Failure;
use crate::base::Thresholds;
use crate::base::thresholds::ThresholdError;
use crate::cluster::options::ConfigError;
use crate::coding::fingerprint::union_bound::ELEMENT_BITS;
use crate::planner::PlanError;

/// Why there is no such committee, with the flag that would mend it.
pub fn thresholds(error: &ThresholdError) -> String {
    match *error {
        ThresholdError::TooManyFaulty { nodes, faulty } => {
            let most = Thresholds::most_faulty(nodes);
            let least = Thresholds::fewest_nodes(faulty);
            format!(
                "{nodes} nodes cannot tolerate {faulty} malicious ones, since N must be at least \
                 2f+1: allow at most {most} (--faulty {most}), or use {least} nodes or more"
            )
        }
        ThresholdError::Nodes(_) | ThresholdError::BetaSyntax(_) | ThresholdError::BetaTooLarge => {
            error.to_string()
        }
    }
}

/// Why there is no plan, with the flags that would mend it.
pub fn plan(error: &PlanError) -> String {
    let headline = plan_headline(error);
    match plan_detail(error) {
        Some(detail) => format!("{headline}: {detail}"),
        None => headline,
    }
}

/// Why there is no plan, without the way out.
pub fn plan_headline(error: &PlanError) -> String {
    match error {
        PlanError::MuZero => "--mu must be at least 1".into(),
        PlanError::UnsafeK { k, most } => format!("--unsafe-k must be from 1 to {most}, not {k}"),
        PlanError::Bits { bits, most } => format!(
            "--unsafe-fingerprint-bits must be a multiple of {ELEMENT_BITS} from {ELEMENT_BITS} to \
             {most}, which is the safe length, not {bits}"
        ),
        PlanError::NoTiers(scheme) => format!("--optimistic does not go with {scheme}"),
        _ => error.headline(),
    }
}

fn plan_detail(error: &PlanError) -> Option<String> {
    let way_out = match error {
        PlanError::MuPastCertificate { most, .. } => {
            format!("use --mu {most} or less, or search that code further")
        }
        PlanError::MuPastStoppingDistance { most, .. } => {
            format!("use --mu {most} or less, or --scheme k-secure")
        }
        PlanError::MuUnused(_) => "drop --mu, or use --scheme k-secure".into(),
        PlanError::CodesUnused => "drop --code, or use --scheme k-secure or exact".into(),
        PlanError::FixedCode(_) => {
            "drop --code and --alist, or use --scheme k-secure or exact".into()
        }
        PlanError::OneShard(_) => "drop --unsafe-k, or use --scheme k-secure".into(),
        PlanError::NoFingerprints(_) => {
            "drop --unsafe-fingerprint-bits, or use --scheme fingerprint or fingerprint-tree".into()
        }
        PlanError::Committee { fitting, .. } => format!("use --scheme {fitting}"),
        PlanError::ShardsTooLarge { most, .. } => {
            format!("split it into blocks of at most {most} bytes, or use --scheme lean")
        }
        PlanError::FixedBound { .. } => {
            "raise --failure-probability, or use --scheme exact or k-dispersal".into()
        }
        PlanError::TooManySubsets(_) | PlanError::TooManyNodes { .. } => "use --scheme lean".into(),
        PlanError::TooManySubsetsInTier(_) => "drop --optimistic, or use --scheme lean".into(),
        PlanError::NoCode(_) => "try another --seed".into(),
        PlanError::NoTiers(_) => "use --scheme k-dispersal, exact or lean".into(),
        PlanError::Unreachable { .. } => "raise it, or use --scheme k-dispersal".into(),
        PlanError::FailureProbability(_)
        | PlanError::BlockTooLarge(_)
        | PlanError::MuZero
        | PlanError::UnsafeK { .. }
        | PlanError::Bits { .. }
        | PlanError::Misfit(_)
        | PlanError::Shape(_)
        | PlanError::Code { .. }
        | PlanError::Assignment(_) => return error.detail(),
    };
    Some(way_out)
}

impl From<ThresholdError> for Failure {
    fn from(error: ThresholdError) -> Self {
        Self::input(thresholds(&error))
    }
}

impl From<PlanError> for Failure {
    fn from(error: PlanError) -> Self {
        Self::input(plan(&error))
    }
}

impl From<ConfigError> for Failure {
    fn from(error: ConfigError) -> Self {
        match error {
            ConfigError::Thresholds(error) => error.into(),
            ConfigError::StrayCertificate(path) => Self::input(format!(
                "{} is a certificate for none of the --alist matrices: its digest differs from \
                 theirs",
                path.display()
            )),
            other => Self::input(other),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::Layer;
    use crate::coding::cit::ShapeError;
    use crate::coding::cit::assignment::AssignmentError;
    use crate::coding::fingerprint::ShardingError;
    use crate::ldpc::code::CodeError;
    use crate::planner::TooManySubsets;
    use crate::protocol::Scheme;

    const EXCESS: TooManySubsets = TooManySubsets {
        nodes: 100,
        size: 34,
        most: 9,
    };

    /// One error of each variant, and what the command line says of it.
    fn plan_errors() -> Vec<(PlanError, &'static str)> {
        vec![
            (
                PlanError::FailureProbability(2.0),
                "the failure probability must lie between 0 and 1, both excluded, such as 1e-8; \
                 not 2",
            ),
            (
                PlanError::BlockTooLarge(300),
                "a block of 300 bytes is over the limit of 256 MiB: split it into several blocks",
            ),
            (PlanError::MuZero, "--mu must be at least 1"),
            (
                PlanError::MuPastCertificate {
                    mu: 40,
                    layer: Layer::new(4),
                    needed: 39,
                    searched: 20,
                    most: 21,
                },
                "mu = 40 needs every stopping set of layer 4 up to size 39, but its certificate \
                 ends at size 20: use --mu 21 or less, or search that code further",
            ),
            (
                PlanError::MuPastStoppingDistance {
                    scheme: Scheme::Aced,
                    mu: 20,
                    most: 17,
                },
                "aced has no secure phase, so mu = 20 would leave smaller stopping sets \
                 uncovered: use --mu 17 or less, or --scheme k-secure",
            ),
            (
                PlanError::MuUnused(Scheme::Lean),
                "the guarantee of lean does not rest on a mu: drop --mu, or use --scheme k-secure",
            ),
            (
                PlanError::CodesUnused,
                "lean draws its own codes from the seed: drop --code, or use --scheme k-secure or \
                 exact",
            ),
            (
                PlanError::FixedCode(Scheme::Fingerprint),
                "fingerprint uses a Reed-Solomon code: drop --code and --alist, or use --scheme \
                 k-secure or exact",
            ),
            (
                PlanError::OneShard(Scheme::Fingerprint),
                "fingerprint sends each node one shard, so it has no k: drop --unsafe-k, or use \
                 --scheme k-secure",
            ),
            (
                PlanError::NoFingerprints(Scheme::Lean),
                "lean has no fingerprints: drop --unsafe-fingerprint-bits, or use --scheme \
                 fingerprint or fingerprint-tree",
            ),
            (
                PlanError::Bits { bits: 8, most: 144 },
                "--unsafe-fingerprint-bits must be a multiple of 16 from 16 to 144, which is the \
                 safe length, not 8",
            ),
            (
                PlanError::Committee {
                    scheme: Scheme::Fingerprint,
                    source: ShardingError::Header(70_000),
                    fitting: Scheme::FingerprintTree,
                },
                "fingerprint does not fit this committee, since a header could have 70.00 kB, \
                 which is over the limit of 64 KiB: use --scheme fingerprint-tree",
            ),
            (
                PlanError::ShardsTooLarge { bytes: 9, most: 8 },
                "the shards of a block of 9 bytes would pass 4 GiB in all: split it into blocks \
                 of at most 8 bytes, or use --scheme lean",
            ),
            (
                PlanError::FixedBound {
                    scheme: Scheme::Fingerprint,
                    bound: 1e-39,
                },
                "fingerprint has a failure bound of 1.00e-39, and no lower one: raise \
                 --failure-probability, or use --scheme exact or k-dispersal",
            ),
            (
                PlanError::TooManySubsets(EXCESS),
                "exact checks every set of honest voters, and 100 nodes have too many subsets of \
                 34 to try them all (the limit is 9): use --scheme lean",
            ),
            (
                PlanError::TooManySubsetsInTier(EXCESS),
                "exact checks every set of honest voters in each tier, and 100 nodes have too \
                 many subsets of 34 to try them all (the limit is 9): drop --optimistic, or use \
                 --scheme lean",
            ),
            (
                PlanError::TooManyNodes {
                    nodes: 5000,
                    most: 4096,
                },
                "exact serves at most 4096 nodes, not 5000: use --scheme lean",
            ),
            (
                PlanError::NoCode(Layer::new(2)),
                "no code without small stopping sets was found for layer 2: try another --seed",
            ),
            (
                PlanError::UnsafeK { k: 0, most: 256 },
                "--unsafe-k must be from 1 to 256, not 0",
            ),
            (
                PlanError::NoTiers(Scheme::Aced),
                "--optimistic does not go with aced: use --scheme k-dispersal, exact or lean",
            ),
            (
                PlanError::Unreachable { most: 256 },
                "no k up to 256 reaches that failure probability: raise it, or use --scheme \
                 k-dispersal",
            ),
            (
                PlanError::Misfit("too few".into()),
                "the matrices do not fit a tree: too few",
            ),
            (
                PlanError::Shape(ShapeError::Depth(9)),
                "the matrices do not fit a tree: the base layer does not divide into 9 layers",
            ),
            (
                PlanError::Code {
                    layer: Layer::TOP,
                    source: CodeError::NotSystematic,
                },
                "the matrix of layer 1 does not fit the tree: its data symbols do not determine \
                 one codeword",
            ),
            (
                PlanError::Assignment(AssignmentError::Listed),
                "the assignment is not valid: its listed symbols are not k distinct base symbols \
                 for each node",
            ),
        ]
    }

    #[test]
    fn the_librarys_errors_name_no_flag() {
        for (error, _) in plan_errors() {
            assert!(!error.to_string().contains("--"), "{error}");
        }
        for error in [
            ThresholdError::Nodes(0),
            ThresholdError::TooManyFaulty {
                nodes: 4,
                faulty: 2,
            },
            ThresholdError::BetaSyntax("a".into()),
            ThresholdError::BetaTooLarge,
        ] {
            assert!(!error.to_string().contains("--"), "{error}");
        }
    }

    #[test]
    fn a_refused_plan_is_worded_with_its_flags() {
        for (error, message) in plan_errors() {
            assert_eq!(Failure::from(error).message, message);
        }
    }

    #[test]
    fn a_refused_config_is_worded_with_its_flags() {
        let crowded = ThresholdError::TooManyFaulty {
            nodes: 4,
            faulty: 2,
        };
        assert_eq!(
            Failure::from(ConfigError::Thresholds(crowded)).message,
            "4 nodes cannot tolerate 2 malicious ones, since N must be at least 2f+1: allow at \
             most 1 (--faulty 1), or use 5 nodes or more"
        );
        assert_eq!(
            Failure::from(ConfigError::StrayCertificate("a.json".into())).message,
            "a.json is a certificate for none of the --alist matrices: its digest differs from \
             theirs"
        );
    }
}
