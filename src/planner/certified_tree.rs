//! A tree's certified codes: the μ that they allow, and their layout in a plan.

use std::sync::Arc;

use super::plan::Codes;
use super::{Plan, PlanError, PlanRequest};
use crate::base::Sampler;
use crate::coding::cit::{Assignment, Coding, Shape};
use crate::design::certificate::CertifiedCode;
use crate::design::shipped;
use crate::ldpc::code::LayerCode;
use crate::protocol::provenance::{Guarantee, LayerFacts};

/// How many of a layer's smallest stopping sets a plan lists, beyond those that its guarantee needs.
const LISTED_SETS: usize = 256;
/// The longest code of the user's own: Lemma 2's sum takes seconds at this length.
pub(super) const MAX_CUSTOM_SYMBOLS: usize = 2048;

/// Certified codes that fit a shape, before they are laid out.
pub(super) struct CertifiedTree {
    pub name: String,
    pub shape: Shape,
    pub codes: Vec<CertifiedCode>,
}

impl CertifiedTree {
    pub fn new(codes: &Codes) -> Result<Self, PlanError> {
        match codes {
            Codes::Shipped(family) => Ok(Self {
                name: family.to_string(),
                shape: Shape::paper(),
                codes: shipped::layers(*family),
            }),
            Codes::Custom(codes) => Ok(Self {
                name: "custom".into(),
                shape: shape_of(codes)?,
                codes: codes.clone(),
            }),
        }
    }

    /// The paper's d_j: voters who miss fewer than `mu` base symbols miss fewer than this many of
    /// `layer`, by the repetition property.
    pub fn layer_mu(&self, layer: usize, mu: usize) -> usize {
        layer_mu(&self.shape, layer, mu)
    }

    /// The largest μ for which `reach(code)` is at least every layer's d_j.
    pub fn largest_mu(&self, reach: impl Fn(&CertifiedCode) -> usize) -> usize {
        let fits = |mu: &usize| {
            self.shape
                .layers()
                .zip(&self.codes)
                .all(|(layer, code)| self.layer_mu(layer, *mu) <= reach(code))
        };
        (1..=self.shape.size(self.shape.base()))
            .take_while(fits)
            .last()
            .unwrap_or(1)
    }

    /// Refuses a μ that rests on stopping sets that nobody searched for.
    pub fn check_mu(&self, mu: usize) -> Result<(), PlanError> {
        if mu == 0 {
            return Err(PlanError::MuZero);
        }
        for (layer, code) in self.shape.layers().rev().zip(self.codes.iter().rev()) {
            let (needed, searched) = (self.layer_mu(layer, mu) - 1, code.certificate.searched_to);
            if needed > searched.min(self.shape.size(layer) - 1) {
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

    pub fn certified_mu(&self) -> usize {
        self.largest_mu(|code| code.certificate.searched_to.saturating_add(1))
    }

    /// Lays every code out from the seed. With `secure_mu`, the greedy cover of each layer's small
    /// stopping sets comes first.
    pub fn deploy(
        self,
        request: &PlanRequest,
        secure_mu: Option<usize>,
        assignment: Assignment,
        guarantee: Guarantee,
    ) -> Result<Plan, PlanError> {
        let (mut codes, mut facts) = (Vec::new(), Vec::new());
        for (
            layer,
            CertifiedCode {
                matrix,
                certificate,
            },
        ) in self.shape.layers().zip(self.codes)
        {
            let mut sets = certificate.stopping_sets;
            sets.sort_by_key(Vec::len);
            let small = secure_mu.map_or(0, |mu| {
                sets.partition_point(|set| set.len() < layer_mu(&self.shape, layer, mu))
            });
            let cover = crate::design::cover::greedy(&sets[..small]);
            let mut sampler = Sampler::new(request.seed, "column order", layer as u64);
            let code = LayerCode::arrange(matrix, self.shape.data(layer), &cover, &mut sampler)
                .map_err(|source| PlanError::Code { layer, source })?;
            facts.push(LayerFacts {
                searched_to: certificate.searched_to,
                stopping_sets: sets
                    .iter()
                    .take(small + LISTED_SETS)
                    .filter_map(|set| code.place_stopping_set(set))
                    .collect(),
                cover: cover.iter().map(|&column| code.position(column)).collect(),
            });
            codes.push(code);
        }
        Ok(Plan {
            thresholds: request.thresholds,
            scheme: request.scheme,
            code: self.name,
            coding: Arc::new(Coding::new(self.shape, codes)?),
            facts,
            mu: secure_mu,
            assignment,
            guarantee,
            separate_proofs: request.separate_proofs,
        })
    }
}

/// The paper's d_j = n_j − ⌈(M − μ + 1)·n_j / M⌉ + 1.
///
/// That takes every parity symbol to be in equally many proofs. At a rate where they are not, such
/// as 1/4, voters can miss more: as many as the symbols in fewest proofs allow.
pub fn layer_mu(shape: &Shape, layer: usize, mu: usize) -> usize {
    let (base, missed) = (shape.size(shape.base()), mu.saturating_sub(1));
    let (size, data) = (shape.size(layer), shape.data(layer));
    let among = |symbols: usize| missed / (base / symbols);
    among(size)
        .max(among(data) + among(size - data))
        .saturating_add(1)
}

/// The shape that the user's matrices imply: the base layer sets the rate, and the next its batch.
fn shape_of(codes: &[CertifiedCode]) -> Result<Shape, PlanError> {
    let sizes: Vec<(usize, usize)> = codes
        .iter()
        .map(|code| (code.matrix.columns().len(), code.matrix.rows().len()))
        .collect();
    let misfit = |reason: String| Err(PlanError::Misfit(reason));
    let [.., (above, _), (base, checks)] = sizes[..] else {
        return misfit(
            "a tree has two layers or more, and takes one matrix for each, top layer first".into(),
        );
    };
    if base > MAX_CUSTOM_SYMBOLS || checks >= base {
        return misfit(format!(
            "the base layer has {base} columns and {checks} rows, but needs fewer rows than columns, and at most {MAX_CUSTOM_SYMBOLS} columns"
        ));
    }
    if !base.is_multiple_of(above) || base == above {
        return misfit(format!(
            "the base layer's {base} columns are not 2 or more times the {above} of the layer above; the top layer comes first"
        ));
    }
    let shape = Shape::new(
        base,
        base - checks,
        base / above * base / (base - checks),
        codes.len(),
    )?;
    for (layer, (columns, rows)) in shape.layers().zip(sizes) {
        let (size, parity) = (shape.size(layer), shape.size(layer) - shape.data(layer));
        if (columns, rows) != (size, parity) {
            return misfit(format!(
                "layer {layer} needs {size} columns and {parity} rows, and its matrix has {columns} and {rows}"
            ));
        }
    }
    Ok(shape)
}
