//! Malicious nodes and clients, against every scheme: the guarantee holds where it is claimed, and
//! the attacks succeed where it is not.

use cito::internal::adversary::client::Attack;
use cito::internal::adversary::modes::MiscodedSymbol;
use cito::internal::adversary::{Byzantine, ClientMode, NodeMode};
use cito::internal::base::{ByNode, Layer, NodeId, Sampler, Tier};
use cito::internal::client::Client;
use cito::internal::coding::Verdict;
use cito::internal::design::certificate::{CertifiedCode, CodeCertificate};
use cito::internal::design::shipped::{self, Family};
use cito::internal::lab::cluster::LocalCluster;
use cito::internal::lab::run::Experiment;
use cito::internal::ldpc::Matrix;
use cito::internal::planner::request::Codes;
use cito::internal::planner::{Plan, PlanError, PlanRequest};
use cito::internal::protocol::{Certificate, Policy, Scheme, Timing};
use cito::internal::report::outcome::Outcome;
use cito::internal::report::summary::Report;
use futures_util::stream::{self, StreamExt};

use crate::common::{TestCommittee, block, cito, number, numbers, request};

/// Every scheme that takes this committee, with and without tiers.
fn committees(nodes: usize, faulty: usize) -> Vec<TestCommittee> {
    let plain = |scheme| PlanRequest {
        scheme,
        ..request(nodes, faulty)
    };
    let tiered = |scheme| PlanRequest {
        optimistic: true,
        ..plain(scheme)
    };
    let requests = [
        plain(Scheme::Aced),
        plain(Scheme::KDispersal),
        plain(Scheme::KSecure),
        plain(Scheme::Exact),
        plain(Scheme::Lean),
        tiered(Scheme::KDispersal),
        tiered(Scheme::Exact),
        tiered(Scheme::Lean),
    ];
    let mut committees = Vec::new();
    for request in &requests {
        match Plan::new(request) {
            Err(PlanError::TooManySubsets(_) | PlanError::TooManySubsetsInTier(_))
                if nodes > 30 => {}
            planned => committees.push(TestCommittee::of(planned.unwrap(), Policy::default())),
        }
    }
    committees
}

async fn start(committee: &TestCommittee, modes: &ByNode<NodeMode>) -> LocalCluster {
    // A short grace, since waiting for slow nodes is all that it would add here.
    let timing = Timing {
        grace_milliseconds: 100,
        ..Timing::default()
    };
    committee.start(modes, timing).await
}

/// Runs one experiment, in which a malicious client brings f colluders unless `groups` has nodes.
/// Whatever the outcome, no wrong block may come back and no honest node may be blamed.
async fn run(
    committee: &TestCommittee,
    client: ClientMode,
    groups: &[Byzantine],
    seed: u64,
) -> Report {
    let plan = &committee.plan;
    let modes = Byzantine::place(groups, plan.thresholds().nodes(), seed).unwrap();
    let faulty = plan.thresholds().faulty();
    let recruits = if groups.is_empty() { faulty } else { 0 };
    let attack = Attack::plan(plan, client, modes, recruits, seed);
    let cluster = start(committee, &attack.modes).await;
    let file = committee.file.clone();
    let experiment = Experiment::run(&cluster.client(), file, attack, block(seed, 5000))
        .await
        .unwrap();
    if let Some(retrieved) = experiment.retrieved() {
        assert_eq!(*retrieved, experiment.block);
    }

    let report = experiment.report();
    let are_all_in_mode = |nodes: &[NodeId], mode| {
        let in_mode = report.malicious.get(&mode).cloned().unwrap_or_default();
        nodes.iter().all(|node| in_mode.contains(node))
    };
    assert!(
        are_all_in_mode(&report.caught, NodeMode::Corrupt),
        "an innocent node was named"
    );
    assert!(
        are_all_in_mode(&report.bad_votes, NodeMode::BadVote),
        "a good vote was called bad"
    );
    report
}

#[track_caller]
fn assert_outcome(report: &Report, outcome: Outcome) {
    assert_eq!(report.outcome, outcome, "{:#?}", report.facts());
}

