//! The measured bytes by phase, kind and node: as JSON, a table and CSV.

use serde::Serialize;

use crate::base::{NodeId, text};
use crate::client::ledger::{Carried, Fetched, Sent};
use crate::client::{Receipt, Retrieval};

/// The headings of [`PhaseBytes::cells`].
const COLUMNS: [&str; 6] = [
    "symbols",
    "proofs",
    "rejected",
    "unfinished",
    "framing",
    "total",
];
/// The CSV's columns, which keep their places: new ones go at the end.
const CSV_HEADING: &str = "node,phase,symbols,proofs,framing,total,rejected,unfinished\n";

/// What bytes were moved for, in the order of the ledger's rows.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
enum Phase {
    /// The tree's root, which each node is sent.
    Root,
    /// The symbols of the paper's secure phase.
    Secure,
    /// The symbols of its valid phase.
    Valid,
    /// The nodes' signatures.
    Votes,
    /// A node's first four phases share one stream, so their framing is this one row.
    Transport,
    /// The calls to the chain, which belong to no node.
    Chain,
    /// What the retriever fetched from the nodes.
    Retrieval,
}

impl Phase {
    fn name(self) -> &'static str {
        match self {
            Self::Root => "root",
            Self::Secure => "secure",
            Self::Valid => "valid",
            Self::Votes => "votes",
            Self::Transport => "transport",
            Self::Chain => "chain",
            Self::Retrieval => "retrieval",
        }
    }
}

/// One phase's bytes. The root, votes and the certificate count as proofs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
struct PhaseBytes {
    phase: Phase,
    symbols: u64,
    proofs: u64,
    framing: u64,
    /// Answers that were malformed or did not verify. Only a retrieval has any.
    rejected: u64,
    /// Answers that never came whole. Only a retrieval has any.
    unfinished: u64,
}

impl PhaseBytes {
    fn new(phase: Phase, carried: Carried, framing: u64) -> Self {
        Self {
            phase,
            symbols: carried.symbols,
            proofs: carried.proofs,
            framing,
            rejected: 0,
            unfinished: 0,
        }
    }

    fn of_retrieval(fetched: &Fetched) -> Self {
        Self {
            rejected: fetched.rejected,
            unfinished: fetched.unfinished,
            ..Self::new(Phase::Retrieval, fetched.carried, fetched.framing())
        }
    }

    /// Every phase but the chain's, in order, for one node or for the sum of all.
    fn of_nodes(sent: &Sent, fetched: &Fetched) -> [Self; 6] {
        [
            Self::new(Phase::Root, only_proofs(sent.root), 0),
            Self::new(Phase::Secure, sent.secure, 0),
            Self::new(Phase::Valid, sent.valid, 0),
            Self::new(Phase::Votes, only_proofs(sent.votes), 0),
            Self::new(Phase::Transport, Carried::default(), sent.framing()),
            Self::of_retrieval(fetched),
        ]
    }

    /// All that went to and from the chain is framing, but for a certificate that it took.
    fn of_chain(receipt: &Receipt, retrieval: Option<&Retrieval>) -> Self {
        let in_retrieval = retrieval.map_or(0, |retrieval| retrieval.chain_wire);
        let wire = receipt.chain_wire.saturating_add(in_retrieval);
        let certificate = match &receipt.committed {
            Ok(committed) => wire.min(committed.certificate.encode().len() as u64),
            Err(_) => 0,
        };
        Self::new(Phase::Chain, only_proofs(certificate), wire - certificate)
    }

    fn total(&self) -> u64 {
        self.symbols
            .saturating_add(self.proofs)
            .saturating_add(self.framing)
            .saturating_add(self.rejected)
            .saturating_add(self.unfinished)
    }

    fn cells(&self) -> [u64; COLUMNS.len()] {
        [
            self.symbols,
            self.proofs,
            self.rejected,
            self.unfinished,
            self.framing,
            self.total(),
        ]
    }

