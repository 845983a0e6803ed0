//! A witness shows the bytes that every retriever gets, and no others.

use bytes::Bytes;
use cito::internal::coding::fingerprint::RowForm;
use cito::internal::coding::{Coding, Witness};

use crate::rig::{
    Committed, FORMS, block, every_case, flipped, honest_sets, kernel_vector, selection, sharding,
    subsets, xor,
};

fn shows(committed: &Committed, block: &[u8], witness: &[u8]) -> bool {
    let block = Bytes::copy_from_slice(block);
    committed
        .coding
        .is_block_of(committed.header(), block, witness)
}

fn codes_again(committed: &Committed, block: &Bytes, witness: &[u8]) -> bool {
    let header = committed.header();
    let again = committed
        .coding
        .encode_again(header, block.clone(), witness);
    again.is_some_and(|coded| coded.header() == header)
}

/// The `padding`, and a true selection of the committed shards at `indices`.
fn witness(committed: &Committed, padding: &[u8], indices: &[u32]) -> Vec<u8> {
    [padding, &selection(committed.rooted.shards(), indices)].concat()
}

#[test]
fn any_h_shards_give_a_witness_of_the_block_whatever_its_padding() {
    for (sharding, bytes) in every_case() {
        let padding = block(2, sharding.padding_bytes(bytes.len()));
        let padded = Committed::padded(sharding, &bytes, &padding);
        for set in honest_sets(sharding) {
            let given = padded.decode(&set).grounds.witness;
            assert_eq!(given, witness(&padded, &padding, &set));
            assert!(given.len() <= padded.coding.largest_witness(bytes.len()));
            assert!(shows(&padded, &bytes, &given), "{set:?} of {sharding:?}");
            assert!(codes_again(&padded, &bytes, &given));
        }
    }
}

#[test]
fn a_block_with_junk_is_shown_by_its_sound_shards_and_never_codes_again() {
    for form in FORMS {
        let block = block(1, 256);
        for junk in [0, 7] {
            let crooked = Committed::with_junk(sharding(8, 2, form), &block, junk as usize);
            for set in subsets(8, 4) {
                let witness = witness(&crooked, &[], &set);
                assert_eq!(shows(&crooked, &block, &witness), !set.contains(&junk));
                assert!(!codes_again(&crooked, &block, &witness));
            }
        }
    }
}

#[test]
fn no_bit_of_the_block_the_padding_or_the_selection_can_change() {
    for form in FORMS {
        let block = block(1, 150);
        let honest = Committed::honest(sharding(5, 1, form), &block);
        let witness = honest.decode(&[0, 1, 4]).grounds.witness;
        assert!(shows(&honest, &block, &witness));
        for bit in 0..8 * block.len() {
            let other = flipped(&block, bit);
            assert!(!shows(&honest, &other, &witness), "bit {bit}");
            assert!(!codes_again(&honest, &other, &witness), "bit {bit}");
        }
        for bit in 0..8 * witness.len() {
            assert!(
                !shows(&honest, &block, &flipped(&witness, bit)),
                "bit {bit}"
            );
        }
        for end in 0..witness.len() {
            assert!(!shows(&honest, &block, &witness[..end]), "{end} bytes");
        }
        for more in [1, 32] {
            assert!(!shows(
                &honest,
                &block,
                &[&witness[..], &vec![0; more]].concat()
            ));
        }
    }
}

/// The data shards are the same, so only the header's length tells these apart.
#[test]
fn no_byte_can_move_between_the_block_and_its_padding() {
    for form in FORMS {
        let block = block(1, 150);
        let honest = Committed::honest(sharding(5, 1, form), &block);
        let joined = [block, honest.decode(&[1, 3, 4]).grounds.witness].concat();
        for length in 0..=192 {
            let (block, witness) = joined.split_at(length);
            assert_eq!(shows(&honest, block, witness), length == 150);
        }
    }
}

/// These bytes have the committed row and all but one of the committed data shards.
#[test]
fn other_bytes_with_the_same_fingerprints_have_no_witness() {
    for form in FORMS {
        let block = block(1, 192);
        let honest = Committed::honest(sharding(5, 1, form), &block);
        let first = xor(&block[..64], &kernel_vector(&honest.rooted));
        let other = [first, block.slice(64..)].concat();
        for set in (1..=5).flat_map(|size| subsets(5, size)) {
            let witness = witness(&honest, &[], &set);
            assert_eq!(shows(&honest, &block, &witness), set.len() == 3);
            assert!(!shows(&honest, &other, &witness), "{set:?}");
        }
    }
}

/// Every retriever of such a header gets a proof, although its shards are the block's own.
#[test]
fn under_a_row_that_is_no_codeword_nothing_is_witnessed() {
    let sharding = sharding(5, 1, RowForm::Tree);
    let block = block(1, 192);
    let honest = Committed::honest(sharding, &block);
    for wrong in 0..5 {
        let mut row = honest.row.clone();
        row[wrong] = flipped(&row[wrong], 0);
        let guilty = Committed::new(sharding, 192, honest.rooted.shards().to_vec(), |_| row);
        for set in subsets(5, 3) {
            let witness = witness(&guilty, &[], &set);
            assert!(shows(&honest, &block, &witness));
            assert!(!shows(&guilty, &block, &witness));
            assert!(!codes_again(&guilty, &block, &witness));
        }
    }
}

#[test]
fn a_witness_has_one_encoding() {
    let honest = Committed::honest(sharding(5, 1, RowForm::Listed), &block(1, 150));
    let witness = Witness {
        header: honest.header().clone(),
        body: honest.decode(&[0, 1, 2]).grounds.witness,
    };
    let encoded = witness.encode();
    let read = |bytes: &[u8]| Witness::decode(bytes.to_vec().into()).ok();
    assert_eq!(read(&encoded), Some(witness));
    assert!((0..encoded.len()).all(|end| read(&encoded[..end]).is_none()));
    assert_eq!(read(&[&encoded[..], &[0]].concat()), None);
    assert_eq!(read(&flipped(&encoded, 8 * "cito/witness".len())), None);
}
