//! From a user's files to a certified code for each layer. All that can be refused is refused before
//! the first search.

use std::path::PathBuf;

use super::files::{MatricesError, read_certificates, read_matrix};
use super::notes::{Note, Source};
use crate::base::Layer;
use crate::coding::cit::Shape;
use crate::design::certificate::{CertifiedCode, CodeCertificate};
use crate::design::matrix_file::Orientation;
use crate::design::spot_search;
use crate::design::upper_layer::UpperLayer;
use crate::ldpc::Matrix;
use crate::planner::certified_tree::layer_mu;
use crate::planner::tree_fit::{self, Dimensions};

/// All that a tree of the user's own codes depends on.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CodeFiles {
    /// One for each layer, top layer first, or the base layer's alone.
    pub matrices: Vec<PathBuf>,
    /// Saved certificates for some of the layers, in any order.
    pub certificates: Vec<PathBuf>,
    /// Which way round the matrices are taken.
    pub orientation: Orientation,
    /// The μ that the user asks for. No search goes deeper than it calls for.
    pub mu: Option<usize>,
}

/// A layer before any search.
struct Draft {
    source: Source,
    matrix: Matrix,
    /// A certificate that comes with cito, which serves if it goes deep enough.
    shipped: Option<CodeCertificate>,
}

impl CodeFiles {
    /// The codes, top layer first, or none if there are no matrices. A matrix without a certificate
    /// is searched on the spot, which takes seconds.
    pub(super) fn read(
        &self,
        listener: &dyn Fn(Note),
    ) -> Result<Vec<CertifiedCode>, MatricesError> {
        if self.matrices.is_empty() {
            // A certificate for no matrix is refused, and not ignored.
            read_certificates(&self.certificates, &[])?;
            return Ok(Vec::new());
        }
        let (shape, drafts) = self.draft(listener)?;
        let matrices: Vec<&Matrix> = drafts.iter().map(|draft| &draft.matrix).collect();
        let saved = read_certificates(&self.certificates, &matrices)?;

        // The base layer goes first, since its depth sets that of the layers that were supplied.
        let layers: Vec<_> = shape.layers().zip(drafts).zip(saved).collect();
        let mut codes: Vec<CertifiedCode> = Vec::new();
        for ((layer, draft), saved) in layers.into_iter().rev() {
            let size = match (&draft.source, codes.first()) {
                (Source::File(_), _) | (_, None) => self.size_to_search(&shape, layer),
                (_, Some(base)) => {
                    let most_mu = base.certificate.searched_to + 1;
                    let mu = self.mu.map_or(most_mu, |mu| mu.min(most_mu));
                    layer_mu(&shape, layer, mu) - 1
                }
            };
            let certificate = saved.unwrap_or_else(|| draft.certify(layer, size, listener));
            codes.push(CertifiedCode {
                matrix: draft.matrix,
                certificate,
            });
        }
        codes.reverse();
        Ok(codes)
    }

    /// The tree's shape, and its layers from the top.
    fn draft(&self, listener: &dyn Fn(Note)) -> Result<(Shape, Vec<Draft>), MatricesError> {
        let mut given = Vec::new();
        for path in &self.matrices {
            given.push(Draft {
                source: Source::File(path.clone()),
                matrix: read_matrix(path, self.orientation, listener)?,
                shipped: None,
            });
        }
        let sizes: Vec<_> = given.iter().map(|it| Dimensions::of(&it.matrix)).collect();
        let shape = match sizes[..] {
            [base] => tree_fit::shape_above(base),
            _ => tree_fit::shape_of(&sizes),
        };
        let shape = shape.map_err(MatricesError::Misfit)?;

        let mut drafts = Vec::new();
        for layer in shape.layers().take(shape.depth() - given.len()) {
            let draft = Draft::supplied(Dimensions::of_layer(&shape, layer));
            listener(Note::Supplied(layer, draft.source.clone()));
            drafts.push(draft);
        }
        drafts.extend(given);
        Ok((shape, drafts))
    }

    /// The largest stopping sets that matter in a layer of the user's: those below μ in the base
    /// layer, and an upper layer's share of that.
    fn size_to_search(&self, shape: &Shape, layer: Layer) -> usize {
        let base_columns = shape.size(shape.base());
        match self.mu {
            Some(mu) => layer_mu(shape, layer, mu.min(base_columns)) - 1,
            // This aims so high that in a long code the search's budget sets the depth.
            None => base_columns / 8 * shape.size(layer) / base_columns,
        }
    }
}

impl Draft {
    fn supplied(Dimensions { columns, rows }: Dimensions) -> Self {
        let layer = UpperLayer::of_size(columns, rows);
        match layer.expect("an upper layer is short, and has both data and checks") {
            UpperLayer::Shipped(matrix, certificate) => Self {
                source: Source::Shipped(columns),
                matrix,
                shipped: Some(certificate),
            },
            UpperLayer::Built(matrix, recipe) => Self {
                source: Source::Built(recipe),
                matrix,
                shipped: None,
            },
        }
    }

    /// A certificate to `size`, or as near to it as a search's budget allows.
    fn certify(&self, layer: Layer, size: usize, listener: &dyn Fn(Note)) -> CodeCertificate {
        if let Some(shipped) = &self.shipped
            && shipped.searched_to >= size
        {
            return shipped.clone();
        }
        if size == 0 {
            return CodeCertificate::new(&self.matrix, 0, Vec::new());
        }
        listener(Note::Searching {
            layer,
            source: self.source.clone(),
            size,
        });
        let found = spot_search::certify(&self.matrix, size);
        let deeper = self.shipped.clone();
        let deeper = deeper.filter(|shipped| shipped.searched_to > found.searched_to);
        let certificate = deeper.unwrap_or(found);
        listener(Note::Searched {
            layer,
            size: certificate.searched_to,
            sets: certificate.stopping_sets.len(),
        });
        certificate
    }
}
