//! Choosing the tree's shape, and each layer's column weight and depth of search.
//!
//! Nothing here reads the seed: the bound is over codes drawn after these choices are made.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::{Ensemble, LayerBound, LayerDesign};
use crate::coding::cit::Shape;
use crate::coding::cit::assignment::Tier;
use crate::coding::cit::hash::HASH_BYTES;
use crate::planner::PlanRequest;
use crate::planner::bounds::{least, ln_choose, ln_sum};
use crate::planner::plan::DEFAULT_BLOCK_BYTES;

/// The longest base layer. The encoder's work for each byte grows with the length, and here
/// already leaves about a third of the default tree's throughput.
pub const MAX_BASE_SYMBOLS: usize = 4096;
/// The column weights. Lighter codes have more small stopping sets, and heavier ones more large ones.
pub const WEIGHTS: RangeInclusive<usize> = 4..=8;
const BASES: [usize; 9] = [128, 256, 512, 768, 1024, 1536, 2048, 3072, MAX_BASE_SYMBOLS];
const BATCHES: [usize; 5] = [4, 6, 8, 12, 16];
const MIN_TOP_SYMBOLS: usize = 64;

/// A tree of rate 1/2 whose codes are yet to be drawn.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Design {
    pub shape: Shape,
    /// Top layer first.
    pub layers: Vec<LayerDesign>,
}

impl Design {
    /// The cheapest design for a request, among the shapes whose proofs are small enough.
    pub fn choose(request: &PlanRequest) -> Self {
        let mut chooser = Chooser {
            request,
            votes: request.tier_votes(),
            bounds: BTreeMap::new(),
        };
        // The base layer alone gives each shape a least cost, which rules most of them out.
        let mut candidates = Vec::new();
        for base in BASES {
            let (layer, tiers) = chooser.base_layer(base);
            for shape in shapes(base).filter(|shape| proof_fits(shape, request.block_bytes)) {
                candidates.push((chooser.cost(&shape, &tiers), shape, layer, tiers.clone()));
            }
        }
        candidates.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut best: Option<(f64, Self, Vec<Tier>)> = None;
        for (least_cost, shape, base_layer, tiers) in candidates {
            if best.as_ref().is_some_and(|best| best.0 <= least_cost) {
                break;
            }
            let base = base_layer.ensemble.columns;
            let upper =
                (1..shape.base()).map(|at| chooser.upper_layer(shape.size(at), base, &tiers));
            let layers: Vec<LayerDesign> = upper.chain([base_layer]).collect();
            let tiers = chooser.least_tiers(&layers);
            let cost = chooser.cost(&shape, &tiers);
            // No k suffices if a short layer's draws would be rejected too often.
            let sound = tiers.iter().all(|&tier| chooser.suffices(&layers, tier));
            if sound && best.as_ref().is_none_or(|best| cost < best.0) {
                best = Some((cost, Self { shape, layers }, tiers));
            }
        }
        let (_, mut design, tiers) = best.expect("some shape has long layers and small proofs");
        chooser.lighten(&mut design.layers, &tiers);
        chooser.shorten_searches(&mut design.layers, &tiers);
        design
    }
}

fn shapes(base: usize) -> impl Iterator<Item = Shape> {
    BATCHES.into_iter().flat_map(move |batch| {
        let depths = (2..).map_while(move |depth| Shape::new(base, base / 2, batch, depth).ok());
        depths.take_while(|shape| shape.size(1) >= MIN_TOP_SYMBOLS)
    })
}

/// Whether the largest incorrect-coding proof is sure to be no larger than the paper's tree's,
/// which holds seven symbols and a root. For a block under 1 MB, the limit stays that of 1 MB.
fn proof_fits(shape: &Shape, block_bytes: usize) -> bool {
    let (paper, length) = (Shape::paper(), block_bytes.max(DEFAULT_BLOCK_BYTES));
    let (row, upper) = (2 * WEIGHTS.end(), shape.batch() * HASH_BYTES);
    let symbol = shape.symbol_bytes(shape.base(), length).max(upper);
    shape.root_bytes() + (row - 1) * symbol + row * upper * (shape.base() - 1)
        <= paper.root_bytes() + 7 * paper.symbol_bytes(paper.base(), length)
}

/// The expected bytes of one bundle of `k` uniform base symbols.
fn bundle_bytes(shape: &Shape, k: usize, block_bytes: usize) -> f64 {
    let base = shape.size(shape.base());
    let (mut bytes, mut children) = (
        (k * shape.symbol_bytes(shape.base(), block_bytes)) as f64,
        k as f64,
    );
    for layer in (1..shape.base()).rev() {
        let ln_absent = ln_choose(base - base / shape.data(layer), k) - ln_choose(base, k);
        let symbols = shape.size(layer) as f64 * -ln_absent.exp_m1();
        bytes += (symbols * shape.batch() as f64 - children) * HASH_BYTES as f64;
        children = symbols;
    }
    bytes
}

