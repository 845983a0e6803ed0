//! Attacks on the tree's schemes that succeed where no guarantee is claimed, and what a run says of
//! an attack.

use cito::internal::adversary::ClientMode;
use cito::internal::design::certificate::{CertifiedCode, CodeCertificate};
use cito::internal::design::shipped::{self, Family};
use cito::internal::ldpc::Matrix;
use cito::internal::planner::request::Codes;
use cito::internal::planner::{Plan, PlanRequest};
use cito::internal::protocol::Policy;
use cito::internal::report::outcome::Outcome;

use crate::common::experiment::{assert_outcome, run};
use crate::common::{TestCommittee, cito, number, numbers, request};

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
