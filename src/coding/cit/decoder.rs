//! Decoding a tree from the top layer down.
//!
//! A layer is peeled only once the layer above is whole and checked, so every peeled symbol can be
//! held against its committed hash. The first one that differs was recovered from symbols that are
//! all in the tree, and those symbols are the proof.

use std::sync::Arc;

use bytes::Bytes;

use super::incorrect_coding::{Claim, committed_hash, padding_is_zero};
use super::tree::{Symbols, cut};
use super::{Coding, Header, IncorrectCodingProof, SymbolId, VerifiedBundle, hash};
use crate::ldpc::encoder::others;
use crate::ldpc::peeling::Peeler;
use crate::ldpc::xor::Program;

/// The three outcomes.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Verdict {
    Block(Bytes),
    /// Too few symbols: those of `stopping_set` cannot be peeled. Nobody is convicted.
    Stalled {
        layer: usize,
        stopping_set: Vec<u32>,
    },
    IncorrectCoding(Box<IncorrectCodingProof>),
}

/// How the decoder came by a symbol.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Received,
    Peeled,
    /// In the stopping set at which peeling ended.
    Stuck,
    /// Not received, in a layer that the decoder did not finish or reach.
    Missing,
}

#[derive(Debug, Clone)]
pub struct Decoded {
    pub verdict: Verdict,
    /// For each layer, top first, each symbol's origin.
    pub origins: Vec<Vec<Origin>>,
}

/// Collects verified symbols of one commitment.
pub struct Decoder {
    coding: Arc<Coding>,
    header: Header,
    layers: Vec<Vec<Option<Bytes>>>,
}

impl Symbols for Decoder {
    fn symbol(&self, id: SymbolId) -> Option<&Bytes> {
        self.layers[id.layer - 1][id.index as usize].as_ref()
    }
}

impl Decoder {
    pub fn new(coding: Arc<Coding>, header: Header) -> Self {
        let layers = coding
            .shape()
            .layers()
            .map(|layer| vec![None; coding.shape().size(layer)])
            .collect();
        Self {
            coding,
            header,
            layers,
        }
    }

    /// Takes a bundle's symbols. One of another commitment is ignored: mixed in, it would look like
    /// incorrect coding.
    pub fn add(&mut self, bundle: &VerifiedBundle) {
        if bundle.commitment() == self.header.commitment() {
            for (id, symbol) in bundle.symbols() {
                self.layers[id.layer - 1][id.index as usize].get_or_insert(symbol);
            }
        }
    }

    pub fn finish(mut self) -> Decoded {
        let origin = |symbol: &Option<Bytes>| {
            if symbol.is_some() {
                Origin::Received
            } else {
                Origin::Missing
            }
        };
        let mut origins: Vec<Vec<Origin>> = self
            .layers
            .iter()
            .map(|layer| layer.iter().map(origin).collect())
            .collect();
        let failure = (1..)
            .zip(&mut origins)
            .find_map(|(layer, origins)| self.decode_layer(layer, origins).err());
        Decoded {
            verdict: failure.unwrap_or_else(|| self.block()),
            origins,
        }
    }

