//! One layer's code as deployed: a matrix, the order of its columns, and its pinned symbols.

use super::encoder;
use super::gf2::Basis;
use super::matrix::Matrix;
use super::peeling::Peeler;
use super::xor::Program;
use crate::base::Sampler;

/// The largest dense core: its inverse has this many bits squared.
const MAX_CORE: usize = 4096;

/// Why a matrix cannot serve as a layer's code.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum CodeError {
    /// The checks leave fewer free symbols than the layer has data symbols.
    #[error(
        "its rank is {rank}, which leaves fewer than the {data} data symbols that the layer has"
    )]
    RankTooHigh { rank: usize, data: usize },
    /// The encoder would have to solve too many symbols densely.
    #[error("it is too dense to encode: its core would pass {MAX_CORE} symbols")]
    CoreTooLarge,
    /// The [`Layout`] does not fit the matrix and the number of data symbols.
    #[error(
        "its column order is no permutation, or its pins or core are not distinct parity symbols"
    )]
    BadLayout,
    /// Some data would have no codeword, or several.
    #[error("its data symbols do not determine one codeword")]
    NotSystematic,
}

/// How a matrix is laid out in a layer. It is found by search, so a deployment stores it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Layout {
    /// For each symbol of the layer, its column in the matrix as constructed.
    pub order: Vec<u32>,
    /// The symbols that an added weight-1 row holds at zero, one for each missing unit of rank.
    pub pins: Vec<u32>,
    /// The parity symbols that the encoder solves densely.
    pub core: Vec<u32>,
}

impl Layout {
    /// Whether this has `size` symbols, with its pins and core distinct and past the first `data`.
    fn fits(&self, size: usize, data: usize) -> bool {
        let mut special: Vec<u32> = self.pins.iter().chain(&self.core).copied().collect();
        special.sort_unstable();
        let distinct = special.is_sorted_by(|a, b| a < b);
        let is_parity = |&symbol: &u32| (data..size).contains(&(symbol as usize));
        self.order.len() == size && data < size && distinct && special.iter().all(is_parity)
    }

    /// `constructed` with its columns in this order, and a further row for each pin. The layout
    /// must fit it, and the order must be a permutation.
    fn apply(&self, constructed: &Matrix) -> Result<Matrix, CodeError> {
        let rows_of = |&column: &u32| constructed.columns()[column as usize].clone();
        let mut columns: Vec<Vec<u32>> = self.order.iter().map(rows_of).collect();
        let rows = constructed.rows().len();
        for (row, &pin) in (rows as u32..).zip(&self.pins) {
            columns[pin as usize].push(row);
        }
        Matrix::from_columns(rows + self.pins.len(), columns).map_err(|_| CodeError::BadLayout)
    }
}

/// A systematic code: the first `data` symbols are free, and determine the rest.
#[derive(Debug, Clone)]
pub struct LayerCode {
    constructed: Matrix,
    layout: Layout,
    /// For each column of `constructed`, its index in the layer: the inverse of the layout's order.
    positions: Vec<u32>,
    matrix: Matrix,
    encoder: Program,
}

impl LayerCode {
    /// Lays `matrix` out with `data` data symbols. The columns of `first` lead, as far as they can
    /// be data. The other data columns, and the parity columns, are each shuffled uniformly.
    ///
    /// # Panics
    /// If `first` names a column that the matrix does not have.
    pub fn arrange(
        matrix: Matrix,
        data: usize,
        first: &[u32],
        sampler: &mut Sampler,
    ) -> Result<Self, CodeError> {
        let Roles {
            peeled,
            core,
            mut free,
        } = Roles::assign(&matrix, first);
        if free.len() < data {
            let rank = matrix.columns().len() - free.len();
            return Err(CodeError::RankTooHigh { rank, data });
        }
        // The surplus is pinned from the front, because the leading columns are at the back.
        let mut order = free.split_off(free.len() - data);
        let pins = free;
        order.reverse();
        let leading = order
            .iter()
            .take_while(|column| first.contains(column))
            .count();
        sampler.shuffle(&mut order[leading..]);

        order.extend(&peeled);
        order.extend(&core);
        order.extend(&pins);
        sampler.shuffle(&mut order[data..]);

        let positions = inverse(&order).ok_or(CodeError::BadLayout)?;
        let place = |&column: &u32| positions[column as usize];
        let layout = Layout {
            order,
            pins: pins.iter().map(place).collect(),
            core: core.iter().map(place).collect(),
        };
        Self::new(matrix, data, layout)
    }

    /// Rebuilds a stored code, checking that it encodes. The layout need not be trusted.
    pub fn new(constructed: Matrix, data: usize, layout: Layout) -> Result<Self, CodeError> {
        if !layout.fits(constructed.columns().len(), data) {
            return Err(CodeError::BadLayout);
        }
        if layout.core.len() > MAX_CORE {
            return Err(CodeError::CoreTooLarge);
        }
        let positions = inverse(&layout.order).ok_or(CodeError::BadLayout)?;
        let matrix = layout.apply(&constructed)?;
        let encoder =
            encoder::compile(&matrix, data, &layout.core).ok_or(CodeError::NotSystematic)?;
        let code = Self {
            constructed,
            layout,
            positions,
            matrix,
            encoder,
        };
        if !code.satisfies_dependent_rows() {
            return Err(CodeError::NotSystematic);
        }
        Ok(code)
    }

