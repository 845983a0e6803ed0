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

/// A list of `slot = XOR of slots`.
#[derive(Debug, Clone, Default)]
pub struct Program {
    slots: usize,
    /// Each operation's target, and how many of `sources` it takes.
    operations: Vec<(u32, u32)>,
    sources: Vec<u32>,
    /// The slots that are filled from the caller's symbols, in the order given.
    pub inputs: Vec<u32>,
    /// The slots that are returned.
    pub outputs: Vec<u32>,
    /// The slots that should come out as zero.
    pub tests: Vec<u32>,
}

/// What a program computed.
#[derive(Debug, PartialEq, Eq)]
pub struct Computed {
    /// The output symbols, end to end.
    pub outputs: Vec<u8>,
    /// For each test, whether its slot held anything but zero.
    pub failed: Vec<bool>,
}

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
        self.slots += count;
        (self.slots - count) as u32
    }

    pub fn push(&mut self, target: u32, sources: impl IntoIterator<Item = u32>) {
        let before = self.sources.len();
        self.sources.extend(sources);
        self.operations
            .push((target, (self.sources.len() - before) as u32));
    }

    /// Runs on `inputs` of `size` bytes each, with the widest vectors that this processor has.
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
        let parallel = self.slots * size >= PARALLEL_BYTES;
        let parts = if parallel {
            rayon::current_num_threads()
        } else {
            1
        };
        let length = size.div_ceil(parts).next_multiple_of(128);
        let mut spans: Vec<Span> = (0..size)
            .step_by(length)
            .map(|start| {
                let end = size.min(start + length);
                let inputs = inputs.iter().map(|input| &input[start..end]).collect();
                Span {
                    length: end - start,
                    inputs,
                    outputs: Vec::with_capacity(self.outputs.len()),
                }
            })
            .collect();
        for output in outputs.chunks_mut(size) {
            spans
                .iter_mut()
                .zip(output.chunks_mut(length))
                .for_each(|(span, part)| span.outputs.push(part));
        }
        let verdicts: Vec<Vec<bool>> = if spans.len() > 1 {
            spans
                .into_par_iter()
                .map(|span| kernel(self, span))
                .collect()
        } else {
            spans.into_iter().map(|span| kernel(self, span)).collect()
        };
        let failed = (0..self.tests.len())
            .map(|test| verdicts.iter().any(|failed| failed[test]))
            .collect();
        Computed { outputs, failed }
    }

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

    #[inline(always)]
    fn run_span(&self, span: Span) -> Vec<bool> {
        match span.length.min(CACHE_BYTES / self.slots.max(1)) {
            ..=128 => self.run_stripes::<128>(span),
            129..=256 => self.run_stripes::<256>(span),
            _ => self.run_stripes::<512>(span),
        }
    }

    #[inline(always)]
    fn run_stripes<const WIDTH: usize>(&self, mut span: Span) -> Vec<bool> {
        let mut workspace = vec![Stripe([0; WIDTH]); self.slots];
        let mut failed = vec![false; self.tests.len()];
        for start in (0..span.length).step_by(WIDTH) {
            let width = WIDTH.min(span.length - start);
            for (&slot, input) in self.inputs.iter().zip(&span.inputs) {
                let stripe = &mut workspace[slot as usize].0;
                match input[start..].first_chunk() {
                    Some(whole) => *stripe = *whole,
                    None => {
                        stripe[..width].copy_from_slice(&input[start..]);
                        stripe[width..].fill(0);
                    }
                }
            }
            let mut sources = &self.sources[..];
            for &(target, count) in &self.operations {
                let (taken, rest) = sources.split_at(count as usize);
                sources = rest;
                let mut sum = Stripe([0; WIDTH]);
                for &source in taken {
                    sum.0
                        .iter_mut()
                        .zip(&workspace[source as usize].0)
                        .for_each(|(sum, byte)| *sum ^= byte);
                }
                workspace[target as usize] = sum;
            }
            for (&slot, output) in self.outputs.iter().zip(&mut span.outputs) {
                let stripe = &workspace[slot as usize].0;
                match output[start..].first_chunk_mut() {
                    Some(whole) => *whole = *stripe,
                    None => output[start..].copy_from_slice(&stripe[..width]),
                }
            }
            for (&slot, failed) in self.tests.iter().zip(&mut failed) {
                *failed |= workspace[slot as usize]
                    .0
                    .iter()
                    .fold(0, |any, byte| any | byte)
                    != 0;
            }
        }
        failed
    }
}
