//! The records of a node's data folder. Its index is not among them: that can be made again from
//! these.

use bytes::{BufMut, Bytes};

use super::log::HeadV2;
use crate::base::codec::{Format, FormatError, Reader, Writer};
use crate::base::v1::tables::PlaceV1;

/// The format version in the label of a data folder.
pub const FOLDER_VERSION: u32 = 2;

/// A record's body has one checksum for each part of this length.
pub const CHUNK_BYTES: u64 = 64 << 10;

/// What a record in a segment starts with. Its description, the checksum of each chunk of its body,
/// and a checksum of all this follow, and then the body.
pub struct FrameV2 {
    /// The marker of its segment.
    pub marker: u64,
    /// The length of its description.
    pub description_bytes: u32,
    /// The length of its body.
    pub body_bytes: u64,
}

impl FrameV2 {
    /// The length of its encoding.
    pub const BYTES: u64 = 20;

    /// Its one encoding.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        bytes.put_u64(self.marker);
        bytes.put_u32(self.description_bytes);
        bytes.put_u64(self.body_bytes);
        bytes
    }

    /// The inverse of [`Self::encode`].
    pub fn decode(bytes: Bytes) -> Result<Self, FormatError> {
        let mut reader = Reader::new(bytes);
        Ok(Self {
            marker: reader.u64()?,
            description_bytes: reader.u32()?,
            body_bytes: reader.u64()?,
        })
    }

    /// The length of all that stands before the body.
    pub fn front_bytes(&self) -> u64 {
        let checksums = self.body_bytes.div_ceil(CHUNK_BYTES) + 1;
        Self::BYTES + u64::from(self.description_bytes) + 4 * checksums
    }
}

/// The first byte of a record of the log: the page after it came next in the stream.
pub const FOLLOWED_PAGE: u8 = 1;
/// The same for a page that was fetched in place of lost ones.
pub const MENDED_PAGE: u8 = 2;

/// The description of a record that adds to a share, or only moves its deadline. The body has the
/// small symbols, and then the bulk ones among `held`.
pub struct PieceV2 {
    /// The encoded header.
    pub header: Bytes,
    /// How many records with symbols the share had before. At 0 it starts afresh.
    pub sequence: u8,
    /// The latest deadline that the node has signed.
    pub deadline: u64,
    /// The end of retention, or 0 if the block was not known to be committed.
    pub kept_until: u64,
    /// Whose quota the share counts against.
    pub account: Bytes,
    /// For how many tiers, from the cheapest, the share is now enough.
    pub tiers: u8,
    /// The bytes of the share's root and symbols, with those that this adds.
    pub share_bytes: u64,
    /// The assigned symbols or stand-ins that this adds, ascending.
    pub held: Vec<PlaceV1>,
    /// The small symbols that this adds, ascending, each with its length.
    pub small: Vec<(PlaceV1, u32)>,
}

impl PieceV2 {
    const FORMAT: Format = Format {
        tag: "cito/share",
        version: 2,
    };

    /// Its one encoding.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Self::FORMAT.writer();
        bytes.put_counted(&self.header);
        bytes.put_u8(self.sequence);
        bytes.put_u64(self.deadline);
        bytes.put_u64(self.kept_until);
        bytes.put_counted(&self.account);
        bytes.put_u8(self.tiers);
        bytes.put_u64(self.share_bytes);
        bytes.put_count(self.held.len());
        for &(layer, index) in &self.held {
            bytes.put_u8(layer);
            bytes.put_u32(index);
        }
        bytes.put_count(self.small.len());
        for &((layer, index), length) in &self.small {
            bytes.put_u8(layer);
            bytes.put_u32(index);
            bytes.put_u32(length);
        }
        bytes
    }

    /// The inverse of [`Self::encode`].
    pub fn decode(bytes: Bytes) -> Result<Self, FormatError> {
        let mut reader = Self::FORMAT.reader(bytes)?;
        let mut piece = Self {
            header: reader.counted()?,
            sequence: reader.u8()?,
            deadline: reader.u64()?,
            kept_until: reader.u64()?,
            account: reader.counted()?,
            tiers: reader.u8()?,
            share_bytes: reader.u64()?,
            held: Vec::new(),
            small: Vec::new(),
        };
        for _ in 0..reader.u32()? {
            piece.held.push((reader.u8()?, reader.u32()?));
        }
        for _ in 0..reader.u32()? {
            let place = (reader.u8()?, reader.u32()?);
            piece.small.push((place, reader.u32()?));
        }
        reader.finish()?;
        Ok(piece)
    }
}

/// One of the two slots of a node's notes. The valid one with the higher count stands.
pub struct NotesV2 {
    /// How many times the notes have been written.
    pub count: u64,
    /// Until when a vote for a share that the node has lost may be used, or `u64::MAX` if the node
    /// has yet to find that out.
    pub exposed_until: u64,
    /// The head with the latest time that the node has seen.
    pub latest: Option<HeadV2>,
}

impl NotesV2 {
    /// A slot's length, and the distance between the two. Each is a block of the disk to itself.
    pub const SLOT_BYTES: u64 = 4096;
    const FORMAT: Format = Format {
        tag: "cito/notes",
        version: 2,
    };

    /// A whole slot: the fields, zeros, and a checksum of both.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Self::FORMAT.writer();
        bytes.put_u64(self.count);
        bytes.put_u64(self.exposed_until);
        bytes.put_u8(self.latest.is_some().into());
        if let Some(head) = &self.latest {
            head.put(&mut bytes);
        }
        bytes.resize(Self::SLOT_BYTES as usize - 4, 0);
        bytes.put_u32(crc32fast::hash(&bytes));
        bytes
    }

    /// The inverse of [`Self::encode`].
    pub fn decode(slot: Bytes) -> Result<Self, FormatError> {
        let mut reader = Self::FORMAT.reader(without_checksum(slot)?)?;
        Ok(Self {
            count: reader.u64()?,
            exposed_until: reader.u64()?,
            latest: match reader.u8()? {
                0 => None,
                _ => Some(HeadV2::read(&mut reader)?),
            },
        })
    }
}

/// What stands before the CRC-32 at the end of `bytes`, if that is its checksum.
pub fn without_checksum(bytes: Bytes) -> Result<Bytes, FormatError> {
    let (content, checksum) = bytes.split_last_chunk().ok_or(FormatError::Truncated)?;
    if crc32fast::hash(content) != u32::from_be_bytes(*checksum) {
        return Err(FormatError::Invalid("checksum"));
    }
    Ok(bytes.slice_ref(content))
}
