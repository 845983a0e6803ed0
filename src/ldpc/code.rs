//! One layer's code as deployed: a matrix, the order of its columns, and its pinned symbols.

use serde::{Deserialize, Serialize};

use super::gf2::Basis;
use super::peeling::Peeler;
use super::xor::Program;
use super::{Matrix, encoder};
use crate::base::Sampler;

/// The largest dense core: its inverse has this many bits squared.
pub const MAX_CORE: usize = 4096;

/// Why a matrix cannot serve as a layer's code.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum CodeError {
    #[error(
        "its rank is {rank}, which leaves fewer than the {data} data symbols that the layer has"
    )]
    RankTooHigh { rank: usize, data: usize },
    #[error("it is too dense to encode: its core would pass {MAX_CORE} symbols")]
    CoreTooLarge,
    #[error(
        "its column order is no permutation, or its pins or core are not distinct parity symbols"
    )]
    BadLayout,
    #[error("its data symbols do not determine one codeword")]
    NotSystematic,
}

/// How a matrix is laid out in a layer. It is found by search, so a deployment stores it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Layout {
    /// For each symbol of the layer, its column in the matrix as constructed.
    pub order: Vec<u32>,
    /// The symbols that an added weight-1 row holds at zero, one for each missing unit of rank.
    pub pins: Vec<u32>,
    /// The parity symbols that the encoder solves densely.
    pub core: Vec<u32>,
}

/// A systematic code: the first `data` symbols are free, and determine the rest.
#[derive(Debug, Clone)]
pub struct LayerCode {
    constructed: Matrix,
    layout: Layout,
    positions: Vec<u32>,
    matrix: Matrix,
    encoder: Program,
}

impl LayerCode {
    /// Lays `matrix` out with `data` data symbols. The columns of `first` lead, as far as they can
    /// be data. The other data columns, and the parity columns, are each shuffled uniformly.
    pub fn arrange(
        matrix: Matrix,
        data: usize,
        first: &[u32],
        sampler: &mut Sampler,
    ) -> Result<Self, CodeError> {
        let (free, peeler) = triangulate(&matrix, first);
        // Pivots fall on the earliest unknowns and surplus is pinned from the same end, so with the
        // order reversed the leading columns are the last to become parity.
        let unknowns: Vec<u32> = free.into_iter().rev().collect();
        let terms = encoder::express(&matrix, peeler.steps(), &unknowns);
        let mut basis = Basis::new(unknowns.len());
        for row in peeler.spare_rows() {
            basis.insert(encoder::sum_of(
                &terms,
                &matrix.rows()[row as usize],
                unknowns.len(),
            ));
        }
        let select = |pivot: bool| -> Vec<u32> {
            unknowns
                .iter()
                .enumerate()
                .filter(|(at, _)| basis.has_pivot(*at) == pivot)
                .map(|(_, &c)| c)
                .collect()
        };
        let (core, mut pins) = (select(true), select(false));
        let rank = matrix.columns().len() - pins.len();
        let surplus = pins
            .len()
            .checked_sub(data)
            .ok_or(CodeError::RankTooHigh { rank, data })?;
        let mut order = pins.split_off(surplus);
        order.reverse();
        let leading = order
            .iter()
            .take_while(|column| first.contains(column))
            .count();
        sampler.shuffle(&mut order[leading..]);
        order.extend(
            peeler
                .steps()
                .iter()
                .map(|step| step.column)
                .chain(core.iter().chain(&pins).copied()),
        );
        sampler.shuffle(&mut order[data..]);

        let positions = inverse(&order).ok_or(CodeError::BadLayout)?;
        let placed = |columns: Vec<u32>| {
            columns
                .iter()
                .map(|&column| positions[column as usize])
                .collect()
        };
        Self::new(
            matrix,
            data,
            Layout {
                order,
                pins: placed(pins),
                core: placed(core),
            },
        )
    }

