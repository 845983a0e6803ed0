//! The vector unit of x86-64.

use std::arch::x86_64::{
    __m256i, _MM_HINT_T1, _mm_loadu_si128, _mm_prefetch, _mm256_and_si256,
    _mm256_broadcastsi128_si256, _mm256_loadu_si256, _mm256_set1_epi8, _mm256_shuffle_epi8,
    _mm256_srli_epi16, _mm256_storeu_si256, _mm256_xor_si256,
};

use super::unit::{Job, Lanes, Table, Unit};

/// Proof that this processor has AVX2.
#[derive(Clone, Copy)]
pub struct Avx2(());

impl Avx2 {
    /// The unit, if this processor has it.
    pub fn detect() -> Option<Self> {
        is_x86_feature_detected!("avx2").then_some(Self(()))
    }

    /// Does `job` with AVX2 enabled.
    pub fn run(self, job: impl Job) {
        // SAFETY: `self` proves AVX2.
        unsafe { self.run_with_avx2(job) }
    }

    #[target_feature(enable = "avx2")]
    fn run_with_avx2(self, job: impl Job) {
        job.run_on(self);
    }
}

impl Unit for Avx2 {
    type Vector = __m256i;

    #[inline(always)]
    fn load(self, lanes: &Lanes) -> __m256i {
        // SAFETY: `self` proves AVX2, and `lanes` is 32 bytes, which need no alignment.
        unsafe { _mm256_loadu_si256(lanes.as_ptr().cast()) }
    }

    #[inline(always)]
    fn store(self, vector: __m256i, lanes: &mut Lanes) {
        // SAFETY: as for `load`.
        unsafe { _mm256_storeu_si256(lanes.as_mut_ptr().cast(), vector) }
    }

    #[inline(always)]
    fn xor(self, a: __m256i, b: __m256i) -> __m256i {
        // SAFETY: `self` proves AVX2.
        unsafe { _mm256_xor_si256(a, b) }
    }

    #[inline(always)]
    fn split(self, bytes: __m256i) -> [__m256i; 2] {
        // SAFETY: `self` proves AVX2.
        unsafe {
            let mask = _mm256_set1_epi8(15);
            let high = _mm256_srli_epi16::<4>(bytes);
            [_mm256_and_si256(bytes, mask), _mm256_and_si256(high, mask)]
        }
    }

    #[inline(always)]
    fn look_up(self, table: &Table, nibbles: __m256i) -> __m256i {
        // SAFETY: `self` proves AVX2, and `table` is 16 bytes, which need no alignment.
        unsafe {
            let table = _mm_loadu_si128(table.as_ptr().cast());
            _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(table), nibbles)
        }
    }

    #[inline(always)]
    fn prefetch(self, address: *const u8) {
        // SAFETY: a prefetch reads nothing, and never faults.
        unsafe { _mm_prefetch::<_MM_HINT_T1>(address.cast()) }
    }
}
