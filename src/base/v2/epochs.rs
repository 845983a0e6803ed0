//! What is hashed, signed, sent and stored of epochs.

use bytes::{BufMut, Bytes};

use crate::base::codec::{Format, FormatError, Reader, Writer};

const fn format(tag: &'static str) -> Format {
    Format { tag, version: 2 }
}

/// What the signed part of a member file starts with.
pub const MEMBER: Format = format("cito/member");
/// What the hashed part of a proposal starts with.
pub const PROPOSAL: Format = format("cito/proposal");
/// What the signed part of an approval starts with.
pub const APPROVAL: Format = format("cito/approval");
/// What the signed part of a node's report starts with.
pub const REPORT: Format = format("cito/report");

/// The stage of an epoch that waits for its members.
pub const PENDING: u8 = 1;
/// The stage of one that takes puts, and is taking over the old blocks.
pub const HANDING_OVER: u8 = 2;
/// The stage of one that has done so.
pub const COMPLETE: u8 = 3;

/// One epoch after the first.
pub struct RowV2 {
    /// Its proposal's digest.
    pub proposal: [u8; 32],
    /// The length of that proposal's encoding.
    pub bytes: u32,
    /// The chain's time when it became current, or 0.
    pub since: u64,
}

/// The chain's word on which epochs there are.
pub struct OutlineV2 {
    /// From the second epoch on.
    pub rows: Vec<RowV2>,
    /// The stage of the last.
    pub stage: u8,
    /// The proposals that the last has replaced while they were pending.
    pub superseded: Vec<[u8; 32]>,
    /// The chain's MAC of all that stands before it.
    pub seal: [u8; 32],
}

impl OutlineV2 {
    const FORMAT: Format = format("cito/outline");

    /// All of its encoding but the seal.
    pub fn content(&self) -> Vec<u8> {
        let mut bytes = Self::FORMAT.writer();
        bytes.put_count(self.rows.len());
        for row in &self.rows {
            bytes.put_slice(&row.proposal);
            bytes.put_u32(row.bytes);
            bytes.put_u64(row.since);
        }
        bytes.put_u8(self.stage);
        bytes.put_count(self.superseded.len());
        bytes.put_slice(self.superseded.as_flattened());
        bytes
    }

    /// Its one encoding.
    pub fn encode(&self) -> Vec<u8> {
        [&self.content()[..], &self.seal].concat()
    }

    /// The inverse of [`Self::encode`].
    pub fn decode(bytes: Bytes) -> Result<Self, FormatError> {
        let mut reader = Self::FORMAT.reader(bytes)?;
        let rows = read_list(&mut reader, |reader| {
            Ok(RowV2 {
                proposal: reader.array()?,
                bytes: reader.u32()?,
                since: reader.u64()?,
            })
        })?;
        let outline = Self {
            rows,
            stage: reader.u8()?,
            superseded: read_list(&mut reader, Reader::array)?,
            seal: reader.array()?,
        };
        reader.finish().map(|()| outline)
    }
}

/// One encoded record and some more, with a CRC-32 of them all.
pub struct DossierV2 {
    /// A register's outline, or a submission's proposal.
    pub lead: Bytes,
    /// A register's proposals, or a submission's approvals.
    pub rest: Vec<Bytes>,
}

impl DossierV2 {
    /// All that is known of a cluster's epochs.
    pub const REGISTER: Format = format("cito/register");
    /// A proposal on its way to the chain.
    pub const SUBMISSION: Format = format("cito/submission");

    /// Its one encoding as a record of this kind.
    pub fn encode(&self, kind: &Format) -> Vec<u8> {
        let mut bytes = kind.writer();
        bytes.put_counted(&self.lead);
        bytes.put_count(self.rest.len());
        for part in &self.rest {
            bytes.put_counted(part);
        }
        bytes.put_u32(crc32fast::hash(&bytes));
        bytes
    }

    /// The inverse of [`Self::encode`], for up to `most` further records.
    pub fn decode(kind: &Format, bytes: Bytes, most: usize) -> Result<Self, FormatError> {
        let mut reader = kind.reader(bytes.clone())?;
        let lead = reader.counted()?;
        let count = reader.u32()?;
        if count as usize > most {
            return Err(FormatError::Invalid("count of parts"));
        }
        let rest = (0..count).map(|_| reader.counted());
        let rest = rest.collect::<Result<_, _>>()?;
        let checksum = reader.u32()?;
        reader.finish()?;
        if checksum != crc32fast::hash(&bytes[..bytes.len() - 4]) {
            return Err(FormatError::Invalid("checksum"));
        }
        Ok(Self { lead, rest })
    }
}

fn read_list<T>(
    reader: &mut Reader,
    read: impl Fn(&mut Reader) -> Result<T, FormatError>,
) -> Result<Vec<T>, FormatError> {
    (0..reader.u32()?).map(|_| read(reader)).collect()
}
