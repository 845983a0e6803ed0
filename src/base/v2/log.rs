//! The records of the chain's log as nodes follow it: a page, and the sealed head at its end.

use bytes::{BufMut, Bytes};

use crate::base::codec::{Format, FormatError, Reader, Writer};

/// What the hash of each entry starts with.
pub const LINK_TAG: &[u8] = b"cito/link/v2";
/// What the MAC of a head covers first.
pub const SEAL_TAG: &[u8] = b"cito/seal/v2";
/// What the MAC that names a key covers.
pub const KEY_NAME_TAG: &[u8] = b"cito/seal-name/v2";

/// The kind of an entry whose body is an encoded certificate.
pub const CERTIFICATE: u8 = 1;
/// The kind of an entry whose body is the commitment of a convicted block.
pub const CONVICTION: u8 = 2;

/// A height, and the running hash of the entries up to it.
pub type MarkV2 = (u64, [u8; 32]);

/// The keys that the chain's store has beside those of version 1.
pub mod chain_keys {
    /// The running hash of the entries up to a height.
    pub fn link(height: u64) -> Vec<u8> {
        [b"l", &height.to_be_bytes()[..]].concat()
    }

    /// Two counters: the chain's time and the system's, when it took the certificate at a height.
    /// Nodes and backups do not keep them, so an entry that was taken back from them has none, nor
    /// one of release 1.
    pub fn taken_at(height: u64) -> Vec<u8> {
        [b"a", &height.to_be_bytes()[..]].concat()
    }

    /// One counter: the height up to which every entry has its link.
    pub const LINKED: &[u8] = b"k";

    /// One counter: the system's time when the chain's was last stored.
    pub const WALL: &[u8] = b"w";

    /// An empty value, which says that a node has followed the log.
    pub fn follower(node: u32) -> Vec<u8> {
        [b"f", &node.to_be_bytes()[..]].concat()
    }

    /// The same for a node that has joined in a later epoch.
    pub fn later_follower(key: &[u8]) -> Vec<u8> {
        [b"f", key].concat()
    }

    /// The encoded register of epochs, once a second has been admitted.
    pub const REGISTER: &[u8] = b"r";

    /// An empty value, which says that any node may have voted before the chain kept such notes.
    pub const ANY_FOLLOWER: &[u8] = b"f";

    /// A value that means nothing, written to find out whether the disk takes writes again.
    pub const PROBE: &[u8] = b"p";
}

/// A head, with its seal.
pub struct HeadV2 {
    /// Where the log stood.
    pub mark: MarkV2,
    /// The chain's time, or 0 if the log had gone further already.
    pub time: u64,
    /// The name of the key.
    pub key: [u8; 8],
    /// The MAC.
    pub tag: [u8; 32],
}

impl HeadV2 {
    /// Adds its fields to a record.
    pub fn put(&self, bytes: &mut Vec<u8>) {
        put_mark(bytes, self.mark);
        bytes.put_u64(self.time);
        bytes.put_slice(&self.key);
        bytes.put_slice(&self.tag);
    }

    /// The inverse of [`Self::put`].
    pub fn read(reader: &mut Reader) -> Result<Self, FormatError> {
        Ok(Self {
            mark: read_mark(reader)?,
            time: reader.u64()?,
            key: reader.array()?,
            tag: reader.array()?,
        })
    }
}

/// One entry of a page.
pub struct EntryV2 {
    /// Where it stands.
    pub height: u64,
    /// [`CERTIFICATE`] or [`CONVICTION`].
    pub kind: u8,
    /// What its kind says.
    pub body: Bytes,
}

impl EntryV2 {
    /// Adds its fields to a record, or to what is hashed.
    pub fn put(&self, bytes: &mut Vec<u8>) {
        bytes.put_u64(self.height);
        bytes.put_u8(self.kind);
        bytes.put_counted(&self.body);
    }
}

/// Some entries in a row, and the head after them.
pub struct PageV2 {
    /// Where the log stood before them.
    pub start: MarkV2,
    /// Ascending. There may be none.
    pub entries: Vec<EntryV2>,
    /// Where it stood after them.
    pub head: HeadV2,
}

impl PageV2 {
    const FORMAT: Format = Format {
        tag: "cito/page",
        version: 2,
    };

    /// Its one encoding.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Self::FORMAT.writer();
        put_mark(&mut bytes, self.start);
        bytes.put_count(self.entries.len());
        for entry in &self.entries {
            entry.put(&mut bytes);
        }
        self.head.put(&mut bytes);
        bytes
    }

    /// The inverse of [`Self::encode`].
    pub fn decode(bytes: Bytes) -> Result<Self, FormatError> {
        let mut reader = Self::FORMAT.reader(bytes)?;
        let start = read_mark(&mut reader)?;
        let mut entries = Vec::new();
        for _ in 0..reader.u32()? {
            entries.push(EntryV2 {
                height: reader.u64()?,
                kind: reader.u8()?,
                body: reader.counted()?,
            });
        }
        let head = HeadV2::read(&mut reader)?;
        reader.finish()?;
        Ok(Self {
            start,
            entries,
            head,
        })
    }
}

/// Adds a mark to a record.
pub fn put_mark(bytes: &mut Vec<u8>, (height, hash): MarkV2) {
    bytes.put_u64(height);
    bytes.put_slice(&hash);
}

/// The inverse of [`put_mark`].
pub fn read_mark(reader: &mut Reader) -> Result<MarkV2, FormatError> {
    Ok((reader.u64()?, reader.array()?))
}
