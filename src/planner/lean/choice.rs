//! Choosing the tree's shape, and each layer's column weight and depth of search.
//!
//! Nothing here reads the seed: the bound is over codes drawn after these choices are made.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::bound::{LayerBound, LayerDesign, LayerKind};
use super::design::TreeDesign;
use super::ensemble::Ensemble;
use crate::base::{DIGEST_BYTES, Layer};
use crate::coding::cit::Shape;
use crate::coding::cit::assignment::TierTerms;
use crate::planner::bounds::{least, ln_choose, ln_sum};
use crate::planner::request::{DEFAULT_BLOCK_BYTES, PlanRequest};
use crate::planner::tiers;

/// The longest base layer. The encoder's work for each byte grows with the length, and here
/// already leaves about a third of the default tree's throughput.
pub const MAX_BASE_SYMBOLS: usize = 4096;
/// The column weights. Lighter codes have more small stopping sets, and heavier ones more large
/// ones.
pub const WEIGHTS: RangeInclusive<usize> = 4..=8;
const BASES: [usize; 9] = [128, 256, 512, 768, 1024, 1536, 2048, 3072, MAX_BASE_SYMBOLS];
const BATCHES: [usize; 5] = [4, 6, 8, 12, 16];
const MIN_TOP_SYMBOLS: usize = 64;

impl TreeDesign {
    /// The cheapest design for a request, among the shapes whose proofs are small enough.
    ///
    /// # Panics
    /// If the request's failure probability is negative or NaN, which no design meets.
    pub fn choose(request: &PlanRequest) -> Self {
        let mut chooser = Chooser::new(request);
        let mut best: Option<PricedDesign> = None;
        // The base layer alone gives each shape a least cost, which rules most of them out.
        for outline in chooser.outlines() {
            if best
                .as_ref()
                .is_some_and(|best| best.cost <= outline.least_cost)
            {
                break;
            }
            if let Some(priced) = chooser.complete(outline)
                && best.as_ref().is_none_or(|best| priced.cost < best.cost)
            {
                best = Some(priced);
            }
        }
        let mut best = best.expect("some shape has long layers and small proofs");
        chooser.lighten(&mut best.layers, &best.tiers);
        chooser.shorten_searches(&mut best.layers, &best.tiers);
        Self {
            shape: best.shape,
            layers: best.layers.into(),
        }
    }
}

/// A base layer, with the tiers that it would need if there were no other.
#[derive(Clone)]
struct SizedBase {
    layer: LayerDesign,
    tiers: Vec<TierTerms>,
}

/// A shape whose upper layers are yet to be designed. They can only add to its cost.
struct Outline {
    shape: Shape,
    base: SizedBase,
    least_cost: f64,
}

/// A design that meets the failure probability with these tiers.
struct PricedDesign {
    shape: Shape,
    layers: Vec<LayerDesign>,
    tiers: Vec<TierTerms>,
    cost: f64,
}

/// The trees on a base layer of `base` symbols.
fn shapes(base: usize) -> Vec<Shape> {
    let mut shapes = Vec::new();
    for batch in BATCHES {
        for depth in 2.. {
            match Shape::new(base, base / 2, batch, depth) {
                Ok(shape) if shape.size(Layer::TOP) >= MIN_TOP_SYMBOLS => shapes.push(shape),
                _ => break,
            }
        }
    }
    shapes
}

/// Whether the largest incorrect-coding proof is sure to be no larger than the paper's tree's,
/// which holds seven symbols and a root. For a block under 1 MB, the limit stays that of 1 MB.
fn proof_fits(shape: &Shape, block_bytes: usize) -> bool {
    let block_bytes = block_bytes.max(DEFAULT_BLOCK_BYTES);
    let paper = Shape::paper();
    let limit = paper.root_bytes() + 7 * paper.symbol_bytes(paper.base(), block_bytes);

    let row_weight = 2 * WEIGHTS.end();
    let upper_symbol = shape.batch() * DIGEST_BYTES;
    let largest_symbol = shape
        .symbol_bytes(shape.base(), block_bytes)
        .max(upper_symbol);
    let symbols = (row_weight - 1) * largest_symbol;
    let paths = row_weight * upper_symbol * (shape.depth() - 1);
    shape.root_bytes() + symbols + paths <= limit
}

