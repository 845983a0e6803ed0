//! Malicious nodes and clients, against every scheme: the guarantee holds where it is claimed, and
//! the attacks succeed where it is not.

use std::fs;
use std::sync::Arc;

use crate::common::{Committee, block, cito, cito_in, number, numbers, request};
use cito::internal::adversary::client::Attack;
use cito::internal::adversary::{Byzantine, ClientMode, NodeMode};
use cito::internal::base::Sampler;
use cito::internal::client::handle::Client;
use cito::internal::coding::cit::decoder::Verdict;
use cito::internal::design::certificate::{CertifiedCode, CodeCertificate};
use cito::internal::design::shipped::{self, Family};
use cito::internal::lab::cluster::{LocalCluster, seeded_deployment};
use cito::internal::lab::run::{Experiment, Outcome, Report};
use cito::internal::ldpc::Matrix;
use cito::internal::planner::plan::Codes;
use cito::internal::planner::{Plan, PlanError, PlanRequest};
use cito::internal::protocol::Policy;
use cito::internal::protocol::provenance::Scheme;
use cito::internal::transport::limits::{Limits, Timing};
use futures_util::stream::{self, StreamExt};
use tempfile::TempDir;

/// Every scheme that takes this committee, with and without tiers.
fn committees(nodes: usize, faulty: usize) -> Vec<Committee> {
    let plain = [
        Scheme::Aced,
        Scheme::KDispersal,
        Scheme::KSecure,
        Scheme::Exact,
        Scheme::Lean,
    ]
    .map(|scheme| (scheme, false));
    let schemes = plain
        .into_iter()
        .chain([Scheme::KDispersal, Scheme::Exact, Scheme::Lean].map(|scheme| (scheme, true)));
    let plans = schemes.filter_map(|(scheme, optimistic)| {
        match Plan::new(&PlanRequest {
            scheme,
            optimistic,
            ..request(nodes, faulty)
        }) {
            Err(PlanError::TooManySubsets(_) | PlanError::TooManySubsetsInTier(_))
                if nodes > 30 =>
            {
                None
            }
            planned => Some(planned.unwrap()),
        }
    });
    plans
        .map(|plan| seeded_deployment(plan, Policy::default()))
        .map(|(deployment, keys)| Committee { deployment, keys })
        .collect()
}

async fn start(committee: &Committee, modes: &[NodeMode]) -> (LocalCluster, Client) {
    // A short grace, since waiting for slow nodes is all that it would add here.
    let timing = Timing {
        grace_milliseconds: 100,
        ..Timing::default()
    };
    let cluster = LocalCluster::start(
        committee.deployment.clone(),
        committee.keys.clone(),
        modes,
        Limits::default(),
        timing,
    )
    .await
    .unwrap();
    let client = Client::new(cluster.network.clone());
    (cluster, client)
}

async fn run(committee: &Committee, client: ClientMode, groups: &[Byzantine], seed: u64) -> Report {
    let plan = committee.deployment.plan();
    let modes = Byzantine::place(groups, plan.thresholds.nodes(), seed).unwrap();
    let attack = Attack::plan(
        plan,
        client,
        modes,
        if groups.is_empty() {
            plan.thresholds.faulty()
        } else {
            0
        },
        seed,
    );
    let (_cluster, client) = start(committee, &attack.modes).await;
    let experiment = Experiment::run(&client, attack, block(seed, 5000))
        .await
        .unwrap();
    if let Some(Verdict::Block(retrieved)) = experiment
        .retrieval
        .as_ref()
        .map(|retrieval| &retrieval.verdict)
    {
        assert_eq!(*retrieved, experiment.block);
    }
    let report = experiment.report();
    let in_mode = |mode| report.malicious.get(&mode).cloned().unwrap_or_default();
    assert!(
        report
            .caught
            .iter()
            .all(|node| in_mode(NodeMode::Corrupt).contains(node)),
        "an innocent node was named"
    );
    assert!(
        report
            .bad_votes
            .iter()
            .all(|node| in_mode(NodeMode::BadVote).contains(node)),
        "a good vote was called bad"
    );
    report
}

#[track_caller]
fn assert_outcome(report: &Report, outcome: Outcome) {
    assert_eq!(report.outcome, outcome, "{:#?}", report.facts());
}

