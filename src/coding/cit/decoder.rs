//! Decoding a tree from the top layer down.
//!
//! A layer is peeled only once the layer above is whole and checked, so every peeled symbol can be
//! held against its committed hash. The first one that differs was recovered from symbols that are
//! all in the tree, and those symbols are the proof.

use std::sync::Arc;

use bytes::Bytes;

use super::codes::TreeCodes;
use super::hash;
use super::incorrect_coding::{committed_hash, padding_is_zero};
use crate::base::{ByLayer, Layer};
use crate::coding::bundle::VerifiedBundle;
use crate::coding::header::Header;
use crate::coding::proof::Claim;
use crate::coding::seam::Decoder;
use crate::coding::symbol::{SymbolId, Symbols, slice};
use crate::coding::verdict::{Decoded, Grounds, Origin, Stall, Verdict};
use crate::ldpc::Matrix;
use crate::ldpc::encoder::others;
use crate::ldpc::peeling::Peeler;
use crate::ldpc::xor::Program;

/// The paper's hash-aware peeling decoder, for one block.
pub struct TreeDecoder {
    codes: Arc<TreeCodes>,
    header: Header,
    layers: ByLayer<Vec<Option<Bytes>>>,
}

/// What peeling one layer computed, before any of it is believed.
struct Peeled {
    /// The symbol that each of the peeler's steps gives.
    symbols: Vec<Bytes>,
    /// The first check that no step used, and that does not sum to zero.
    violated: Option<u32>,
}

impl TreeDecoder {
    /// A decoder that has no symbol yet.
    pub fn new(codes: Arc<TreeCodes>, header: Header) -> Box<Self> {
        let shape = codes.shape();
        let layers = shape
            .layers()
            .map(|layer| vec![None; shape.size(layer)])
            .collect();
        Box::new(Self {
            codes,
            header,
            layers,
        })
    }

    /// Completes one layer, whose upper layers are whole. The error is the verdict that ends
    /// decoding.
    fn decode_layer(&mut self, layer: Layer, origins: &mut [Origin]) -> Result<(), Verdict> {
        let codes = self.codes.clone();
        let matrix = codes.code(layer).matrix();
        let peeler = Peeler::new(matrix, self.received(layer).map(|(index, _)| index));
        let peeled = self.peel(layer, matrix, &peeler);

        let columns = peeler.steps().iter().map(|step| step.column);
        let bytes = peeled.symbols.iter().map(|symbol| &symbol[..]);
        let hashes = hash::symbols(layer, columns.zip(bytes));
        for ((step, symbol), hash) in peeler.steps().iter().zip(peeled.symbols).zip(hashes) {
            let id = SymbolId {
                layer,
                index: step.column,
            };
            if committed_hash(codes.shape(), &self.header, self, id) != Some(hash) {
                return Err(self.convict(Claim::Check {
                    layer,
                    check: step.row,
                    omitted: step.column,
                }));
            }
            self.layers[layer][step.column as usize] = Some(symbol);
            origins[step.column as usize] = Origin::Peeled;
        }
        if let Some(check) = peeled.violated {
            let omitted = matrix.rows()[check as usize][0];
            return Err(self.convict(Claim::Check {
                layer,
                check,
                omitted,
            }));
        }

        let stopping_set = peeler.stuck();
        if stopping_set.is_empty() {
            return Ok(());
        }
        for &index in &stopping_set {
            origins[index as usize] = Origin::Stuck;
        }
        Err(Verdict::Stalled(Stall {
            layer,
            stopping_set,
            short_by: None,
        }))
    }

    /// The symbols of a layer that are here, each with its index.
    fn received(&self, layer: Layer) -> impl Iterator<Item = (u32, &[u8])> {
        let places = (0..).zip(&self.layers[layer]);
        places.filter_map(|(index, symbol)| Some((index, &symbol.as_ref()?[..])))
    }

    /// Carries out the peeler's steps on the symbols' bytes.
    fn peel(&self, layer: Layer, matrix: &Matrix, peeler: &Peeler) -> Peeled {
        let (known, inputs): (Vec<u32>, Vec<&[u8]>) = self.received(layer).unzip();
        let mut program = Program::new(matrix.columns().len());
        program.inputs = known;
        for step in peeler.steps() {
            program.push(step.column, others(matrix, *step));
            program.outputs.push(step.column);
        }
        // A check that recovered a symbol holds by construction. All the others are summed.
        let spare = peeler.spare_rows();
        for &row in &spare {
            let sum = program.scratch(1);
            program.push(sum, matrix.rows()[row as usize].iter().copied());
            program.tests.push(sum);
        }
        let size = self.codes.shape().symbol_bytes(layer, self.header.length());
        let computed = program.run(&inputs, size);
        let first_failure = computed.failed.iter().position(|&failed| failed);
        Peeled {
            symbols: slice(&computed.outputs.into(), program.outputs.len(), size),
            violated: first_failure.map(|at| spare[at]),
        }
    }

    /// Joins the data symbols of a base layer that is whole.
    fn block(&self) -> Verdict {
        let shape = self.codes.shape();
        let length = self.header.length();
        let mut block = Vec::with_capacity(length);
        for (index, symbol) in self.received(shape.base()).take(shape.data(shape.base())) {
            if !padding_is_zero(length, index, symbol) {
                return self.convict(Claim::Padding { index });
            }
            let in_block = symbol.len().min(length - block.len());
            block.extend_from_slice(&symbol[..in_block]);
        }
        Verdict::Block(block.into())
    }

    fn convict(&self, claim: Claim) -> Verdict {
        let proof = self.codes.assemble_proof(&self.header, self, claim);
        let proof = proof.expect("the claim's symbols and every upper layer have been decoded");
        Verdict::IncorrectCoding(proof.into())
    }
}

impl Symbols for TreeDecoder {
    fn symbol(&self, id: SymbolId) -> Option<&Bytes> {
        self.layers[id.layer][id.index as usize].as_ref()
    }
}

impl Decoder for TreeDecoder {
    fn add(&mut self, bundle: &VerifiedBundle) {
        if bundle.commitment() != self.header.commitment() {
            return;
        }
        for (id, symbol) in bundle.symbols() {
            self.layers[id.layer][id.index as usize].get_or_insert(symbol);
        }
    }

    fn finish(mut self: Box<Self>) -> Decoded {
        let origin = |symbol: &Option<Bytes>| match symbol {
            Some(_) => Origin::Received,
            None => Origin::Missing,
        };
        let layers = self.layers.values();
        let mut origins: ByLayer<Vec<Origin>> = layers
            .map(|symbols| symbols.iter().map(origin).collect())
            .collect();
        let peeled = origins
            .keys()
            .try_for_each(|layer| self.decode_layer(layer, &mut origins[layer]));
        Decoded {
            verdict: peeled.err().unwrap_or_else(|| self.block()),
            origins,
            grounds: Grounds::default(),
        }
    }
}
