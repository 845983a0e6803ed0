//! What the chain does not admit, whether or not the command has looked first.

use std::fs;

use cito::internal::base::NodeId;
use cito::internal::chain::Chain;
use cito::internal::cluster::epochs_file::{read_approval, read_proposal};
use cito::internal::cluster::keys::read_key;
use cito::internal::protocol::epochs::{Approval, MemberReport, Readiness, Submission};
use serde_json::{Value, json};

use crate::common::operators::{CLIENT, Operators, member_file};
use crate::common::watching::assert_says;

/// Submits the proposal and the approvals in `files` by the command, and then to the chain itself.
async fn assert_refused(operators: &Operators, files: &str, cause: &str) {
    let before = operators.epochs()["epochs"].clone();
    operators.submit(files).fails(2, &[cause]);
    let mut paths = files.split_whitespace().map(|name| operators.path(name));
    let submission = Submission {
        proposal: read_proposal(&paths.next().unwrap()).unwrap().0.into(),
        approvals: paths.map(|path| read_approval(&path).unwrap()).collect(),
    };
    let (_, _, chain) = operators.way_of(CLIENT);
    let refusal = chain.admit(&submission).await.unwrap_err();
    assert_says(&refusal.to_string(), &[cause]);
    assert_eq!(operators.epochs()["epochs"], before);
}

/// Writes a changed copy of a JSON file.
fn alter(operators: &Operators, from: &str, to: &str, change: impl FnOnce(&mut Value)) {
    let mut value = serde_json::from_slice(&fs::read(operators.path(from)).unwrap()).unwrap();
    change(&mut value);
    fs::write(operators.path(to), value.to_string()).unwrap();
}

/// Approvals of a proposal that `cito epoch approve` would not give.
fn force_approvals(operators: &Operators, proposal: &str, names: &[&str]) -> String {
    let motion = read_proposal(&operators.path(proposal)).unwrap().0.motion();
    let approve = |name: &&str| {
        let key = read_key(&operators.path(name).join("keys")).unwrap();
        let file = format!("{name}.{proposal}");
        fs::write(operators.path(&file), Approval::new(&key, motion).to_json()).unwrap();
        file
    };
    Vec::from_iter(names.iter().map(approve)).join(" ")
}

