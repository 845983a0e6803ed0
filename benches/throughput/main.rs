//! cito's coding and hashing beside Reed-Solomon peers, on one thread and on all.
//!
//! `cargo bench -- WORD` runs only the rows whose names hold that word.

mod fingerprint;
mod peer;
mod race;
mod rivals;

use std::hint::black_box;

use bytes::Bytes;
use cito::internal::base::{DeploymentDigest, Layer, NodeId, Sampler, Thresholds, Tier};
use cito::internal::coding::cit::{Progress, Tree, TreeDecoder, hash};
use cito::internal::coding::{Bundle, Decoder, Manifest, SymbolId, Verdict};
use cito::internal::planner::{Plan, PlanRequest, TreePlan};
use cito::internal::protocol::Scheme;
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
        let request = PlanRequest {
            scheme,
            optimistic,
            ..paper
        };
        Plan::new(&request).unwrap().tree().unwrap().clone()
    };
    let default = plan(Scheme::KSecure, false);
    let lean = plan(Scheme::Lean, false);
    let tiered = plan(Scheme::Lean, true);
    let pool = |threads| {
        ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap()
    };
    let mut pools = vec![pool(1), pool(0)];
    pools.dedup_by_key(|pool| pool.current_num_threads());

    println!(
        "LDPC plans are for N = 9000, f = 4410, and a fingerprint row names its N. SHA-256 runs on {}.",
        tape_sha256::backend()
    );
    println!("Rates are the best of many runs, in MB/s of the block, or of what a node checks.\n");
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
                fingerprint::run(&bench);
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
        let [ours, theirs] = rates;
        let ratio = ours / theirs;
        let target = target.map_or("".into(), |at| format!("{at:.2}"));
        let Self { label, threads, .. } = self;
        println!(
            "{work:<30} {label:>6} {threads:>7} {ours:>7.0}  {against:<22} {theirs:>7.0} \
             {ratio:>6.2} {target:>6}"
        );
    }

    fn rate(&self, seconds: f64) -> f64 {
        self.block.len() as f64 / 1e6 / seconds
    }

    fn tree(&self, plan: &TreePlan) -> Tree {
        let deployment = DeploymentDigest::from_bytes([0; 32]);
        Tree::build(&plan.coding.codes, deployment, self.block.clone())
    }

    /// The block's whole symbols, as many as there are data symbols, taking some twice if need be.
    fn symbols(&self, plan: &TreePlan) -> Vec<&[u8]> {
        let shape = plan.shape();
        let size = shape.symbol_bytes(shape.base(), self.block.len());
        self.block
            .chunks_exact(size)
            .cycle()
            .take(shape.data(shape.base()))
            .collect()
    }

    fn build(&self, plan: &TreePlan) {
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

    /// Verifies, decodes and checks the tree without 19 of its data symbols: from all the others
    /// or, if `frugal`, from only those that peeling would not supply.
    fn decode(&self, work: &str, plan: &TreePlan, frugal: bool) {
        if !self.wants(work) {
            return;
        }
        let shape = plan.shape();
        let layer = shape.base();
        let tree = self.tree(plan);
        let missing = Sampler::new(1, "missing", 0).distinct(MISSING, shape.data(layer));
        let mut indices: Vec<u32> = (0..shape.size(layer) as u32)
            .filter(|index| !missing.contains(index))
            .collect();
        let mut progress = Progress::new(&plan.coding.codes);
        indices.retain(|&index| {
            let needed = progress.would_gain(SymbolId { layer, index });
            progress.learn(SymbolId { layer, index });
            needed || !frugal
        });
        let ids: Vec<SymbolId> = indices
            .into_iter()
            .map(|index| SymbolId { layer, index })
            .collect();
        let bundle = shape.cut(&tree, Manifest::fewest(&ids).remove(0)).unwrap();
        let decode = || {
            let mut decoder = TreeDecoder::new(plan.coding.codes.clone(), tree.header().clone());
            decoder.add(&shape.verify(tree.header(), bundle.clone()).unwrap());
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
    fn verify_share(&self, work: &str, plan: &TreePlan, target: Option<f64>) {
        if !self.wants(work) {
            return;
        }
        let shape = plan.shape();
        let tree = self.tree(plan);
        let share = plan.share(NodeId::new(0), Tier::CHEAPEST);
        let manifest = Manifest::fewest(&share.valid).remove(0);
        // A node knows the size before the bytes arrive, since it makes room for them.
        let size = shape.bundle_size(&manifest, self.block.len());
        let sent = shape.cut(&tree, manifest.clone()).unwrap();
        let body = Bytes::from([sent.symbols.concat(), sent.proof.to_vec()].concat());
        let mut verify = || {
            let bundle = Bundle::from_body(manifest.clone(), size, body.clone()).unwrap();
            black_box(shape.verify(tree.header(), bundle).unwrap());
        };
        let bare = &self.symbols(plan)[..64];
        let mut hash = || _ = black_box(hash::symbols(Layer::TOP, (0..).zip(bare.iter().copied())));
        let [ours, theirs] = race([&mut verify, &mut hash]);
        let rates = [
            body.len() as f64 / ours,
            (bare.len() * bare[0].len()) as f64 / theirs,
        ];
        self.report(work, "bare hashing", rates.map(|rate| rate / 1e6), target);
    }

    fn build_lean(&self, work: &str, lean: &TreePlan, default: &TreePlan) {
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
    fn xor(&self, work: &str, plan: &TreePlan) {
        if self.wants(work) {
            let encoder = plan.coding.codes.code(plan.shape().base()).encoder();
            let data = self.symbols(plan);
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
    fn scaling(&self, plan: &TreePlan, one: &ThreadPool, all: &ThreadPool) {
        if !self.wants("scaling") {
            return;
        }
        let symbols = self.symbols(plan);
        let build = || _ = black_box(self.tree(plan));
        let hash = || {
            _ = black_box(hash::symbols(
                Layer::TOP,
                (0..).zip(symbols.iter().copied()),
            ))
        };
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
