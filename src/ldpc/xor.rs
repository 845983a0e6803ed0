//! Straight-line XOR programs over symbols: what the encoder and the decoder both compile to.
//!
//! A program runs on one stripe of every symbol at a time, in an aligned workspace that stays in
//! cache. Symbols lie a symbol's length apart in a block, which is often a power of two, so working
//! on them in place would put every operand in the same cache set.

use rayon::prelude::*;

/// Work below this many bytes is quicker on one thread than handed to another.
pub const PARALLEL_BYTES: usize = 512 << 10;
/// The largest workspace of wide stripes. They repay leaving a core's own cache, since reading a
/// little of each of thousands of symbols defeats the prefetcher, but not leaving the shared one.
const CACHE_BYTES: usize = 4 << 20;
/// The narrowest stripe. Threads divide a symbol at multiples of it.
const NARROWEST_STRIPE: usize = 128;

/// A list of `slot = XOR of slots`, where a slot holds one symbol. A slot must be an input, or be
/// written, before it is read.
#[derive(Debug, Clone, Default)]
pub struct Program {
    slots: usize,
    operations: Vec<Operation>,
    /// The source slots of all operations, end to end.
    sources: Vec<u32>,
    /// The slots that are filled from the caller's symbols, in the order given.
    pub inputs: Vec<u32>,
    /// The slots that are returned.
    pub outputs: Vec<u32>,
    /// The slots that should come out as zero.
    pub tests: Vec<u32>,
}

/// Sets the slot `target` to the XOR of the next `sources` of the program's source slots.
#[derive(Debug, Clone, Copy)]
struct Operation {
    target: u32,
    sources: u32,
}

/// What a program computed.
#[derive(Debug, PartialEq, Eq)]
pub struct Computed {
    /// The output symbols, end to end.
    pub outputs: Vec<u8>,
    /// For each test, whether its slot held anything but zero.
    pub failed: Vec<bool>,
}

/// `WIDTH` bytes of one slot, aligned for the widest vectors.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Stripe<const WIDTH: usize>([u8; WIDTH]);

/// The same range of bytes of every input and output.
struct Span<'a> {
    length: usize,
    inputs: Vec<&'a [u8]>,
    outputs: Vec<&'a mut [u8]>,
}

impl Program {
    /// A program whose first `slots` slots are the caller's to name.
    pub fn new(slots: usize) -> Self {
        Self {
            slots,
            ..Self::default()
        }
    }

    /// Adds `count` slots, and returns the first.
    pub fn scratch(&mut self, count: usize) -> u32 {
        let first = self.slots;
        self.slots += count;
        first as u32
    }

    /// Appends `target = XOR of sources`. No sources give zero, and the target may be among them.
    pub fn push(&mut self, target: u32, sources: impl IntoIterator<Item = u32>) {
        let before = self.sources.len();
        self.sources.extend(sources);
        let sources = (self.sources.len() - before) as u32;
        self.operations.push(Operation { target, sources });
    }

    /// Runs on `inputs` of `size` bytes each, with the widest vectors that this processor has.
    ///
    /// # Panics
    /// If `size` is 0, if `inputs` are not one symbol of that size for each input slot, or if the
    /// program names a slot that it does not have.
    pub fn run(&self, inputs: &[&[u8]], size: usize) -> Computed {
        self.run_with(inputs, size, Self::run_span_vectorised)
    }

    /// The safe twin of [`Self::run`], with the build's baseline instructions.
    pub fn run_portable(&self, inputs: &[&[u8]], size: usize) -> Computed {
        self.run_with(inputs, size, Self::run_span)
    }

    fn run_with(
        &self,
        inputs: &[&[u8]],
        size: usize,
        kernel: fn(&Self, Span) -> Vec<bool>,
    ) -> Computed {
        assert!(
            size > 0
                && inputs.len() == self.inputs.len()
                && inputs.iter().all(|input| input.len() == size)
        );
        let mut outputs = vec![0; self.outputs.len() * size];
        let spans = self.cut_into_spans(inputs, &mut outputs, size);
        let failed_by_span: Vec<Vec<bool>> = if spans.len() > 1 {
            spans
                .into_par_iter()
                .map(|span| kernel(self, span))
                .collect()
        } else {
            spans.into_iter().map(|span| kernel(self, span)).collect()
        };
        let failed = (0..self.tests.len())
            .map(|test| failed_by_span.iter().any(|failed| failed[test]))
            .collect();
        Computed { outputs, failed }
    }

