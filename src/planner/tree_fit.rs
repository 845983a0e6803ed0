//! Whether matrices of some sizes make a tree, and which sizes would.
//!
//! All layers have one rate, and each is the same whole factor longer than the one above. That
//! factor divided by the rate is the paper's q, so it must be a whole number too.

use super::error::PlanError;
use crate::base::Layer;
use crate::coding::cit::{MAX_BATCH, Shape};
use crate::design::upper_layer::FEWEST_CHECKS;
use crate::ldpc::Matrix;

/// The longest code of the user's own: Lemma 2's sum takes seconds at this length.
pub(super) const MAX_CUSTOM_SYMBOLS: usize = 2048;
/// The length of the paper's top layer. A tree that is built to fit grows no further past it.
const TOP_SYMBOLS: usize = 32;
/// How many fitting trees an error names.
const NAMED_TREES: usize = 3;

/// The size of a layer's matrix.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Dimensions {
    /// The layer's symbols.
    pub columns: usize,
    /// Its checks, which are as many as its parity symbols.
    pub rows: usize,
}

impl Dimensions {
    /// The size that `matrix` has.
    pub fn of(matrix: &Matrix) -> Self {
        Self {
            columns: matrix.columns().len(),
            rows: matrix.rows().len(),
        }
    }

    /// The size that the matrix of `layer` must have.
    pub fn of_layer(shape: &Shape, layer: Layer) -> Self {
        Self {
            columns: shape.size(layer),
            rows: shape.size(layer) - shape.data(layer),
        }
    }

    /// Every tree of `depth` layers on this base layer, those that shrink slowest first.
    fn trees(self, depth: usize) -> impl Iterator<Item = Shape> {
        let data = self.columns.saturating_sub(self.rows);
        (2..=MAX_BATCH).filter_map(move |batch| Shape::new(self.columns, data, batch, depth).ok())
    }

    fn carries_a_tree(self) -> bool {
        self.columns <= MAX_CUSTOM_SYMBOLS && self.trees(2).next().is_some()
    }

    fn described(self) -> String {
        format!("{} columns and {} rows", self.columns, self.rows)
    }
}

/// The tree whose matrices have these sizes, top layer first.
pub fn shape_of(layers: &[Dimensions]) -> Result<Shape, PlanError> {
    let [_, .., base] = *layers else {
        return Err(PlanError::Misfit(
            "a tree has two layers or more, and takes one matrix for each, top layer first".into(),
        ));
    };
    let given = lengths(layers.iter().map(|layer| layer.columns));
    if layers.iter().any(|layer| layer.columns > base.columns) {
        return Err(PlanError::Misfit(format!(
            "their lengths are {given}, but the top layer comes first, and the longest last"
        )));
    }
    check_base(base)?;

    let has_these_lengths = |shape: &Shape| {
        let sizes = shape.layers().map(|layer| shape.size(layer));
        sizes.eq(layers.iter().map(|layer| layer.columns))
    };
    let Some(shape) = base.trees(layers.len()).find(has_these_lengths) else {
        return Err(PlanError::Misfit(format!(
            "their lengths are {given}, but {}; or give the base layer alone, and the others are \
             built to fit",
            fitting_lengths(base, layers.len())
        )));
    };
    for (layer, &found) in shape.layers().zip(layers) {
        let needed = Dimensions::of_layer(&shape, layer);
        if found != needed {
            return Err(PlanError::Misfit(format!(
                "layer {layer} has {}, but at the base layer's rate it needs {} rows; or give the \
                 base layer alone, and the others are built to fit",
                found.described(),
                needed.rows
            )));
        }
    }
    Ok(shape)
}

