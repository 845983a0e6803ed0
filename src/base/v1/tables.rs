//! The keys and values in a node's store and in the chain's.
//!
//! A key starts with one byte for its kind. A counter is a big-endian `u64`, and a key whose
//! counters are all zero is left out.

use bytes::{BufMut, Bytes};

use crate::base::codec::{Format, FormatError, Reader, Writer};

/// The keys of a node's store.
pub mod node_keys {
    /// A block's [`super::ShareV1`].
    pub fn share(commitment: &[u8; 32]) -> Vec<u8> {
        [b"r", &commitment[..]].concat()
    }

    /// One bulk symbol of a block.
    pub fn symbol(commitment: &[u8; 32], index: u32) -> Vec<u8> {
        [b"s", &commitment[..], &index.to_be_bytes()].concat()
    }

    /// An empty value, which says when to ask the chain about a block again: 0 while uncommitted.
    pub fn review(time: u64, commitment: &[u8; 32]) -> Vec<u8> {
        [&reviews_from(time), &commitment[..]].concat()
    }

    /// What sorts after every review before `time`, and before all the others.
    pub fn reviews_from(time: u64) -> Vec<u8> {
        [b"w", &time.to_be_bytes()[..]].concat()
    }

    /// One counter: the uncommitted bytes that are charged to an account.
    pub fn account(name: &str) -> Vec<u8> {
        [b"c", name.as_bytes()].concat()
    }

    /// Three counters: shares, their bytes, and the uncommitted among those bytes.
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

    /// Its one encoding.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Self::FORMAT.writer();
        bytes.put_counted(&self.header);
        bytes.put_u64(self.deadline);
        bytes.put_u64(self.kept_until);
        bytes.put_counted(&self.account);
        bytes.put_count(self.held.len());
        for &place in &self.held {
            put_place(&mut bytes, place);
        }
        bytes.put_count(self.small_symbols.len());
        for (place, symbol) in &self.small_symbols {
            put_place(&mut bytes, *place);
            bytes.put_counted(symbol);
        }
        bytes
    }

    /// The inverse of [`Self::encode`].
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

fn put_place(bytes: &mut Vec<u8>, (layer, index): PlaceV1) {
    bytes.put_u8(layer);
    bytes.put_u32(index);
}

fn read_place(reader: &mut Reader) -> Result<PlaceV1, FormatError> {
    Ok((reader.u8()?, reader.u32()?))
}