    /// Cuts symbols of `size` bytes into a span for each thread, or one span if the work is small.
    fn cut_into_spans<'a>(
        &self,
        inputs: &[&'a [u8]],
        outputs: &'a mut [u8],
        size: usize,
    ) -> Vec<Span<'a>> {
        let parallel = self.slots * size >= PARALLEL_BYTES;
        let threads = if parallel {
            rayon::current_num_threads()
        } else {
            1
        };
        let length = size.div_ceil(threads).next_multiple_of(NARROWEST_STRIPE);
        let mut spans = Vec::with_capacity(threads);
        for start in (0..size).step_by(length) {
            let end = size.min(start + length);
            spans.push(Span {
                length: end - start,
                inputs: inputs.iter().map(|input| &input[start..end]).collect(),
                outputs: Vec::with_capacity(self.outputs.len()),
            });
        }
        for output in outputs.chunks_mut(size) {
            for (span, part) in spans.iter_mut().zip(output.chunks_mut(length)) {
                span.outputs.push(part);
            }
        }
        spans
    }

    /// [`Self::run_span`], compiled for the widest vectors that this processor has.
    fn run_span_vectorised(&self, span: Span) -> Vec<bool> {
        #[cfg(target_arch = "x86_64")]
        {
            // The same safe loop, compiled for wider registers. The `xor` rows of `cargo bench`
            // measure what that gains.
            #[target_feature(enable = "avx512f,avx512bw")]
            fn avx512(program: &Program, span: Span) -> Vec<bool> {
                program.run_span(span)
            }
            #[target_feature(enable = "avx2")]
            fn avx2(program: &Program, span: Span) -> Vec<bool> {
                program.run_span(span)
            }
            if is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512bw") {
                // SAFETY: the processor has just been seen to have these features.
                return unsafe { avx512(self, span) };
            }
            if is_x86_feature_detected!("avx2") {
                // SAFETY: as above.
                return unsafe { avx2(self, span) };
            }
        }
        self.run_span(span)
    }

    /// Runs on one span, in stripes as wide as suit it and the cache. Says which tests failed.
    #[inline(always)]
    fn run_span(&self, span: Span) -> Vec<bool> {
        let cached_width = CACHE_BYTES / self.slots.max(1);
        let width = span.length.min(cached_width);
        if width <= NARROWEST_STRIPE {
            self.run_stripes::<NARROWEST_STRIPE>(span)
        } else if width <= 256 {
            self.run_stripes::<256>(span)
        } else {
            self.run_stripes::<512>(span)
        }
    }

    /// Always inlined, like its caller, so that it is compiled with the caller's instructions.
    #[inline(always)]
    fn run_stripes<const WIDTH: usize>(&self, mut span: Span) -> Vec<bool> {
        let mut workspace = vec![Stripe([0; WIDTH]); self.slots];
        let mut failed = vec![false; self.tests.len()];
        for start in (0..span.length).step_by(WIDTH) {
            for (&slot, input) in self.inputs.iter().zip(&span.inputs) {
                workspace[slot as usize].load(&input[start..]);
            }
            self.apply(&mut workspace);
            for (&slot, output) in self.outputs.iter().zip(&mut span.outputs) {
                workspace[slot as usize].store(&mut output[start..]);
            }
            for (&slot, failed) in self.tests.iter().zip(&mut failed) {
                *failed |= !workspace[slot as usize].is_zero();
            }
        }
        failed
    }

    /// Carries out every operation, on one stripe of each slot.
    #[inline(always)]
    fn apply<const WIDTH: usize>(&self, workspace: &mut [Stripe<WIDTH>]) {
        let mut sources = &self.sources[..];
        for operation in &self.operations {
            let (taken, rest) = sources.split_at(operation.sources as usize);
            sources = rest;
            let mut sum = Stripe([0; WIDTH]);
            for &source in taken {
                sum.add(&workspace[source as usize]);
            }
            workspace[operation.target as usize] = sum;
        }
    }
}

impl<const WIDTH: usize> Stripe<WIDTH> {
    /// Takes the start of `bytes`, padded with zeros if they end too soon.
    #[inline(always)]
    fn load(&mut self, bytes: &[u8]) {
        match bytes.first_chunk() {
            Some(whole) => self.0 = *whole,
            None => {
                self.0[..bytes.len()].copy_from_slice(bytes);
                self.0[bytes.len()..].fill(0);
            }
        }
    }

    /// Overwrites the start of `bytes`, with as much as fits.
    #[inline(always)]
    fn store(&self, bytes: &mut [u8]) {
        match bytes.first_chunk_mut() {
            Some(whole) => *whole = self.0,
            None => bytes.copy_from_slice(&self.0[..bytes.len()]),
        }
    }

    #[inline(always)]
    fn add(&mut self, other: &Self) {
        self.0
            .iter_mut()
            .zip(&other.0)
            .for_each(|(sum, byte)| *sum ^= byte);
    }

    /// Has no early exit, so that it is vectorised.
    #[inline(always)]
    fn is_zero(&self) -> bool {
        self.0.iter().fold(0, |any, byte| any | byte) == 0
    }
}