/// The expected bytes of one bundle of `k` uniform base symbols.
fn bundle_bytes(shape: &Shape, k: usize, block_bytes: usize) -> f64 {
    let base = shape.size(shape.base());
    let mut bytes = (k * shape.symbol_bytes(shape.base(), block_bytes)) as f64;
    // The symbols of the layer below, whose hashes the receiver works out for itself.
    let mut children = k as f64;
    for layer in shape.base().upper_layers().rev() {
        let carriers = base / shape.data(layer);
        let ln_absent = ln_choose(base - carriers, k) - ln_choose(base, k);
        let symbols = shape.size(layer) as f64 * -ln_absent.exp_m1();
        bytes += (symbols * shape.batch() as f64 - children) * DIGEST_BYTES as f64;
        children = symbols;
    }
    bytes
}

/// A layer of each weight, lightest first, searched as deeply as is quick.
fn layer_designs(columns: usize) -> impl Iterator<Item = LayerDesign> {
    WEIGHTS.map(move |weight| {
        let ensemble = Ensemble { columns, weight };
        LayerDesign {
            ensemble,
            searched: ensemble.deepest_search(),
        }
    })
}

fn base_symbols(layers: &[LayerDesign]) -> usize {
    layers[layers.len() - 1].ensemble.columns
}

/// Rates designs for one request. Every list of layers here ends with the base layer.
struct Chooser<'a> {
    request: &'a PlanRequest,
    /// What each tier may add to the failure probability.
    ln_allowance: f64,
    /// The bounds so far, which are slow to make.
    bounds: BTreeMap<(LayerDesign, LayerKind), Option<LayerBound>>,
}

impl<'a> Chooser<'a> {
    fn new(request: &'a PlanRequest) -> Self {
        Self {
            request,
            ln_allowance: tiers::ln_allowance(request),
            bounds: BTreeMap::new(),
        }
    }

    /// Every shape whose proofs are small enough, by its least cost.
    fn outlines(&mut self) -> Vec<Outline> {
        let mut outlines = Vec::new();
        for columns in BASES {
            let base = self.base_layer(columns);
            for shape in shapes(columns) {
                if proof_fits(&shape, self.request.block_bytes) {
                    let least_cost = self.cost(&shape, &base.tiers);
                    outlines.push(Outline {
                        shape,
                        base: base.clone(),
                        least_cost,
                    });
                }
            }
        }
        outlines.sort_by(|a, b| a.least_cost.total_cmp(&b.least_cost));
        outlines
    }

    /// Designs the upper layers. `None` if no k suffices, as when a short layer's draws would be
    /// rejected too often.
    fn complete(&mut self, outline: Outline) -> Option<PricedDesign> {
        let Outline { shape, base, .. } = outline;
        let mut layers = Vec::new();
        for layer in shape.base().upper_layers() {
            layers.push(self.upper_layer(shape.size(layer), &base));
        }
        layers.push(base.layer);
        let tiers = self.least_tiers(&layers);
        if !self.all_suffice(&layers, &tiers) {
            return None;
        }
        Some(PricedDesign {
            cost: self.cost(&shape, &tiers),
            shape,
            layers,
            tiers,
        })
    }

    /// What one layer adds to a tier's bound. It is infinite if too many draws would be rejected.
    fn ln_layer(&mut self, layer: LayerDesign, base_symbols: usize, tier: TierTerms) -> f64 {
        let kind = layer.kind(base_symbols);
        let cached = self.bounds.entry((layer, kind));
        let Some(bound) = cached.or_insert_with(|| LayerBound::new(layer, kind)) else {
            return f64::INFINITY;
        };
        let thresholds = self.request.thresholds;
        let honest = thresholds.honest_among(tier.votes);
        bound.ln_failure(base_symbols, tier.k, thresholds.nodes(), honest)
    }

