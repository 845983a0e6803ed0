//! The three promises under every scheme, against every mode of a node and of a client:
//! availability, liveness, and no false conviction.

use std::collections::BTreeSet;

use cito::internal::adversary::modes::MiscodedSymbol;
use cito::internal::adversary::node::switchable;
use cito::internal::adversary::{Byzantine, ClientMode, NodeMode};
use cito::internal::base::{Layer, NodeId, Position, Sampler, Tier};
use cito::internal::coding::{Claim, Verdict};
use cito::internal::planner::Plan;
use cito::internal::protocol::Scheme;
use cito::internal::report::outcome::Outcome;
use futures_util::stream::{self, StreamExt};

use crate::common::experiment::{MISCODE, assert_outcome, commit, patient, run, start};
use crate::common::schemes::{FINGERPRINT_SCHEMES, SCHEMES, committees, is_convicted};
use crate::common::{Caller, TestCommittee, block, cito};

/// Who misbehaves.
struct Case {
    client: ClientMode,
    groups: Vec<Byzantine>,
}

/// An honest client, against f nodes in each malicious mode and in two random mixes of them.
fn cases_of_malicious_nodes(faulty: usize, seed: u64) -> Vec<Case> {
    let malicious = &NodeMode::ALL[1..];
    let against = |groups| Case {
        client: ClientMode::Honest,
        groups,
    };
    let mut cases = Vec::new();
    for &mode in malicious {
        let count = faulty;
        cases.push(against(vec![Byzantine { mode, count }]));
    }
    let mut sampler = Sampler::new(seed, "mix", 0);
    for _ in 0..2 {
        let mix = (0..faulty).map(|_| Byzantine {
            mode: malicious[sampler.below(malicious.len())],
            count: 1,
        });
        cases.push(against(mix.collect()));
    }
    cases
}

/// Each malicious client, with f colluders.
fn cases_of_malicious_clients(tiers: impl Iterator<Item = Tier>) -> Vec<Case> {
    let miscode_top_data = ClientMode::Miscode {
        layer: Some(Layer::TOP),
        symbol: MiscodedSymbol::Data,
    };
    let starvers = tiers.map(|tier| ClientMode::Starve { tier: Some(tier) });
    let others = [
        ClientMode::Hide,
        ClientMode::BadProof,
        MISCODE,
        miscode_top_data,
        ClientMode::BadPadding,
        ClientMode::Junk,
        ClientMode::Equivocate,
    ];
    let with_colluders = |client| Case {
        client,
        groups: Vec::new(),
    };
    starvers.chain(others).map(with_colluders).collect()
}

/// The outcome that the guarantee promises in spite of this client and f malicious nodes. `None` if
/// the scheme has nothing that the client attacks.
fn promised(scheme: Scheme, client: ClientMode) -> Option<Outcome> {
    match client {
        ClientMode::Junk | ClientMode::Equivocate if !FINGERPRINT_SCHEMES.contains(&scheme) => None,
        ClientMode::Hide | ClientMode::BadProof => Some(Outcome::NotCommitted),
        _ if is_convicted(scheme, client) => Some(Outcome::IncorrectCoding),
        _ => Some(Outcome::Retrieved),
    }
}

async fn assert_promises_hold(committee: &TestCommittee, case: Case, seed: u64) {
    let fits = case.client.check(&committee.plan);
    let Some(outcome) = promised(committee.plan.scheme(), case.client) else {
        let refusal = fits.unwrap_err().to_string();
        assert!(refusal.contains("use the scheme fingerprint"), "{refusal}");
        return;
    };
    assert_eq!(fits, Ok(()));

    let report = run(committee, case.client, &case.groups, seed).await;
    assert_outcome(&report, outcome);
    let is_miscoded = outcome == Outcome::IncorrectCoding;
    assert_eq!(report.invalid_at.is_some(), is_miscoded);
    assert!(report.starve.is_none_or(|starve| !starve.aim.stalls()));
    let forgery = report.equivocation.and_then(|search| search.forgery);
    assert!(forgery.is_none());
}

async fn the_guarantee_holds(nodes: usize, faulty: usize) {
    rlimit::increase_nofile_limit(8192).unwrap();
    for (seed, committee) in (0..).zip(committees(nodes, faulty)) {
        let tiers = committee.deployment.votes_needed().keys();
        let mut cases = cases_of_malicious_nodes(faulty, seed);
        cases.extend(cases_of_malicious_clients(tiers));
        let check = |case| assert_promises_hold(&committee, case, seed);
        stream::iter(cases).for_each_concurrent(2, check).await;
    }
}

