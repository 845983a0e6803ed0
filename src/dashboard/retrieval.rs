//! Retrieving a block as an honest client, and noting how each symbol was come by.

use tokio::time::Instant;

use super::dispersal::digest;
use super::site::Site;
use super::trial::{GetView, ProofView, Server, SharedTrial};
use crate::base::Commitment;
use crate::client::Retrieval;
use crate::coding::{Claim, IncorrectCodingProof, Origin, Verdict};
use crate::planner::Plan;
use crate::protocol::CallError;
use crate::protocol::get::Conduct;
use crate::report::outcome::{Outcome, explain_retrieval};

/// Retrieves a block from nodes in an order that `seed` sets. It replaces the trial's last retrieval.
pub async fn retrieve(
    site: &Site,
    trial: &SharedTrial,
    commitment: Commitment,
    seed: u64,
) -> Result<(), CallError> {
    trial.begin("Asking nodes for the block");
    let client = site.client()?;
    let started = Instant::now();
    let found = client.look_up(commitment).await?;
    let length = found.length();
    let plan = site.plan_of(found.header());
    let retrieval = client.retrieve_found(found, seed).await?;
    let view = describe(&plan, &retrieval, started.elapsed().as_secs_f64());

    trial.update(|trial| {
        let mut outcome = Outcome::of(&retrieval.verdict);
        if let Some(digest) = &view.digest
            && trial.first_digest.get_or_insert_with(|| digest.clone()) != digest
        {
            outcome = Outcome::Equivocated;
        }
        trial.site = trial.site.with_coding_of(&plan);
        trial.heading.length.get_or_insert(length);
        trial.heading.outcome = Some(outcome);
        trial.get = Some(view);
    });
    Ok(())
}

fn describe(plan: &Plan, retrieval: &Retrieval, seconds: f64) -> GetView {
    let server = |(node, conduct): (_, &Conduct)| Server {
        conduct: match conduct {
            Conduct::NotAsked => "not-asked",
            Conduct::Served => "served",
            Conduct::Caught => "caught",
            Conduct::Silent => "silent",
            Conduct::Spare => "spare",
        },
        wire: retrieval.fetched[node].wire,
    };
    let letters = |origins: &Vec<Origin>| origins.iter().map(letter).collect();
    let mut view = GetView {
        servers: retrieval.conduct.iter().map(server).collect(),
        layers: retrieval.origins.values().map(letters).collect(),
        stall: None,
        proof: None,
        invalid_at: retrieval.invalid_at,
        expired: retrieval.expired,
        reason: explain_retrieval(retrieval),
        digest: None,
        wire: retrieval.fetched_in_all().wire,
        seconds,
    };
    match &retrieval.verdict {
        Verdict::Block(block) => view.digest = Some(digest(block)),
        Verdict::Stalled(stall) => view.stall = Some(stall.clone()),
        Verdict::IncorrectCoding(proof) => view.proof = Some(describe_proof(plan, proof)),
    }
    view
}

fn letter(origin: &Origin) -> char {
    match origin {
        Origin::Received => 'r',
        Origin::Peeled => 'p',
        Origin::Stuck => 's',
        Origin::Missing => 'm',
    }
}

/// The proof has been verified, so the layer and the check that it names exist.
fn describe_proof(plan: &Plan, proof: &IncorrectCodingProof) -> ProofView {
    let check = match (proof.claim, plan.tree()) {
        (Claim::Check { layer, check, .. }, Some(tree)) => {
            let rows = tree.coding.codes.code(layer).matrix().rows();
            Some((layer, rows[check as usize].clone()))
        }
        _ => None,
    };
    ProofView {
        claim: proof.claim.to_string(),
        bytes: proof.encode().len(),
        check,
    }
}
