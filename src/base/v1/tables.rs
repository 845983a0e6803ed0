//! The keys and values in a node's store and in the chain's.
//!
//! A key starts with one byte for its kind. A counter is a big-endian `u64`, and a key whose
//! counters are all zero is left out.

use bytes::Bytes;

use crate::base::codec::{Format, FormatError, Reader};

/// The keys of a node's store that a migration reads. Its others held only what follows from these.
pub mod node_keys {
    /// A block's [`super::ShareV1`].
    pub fn share(commitment: &[u8; 32]) -> Vec<u8> {
        [b"r", &commitment[..]].concat()
    }

    /// One bulk symbol of a block.
    pub fn symbol(commitment: &[u8; 32], index: u32) -> Vec<u8> {
        [b"s", &commitment[..], &index.to_be_bytes()].concat()
    }

    /// Three counters: the shares, their bytes, and the bytes of those that are uncommitted.
    pub const TOTALS: &[u8] = b"t";
}

/// The keys of the chain's store.
pub mod chain_keys {
    /// The encoded certificate or proof at a height.
    pub fn entry(height: u64) -> Vec<u8> {
        [b"e", &height.to_be_bytes()[..]].concat()
    }

    /// The commitment that the entry at a height is about.
    pub fn subject(height: u64) -> Vec<u8> {
        [b"h", &height.to_be_bytes()[..]].concat()
    }

    /// Two counters: the heights of a block's certificate, and of its proof (0 if none).
    pub fn heights(commitment: &[u8; 32]) -> Vec<u8> {
        [b"i", &commitment[..]].concat()
    }

    /// Two counters: the log's height and the chain's time.
    pub const HEAD: &[u8] = b"t";
}

/// The place of a symbol: its layer, and its index there.
pub type PlaceV1 = (u8, u32);

/// A node's share of one block, without its bulk symbols.
pub struct ShareV1 {
    /// The encoded header.
    pub header: Bytes,
    /// The latest deadline that the node has signed.
    pub deadline: u64,
    /// The end of retention, or 0 while the block is not known to be committed.
    pub kept_until: u64,
    /// Whose quota it counts against.
    pub account: Bytes,
    /// The assigned symbols that are stored, ascending.
    pub held: Vec<PlaceV1>,
    /// The symbols that are not bulk, ascending, with those of proofs.
    pub small_symbols: Vec<(PlaceV1, Bytes)>,
}

impl ShareV1 {
    const FORMAT: Format = Format {
        tag: "cito/share",
        version: 1,
    };

    /// Reads its one encoding.
    pub fn decode(bytes: Bytes) -> Result<Self, FormatError> {
        let mut reader = Self::FORMAT.reader(bytes)?;
        let mut share = Self {
            header: reader.counted()?,
            deadline: reader.u64()?,
            kept_until: reader.u64()?,
            account: reader.counted()?,
            held: Vec::new(),
            small_symbols: Vec::new(),
        };
        for _ in 0..reader.u32()? {
            share.held.push(read_place(&mut reader)?);
        }
        for _ in 0..reader.u32()? {
            let place = read_place(&mut reader)?;
            share.small_symbols.push((place, reader.counted()?));
        }
        reader.finish()?;
        Ok(share)
    }
}

fn read_place(reader: &mut Reader) -> Result<PlaceV1, FormatError> {
    Ok((reader.u8()?, reader.u32()?))
}
