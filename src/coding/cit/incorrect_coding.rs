//! Proofs that a committed tree is not the tree of any block.
//!
//! **A violated check.** The proof holds all but one of a check's symbols, and the committed hash of
//! the last. In an honest tree the others sum to the last, so their sum has that hash. The verifier
//! takes the check's indices from the deployment, and hashes bind layer and index, so no
//! rearrangement of an honest tree's symbols opens against the root.
//!
//! **Padding.** The proof holds one data symbol with a non-zero byte past the declared length.

use bytes::{BufMut, Bytes};

use super::hash::{HASH_BYTES, Hash};
use super::opening::Opening;
use super::tree::Symbols;
use super::{Coding, Header, Shape, SymbolId, hash};
use crate::base::codec::{Format, FormatError, Writer};

pub const FORMAT: Format = Format {
    tag: "cito/proof",
    version: 1,
};

/// What is said to be wrong.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Claim {
    /// Row `check` of the layer's matrix does not sum to zero. Symbol `omitted` is given by its hash.
    Check {
        layer: usize,
        check: u32,
        omitted: u32,
    },
    /// The base layer's data symbol `index` has padding that is not zero.
    Padding { index: u32 },
}

impl std::fmt::Display for Claim {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Check { layer, check, .. } => {
                write!(f, "check {check} of layer {layer} is violated")
            }
            Self::Padding { index } => write!(f, "the padding in data symbol {index} is not zero"),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ProofError {
    #[error("it names a layer, check or symbol that the tree does not have")]
    NoSuchPlace,
    #[error("it has the wrong length for what it claims")]
    Length,
    #[error("its symbols do not match the root")]
    Mismatch,
    #[error("its symbols are correctly coded")]
    NothingWrong,
}

/// A claim with its evidence. It convicts nobody until [`IncorrectCodingProof::verify`] accepts it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct IncorrectCodingProof {
    pub header: Header,
    pub claim: Claim,
    /// The symbols by ascending index, then for a check the omitted symbol's hash, then the paths.
    pub body: Bytes,
}

/// The symbols that a claim is about.
struct Place<'a> {
    layer: usize,
    indices: &'a [u32],
    omitted: Option<u32>,
}

impl Claim {
    fn place<'a>(&'a self, coding: &'a Coding) -> Option<Place<'a>> {
        let shape = coding.shape();
        match self {
            &Self::Check {
                layer,
                check,
                omitted,
            } => {
                let code = shape
                    .layers()
                    .contains(&layer)
                    .then(|| coding.code(layer))?;
                let indices = code.matrix().rows().get(check as usize)?;
                indices.contains(&omitted).then_some(Place {
                    layer,
                    indices,
                    omitted: Some(omitted),
                })
            }
            Self::Padding { index } => {
                let place = Place {
                    layer: shape.base(),
                    indices: std::slice::from_ref(index),
                    omitted: None,
                };
                ((*index as usize) < shape.data(shape.base())).then_some(place)
            }
        }
    }
}

impl Place<'_> {
    fn given(&self) -> impl Iterator<Item = u32> {
        self.indices
            .iter()
            .copied()
            .filter(|&index| Some(index) != self.omitted)
    }

    fn opening(&self, shape: &Shape) -> Opening {
        Opening::paths(shape, self.layer, self.indices)
    }

    fn body_bytes(&self, shape: &Shape, length: usize) -> usize {
        let hash = self.omitted.map_or(0, |_| HASH_BYTES);
        self.given().count() * shape.symbol_bytes(self.layer, length)
            + hash
            + self.opening(shape).proof_bytes(shape)
    }
}

/// The hash that the tree commits to for `id`: a part of its parent, or of the root.
pub(super) fn committed_hash(
    shape: &Shape,
    header: &Header,
    source: &impl Symbols,
    id: SymbolId,
) -> Option<Hash> {
    if id.layer == 1 {
        return header.root_hash(id.index).copied();
    }
    let parents = shape.data(id.layer - 1) as u32;
    let parent = source.symbol(SymbolId {
        layer: id.layer - 1,
        index: id.index % parents,
    })?;
    parent
        .as_chunks()
        .0
        .get((id.index / parents) as usize)
        .copied()
}

/// Whether the base layer's data symbol `index` is zero wherever it lies past `length`.
pub(super) fn padding_is_zero(length: usize, index: u32, symbol: &[u8]) -> bool {
    symbol
        .iter()
        .skip(length.saturating_sub(index as usize * symbol.len()))
        .all(|&byte| byte == 0)
}

