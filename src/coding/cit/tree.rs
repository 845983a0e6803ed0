//! Building a block's Coded Interleaving Tree (the paper's Appendix A).

use bytes::Bytes;

use super::codes::TreeCodes;
use super::hash;
use crate::base::{ByLayer, DIGEST_BYTES, DeploymentDigest, Layer, SymbolHash};
use crate::coding::hashing;
use crate::coding::header::Header;
use crate::coding::seam::CodedBlock;
use crate::coding::symbol::{SymbolId, Symbols, slice};
use crate::ldpc::xor::PARALLEL_BYTES;

/// Every symbol of every layer. The base layer's data symbols are slices of the block itself.
#[derive(Debug, Clone)]
pub struct Tree {
    header: Header,
    layers: ByLayer<Vec<Bytes>>,
}

impl Tree {
    /// The correctly coded tree of a block.
    pub fn build(codes: &TreeCodes, deployment: DeploymentDigest, block: Bytes) -> Self {
        Self::grow(codes, deployment, block.len(), block, |layer, symbols| {
            complete(codes, layer, symbols)
        })
    }

    /// Builds a tree that declares `length`, showing each coded layer to `visit` before it is
    /// hashed. `content` is cut or padded to the symbols that such a length has.
    pub fn build_with(
        codes: &TreeCodes,
        deployment: DeploymentDigest,
        length: usize,
        content: Bytes,
        mut visit: impl FnMut(Layer, &mut [Bytes]),
    ) -> Self {
        Self::grow(codes, deployment, length, content, |layer, symbols| {
            symbols.extend(parity_of(codes, layer, symbols));
            visit(layer, symbols);
            hashes_from(layer, 0, symbols)
        })
    }

    /// From the base up. `complete` adds a layer's parity to its data, and returns all their
    /// hashes.
    fn grow(
        codes: &TreeCodes,
        deployment: DeploymentDigest,
        length: usize,
        mut content: Bytes,
        mut complete: impl FnMut(Layer, &mut Vec<Bytes>) -> Vec<SymbolHash>,
    ) -> Self {
        let shape = codes.shape();
        let mut layers = ByLayer::filled(shape.depth(), Vec::new());
        for layer in shape.layers().rev() {
            let size = shape.symbol_bytes(layer, length);
            let mut symbols = slice(&content, shape.data(layer), size);
            let hashes = complete(layer, &mut symbols);
            // The root is like a single parent of the whole top layer.
            let parents = layer.above().map_or(1, |above| shape.data(above));
            content = interleave(&hashes, parents);
            layers[layer] = symbols;
        }
        Self {
            header: Header::new(deployment, length, content),
            layers,
        }
    }

    /// What commits to the tree.
    pub fn header(&self) -> &Header {
        &self.header
    }
}

impl Symbols for Tree {
    fn symbol(&self, id: SymbolId) -> Option<&Bytes> {
        self.layers.get(id.layer)?.get(id.index as usize)
    }
}

impl CodedBlock for Tree {
    fn header(&self) -> &Header {
        &self.header
    }
}

/// Adds a layer's parity to its data `symbols`, and returns the hashes of them all.
fn complete(codes: &TreeCodes, layer: Layer, symbols: &mut Vec<Bytes>) -> Vec<SymbolHash> {
    let work = codes.shape().size(layer) * hashing::work(symbols[0].len());
    if work < PARALLEL_BYTES {
        symbols.extend(parity_of(codes, layer, symbols));
        return hashes_from(layer, 0, symbols);
    }
    // The data is hashed while the parity is coded, so no thread waits for the encoder.
    let code_and_hash_parity = || {
        let parity = parity_of(codes, layer, symbols);
        let hashes = hashes_from(layer, symbols.len() as u32, &parity);
        (parity, hashes)
    };
    let hash_data = || hashes_from(layer, 0, symbols);
    let ((parity, parity_hashes), mut hashes) = rayon::join(code_and_hash_parity, hash_data);
    symbols.extend(parity);
    hashes.extend(parity_hashes);
    hashes
}

fn parity_of(codes: &TreeCodes, layer: Layer, data: &[Bytes]) -> Vec<Bytes> {
    let size = data[0].len();
    let data: Vec<&[u8]> = data.iter().map(|symbol| &symbol[..]).collect();
    let parity = codes.code(layer).encode(&data, size).into();
    slice(&parity, codes.shape().size(layer) - data.len(), size)
}

/// The hashes of a layer's symbols from index `first` on.
fn hashes_from(layer: Layer, first: u32, symbols: &[Bytes]) -> Vec<SymbolHash> {
    let bytes = symbols.iter().map(|symbol| &symbol[..]);
    hash::symbols(layer, (first..).zip(bytes))
}

/// The next layer's data: parent i holds the hashes of the symbols i, i + parents, i + 2·parents...
fn interleave(hashes: &[SymbolHash], parents: usize) -> Bytes {
    let mut data = Vec::with_capacity(hashes.len() * DIGEST_BYTES);
    for parent in 0..parents {
        for hash in hashes[parent..].iter().step_by(parents) {
            data.extend_from_slice(hash.as_bytes());
        }
    }
    data.into()
}
