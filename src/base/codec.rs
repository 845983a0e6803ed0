//! The canonical byte encoding of everything that is hashed, signed or stored: big-endian numbers,
//! fixed-size fields, and a 32-bit count before anything of variable length.

use bytes::{BufMut, Bytes};

/// Why some bytes are not the thing that they should encode.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum FormatError {
    #[error("it is cut short")]
    Truncated,
    #[error("it has {0} bytes too many")]
    TrailingBytes(usize),
    #[error("it does not start with \"{0}\"")]
    WrongKind(&'static str),
    #[error("it has format version {found}, and this cito reads version {supported}: upgrade cito")]
    Version { found: u8, supported: u8 },
    #[error("its {0} is not valid")]
    Invalid(&'static str),
}

/// The tag and the version that open an encoding.
pub struct Format {
    pub tag: &'static str,
    pub version: u8,
}

impl Format {
    pub fn writer(&self) -> Vec<u8> {
        [self.tag.as_bytes(), &[self.version]].concat()
    }

    pub fn reader(&self, bytes: Bytes) -> Result<Reader, FormatError> {
        if !bytes.starts_with(self.tag.as_bytes()) {
            return Err(FormatError::WrongKind(self.tag));
        }
        let mut reader = Reader(bytes.slice(self.tag.len()..));
        match reader.u8()? {
            found if found == self.version => Ok(reader),
            found => Err(FormatError::Version {
                found,
                supported: self.version,
            }),
        }
    }
}

/// Writes the fields of variable length. `BufMut` writes the others.
pub trait Writer: BufMut {
    fn put_counted(&mut self, bytes: &[u8]) {
        self.put_u32(bytes.len() as u32);
        self.put_slice(bytes);
    }

    fn put_list(&mut self, numbers: &[u32]) {
        self.put_u32(numbers.len() as u32);
        numbers.iter().for_each(|&number| self.put_u32(number));
    }
}

impl Writer for Vec<u8> {}

/// Reads fields without copying, so no count can make it allocate.
pub struct Reader(Bytes);

impl Reader {
    pub fn take(&mut self, length: usize) -> Result<Bytes, FormatError> {
        if length > self.0.len() {
            return Err(FormatError::Truncated);
        }
        Ok(self.0.split_to(length))
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], FormatError> {
        self.take(N)?
            .first_chunk()
            .copied()
            .ok_or(FormatError::Truncated)
    }

    pub fn u8(&mut self) -> Result<u8, FormatError> {
        self.array().map(u8::from_be_bytes)
    }

    pub fn u32(&mut self) -> Result<u32, FormatError> {
        self.array().map(u32::from_be_bytes)
    }

    pub fn u64(&mut self) -> Result<u64, FormatError> {
        self.array().map(u64::from_be_bytes)
    }

    pub fn counted(&mut self) -> Result<Bytes, FormatError> {
        let length = self.u32()?;
        self.take(length as usize)
    }

    pub fn finish(self) -> Result<(), FormatError> {
        match self.0.len() {
            0 => Ok(()),
            extra => Err(FormatError::TrailingBytes(extra)),
        }
    }
}
