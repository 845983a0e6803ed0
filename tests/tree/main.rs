//! The Coded Interleaving Tree: encoding, bundles, peeling, and incorrect-coding proofs.

mod proofs;

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use bytes::Bytes;
use cito::internal::base::{DeploymentDigest, Layer, Sampler, Thresholds};
use cito::internal::coding::cit::{Shape, Tree, TreeCodes, TreeDecoder, hash};
use cito::internal::coding::{
    Bundle, BundleError, Claim, Decoded, Decoder, Header, IncorrectCodingProof, Listing, Manifest,
    Origin, ProofError, Stall, SymbolId, Symbols, Verdict,
};
use cito::internal::ldpc::Matrix;
use cito::internal::ldpc::code::{CodeError, LayerCode};
use cito::internal::ldpc::peeling::Peeler;
use cito::internal::planner::{Plan, PlanRequest};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// The base layer of the paper's tree.
const BASE: Layer = Layer::new(4);

/// The shipped codes, as a plan for four nodes arranges them.
static CODES: LazyLock<Arc<TreeCodes>> = LazyLock::new(|| {
    let request = PlanRequest::new(Thresholds::new(4, 1).unwrap(), 1);
    let plan = Plan::new(&request).unwrap();
    plan.tree().unwrap().coding.codes.clone()
});

fn deployment(byte: u8) -> DeploymentDigest {
    DeploymentDigest::from_bytes([byte; 32])
}

fn block(seed: u64, length: usize) -> Bytes {
    Sampler::new(seed, "test block", 0).bytes(length).into()
}

fn tree(seed: u64, length: usize) -> Tree {
    Tree::build(&CODES, deployment(7), block(seed, length))
}

fn random_matrix(sampler: &mut Sampler, columns: usize, rows: usize, weight: usize) -> Matrix {
    Matrix::from_columns(
        rows,
        (0..columns)
            .map(|_| sampler.distinct(weight, rows))
            .collect(),
    )
    .unwrap()
}

fn manifest(shape: &Shape, layer: Layer, indices: Vec<u32>) -> Manifest {
    let layer = layer.number();
    shape.manifest(Listing { layer, indices }).unwrap()
}

fn bundle(shape: &Shape, tree: &Tree, layer: Layer, mut indices: Vec<u32>) -> Bundle {
    indices.sort_unstable();
    shape.cut(tree, manifest(shape, layer, indices)).unwrap()
}

fn decode(codes: &Arc<TreeCodes>, tree: &Tree, base_symbols: Vec<u32>) -> Decoded {
    let shape = codes.shape();
    let mut decoder = TreeDecoder::new(codes.clone(), tree.header().clone());
    let bundle = bundle(shape, tree, shape.base(), base_symbols);
    decoder.add(&shape.verify(tree.header(), bundle).unwrap());
    decoder.finish()
}

