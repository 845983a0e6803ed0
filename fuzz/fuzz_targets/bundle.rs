//! Frames that verify as a bundle hold the tree's own symbols.
#![no_main]

use bytes::Bytes;
use cito::internal::coding::{Listing, Symbols};
use cito::internal::transport::frames::{Frame, read_bundle};
use cito_fuzz::{SAMPLE, TREE, seed};
use futures_util::{FutureExt, StreamExt, stream};

/// A layer, the length of each frame, a count of indices, the indices, and the body.
fn samples() -> [Vec<u8>; 3] {
    let coding = SAMPLE.deployment().coding();
    [(3, vec![5]), (3, vec![0, 8, 31]), (1, vec![2, 7])].map(|(layer, indices)| {
        let head = [layer, 40, indices.len() as u8]
            .into_iter()
            .chain(indices.iter().map(|&index| index as u8))
            .collect();
        let listing = Listing {
            layer: layer.into(),
            indices,
        };
        let bundle = coding
            .cut(&*TREE, coding.manifest(listing).unwrap())
            .unwrap();
        [head, bundle.symbols.concat(), bundle.proof.into()].concat()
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
    let coding = SAMPLE.deployment().coding();
    let header = TREE.header();
    let mut frames = stream::iter(frames(input)?).map(Ok).boxed();
    let bundle = read_bundle(&mut frames, coding, header.length(), |_| Ok(()))
        .now_or_never()
        .unwrap()
        .ok()??;
    for (id, symbol) in coding.verify(header, bundle).ok()?.symbols() {
        assert_eq!(TREE.symbol(id), Some(&symbol));
    }
    Some(())
}

libfuzzer_sys::fuzz_target!(init: seed("bundle", samples()), |input: &[u8]| {
    check(input);
});
