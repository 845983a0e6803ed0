//! A tree's certified codes: the μ that they allow, and their layout in a plan.

use super::arranged_tree::{ArrangedTree, arrange_layer};
use super::error::PlanError;
use super::request::Codes;
pub(super) use super::tree_fit::MAX_CUSTOM_SYMBOLS;
use super::tree_fit::{Dimensions, shape_of};
use crate::base::v1::prose;
use crate::base::{ByLayer, Layer};
use crate::coding::cit::{Shape, TreeCodes};
use crate::design::certificate::{CertifiedCode, CodeCertificate};
use crate::design::shipped::Family;
use crate::design::{cover, shipped};
use crate::protocol::LayerFacts;

/// How many of a layer's smallest stopping sets a plan lists, beyond those that its guarantee
/// needs.
const LISTED_SETS: usize = 256;

/// Certified codes that fit a shape, before they are arranged.
pub(super) struct CertifiedTree {
    name: &'static str,
    shape: Shape,
    codes: ByLayer<CertifiedCode>,
}

impl CertifiedTree {
    /// Refuses a user's matrices unless their sizes are those of a tree's layers.
    pub fn new(codes: &Codes) -> Result<Self, PlanError> {
        match codes {
            Codes::Unchosen => Self::new(&Codes::Shipped(Family::DePeg)),
            Codes::Shipped(family) => Ok(Self {
                name: match family {
                    Family::DePeg => prose::DE_PEG_CODES,
                    Family::Peg => prose::PEG_CODES,
                },
                shape: Shape::paper(),
                codes: shipped::layers(*family).into(),
            }),
            Codes::Custom(codes) => {
                let sizes: Vec<_> = codes.iter().map(|it| Dimensions::of(&it.matrix)).collect();
                Ok(Self {
                    name: prose::CUSTOM_CODES,
                    shape: shape_of(&sizes)?,
                    codes: codes.clone().into(),
                })
            }
        }
    }

    /// The paper's M: the length of the base layer.
    pub fn base_symbols(&self) -> usize {
        self.shape.size(self.shape.base())
    }

    /// The largest μ at which every stopping set that voters could miss has been searched for.
    pub fn certified_mu(&self) -> usize {
        self.largest_mu(first_unsearched_size)
    }

    /// The largest μ at which voters are known to miss no whole stopping set.
    pub fn stopping_distance_mu(&self) -> usize {
        self.largest_mu(|certificate| {
            let smallest = certificate.stopping_sets.iter().map(Vec::len).min();
            smallest.unwrap_or(first_unsearched_size(certificate))
        })
    }

    /// The largest μ at which no layer's d_j is over the `limit` that its certificate sets.
    fn largest_mu(&self, limit: impl Fn(&CodeCertificate) -> usize) -> usize {
        let fits = |&mu: &usize| {
            let mut layers = self.codes.iter();
            layers.all(|(layer, code)| layer_mu(&self.shape, layer, mu) <= limit(&code.certificate))
        };
        let fitting = (1..=self.base_symbols()).take_while(fits);
        fitting.last().unwrap_or(1)
    }

    /// Refuses a μ that rests on stopping sets that nobody searched for.
    pub fn check_mu(&self, mu: usize) -> Result<(), PlanError> {
        if mu == 0 {
            return Err(PlanError::MuZero);
        }
        for layer in self.shape.layers().rev() {
            let needed = layer_mu(&self.shape, layer, mu) - 1;
            let searched = self.codes[layer].certificate.searched_to;
            if needed > searched || needed >= self.shape.size(layer) {
                return Err(PlanError::MuPastCertificate {
                    mu,
                    layer,
                    needed,
                    searched,
                    most: self.certified_mu(),
                });
            }
        }
        Ok(())
    }

    /// Orders every code's columns from the seed. With `secure_mu`, the greedy cover of each
    /// layer's stopping sets below its d_j comes first.
    pub fn arrange(self, seed: u64, secure_mu: Option<usize>) -> Result<ArrangedTree, PlanError> {
        let mut codes = Vec::new();
        let mut facts = Vec::new();
        for (layer, certified) in self.shape.layers().zip(self.codes.into_vec()) {
            let mut sets = certified.certificate.stopping_sets;
            sets.sort_by_key(Vec::len);
            let small_sets = match secure_mu {
                Some(mu) => {
                    sets.partition_point(|set| set.len() < layer_mu(&self.shape, layer, mu))
                }
                None => 0,
            };
            let cover = cover::greedy(&sets[..small_sets]);
            let code = arrange_layer(&self.shape, layer, certified.matrix, &cover, seed)?;
            let listed = sets.iter().take(small_sets + LISTED_SETS);
            facts.push(LayerFacts {
                searched_to: certified.certificate.searched_to,
                stopping_sets: listed
                    .filter_map(|set| code.place_stopping_set(set))
                    .collect(),
                cover: cover.iter().map(|&column| code.position(column)).collect(),
            });
            codes.push(code);
        }
        Ok(ArrangedTree {
            name: self.name.into(),
            codes: TreeCodes::new(self.shape, codes.into())?,
            facts: facts.into(),
        })
    }
}

fn first_unsearched_size(certificate: &CodeCertificate) -> usize {
    certificate.searched_to.saturating_add(1)
}

/// The paper's d_j = n_j − ⌈(M − μ + 1)·n_j / M⌉ + 1: by the repetition property, voters who miss
/// fewer than `mu` base symbols miss fewer than this many of `layer`.
///
/// That formula takes every parity symbol to be in equally many proofs. At a rate where they are
/// not, such as 1/4, voters can miss more: as many as the symbols in fewest proofs allow.
pub fn layer_mu(shape: &Shape, layer: Layer, mu: usize) -> usize {
    let base_symbols = shape.size(shape.base());
    let missed_in_base = mu.saturating_sub(1);
    let missed_among = |symbols: usize| {
        let proofs_of_each = base_symbols / symbols;
        missed_in_base / proofs_of_each
    };
    let size = shape.size(layer);
    let data = shape.data(layer);
    let if_even = missed_among(size);
    let if_uneven = missed_among(data) + missed_among(size - data);
    if_even.max(if_uneven).saturating_add(1)
}
