//! Dense linear algebra over GF(2), for ranks and for the encoder's core.

/// A vector of bits.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Bits(Vec<u64>);

impl Bits {
    pub fn zero(length: usize) -> Self {
        Self(vec![0; length.div_ceil(64)])
    }

    pub fn from_ones(length: usize, ones: &[u32]) -> Self {
        let mut bits = Self::zero(length);
        ones.iter().for_each(|&one| bits.flip(one as usize));
        bits
    }

    pub fn get(&self, at: usize) -> bool {
        self.0[at / 64] >> (at % 64) & 1 == 1
    }

    pub fn set(&mut self, at: usize) {
        self.0[at / 64] |= 1 << (at % 64);
    }

    /// The positions of the ones, ascending.
    pub fn ones(&self) -> Vec<u32> {
        let mut all =
            Vec::with_capacity(self.0.iter().map(|word| word.count_ones() as usize).sum());
        for (first, &word) in (0..).step_by(64).zip(&self.0) {
            all.extend(ones(word).map(|at| first + at as u32));
        }
        all
    }

    pub fn flip(&mut self, at: usize) {
        self.0[at / 64] ^= 1 << (at % 64);
    }

    pub fn add(&mut self, other: &Self) {
        self.0
            .iter_mut()
            .zip(&other.0)
            .for_each(|(word, other)| *word ^= other);
    }

    pub fn first_one(&self) -> Option<usize> {
        let word = self.0.iter().position(|&word| word != 0)?;
        Some(word * 64 + self.0[word].trailing_zeros() as usize)
    }
}

/// Independent vectors in echelon form, each filed under its first one.
pub struct Basis(Vec<Option<Bits>>);

impl Basis {
    pub fn new(length: usize) -> Self {
        Self(vec![None; length])
    }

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
                let difference = (*upper >> half ^ *lower) & low_halves;
                *upper ^= difference << half;
                *lower ^= difference;
            }
        }
        low_halves ^= low_halves << (half / 2);
    }
}
