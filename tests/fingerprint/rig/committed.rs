//! What a client has committed to, honestly or not, and what others make of it through the seam.

use std::sync::LazyLock;

use bytes::Bytes;
use cito::internal::base::{DeploymentDigest, Layer};
use cito::internal::coding::fingerprint::{
    FingerprintCoding, RootedShards, ShardedBlock, Sharding,
};
use cito::internal::coding::{
    Bundle, BundleError, CodedBlock, Coding, Decoded, Header, IncorrectCodingProof, Manifest,
    SymbolId, Verdict,
};

use super::blocks::flipped;

/// The digest of docs/formats.md.
pub static DEPLOYMENT: LazyLock<DeploymentDigest> =
    LazyLock::new(|| DeploymentDigest::from_bytes([0x11; 32]));

/// Names these shards, of which there is at least one.
pub fn manifest(indices: &[u32]) -> Manifest {
    let layer = Layer::TOP;
    let ids: Vec<_> = indices
        .iter()
        .map(|&index| SymbolId { layer, index })
        .collect();
    Manifest::fewest(&ids).remove(0)
}

/// Any N shards under any row.
pub struct Committed {
    pub coding: FingerprintCoding,
    pub rooted: RootedShards,
    pub row: Vec<Bytes>,
    pub coded: ShardedBlock,
}

impl Committed {
    /// Commits to `shards`, and then to the row that `choose_row` gives once F is known.
    pub fn new(
        sharding: Sharding,
        length: usize,
        shards: Vec<Bytes>,
        choose_row: impl FnOnce(&RootedShards) -> Vec<Bytes>,
    ) -> Self {
        let rooted = RootedShards::new(sharding, *DEPLOYMENT, length, shards);
        let row = choose_row(&rooted);
        Self {
            coding: FingerprintCoding(sharding),
            coded: rooted.clone().commit(&row),
            rooted,
            row,
        }
    }

    /// Under the row of the shards' own fingerprints.
    pub fn as_they_are(sharding: Sharding, length: usize, shards: Vec<Bytes>) -> Self {
        let own_row = |rooted: &RootedShards| rooted.map().fingerprints(rooted.shards());
        Self::new(sharding, length, shards, own_row)
    }

    /// Correctly coded, with this `padding` and then zeros.
    pub fn padded(sharding: Sharding, block: &Bytes, padding: &[u8]) -> Self {
        let shards = sharding.extend(sharding.cut_data(block, padding));
        Self::as_they_are(sharding, block.len(), shards)
    }

    /// As an honest client codes it.
    pub fn honest(sharding: Sharding, block: &Bytes) -> Self {
        Self::padded(sharding, block, &[])
    }

    /// With junk for the shard `index`, under the block's true row.
    pub fn with_junk(sharding: Sharding, block: &Bytes, index: usize) -> Self {
        let codeword = sharding.extend(sharding.cut_data(block, &[]));
        let mut shards = codeword.clone();
        shards[index] = flipped(&shards[index], 0);
        let true_row = |rooted: &RootedShards| rooted.map().fingerprints(&codeword);
        Self::new(sharding, block.len(), shards, true_row)
    }

    pub fn header(&self) -> &Header {
        self.coded.header()
    }

    /// These shards, as they were committed.
    pub fn bundle(&self, indices: &[u32]) -> Bundle {
        self.coding.cut(&self.coded, manifest(indices)).unwrap()
    }

    /// Why a node or a retriever would refuse `bundle`, if it would.
    pub fn refusal(&self, bundle: Bundle) -> Option<BundleError> {
        self.coding.verify(self.header(), bundle).err()
    }

    /// The committed shards that pass their check, ascending.
    pub fn passing(&self) -> Vec<u32> {
        let passes = |&index: &u32| self.refusal(self.bundle(&[index])).is_none();
        (0..self.row.len() as u32).filter(passes).collect()
    }

    /// What a retriever makes of these shards, which must pass their checks.
    pub fn decode(&self, indices: &[u32]) -> Decoded {
        let mut decoder = self.coding.decoder(self.header().clone());
        if !indices.is_empty() {
            let verified = self.coding.verify(self.header(), self.bundle(indices));
            decoder.add(&verified.unwrap());
        }
        decoder.finish()
    }

    /// The block that these shards must give.
    #[track_caller]
    pub fn block_from(&self, indices: &[u32]) -> Bytes {
        match self.decode(indices).verdict {
            Verdict::Block(block) => block,
            other => panic!("{indices:?} of {:?} gave {other:?}", self.coding),
        }
    }

    /// The proof that these shards must give.
    #[track_caller]
    pub fn proof_from(&self, indices: &[u32]) -> IncorrectCodingProof {
        match self.decode(indices).verdict {
            Verdict::IncorrectCoding(proof) => *proof,
            other => panic!("{indices:?} of {:?} gave {other:?}", self.coding),
        }
    }
}
