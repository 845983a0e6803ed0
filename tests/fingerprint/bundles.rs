//! The check that a node and a retriever both make of a shard.

use std::collections::BTreeSet;

use bytes::Bytes;
use cito::internal::base::{NodeId, Tier};
use cito::internal::coding::fingerprint::{FingerprintCoding, RowForm};
use cito::internal::coding::{Bundle, BundleError, Coding, Header, Listing};

use crate::rig::{
    Committed, DEPLOYMENT, FORMS, block, every_case, flipped, kernel_vector, manifest, sharding,
    xor,
};

#[test]
fn each_node_has_a_shard_of_its_own_which_verifies_and_has_the_stated_size() {
    for (sharding, block) in every_case().filter(|case| case.0.shards() <= 11) {
        let honest = Committed::honest(sharding, &block);
        let coding = honest.coding;
        assert!(coding.fits(honest.header()));
        let mut dealt = BTreeSet::new();
        for node in (0..sharding.shards() as u32).map(NodeId::new) {
            let share = coding.share(honest.header(), node, Tier::CHEAPEST);
            let [id] = share.symbols()[..] else {
                panic!("{share:?} is not one shard");
            };
            assert!(dealt.insert(id));
            assert_eq!(sharding.holder_of(honest.header(), id.index), node);
            let bundle = honest.bundle(&[id.index]);
            assert_eq!(bundle.body_bytes(), coding.packed_bytes(&[id], block.len()));
            assert_eq!(honest.refusal(bundle), None);
        }
    }
}

#[test]
fn every_node_gets_its_turn_at_the_first_shard() {
    let sharding = sharding(11, 3, RowForm::Listed);
    let first_holder = |seed| {
        let coded = FingerprintCoding(sharding).encode(*DEPLOYMENT, block(seed, 10));
        sharding.holder_of(coded.header(), 0)
    };
    let holders: BTreeSet<NodeId> = (0..200).map(first_holder).collect();
    assert_eq!(holders.len(), 11);
}

#[test]
fn a_shard_or_an_opening_of_the_wrong_length_is_refused() {
    let resized = |bytes: &Bytes, by: isize| {
        let mut copy = bytes.to_vec();
        copy.resize(bytes.len().checked_add_signed(by)?, 0);
        Some(Bytes::from(copy))
    };
    for (sharding, block) in every_case() {
        let honest = Committed::honest(sharding, &block);
        let true_one = honest.bundle(&[0]);
        for by in [-64, -32, -1, 1, 32, 64] {
            let of_shard = resized(&true_one.symbols[0], by).map(|shard| Bundle {
                symbols: vec![shard],
                ..true_one.clone()
            });
            let of_opening = resized(&true_one.proof, by).map(|proof| Bundle {
                proof,
                ..true_one.clone()
            });
            for bundle in of_shard.into_iter().chain(of_opening) {
                assert_eq!(honest.refusal(bundle), Some(BundleError::Length));
            }
        }
        for count in [0, 2] {
            let symbols = vec![true_one.symbols[0].clone(); count];
            let bundle = Bundle {
                symbols,
                ..true_one.clone()
            };
            assert_eq!(honest.refusal(bundle), Some(BundleError::Length));
        }
    }
}

#[test]
fn committed_shards_must_have_the_length_that_the_header_implies() {
    for form in FORMS {
        let sharding = sharding(5, 1, form);
        let honest = Committed::honest(sharding, &block(1, 1000));
        for claimed in [100, 5000] {
            let shards = honest.rooted.shards().to_vec();
            let crooked = Committed::new(sharding, claimed, shards, |_| honest.row.clone());
            let refusal = crooked.refusal(crooked.bundle(&[0]));
            assert_eq!(refusal, Some(BundleError::Length));
        }
    }
}

/// Were a shard of that length taken as its own fingerprint, each would have both its paths.
#[test]
fn a_rows_entries_do_not_pass_as_shards() {
    for (nodes, faulty) in [(5, 1), (500, 166)] {
        for sharding in FORMS.map(|form| sharding(nodes, faulty, form)) {
            let row = Committed::honest(sharding, &block(1, 30_000)).row;
            let crooked = Committed::new(sharding, 30_000, row.clone(), |_| row);
            assert!(crooked.coding.fits(crooked.header()));
            for index in 0..nodes as u32 {
                let refusal = crooked.refusal(crooked.bundle(&[index]));
                assert_eq!(refusal, Some(BundleError::Length));
            }
        }
    }
}

