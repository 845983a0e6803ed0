//! The canonical byte encoding of everything that is hashed, signed or stored: big-endian numbers,
//! fixed-size fields, and a 32-bit count before anything of variable length.

use bytes::{BufMut, Bytes};

/// Why some bytes are not the thing that they should encode.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum FormatError {
    /// They end within a field.
    #[error("it is cut short")]
    Truncated,
    /// They go on past the last field.
    #[error("it has {0} bytes too many")]
    TrailingBytes(usize),
    /// They lack this tag.
    #[error("it does not start with \"{0}\"")]
    WrongKind(&'static str),
    /// They are in a version that this build does not know.
    #[error("it has format version {found}, and this cito reads version {supported}: upgrade cito")]
    Version { found: u8, supported: u8 },
    /// The named field has a value that it may not have.
    #[error("its {0} is not valid")]
    Invalid(&'static str),
}

/// What opens an encoding, so that no kind of record can pass for another.
pub struct Format {
    /// The kind of record.
    pub tag: &'static str,
    /// The byte after the tag.
    pub version: u8,
}

impl Format {
    /// The start of an encoding, to which its fields are added.
    pub fn writer(&self) -> Vec<u8> {
        [self.tag.as_bytes(), &[self.version]].concat()
    }

    /// Whether `bytes` claim to be this kind of record, of any version.
    pub fn is_tag_of(&self, bytes: &[u8]) -> bool {
        bytes.starts_with(self.tag.as_bytes())
    }

    /// The version that `bytes` claim, if they claim to be this kind of record.
    pub fn version_of(&self, bytes: &[u8]) -> Option<u8> {
        bytes.strip_prefix(self.tag.as_bytes())?.first().copied()
    }

    /// Checks the tag and the version, and returns a reader of the fields after them.
    pub fn reader(&self, bytes: Bytes) -> Result<Reader, FormatError> {
        if !self.is_tag_of(&bytes) {
            return Err(FormatError::WrongKind(self.tag));
        }
        let mut reader = Reader(bytes.slice(self.tag.len()..));
        let found = reader.u8()?;
        if found != self.version {
            return Err(FormatError::Version {
                found,
                supported: self.version,
            });
        }
        Ok(reader)
    }
}

/// Writes the fields of variable length. `BufMut` writes the others.
pub trait Writer: BufMut {
    /// How many items follow.
    fn put_count(&mut self, count: usize) {
        self.put_u32(count as u32);
    }

    /// Some bytes, after their count.
    fn put_counted(&mut self, bytes: &[u8]) {
        self.put_count(bytes.len());
        self.put_slice(bytes);
    }

    /// Some numbers, after their count.
    fn put_list(&mut self, numbers: &[u32]) {
        self.put_count(numbers.len());
        for &number in numbers {
            self.put_u32(number);
        }
    }
}

impl Writer for Vec<u8> {}

/// Reads fields in order, without copying, so no count can make it allocate.
pub struct Reader(Bytes);

impl Reader {
    /// A reader of fields that no tag stands before.
    pub fn new(bytes: Bytes) -> Self {
        Self(bytes)
    }

    fn take(&mut self, length: usize) -> Result<Bytes, FormatError> {
        if length > self.0.len() {
            return Err(FormatError::Truncated);
        }
        Ok(self.0.split_to(length))
    }

    /// The next `N` bytes.
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], FormatError> {
        let bytes = self.take(N)?;
        bytes.first_chunk().copied().ok_or(FormatError::Truncated)
    }

    /// The next byte.
    pub fn u8(&mut self) -> Result<u8, FormatError> {
        self.array().map(u8::from_be_bytes)
    }

    /// The next four bytes, as a number.
    pub fn u32(&mut self) -> Result<u32, FormatError> {
        self.array().map(u32::from_be_bytes)
    }

    /// The next eight bytes, as a number.
    pub fn u64(&mut self) -> Result<u64, FormatError> {
        self.array().map(u64::from_be_bytes)
    }

    /// What [`Writer::put_counted`] wrote, as a slice of the input.
    pub fn counted(&mut self) -> Result<Bytes, FormatError> {
        let length = self.u32()?;
        self.take(length as usize)
    }

    /// Refuses input that goes on, so that each record has one encoding.
    pub fn finish(self) -> Result<(), FormatError> {
        match self.0.len() {
            0 => Ok(()),
            extra => Err(FormatError::TrailingBytes(extra)),
        }
    }
}
