//! A tree's LDPC codes.

use super::shape::{Shape, ShapeError};
use crate::base::{ByLayer, Layer};
use crate::ldpc::code::LayerCode;

/// A shape, with one code of the right dimensions for each layer.
#[derive(Debug)]
pub struct TreeCodes {
    shape: Shape,
    codes: ByLayer<LayerCode>,
}

impl TreeCodes {
    /// Refuses codes that do not fit the shape.
    pub fn new(shape: Shape, codes: ByLayer<LayerCode>) -> Result<Self, ShapeError> {
        if codes.count() != shape.depth() {
            return Err(ShapeError::CodeCount {
                layers: shape.depth(),
                codes: codes.count(),
            });
        }
        for (layer, code) in codes.iter() {
            let size = shape.size(layer);
            let data = shape.data(layer);
            if code.matrix().columns().len() != size || code.data() != data {
                return Err(ShapeError::CodeSize { layer, size, data });
            }
        }
        Ok(Self { shape, codes })
    }

    /// The tree's dimensions.
    pub fn shape(&self) -> &Shape {
        &self.shape
    }

    /// The code of one layer.
    ///
    /// # Panics
    /// If the tree has no such layer.
    pub fn code(&self, layer: Layer) -> &LayerCode {
        &self.codes[layer]
    }
}
