//! The schemes that the suite goes through, and a committee under each.

use cito::internal::adversary::ClientMode;
use cito::internal::planner::{Plan, PlanError, PlanRequest};
use cito::internal::protocol::{Policy, Scheme};

use super::{TestCommittee, request};

/// Every scheme. A test holds this list to the binary's own.
pub const SCHEMES: [Scheme; 7] = [
    Scheme::Aced,
    Scheme::KDispersal,
    Scheme::KSecure,
    Scheme::Exact,
    Scheme::Lean,
    Scheme::Fingerprint,
    Scheme::FingerprintTree,
];
/// Those that send each node one shard.
pub const FINGERPRINT_SCHEMES: [Scheme; 2] = [Scheme::Fingerprint, Scheme::FingerprintTree];
/// Those that can have optimistic tiers.
pub const TIERED_SCHEMES: [Scheme; 3] = [Scheme::KDispersal, Scheme::Exact, Scheme::Lean];

/// The schemes of a soak test: all, unless `CITO_SCHEMES` names some, with commas between them.
pub fn soaked_schemes() -> Vec<Scheme> {
    let Ok(names) = std::env::var("CITO_SCHEMES") else {
        return SCHEMES.to_vec();
    };
    names.split(',').map(|name| name.parse().unwrap()).collect()
}

/// Whether the scheme lets a client in this mode commit what is no block, for retrievers to convict.
///
/// The fingerprint schemes ignore padding, and under `fingerprint` no node votes for a wrong shard.
pub fn is_convicted(scheme: Scheme, client: ClientMode) -> bool {
    match client {
        ClientMode::Miscode { .. } => scheme != Scheme::Fingerprint,
        ClientMode::BadPadding => !FINGERPRINT_SCHEMES.contains(&scheme),
        _ => false,
    }
}

/// A committee under `scheme`, with the default policy.
pub fn committee(scheme: Scheme, nodes: usize, faulty: usize) -> TestCommittee {
    let request = PlanRequest {
        scheme,
        ..request(nodes, faulty)
    };
    TestCommittee::new(&request, Policy::default())
}

/// This committee under every scheme, and again with tiers where there are such. Only `exact` may
/// refuse it, and only past 30 nodes.
pub fn committees(nodes: usize, faulty: usize) -> Vec<TestCommittee> {
    let plain = SCHEMES.map(|scheme| (scheme, false));
    let tiered = TIERED_SCHEMES.map(|scheme| (scheme, true));
    let mut committees = Vec::new();
    for (scheme, optimistic) in plain.into_iter().chain(tiered) {
        let request = PlanRequest {
            scheme,
            optimistic,
            ..request(nodes, faulty)
        };
        match Plan::new(&request) {
            Err(PlanError::TooManySubsets(_) | PlanError::TooManySubsetsInTier(_))
                if nodes > 30 => {}
            planned => committees.push(TestCommittee::of(planned.unwrap(), Policy::default())),
        }
    }
    committees
}
