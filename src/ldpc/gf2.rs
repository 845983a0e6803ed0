//! Dense linear algebra over GF(2), for ranks and for the encoder's core.

/// A vector of bits. It does not know its exact length: the caller keeps positions below it, and
/// one past the last 64-bit word panics.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Bits(Vec<u64>);

impl Bits {
    /// `length` zeros.
    pub fn zero(length: usize) -> Self {
        Self(vec![0; length.div_ceil(64)])
    }

    /// `length` bits, with a one at each of the distinct positions `ones`.
    pub fn from_ones(length: usize, ones: &[u32]) -> Self {
        let mut bits = Self::zero(length);
        for &one in ones {
            bits.flip(one as usize);
        }
        bits
    }

    /// Whether the bit at `at` is one.
    pub fn get(&self, at: usize) -> bool {
        (self.0[at / 64] >> (at % 64)) & 1 == 1
    }

    /// Makes the bit at `at` one.
    pub fn set(&mut self, at: usize) {
        self.0[at / 64] |= 1 << (at % 64);
    }

    /// The positions of the ones, ascending.
    pub fn ones(&self) -> Vec<u32> {
        let count = self.0.iter().map(|word| word.count_ones() as usize).sum();
        let mut all = Vec::with_capacity(count);
        for (first, &word) in (0..).step_by(64).zip(&self.0) {
            all.extend(ones(word).map(|at| first + at as u32));
        }
        all
    }

    /// Inverts the bit at `at`.
    pub fn flip(&mut self, at: usize) {
        self.0[at / 64] ^= 1 << (at % 64);
    }

    /// Adds a vector of the same length, which is to XOR with it.
    pub fn add(&mut self, other: &Self) {
        for (word, other) in self.0.iter_mut().zip(&other.0) {
            *word ^= other;
        }
    }

    /// The inner product with a vector of the same length: whether they share an odd number of ones.
    pub fn dot(&self, other: &Self) -> bool {
        let shared = self
            .0
            .iter()
            .zip(&other.0)
            .map(|(word, other)| word & other);
        shared.fold(0, |sum, word| sum ^ word).count_ones() % 2 == 1
    }

    /// The position of the lowest one, or `None` if all are zero.
    pub fn first_one(&self) -> Option<usize> {
        let word = self.0.iter().position(|&word| word != 0)?;
        Some(word * 64 + self.0[word].trailing_zeros() as usize)
    }
}

/// Independent vectors in echelon form, each filed under its first one.
pub struct Basis(Vec<Option<Bits>>);

impl Basis {
    /// An empty basis for vectors of `length` bits.
    pub fn new(length: usize) -> Self {
        Self(vec![None; length])
    }

    /// Whether some vector of the span has its first one at `at`.
    pub fn has_pivot(&self, at: usize) -> bool {
        self.0[at].is_some()
    }

    /// Adds `vector`, unless it depends on those already here. Says whether it was added.
    pub fn insert(&mut self, mut vector: Bits) -> bool {
        while let Some(pivot) = vector.first_one() {
            match &self.0[pivot] {
                Some(other) => vector.add(other),
                None => {
                    self.0[pivot] = Some(vector);
                    return true;
                }
            }
        }
        false
    }
}

/// The positions of a word's ones, ascending.
pub fn ones(word: u64) -> impl Iterator<Item = usize> {
    // Each is the one before without its lowest one.
    let rests = std::iter::successors(Some(word), |rest| Some(rest & rest.wrapping_sub(1)));
    rests
        .take_while(|&rest| rest != 0)
        .map(|rest| rest.trailing_zeros() as usize)
}

/// Transposes a square of bits, by exchanging the off-diagonal quarters of ever smaller squares.
pub fn transpose(square: &mut [u64; 64]) {
    let mut low_halves = u64::from(u32::MAX);
    for half in [32, 16, 8, 4, 2, 1] {
        for rows in square.chunks_exact_mut(2 * half) {
            let (upper, lower) = rows.split_at_mut(half);
            for (upper, lower) in upper.iter_mut().zip(lower) {
                let difference = ((*upper >> half) ^ *lower) & low_halves;
                *upper ^= difference << half;
                *lower ^= difference;
            }
        }
        low_halves ^= low_halves << (half / 2);
    }
}