/// With h = 1, or a block of zeros, all shards have the same bytes.
#[test]
fn a_shard_does_not_pass_for_another_index() {
    for (sharding, block) in every_case().filter(|case| case.0.shards() <= 11) {
        let honest = Committed::honest(sharding, &block);
        let all = 0..sharding.shards() as u32;
        for sent in all.clone() {
            for named in all.clone().filter(|&named| named != sent) {
                let bundle = Bundle {
                    manifest: manifest(&[named]),
                    ..honest.bundle(&[sent])
                };
                let fits = sharding.opening_bytes(named) == bundle.proof.len();
                let expected = if fits {
                    BundleError::Mismatch
                } else {
                    BundleError::Length
                };
                assert_eq!(honest.refusal(bundle), Some(expected));
            }
        }
    }
}

#[test]
fn a_right_fingerprint_without_a_path_is_refused() {
    for form in FORMS {
        let honest = Committed::honest(sharding(5, 1, form), &block(1, 7000));
        let unseen = kernel_vector(&honest.rooted);
        for index in 0..5 {
            let mut bundle = honest.bundle(&[index]);
            bundle.symbols[0] = xor(&bundle.symbols[0], &unseen);
            let fingerprints = honest.rooted.map().fingerprints(&bundle.symbols);
            assert_eq!(fingerprints[0], honest.row[index as usize]);
            assert_eq!(honest.refusal(bundle), Some(BundleError::Mismatch));
        }
    }
}

#[test]
fn a_right_path_without_the_fingerprint_is_refused_alone_and_among_others() {
    for form in FORMS {
        for junk in 0..5 {
            let crooked = Committed::with_junk(sharding(5, 1, form), &block(1, 1000), junk);
            for indices in [&[junk as u32][..], &[0, 1, 2, 3, 4]] {
                let refusal = crooked.refusal(crooked.bundle(indices));
                assert_eq!(refusal, Some(BundleError::Fingerprint));
            }
        }
    }
}

#[test]
fn no_bit_of_a_bundle_can_change() {
    for form in FORMS {
        let honest = Committed::honest(sharding(5, 1, form), &block(1, 100));
        let Bundle {
            manifest,
            symbols,
            proof,
        } = honest.bundle(&[1, 4]);
        let size = honest.coding.bundle_size(&manifest, 100);
        let body = [symbols.concat(), proof.into()].concat();
        let refusal =
            |body| honest.refusal(Bundle::from_body(manifest.clone(), size, body).unwrap());
        assert_eq!(refusal(body.clone().into()), None);
        for bit in 0..8 * body.len() {
            assert_ne!(refusal(flipped(&body, bit)), None, "bit {bit}");
        }
    }
}

#[test]
fn a_listing_names_shards_that_exist_each_once_and_never_an_opening() {
    let coding = FingerprintCoding(sharding(5, 1, RowForm::Tree));
    let read = |layer, indices: &[u32]| {
        let indices = indices.to_vec();
        coding.manifest(Listing { layer, indices })
    };
    assert_eq!(read(1, &[0, 4]), Ok(manifest(&[0, 4])));
    for indices in [&[][..], &[1, 1], &[2, 1]] {
        assert_eq!(read(1, indices), Err(BundleError::Order));
    }
    for (layer, index) in [(1, 5), (1, u32::MAX), (0, 0), (2, 0), (257, 0)] {
        let refused = matches!(read(layer, &[index]), Err(BundleError::NoSuchSymbol(_)));
        assert!(refused, "symbol {index} of layer {layer}");
    }
}

#[test]
fn a_header_that_no_block_has_does_not_fit_and_verifies_nothing() {
    for form in FORMS {
        let honest = Committed::honest(sharding(5, 1, form), &block(1, 100));
        let root = honest.header().root();
        let headers = [
            (100, Vec::new()),
            (100, root[..32].to_vec()),
            (100, root[..root.len() - 1].to_vec()),
            (100, [root, &[0]].concat()),
            (usize::MAX, root.to_vec()),
        ];
        for (length, root) in headers {
            let header = Header::new(*DEPLOYMENT, length, root.into());
            assert!(!honest.coding.fits(&header));
            assert!(honest.coding.verify(&header, honest.bundle(&[0])).is_err());
        }
    }
}
