//! The binary records that travel between services: a header, a vote, a certificate and a proof.

use bytes::{BufMut, Bytes};

use crate::base::codec::{Format, FormatError, Writer};

/// A block's header. Its SHA-256 is the block's commitment.
pub struct HeaderV1 {
    /// The deployment's digest.
    pub deployment: [u8; 32],
    /// The block's length in bytes.
    pub length: u64,
    /// What the deployment's coding commits to.
    pub root: Bytes,
}

impl HeaderV1 {
    const FORMAT: Format = Format {
        tag: "cito/header",
        version: 1,
    };

    /// Its one encoding.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Self::FORMAT.writer();
        bytes.put_slice(&self.deployment);
        bytes.put_u64(self.length);
        bytes.put_counted(&self.root);
        bytes
    }

    /// The inverse of [`Self::encode`].
    pub fn decode(bytes: Bytes) -> Result<Self, FormatError> {
        let mut reader = Self::FORMAT.reader(bytes)?;
        let header = Self {
            deployment: reader.array()?,
            length: reader.u64()?,
            root: reader.counted()?,
        };
        reader.finish()?;
        Ok(header)
    }
}

/// What a node signs.
pub struct VoteV1 {
    /// The deployment's digest.
    pub deployment: [u8; 32],
    /// The block's commitment.
    pub commitment: [u8; 32],
    /// The tier whose share the node holds.
    pub tier: u8,
    /// In the chain's milliseconds.
    pub deadline: u64,
}

impl VoteV1 {
    const FORMAT: Format = Format {
        tag: "cito/vote",
        version: 1,
    };

    /// The bytes that are signed.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Self::FORMAT.writer();
        bytes.put_slice(&self.deployment);
        bytes.put_slice(&self.commitment);
        bytes.put_u8(self.tier);
        bytes.put_u64(self.deadline);
        bytes
    }
}

/// The sum of some nodes' votes.
pub struct CertificateV1 {
    /// The encoded header.
    pub header: Bytes,
    /// The tier that was voted for.
    pub tier: u8,
    /// In the chain's milliseconds.
    pub deadline: u64,
    /// Node i is bit i mod 8, from the least significant, of byte i / 8.
    pub signers: Bytes,
    /// The aggregate signature.
    pub signature: [u8; 48],
}

impl CertificateV1 {
    /// How its encoding starts.
    pub const FORMAT: Format = Format {
        tag: "cito/certificate",
        version: 1,
    };

    /// Its one encoding.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Self::FORMAT.writer();
        bytes.put_counted(&self.header);
        bytes.put_u8(self.tier);
        bytes.put_u64(self.deadline);
        bytes.put_counted(&self.signers);
        bytes.put_slice(&self.signature);
        bytes
    }

    /// The inverse of [`Self::encode`].
    pub fn decode(bytes: Bytes) -> Result<Self, FormatError> {
        let mut reader = Self::FORMAT.reader(bytes)?;
        let certificate = Self {
            header: reader.counted()?,
            tier: reader.u8()?,
            deadline: reader.u64()?,
            signers: reader.counted()?,
            signature: reader.array()?,
        };
        reader.finish()?;
        Ok(certificate)
    }
}

/// An incorrect-coding proof.
pub struct ProofV1 {
    /// The encoded header.
    pub header: Bytes,
    /// [`Self::VIOLATED_CHECK`] or [`Self::PADDING`].
    pub kind: u8,
    /// The check's layer, or 0.
    pub layer: u8,
    /// The check's row, or 0.
    pub check: u32,
    /// The symbol that is omitted from the check, or the one whose padding is wrong.
    pub index: u32,
    /// The evidence.
    pub body: Bytes,
}

impl ProofV1 {
    /// How its encoding starts.
    pub const FORMAT: Format = Format {
        tag: "cito/proof",
        version: 1,
    };
    /// The kind of a proof that a check does not sum to zero.
    pub const VIOLATED_CHECK: u8 = 1;
    /// The kind of a proof that padding is not zero.
    pub const PADDING: u8 = 2;

    /// Its one encoding.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Self::FORMAT.writer();
        bytes.put_counted(&self.header);
        bytes.put_u8(self.kind);
        bytes.put_u8(self.layer);
        bytes.put_u32(self.check);
        bytes.put_u32(self.index);
        bytes.put_counted(&self.body);
        bytes
    }

    /// The inverse of [`Self::encode`].
    pub fn decode(bytes: Bytes) -> Result<Self, FormatError> {
        let mut reader = Self::FORMAT.reader(bytes)?;
        let proof = Self {
            header: reader.counted()?,
            kind: reader.u8()?,
            layer: reader.u8()?,
            check: reader.u32()?,
            index: reader.u32()?,
            body: reader.counted()?,
        };
        reader.finish()?;
        Ok(proof)
    }
}
