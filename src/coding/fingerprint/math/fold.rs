//! One fold of [the map](super::map), on many inputs at once.
//!
//! Coefficients are drawn a slab of stripes at a time, so memory does not grow with their number.

use std::ops::Range;

use rand_chacha::ChaCha20Rng;
use rand_chacha::rand_core::{Rng, SeedableRng};

use super::layout::{Chunk, LANES, ZEROS};
use super::product::Product;

/// The stripes of a slab. Fewer would leave the tower too often, and more would leave the cache.
/// A multiple of 32, so that a slab is whole chunks, and whole words of the key stream.
const SLAB: usize = 256;

/// A fold whose coefficients are yet to be drawn.
pub struct Fold {
    key_stream: ChaCha20Rng,
    outputs: usize,
    /// The last slab's coefficients, little-endian, by stripe and then by output.
    drawn: Vec<[u8; 2]>,
}

impl Fold {
    /// The fold with one `stream` of coefficients, to `outputs` combinations of its stripes.
    pub fn new(challenge: [u8; 32], stream: u64, outputs: usize) -> Self {
        let mut key_stream = ChaCha20Rng::from_seed(challenge);
        key_stream.set_stream(stream);
        Self {
            key_stream,
            outputs,
            drawn: Vec::new(),
        }
    }

    /// Folds equally long `inputs` in stripes of `width` chunks, a power of two. The results lie
    /// end to end.
    pub fn wide(mut self, inputs: &[&[Chunk]], width: usize) -> Vec<Chunk> {
        let outputs = self.outputs;
        // A shift is quicker than a division, in a loop that finds every chunk by itself.
        let shift = width.ilog2();
        let locate = |column: usize| (column >> shift, column & (width - 1));
        let mut sums = vec![ZEROS; inputs.len() * outputs * width];
        let mut rows = Vec::new();
        for slab in slabs(inputs[0].len().div_ceil(width)) {
            let row_chunks = slab.len().div_ceil(LANES);
            rows.resize(outputs * row_chunks, ZEROS);
            for (at, stripes) in self.draw(slab.len()).chunks(LANES * outputs).enumerate() {
                for output in 0..outputs {
                    let coefficients = stripes[output..].iter().step_by(outputs);
                    pack(coefficients, &mut rows[output * row_chunks + at]);
                }
            }
            let product = Product {
                factors: &rows.chunks(row_chunks).collect::<Vec<_>>(),
                depth: slab.len(),
                columns: inputs.len() * width,
                term: |stripe, column| {
                    let (input, offset) = locate(column);
                    let at = (slab.start + stripe) * width + offset;
                    inputs[input].get(at).unwrap_or(&ZEROS)
                },
            };
            product.add_to(&mut sums, |output, column| {
                let (input, offset) = locate(column);
                (input * outputs + output) * width + offset
            });
        }
        sums
    }

    /// Folds equally long `inputs` in stripes of one element. The results lie end to end, each
    /// filled to whole chunks.
    ///
    /// Such a stripe cannot fill a vector, so the roles change: the input's elements are the
    /// factors, and a stripe's coefficients are the vector.
    pub fn narrow(mut self, inputs: &[&[Chunk]]) -> Vec<Chunk> {
        let outputs = self.outputs;
        let columns = outputs.div_ceil(LANES);
        let mut sums = vec![ZEROS; inputs.len() * columns];
        let mut terms = Vec::new();
        for slab in slabs(inputs[0].len() * LANES) {
            terms.resize(slab.len() * columns, ZEROS);
            let stripes = self.draw(slab.len()).chunks(outputs);
            for (stripe, terms) in stripes.zip(terms.chunks_mut(columns)) {
                for (coefficients, term) in stripe.chunks(LANES).zip(terms) {
                    pack(coefficients.iter(), term);
                }
            }
            let rest = inputs.iter().map(|input| &input[slab.start / LANES..]);
            let product = Product {
                factors: &rest.collect::<Vec<_>>(),
                depth: slab.len(),
                columns,
                term: |stripe, column| &terms[stripe * columns + column],
            };
            product.add_to(&mut sums, |input, column| input * columns + column);
        }
        sums
    }

    /// The coefficients of the next `stripes`.
    fn draw(&mut self, stripes: usize) -> &[[u8; 2]] {
        self.drawn.resize(stripes * self.outputs, [0; 2]);
        self.key_stream.fill_bytes(self.drawn.as_flattened_mut());
        &self.drawn
    }
}

fn slabs(stripes: usize) -> impl Iterator<Item = Range<usize>> {
    let starts = (0..stripes).step_by(SLAB);
    starts.map(move |start| start..stripes.min(start + SLAB))
}

/// Puts little-endian `elements` in the first lanes of `chunk`.
fn pack<'a>(elements: impl Iterator<Item = &'a [u8; 2]>, chunk: &mut Chunk) {
    let (lows, highs) = chunk.split_at_mut(LANES);
    for ((low, high), element) in lows.iter_mut().zip(highs).zip(elements) {
        let element = u16::from_le_bytes(*element);
        *low = element as u8;
        *high = (element >> 8) as u8;
    }
}
