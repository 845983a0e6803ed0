//! Incorrect-coding proofs: every miscoded tree has one, and no honest tree has any.

use super::*;

fn miscoded(length: usize, wrong: SymbolId) -> Tree {
    Tree::build_with(
        &CODES,
        deployment(7),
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

#[test]
fn any_miscoded_symbol_is_proved_whichever_symbols_arrive() {
    let shape = CODES.shape();
    let mut needed_a_peeled_symbol = 0;
    for layer in shape.layers() {
        let pin = CODES.code(layer).layout().pins[0];
        for index in [1, shape.size(layer) as u32 - 1, pin] {
            let tree = miscoded(2000, SymbolId { layer, index });
            // An altered upper data symbol disowns its children, whose bundles then do not verify.
            let verifies = |&base: &u32| {
                let bundle = bundle(shape, &tree, BASE, vec![base]);
                shape.verify(tree.header(), bundle).is_ok()
            };
            for (seed, count) in [(0, 256), (1, 215), (2, 215), (3, 215)] {
                let received = Sampler::new(seed, "test", 0)
                    .distinct(count, 256)
                    .into_iter()
                    .filter(verifies)
                    .collect();
                let decoded = decode(&CODES, &tree, received);
                let origins = decoded.origins[layer].clone();
                let proof = proof_of(decoded);
                assert_eq!(CODES.check_proof(&proof), Ok(()));
                assert!(proof.encode().len() <= CODES.largest_proof(2000));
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
                let row = &CODES.code(layer).matrix().rows()[check as usize];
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
    let tree = Tree::build_with(&CODES, deployment(7), 1200, vec![9; 1201].into(), |_, _| {});
    let proof = proof_of(decode(&CODES, &tree, (0..256).collect()));
    assert_eq!(proof.claim, Claim::Padding { index: 120 });
    assert_eq!(CODES.check_proof(&proof), Ok(()));
}

#[test]
fn no_proof_can_be_forged_from_an_honest_tree() {
    // Base symbols as long as upper ones, so that moving them between layers keeps every length.
    let tree = tree(5, 128 * 128 - 40);
    let assemble = |claim| CODES.assemble_proof(tree.header(), &tree, claim).unwrap();
    for index in 0..128 {
        assert_eq!(
            CODES.check_proof(&assemble(Claim::Padding { index })),
            Err(ProofError::NothingWrong)
        );
    }
    let parity = IncorrectCodingProof {
        claim: Claim::Padding { index: 128 },
        ..assemble(Claim::Padding { index: 0 })
    };
    assert_eq!(CODES.check_proof(&parity), Err(ProofError::NoSuchPlace));

    let claims: Vec<Claim> = CODES
        .shape()
        .layers()
        .flat_map(|layer| {
            (0..)
                .zip(CODES.code(layer).matrix().rows())
                .map(move |(check, row)| Claim::Check {
                    layer,
                    check,
                    omitted: row[0],
                })
        })
        .collect();
    for &claim in &claims {
        let honest = assemble(claim);
        assert_eq!(CODES.check_proof(&honest), Err(ProofError::NothingWrong));
        for &other in claims.iter().step_by(7) {
            let forged = IncorrectCodingProof {
                claim: other,
                ..honest.clone()
            };
            assert!(CODES.check_proof(&forged).is_err());
        }
        let Claim::Check { layer, check, .. } = claim else {
            unreachable!()
        };
        let row = &CODES.code(layer).matrix().rows()[check as usize];
        if row.len() < 3 {
            continue;
        }
        let first = &honest.body[..128];
        let second = &honest.body[128..256];
        let rest = &honest.body[256..];
        for body in [[second, first, rest], [first, first, rest]] {
            let forged = IncorrectCodingProof {
                body: body.concat().into(),
                ..honest.clone()
            };
            assert_eq!(CODES.check_proof(&forged), Err(ProofError::Mismatch));
        }
        let relabelled = IncorrectCodingProof {
            claim: Claim::Check {
                layer,
                check,
                omitted: row[1],
            },
            ..honest.clone()
        };
        assert_eq!(CODES.check_proof(&relabelled), Err(ProofError::Mismatch));
    }
    for (layer, check, omitted) in [(0, 0, 0), (5, 0, 0), (4, 999, 0), (4, 0, 999)] {
        let layer = Layer::new(layer);
        let forged = IncorrectCodingProof {
            claim: Claim::Check {
                layer,
                check,
                omitted,
            },
            ..assemble(claims[0])
        };
        assert_eq!(CODES.check_proof(&forged), Err(ProofError::NoSuchPlace));
    }
}

#[test]
fn a_true_proof_fails_under_another_header_or_with_any_byte_changed() {
    let proof = proof_of(decode(
        &CODES,
        &miscoded(
            300,
            SymbolId {
                layer: BASE,
                index: 200,
            },
        ),
        (0..256).collect(),
    ));
    let moved = IncorrectCodingProof {
        header: tree(3, 300).header().clone(),
        ..proof.clone()
    };
    assert_eq!(CODES.check_proof(&moved), Err(ProofError::Mismatch));
    for at in 0..proof.body.len() {
        let mut body = proof.body.to_vec();
        body[at] ^= 0x40;
        let changed = IncorrectCodingProof {
            body: body.into(),
            ..proof.clone()
        };
        assert_eq!(CODES.check_proof(&changed), Err(ProofError::Mismatch));
    }
}
