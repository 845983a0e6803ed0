//! The kinds of SHA-256 digest, as types that cannot be mixed up.

use std::fmt;
use std::str::FromStr;

use sha2::{Digest, Sha256};

/// The length of every digest: the paper's y.
pub const DIGEST_BYTES: usize = 32;

macro_rules! digest {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name([u8; DIGEST_BYTES]);

        impl $name {
            /// The digest with these bytes.
            pub fn from_bytes(bytes: [u8; 32]) -> Self {
                Self(bytes)
            }

            /// The 32 bytes of the hash.
            pub fn as_bytes(&self) -> &[u8; 32] {
                &self.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(&hex::encode(self.0))
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{}({self})", stringify!($name))
            }
        }
    };
}

digest! {
    /// The name of a block on the chain: the hash of its header. Written as 64 hexadecimal digits.
    Commitment
}

digest! {
    /// The name of a deployment: the hash of everything that its services must agree on.
    DeploymentDigest
}

digest! {
    /// The hash of a symbol, bound to its place.
    SymbolHash
}

digest! {
    /// The name of a parity-check matrix, however its file was laid out.
    MatrixDigest
}

digest! {
    /// The name of one search for stopping sets: its matrix, its size and its mode.
    SearchDigest
}

digest! {
    /// The running hash of the chain's log, which covers every entry up to some height.
    LogHash
}

digest! {
    /// The name of a proposal: the hash of its epoch, its deployment, and where its members are.
    ProposalDigest
}

digest! {
    /// The hash of what the chain says of the epochs.
    OutlineDigest
}

digest! {
    /// The hash of a TLS certificate in DER, by which it is pinned.
    TlsDigest
}

impl TlsDigest {
    /// That of this certificate.
    pub fn of(certificate: &[u8]) -> Self {
        Self(Sha256::digest(certificate).into())
    }
}

impl DeploymentDigest {
    /// Its first digits, which are enough for a person to tell two apart.
    pub fn short(&self) -> String {
        hex::encode(&self.0[..6])
    }
}

/// The digits that start a commitment of the Alt-DA door. Two more, of its layer byte, follow.
const DOOR_TYPE_DIGITS: &str = "01";

/// Why some text is no commitment.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error(
    "a commitment is 64 hexadecimal digits, or the Alt-DA door's 68 that start with 01, and this {0}"
)]
pub struct ParseCommitmentError(String);

/// Reads 64 digits, with `0x` before them or not. The Alt-DA door's form, which has `01` and a layer
/// byte before the 64, names the same block whatever that byte is.
impl FromStr for Commitment {
    type Err = ParseCommitmentError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim();
        let unprefixed = text.strip_prefix("0x").or(text.strip_prefix("0X"));
        let digits = unprefixed.unwrap_or(text);
        if let Some(stray) = digits.chars().find(|digit| !digit.is_ascii_hexdigit()) {
            return Err(ParseCommitmentError(format!("holds {stray:?}")));
        }
        let hash = match digits.len() {
            64 => digits,
            68 if digits.starts_with(DOOR_TYPE_DIGITS) => &digits[4..],
            68 => {
                let reason = format!("has 68 that start with {}", &digits[..2]);
                return Err(ParseCommitmentError(reason));
            }
            other => return Err(ParseCommitmentError(format!("has {other}"))),
        };
        let mut bytes = [0; DIGEST_BYTES];
        hex::decode_to_slice(hash, &mut bytes).expect("these are 64 hexadecimal digits");
        Ok(Self(bytes))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_doors_form_names_the_same_block() {
        // Its own first bytes are those that the door puts before it.
        let mut bytes = [0xab; DIGEST_BYTES];
        bytes[..2].copy_from_slice(&[0x01, 0x63]);
        let commitment = Commitment::from_bytes(bytes);
        for prefix in ["", "0x", "0163", "0x0163", "0X017E", " 0x0100"] {
            assert_eq!(format!("{prefix}{commitment}").parse(), Ok(commitment));
        }
    }

    #[test]
    fn other_forms_are_refused_with_their_cause() {
        let refused = [
            ("0x00", "this has 66"),
            ("0x01", "this has 66"),
            ("0x0263", "this has 68 that start with 02"),
            ("0x016300", "this has 70"),
            ("0x01g3", "this holds 'g'"),
        ];
        for (prefix, cause) in refused {
            let text = format!("{prefix}{}", "ab".repeat(DIGEST_BYTES));
            let error = text.parse::<Commitment>().unwrap_err().to_string();
            assert!(error.ends_with(cause), "{error}");
        }
    }
}