/// The tree that is built on a base layer alone. It shrinks as slowly as it can, until its top layer
/// is as short as the paper's, or the next would not divide or have too few checks.
pub fn shape_above(base: Dimensions) -> Result<Shape, PlanError> {
    check_base(base)?;
    let mut shape = base.trees(2).next().expect("the base layer is checked");
    let data = base.columns - base.rows;
    while shape.size(Layer::TOP) > TOP_SYMBOLS
        && let Ok(taller) = Shape::new(base.columns, data, shape.batch(), shape.depth() + 1)
        && Dimensions::of_layer(&taller, Layer::TOP).rows >= FEWEST_CHECKS
    {
        shape = taller;
    }
    Ok(shape)
}

/// Refuses a base layer that no layer can stand on.
fn check_base(base: Dimensions) -> Result<(), PlanError> {
    if base.carries_a_tree() {
        return Ok(());
    }
    let has = format!("the base layer has {}", base.described());
    if base.rows >= base.columns {
        let reason = format!("{has}, but needs fewer rows than columns");
        return Err(PlanError::Misfit(reason));
    }
    let cause = match base.columns {
        ..=MAX_CUSTOM_SYMBOLS => "and no shorter layer of that rate fits above it".into(),
        _ => format!("but may have at most {MAX_CUSTOM_SYMBOLS} columns"),
    };
    let nearest: Vec<String> = nearest_bases(base).map(Dimensions::described).collect();
    Err(PlanError::Misfit(format!(
        "{has}, {cause}; one of {} would fit",
        nearest.join(", or of ")
    )))
}

/// The next shorter and the next longer base layer of the same rate that carry a tree. If that rate
/// has none, the one that is the fewest columns and rows away. There is at least one.
fn nearest_bases(base: Dimensions) -> impl Iterator<Item = Dimensions> {
    let at_rate = |columns: usize| {
        let rows = columns * base.rows / base.columns;
        let size = Dimensions { columns, rows };
        (rows * base.columns == columns * base.rows && size.carries_a_tree()).then_some(size)
    };
    let shorter = (1..base.columns).rev().find_map(at_rate);
    let longer = (base.columns..=MAX_CUSTOM_SYMBOLS).find_map(at_rate);
    let of_another_rate = match shorter.or(longer) {
        Some(_) => None,
        None => nearest_of_any_rate(base),
    };
    [shorter, longer, of_another_rate].into_iter().flatten()
}

fn nearest_of_any_rate(base: Dimensions) -> Option<Dimensions> {
    let columns = base.columns.min(MAX_CUSTOM_SYMBOLS);
    let rows = base.rows * columns / base.columns;
    // A layer of q·d symbols, s·d of them data, carries one with d data symbols.
    let ratios = (3..=MAX_BATCH).flat_map(|batch| (2..batch).map(move |factor| (batch, factor)));
    let sizes = ratios.flat_map(|(batch, factor)| {
        (1..=MAX_CUSTOM_SYMBOLS / batch).map(move |data_above| Dimensions {
            columns: batch * data_above,
            rows: (batch - factor) * data_above,
        })
    });
    sizes
        .filter(|size| size.carries_a_tree())
        .min_by_key(|size| size.columns.abs_diff(columns) + size.rows.abs_diff(rows))
}

/// Says which lengths `depth` layers on `base` can have, or else the most layers that it carries.
fn fitting_lengths(base: Dimensions, depth: usize) -> String {
    let is_carried = |&depth: &usize| base.trees(depth).next().is_some();
    let most = (2..=depth).take_while(is_carried).last().unwrap_or(2);
    let lengths_of = |shape: Shape| lengths(shape.layers().map(|layer| shape.size(layer)));
    let trees: Vec<String> = base.trees(most).take(NAMED_TREES).map(lengths_of).collect();
    let trees = trees.join(" or ");
    let base = base.described();
    if most == depth {
        format!("a base layer of {base} fits lengths such as {trees}, all at its rate")
    } else {
        format!("a tree on a base layer of {base} has at most {most} layers, such as {trees}")
    }
}

/// Such as `(64, 128, 256)`.
fn lengths(columns: impl Iterator<Item = usize>) -> String {
    let numbers: Vec<String> = columns.map(|length| length.to_string()).collect();
    format!("({})", numbers.join(", "))
}
