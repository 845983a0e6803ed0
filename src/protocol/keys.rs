//! BLS12-381 keys, with signatures in G1, and the committee whose keys have been checked.

use std::collections::HashSet;

use blst::min_sig as bls;
use blst::{BLST_ERROR, blst_scalar};
use rayon::prelude::*;

use crate::base::{ByNode, NodeId, Position, VoteKey};

/// The ciphersuites of the IETF BLS signature draft's proof-of-possession scheme.
const SIGNATURE_SUITE: &[u8] = b"BLS_SIG_BLS12381G1_XMD:SHA-256_SSWU_RO_POP_";
const POSSESSION_SUITE: &[u8] = b"BLS_POP_BLS12381G1_XMD:SHA-256_SSWU_RO_POP_";
/// How many proofs of possession are checked in one product of pairings.
const PROOFS_AT_ONCE: usize = 64;
/// The bits of the random weight that each proof has in that product.
const WEIGHT_BITS: usize = 64;

/// A compressed point, as a peer sent it: it may be no point at all.
pub type Signature = [u8; 48];

/// A node's signing key. It has no `Debug`, so that it cannot reach a log.
#[derive(Clone)]
pub struct SecretKey(bls::SecretKey);

/// A node's public identity, unchecked.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Member {
    /// Its compressed public key.
    pub key: VoteKey,
    /// Its signature on that key, which shows that it holds the secret.
    pub possession: Signature,
}

impl Member {
    /// Whether its proof of possession holds.
    pub fn is_possessed(&self) -> bool {
        possessed(std::slice::from_ref(self)).is_some()
    }
}

/// Whether `signature` is that of `key` on `message`.
pub(super) fn is_signed(key: &VoteKey, message: &[u8], signature: &Signature) -> bool {
    let key = bls::PublicKey::key_validate(key);
    let (Ok(key), Ok(signature)) = (key, bls::Signature::uncompress(signature)) else {
        return false;
    };
    signature.verify(true, message, SIGNATURE_SUITE, &[], &key, false) == BLST_ERROR::BLST_SUCCESS
}

impl SecretKey {
    /// A key from a generator that the operating system seeds.
    pub fn generate() -> Self {
        Self::derive(&rand::random())
    }

    /// The key that follows from `material`, and is as secret as that.
    pub fn derive(material: &[u8; 32]) -> Self {
        Self(bls::SecretKey::key_gen(material, &[]).expect("32 bytes are enough key material"))
    }

    /// The inverse of [`Self::to_bytes`]. `None` if the bytes are no key.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        bls::SecretKey::from_bytes(bytes).ok().map(Self)
    }

    /// The secret itself, for its key file.
    pub fn to_bytes(&self) -> [u8; 32] {
        self.0.to_bytes()
    }

    /// Its public half.
    pub fn public(&self) -> VoteKey {
        self.0.sk_to_pk().compress()
    }

    /// The same, with a proof of possession.
    pub fn member(&self) -> Member {
        let key = self.public();
        Member {
            key,
            possession: self.0.sign(&key, POSSESSION_SUITE, &[]).compress(),
        }
    }

    pub(super) fn sign(&self, message: &[u8]) -> Signature {
        self.0.sign(message, SIGNATURE_SUITE, &[]).compress()
    }
}

/// Why some members make no committee.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum CommitteeError {
    /// This node's key is not its own.
    #[error("node {0} has the same key as an earlier node, so one signer would count twice")]
    Repeated(NodeId),
    /// This node has not shown that it holds its key.
    #[error("node {0} has no valid key and proof of possession")]
    Possession(NodeId),
}

/// Distinct keys whose owners have shown that they hold them. Without that, one node could pick a
/// key that cancels the others' and sign for all of them.
#[derive(Debug)]
pub struct Committee(ByNode<bls::PublicKey>);

impl Committee {
    /// Checks every member, on all threads.
    pub fn check(members: &ByNode<Member>) -> Result<Self, CommitteeError> {
        let mut seen = HashSet::new();
        for (node, member) in members.iter() {
            if !seen.insert(member.key) {
                return Err(CommitteeError::Repeated(node));
            }
        }
        let check_group = |(number, group): (usize, &[Member])| {
            possessed(group).ok_or_else(|| {
                let culprit = group.chunks(1).position(|one| possessed(one).is_none());
                let node = NodeId::at(number * PROOFS_AT_ONCE + culprit.unwrap_or(0));
                CommitteeError::Possession(node)
            })
        };
        let groups = members.as_slice().par_chunks(PROOFS_AT_ONCE).enumerate();
        let keys: Vec<_> = groups.map(check_group).collect::<Result<_, _>>()?;
        Ok(Self(keys.concat().into()))
    }

    /// Whether `signature` is the sum of a signature on `message` by each of `signers`.
    pub(super) fn verifies(
        &self,
        signers: impl Iterator<Item = NodeId>,
        message: &[u8],
        signature: &bls::Signature,
    ) -> bool {
        let Some(keys) = signers
            .map(|node| self.0.get(node))
            .collect::<Option<Vec<_>>>()
        else {
            return false;
        };
        let verdict = signature.fast_aggregate_verify(true, message, SIGNATURE_SUITE, &keys);
        verdict == BLST_ERROR::BLST_SUCCESS
    }
}

/// The members' keys, if all their proofs hold. They are checked in one product of pairings, where
/// random weights keep false ones from cancelling.
fn possessed(members: &[Member]) -> Option<Vec<bls::PublicKey>> {
    let mut keys = Vec::new();
    let mut proofs = Vec::new();
    for member in members {
        keys.push(bls::PublicKey::key_validate(&member.key).ok()?);
        proofs.push(bls::Signature::uncompress(&member.possession).ok()?);
    }
    let messages: Vec<&[u8]> = members.iter().map(|member| &member.key[..]).collect();
    let weights: Vec<_> = members.iter().map(|_| random_weight()).collect();
    let verdict = bls::Signature::verify_multiple_aggregate_signatures(
        &messages,
        POSSESSION_SUITE,
        &keys.iter().collect::<Vec<_>>(),
        false, // The keys were validated above.
        &proofs.iter().collect::<Vec<_>>(),
        true, // The proofs were not.
        &weights,
        WEIGHT_BITS,
    );
    (verdict == BLST_ERROR::BLST_SUCCESS).then_some(keys)
}

fn random_weight() -> blst_scalar {
    let mut scalar = blst_scalar::default();
    let weight = rand::random::<u64>().max(1);
    scalar.b[..WEIGHT_BITS / 8].copy_from_slice(&weight.to_le_bytes());
    scalar
}
