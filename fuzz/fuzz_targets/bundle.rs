//! Frames verify as a bundle only if they are the block's own, and then unless a shard is junk.
#![no_main]

use bytes::Bytes;
use cito::internal::coding::{CodedBlock, Coding, Listing};
use cito::internal::transport::frames::{Frame, read_bundle};
use cito_fuzz::sharded::CASES;
use cito_fuzz::{SAMPLE, TREE, seed};
use futures_util::{FutureExt, StreamExt, stream};

/// The block that an input's first byte picks: a case's, or past those the tree. With it comes the
/// index of its junk shard.
fn subject(pick: u8) -> (&'static dyn Coding, &'static dyn CodedBlock, Option<u32>) {
    match CASES.get(usize::from(pick)) {
        Some(case) => (case.file.deployment().coding(), &case.coded, case.junk),
        None => (SAMPLE.deployment().coding(), &*TREE, None),
    }
}

/// The pick, a layer, the length of each frame, a count of indices, the indices, and the body.
fn samples() -> impl Iterator<Item = Vec<u8>> {
    let of_tree = [(3, vec![5]), (3, vec![0, 8, 31]), (1, vec![2, 7])].map(|it| (u8::MAX, it));
    let of_shards = (0..CASES.len() as u8)
        .flat_map(|pick| [vec![0], vec![4], vec![1, 2, 8]].map(|indices| (pick, (1, indices))));
    let listed = of_tree.into_iter().chain(of_shards);
    listed.filter_map(|(pick, (layer, indices))| {
        let (coding, coded, _) = subject(pick);
        let head = [pick, layer, 40, indices.len() as u8]
            .into_iter()
            .chain(indices.iter().map(|&index| index as u8))
            .collect();
        let listing = Listing {
            layer: layer.into(),
            indices,
        };
        let bundle = coding.cut(coded, coding.manifest(listing).ok()?).unwrap();
        Some([head, bundle.symbols.concat(), bundle.proof.into()].concat())
    })
}

fn frames(input: &[u8]) -> Option<Vec<Frame>> {
    let (&[layer, length, count], rest) = input.split_first_chunk()?;
    let (indices, body) = rest.split_at_checked(count.into())?;
    let first = Frame {
        listing: Listing {
            layer: layer.into(),
            indices: indices.iter().map(|&index| index.into()).collect(),
        },
        ..Frame::default()
    };
    let rest = body.chunks(usize::from(length) + 1).map(|piece| Frame {
        symbols: Bytes::copy_from_slice(piece),
        ..Frame::default()
    });
    Some(std::iter::once(first).chain(rest).collect())
}

fn check(input: &[u8]) -> Option<()> {
    let (&pick, input) = input.split_first()?;
    let (coding, coded, junk) = subject(pick);
    let header = coded.header();
    let mut frames = stream::iter(frames(input)?).map(Ok).boxed();
    let bundle = read_bundle(&mut frames, coding, header.length(), |_| Ok(()))
        .now_or_never()
        .unwrap()
        .ok()??;
    let is_committed = coding.cut(coded, bundle.manifest.clone()).unwrap() == bundle;
    let has_junk = bundle.manifest.ids().any(|id| Some(id.index) == junk);
    let verified = coding.verify(header, bundle);
    assert_eq!(verified.is_ok(), is_committed && !has_junk);
    for (id, symbol) in verified.ok()?.symbols() {
        assert_eq!(coded.symbol(id), Some(&symbol));
    }
    Some(())
}

libfuzzer_sys::fuzz_target!(init: seed("bundle", samples()), |input: &[u8]| {
    check(input);
});
