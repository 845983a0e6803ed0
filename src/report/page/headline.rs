//! What happened to a block, in one sentence.

use crate::adversary::ClientMode;
use crate::base::text;
use crate::report::modes::Modes;
use crate::report::outcome::Outcome;
use crate::report::summary::Report;

/// The sentence for a run or a put of the block of this `name`.
pub(super) fn of_dispersal(name: &str, report: &Report) -> String {
    let verb = match report.outcome {
        Outcome::NotCommitted => "did not commit",
        _ => "committed",
    };
    let sequel = match report.outcome {
        Outcome::NotCommitted | Outcome::Committed => "",
        Outcome::Retrieved => ", and a retriever got it back",
        Outcome::Stalled => ", but its retrieval stalled",
        Outcome::IncorrectCoding => ", but a retriever proved that it was coded wrongly",
        Outcome::Equivocated => ", but two retrievers got different blocks",
    };
    let opening = opening(report.client, &report.modes);
    format!("{opening} chain {verb} {name}{sequel}.")
}

/// The sentence for a get of the block of this `name`, from nodes in these `modes`.
pub(super) fn of_get(name: &str, outcome: Outcome, modes: &Modes) -> String {
    let ending = match outcome {
        Outcome::Retrieved => "succeeded",
        Outcome::IncorrectCoding => "ended in a proof that it was coded wrongly",
        _ => "stalled",
    };
    let opening = opening(ClientMode::Honest, modes);
    format!("{opening} retrieval of {name} {ending}.")
}

/// Any adversary, and then the article of the sentence's subject.
fn opening(client: ClientMode, modes: &Modes) -> String {
    let malicious: usize = modes.malicious().values().map(Vec::len).sum();
    let nodes = text::count(malicious as u64, "malicious node");
    match (client, malicious) {
        (ClientMode::Honest, 0) => "The".into(),
        (ClientMode::Honest, _) => format!("With {nodes}, the"),
        (_, 0) => format!("Under the {} attack, the", client.name()),
        (_, _) => format!("Under the {} attack with {nodes}, the", client.name()),
    }
}