impl IncorrectCodingProof {
    /// Gathers the evidence for `claim`, true or not. `None` if `source` lacks some of it.
    pub fn assemble(
        coding: &Coding,
        header: &Header,
        source: &impl Symbols,
        claim: Claim,
    ) -> Option<Self> {
        let (shape, place) = (coding.shape(), claim.place(coding)?);
        let layer = place.layer;
        let mut body = Vec::with_capacity(place.body_bytes(shape, header.length()));
        for index in place.given() {
            body.put_slice(source.symbol(SymbolId { layer, index })?);
        }
        if let Some(index) = place.omitted {
            body.put_slice(&committed_hash(
                shape,
                header,
                source,
                SymbolId { layer, index },
            )?);
        }
        body.extend(place.opening(shape).prove(shape, source).ok()?);
        Some(Self {
            header: header.clone(),
            claim,
            body: body.into(),
        })
    }

    /// Checks the proof from the codes and its header alone.
    pub fn verify(&self, coding: &Coding) -> Result<(), ProofError> {
        let (shape, length) = (coding.shape(), self.header.length());
        let place = self.claim.place(coding).ok_or(ProofError::NoSuchPlace)?;
        if self.body.len() != place.body_bytes(shape, length) {
            return Err(ProofError::Length);
        }
        let size = shape.symbol_bytes(place.layer, length);
        let (symbols, mut paths) = self.body.split_at(place.given().count() * size);
        let mut hashes = hash::symbols(place.layer, place.given().zip(symbols.chunks(size)));
        let correct = match place.omitted {
            Some(omitted) => {
                let (committed, rest) = paths.split_first_chunk().ok_or(ProofError::Length)?;
                paths = rest;
                hashes.insert(
                    place.indices.partition_point(|&index| index < omitted),
                    *committed,
                );
                let mut sum = vec![0; size];
                for symbol in symbols.chunks(size) {
                    sum.iter_mut()
                        .zip(symbol)
                        .for_each(|(sum, byte)| *sum ^= byte);
                }
                hash::symbol(place.layer, omitted, &sum) == *committed
            }
            None => padding_is_zero(length, place.indices[0], symbols),
        };
        place
            .opening(shape)
            .verify(shape, &self.header, hashes, paths)
            .ok_or(ProofError::Mismatch)?;
        if correct {
            Err(ProofError::NothingWrong)
        } else {
            Ok(())
        }
    }

    /// The most bytes that [`Self::encode`] can give for a block of `length` bytes.
    pub fn largest(coding: &Coding, length: usize) -> usize {
        let shape = coding.shape();
        let checks = shape.layers().flat_map(|layer| {
            let rows = (0..).zip(coding.code(layer).matrix().rows());
            rows.filter_map(move |(check, row)| {
                Some(Claim::Check {
                    layer,
                    check,
                    omitted: *row.first()?,
                })
            })
        });
        let header = Header::new([0; HASH_BYTES], length, vec![0; shape.root_bytes()].into());
        let empty = Self {
            header,
            claim: Claim::Padding { index: 0 },
            body: Bytes::new(),
        };
        let bodies = checks
            .chain([empty.claim])
            .filter_map(|claim| Some(claim.place(coding)?.body_bytes(shape, length)));
        empty.encode().len() + bodies.max().unwrap_or(0)
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = FORMAT.writer();
        bytes.put_counted(&self.header.encode());
        let (kind, layer, check, index) = match self.claim {
            Claim::Check {
                layer,
                check,
                omitted,
            } => (1, layer as u8, check, omitted),
            Claim::Padding { index } => (2, 0, 0, index),
        };
        bytes.put_slice(&[kind, layer]);
        bytes.put_u32(check);
        bytes.put_u32(index);
        bytes.put_counted(&self.body);
        bytes
    }

    pub fn decode(bytes: Bytes) -> Result<Self, FormatError> {
        let mut reader = FORMAT.reader(bytes)?;
        let header = Header::decode(reader.counted()?)?;
        let claim = match (reader.u8()?, reader.u8()?, reader.u32()?, reader.u32()?) {
            (1, layer, check, omitted) => Claim::Check {
                layer: layer.into(),
                check,
                omitted,
            },
            (2, 0, 0, index) => Claim::Padding { index },
            _ => return Err(FormatError::Invalid("claim")),
        };
        let body = reader.counted()?;
        reader.finish()?;
        Ok(Self {
            header,
            claim,
            body,
        })
    }
}