    /// Rebuilds a stored code, checking that it encodes.
    pub fn new(constructed: Matrix, data: usize, layout: Layout) -> Result<Self, CodeError> {
        let size = constructed.columns().len();
        let mut special: Vec<u32> = layout.pins.iter().chain(&layout.core).copied().collect();
        special.sort_unstable();
        if layout.order.len() != size
            || data >= size
            || !special.is_sorted_by(|a, b| a < b)
            || special
                .iter()
                .any(|&symbol| !(data..size).contains(&(symbol as usize)))
        {
            return Err(CodeError::BadLayout);
        }
        if layout.core.len() > MAX_CORE {
            return Err(CodeError::CoreTooLarge);
        }
        let positions = inverse(&layout.order).ok_or(CodeError::BadLayout)?;
        let mut columns: Vec<Vec<u32>> = layout
            .order
            .iter()
            .map(|&column| constructed.columns()[column as usize].clone())
            .collect();
        let rows = constructed.rows().len();
        (rows as u32..)
            .zip(&layout.pins)
            .for_each(|(row, &pin)| columns[pin as usize].push(row));
        let matrix = Matrix::from_columns(rows + layout.pins.len(), columns)
            .map_err(|_| CodeError::BadLayout)?;
        let encoder =
            encoder::compile(&matrix, data, &layout.core).ok_or(CodeError::NotSystematic)?;
        let code = Self {
            constructed,
            layout,
            positions,
            matrix,
            encoder,
        };
        code.satisfies_dependent_rows()
            .then_some(code)
            .ok_or(CodeError::NotSystematic)
    }

    /// The encoder uses only as many rows as there are parity symbols. A further row that is not
    /// their sum would convict honest clients, and fails on 256 random words but for a chance of 2⁻²⁵⁶.
    fn satisfies_dependent_rows(&self) -> bool {
        let seed = self
            .matrix
            .digest()
            .first_chunk()
            .map_or(0, |bytes| u64::from_be_bytes(*bytes));
        let mut word = Sampler::new(seed, "trial word", 0).bytes(self.data() * 32);
        word.extend(self.encode(&word.chunks(32).collect::<Vec<_>>(), 32));
        let sum = |row: &[u32], byte: usize| {
            row.iter()
                .fold(0, |sum, &column| sum ^ word[column as usize * 32 + byte])
        };
        self.matrix
            .rows()
            .iter()
            .all(|row| (0..32).all(|byte| sum(row, byte) == 0))
    }

    /// The parity symbols, end to end, of `data` symbols of `size` bytes.
    pub fn encode(&self, data: &[&[u8]], size: usize) -> Vec<u8> {
        self.encoder.run(data, size).outputs
    }

    pub fn encoder(&self) -> &Program {
        &self.encoder
    }

    /// The number of data symbols.
    pub fn data(&self) -> usize {
        self.encoder.inputs.len()
    }

    /// The matrix that is decoded with: columns in the layer's order, then a row for each pin.
    pub fn matrix(&self) -> &Matrix {
        &self.matrix
    }

    /// The matrix that was certified.
    pub fn constructed(&self) -> &Matrix {
        &self.constructed
    }

    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// The index in the layer of a column of the matrix as constructed.
    pub fn position(&self, column: u32) -> u32 {
        self.positions[column as usize]
    }

    /// A stopping set of the matrix as constructed, in the layer's indices. `None` if a pin breaks it.
    pub fn place_stopping_set(&self, set: &[u32]) -> Option<Vec<u32>> {
        let mut placed: Vec<u32> = set.iter().map(|&column| self.position(column)).collect();
        placed.sort_unstable();
        (!placed
            .iter()
            .any(|symbol| self.layout.pins.contains(symbol)))
        .then_some(placed)
    }
}

/// Supplies columns until peeling finishes, as few as a greedy rule can. Returns those supplied.
fn triangulate<'a>(matrix: &'a Matrix, first: &[u32]) -> (Vec<u32>, Peeler<'a>) {
    let mut peeler = Peeler::new(matrix, []);
    let mut free: Vec<u32> = first
        .iter()
        .copied()
        .filter(|&column| peeler.learn(column))
        .collect();
    // The column that brings its rows closest to ripening, among those of a row that is closest.
    let urgency = |peeler: &Peeler, column: u32| -> u64 {
        matrix.columns()[column as usize]
            .iter()
            .map(|&row| (1 << 24) >> peeler.unknown_in(row).min(24))
            .sum()
    };
    loop {
        let open = (0..matrix.rows().len() as u32).filter(|&row| peeler.unknown_in(row) > 0);
        let Some(row) = open.min_by_key(|&row| peeler.unknown_in(row)) else {
            break;
        };
        let unknown = matrix.rows()[row as usize]
            .iter()
            .copied()
            .filter(|&column| !peeler.knows(column));
        let Some(column) = unknown.max_by_key(|&column| urgency(&peeler, column)) else {
            break;
        };
        peeler.learn(column);
        free.push(column);
    }
    // What is left is in no row at all.
    free.extend(peeler.stuck());
    (free, peeler)
}

fn inverse(permutation: &[u32]) -> Option<Vec<u32>> {
    let mut inverse = vec![u32::MAX; permutation.len()];
    for (position, &value) in (0..).zip(permutation) {
        *inverse.get_mut(value as usize)? = position;
    }
    (!inverse.contains(&u32::MAX)).then_some(inverse)
}
