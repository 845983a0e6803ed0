//! A page proves itself to the key that sealed it, and to no other.

use std::ops::RangeInclusive;

use bytes::Bytes;

use super::pages::{Fact, LogEntry, Mark, Page, SealKey};
use crate::base::codec::FormatError;
use crate::base::{Commitment, DeploymentDigest, Height, Sampler, Time};

fn key(secret: u8, deployment: u8) -> SealKey {
    SealKey::new(
        &[secret; 32],
        DeploymentDigest::from_bytes([deployment; 32]),
    )
}

fn entries(heights: RangeInclusive<u8>) -> Vec<LogEntry> {
    let entry = |height| LogEntry {
        height: Height::new(u64::from(height)),
        fact: Fact::Convicted(Commitment::from_bytes([height; 32])),
    };
    heights.map(entry).collect()
}

/// Entries 3 to 5 of a log.
fn page() -> Page {
    let start = entries(1..=2).iter().fold(Mark::start(), Mark::after);
    key(1, 1).seal(start, entries(3..=5), Time::from_millis(7))
}

#[test]
fn a_page_is_vouched_for_by_its_own_key_and_deployment_alone() {
    assert_eq!(Page::decode(page().encode().into()), Ok(page()));
    assert_eq!(key(1, 1).vouch(page()).unwrap().end(), page().end());
    assert!(key(2, 1).vouch(page()).is_none());
    assert!(key(1, 2).vouch(page()).is_none());
}

#[test]
fn the_mark_of_a_log_does_not_depend_on_its_pages() {
    let whole = key(2, 1).seal(Mark::start(), entries(1..=5), Time::START);
    assert_eq!(whole.end(), page().end());
    assert!(!whole.head().has_key_of(page().head()));
}

#[test]
fn no_flipped_bit_changes_what_is_vouched_for() {
    let encoded = page().encode();
    let mut harmless = 0;
    for bit in 0..8 * encoded.len() {
        let mut flipped = encoded.clone();
        flipped[bit / 8] ^= 1 << (bit % 8);
        let Ok(read) = Page::decode(flipped.into()) else {
            continue;
        };
        if key(1, 1).has_sealed(read.head()) {
            assert_eq!(read.start(), page().start());
            assert_eq!(read.entries(), page().entries());
            assert_eq!(read.head().time, page().head().time);
            harmless += 1;
        }
    }
    // The key's name is only a hint, and the seal does not cover it.
    assert_eq!(harmless, 64);
}

#[test]
fn heights_that_do_not_ascend_are_refused() {
    let repeated = [entries(1..=2), entries(2..=2)].concat();
    let page = key(1, 1).seal(Mark::start(), repeated, Time::START);
    let refusal = FormatError::Invalid("order of heights");
    assert_eq!(Page::decode(page.encode().into()), Err(refusal));
}

#[test]
fn a_page_that_is_cut_short_too_long_or_junk_is_refused() {
    let encoded = page().encode();
    let mut sampler = Sampler::new(1, "junk", 0);
    for length in 0..encoded.len() {
        let front = &encoded[..length];
        assert!(Page::decode(Bytes::copy_from_slice(front)).is_err());
        for rest in [sampler.bytes(encoded.len()), vec![0xff; encoded.len()]] {
            assert!(Page::decode([front, &rest].concat().into()).is_err());
        }
    }
}
