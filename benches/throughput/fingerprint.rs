//! The fingerprint schemes: coding a block, a node's check, and a decode from parity.

use std::hint::black_box;

use cito::internal::base::{DeploymentDigest, Layer, NodeId, Thresholds, Tier};
use cito::internal::coding::cit::hash;
use cito::internal::coding::fingerprint::{FingerprintCoding, RowForm, Sharding};
use cito::internal::coding::{Bundle, Coding, Header, SymbolId, Verdict};
use rayon::prelude::*;

use crate::Bench;
use crate::race::race;
use crate::rivals::{Bare, Counts, Rsema1d};

/// N, f and the form of the row. Only the listed form has targets.
const COMMITTEES: [(usize, usize, RowForm); 4] = [
    (16, 5, RowForm::Listed),
    (100, 33, RowForm::Listed),
    (1000, 333, RowForm::Tree),
    (9000, 4410, RowForm::Tree),
];
/// A block that codes to more is left out: 16 MiB at N = 9000, where the rivals need over 3 GB.
const MOST_CODED_BYTES: usize = 256 << 20;

/// One committee on one bench.
struct Case<'a> {
    bench: &'a Bench<'a>,
    coding: FingerprintCoding,
}

/// Runs every wanted row of the fingerprint schemes.
pub fn run(bench: &Bench) {
    for (nodes, faults, form) in COMMITTEES {
        let thresholds = Thresholds::new(nodes, faults).unwrap();
        let coding = FingerprintCoding(Sharding::new(thresholds, form, None).unwrap());
        if coding.coded_bytes(bench.block.len()) <= MOST_CODED_BYTES {
            let case = Case { bench, coding };
            case.code();
            case.check();
            case.decode();
        }
    }
}

fn deployment() -> DeploymentDigest {
    DeploymentDigest::from_bytes([0; 32])
}

impl Case<'_> {
    /// The row's name, if it is wanted.
    fn wanted(&self, step: &str) -> Option<String> {
        let scheme = match self.coding.0.form() {
            RowForm::Listed => "fingerprint",
            RowForm::Tree => "fingerprint-tree",
        };
        let work = format!("{scheme} {}: {step}", self.coding.0.shards());
        self.bench.wants(&work).then_some(work)
    }

    fn counts(&self) -> Counts {
        let data = self.coding.0.data_shards();
        let parity = self.coding.0.shards() - data;
        Counts { data, parity }
    }

    /// The header, and the last `count` shards in bundles of one, as their nodes would send them.
    fn last_shards(&self, count: usize) -> (Header, Vec<Bundle>) {
        let coding = self.coding;
        let coded = coding.encode(deployment(), self.bench.block.clone());
        let header = coded.header().clone();
        let share = |node| coding.share(&header, NodeId::new(node), Tier::CHEAPEST);
        let nodes = 0..coding.0.shards() as u32;
        let mut ids: Vec<SymbolId> = nodes.flat_map(|node| share(node).valid).collect();
        ids.sort();
        let cut = |id: &SymbolId| coding.cut(&*coded, coding.pack(&[*id]).remove(0)).unwrap();
        let bundles = ids[ids.len() - count..].iter().map(cut).collect();
        (header, bundles)
    }

    /// From the block to its header, and every shard with its opening.
    fn code(&self) {
        let Some(work) = self.wanted("code") else {
            return;
        };
        let bench = self.bench;
        let mut bare = Bare::new(bench.block, self.counts());
        let mut checked = Rsema1d::fastest(bench.block, self.counts());
        let [ours, of_bare, of_checked] = race([
            &mut || _ = black_box(self.coding.encode(deployment(), bench.block.clone())),
            &mut || bare.encode(),
            &mut || checked.encode(),
        ])
        .map(|time| bench.rate(time));
        let target = |at| (self.coding.0.form() == RowForm::Listed).then_some(at);
        bench.report(&work, "Reed-Solomon", [ours, of_bare], target(0.75));
        let against = format!("rsema1d, {} rows", checked.counts().data);
        bench.report(&work, &against, [ours, of_checked], target(3.0));
    }

    /// The last shard, whose entry of a listed row takes longest to work out, against its hash.
    fn check(&self) {
        let Some(work) = self.wanted("check") else {
            return;
        };
        let (header, bundles) = self.last_shards(1);
        let shard = &bundles[0].symbols[0];
        let times = race([
            &mut || _ = black_box(self.coding.verify(&header, bundles[0].clone()).unwrap()),
            &mut || _ = black_box(hash::symbol(Layer::TOP, 0, shard)),
        ]);
        let rates = times.map(|time| shard.len() as f64 / 1e6 / time);
        self.bench.report(&work, "bare hashing", rates, None);
    }

    /// Checks h parity shards one by one, on every thread, and decodes the block from them.
    fn decode(&self) {
        let Some(work) = self.wanted("decode") else {
            return;
        };
        let bench = self.bench;
        let (header, bundles) = self.last_shards(self.counts().data);
        let decode = || {
            let verify = |bundle: &Bundle| self.coding.verify(&header, bundle.clone()).unwrap();
            let verified: Vec<_> = bundles.par_iter().map(verify).collect();
            let mut decoder = self.coding.decoder(header.clone());
            verified.iter().for_each(|bundle| decoder.add(bundle));
            decoder.finish().verdict
        };
        assert!(decode() == Verdict::Block(bench.block.clone()));
        let mut bare = Bare::new(bench.block, self.counts());
        let times = race([&mut || _ = black_box(decode()), &mut || bare.decode()]);
        let rates = times.map(|time| bench.rate(time));
        bench.report(&work, "Reed-Solomon", rates, None);
    }
}
