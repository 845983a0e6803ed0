//! The tree's dimensions.

use crate::base::{ByLayer, DIGEST_BYTES, Layer};
use crate::coding::symbol::SymbolId;

/// The most symbols that a base layer may have.
pub const MAX_BASE_SYMBOLS: usize = 1 << 14;
/// The most hashes that may be batched into one symbol.
pub const MAX_BATCH: usize = 64;

/// Why some dimensions, or some codes, make no tree.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ShapeError {
    /// The base layer is too long, or has no data or no parity.
    #[error(
        "a base layer has at most {MAX_BASE_SYMBOLS} symbols, of which some but not all are data"
    )]
    Base,
    /// The layers would not shrink by a whole factor.
    #[error(
        "the batch size (at most {MAX_BATCH}) times the rate must be a whole number, 2 or more"
    )]
    Batch,
    /// The base layer cannot shrink that often.
    #[error("the base layer does not divide into {0} layers")]
    Depth(usize),
    /// There is not one code for each layer.
    #[error("the tree has {layers} layers, but there are {codes} codes")]
    CodeCount { layers: usize, codes: usize },
    /// A code's dimensions are not its layer's.
    #[error("layer {layer} needs a code of {size} symbols, {data} of them data")]
    CodeSize {
        layer: Layer,
        size: usize,
        data: usize,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Width {
    size: usize,
    data: usize,
}

/// How many symbols each layer has, and how they hang together.
///
/// A method that takes a layer panics if the tree does not have it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Shape {
    layers: ByLayer<Width>,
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
        let mut layers = vec![Width { size: base, data }];
        while layers.len() != depth {
            let Width { size, data } = layers[0];
            let divides = size.is_multiple_of(batch)
                && size.is_multiple_of(shrink)
                && data.is_multiple_of(shrink);
            if !divides {
                return Err(ShapeError::Depth(depth));
            }
            layers.insert(
                0,
                Width {
                    size: size / shrink,
                    data: data / shrink,
                },
            );
        }
        Ok(Self {
            layers: layers.into(),
            batch,
        })
    }

    /// The paper's tree: rate 1/2, q = 4, and layers of 32, 64, 128 and 256 symbols.
    pub fn paper() -> Self {
        Self::new(256, 128, 4, 4).expect("the paper's dimensions make a tree")
    }

    /// How many layers there are (l).
    pub fn depth(&self) -> usize {
        self.layers.count()
    }

    /// The lowest layer, whose data symbols are the block.
    pub fn base(&self) -> Layer {
        self.layers.last_key()
    }

    /// Every layer, top first.
    pub fn layers(
        &self,
    ) -> impl DoubleEndedIterator<Item = Layer> + ExactSizeIterator + Clone + use<> {
        self.layers.keys()
    }

    /// Whether the tree has this layer.
    pub fn has_layer(&self, layer: Layer) -> bool {
        self.layers.get(layer).is_some()
    }

    /// The symbols of a layer (n_j).
    pub fn size(&self, layer: Layer) -> usize {
        self.layers[layer].size
    }

    /// The data symbols of a layer (s_j), which come first.
    pub fn data(&self, layer: Layer) -> usize {
        self.layers[layer].data
    }

    /// The hashes in an upper symbol (q).
    pub fn batch(&self) -> usize {
        self.batch
    }

    /// The length of a header's root: one hash for each symbol of the top layer.
    pub fn root_bytes(&self) -> usize {
        self.size(Layer::TOP) * DIGEST_BYTES
    }

    /// Whether the tree has this symbol.
    pub fn contains(&self, id: SymbolId) -> bool {
        self.has_layer(id.layer) && (id.index as usize) < self.size(id.layer)
    }

    /// The bytes in each symbol of a layer, for a block of `length` bytes.
    pub fn symbol_bytes(&self, layer: Layer, length: usize) -> usize {
        if layer == self.base() {
            length.div_ceil(self.data(layer)).max(1)
        } else {
            self.batch * DIGEST_BYTES
        }
    }

    /// The data symbol and the parity symbol of `upper` in the proof of membership of a lower
    /// layer's symbol `index`. The first is its ancestor.
    pub fn proof_pair(&self, upper: Layer, index: u32) -> [u32; 2] {
        let size = self.size(upper) as u32;
        let data = self.data(upper) as u32;
        [index % data, data + index % (size - data)]
    }

    /// What the holder of `id` holds: its proof of membership, top layer first, and then itself.
    pub fn with_proof(&self, id: SymbolId) -> impl Iterator<Item = SymbolId> {
        let pair_in = move |layer| {
            let pair = self.proof_pair(layer, id.index);
            pair.map(|index| SymbolId { layer, index })
        };
        id.layer.upper_layers().flat_map(pair_in).chain([id])
    }
}
