//! The measured bytes by phase, kind and node: as JSON, a table and CSV.

use serde::Serialize;

use crate::base::text;
use crate::client::disperser::Receipt;
use crate::client::ledger::{Carried, Fetched, Sent};
use crate::client::retriever::Retrieval;

/// One phase's bytes. The root, votes and the certificate count as proofs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub struct Phase {
    pub phase: &'static str,
    pub symbols: u64,
    pub proofs: u64,
    pub framing: u64,
}

impl Phase {
    fn cells(&self) -> [u64; 4] {
        [self.symbols, self.proofs, self.framing, self.total()]
    }

    fn total(&self) -> u64 {
        self.symbols
            .saturating_add(self.proofs)
            .saturating_add(self.framing)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub struct NodeBytes {
    pub node: usize,
    #[serde(flatten)]
    pub sent: Sent,
    pub retrieval: Fetched,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Ledger {
    pub phases: Vec<Phase>,
    pub nodes: Vec<NodeBytes>,
}

/// A node's first four phases share one stream, so their framing is one row, `transport`.
fn phases(sent: &Sent, fetched: &Fetched) -> [Phase; 6] {
    let phase = |phase, Carried { symbols, proofs }, framing| Phase {
        phase,
        symbols,
        proofs,
        framing,
    };
    [
        phase(
            "root",
            Carried {
                symbols: 0,
                proofs: sent.root,
            },
            0,
        ),
        phase("secure", sent.secure, 0),
        phase("valid", sent.valid, 0),
        phase(
            "votes",
            Carried {
                symbols: 0,
                proofs: sent.votes,
            },
            0,
        ),
        phase("transport", Carried::default(), sent.framing()),
        phase("retrieval", fetched.carried, fetched.framing()),
    ]
}

impl Ledger {
    pub fn new(receipt: &Receipt, retrieval: Option<&Retrieval>) -> Self {
        let fetched = retrieval.map_or(&[][..], |retrieval| &retrieval.fetched);
        let nodes = receipt
            .sent
            .iter()
            .enumerate()
            .map(|(node, &sent)| NodeBytes {
                node,
                sent,
                retrieval: fetched.get(node).copied().unwrap_or_default(),
            });
        let chain = receipt
            .chain_wire
            .saturating_add(retrieval.map_or(0, |retrieval| retrieval.chain_wire));
        let certificate = receipt
            .committed
            .as_ref()
            .map_or(0, |(certificate, _)| certificate.encode().len() as u64)
            .min(chain);
        let mut phases = phases(&Sent::sum(&receipt.sent), &Fetched::sum(fetched)).to_vec();
        phases.insert(
            5,
            Phase {
                phase: "chain",
                symbols: 0,
                proofs: certificate,
                framing: chain - certificate,
            },
        );
        Self {
            phases,
            nodes: nodes.collect(),
        }
    }

    /// A heading, a row for each phase, and their sum.
    pub fn phase_rows(&self) -> Vec<Vec<String>> {
        let sum = |column: usize| {
            self.phases
                .iter()
                .fold(0u64, |sum, phase| sum.saturating_add(phase.cells()[column]))
        };
        let rows = self
            .phases
            .iter()
            .map(|phase| (phase.phase, phase.cells()))
            .chain([("all", [0, 1, 2, 3].map(sum))]);
        let rows = rows.map(|(name, cells)| [vec![name.into()], text::row(cells)].concat());
        std::iter::once(text::row([
            "phase", "symbols", "proofs", "framing", "total",
        ]))
        .chain(rows)
        .collect()
    }

    pub fn node_table(&self) -> String {
        let head = text::row(
            std::iter::once("node")
                .chain(phases(&Sent::default(), &Fetched::default()).map(|phase| phase.phase)),
        );
        let rows = self.nodes.iter().map(|node| {
            text::row(
                std::iter::once(node.node as u64)
                    .chain(phases(&node.sent, &node.retrieval).map(|phase| phase.total())),
            )
        });
        text::table(&std::iter::once(head).chain(rows).collect::<Vec<_>>(), 0..7)
    }

    /// A row for each phase of each node, and one for the chain, whose node is empty.
    pub fn csv(&self) -> String {
        let of_nodes = self.nodes.iter().flat_map(|node| {
            phases(&node.sent, &node.retrieval).map(|phase| (node.node.to_string(), phase))
        });
        let of_chain = self
            .phases
            .iter()
            .filter(|phase| phase.phase == "chain")
            .map(|phase| (String::new(), *phase));
        let rows = of_nodes.chain(of_chain).map(|(node, phase)| {
            format!(
                "{node},{},{}\n",
                phase.phase,
                text::row(phase.cells()).join(",")
            )
        });
        std::iter::once("node,phase,symbols,proofs,framing,total\n".into())
            .chain(rows)
            .collect()
    }
}
