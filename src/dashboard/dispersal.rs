//! Dispersing a block as any client, with each vote noted as it arrives.

use std::sync::Arc;

use bytes::Bytes;
use sha2::{Digest, Sha256};
use tokio::time::Instant;

use super::faults::named;
use super::site::Site;
use super::trial::{Ballot, PutView, SharedTrial, Voter};
use crate::adversary::client::Attack;
use crate::adversary::live::{self, Recruitment};
use crate::adversary::{ClientMode, NodeMode};
use crate::base::ByNode;
use crate::client::Dispersal;
use crate::protocol::put::{Answer, Put};
use crate::protocol::{CallError, Cause, Certificate};
use crate::report::summary::Report;

/// Plans what a client in `mode` will do on a running cluster, and puts its colluders in place.
pub async fn recruit(
    site: &Site,
    trial: &SharedTrial,
    mode: ClientMode,
    length: usize,
) -> Result<Attack, CallError> {
    if mode == ClientMode::Honest {
        let modes = ByNode::filled(site.plan.thresholds().nodes(), NodeMode::Honest);
        return Ok(Attack::against(&site.file, length, mode, modes, 0));
    }
    trial.begin("Planning the attack");
    let recruiting = live::recruit(&site.connector, &site.file, mode, length);
    let recruited = recruiting.await;
    let Recruitment { attack, released } = recruited.map_err(|it| it.error.cause.because(it))?;
    if !released.is_empty() {
        let released = named(&released);
        trial.tell(format!("It lets go of earlier colluders: {released}."));
    }
    if !attack.recruits.is_empty() {
        let colluders = named(&attack.recruits);
        trial.tell(format!(
            "The client bribes {colluders} to vote for anything and serve nothing."
        ));
        let leaves = format!("The cluster is left with {colluders} colluding.");
        trial.update(|trial| trial.leaves = Some(leaves));
    }
    if let Some(forgery) = attack.forgery() {
        trial.tell(format!(
            "It has found junk that decodes to two blocks. Which one comes back depends on whether \
             its accomplice, node {}, serves first.",
            forgery.accomplice()
        ));
    }
    Ok(attack)
}

/// Codes `block` and carries out `attack`. Gives the certificate, if the chain took one.
pub async fn disperse(
    site: &Site,
    trial: &SharedTrial,
    attack: &Attack,
    block: Bytes,
) -> Result<Option<Certificate>, CallError> {
    trial.begin("Coding the block");
    let started = Instant::now();
    let supply = attack.supply(&site.file, block.clone()).await?;
    let header = supply.header().clone();
    trial.update(|trial| {
        trial.commitment = Some(header.commitment().to_string());
        trial.put = Some(PutView {
            needed: site.deployment().votes_needed()[attack.tier],
            voters: vec![Voter::default(); trial.site.nodes],
            ..PutView::default()
        });
    });

    trial.begin("Sending shares and collecting votes");
    let observed = trial.clone();
    let observe = move |put: &Put| {
        let seconds = started.elapsed().as_secs_f64();
        observed.update(|trial| note_step(trial.put.get_or_insert_default(), put, seconds));
    };
    let client = site.client()?.with_observer(Arc::new(observe));
    let dispersal = attack.launch(&client, supply).await?;
    let seconds = started.elapsed().as_secs_f64();

    let mut report = Report::new(&site.plan, block.len(), &dispersal.receipt, None);
    report.add_attack(&site.plan, attack, &dispersal);
    let is_real = attack.forgery().is_none();
    let sent_digest = is_real.then(|| digest(&block[..header.length()]));
    trial.update(|trial| {
        let view = trial.put.get_or_insert_default();
        note_end(view, &dispersal, &report, seconds);
        trial.heading.outcome = Some(report.outcome);
        trial.sent_digest = sent_digest;
        trial.rivals = Some(site.rivals.clone());
    });
    add_costs(site, trial, block.len());
    let committed = dispersal.receipt.committed.ok();
    Ok(committed.map(|committed| committed.certificate))
}

/// The SHA-256 of a block, as `sha256sum` prints it.
pub fn digest(block: &[u8]) -> String {
    hex::encode(Sha256::digest(block))
}

/// The first time, this plans every scheme, for which no job should wait.
fn add_costs(site: &Site, trial: &SharedTrial, length: usize) {
    let rivals = site.rivals.clone();
    let trial = trial.clone();
    tokio::spawn(async move {
        let costs = rivals.compute(length).await;
        trial.update(|trial| trial.costs = costs);
    });
}

fn note_step(view: &mut PutView, put: &Put, seconds: f64) {
    view.seconds = seconds;
    view.needed = put.needed();
    for (voter, answer) in view.voters.iter_mut().zip(put.answers().values()) {
        let ballot = match answer {
            Answer::Failed(error) if error.cause == Cause::TimedOut => Ballot::Waiting,
            answer => ballot_of(answer),
        };
        if voter.ballot != ballot {
            voter.ballot = ballot;
            voter.seconds = seconds;
        }
    }
    if let Some((height, _)) = put.committed() {
        view.height = Some(height);
        view.commit_seconds.get_or_insert(seconds);
    }
}

fn note_end(view: &mut PutView, dispersal: &Dispersal, report: &Report, seconds: f64) {
    for (voter, (node, answer)) in view.voters.iter_mut().zip(dispersal.answers.iter()) {
        if voter.ballot == Ballot::Waiting {
            voter.seconds = seconds;
        }
        voter.ballot = ballot_of(answer);
        voter.wire = dispersal.receipt.sent[node].wire;
        if let Answer::Failed(error) = answer {
            voter.reason = Some(error.to_string());
        }
    }
    view.seconds = seconds;
    view.height = report.certificate.map(|certificate| certificate.height);
    view.reason = report.reason.clone();
    view.wire = Some(report.bytes.wire);
    view.facts = report.facts();
}

fn ballot_of(answer: &Answer) -> Ballot {
    match answer {
        Answer::NotAsked => Ballot::NotAsked,
        Answer::Voted => Ballot::Voted,
        Answer::BadVote => Ballot::BadVote,
        Answer::Failed(_) => Ballot::NoVote,
    }
}
