//! Every public item of release 1, with its exact signature. The compiler does most of the testing.

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::Path;
use std::str::FromStr;

use bytes::Bytes;
use cito::{
    Commitment, Error, ErrorKind, Oracle, ParseCommitmentError, ParseSchemeError, PlanSummary,
    Planner, Scheme, TierSummary,
};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Compiles only if the type meets the bounds.
macro_rules! implements {
    ($type:ty: $($bounds:tt)+) => {{
        fn check<T: $($bounds)+>() {}
        check::<$type>();
    }};
}

/// The auto traits, all of which plain data has.
trait Plain: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static {}

impl<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static> Plain for T {}

#[test]
fn types_keep_their_traits() {
    implements!(Oracle: Debug + Send + Sync + Unpin + 'static);
    implements!(Planner: Plain + Debug + Clone);
    implements!(Error: Plain + Clone + std::error::Error);
    implements!(ErrorKind: Plain + Debug + Copy + Eq);
    implements!(Commitment: Plain + Debug + Display + Copy + Ord + Hash);
    implements!(Commitment: FromStr<Err = ParseCommitmentError>);
    implements!(ParseCommitmentError: Plain + Clone + Eq + std::error::Error);
    implements!(Scheme: Plain + Debug + Display + Copy + Eq + Serialize + DeserializeOwned);
    implements!(Scheme: FromStr<Err = ParseSchemeError>);
    implements!(ParseSchemeError: Plain + Clone + Eq + std::error::Error);
    implements!(PlanSummary: Plain + Debug + Clone + PartialEq + Serialize);
    implements!(TierSummary: Plain + Debug + Copy + Eq + Serialize);
}

#[test]
fn functions_keep_their_signatures() {
    let _: fn(&Error) -> ErrorKind = Error::kind;
    let _: fn([u8; 32]) -> Commitment = Commitment::from_bytes;
    let _: fn(&Commitment) -> &[u8; 32] = Commitment::as_bytes;
    let _: fn(usize, usize) -> Result<Planner, Error> = Planner::new;
    let _: fn(Planner, Scheme) -> Planner = Planner::scheme;
    let _: fn(Planner, usize) -> Planner = Planner::block_bytes;
    let _: fn(Planner, f64) -> Planner = Planner::failure_probability;
    let _: fn(Planner, bool) -> Planner = Planner::optimistic;
    let _: fn(Planner, u64) -> Planner = Planner::seed;
    let _: fn(&Planner) -> Result<PlanSummary, Error> = Planner::plan;
}

/// The arguments are generic, so that no bound can be added to them.
#[test]
fn the_oracles_calls_keep_their_signatures() {
    async fn calls(folder: impl AsRef<Path>, block: impl Into<Bytes>, commitment: Commitment) {
        let opened: Result<Oracle, Error> = Oracle::open(folder).await;
        let oracle: &Oracle = &opened.unwrap();
        let _: Result<Commitment, Error> = Oracle::put(oracle, block).await;
        let _: Result<Bytes, Error> = Oracle::get(oracle, commitment).await;
    }
    drop(calls("", "", Commitment::from_bytes([0; 32])));
}

#[test]
fn the_oracles_calls_can_be_spawned() {
    fn is_send(_: impl Future + Send) {}
    fn calls(oracle: &Oracle, folder: impl AsRef<Path> + Send, block: impl Into<Bytes> + Send) {
        is_send(Oracle::open(folder));
        is_send(oracle.put(block));
        is_send(oracle.get(Commitment::from_bytes([0; 32])));
    }
    let _: fn(&Oracle, String, Vec<u8>) = calls;

    fn borrows_nothing(_: impl Future + 'static) {}
    borrows_nothing(Oracle::open(String::new()));
}

#[test]
fn summaries_keep_their_fields() {
    let plan: PlanSummary = Planner::new(4, 1).unwrap().plan().unwrap();
    let _: usize = plan.nodes;
    let _: usize = plan.faulty;
    let _: usize = plan.quorum;
    let _: usize = plan.honest_voters;
    let _: Scheme = plan.scheme;
    let _: String = plan.code;
    let _: Vec<usize> = plan.layers;
    let _: Option<usize> = plan.mu;
    let _: usize = plan.k;
    let _: Vec<usize> = plan.covers;
    let _: usize = plan.top_ups;
    let _: bool = plan.separate_proofs;
    let _: u64 = plan.seed;
    let _: Option<f64> = plan.failure_bound;
    let _: String = plan.guarantee;
    let _: usize = plan.block_bytes;
    let _: u64 = plan.payload_bytes;
    let _: u64 = plan.stored_bytes;
    let _: u64 = plan.formula_bytes;
    let _: usize = plan.fraud_proof_bytes;
    let _: u64 = plan.replication_bytes;
    let _: u64 = plan.floor_bytes;
    let tiers: Vec<TierSummary> = plan.tiers;
    let _: usize = tiers[0].votes;
    let _: usize = tiers[0].k;
    let _: u64 = tiers[0].payload_bytes;
}

#[test]
fn errors_keep_their_kinds() {
    let _: [ErrorKind; 6] = [
        ErrorKind::BadInput,
        ErrorKind::Unavailable,
        ErrorKind::NotCommitted,
        ErrorKind::UnknownCommitment,
        ErrorKind::Stalled,
        ErrorKind::IncorrectCoding,
    ];
}

#[test]
fn schemes_keep_their_names() {
    for (scheme, name) in [
        (Scheme::Aced, "aced"),
        (Scheme::KDispersal, "k-dispersal"),
        (Scheme::KSecure, "k-secure"),
        (Scheme::Exact, "exact"),
        (Scheme::Lean, "lean"),
    ] {
        assert_eq!(scheme.to_string(), name);
        assert_eq!(name.parse(), Ok(scheme));
        assert_eq!(name.to_uppercase().parse(), Ok(scheme));
        let json = serde_json::to_value(scheme).unwrap();
        assert_eq!(json, name);
        assert_eq!(serde_json::from_value::<Scheme>(json).unwrap(), scheme);
    }
    assert!("no-such-scheme".parse::<Scheme>().is_err());
}

#[test]
fn a_commitment_keeps_its_text() {
    let commitment = Commitment::from_bytes([0xab; 32]);
    let text = "ab".repeat(32);
    assert_eq!(commitment.as_bytes(), &[0xab; 32]);
    assert_eq!(commitment.to_string(), text);
    for written in [
        format!("0x{text}"),
        format!(" {text}\n"),
        text.to_uppercase(),
    ] {
        assert_eq!(written.parse(), Ok(commitment));
    }
    assert!(text[1..].parse::<Commitment>().is_err());
}