    /// The encoder uses only as many rows as there are parity symbols. A further row that is not
    /// their sum would convict honest clients, and fails on 256 random words but for a chance of
    /// 2⁻²⁵⁶.
    fn satisfies_dependent_rows(&self) -> bool {
        // Each bit of a symbol belongs to a word of its own.
        const SYMBOL_BYTES: usize = 32;
        let digest = self.matrix.digest();
        let seed = digest
            .as_bytes()
            .first_chunk()
            .expect("a digest has 8 bytes");
        let mut sampler = Sampler::new(u64::from_be_bytes(*seed), "trial word", 0);
        let mut word = sampler.bytes(self.data() * SYMBOL_BYTES);
        let data: Vec<&[u8]> = word.chunks(SYMBOL_BYTES).collect();
        let parity = self.encode(&data, SYMBOL_BYTES);
        word.extend(parity);

        let sum = |row: &[u32], byte: usize| {
            row.iter().fold(0, |sum, &column| {
                sum ^ word[column as usize * SYMBOL_BYTES + byte]
            })
        };
        let is_satisfied = |row: &Vec<u32>| (0..SYMBOL_BYTES).all(|byte| sum(row, byte) == 0);
        self.matrix.rows().iter().all(is_satisfied)
    }

    /// The parity symbols, end to end, of `data` symbols of `size` bytes.
    ///
    /// # Panics
    /// Unless `data` is [`Self::data`] symbols of `size` bytes each, and `size` is not 0.
    pub fn encode(&self, data: &[&[u8]], size: usize) -> Vec<u8> {
        self.encoder.run(data, size).outputs
    }

    /// The program that [`Self::encode`] runs. Its inputs are the data, and its outputs the parity.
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

    /// What [`Self::new`] needs, beside the matrix as constructed, to rebuild this code.
    pub fn layout(&self) -> &Layout {
        &self.layout
    }

    /// The index in the layer of a column of the matrix as constructed.
    ///
    /// # Panics
    /// If there is no such column.
    pub fn position(&self, column: u32) -> u32 {
        self.positions[column as usize]
    }

    /// A stopping set of the matrix as constructed, in the layer's indices, ascending. `None` if a
    /// pin breaks it.
    ///
    /// # Panics
    /// If the set names a column that the matrix does not have.
    pub fn place_stopping_set(&self, set: &[u32]) -> Option<Vec<u32>> {
        let mut placed: Vec<u32> = set.iter().map(|&column| self.position(column)).collect();
        placed.sort_unstable();
        if placed
            .iter()
            .any(|symbol| self.layout.pins.contains(symbol))
        {
            return None;
        }
        Some(placed)
    }
}

/// The columns of a matrix, by how the encoder comes by them.
struct Roles {
    /// Those that peeling recovers from the others.
    peeled: Vec<u32>,
    /// Those that the rows left over by peeling determine.
    core: Vec<u32>,
    /// Those that nothing determines, which are to be data or pinned.
    free: Vec<u32>,
}

impl Roles {
    /// The columns of `first` that can be free come last in `free`, in reverse.
    fn assign(matrix: &Matrix, first: &[u32]) -> Self {
        let mut peeler = Peeler::new(matrix, []);
        let mut supplied = triangulate(matrix, &mut peeler, first);
        // Pivots fall on the earliest unknowns, so with the order reversed the leading columns are
        // the last to become parity.
        supplied.reverse();
        let terms = encoder::express(matrix, peeler.steps(), &supplied);
        let mut basis = Basis::new(supplied.len());
        for row in peeler.spare_rows() {
            let columns = &matrix.rows()[row as usize];
            basis.insert(encoder::sum_of(&terms, columns, supplied.len()));
        }

        let mut roles = Self {
            peeled: peeler.steps().iter().map(|step| step.column).collect(),
            core: Vec::new(),
            free: Vec::new(),
        };
        for (at, column) in supplied.into_iter().enumerate() {
            if basis.has_pivot(at) {
                roles.core.push(column);
            } else {
                roles.free.push(column);
            }
        }
        roles
    }
}

/// Supplies `first`, and then as few columns as a greedy rule can, until peeling finishes. Returns
/// the columns that peeling did not recover, in the order supplied.
fn triangulate(matrix: &Matrix, peeler: &mut Peeler, first: &[u32]) -> Vec<u32> {
    let mut supplied = Vec::new();
    for &column in first {
        if peeler.learn(column) {
            supplied.push(column);
        }
    }
    while let Some(column) = most_urgent_column(matrix, peeler) {
        peeler.learn(column);
        supplied.push(column);
    }
    // What is left is in no row at all.
    supplied.extend(peeler.stuck());
    supplied
}

/// The column that brings its rows closest to ripening, among those of a row that is closest.
/// `None` once no row has an unknown column.
pub(super) fn most_urgent_column(matrix: &Matrix, peeler: &Peeler) -> Option<u32> {
    // Each further unknown column halves what a row counts for.
    let nearness = |&row: &u32| -> u64 { (1 << 24) >> peeler.unknown_in(row).min(24) };
    let urgency =
        |&column: &u32| -> u64 { matrix.columns()[column as usize].iter().map(nearness).sum() };

    let open_rows = (0..matrix.rows().len() as u32).filter(|&row| peeler.unknown_in(row) > 0);
    let closest = open_rows.min_by_key(|&row| peeler.unknown_in(row))?;
    let columns = matrix.rows()[closest as usize].iter().copied();
    columns
        .filter(|&column| !peeler.knows(column))
        .max_by_key(urgency)
}

/// `None` unless `permutation` holds each number below its length once.
fn inverse(permutation: &[u32]) -> Option<Vec<u32>> {
    let mut inverse = vec![u32::MAX; permutation.len()];
    for (position, &value) in (0..).zip(permutation) {
        *inverse.get_mut(value as usize)? = position;
    }
    if inverse.contains(&u32::MAX) {
        return None;
    }
    Some(inverse)
}