struct Chooser<'a> {
    request: &'a PlanRequest,
    votes: Vec<usize>,
    bounds: BTreeMap<(LayerDesign, bool), Option<LayerBound>>,
}

impl Chooser<'_> {
    fn ln_layer(&mut self, layer: LayerDesign, base: usize, tier: Tier) -> f64 {
        let (is_base, thresholds) = (layer.ensemble.columns == base, self.request.thresholds);
        let bound = (self.bounds.entry((layer, is_base)))
            .or_insert_with(|| LayerBound::new(layer, is_base));
        bound.as_ref().map_or(f64::INFINITY, |bound| {
            bound.ln_failure(
                base,
                tier.k,
                thresholds.nodes(),
                tier.votes - thresholds.faulty(),
            )
        })
    }

    /// Whether `layers`, the base layer last, keep a tier within its part of the failure probability.
    fn suffices(&mut self, layers: &[LayerDesign], tier: Tier) -> bool {
        let base = layers[layers.len() - 1].ensemble.columns;
        let terms: Vec<f64> = layers
            .iter()
            .map(|&layer| self.ln_layer(layer, base, tier))
            .collect();
        ln_sum(&terms) <= self.request.failure_probability.ln() - (self.votes.len() as f64).ln()
    }

    fn least_tiers(&mut self, layers: &[LayerDesign]) -> Vec<Tier> {
        let base = layers[layers.len() - 1].ensemble.columns;
        let votes = self.votes.clone();
        let tier = |votes| Tier {
            votes,
            k: least(1, base, |k| self.suffices(layers, Tier { votes, k })),
        };
        votes.into_iter().map(tier).collect()
    }

    /// The lightest code of those that need the fewest symbols, and its tiers.
    fn base_layer(&mut self, columns: usize) -> (LayerDesign, Vec<Tier>) {
        let sized = deepest(columns).map(|layer| (layer, self.least_tiers(&[layer])));
        let symbols = |tiers: &[Tier]| tiers[0].k * tiers[tiers.len() - 1].k;
        sized
            .min_by_key(|(_, tiers)| symbols(tiers))
            .expect("there are weights")
    }

    /// The code that adds least to the bound at the base layer's own tiers.
    fn upper_layer(&mut self, columns: usize, base: usize, tiers: &[Tier]) -> LayerDesign {
        let rated = deepest(columns).map(|layer| {
            let terms: Vec<f64> = tiers
                .iter()
                .map(|&tier| self.ln_layer(layer, base, tier))
                .collect();
            (ln_sum(&terms), layer)
        });
        rated
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .expect("there are weights")
            .1
    }

    /// A node's bytes in the cheapest tier, times its bytes when it is topped up through every
    /// tier: a saving of 1% in either is worth as much as in the other.
    fn cost(&self, shape: &Shape, tiers: &[Tier]) -> f64 {
        let sent = |symbols: usize| match self.request.separate_proofs {
            true => symbols as f64 * bundle_bytes(shape, 1, self.request.block_bytes),
            false => bundle_bytes(shape, symbols, self.request.block_bytes),
        };
        let first = shape.root_bytes() as f64 + sent(tiers[0].k);
        let top_ups = tiers
            .windows(2)
            .map(|pair| sent(pair[1].k.saturating_sub(pair[0].k)));
        first * (first + top_ups.sum::<f64>())
    }

    /// Gives each layer, the longest first, the least weight that the tiers allow: it encodes faster.
    fn lighten(&mut self, layers: &mut [LayerDesign], tiers: &[Tier]) {
        for at in (0..layers.len()).rev() {
            let lightest = deepest(layers[at].ensemble.columns).find(|&layer| {
                let mut trial = layers.to_vec();
                trial[at] = layer;
                tiers.iter().all(|&tier| self.suffices(&trial, tier))
            });
            layers[at] = lightest.unwrap_or(layers[at]);
        }
    }

    /// Searches each layer, the longest first, no deeper than the tiers need.
    fn shorten_searches(&mut self, layers: &mut [LayerDesign], tiers: &[Tier]) {
        for at in (0..layers.len()).rev() {
            layers[at].searched = least(0, layers[at].searched, |searched| {
                let mut trial = layers.to_vec();
                trial[at].searched = searched;
                tiers.iter().all(|&tier| self.suffices(&trial, tier))
            });
        }
    }
}

/// A layer of each weight, searched as deeply as is quick.
fn deepest(columns: usize) -> impl Iterator<Item = LayerDesign> {
    let ensembles = WEIGHTS.map(move |weight| Ensemble { columns, weight });
    ensembles.map(|ensemble| LayerDesign {
        ensemble,
        searched: ensemble.deepest_search(),
    })
}