/// Who misbehaves, and the outcome that the guarantee promises in spite of them.
struct Case {
    client: ClientMode,
    groups: Vec<Byzantine>,
    outcome: Outcome,
}

/// An honest client, against f nodes in each malicious mode and in two random mixes of them.
fn cases_of_malicious_nodes(faulty: usize, seed: u64) -> Vec<Case> {
    let malicious = &NodeMode::ALL[1..];
    let against = |groups| Case {
        client: ClientMode::Honest,
        groups,
        outcome: Outcome::Retrieved,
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
    let case = |client, outcome| Case {
        client,
        groups: Vec::new(),
        outcome,
    };
    let miscode_base_parity = ClientMode::Miscode {
        layer: None,
        symbol: MiscodedSymbol::Parity,
    };
    let miscode_top_data = ClientMode::Miscode {
        layer: Some(Layer::TOP),
        symbol: MiscodedSymbol::Data,
    };
    let mut cases: Vec<Case> = tiers
        .map(|tier| case(ClientMode::Starve { tier: Some(tier) }, Outcome::Retrieved))
        .collect();
    cases.extend([
        case(ClientMode::Hide, Outcome::NotCommitted),
        case(ClientMode::BadProof, Outcome::NotCommitted),
        case(miscode_base_parity, Outcome::IncorrectCoding),
        case(miscode_top_data, Outcome::IncorrectCoding),
        case(ClientMode::BadPadding, Outcome::IncorrectCoding),
    ]);
    cases
}

async fn the_guarantee_holds(nodes: usize, faulty: usize) {
    rlimit::increase_nofile_limit(8192).unwrap();
    for (seed, committee) in (0..).zip(committees(nodes, faulty)) {
        let tiers = committee.deployment.votes_needed().keys();
        let mut cases = cases_of_malicious_nodes(faulty, seed);
        cases.extend(cases_of_malicious_clients(tiers));
        let check = async |case: Case| {
            let report = run(&committee, case.client, &case.groups, seed).await;
            assert_outcome(&report, case.outcome);
            let is_miscoded = case.outcome == Outcome::IncorrectCoding;
            assert_eq!(report.invalid_at.is_some(), is_miscoded);
            assert!(report.starve.is_none_or(|starve| !starve.aim.stalls()));
        };
        stream::iter(cases).for_each_concurrent(2, check).await;
    }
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

#[test]
fn more_than_f_malicious_nodes_get_a_warning() {
    let past_f = cito("run --nodes 4 --byzantine bad-vote:2 --block-size 99 --seed 1 --json")
        .fails(3, &["warning", "more than f = 1"])
        .json();
    assert_eq!(past_f["bad_votes"], past_f["malicious"]["bad-vote"]);
    let within_f = cito("run --nodes 4 --byzantine crash:1 --block-size 99 --seed 1").exits(0);
    assert!(within_f.stderr.is_empty());
}

#[test]
fn it_is_the_chain_that_refuses_a_hidden_block() {
    let run = cito("run --nodes 16 --client hide --block-size 99 --seed 1 --json")
        .exits(3)
        .json();
    let reason = run["reason"].as_str().unwrap();
    assert!(
        reason.contains("it has 10 votes, and its tier needs 11"),
        "{reason}"
    );
}

#[test]
fn starve_stalls_an_unsafe_k_that_random_nodes_would_decode() {
    let line = "run --nodes 1000 --faulty 490 --scheme k-dispersal --client starve \
                --block-size 10kB --seed 1 --json";
    let run = cito(&format!("{line} --unsafe-k 35")).exits(4).json();
    assert_eq!(number(&run["certificate"]["signers"]), 510);
    assert_eq!(number(&run["starve"]["random_draws_decoding"]), 100);
    assert!(run["plan"]["failure_bound"].is_null());
    assert_eq!(run["stall"]["layer"], run["starve"]["layer"]);
    let aimed_at = numbers(&run["starve"]["stopping_set"]);
    let stuck = numbers(&run["stall"]["stopping_set"]);
    assert!(aimed_at.iter().all(|symbol| stuck.contains(symbol)));

    let safe = cito(line).exits(0).json();
    assert!(number(&safe["starve"]["lacking"]) < number(&safe["starve"]["needed"]));
}

/// The shipped codes, with a stopping set of two symbols in the base layer.
///
/// A column that is in no small stopping set is made a copy of another such. The two are then a
/// stopping set, and the certificate needs only that one added.
fn codes_with_a_stopping_pair() -> Codes {
    let mut codes = shipped::layers(Family::DePeg);
    let base = &mut codes[3];
    let mut sets = base.certificate.sets_below(20);
    let pair: Vec<u32> = (0..256)
        .filter(|column| !sets.iter().any(|set| set.contains(column)))
        .take(2)
        .collect();
    let mut columns = base.matrix.columns().to_vec();
    columns[pair[1] as usize] = columns[pair[0] as usize].clone();
    sets.insert(0, pair);

    let matrix = Matrix::from_columns(128, columns).unwrap();
    let searched_to = base.certificate.searched_to.min(19);
    let certificate = CodeCertificate::new(&matrix, searched_to, sets);
    assert_eq!(certificate.check(&matrix), Ok(()));
    *base = CertifiedCode {
        matrix,
        certificate,
    };
    Codes::Custom(codes)
}

#[tokio::test(flavor = "multi_thread")]
async fn the_papers_f_plus_1_holders_are_starved_and_the_top_up_is_not() {
    let request = PlanRequest {
        codes: codes_with_a_stopping_pair(),
        ..request(100, 40)
    };
    let topped_up = Plan::new(&request).unwrap().tree().unwrap().clone();
    let mut papers = topped_up.clone();
    papers.coding.assignment.top_ups.clear();
    for sending in &papers.coding.assignment.secure {
        assert_eq!(sending.nodes.len(), 41);
    }

    let starve = async |plan, outcome| {
        let client = ClientMode::Starve { tier: None };
        let committee = TestCommittee::of(plan, Policy::default());
        let report = run(&committee, client, &[], 1).await;
        assert_outcome(&report, outcome);
        let aim = report.starve.unwrap().aim;
        assert_eq!(aim.stopping_set.len(), 2);
        assert_eq!(aim.needed, 20);
        aim
    };
    let aim = starve(papers.into(), Outcome::Stalled).await;
    assert!(aim.lacking >= 20, "{aim}");
    let aim = starve(topped_up.into(), Outcome::Retrieved).await;
    assert_eq!(aim.lacking, 19, "{aim}");
}

/// Has honest nodes certify the tree of a client in this mode.
async fn commit(committee: &TestCommittee, client: &Client, mode: ClientMode) -> Certificate {
    let attack = Attack::plan(&committee.plan, mode, committee.all_honest(), 0, 1);
    let supply = attack.supply(&committee.file, block(1, 5000)).await;
    let dispersal = attack.launch(client, supply.unwrap()).await.unwrap();
    dispersal.receipt.committed.unwrap().certificate
}

#[tokio::test(flavor = "multi_thread")]
async fn every_retriever_reaches_the_same_verdict_on_a_miscoded_tree() {
    let faulty = 3;
    for committee in committees(10, faulty) {
        let plan = committee.tree_plan();
        let cluster = start(&committee, &committee.all_honest()).await;
        let client = cluster.client();
        for layer in plan.shape().layers() {
            for symbol in [MiscodedSymbol::Data, MiscodedSymbol::Parity] {
                let mode = ClientMode::Miscode {
                    layer: Some(layer),
                    symbol,
                };
                let certificate = commit(&committee, &client, mode).await;
                // One retriever reaches all signers but the last f, and one all but the first f.
                let signers: Vec<NodeId> = certificate.signers().collect();
                for reached in [&signers[..signers.len() - faulty], &signers[faulty..]] {
                    let retrieval = client.retrieve_from(&certificate, reached.to_vec()).await;
                    let Verdict::IncorrectCoding(proof) = retrieval.unwrap().verdict else {
                        panic!("{} missed a fault in layer {layer}", plan.scheme);
                    };
                    let claim = proof.claim.to_string();
                    assert!(claim.contains(&format!("of layer {layer} ")));
                    assert_eq!(committee.deployment.check_proof(&proof), Ok(()));
                }
            }
        }
    }
}