#[tokio::test(flavor = "multi_thread")]
async fn only_a_quorum_for_this_very_proposal_admits_it_and_only_once() {
    let operators = Operators::up(4, "--scheme fingerprint");
    let [joiner, absent] = [(); 2].map(|()| operators.recruit());
    let good = operators.prepare("a", &format!("--replace 0={}", member_file(&joiner)));
    let rival = operators.prepare("b", &format!("--replace 0={}", member_file(&absent)));
    force_approvals(&operators, "a", &[&joiner]);
    alter(&operators, "op-1.a", "forged.a", |approval| {
        let other: Value =
            serde_json::from_slice(&fs::read(operators.path("op-1.b")).unwrap()).unwrap();
        approval["signature"] = other["signature"].clone();
    });
    for (files, cause) in [
        ("a", "too few approvals: there are 0"),
        (
            "a op-2.a op-3.a",
            "there are 2, and a quorum of epoch 1 is 3",
        ),
        ("a op-2.a op-3.a op-2.a", "node 2 would be counted twice"),
        ("a op-2.a op-3.a op-1.b", "it approves another proposal"),
        ("a op-2.a op-3.a op-4.a", "not that of a member"),
        (
            "a op-2.a op-3.a forged.a",
            "its signature is not that of node 1",
        ),
    ] {
        assert_refused(&operators, files, cause).await;
    }
    let by_stranger = operators.cito_of(&joiner, "epoch approve ../a --out mine");
    by_stranger.fails(2, &["not that of a member"]);

    // With node 1 down and the joiner not yet up, the handover cannot end before it is looked at.
    operators.submit(&good).exits(0);
    assert_refused(&operators, &good, "replayed").await;
    operators.await_epochs("it is current", |it| it["current"] == 2);
    operators.kill("op-1");
    operators.propose("c", "--scheme exact");
    let next = format!(
        "c {}",
        force_approvals(&operators, "c", &["op-1", "op-2", "op-3"])
    );
    assert_refused(&operators, &next, "the handover to epoch 2 is unfinished").await;

    // Nobody can end it with another's report.
    let (_, _, chain) = operators.way_of("op-2");
    let report = MemberReport {
        proposal: read_proposal(&operators.path("a")).unwrap().0.digest(),
        node: NodeId::new(1),
        readiness: Readiness::Holding,
    };
    operators.await_epochs("two hold", |it| it["reported"] == json!([2, 3]));
    let key = read_key(&operators.path("op-2/keys")).unwrap();
    assert!(chain.report(&report.sign(&key)).await.is_err());
    assert_eq!(operators.epochs()["missing"], json!([0, 1]));
    operators.start(&joiner, "");
    operators.finish();

    assert_refused(&operators, &good, "replayed").await;
    assert_refused(&operators, &rival, "does not follow the current epoch").await;
    assert_refused(
        &operators,
        "c op-2.c op-3.c op-1.a",
        "it approves another epoch",
    )
    .await;
    force_approvals(&operators, "c", &["op-0"]);
    assert_refused(&operators, "c op-2.c op-3.c op-0.c", "not that of a member").await;
    operators.submit(&next).exits(0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_proposal_with_a_false_or_repeated_member_is_refused_however_it_is_approved() {
    let operators = Operators::up(4, "--scheme fingerprint");
    let desk = &operators.desk;
    let joiner = member_file(&operators.recruit());
    operators.propose("good", &format!("--add {joiner}"));
    let card = |proposal: &mut Value, field: &str, value: Value| {
        proposal["members"][4]["member"][field] = value;
    };
    alter(&operators, "good", "moved", |it| {
        card(it, "address", json!("127.0.0.2:1"))
    });
    alter(&operators, "good", "doubled", |it| {
        it["members"][4] = it["members"][0].clone()
    });
    for (proposal, cause) in [
        ("moved", "it was altered"),
        ("doubled", "holder of another"),
    ] {
        let shown = operators.cito_of("op-0", &format!("epoch approve ../{proposal} --out mine"));
        shown.fails(2, &[cause]);
        let approvals = force_approvals(&operators, proposal, &["op-0", "op-1", "op-2"]);
        assert_refused(&operators, &format!("{proposal} {approvals}"), cause).await;
    }
    assert!(!operators.path("op-0/mine").exists());

    let port = desk.base_port + 3;
    desk.cito(&format!("keygen twin --address 127.0.0.1:{port}"))
        .exits(0);
    for (flags, cause) in [
        (format!("--add {}", member_file("op-1")), "key"),
        (format!("--add {joiner} {joiner}"), "repeats the vote key"),
        ("--add twin".into(), "address"),
        (format!("--replace 4={joiner}"), "0 to 3"),
        ("--remove 0,1,2,3".into(), "node"),
        ("--scheme k-secure".into(), "--seed"),
        (String::new(), "change something"),
    ] {
        desk.cito(&format!("epoch propose {flags} --out bad"))
            .fails(2, &[cause]);
    }
    assert!(!operators.path("bad").exists());
}

#[test]
fn an_approver_is_shown_what_changes_with_no_service_running() {
    let operators = Operators::form(4, "--scheme fingerprint");
    let [one, other] = [(); 2].map(|()| member_file(&operators.recruit()));
    let flags = format!("--replace 1={one} --add {other} --faulty 2 --scheme exact");
    operators.propose("next.json", &flags);
    let shown = operators
        .cito_of("op-2", "epoch approve ../next.json")
        .exits(0)
        .text();
    let address = |operator: u16| format!("127.0.0.1:{}", operators.desk.base_port + 2 + operator);
    assert_says(
        &shown,
        &[
            &address(1),
            &address(4),
            &address(5),
            "exact",
            "Nothing was signed",
        ],
    );

    let signed = operators.cito_of("op-2", "epoch approve ../next.json --out mine --json");
    let signed = signed.exits(0).json();
    assert_eq!(signed["approved_by"], 2);
    assert_eq!(signed["approvals_needed"], 3);
    assert_eq!(signed["leaving"].as_array().unwrap().len(), 1);
    assert_eq!(signed["joining"].as_array().unwrap().len(), 2);
    let onto_key = operators.cito_of("op-2", "epoch approve ../next.json --out keys/vote.key");
    onto_key.exits(2);
    operators.cito_of("op-2", "verify --keys keys").exits(0);
}

#[test]
fn a_retention_stays_unless_it_is_changed_or_ended() {
    let operators = Operators::form(4, "--scheme fingerprint --retention-seconds 900");
    for (flags, retention) in [
        ("--seed 2", json!(900)),
        ("--retention-seconds 5", json!(5)),
        ("--keep-for-ever", json!(null)),
    ] {
        operators.propose("next.json", flags);
        let text = fs::read(operators.path("next.json")).unwrap();
        let proposal: Value = serde_json::from_slice(&text).unwrap();
        assert_eq!(
            proposal["deployment"]["policy"]["retention_seconds"],
            retention
        );
    }
}