fn satisfies_checks(codes: &TreeCodes, tree: &Tree) -> bool {
    codes.shape().layers().all(|layer| {
        codes.code(layer).matrix().rows().iter().all(|row| {
            let symbols: Vec<_> = row
                .iter()
                .map(|&index| tree.symbol(SymbolId { layer, index }).unwrap())
                .collect();
            let size = symbols.first().map_or(0, |symbol| symbol.len());
            (0..size).all(|at| symbols.iter().fold(0, |sum, symbol| sum ^ symbol[at]) == 0)
        })
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn every_layer_satisfies_its_checks(seed: u64, length in 0..100_000usize) {
        prop_assert!(satisfies_checks(&CODES, &tree(seed, length)));
    }

    #[test]
    fn trees_of_other_rates_and_dependent_rows_encode_and_decode(
        seed: u64,
        quarters in 1..4usize,
        weight in 2..6usize,
    ) {
        let shape = Shape::new(288, 72 * quarters, [8, 4, 4][quarters - 1], 2).unwrap();
        let mut sampler = Sampler::new(seed, "test", 0);
        let codes = shape.layers().map(|layer| {
            let rows = shape.size(layer) - shape.data(layer);
            let matrix = random_matrix(&mut sampler, shape.size(layer), rows, weight);
            let missing_rank = rows - matrix.rank();
            let code = LayerCode::arrange(matrix, shape.data(layer), &[], &mut sampler).unwrap();
            assert_eq!(code.layout().pins.len(), missing_rank);
            code
        });
        let codes = codes.collect();
        let codes = Arc::new(TreeCodes::new(shape, codes).unwrap());
        let tree = Tree::build(&codes, deployment(0), block(seed, 5000));
        prop_assert!(satisfies_checks(&codes, &tree));
        prop_assert_eq!(
            decode(&codes, &tree, (0..288).collect()).verdict,
            Verdict::Block(block(seed, 5000))
        );
    }

    #[test]
    fn peeling_fails_exactly_when_the_erased_symbols_hold_a_stopping_set(
        seed: u64,
        erased in 1..11usize,
    ) {
        let mut sampler = Sampler::new(seed, "test", 0);
        let matrix = random_matrix(&mut sampler, 20, 10, 3);
        let erased = sampler.distinct(erased, 20);
        let subset = |mask: u32| -> Vec<u32> {
            (0..erased.len())
                .filter(|bit| mask >> bit & 1 == 1)
                .map(|bit| erased[bit])
                .collect()
        };
        let mut union: Vec<u32> = (1..1 << erased.len())
            .map(subset)
            .filter(|set| matrix.is_stopping_set(set))
            .flatten()
            .collect();
        union.sort_unstable();
        union.dedup();
        prop_assert_eq!(
            Peeler::new(&matrix, (0..20).filter(|column| !erased.contains(column))).stuck(),
            union
        );
    }

    #[test]
    fn the_decoder_gives_the_block_or_a_true_stopping_set(seed: u64, received in 140..200usize) {
        let decoded = decode(
            &CODES,
            &tree(seed, 3000),
            Sampler::new(seed, "test", 0).distinct(received, 256),
        );
        match decoded.verdict {
            Verdict::Block(bytes) => prop_assert_eq!(bytes, block(seed, 3000)),
            Verdict::Stalled(Stall {
                layer,
                stopping_set,
                ..
            }) => prop_assert!(CODES.code(layer).matrix().is_stopping_set(&stopping_set)),
            Verdict::IncorrectCoding(proof) => {
                panic!("an honest block was convicted: {}", proof.claim)
            }
        }
    }

    #[test]
    fn any_one_changed_byte_of_a_bundle_is_rejected(
        seed: u64,
        layer in 1..5u32,
        count in 1..4usize,
        change in 1..=255u8,
    ) {
        let shape = CODES.shape();
        let tree = tree(seed, 600);
        let layer = Layer::new(layer);
        let honest = bundle(
            shape,
            &tree,
            layer,
            Sampler::new(seed, "test", 0).distinct(count, shape.size(layer)),
        );
        let body = [honest.symbols.concat(), honest.proof.to_vec()].concat();
        let size = shape.bundle_size(&honest.manifest, 600);
        let check = |body: Vec<u8>| {
            let received = Bundle::from_body(honest.manifest.clone(), size, body.into())?;
            shape.verify(tree.header(), received)
        };
        prop_assert!(check(body.clone()).is_ok());
        for at in 0..body.len() {
            let mut changed = body.clone();
            changed[at] ^= change;
            prop_assert_eq!(check(changed).err(), Some(BundleError::Mismatch));
        }
        prop_assert_eq!(check(body[1..].to_vec()).err(), Some(BundleError::Length));
        prop_assert_eq!(
            check([&body[..], &[0]].concat()).err(),
            Some(BundleError::Length)
        );
    }

    #[test]
    fn vector_routines_agree_with_their_references(
        seed: u64,
        size in 1..1500usize,
        count in 1..70usize,
    ) {
        let bytes = block(seed, 128 * size);
        let data: Vec<&[u8]> = bytes.chunks(size).collect();
        let encoder = CODES.code(BASE).encoder();
        prop_assert_eq!(encoder.run(&data, size), encoder.run_portable(&data, size));
        let indexed = || (0..).zip(data.iter().copied()).take(count);
        let one_by_one: Vec<_> = indexed()
            .map(|(index, symbol)| hash::symbol(BASE, index, symbol))
            .collect();
        prop_assert_eq!(hash::symbols(BASE, indexed()), one_by_one);
    }
}

#[test]
fn a_block_large_enough_for_threads_is_coded_like_any_other() {
    let tree = tree(1, 4_000_001);
    assert!(satisfies_checks(&CODES, &tree));
    assert_eq!(
        decode(&CODES, &tree, (15..256).collect()).verdict,
        Verdict::Block(block(1, 4_000_001))
    );
}

#[test]
fn one_symbol_travels_with_the_papers_proof_less_two_hashes() {
    let papers = 32 * (2 * 4 - 1) * (4 - 1);
    assert_eq!(
        bundle(CODES.shape(), &tree(1, 999), BASE, vec![200])
            .proof
            .len(),
        papers - 2 * 32
    );
}

#[test]
fn a_symbol_is_rejected_at_any_other_place() {
    // Every symbol of this block's base layer is the same, so only the hash's index tells them
    // apart.
    let shape = CODES.shape();
    let tree = Tree::build(&CODES, deployment(7), vec![0; 128].into());
    let moved = Bundle {
        manifest: manifest(shape, BASE, vec![67]),
        ..bundle(shape, &tree, BASE, vec![3])
    };
    assert_eq!(
        shape.verify(tree.header(), moved).err(),
        Some(BundleError::Mismatch)
    );
    for (layer, indices) in [
        (0, vec![0]),
        (5, vec![0]),
        (4, vec![256]),
        (4, vec![]),
        (4, vec![2, 2]),
        (4, vec![3, 2]),
    ] {
        assert!(shape.manifest(Listing { layer, indices }).is_err());
    }
}

#[test]
fn trailing_zeros_change_the_commitment_and_earlier_blocks_do_not() {
    let commit = |bytes: &[u8]| {
        Tree::build(&CODES, deployment(7), Bytes::copy_from_slice(bytes))
            .header()
            .commitment()
    };
    let before = commit(b"short");
    commit(&[0xff; 300_000]);
    assert_eq!(commit(b"short"), before);
    assert_ne!(commit(b"short\0"), before);
    assert_ne!(commit(b""), commit(b"\0"));
}

#[test]
fn a_tree_is_the_same_however_many_threads_build_it() {
    let block = Bytes::from(Sampler::new(1, "block", 0).bytes(700_001));
    let pool = |threads| {
        rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap()
    };
    let plain = pool(1)
        .install(|| Tree::build_with(&CODES, deployment(0), block.len(), block.clone(), |_, _| {}));
    for threads in [1, 2, 7] {
        let tree = pool(threads).install(|| Tree::build(&CODES, deployment(0), block.clone()));
        assert_eq!(tree.header(), plain.header());
    }
}

#[test]
fn the_cover_comes_first_and_a_code_that_does_not_encode_is_refused() {
    let matrix = CODES.code(BASE).constructed().clone();
    let code = LayerCode::arrange(
        matrix.clone(),
        128,
        &[250, 3, 77],
        &mut Sampler::new(1, "test", 0),
    )
    .unwrap();
    assert_eq!(code.layout().order[..3], [250, 3, 77]);
    let mut unpinned = code.layout().clone();
    unpinned.pins.clear();
    assert_eq!(
        LayerCode::new(matrix.clone(), 128, unpinned).err(),
        Some(CodeError::NotSystematic)
    );
    let mut overpinned = code.layout().clone();
    overpinned.pins.extend((128..256).find(|symbol| {
        !code.layout().pins.contains(symbol) && !code.layout().core.contains(symbol)
    }));
    assert_eq!(
        LayerCode::new(matrix.clone(), 128, overpinned).err(),
        Some(CodeError::NotSystematic)
    );
    let refused = LayerCode::arrange(matrix, 140, &[], &mut Sampler::new(1, "test", 0));
    assert_eq!(
        refused.err(),
        Some(CodeError::RankTooHigh {
            rank: 127,
            data: 140
        })
    );
}

#[test]
fn a_share_can_serve_any_part_of_itself_and_nothing_else() {
    let shape = CODES.shape();
    let tree = tree(1, 5000);
    let sent = bundle(shape, &tree, BASE, vec![1, 65, 99]);
    let verified = shape.verify(tree.header(), sent).unwrap();
    let share: BTreeMap<_, _> = verified.symbols().collect();
    let cut = |index| shape.cut(&share, manifest(shape, BASE, vec![index]));
    assert_eq!(cut(65), Ok(bundle(shape, &tree, BASE, vec![65])));
    assert_eq!(
        cut(2),
        Err(BundleError::NotHeld(SymbolId {
            layer: BASE,
            index: 2
        }))
    );
}

#[test]
fn a_header_survives_encoding_and_a_damaged_one_is_refused() {
    let header = tree(1, 10).header().clone();
    let bytes = Bytes::from(header.encode());
    assert_eq!(Header::decode(bytes.clone()), Ok(header));
    assert!((0..bytes.len()).all(|length| Header::decode(bytes.slice(..length)).is_err()));
    let mut newer = bytes.to_vec();
    newer["cito/header".len()] = 2;
    assert!(
        Header::decode(newer.into())
            .unwrap_err()
            .to_string()
            .contains("version 2")
    );
}