    fn csv_line(&self, node: &str) -> String {
        let cells = [
            self.symbols,
            self.proofs,
            self.framing,
            self.total(),
            self.rejected,
            self.unfinished,
        ];
        let cells = text::row(cells).join(",");
        format!("{node},{},{cells}\n", self.phase.name())
    }
}

fn only_proofs(proofs: u64) -> Carried {
    Carried { symbols: 0, proofs }
}

/// What passed between the client and one node.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
struct NodeBytes {
    node: NodeId,
    #[serde(flatten)]
    sent: Sent,
    retrieval: Fetched,
}

impl NodeBytes {
    fn phases(&self) -> [PhaseBytes; 6] {
        PhaseBytes::of_nodes(&self.sent, &self.retrieval)
    }
}

/// Every byte that a client's sockets carried for one block, by phase and again by node.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Ledger {
    phases: Vec<PhaseBytes>,
    nodes: Vec<NodeBytes>,
}

impl Ledger {
    /// Accounts for a dispersal, and for the retrieval after it. Without one, that phase is zero.
    pub fn new(receipt: &Receipt, retrieval: Option<&Retrieval>) -> Self {
        let mut nodes = Vec::new();
        for (node, &sent) in receipt.sent.iter() {
            let fetched = retrieval.and_then(|retrieval| retrieval.fetched.get(node));
            nodes.push(NodeBytes {
                node,
                sent,
                retrieval: fetched.copied().unwrap_or_default(),
            });
        }
        let all_sent = Sent::sum(receipt.sent.values());
        let all_fetched = Fetched::sum(nodes.iter().map(|node| &node.retrieval));
        let mut phases = PhaseBytes::of_nodes(&all_sent, &all_fetched).to_vec();
        phases.push(PhaseBytes::of_chain(receipt, retrieval));
        phases.sort_by_key(|bytes| bytes.phase);
        Self { phases, nodes }
    }

    /// A heading, a row for each phase, and their sum. Each row is a label, and then a number of
    /// bytes for each kind and for their total.
    pub fn phase_rows(&self) -> Vec<Vec<String>> {
        self.phase_rows_as(|bytes| bytes.to_string())
    }

    /// The same, with each number of bytes as `write` gives it.
    pub fn phase_rows_as(&self, write: fn(u64) -> String) -> Vec<Vec<String>> {
        let mut rows = vec![labelled("phase", COLUMNS)];
        let mut sums = [0u64; COLUMNS.len()];
        for bytes in &self.phases {
            rows.push(labelled(bytes.phase.name(), bytes.cells().map(write)));
            for (sum, cell) in sums.iter_mut().zip(bytes.cells()) {
                *sum = sum.saturating_add(cell);
            }
        }
        rows.push(labelled("all", sums.map(write)));
        rows
    }

    /// An aligned table with a row for each node, and a column for the total of each phase.
    pub fn node_table(&self) -> String {
        let names = PhaseBytes::of_nodes(&Sent::default(), &Fetched::default())
            .map(|bytes| bytes.phase.name());
        let mut rows = vec![labelled("node", names)];
        for node in &self.nodes {
            let totals = node.phases().map(|bytes| bytes.total());
            rows.push(labelled(node.node, totals));
        }
        text::table(&rows, 0..1 + names.len())
    }

    /// A heading, a row for each phase of each node, and one for the chain, whose node is empty.
    pub fn csv(&self) -> String {
        let mut csv = CSV_HEADING.to_owned();
        for node in &self.nodes {
            for bytes in node.phases() {
                csv += &bytes.csv_line(&node.node.to_string());
            }
        }
        if let Some(chain) = self.phases.iter().find(|bytes| bytes.phase == Phase::Chain) {
            csv += &chain.csv_line("");
        }
        csv
    }
}

/// A table's row: a label, and then its cells.
fn labelled(label: impl ToString, cells: impl IntoIterator<Item = impl ToString>) -> Vec<String> {
    let mut row = vec![label.to_string()];
    row.extend(text::row(cells));
    row
}
