//! Where records lie on a shelf.

use bytes::BufMut;

use crate::base::codec::{FormatError, Reader};

/// A place on a shelf. They sort in the order of writing, and the default is before all others.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    /// The number of a segment.
    pub segment: u32,
    /// The bytes before it in that segment.
    pub offset: u64,
}

impl Place {
    /// Where the segment with this number starts.
    pub fn start_of(segment: u32) -> Self {
        Self { segment, offset: 0 }
    }

    /// Adds it to a key or a value. Keys then sort as their places do.
    pub fn put(self, bytes: &mut Vec<u8>) {
        bytes.put_u32(self.segment);
        bytes.put_u64(self.offset);
    }

    /// The inverse of [`Self::put`].
    pub fn read(reader: &mut Reader) -> Result<Self, FormatError> {
        Ok(Self {
            segment: reader.u32()?,
            offset: reader.u64()?,
        })
    }
}

/// Where one record lies, or several in a row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Extent {
    /// Its first byte.
    pub place: Place,
    /// Its length.
    pub bytes: u64,
}

impl Extent {
    /// The place after its last byte.
    pub fn end(self) -> Place {
        Place {
            offset: self.place.offset + self.bytes,
            ..self.place
        }
    }

    /// Adds it to a value.
    pub fn put(self, bytes: &mut Vec<u8>) {
        self.place.put(bytes);
        bytes.put_u64(self.bytes);
    }

    /// The inverse of [`Self::put`].
    pub fn read(reader: &mut Reader) -> Result<Self, FormatError> {
        Ok(Self {
            place: Place::read(reader)?,
            bytes: reader.u64()?,
        })
    }
}
