//! The schemes with a valid phase alone: the paper's k-dispersal, and ACeD's draws with replacement.
//! Every h nodes miss fewer symbols of each layer than its smallest stopping set has.

use super::certified_tree::CertifiedTree;
use super::{Plan, PlanError, PlanRequest, bounds};
use crate::coding::cit::Assignment;
use crate::coding::cit::assignment::{Draw, MAX_DRAWS};
use crate::protocol::provenance::{Guarantee, Scheme};

pub fn plan(request: &PlanRequest) -> Result<Plan, PlanError> {
    let tree = CertifiedTree::new(&request.codes)?;
    let most = tree.largest_mu(|code| {
        let smallest = code.certificate.stopping_sets.iter().map(Vec::len).min();
        smallest.unwrap_or(code.certificate.searched_to.saturating_add(1))
    });
    let mu = request.mu.unwrap_or(most);
    tree.check_mu(mu)?;
    if mu > most {
        return Err(PlanError::MuPastStoppingDistance {
            scheme: request.scheme,
            mu,
            most,
        });
    }
    let (symbols, nodes) = (
        tree.shape.size(tree.shape.base()),
        request.thresholds.nodes(),
    );
    let lemma_2 = |k, honest| bounds::ln_lemma_2(symbols, mu, k, nodes, honest);
    let (draw, (tiers, ln_bound), basis) = if request.scheme == Scheme::Aced {
        let bound = |k, honest| bounds::ln_with_replacement(symbols, mu, k, nodes, honest);
        (
            Draw::WithReplacement,
            request.size_tiers(MAX_DRAWS, bound)?,
            "Lemma 2 for single draws",
        )
    } else if request.optimistic {
        let bound = |k, honest| bounds::ln_either(symbols, mu, k, nodes, honest);
        (
            Draw::Distinct,
            request.size_tiers(symbols, bound)?,
            "a union bound for each tier",
        )
    } else {
        (
            Draw::Distinct,
            request.size_tiers(symbols, lemma_2)?,
            "Lemma 2",
        )
    };
    let guarantee = Guarantee::bounded(ln_bound, format!("{basis}, mu = {mu}"));
    let plan = tree.deploy(
        request,
        None,
        Assignment::new(request.seed, draw, tiers),
        guarantee,
    )?;
    Ok(Plan {
        mu: Some(mu),
        ..plan
    })
}