#[test]
fn the_suite_has_every_scheme_and_every_client_mode_that_the_binary_has() {
    let choices = |flags: &str| -> BTreeSet<String> {
        let refusal = cito(&format!("run {flags}")).exits(2).stderr;
        let (_, list) = refusal.split_once("choose from ").unwrap();
        let choices = list.lines().next().unwrap().split(", ");
        let without_options = |choice: &str| choice.split('[').next().unwrap().into();
        choices.map(without_options).collect()
    };
    let schemes = SCHEMES.map(|scheme| scheme.to_string());
    assert_eq!(choices("--scheme none"), schemes.into());

    let mut cases = cases_of_malicious_nodes(1, 0);
    cases.extend(cases_of_malicious_clients(Tier::first(1)));
    let clients = cases.iter().map(|case| case.client.name().into());
    assert_eq!(choices("--client none"), clients.collect());
}

#[tokio::test(flavor = "multi_thread")]
async fn the_guarantee_holds_on_small_committees() {
    the_guarantee_holds(4, 1).await;
    the_guarantee_holds(16, 5).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_guarantee_holds_with_a_third_of_100_nodes() {
    the_guarantee_holds(100, 33).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_guarantee_holds_with_49_of_100_nodes() {
    the_guarantee_holds(100, 49).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn past_f_the_guarantee_ends_but_no_honest_client_is_convicted() {
    for committee in committees(7, 2) {
        let with = async |mode, count| {
            let groups = [Byzantine { mode, count }];
            run(&committee, ClientMode::Honest, &groups, 1).await
        };
        assert_outcome(&with(NodeMode::NoVote, 3).await, Outcome::NotCommitted);
        assert_outcome(&with(NodeMode::Withhold, 7).await, Outcome::Stalled);
        let lied_to = with(NodeMode::Corrupt, 7).await;
        assert_outcome(&lied_to, Outcome::Stalled);
        assert_eq!(lied_to.caught.len(), 7);
        assert_eq!(lied_to.invalid_at, None);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn nodes_that_serve_altered_symbols_are_named_and_the_block_comes_back() {
    let faulty = 2;
    let content = block(1, 5000);
    for committee in committees(7, faulty) {
        let behave = |_, honest, key| Some(switchable(honest, key, NodeMode::Honest));
        let cluster = committee.start_with(patient(), behave).await;
        let client = cluster.client();
        let put = client.put(&committee.deployment, content.clone()).await;
        let commitment = put.unwrap().receipt.commitment;

        // With the same seed, the second retrieval starts with the nodes that served the first.
        let first = client.retrieve(commitment, 1).await.unwrap();
        let mut liars = first.fetched.keys_where(|fetched| fetched.wire > 0);
        liars.truncate(faulty);
        for &liar in &liars {
            let node = Caller::of(&cluster).node(liar);
            node.set_mode("corrupt").await.unwrap();
        }
        let second = client.retrieve(commitment, 1).await.unwrap();
        let scheme = committee.plan.scheme();
        assert_eq!(second.caught(), liars, "{scheme}");
        assert_eq!(second.verdict, Verdict::Block(content.clone()), "{scheme}");
        assert_eq!(second.invalid_at, None);
    }
}

/// A client that spoils a data symbol or a parity symbol, for each layer. Shards lie in one.
fn miscoders(plan: &Plan) -> Vec<(Layer, ClientMode)> {
    let depth = plan.tree().map_or(1, |tree| tree.shape().depth());
    let in_layer = |layer| {
        [MiscodedSymbol::Data, MiscodedSymbol::Parity].map(|symbol| {
            let client = ClientMode::Miscode {
                layer: Some(layer),
                symbol,
            };
            (layer, client)
        })
    };
    Layer::first(depth).flat_map(in_layer).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn every_retriever_reaches_the_same_verdict_on_a_miscoded_block() {
    let faulty = 3;
    let content = block(1, 5000);
    for committee in committees(10, faulty) {
        let scheme = committee.plan.scheme();
        let cluster = start(&committee, &committee.all_honest()).await;
        let client = cluster.client();
        for (layer, mode) in miscoders(&committee.plan) {
            let certificate = commit(&client, &committee.file, mode, content.clone()).await;
            // One retriever reaches all signers but the last f, and one all but the first f. The
            // third reaches every node, and so all the data symbols.
            let signers: Vec<NodeId> = certificate.signers().collect();
            let reaches = [
                signers[..signers.len() - faulty].to_vec(),
                signers[faulty..].to_vec(),
                committee.plan.node_ids().collect(),
            ];
            for reached in reaches {
                let retrieval = client.retrieve_from(&certificate, reached).await.unwrap();
                if !is_convicted(scheme, mode) {
                    assert_eq!(retrieval.verdict, Verdict::Block(content.clone()));
                    continue;
                }
                let Verdict::IncorrectCoding(proof) = retrieval.verdict else {
                    panic!("{scheme} missed a fault in layer {layer}");
                };
                assert_eq!(committee.deployment.check_proof(&proof), Ok(()));
                match proof.claim {
                    Claim::Check { layer: named, .. } => assert_eq!(named, layer),
                    Claim::Row => assert_eq!(scheme, Scheme::FingerprintTree),
                    Claim::Padding { .. } => panic!("{scheme} blamed the padding"),
                }
            }
        }
    }
}