async fn the_guarantee_holds(nodes: usize, faulty: usize) {
    for (seed, committee) in (0..).zip(committees(nodes, faulty)) {
        let mut sampler = Sampler::new(seed, "mix", 0);
        let mut mix = || {
            (0..faulty)
                .map(|_| Byzantine {
                    mode: NodeMode::ALL[1 + sampler.below(7)],
                    count: 1,
                })
                .collect::<Vec<_>>()
        };
        let pure = NodeMode::ALL[1..].iter().map(|&mode| {
            vec![Byzantine {
                mode,
                count: faulty,
            }]
        });
        let of_nodes = pure
            .chain([mix(), mix()])
            .map(|groups| (ClientMode::Honest, groups, Outcome::Retrieved));
        let tiers = 0..committee.deployment.plan().assignment.tiers.len();
        let of_clients = tiers
            .map(|tier| (ClientMode::Starve { tier: Some(tier) }, Outcome::Retrieved))
            .chain([
                (ClientMode::Hide, Outcome::NotCommitted),
                (ClientMode::BadProof, Outcome::NotCommitted),
                (
                    ClientMode::Miscode {
                        layer: None,
                        data: false,
                    },
                    Outcome::IncorrectCoding,
                ),
                (
                    ClientMode::Miscode {
                        layer: Some(1),
                        data: true,
                    },
                    Outcome::IncorrectCoding,
                ),
                (ClientMode::BadPadding, Outcome::IncorrectCoding),
            ]);
        let cases =
            of_nodes.chain(of_clients.map(|(client, outcome)| (client, Vec::new(), outcome)));
        let check = async |(client, groups, outcome): (ClientMode, Vec<Byzantine>, Outcome)| {
            let report = run(&committee, client, &groups, seed).await;
            assert_outcome(&report, outcome);
            assert_eq!(
                report.invalid_at.is_some(),
                outcome == Outcome::IncorrectCoding
            );
            assert!(report.starve.is_none_or(|starve| !starve.aim.stalls()));
        };
        stream::iter(cases).for_each_concurrent(2, check).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_guarantee_holds_on_small_committees() {
    rlimit::increase_nofile_limit(8192).unwrap();
    the_guarantee_holds(4, 1).await;
    the_guarantee_holds(16, 5).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_guarantee_holds_with_a_third_of_100_nodes() {
    rlimit::increase_nofile_limit(8192).unwrap();
    the_guarantee_holds(100, 33).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn the_guarantee_holds_with_49_of_100_nodes() {
    rlimit::increase_nofile_limit(8192).unwrap();
    the_guarantee_holds(100, 49).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn past_f_the_guarantee_ends_but_no_honest_client_is_convicted() {
    for committee in committees(7, 2) {
        let with = async |mode, count| {
            run(
                &committee,
                ClientMode::Honest,
                &[Byzantine { mode, count }],
                1,
            )
            .await
        };
        assert_outcome(&with(NodeMode::NoVote, 3).await, Outcome::NotCommitted);
        assert_outcome(&with(NodeMode::Withhold, 7).await, Outcome::Stalled);
        let lied_to = with(NodeMode::Corrupt, 7).await;
        assert_outcome(&lied_to, Outcome::Stalled);
        assert_eq!((lied_to.caught.len(), lied_to.invalid_at), (7, None));
    }
}

#[test]
fn more_than_f_malicious_nodes_get_a_warning() {
    let run = cito("run --nodes 4 --byzantine bad-vote:2 --block-size 99 --json")
        .fails(3, &["warning", "more than f = 1"])
        .json();
    assert_eq!(run["bad_votes"], run["malicious"]["bad-vote"]);
    assert!(
        cito("run --nodes 4 --byzantine crash:1 --block-size 99")
            .exits(0)
            .stderr
            .is_empty()
    );
}

#[test]
fn it_is_the_chain_that_refuses_a_hidden_block() {
    let run = cito("run --nodes 16 --client hide --block-size 99 --json")
        .exits(3)
        .json();
    assert!(
        run["reason"]
            .as_str()
            .unwrap()
            .contains("it has 10 votes, and its tier needs 11"),
        "{}",
        run["reason"]
    );
}

#[test]
fn starve_stalls_an_unsafe_k_that_random_nodes_would_decode() {
    let line = "run --nodes 1000 --faulty 490 --scheme k-dispersal --client starve --block-size 10kB --seed 1 --json";
    let run = cito(&format!("{line} --unsafe-k 35")).exits(4).json();
    assert_eq!(
        (
            number(&run["certificate"]["signers"]),
            number(&run["starve"]["random_draws_decoding"])
        ),
        (510, 100)
    );
    assert!(run["plan"]["failure_bound"].is_null());
    assert_eq!(run["stall"]["layer"], run["starve"]["layer"]);
    let stuck = numbers(&run["stall"]["stopping_set"]);
    assert!(
        numbers(&run["starve"]["stopping_set"])
            .iter()
            .all(|symbol| stuck.contains(symbol))
    );

    let safe = cito(line).exits(0).json();
    assert!(number(&safe["starve"]["lacking"]) < number(&safe["starve"]["needed"]));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_papers_f_plus_1_holders_are_starved_and_the_top_up_is_not() {
    // Make a column that is in no small stopping set a copy of another such. The two are then a
    // stopping set, and the certificate needs only that one added.
    let mut codes = shipped::layers(Family::DePeg);
    let CertifiedCode {
        matrix,
        certificate,
    } = codes[3].clone();
    let mut sets = certificate.sets_below(20);
    let pair: Vec<u32> = (0..256)
        .filter(|column| !sets.iter().any(|set| set.contains(column)))
        .take(2)
        .collect();
    let mut columns = matrix.columns().to_vec();
    columns[pair[1] as usize] = columns[pair[0] as usize].clone();
    sets.insert(0, pair);
    let matrix = Matrix::from_columns(128, columns).unwrap();
    codes[3] = CertifiedCode {
        certificate: CodeCertificate::new(&matrix, certificate.searched_to.min(19), sets),
        matrix,
    };
    assert_eq!(codes[3].certificate.check(&codes[3].matrix), Ok(()));
    let topped_up = Plan::new(&PlanRequest {
        codes: Codes::Custom(codes),
        ..request(100, 40)
    })
    .unwrap();
    let mut papers = topped_up.clone();
    papers.assignment.top_ups.clear();
    assert!(
        papers
            .assignment
            .secure
            .iter()
            .all(|sending| sending.nodes.len() == 41)
    );

    for (plan, outcome) in [(papers, Outcome::Stalled), (topped_up, Outcome::Retrieved)] {
        let (deployment, keys) = seeded_deployment(plan, Policy::default());
        let report = run(
            &Committee { deployment, keys },
            ClientMode::Starve { tier: None },
            &[],
            1,
        )
        .await;
        assert_outcome(&report, outcome);
        let aim = report.starve.unwrap().aim;
        assert_eq!((aim.stopping_set.len(), aim.needed), (2, 20));
        assert!(
            if outcome == Outcome::Stalled {
                aim.lacking >= 20
            } else {
                aim.lacking == 19
            },
            "{aim}"
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn every_retriever_reaches_the_same_verdict_on_a_miscoded_tree() {
    for committee in committees(10, 3) {
        let (plan, modes) = (committee.deployment.plan(), vec![NodeMode::Honest; 10]);
        let (_cluster, client) = start(&committee, &modes).await;
        for (layer, data) in plan
            .shape()
            .layers()
            .flat_map(|layer| [(layer, true), (layer, false)])
        {
            let attack = Attack::plan(
                plan,
                ClientMode::Miscode {
                    layer: Some(layer),
                    data,
                },
                modes.clone(),
                0,
                1,
            );
            let supply = attack
                .supply(&committee.deployment, block(1, 5000))
                .await
                .unwrap();
            let (certificate, _) = attack
                .launch(&client, Arc::clone(&supply))
                .await
                .unwrap()
                .receipt
                .committed
                .unwrap();
            let (signers, honest): (Vec<u32>, usize) = (
                certificate.signers().collect(),
                certificate.signers().count() - 3,
            );
            for reached in [&signers[..honest], &signers[3..]] {
                let Verdict::IncorrectCoding(proof) = client
                    .retrieve_from(&certificate, reached.to_vec())
                    .await
                    .verdict
                else {
                    panic!("{} missed a fault in layer {layer}", plan.scheme);
                };
                assert!(
                    proof
                        .claim
                        .to_string()
                        .contains(&format!("of layer {layer} "))
                );
                assert_eq!(committee.deployment.check_proof(&proof), Ok(()));
            }
        }
    }
}

#[test]
fn proofs_reach_the_chain_at_every_block_size() {
    let small = ["0", "1", "127", "128", "129"]
        .into_iter()
        .flat_map(|size| [("miscode", size), ("bad-padding", size)]);
    // The last proof is longer than any one gRPC message may be.
    for (client, size) in small.chain([("miscode", "80MiB")]) {
        let run = cito(&format!(
            "run --nodes 1 --client {client} --block-size {size} --json"
        ))
        .exits(5)
        .json();
        assert_eq!(
            (&run["outcome"], number(&run["invalid_at"])),
            (&"incorrect-coding".into(), 2)
        );
    }
}

#[test]
fn saved_evidence_verifies_offline_and_altered_evidence_does_not() {
    let folder = TempDir::new().unwrap();
    let cito = |line: &str| cito_in(folder.path(), line);
    fs::write(folder.path().join("block"), block(1, 4000)).unwrap();
    let commitment = cito("run block --nodes 7 --scheme exact --seed 1 --save good --json")
        .exits(0)
        .json()["commitment"]
        .clone();
    cito("run block --nodes 7 --seed 2 --client miscode:3 --save bad").exits(5);
    cito("run block --nodes 7 --save bad").fails(2, &["already holds a deployment"]);
    cito("verify --cluster good").exits(0);
    cito("verify bad/certificate.bin bad/proof.bin --deployment bad/deployment.json").exits(0);
    assert!(
        cito("verify bad/certificate.bin --cluster good")
            .exits(1)
            .text()
            .contains("another deployment")
    );

    let of_block = format!(
        "verify block --cluster good --commitment {}",
        commitment.as_str().unwrap()
    );
    cito(&of_block).exits(0);
    cito("verify block --cluster good").fails(2, &["--commitment"]);
    for (name, check) in [
        ("block", &of_block[..]),
        ("bad/proof.bin", "verify bad/proof.bin --cluster bad"),
        (
            "bad/certificate.bin",
            "verify bad/certificate.bin --cluster bad",
        ),
    ] {
        let mut bytes = fs::read(folder.path().join(name)).unwrap();
        *bytes.last_mut().unwrap() ^= 1;
        fs::write(folder.path().join(name), bytes).unwrap();
        assert!(cito(check).exits(1).text().contains("INVALID"));
    }
}

#[test]
fn swept_stall_rates_stay_under_the_bound() {
    let folder = TempDir::new().unwrap();
    let sweep = |flags: &str| {
        cito_in(
            folder.path(),
            &format!("sweep --json --seed 1 --trials 20 {flags}"),
        )
        .exits(0)
        .json()["rows"]
            .as_array()
            .unwrap()
            .clone()
    };
    let by_k = sweep("--nodes 16 --scheme k-dispersal --vary k --values 25..145:20");
    assert_eq!(
        (number(&by_k[0]["stalls"]), number(&by_k[6]["stalls"])),
        (20, 0)
    );
    assert_eq!(
        fs::read_to_string(folder.path().join("sweep.csv"))
            .unwrap()
            .lines()
            .count(),
        8
    );
    assert!(
        fs::read_to_string(folder.path().join("sweep.svg"))
            .unwrap()
            .contains("without sockets")
    );
    let by_colluders = sweep("--nodes 16 --vary malicious --values 0,5,10");
    assert!(by_colluders[2]["bound"].is_null() && number(&by_colluders[2]["stalls"]) > 0);
    let others = [
        sweep("--vary nodes --values 4,10 --failure-probability 0.3"),
        sweep("--nodes 12 --vary beta --values 0.1,1/3 --failure-probability 0.3"),
    ];
    for row in by_k
        .iter()
        .chain(&by_colluders[..2])
        .chain(others.iter().flatten())
    {
        let (rate, bound) = (
            row["stall_rate"].as_f64().unwrap(),
            row["bound"].as_f64().unwrap(),
        );
        assert!(
            rate <= bound + 3.0 * (bound * (1.0 - bound) / 20.0).sqrt(),
            "{row}"
        );
    }
}
