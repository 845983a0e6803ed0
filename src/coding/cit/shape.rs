//! The tree's dimensions, and its codes.

use std::fmt;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::hash::HASH_BYTES;
use crate::ldpc::code::LayerCode;

/// The most symbols that a base layer may have.
pub const MAX_BASE_SYMBOLS: usize = 1 << 14;
/// The most hashes that may be batched into one symbol.
pub const MAX_BATCH: usize = 64;

/// A place in the tree.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(from = "(usize, u32)", into = "(usize, u32)")]
pub struct SymbolId {
    pub layer: usize,
    pub index: u32,
}

impl From<(usize, u32)> for SymbolId {
    fn from((layer, index): (usize, u32)) -> Self {
        Self { layer, index }
    }
}

impl From<SymbolId> for (usize, u32) {
    fn from(id: SymbolId) -> Self {
        (id.layer, id.index)
    }
}

impl fmt::Display for SymbolId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "symbol {} of layer {}", self.index, self.layer)
    }
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ShapeError {
    #[error(
        "a base layer has at most {MAX_BASE_SYMBOLS} symbols, of which some but not all are data"
    )]
    Base,
    #[error(
        "the batch size (at most {MAX_BATCH}) times the rate must be a whole number, 2 or more"
    )]
    Batch,
    #[error("the base layer does not divide into {0} layers")]
    Depth(usize),
    #[error("the tree has {layers} layers, but there are {codes} codes")]
    CodeCount { layers: usize, codes: usize },
    #[error("layer {layer} needs a code of {size} symbols, {data} of them data")]
    CodeSize {
        layer: usize,
        size: usize,
        data: usize,
    },
}

/// How many symbols each layer has, and how they hang together.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Shape {
    /// Each layer's symbols and data symbols, top first.
    layers: Vec<(usize, usize)>,
    batch: usize,
}

impl Shape {
    /// A tree of `depth` layers on `base` symbols (M), `data` of them data, with `batch` (q) hashes
    /// in each upper symbol.
    pub fn new(base: usize, data: usize, batch: usize, depth: usize) -> Result<Self, ShapeError> {
        if base > MAX_BASE_SYMBOLS || data == 0 || data >= base {
            return Err(ShapeError::Base);
        }
        if batch > MAX_BATCH || !(batch * data).is_multiple_of(base) || batch * data / base < 2 {
            return Err(ShapeError::Batch);
        }
        let shrink = batch * data / base;
        let mut layers = vec![(base, data)];
        while layers.len() != depth {
            let (size, data) = layers[0];
            if !size.is_multiple_of(batch)
                || !size.is_multiple_of(shrink)
                || !data.is_multiple_of(shrink)
            {
                return Err(ShapeError::Depth(depth));
            }
            layers.insert(0, (size / shrink, data / shrink));
        }
        Ok(Self { layers, batch })
    }

    /// The paper's tree: rate 1/2, q = 4, and layers of 32, 64, 128 and 256 symbols.
    pub fn paper() -> Self {
        Self {
            layers: vec![(32, 16), (64, 32), (128, 64), (256, 128)],
            batch: 4,
        }
    }

    /// The number of the base layer, which is the number of layers (l).
    pub fn base(&self) -> usize {
        self.layers.len()
    }

    pub fn layers(&self) -> RangeInclusive<usize> {
        1..=self.base()
    }

    /// The symbols of a layer (n_j).
    pub fn size(&self, layer: usize) -> usize {
        self.layers[layer - 1].0
    }

    /// The data symbols of a layer (s_j), which come first.
    pub fn data(&self, layer: usize) -> usize {
        self.layers[layer - 1].1
    }

    /// The hashes in an upper symbol (q).
    pub fn batch(&self) -> usize {
        self.batch
    }

    pub fn root_bytes(&self) -> usize {
        self.size(1) * HASH_BYTES
    }

    pub fn contains(&self, id: SymbolId) -> bool {
        self.layers().contains(&id.layer) && (id.index as usize) < self.size(id.layer)
    }

    /// The bytes in each symbol of a layer, for a block of `length` bytes.
    pub fn symbol_bytes(&self, layer: usize, length: usize) -> usize {
        match layer == self.base() {
            true => length.div_ceil(self.data(layer)).max(1),
            false => self.batch * HASH_BYTES,
        }
    }

    /// The data symbol and the parity symbol of `upper` in the proof of membership of a lower
    /// layer's symbol `index`.
    pub fn proof_pair(&self, upper: usize, index: u32) -> [u32; 2] {
        let (size, data) = (self.size(upper) as u32, self.data(upper) as u32);
        [index % data, data + index % (size - data)]
    }

    /// What the holder of `id` holds: the symbol and its proof of membership.
    pub fn with_proof(&self, id: SymbolId) -> impl Iterator<Item = SymbolId> {
        let pair = move |layer| {
            self.proof_pair(layer, id.index)
                .map(|index| SymbolId { layer, index })
        };
        (1..id.layer).flat_map(pair).chain([id])
    }
}

/// A shape with one code for each layer.
#[derive(Debug)]
pub struct Coding {
    shape: Shape,
    codes: Vec<LayerCode>,
}

impl Coding {
    /// `codes` has the top layer first.
    pub fn new(shape: Shape, codes: Vec<LayerCode>) -> Result<Self, ShapeError> {
        if codes.len() != shape.base() {
            return Err(ShapeError::CodeCount {
                layers: shape.base(),
                codes: codes.len(),
            });
        }
        for (layer, code) in shape.layers().zip(&codes) {
            let (size, data) = (shape.size(layer), shape.data(layer));
            if code.matrix().columns().len() != size || code.data() != data {
                return Err(ShapeError::CodeSize { layer, size, data });
            }
        }
        Ok(Self { shape, codes })
    }

    pub fn shape(&self) -> &Shape {
        &self.shape
    }

    pub fn code(&self, layer: usize) -> &LayerCode {
        &self.codes[layer - 1]
    }
}
