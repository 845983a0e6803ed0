//! The binary records of the fingerprint schemes: a proof and a witness.

use bytes::Bytes;

use crate::base::codec::{Format, FormatError, Writer};

macro_rules! record {
    ($(#[$doc:meta])* $name:ident, $tag:literal) => {
        $(#[$doc])*
        pub struct $name {
            /// The encoded header.
            pub header: Bytes,
            /// The evidence.
            pub body: Bytes,
        }

        impl $name {
            /// How its encoding starts.
            pub const FORMAT: Format = Format {
                tag: $tag,
                version: 2,
            };

            /// Its one encoding.
            pub fn encode(&self) -> Vec<u8> {
                let mut bytes = Self::FORMAT.writer();
                bytes.put_counted(&self.header);
                bytes.put_counted(&self.body);
                bytes
            }

            /// The inverse of [`Self::encode`].
            pub fn decode(bytes: Bytes) -> Result<Self, FormatError> {
                let mut reader = Self::FORMAT.reader(bytes)?;
                let record = Self {
                    header: reader.counted()?,
                    body: reader.counted()?,
                };
                reader.finish()?;
                Ok(record)
            }
        }
    };
}

record! {
    /// A proof that a header's row of fingerprints is no codeword.
    ProofV2, "cito/proof"
}

record! {
    /// What ties a block's bytes to its header.
    WitnessV2, "cito/witness"
}
