//! One deployment's dimensions, and every size that follows from them and a block's length.

use bytes::Bytes;

use super::math::{CHUNK_BYTES, MAX_SHARDS, ReedSolomon};
use super::merkle;
use super::selection::Selection;
use super::union_bound::{ELEMENT_BITS, safe_elements};
use crate::base::text::bytes;
use crate::base::v2::records::ProofV2;
use crate::base::{DIGEST_BYTES, DeploymentDigest, Thresholds};
use crate::coding::header::{Header, MAX_BLOCK_BYTES};

/// The longest header: every node is sent one, and the chain keeps one for each block.
const MAX_HEADER_BYTES: usize = 64 << 10;
/// The longest incorrect-coding proof. One that cannot reach the chain would break the promise.
const MAX_PROOF_BYTES: usize = 16 << 20;
/// The most bytes in all the shards of one block, which whoever codes it holds at once.
const MAX_CODED_BYTES: u64 = 4 << 30;

/// How a header holds the row of all N fingerprints.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RowForm {
    /// As the h data shards' fingerprints, so it is a codeword by construction.
    Listed,
    /// As a Merkle root, so it may be no codeword, which h of its entries then prove.
    Tree,
}

/// Why a committee has no such sharding.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum ShardingError {
    /// With this many nodes, some h would leave the field too few points for the parity.
    #[error("the code has at most {MAX_SHARDS} shards, one for each node, not {0}")]
    Nodes(usize),
    /// A header could have this many bytes.
    #[error("a header could have {}, which is over the limit of 64 KiB", bytes(*.0 as u64))]
    Header(usize),
    /// A proof could have this many bytes.
    #[error(
        "an incorrect-coding proof could have {}, which is over the limit of 16 MiB",
        bytes(*.0 as u64)
    )]
    Proof(usize),
    /// The length that was set by hand is out of range.
    #[error(
        "a fingerprint of this committee has a multiple of {ELEMENT_BITS} bits, from \
         {ELEMENT_BITS} to {most}, not {bits}"
    )]
    Bits {
        /// The length that was asked for.
        bits: usize,
        /// The safe length.
        most: usize,
    },
}

/// N shards, any h of which give the block, with fingerprints of e elements.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Sharding {
    thresholds: Thresholds,
    form: RowForm,
    elements: usize,
    is_safe: bool,
}

impl Sharding {
    /// The sharding with fingerprints of `bits`, or of the safe length. Refuses one that some block
    /// would take past a limit.
    pub fn new(
        thresholds: Thresholds,
        form: RowForm,
        bits: Option<usize>,
    ) -> Result<Self, ShardingError> {
        if thresholds.nodes() > MAX_SHARDS {
            return Err(ShardingError::Nodes(thresholds.nodes()));
        }
        let most = safe_elements(thresholds) * ELEMENT_BITS;
        let bits = bits.unwrap_or(most);
        if !bits.is_multiple_of(ELEMENT_BITS) || !(ELEMENT_BITS..=most).contains(&bits) {
            return Err(ShardingError::Bits { bits, most });
        }
        let sharding = Self {
            thresholds,
            form,
            elements: bits / ELEMENT_BITS,
            is_safe: bits == most,
        };
        let header = sharding.header_bytes(sharding.longest_block());
        if header > MAX_HEADER_BYTES {
            return Err(ShardingError::Header(header));
        }
        let proof = sharding.largest_proof(sharding.longest_block());
        if proof > MAX_PROOF_BYTES {
            return Err(ShardingError::Proof(proof));
        }
        Ok(sharding)
    }

    /// The committee that it is for.
    pub fn thresholds(self) -> Thresholds {
        self.thresholds
    }

    /// How a header holds the row.
    pub fn form(self) -> RowForm {
        self.form
    }

    /// N: all the shards, one for each node.
    pub fn shards(self) -> usize {
        self.thresholds.nodes()
    }

    /// h: the data shards, which come first.
    pub fn data_shards(self) -> usize {
        self.thresholds.honest_voters()
    }

    /// e: the elements of a fingerprint.
    pub fn elements(self) -> usize {
        self.elements
    }

    /// The same in bits.
    pub fn fingerprint_bits(self) -> usize {
        self.elements * ELEMENT_BITS
    }

    /// Whether fingerprints are long enough for every retriever to agree.
    pub fn is_safe(self) -> bool {
        self.is_safe
    }

    /// The code of the shards, and of their fingerprints.
    pub fn code(self) -> ReedSolomon {
        ReedSolomon::new(self.data_shards(), self.shards())
    }

    /// The longest block whose shards together stay within 4 GiB. That is [`MAX_BLOCK_BYTES`]
    /// unless N is over 16·h.
    pub fn longest_block(self) -> usize {
        let chunks = MAX_CODED_BYTES / (self.shards() * CHUNK_BYTES) as u64;
        let longest = chunks * (self.data_shards() * CHUNK_BYTES) as u64;
        longest.min(MAX_BLOCK_BYTES as u64) as usize
    }

    /// m: the bytes of each shard of a block of `length`.
    pub fn shard_bytes(self, length: usize) -> usize {
        CHUNK_BYTES * length.div_ceil(CHUNK_BYTES * self.data_shards()).max(1)
    }

    /// The bytes of the data shards that lie past the block's end.
    pub fn padding_bytes(self, length: usize) -> usize {
        self.data_shards() * self.shard_bytes(length) - length
    }

    /// The bytes of each fingerprint. A shard that is no longer than that is its own.
    pub fn fingerprint_bytes(self, length: usize) -> usize {
        self.shard_bytes(length).min(self.fingerprint_bits() / 8)
    }

    /// The bytes of a header's root: the shard root, and then the row.
    pub fn root_bytes(self, length: usize) -> usize {
        match self.form {
            RowForm::Listed => DIGEST_BYTES + self.data_shards() * self.fingerprint_bytes(length),
            RowForm::Tree => 2 * DIGEST_BYTES,
        }
    }

    /// The bytes of one Merkle path from place `index`.
    pub fn path_bytes(self, index: u32) -> usize {
        DIGEST_BYTES * merkle::path(self.shards(), index).count()
    }

    /// The bytes that come with shard `index`: its path, and then any path of its fingerprint.
    pub fn opening_bytes(self, index: u32) -> usize {
        match self.form {
            RowForm::Listed => self.path_bytes(index),
            RowForm::Tree => 2 * self.path_bytes(index),
        }
    }

    /// The most bytes that name any h places, and tie them to a Merkle root.
    pub(super) fn largest_selection(self) -> usize {
        let hashes = merkle::most_siblings(self.shards(), self.data_shards());
        Selection::bitmap_bytes(self.shards()) + hashes * DIGEST_BYTES
    }

    /// The most bytes of an encoded incorrect-coding proof. A listed row has none.
    pub fn largest_proof(self, length: usize) -> usize {
        if self.form == RowForm::Listed {
            return 0;
        }
        let empty = ProofV2 {
            header: Bytes::new(),
            body: Bytes::new(),
        };
        let fingerprints = self.data_shards() * self.fingerprint_bytes(length);
        empty.encode().len() + self.header_bytes(length) + fingerprints + self.largest_selection()
    }

    fn header_bytes(self, length: usize) -> usize {
        let no_deployment = DeploymentDigest::from_bytes([0; DIGEST_BYTES]);
        let rootless = Header::new(no_deployment, length, Bytes::new());
        rootless.encode().len() + self.root_bytes(length)
    }
}
