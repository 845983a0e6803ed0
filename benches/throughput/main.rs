//! cito's coding and hashing beside a Reed-Solomon peer, on one thread and on all.
//!
//! `cargo bench -- WORD` runs only the rows whose names hold that word.

mod peer;
mod race;

use std::hint::black_box;

use bytes::Bytes;
use cito::internal::base::{Sampler, Thresholds};
use cito::internal::coding::cit::decoder::{Decoder, Progress, Verdict};
use cito::internal::coding::cit::{Batch, Bundle, SymbolId, Tree, hash};
use cito::internal::planner::{Plan, PlanRequest};
use cito::internal::protocol::provenance::Scheme;
use peer::Peer;
use race::race;
use rayon::{ThreadPool, ThreadPoolBuilder};

const BLOCKS: [(&str, usize); 2] = [("1 MB", 1_000_000), ("16 MiB", 16 << 20)];
/// The most symbols that the paper's valid phase lets honest voters miss.
const MISSING: usize = 19;

/// One block on one pool of threads.
struct Bench<'a> {
    label: &'a str,
    block: &'a Bytes,
    threads: usize,
    filter: &'a str,
}

fn main() {
    let filter = std::env::args()
        .skip(1)
        .find(|word| !word.starts_with('-'))
        .unwrap_or_default();
    let plan = |scheme, optimistic| {
        let paper = PlanRequest::new(Thresholds::new(9000, 4410).unwrap(), 1);
        Plan::new(&PlanRequest {
            scheme,
            optimistic,
            ..paper
        })
        .unwrap()
    };
    let default = plan(Scheme::KSecure, false);
    let (lean, tiered) = (plan(Scheme::Lean, false), plan(Scheme::Lean, true));
    let pool = |threads| {
        ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap()
    };
    let mut pools = vec![pool(1), pool(0)];
    pools.dedup_by_key(|pool| pool.current_num_threads());

    println!(
        "Plans are for N = 9000, f = 4410. SHA-256 runs on {}.",
        tape_sha256::backend()
    );
    println!(
        "Rates are the best of many runs, in MB/s of the block, or of the share for a share.\n"
    );
    println!(
        "{:<30} {:>6} {:>7} {:>7}  {:<22} {:>7} {:>6} {:>6}",
        "work", "block", "threads", "cito", "against", "its", "ratio", "target"
    );
    for (label, length) in BLOCKS {
        let block = &Bytes::from(Sampler::new(1, "benchmark", 0).bytes(length));
        let on = |pool: &ThreadPool| Bench {
            label,
            block,
            threads: pool.current_num_threads(),
            filter: &filter,
        };
        for pool in &pools {
            let bench = on(pool);
            pool.install(|| {
                bench.build(&default);
                bench.decode("decode, 19 symbols missing", &default, false);
                bench.decode("decode, no symbol to spare", &default, true);
                bench.verify_share("verify a share", &default, Some(0.8));
                bench.verify_share("verify a lean share", &lean, None);
                bench.build_lean("lean tree", &lean, &default);
                bench.build_lean("lean tree, optimistic", &tiered, &default);
                bench.xor("xor, default code", &default);
                bench.xor("xor, lean code", &lean);
            });
        }
        if let [one, all] = &pools[..] {
            on(all).scaling(&default, one, all);
        }
    }
}

