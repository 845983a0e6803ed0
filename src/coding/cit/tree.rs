//! Building a block's Coded Interleaving Tree (the paper's Appendix A).

use bytes::Bytes;

use super::hash::{HASH_BYTES, Hash};
use super::{Coding, Header, SymbolId, hash};
use crate::ldpc::xor::PARALLEL_BYTES;

/// Anything that holds symbols of a tree: the whole of it, a node's share, or a decoder's progress.
pub trait Symbols {
    fn symbol(&self, id: SymbolId) -> Option<&Bytes>;
}

impl Symbols for std::collections::BTreeMap<SymbolId, Bytes> {
    fn symbol(&self, id: SymbolId) -> Option<&Bytes> {
        self.get(&id)
    }
}

/// Every symbol of every layer. The base layer's data symbols are slices of the block itself.
#[derive(Debug, Clone)]
pub struct Tree {
    header: Header,
    layers: Vec<Vec<Bytes>>,
}

impl Tree {
    pub fn build(coding: &Coding, deployment: Hash, block: Bytes) -> Self {
        Self::grow(coding, deployment, block.len(), block, |layer, symbols| {
            if coding.shape().size(layer) * hash::work(symbols[0].len()) < PARALLEL_BYTES {
                symbols.extend(encode(coding, layer, symbols));
                return hashes_from(layer, 0, symbols);
            }
            // The data is hashed while the parity is coded, so no thread waits for the encoder.
            let coded = || {
                let parity = encode(coding, layer, symbols);
                (hashes_from(layer, symbols.len() as u32, &parity), parity)
            };
            let ((more, parity), mut hashes) =
                rayon::join(coded, || hashes_from(layer, 0, symbols));
            symbols.extend(parity);
            hashes.extend(more);
            hashes
        })
    }

    /// Builds a tree that declares `length`, showing each coded layer to `visit` before it is
    /// hashed. `content` is cut or padded to the symbols that such a length has.
    pub fn build_with(
        coding: &Coding,
        deployment: Hash,
        length: usize,
        content: Bytes,
        mut visit: impl FnMut(usize, &mut [Bytes]),
    ) -> Self {
        Self::grow(coding, deployment, length, content, |layer, symbols| {
            symbols.extend(encode(coding, layer, symbols));
            visit(layer, symbols);
            hashes_from(layer, 0, symbols)
        })
    }

    /// From the base up. `complete` adds a layer's parity to its data, and returns all their hashes.
    fn grow(
        coding: &Coding,
        deployment: Hash,
        length: usize,
        mut content: Bytes,
        mut complete: impl FnMut(usize, &mut Vec<Bytes>) -> Vec<Hash>,
    ) -> Self {
        let shape = coding.shape();
        let mut layers = Vec::with_capacity(shape.base());
        for layer in shape.layers().rev() {
            let mut symbols = cut(
                &content,
                shape.data(layer),
                shape.symbol_bytes(layer, length),
            );
            let hashes = complete(layer, &mut symbols);
            content = match layer {
                1 => hashes.into_flattened().into(),
                _ => interleave(&hashes, shape.data(layer - 1)),
            };
            layers.insert(0, symbols);
        }
        Self {
            header: Header::new(deployment, length, content),
            layers,
        }
    }

    pub fn header(&self) -> &Header {
        &self.header
    }
}

impl Symbols for Tree {
    fn symbol(&self, id: SymbolId) -> Option<&Bytes> {
        self.layers
            .get(id.layer.checked_sub(1)?)?
            .get(id.index as usize)
    }
}

/// The parity symbols of a layer's `data`.
fn encode(coding: &Coding, layer: usize, data: &[Bytes]) -> Vec<Bytes> {
    let (size, data) = (
        data[0].len(),
        data.iter().map(|symbol| &symbol[..]).collect::<Vec<_>>(),
    );
    let parity = coding.code(layer).encode(&data, size).into();
    cut(&parity, coding.shape().size(layer) - data.len(), size)
}

/// The hashes of a layer's symbols from index `first` on.
fn hashes_from(layer: usize, first: u32, symbols: &[Bytes]) -> Vec<Hash> {
    hash::symbols(
        layer,
        (first..).zip(symbols.iter().map(|symbol| &symbol[..])),
    )
}

/// `count` symbols of `size` bytes. Only those that reach past the end are copied, to be padded.
pub(super) fn cut(content: &Bytes, count: usize, size: usize) -> Vec<Bytes> {
    let whole = count.min(content.len() / size);
    let mut tail = content[whole * size..content.len().min(count * size)].to_vec();
    tail.resize((count - whole) * size, 0);
    let tail = Bytes::from(tail);
    let piece = |from: &Bytes, at: usize| from.slice(at * size..(at + 1) * size);
    (0..whole)
        .map(|at| piece(content, at))
        .chain((0..count - whole).map(|at| piece(&tail, at)))
        .collect()
}

/// The next layer's data: parent i holds the hashes of the symbols i, i + parents, i + 2·parents...
fn interleave(hashes: &[Hash], parents: usize) -> Bytes {
    let mut data = Vec::with_capacity(hashes.len() * HASH_BYTES);
    for parent in 0..parents {
        hashes[parent..]
            .iter()
            .step_by(parents)
            .for_each(|hash| data.extend_from_slice(hash));
    }
    data.into()
}
