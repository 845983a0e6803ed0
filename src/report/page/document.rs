//! The sections that the page of a run, a put and a get each have.

use super::drawing::{STYLE, escape};
use super::nodes::{Committee, Votes};
use super::{costs, headline, symbols};
use crate::adversary::ClientMode;
use crate::base::ByNode;
use crate::client::{Receipt, Retrieval};
use crate::gateway::Got;
use crate::planner::Plan;
use crate::planner::summary::summarise;
use crate::protocol::get::Conduct;
use crate::protocol::put::Answer;
use crate::report::facts::Facts;
use crate::report::get::GetReport;
use crate::report::outcome::Outcome;
use crate::report::summary::Report;

/// How many characters of its commitment name a block in a headline.
const SHORT_NAME: usize = 12;
const LIVE_NOTE: &str = "A node's mode is its own word, from just before the command. Only a test \
    cluster's nodes own up to a fault, and one that cannot be reached counts as crashed.";
const GATEWAY_NOTE: &str = "The outcome and the certificate were checked against the chain. What \
    each node did, the bytes and the service's own stages are the client service's word.";

/// The page of a run in which the nodes gave these `answers`. The report is of the first of the
/// `retrievals`. `name` is the block's, and stays text whatever it holds.
pub fn of_run(
    name: &str,
    report: &Report,
    answers: &ByNode<Answer>,
    retrievals: &[&Retrieval],
) -> String {
    let conduct = retrievals.first().map(|retrieval| &retrieval.conduct);
    let mut document = Document::of_dispersal(name, report, Votes::Answers(answers), conduct);
    let origins: Vec<_> = retrievals.iter().map(|it| &it.origins).collect();
    let pieces = match retrievals {
        [] => "<p>The block was not committed, so nothing was retrieved.</p>".into(),
        _ => symbols::section(&report.plan, &origins, report.stall.as_ref()),
    };
    let heading = symbols::heading(&report.plan);
    document.sections.insert(0, (heading, pieces));
    document.html()
}

/// The page of a put on a live cluster. Without the nodes' `answers`, it shows who signed the
/// certificate.
pub fn of_put(
    name: &str,
    report: &Report,
    receipt: &Receipt,
    answers: Option<&ByNode<Answer>>,
) -> String {
    let committed = receipt.committed.as_ref().ok();
    let signers = Votes::Signers(committed.map(|committed| &committed.certificate));
    let votes = answers.map_or(signers, Votes::Answers);
    let mut document = Document::of_dispersal(name, report, votes, None);
    document.notes.push(LIVE_NOTE);
    if report.client == ClientMode::Honest {
        document.notes.push(GATEWAY_NOTE);
    }
    document.html()
}

/// The page of a get on a live cluster of this `plan`.
pub fn of_get(plan: &Plan, report: &GetReport, got: &Got) -> String {
    let certificate = &got.record.certificate;
    let length = certificate.header.length();
    let plan = summarise(plan, length);
    let commitment = certificate.header.commitment().to_string();
    let name = format!("block {}", &commitment[..SHORT_NAME]);

    // Without details, the gateway names only the nodes that it caught.
    let nodes = got.later_nodes.unwrap_or(plan.nodes);
    let mut only_caught = ByNode::filled(nodes, Conduct::NotAsked);
    for &node in &got.unhelpful.caught {
        only_caught[node] = Conduct::Caught;
    }
    let details = got.details.as_ref();
    let committee = Committee {
        nodes,
        modes: &report.modes,
        votes: got
            .later_nodes
            .map_or(Votes::Signers(Some(certificate)), |_| Votes::Earlier),
        conduct: Some(details.map_or(&only_caught, |details| &details.conduct)),
    };
    let pieces = match (details, got.times.answered) {
        (Some(details), _) => symbols::section(&plan, &[&details.origins], report.stall.as_ref()),
        (None, None) => symbols::FROM_CHAIN.into(),
        (None, Some(_)) => "<p>The client service did not say which nodes served, or which \
            symbols came. One of release 1 cannot.</p>"
            .into(),
    };
    let document = Document {
        outcome: report.outcome,
        headline: headline::of_get(&name, report.outcome, &report.modes),
        facts: report.facts(&plan),
        nodes: committee.section(),
        sections: vec![
            (symbols::heading(&plan), pieces),
            ("Bytes", costs::download(length, got.wire, details)),
            ("Timeline", costs::timeline(&report.timeline)),
        ],
        notes: vec![LIVE_NOTE, GATEWAY_NOTE],
    };
    document.html()
}

/// A page's parts. The headline and the facts are text, and the others are HTML.
struct Document {
    outcome: Outcome,
    headline: String,
    facts: Facts,
    nodes: String,
    /// Each with its heading.
    sections: Vec<(&'static str, String)>,
    notes: Vec<&'static str>,
}

impl Document {
    fn of_dispersal(
        name: &str,
        report: &Report,
        votes: Votes,
        conduct: Option<&ByNode<Conduct>>,
    ) -> Self {
        let committee = Committee {
            nodes: report.plan.nodes,
            modes: &report.modes,
            votes,
            conduct,
        };
        Self {
            outcome: report.outcome,
            headline: headline::of_dispersal(name, report),
            facts: report.facts(),
            nodes: committee.section(),
            sections: vec![
                ("Bytes", costs::dispersal(report)),
                ("Timeline", costs::timeline(&report.timeline)),
            ],
            notes: Vec::new(),
        }
    }

    fn html(&self) -> String {
        let mut facts = String::new();
        for (label, line) in &self.facts {
            facts += &format!("<tr><th>{label}<td>{}", escape(line));
        }
        let mut sections = String::new();
        for (heading, html) in &self.sections {
            sections += &format!("<section><h2>{heading}</h2>{html}</section>\n");
        }
        format!(
            "<!doctype html>\n\
             <html lang=\"en\"><meta charset=\"utf-8\">\
             <meta name=\"viewport\" content=\"width=device-width\">\n\
             <title>cito: {headline}</title>\n\
             <style>\n{STYLE}</style>\n\
             <header><span class=\"outcome {outcome}\">{outcome}</span><h1>{headline}</h1></header>\n\
             <table class=\"facts\">{facts}</table>\n\
             <section><h2>Nodes</h2>{nodes}</section>\n\
             <div class=\"columns\">\n{sections}</div>\n\
             <p>{notes}</p></html>\n",
            headline = escape(&self.headline),
            outcome = self.outcome.name(),
            nodes = self.nodes,
            notes = self.notes.join(" "),
        )
    }
}
