//! The Coded Interleaving Tree: encoding, bundles, peeling, and incorrect-coding proofs.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use bytes::Bytes;
use cito::internal::base::{Sampler, Thresholds};
use cito::internal::coding::cit::bundle::BundleError;
use cito::internal::coding::cit::decoder::{Decoded, Decoder, Origin, Verdict};
use cito::internal::coding::cit::incorrect_coding::{Claim, ProofError};
use cito::internal::coding::cit::tree::Symbols;
use cito::internal::coding::cit::{
    Batch, Bundle, Coding, Header, IncorrectCodingProof, Shape, SymbolId, Tree, hash,
};
use cito::internal::ldpc::Matrix;
use cito::internal::ldpc::code::{CodeError, LayerCode};
use cito::internal::ldpc::peeling::Peeler;
use cito::internal::planner::{Plan, PlanRequest};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

static PLAN: LazyLock<Plan> =
    LazyLock::new(|| Plan::new(&PlanRequest::new(Thresholds::new(4, 1).unwrap(), 1)).unwrap());

fn block(seed: u64, length: usize) -> Bytes {
    Sampler::new(seed, "test block", 0).bytes(length).into()
}

fn tree(seed: u64, length: usize) -> Tree {
    Tree::build(&PLAN.coding, [7; 32], block(seed, length))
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

fn bundle(shape: &Shape, tree: &Tree, layer: usize, mut indices: Vec<u32>) -> Bundle {
    indices.sort_unstable();
    Bundle::cut(shape, tree, Batch::new(shape, layer, indices).unwrap()).unwrap()
}

fn decode(coding: &Arc<Coding>, tree: &Tree, base_symbols: Vec<u32>) -> Decoded {
    let shape = coding.shape();
    let mut decoder = Decoder::new(coding.clone(), tree.header().clone());
    decoder.add(
        &bundle(shape, tree, shape.base(), base_symbols)
            .verify(shape, tree.header())
            .unwrap(),
    );
    decoder.finish()
}

fn satisfies_checks(coding: &Coding, tree: &Tree) -> bool {
    coding.shape().layers().all(|layer| {
        coding.code(layer).matrix().rows().iter().all(|row| {
            let symbols: Vec<_> = row
                .iter()
                .map(|&index| tree.symbol(SymbolId { layer, index }).unwrap())
                .collect();
            let size = symbols.first().map_or(0, |symbol| symbol.len());
            (0..size).all(|at| symbols.iter().fold(0, |sum, symbol| sum ^ symbol[at]) == 0)
        })
    })
}

fn miscoded(length: usize, wrong: SymbolId) -> Tree {
    Tree::build_with(
        &PLAN.coding,
        [7; 32],
        length,
        block(3, length),
        |layer, symbols| {
            if layer == wrong.layer {
                let mut altered = symbols[wrong.index as usize].to_vec();
                altered[0] ^= 1;
                symbols[wrong.index as usize] = altered.into();
            }
        },
    )
}

fn proof_of(decoded: Decoded) -> IncorrectCodingProof {
    match decoded.verdict {
        Verdict::IncorrectCoding(proof) => *proof,
        other => panic!("no proof, but {other:?}"),
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn every_layer_satisfies_its_checks(seed: u64, length in 0..100_000usize) {
        prop_assert!(satisfies_checks(&PLAN.coding, &tree(seed, length)));
    }

    #[test]
    fn trees_of_other_rates_and_dependent_rows_encode_and_decode(seed: u64, quarters in 1..4usize, weight in 2..6usize) {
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
        let coding = Arc::new(Coding::new(shape, codes).unwrap());
        let tree = Tree::build(&coding, [0; 32], block(seed, 5000));
        prop_assert!(satisfies_checks(&coding, &tree));
        prop_assert_eq!(decode(&coding, &tree, (0..288).collect()).verdict, Verdict::Block(block(seed, 5000)));
    }

    #[test]
    fn peeling_fails_exactly_when_the_erased_symbols_hold_a_stopping_set(seed: u64, erased in 1..11usize) {
        let mut sampler = Sampler::new(seed, "test", 0);
        let matrix = random_matrix(&mut sampler, 20, 10, 3);
        let erased = sampler.distinct(erased, 20);
        let subset = |mask: u32| -> Vec<u32> { (0..erased.len()).filter(|bit| mask >> bit & 1 == 1).map(|bit| erased[bit]).collect() };
        let mut union: Vec<u32> = (1..1 << erased.len()).map(subset).filter(|set| matrix.is_stopping_set(set)).flatten().collect();
        union.sort_unstable();
        union.dedup();
        prop_assert_eq!(Peeler::new(&matrix, (0..20).filter(|column| !erased.contains(column))).stuck(), union);
    }

    #[test]
    fn the_decoder_gives_the_block_or_a_true_stopping_set(seed: u64, received in 140..200usize) {
        let decoded = decode(&PLAN.coding, &tree(seed, 3000), Sampler::new(seed, "test", 0).distinct(received, 256));
        match decoded.verdict {
            Verdict::Block(bytes) => prop_assert_eq!(bytes, block(seed, 3000)),
            Verdict::Stalled { layer, stopping_set } => prop_assert!(PLAN.coding.code(layer).matrix().is_stopping_set(&stopping_set)),
            Verdict::IncorrectCoding(proof) => panic!("an honest block was convicted: {}", proof.claim),
        }
    }

    #[test]
    fn any_one_changed_byte_of_a_bundle_is_rejected(seed: u64, layer in 1..5usize, count in 1..4usize, change in 1..=255u8) {
        let (shape, tree) = (PLAN.shape(), tree(seed, 600));
        let honest = bundle(shape, &tree, layer, Sampler::new(seed, "test", 0).distinct(count, shape.size(layer)));
        let body = [honest.symbols.concat(), honest.proof.to_vec()].concat();
        let check = |body: Vec<u8>| Bundle::from_body(shape, 600, honest.batch.clone(), body.into())?.verify(shape, tree.header());
        prop_assert!(check(body.clone()).is_ok());
        for at in 0..body.len() {
            let mut changed = body.clone();
            changed[at] ^= change;
            prop_assert_eq!(check(changed).err(), Some(BundleError::Mismatch));
        }
        prop_assert_eq!(check(body[1..].to_vec()).err(), Some(BundleError::Length));
        prop_assert_eq!(check([&body[..], &[0]].concat()).err(), Some(BundleError::Length));
    }

    #[test]
    fn vector_routines_agree_with_their_references(seed: u64, size in 1..1500usize, count in 1..70usize) {
        let bytes = block(seed, 128 * size);
        let data: Vec<&[u8]> = bytes.chunks(size).collect();
        let encoder = PLAN.coding.code(4).encoder();
        prop_assert_eq!(encoder.run(&data, size), encoder.run_portable(&data, size));
        let indexed = || (0..).zip(data.iter().copied()).take(count);
        let one_by_one: Vec<_> = indexed().map(|(index, symbol)| hash::symbol(4, index, symbol)).collect();
        prop_assert_eq!(hash::symbols(4, indexed()), one_by_one);
    }
}

#[test]
fn a_block_large_enough_for_threads_is_coded_like_any_other() {
    let tree = tree(1, 4_000_001);
    assert!(satisfies_checks(&PLAN.coding, &tree));
    assert_eq!(
        decode(&PLAN.coding, &tree, (15..256).collect()).verdict,
        Verdict::Block(block(1, 4_000_001))
    );
}

#[test]
fn one_symbol_travels_with_the_papers_proof_less_two_hashes() {
    let papers = 32 * (2 * 4 - 1) * (4 - 1);
    assert_eq!(
        bundle(PLAN.shape(), &tree(1, 999), 4, vec![200])
            .proof
            .len(),
        papers - 2 * 32
    );
}

#[test]
fn a_symbol_is_rejected_at_any_other_place() {
    // Every symbol of this block's base layer is the same, so only the hash's index tells them apart.
    let (shape, tree) = (
        PLAN.shape(),
        Tree::build(&PLAN.coding, [7; 32], vec![0; 128].into()),
    );
    let moved = Bundle {
        batch: Batch::new(shape, 4, vec![67]).unwrap(),
        ..bundle(shape, &tree, 4, vec![3])
    };
    assert_eq!(
        moved.verify(shape, tree.header()).err(),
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
        assert!(Batch::new(shape, layer, indices).is_err());
    }
}

#[test]
fn trailing_zeros_change_the_commitment_and_earlier_blocks_do_not() {
    let commit = |bytes: &[u8]| {
        Tree::build(&PLAN.coding, [7; 32], Bytes::copy_from_slice(bytes))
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
        .install(|| Tree::build_with(&PLAN.coding, [0; 32], block.len(), block.clone(), |_, _| {}));
    for threads in [1, 2, 7] {
        let tree = pool(threads).install(|| Tree::build(&PLAN.coding, [0; 32], block.clone()));
        assert_eq!(tree.header(), plain.header());
    }
}

#[test]
fn the_cover_comes_first_and_a_code_that_does_not_encode_is_refused() {
    let matrix = PLAN.coding.code(4).constructed().clone();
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
fn any_miscoded_symbol_is_proved_whichever_symbols_arrive() {
    let shape = PLAN.shape();
    let mut needed_a_peeled_symbol = 0;
    for layer in shape.layers() {
        let pin = PLAN.coding.code(layer).layout().pins[0];
        for index in [1, shape.size(layer) as u32 - 1, pin] {
            let tree = miscoded(2000, SymbolId { layer, index });
            // An altered upper data symbol disowns its children, whose bundles then do not verify.
            let verifies = |&base: &u32| {
                bundle(shape, &tree, 4, vec![base])
                    .verify(shape, tree.header())
                    .is_ok()
            };
            for (seed, count) in [(0, 256), (1, 215), (2, 215), (3, 215)] {
                let received = Sampler::new(seed, "test", 0)
                    .distinct(count, 256)
                    .into_iter()
                    .filter(verifies)
                    .collect();
                let decoded = decode(&PLAN.coding, &tree, received);
                let origins = decoded.origins[layer - 1].clone();
                let proof = proof_of(decoded);
                assert_eq!(proof.verify(&PLAN.coding), Ok(()));
                assert!(proof.encode().len() <= IncorrectCodingProof::largest(&PLAN.coding, 2000));
                assert_eq!(
                    IncorrectCodingProof::decode(proof.encode().into()).as_ref(),
                    Ok(&proof)
                );
                let Claim::Check {
                    layer: proved,
                    check,
                    omitted,
                } = proof.claim
                else {
                    panic!("{}", proof.claim)
                };
                assert_eq!(proved, layer);
                let row = &PLAN.coding.code(layer).matrix().rows()[check as usize];
                needed_a_peeled_symbol += row
                    .iter()
                    .filter(|&&at| at != omitted && origins[at as usize] == Origin::Peeled)
                    .count();
            }
        }
    }
    assert!(needed_a_peeled_symbol > 0);
}

#[test]
fn padding_that_is_not_zero_is_proved() {
    let tree = Tree::build_with(&PLAN.coding, [7; 32], 1200, vec![9; 1201].into(), |_, _| {});
    let proof = proof_of(decode(&PLAN.coding, &tree, (0..256).collect()));
    assert_eq!(proof.claim, Claim::Padding { index: 120 });
    assert_eq!(proof.verify(&PLAN.coding), Ok(()));
}

#[test]
fn no_proof_can_be_forged_from_an_honest_tree() {
    // Base symbols as long as upper ones, so that moving them between layers keeps every length.
    let (coding, tree) = (&PLAN.coding, tree(5, 128 * 128 - 40));
    let assemble =
        |claim| IncorrectCodingProof::assemble(coding, tree.header(), &tree, claim).unwrap();
    for index in 0..128 {
        assert_eq!(
            assemble(Claim::Padding { index }).verify(coding),
            Err(ProofError::NothingWrong)
        );
    }
    let parity = IncorrectCodingProof {
        claim: Claim::Padding { index: 128 },
        ..assemble(Claim::Padding { index: 0 })
    };
    assert_eq!(parity.verify(coding), Err(ProofError::NoSuchPlace));

    let claims: Vec<Claim> = (1..=4)
        .flat_map(|layer| {
            (0..)
                .zip(coding.code(layer).matrix().rows())
                .map(move |(check, row)| Claim::Check {
                    layer,
                    check,
                    omitted: row[0],
                })
        })
        .collect();
    for &claim in &claims {
        let honest = assemble(claim);
        assert_eq!(honest.verify(coding), Err(ProofError::NothingWrong));
        for &other in claims.iter().step_by(7) {
            assert!(
                IncorrectCodingProof {
                    claim: other,
                    ..honest.clone()
                }
                .verify(coding)
                .is_err()
            );
        }
        let Claim::Check { layer, check, .. } = claim else {
            unreachable!()
        };
        let row = &coding.code(layer).matrix().rows()[check as usize];
        if row.len() < 3 {
            continue;
        }
        let (first, second, rest) = (
            &honest.body[..128],
            &honest.body[128..256],
            &honest.body[256..],
        );
        for body in [[second, first, rest], [first, first, rest]] {
            let forged = IncorrectCodingProof {
                body: body.concat().into(),
                ..honest.clone()
            };
            assert_eq!(forged.verify(coding), Err(ProofError::Mismatch));
        }
        let relabelled = IncorrectCodingProof {
            claim: Claim::Check {
                layer,
                check,
                omitted: row[1],
            },
            ..honest.clone()
        };
        assert_eq!(relabelled.verify(coding), Err(ProofError::Mismatch));
    }
    for (layer, check, omitted) in [(0, 0, 0), (5, 0, 0), (4, 999, 0), (4, 0, 999)] {
        let forged = IncorrectCodingProof {
            claim: Claim::Check {
                layer,
                check,
                omitted,
            },
            ..assemble(claims[0])
        };
        assert_eq!(forged.verify(coding), Err(ProofError::NoSuchPlace));
    }
}

#[test]
fn a_true_proof_fails_under_another_header_or_with_any_byte_changed() {
    let proof = proof_of(decode(
        &PLAN.coding,
        &miscoded(
            300,
            SymbolId {
                layer: 4,
                index: 200,
            },
        ),
        (0..256).collect(),
    ));
    let moved = IncorrectCodingProof {
        header: tree(3, 300).header().clone(),
        ..proof.clone()
    };
    assert_eq!(moved.verify(&PLAN.coding), Err(ProofError::Mismatch));
    for at in 0..proof.body.len() {
        let mut body = proof.body.to_vec();
        body[at] ^= 0x40;
        assert_eq!(
            IncorrectCodingProof {
                body: body.into(),
                ..proof.clone()
            }
            .verify(&PLAN.coding),
            Err(ProofError::Mismatch)
        );
    }
}

#[test]
fn a_share_can_serve_any_part_of_itself_and_nothing_else() {
    let (shape, tree) = (PLAN.shape(), tree(1, 5000));
    let share: BTreeMap<_, _> = bundle(shape, &tree, 4, vec![1, 65, 99])
        .verify(shape, tree.header())
        .unwrap()
        .symbols()
        .collect();
    let cut = |index| Bundle::cut(shape, &share, Batch::new(shape, 4, vec![index]).unwrap());
    assert_eq!(cut(65), Ok(bundle(shape, &tree, 4, vec![65])));
    assert_eq!(
        cut(2),
        Err(BundleError::NotHeld(SymbolId { layer: 4, index: 2 }))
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