    fn decode_layer(&mut self, layer: usize, origins: &mut [Origin]) -> Result<(), Verdict> {
        let coding = self.coding.clone();
        let (shape, matrix) = (coding.shape(), coding.code(layer).matrix());
        let size = shape.symbol_bytes(layer, self.header.length());
        let received = (0..)
            .zip(&self.layers[layer - 1])
            .filter_map(|(index, symbol)| Some((index, &symbol.as_ref()?[..])));
        let (known, inputs): (Vec<u32>, Vec<&[u8]>) = received.unzip();
        let peeler = Peeler::new(matrix, known.iter().copied());

        // A check that recovered a symbol holds by construction. All the others are summed.
        let spare = peeler.spare_rows();
        let mut program = Program::new(shape.size(layer));
        program.inputs = known;
        for step in peeler.steps() {
            program.push(step.column, others(matrix, *step));
            program.outputs.push(step.column);
        }
        for &row in &spare {
            let sum = program.scratch(1);
            program.push(sum, matrix.rows()[row as usize].iter().copied());
            program.tests.push(sum);
        }
        let computed = program.run(&inputs, size);

        let peeled = cut(&computed.outputs.into(), program.outputs.len(), size);
        let hashes = hash::symbols(
            layer,
            program
                .outputs
                .iter()
                .copied()
                .zip(peeled.iter().map(|s| &s[..])),
        );
        for ((step, symbol), hash) in peeler.steps().iter().zip(peeled).zip(hashes) {
            if committed_hash(
                shape,
                &self.header,
                self,
                SymbolId {
                    layer,
                    index: step.column,
                },
            ) != Some(hash)
            {
                return Err(self.convict(Claim::Check {
                    layer,
                    check: step.row,
                    omitted: step.column,
                }));
            }
            self.layers[layer - 1][step.column as usize] = Some(symbol);
            origins[step.column as usize] = Origin::Peeled;
        }
        if let Some((&check, _)) = spare
            .iter()
            .zip(computed.failed)
            .find(|(_, failed)| *failed)
        {
            return Err(self.convict(Claim::Check {
                layer,
                check,
                omitted: matrix.rows()[check as usize][0],
            }));
        }
        let stopping_set = peeler.stuck();
        stopping_set
            .iter()
            .for_each(|&index| origins[index as usize] = Origin::Stuck);
        if stopping_set.is_empty() {
            Ok(())
        } else {
            Err(Verdict::Stalled {
                layer,
                stopping_set,
            })
        }
    }

    fn block(&self) -> Verdict {
        let (shape, length) = (self.coding.shape(), self.header.length());
        let mut block = Vec::with_capacity(length);
        for (index, symbol) in (0..).zip(
            self.layers[shape.base() - 1]
                .iter()
                .flatten()
                .take(shape.data(shape.base())),
        ) {
            if !padding_is_zero(length, index, symbol) {
                return self.convict(Claim::Padding { index });
            }
            block.extend_from_slice(&symbol[..symbol.len().min(length - block.len())]);
        }
        Verdict::Block(block.into())
    }

    fn convict(&self, claim: Claim) -> Verdict {
        let proof = IncorrectCodingProof::assemble(&self.coding, &self.header, self, claim);
        Verdict::IncorrectCoding(
            proof
                .expect("the claim's symbols and every upper layer have been decoded")
                .into(),
        )
    }
}

/// Peeling on every layer at once, on indices alone: would these symbols decode?
#[derive(Clone)]
pub struct Progress<'a> {
    coding: &'a Coding,
    layers: Vec<Peeler<'a>>,
}

impl<'a> Progress<'a> {
    pub fn new(coding: &'a Coding) -> Self {
        let layers = coding
            .shape()
            .layers()
            .map(|layer| Peeler::new(coding.code(layer).matrix(), []))
            .collect();
        Self { coding, layers }
    }

    /// Takes a symbol with its proof of membership.
    pub fn learn(&mut self, id: SymbolId) {
        for id in self.coding.shape().with_proof(id) {
            self.layers[id.layer - 1].learn(id.index);
        }
    }

    pub fn knows(&self, id: SymbolId) -> bool {
        self.layers[id.layer - 1].knows(id.index)
    }

    /// Whether a symbol or its proof holds anything that is neither known nor peeled.
    pub fn would_gain(&self, id: SymbolId) -> bool {
        !self.coding.shape().with_proof(id).all(|id| self.knows(id))
    }

    pub fn is_complete(&self) -> bool {
        self.layers.iter().all(Peeler::is_complete)
    }

    /// The topmost layer that does not peel, and the stopping set at which it ends.
    pub fn stall(&self) -> Option<(usize, Vec<u32>)> {
        (1..)
            .zip(&self.layers)
            .find(|(_, peeler)| !peeler.is_complete())
            .map(|(layer, peeler)| (layer, peeler.stuck()))
    }
}