    /// Whether `layers` keep a tier within its part of the failure probability.
    fn suffices(&mut self, layers: &[LayerDesign], tier: TierTerms) -> bool {
        let base_symbols = base_symbols(layers);
        let terms: Vec<f64> = layers
            .iter()
            .map(|&layer| self.ln_layer(layer, base_symbols, tier))
            .collect();
        ln_sum(&terms) <= self.ln_allowance
    }

    fn all_suffice(&mut self, layers: &[LayerDesign], tiers: &[TierTerms]) -> bool {
        tiers.iter().all(|&tier| self.suffices(layers, tier))
    }

    /// Each tier with the least k that suffices, or else with the whole base layer.
    fn least_tiers(&mut self, layers: &[LayerDesign]) -> Vec<TierTerms> {
        let mut sized = Vec::new();
        for votes in tiers::votes(self.request) {
            let k = least(1, base_symbols(layers), |k| {
                self.suffices(layers, TierTerms { votes, k })
            });
            sized.push(TierTerms { votes, k });
        }
        sized
    }

    /// The lightest code of those that need the fewest symbols, weighed as in [`Self::cost`].
    fn base_layer(&mut self, columns: usize) -> SizedBase {
        layer_designs(columns)
            .map(|layer| SizedBase {
                layer,
                tiers: self.least_tiers(&[layer]),
            })
            .min_by_key(|base| base.tiers[0].k * base.tiers[base.tiers.len() - 1].k)
            .expect("there are weights")
    }

    /// The code that adds least to the bound at the base layer's own tiers.
    fn upper_layer(&mut self, columns: usize, base: &SizedBase) -> LayerDesign {
        let base_symbols = base.layer.ensemble.columns;
        let mut ln_added = |layer: LayerDesign| {
            let terms: Vec<f64> = base
                .tiers
                .iter()
                .map(|&tier| self.ln_layer(layer, base_symbols, tier))
                .collect();
            ln_sum(&terms)
        };
        let (best, _) = layer_designs(columns)
            .map(|layer| (layer, ln_added(layer)))
            .min_by(|(_, a), (_, b)| a.total_cmp(b))
            .expect("there are weights");
        best
    }

    /// A node's bytes in the cheapest tier, times its bytes when it is taken through every tier: a
    /// saving of 1% in either is worth as much as in the other.
    fn cost(&self, shape: &Shape, tiers: &[TierTerms]) -> f64 {
        let block_bytes = self.request.block_bytes;
        let sent = |symbols: usize| {
            if self.request.separate_proofs {
                symbols as f64 * bundle_bytes(shape, 1, block_bytes)
            } else {
                bundle_bytes(shape, symbols, block_bytes)
            }
        };
        let first = shape.root_bytes() as f64 + sent(tiers[0].k);
        let steps = tiers
            .windows(2)
            .map(|pair| pair[1].k.saturating_sub(pair[0].k));
        let later: f64 = steps.map(sent).sum();
        first * (first + later)
    }

    /// Gives each layer, the longest first, the least weight that the tiers allow: it encodes
    /// faster.
    fn lighten(&mut self, layers: &mut [LayerDesign], tiers: &[TierTerms]) {
        for at in (0..layers.len()).rev() {
            let mut trial = layers.to_vec();
            for layer in layer_designs(layers[at].ensemble.columns) {
                trial[at] = layer;
                if self.all_suffice(&trial, tiers) {
                    layers[at] = layer;
                    break;
                }
            }
        }
    }

    /// Searches each layer, the longest first, no deeper than the tiers need.
    fn shorten_searches(&mut self, layers: &mut [LayerDesign], tiers: &[TierTerms]) {
        for at in (0..layers.len()).rev() {
            let mut trial = layers.to_vec();
            layers[at].searched = least(0, layers[at].searched, |searched| {
                trial[at].searched = searched;
                self.all_suffice(&trial, tiers)
            });
        }
    }
}
