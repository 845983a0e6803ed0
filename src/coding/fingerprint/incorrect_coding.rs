//! The proof that a committed row is no codeword: any h of its entries extend to another row.
//!
//! Its body is those h fingerprints, and then their selection.

use bytes::Bytes;

use super::root::Root;
use super::selection::Selection;
use super::sharding::{RowForm, Sharding};
use crate::coding::header::Header;
use crate::coding::proof::{Claim, IncorrectCodingProof, ProofError};
use crate::coding::symbol::slice;

impl Sharding {
    /// The proof against a header, from h verified `shards` and the `paths` of their fingerprints.
    /// `None` if its row is a codeword.
    pub(super) fn accuse(
        self,
        header: &Header,
        shards: &[Bytes],
        paths: &[(u32, &[u8])],
    ) -> Option<IncorrectCodingProof> {
        let root = self.root_of(header)?;
        let map = self.map(header.deployment(), header.length(), root.shards);
        let fingerprints = map.fingerprints(shards);
        let indices: Vec<u32> = paths.iter().map(|&(index, _)| index).collect();
        if self.extend_to_row(&root, &indices, &fingerprints) {
            return None;
        }
        let mut body = fingerprints.concat();
        Selection::write(self.shards(), paths, &mut body);
        Some(IncorrectCodingProof {
            header: header.clone(),
            claim: Claim::Row,
            body: body.into(),
        })
    }

    /// Checks a proof by the steps that made it.
    pub(super) fn check_proof(self, proof: &IncorrectCodingProof) -> Result<(), ProofError> {
        if self.form() == RowForm::Listed {
            return Err(ProofError::Needless);
        }
        if proof.claim != Claim::Row {
            return Err(ProofError::NoSuchPlace);
        }
        let root = self.root_of(&proof.header).ok_or(ProofError::Mismatch)?;
        // Fewer than h entries, or longer ones, could extend to another row than an honest one.
        let count = self.data_shards();
        let size = self.fingerprint_bytes(proof.header.length());
        let rest = proof.body.get(count * size..).ok_or(ProofError::Length)?;
        let selection = Selection::read(self.shards(), count, rest).ok_or(ProofError::Entries)?;
        let fingerprints = slice(&proof.body, count, size);

        if selection.root(&fingerprints).ok_or(ProofError::Length)? != root.row {
            return Err(ProofError::Mismatch);
        }
        if self.extend_to_row(&root, selection.indices(), &fingerprints) {
            return Err(ProofError::NothingWrong);
        }
        Ok(())
    }

    /// Whether the codeword with these h `entries` at these `indices` is the committed row.
    fn extend_to_row(self, root: &Root, indices: &[u32], entries: &[Bytes]) -> bool {
        let indexed: Vec<_> = indices.iter().copied().zip(entries.to_vec()).collect();
        self.is_row_of(root, self.code().recover(&indexed))
    }
}
