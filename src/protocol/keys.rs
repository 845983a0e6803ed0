//! BLS12-381 keys, with signatures in G1, and the committee whose keys have been checked.

use std::collections::HashSet;

use blst::min_sig as bls;
use blst::{BLST_ERROR, blst_scalar};
use rayon::prelude::*;

use crate::base::NodeId;

/// The ciphersuites of the IETF BLS signature draft's proof-of-possession scheme.
const SIGNATURE_SUITE: &[u8] = b"BLS_SIG_BLS12381G1_XMD:SHA-256_SSWU_RO_POP_";
const POSSESSION_SUITE: &[u8] = b"BLS_POP_BLS12381G1_XMD:SHA-256_SSWU_RO_POP_";

/// A compressed point, as a peer sent it: it may be no point at all.
pub type Signature = [u8; 48];

/// A node's signing key. It has no `Debug`, so that it cannot reach a log.
#[derive(Clone)]
pub struct SecretKey(bls::SecretKey);

/// A public key and its proof of possession.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Member {
    pub key: [u8; 96],
    pub possession: Signature,
}

impl SecretKey {
    /// A key from a generator that the operating system seeds.
    pub fn generate() -> Self {
        Self::derive(&rand::random())
    }

    pub fn derive(material: &[u8; 32]) -> Self {
        Self(bls::SecretKey::key_gen(material, &[]).expect("32 bytes are enough key material"))
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        bls::SecretKey::from_bytes(bytes).ok().map(Self)
    }

    pub fn to_bytes(&self) -> [u8; 32] {
        self.0.to_bytes()
    }

    pub fn member(&self) -> Member {
        let key = self.0.sk_to_pk().compress();
        Member {
            key,
            possession: self.0.sign(&key, POSSESSION_SUITE, &[]).compress(),
        }
    }

    pub(super) fn sign(&self, message: &[u8]) -> Signature {
        self.0.sign(message, SIGNATURE_SUITE, &[]).compress()
    }
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum CommitteeError {
    #[error("node {0} has the same key as an earlier node, so one signer would count twice")]
    Repeated(NodeId),
    #[error("node {0} has no valid key and proof of possession")]
    Possession(NodeId),
}

/// Distinct keys whose owners have shown that they hold them. Without that, one node could pick a
/// key that cancels the others' and sign for all of them.
#[derive(Debug)]
pub struct Committee(Vec<bls::PublicKey>);

impl Committee {
    pub fn check(members: &[Member]) -> Result<Self, CommitteeError> {
        const BATCH: usize = 64;
        let mut seen = HashSet::new();
        if let Some(node) = members.iter().position(|member| !seen.insert(member.key)) {
            return Err(CommitteeError::Repeated(node as NodeId));
        }
        let batches = members
            .par_chunks(BATCH)
            .enumerate()
            .map(|(number, batch)| {
                possessed(batch).ok_or_else(|| {
                    let at = batch
                        .chunks(1)
                        .position(|one| possessed(one).is_none())
                        .unwrap_or(0);
                    CommitteeError::Possession((number * BATCH + at) as NodeId)
                })
            });
        Ok(Self(batches.collect::<Result<Vec<_>, _>>()?.concat()))
    }

    /// Whether `signature` is the sum of a signature on `message` by each of `signers`.
    pub(super) fn verifies(
        &self,
        signers: impl Iterator<Item = NodeId>,
        message: &[u8],
        signature: &bls::Signature,
    ) -> bool {
        let keys: Option<Vec<_>> = signers.map(|node| self.0.get(node as usize)).collect();
        keys.is_some_and(|keys| {
            signature.fast_aggregate_verify(true, message, SIGNATURE_SUITE, &keys)
                == BLST_ERROR::BLST_SUCCESS
        })
    }
}

/// Checks many proofs in one product of pairings. Random weights keep false ones from cancelling.
fn possessed(members: &[Member]) -> Option<Vec<bls::PublicKey>> {
    let keys: Vec<_> = members
        .iter()
        .map(|member| bls::PublicKey::key_validate(&member.key).ok())
        .collect::<Option<_>>()?;
    let proofs: Vec<_> = members
        .iter()
        .map(|member| bls::Signature::uncompress(&member.possession).ok())
        .collect::<Option<_>>()?;
    let weight = |_| {
        let mut scalar = blst_scalar::default();
        scalar.b[..8].copy_from_slice(&rand::random::<u64>().max(1).to_le_bytes());
        scalar
    };
    let verdict = bls::Signature::verify_multiple_aggregate_signatures(
        &members
            .iter()
            .map(|member| &member.key[..])
            .collect::<Vec<_>>(),
        POSSESSION_SUITE,
        &keys.iter().collect::<Vec<_>>(),
        false,
        &proofs.iter().collect::<Vec<_>>(),
        true,
        &members.iter().map(weight).collect::<Vec<_>>(),
        64,
    );
    (verdict == BLST_ERROR::BLST_SUCCESS).then_some(keys)
}