impl Bench<'_> {
    fn wants(&self, work: &str) -> bool {
        work.contains(self.filter)
    }

    fn report(&self, work: &str, against: &str, rates: [f64; 2], target: Option<f64>) {
        let ([ours, theirs], target) = (rates, target.map_or("".into(), |at| format!("{at:.2}")));
        let (label, threads, ratio) = (self.label, self.threads, ours / theirs);
        println!(
            "{work:<30} {label:>6} {threads:>7} {ours:>7.0}  {against:<22} {theirs:>7.0} {ratio:>6.2} {target:>6}"
        );
    }

    fn rate(&self, seconds: f64) -> f64 {
        self.block.len() as f64 / 1e6 / seconds
    }

    fn tree(&self, plan: &Plan) -> Tree {
        Tree::build(&plan.coding, [0; 32], self.block.clone())
    }

    /// The block's whole symbols, as many as there are data symbols, taking some twice if need be.
    fn symbols(&self, plan: &Plan) -> Vec<&[u8]> {
        let shape = plan.shape();
        let size = shape.symbol_bytes(shape.base(), self.block.len());
        self.block
            .chunks_exact(size)
            .cycle()
            .take(shape.data(shape.base()))
            .collect()
    }

    fn build(&self, plan: &Plan) {
        const WORK: &str = "build the tree";
        if self.wants(WORK) {
            let mut peer = Peer::new(self.block, self.threads);
            let times = race([&mut || _ = black_box(self.tree(plan)), &mut || {
                _ = black_box(peer.encode_and_hash())
            }]);
            self.report(
                WORK,
                "Reed-Solomon",
                times.map(|time| self.rate(time)),
                Some(1.1),
            );
        }
    }

    /// Verifies, decodes and checks the tree without 19 of its data symbols: from all the others or,
    /// if `frugal`, from only those that peeling would not supply.
    fn decode(&self, work: &str, plan: &Plan, frugal: bool) {
        if !self.wants(work) {
            return;
        }
        let (shape, tree, layer) = (plan.shape(), self.tree(plan), plan.shape().base());
        let missing = Sampler::new(1, "missing", 0).distinct(MISSING, shape.data(layer));
        let mut indices: Vec<u32> = (0..shape.size(layer) as u32)
            .filter(|index| !missing.contains(index))
            .collect();
        let mut progress = Progress::new(&plan.coding);
        indices.retain(|&index| {
            let needed = progress.would_gain(SymbolId { layer, index });
            progress.learn(SymbolId { layer, index });
            needed || !frugal
        });
        let bundle = Bundle::cut(shape, &tree, Batch::new(shape, layer, indices).unwrap()).unwrap();
        let decode = || {
            let mut decoder = Decoder::new(plan.coding.clone(), tree.header().clone());
            decoder.add(&bundle.clone().verify(shape, tree.header()).unwrap());
            decoder.finish().verdict
        };
        assert!(decode() == Verdict::Block(self.block.clone()));
        let mut peer = Peer::new(self.block, self.threads);
        let times = race([&mut || _ = black_box(decode()), &mut || {
            _ = black_box(peer.retrieve(&missing))
        }]);
        self.report(
            work,
            "Reed-Solomon",
            times.map(|time| self.rate(time)),
            Some(1.3),
        );
    }

    /// From a bundle's bytes as they arrive, against hashing symbols that fill every vector lane.
    fn verify_share(&self, work: &str, plan: &Plan, target: Option<f64>) {
        if !self.wants(work) {
            return;
        }
        let (shape, tree) = (plan.shape(), self.tree(plan));
        let batch = Batch::group(&plan.share(0, 0).valid, false).remove(0);
        let Bundle {
            batch,
            symbols,
            proof,
        } = Bundle::cut(shape, &tree, batch).unwrap();
        let body = Bytes::from([symbols.concat(), proof.to_vec()].concat());
        let mut verify = || {
            let bundle = Bundle::from_body(shape, self.block.len(), batch.clone(), body.clone());
            black_box(bundle.unwrap().verify(shape, tree.header()).unwrap());
        };
        let bare = &self.symbols(plan)[..64];
        let mut hash = || _ = black_box(hash::symbols(1, (0..).zip(bare.iter().copied())));
        let [ours, theirs] = race([&mut verify, &mut hash]);
        let rates = [
            body.len() as f64 / ours,
            (bare.len() * bare[0].len()) as f64 / theirs,
        ];
        self.report(work, "bare hashing", rates.map(|rate| rate / 1e6), target);
    }

    fn build_lean(&self, work: &str, lean: &Plan, default: &Plan) {
        if self.wants(work) {
            let times = race([&mut || _ = black_box(self.tree(lean)), &mut || {
                _ = black_box(self.tree(default))
            }]);
            self.report(
                work,
                "the default tree",
                times.map(|time| self.rate(time)),
                Some(0.25),
            );
        }
    }

    /// The base layer's encoder alone.
    fn xor(&self, work: &str, plan: &Plan) {
        if self.wants(work) {
            let (encoder, data) = (
                plan.coding.code(plan.shape().base()).encoder(),
                self.symbols(plan),
            );
            let times = race([
                &mut || _ = black_box(encoder.run(&data, data[0].len())),
                &mut || _ = black_box(encoder.run_portable(&data, data[0].len())),
            ]);
            self.report(
                work,
                "the portable loop",
                times.map(|time| self.rate(time)),
                None,
            );
        }
    }

    /// The target is for two threads or more, and yields to hashing where that scales less.
    fn scaling(&self, plan: &Plan, one: &ThreadPool, all: &ThreadPool) {
        if !self.wants("scaling") {
            return;
        }
        let symbols = self.symbols(plan);
        let build = || _ = black_box(self.tree(plan));
        let hash = || _ = black_box(hash::symbols(1, (0..).zip(symbols.iter().copied())));
        let [build_all, build_one, hash_all, hash_one] = race([
            &mut || all.install(build),
            &mut || one.install(build),
            &mut || all.install(hash),
            &mut || one.install(hash),
        ])
        .map(|time| self.rate(time));
        let target = (self.block.len() >= 16 << 20).then_some((hash_all / hash_one).min(1.6));
        self.report(
            "scaling: build the tree",
            "one thread",
            [build_all, build_one],
            target,
        );
        self.report(
            "scaling: bare hashing",
            "one thread",
            [hash_all, hash_one],
            None,
        );
    }
}
