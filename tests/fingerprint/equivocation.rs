//! The search for two blocks under one commitment wins as often as the union bound says.

use std::collections::BTreeSet;

use bytes::Bytes;
use cito::internal::adversary::equivocate::Equivocation;
use cito::internal::base::{NodeId, Thresholds};
use cito::internal::coding::fingerprint::{FingerprintCoding, RowForm, Sharding};
use cito::internal::coding::{CodedBlock, Coding, Verdict};

use crate::rig::{DEPLOYMENT, FORMS, manifest};

/// N, f and C(N, h+1).
const SMALL_COMMITTEES: [(usize, usize, usize); 2] = [(20, 7, 77_520), (20, 8, 15_504)];

fn with_bits(nodes: usize, faulty: usize, form: RowForm, bits: usize) -> Sharding {
    Sharding::new(Thresholds::new(nodes, faulty).unwrap(), form, Some(bits)).unwrap()
}

/// On the longest block that has shards of one chunk.
fn first_try(sharding: Sharding, seed: u64) -> Equivocation {
    let length = 64 * sharding.data_shards();
    Equivocation::search_at_most(1, sharding, *DEPLOYMENT, length, seed, |_| true)
}

/// How many of the first `seeds` win. Each try that loses must have seen all the `subsets`.
fn wins(sharding: Sharding, subsets: usize, seeds: u64) -> usize {
    let has_won = |&seed: &u64| {
        let result = first_try(sharding, seed);
        assert_eq!(result.tries, 1);
        assert!(result.forgery.is_some() || result.subsets == subsets);
        result.forgery.is_some()
    };
    (0..seeds).filter(has_won).count()
}

/// The tolerance is three standard deviations of the binomial count, which a true rate passes for
/// 997 of 1000 choices of seeds. With 600 seeds that is a rate within 0.057 of the predicted one.
fn assert_predicted_rate(seeds: u64) {
    for ((nodes, faulty, subsets), form) in SMALL_COMMITTEES.into_iter().zip(FORMS) {
        let predicted = 1.0 - (-(subsets as f64) / 65_536.0).exp();
        let won = wins(with_bits(nodes, faulty, form, 16), subsets, seeds);
        let rate = won as f64 / seeds as f64;
        let deviation = (predicted * (1.0 - predicted) / seeds as f64).sqrt();
        println!("N = {nodes}, f = {faulty}: {won} of {seeds} won; predicted {predicted:.4}");
        assert!((rate - predicted).abs() <= 3.0 * deviation);
    }
}

#[test]
fn with_16_bits_the_first_try_wins_at_the_predicted_rate() {
    assert_predicted_rate(600);
}

#[test]
#[ignore = "the same, over more seeds than each change needs"]
fn with_16_bits_the_rate_holds_over_5000_seeds() {
    assert_predicted_rate(5000);
}

/// A try wins with a chance of 77,520 / 2³², so one choice of 300 seeds in 185 would have a win.
#[test]
fn with_32_bits_none_of_these_tries_wins() {
    assert_eq!(wins(with_bits(20, 7, RowForm::Listed, 32), 77_520, 300), 0);
}

/// The blocks that a forgery gives to retrievers who each lack one of its shards.
fn blocks_of(sharding: Sharding, coded: &dyn CodedBlock, shards: &[u32]) -> BTreeSet<Bytes> {
    let coding = FingerprintCoding(sharding);
    let without = |lacked: usize| {
        let rest = [&shards[..lacked], &shards[lacked + 1..]].concat();
        let bundle = coding.cut(coded, manifest(&rest)).unwrap();
        let mut decoder = coding.decoder(coded.header().clone());
        decoder.add(&coding.verify(coded.header(), bundle).unwrap());
        match decoder.finish().verdict {
            Verdict::Block(block) => block,
            other => panic!("{rest:?} gave {other:?}"),
        }
    };
    (0..shards.len()).map(without).collect()
}

#[test]
fn what_it_finds_decodes_to_different_blocks_in_small_and_large_committees() {
    for (nodes, faulty, seeds) in [(20, 7, 20), (100, 33, 3), (300, 99, 1)] {
        for form in FORMS {
            let sharding = with_bits(nodes, faulty, form, 16);
            let found = (0..seeds).filter_map(|seed| first_try(sharding, seed).forgery);
            let mut count = 0;
            for forgery in found {
                let blocks = blocks_of(sharding, &forgery.coded, &forgery.shards);
                assert_eq!(blocks.len(), sharding.data_shards() + 1);
                count += 1;
            }
            assert!(count > 0, "{sharding:?}");
        }
    }
}

#[test]
fn it_uses_only_the_nodes_that_it_may_and_gives_up_after_its_tries() {
    let sharding = with_bits(20, 7, RowForm::Listed, 16);
    let search = |usable: &dyn Fn(NodeId) -> bool| {
        Equivocation::search_at_most(20, sharding, *DEPLOYMENT, 384, 0, usable)
    };
    let excluded = search(&|_| true).forgery.unwrap().accomplice();
    let without_one = search(&|node| node != excluded).forgery.unwrap();
    assert!(!without_one.holders.contains(&excluded));
    let with_none = search(&|_| false);
    assert!(with_none.forgery.is_none());
    assert_eq!((with_none.tries, with_none.subsets), (20, 20 * 77_520));
}
