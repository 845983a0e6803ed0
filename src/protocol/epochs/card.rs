//! A member's card: what its member file says, signed by its vote key.

use std::sync::Arc;

use bytes::BufMut;

use super::document::{DocumentError, check_envelope};
use crate::base::codec::Writer;
use crate::base::v2::epoch_files::{Hex, MEMBER, MemberV2, VERSION};
use crate::base::v2::epochs;
use crate::base::{Address, NodeId, TlsDigest};
use crate::protocol::keys::{Member, SecretKey, Signature, is_signed};

/// The longest member file. One with a certificate of the usual size has under 2 kB.
pub const MAX_CARD_BYTES: usize = 64 << 10;
/// The longest certificate in one.
const MAX_CERTIFICATE_BYTES: usize = 4096;
const HEADING: &str = "# A public member file of cito. It is signed, so it cannot be edited.";

/// Why a member file is refused.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum CardError {
    /// It is no member file.
    #[error(transparent)]
    Document(#[from] DocumentError),
    /// Without that, its maker could pick a key that cancels the others', and sign for them all.
    #[error("it lacks a valid proof of possession of its vote key")]
    Possession,
    /// Its vote key has not signed what it says.
    #[error("it was altered: its signature is not that of its vote key on what it says")]
    Altered,
    /// Its certificate is too long.
    #[error("its TLS certificate is over the limit of {MAX_CERTIFICATE_BYTES} bytes")]
    Certificate,
}

/// A member's word on where it is, and which TLS certificate is its own.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Card {
    address: Address,
    member: Member,
    certificate: Vec<u8>,
    pin: TlsDigest,
    signature: Signature,
}

/// How a member of an epoch is reached.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Contact {
    /// As the cluster's config says of the first epoch's node with this number.
    Founder(NodeId),
    /// As its card says.
    Card(Arc<Card>),
}

impl Card {
    /// The card of the holder of `key`, whose TLS `certificate` is in DER.
    pub fn new(key: &SecretKey, address: Address, certificate: Vec<u8>) -> Self {
        let mut card = Self {
            address,
            member: key.member(),
            pin: TlsDigest::of(&certificate),
            certificate,
            signature: [0; 48],
        };
        card.signature = key.sign(&card.signed_bytes());
        card
    }

    /// Reads a member file, and checks its proof of possession and its signature.
    pub fn from_toml(text: &str) -> Result<Self, CardError> {
        let syntax = DocumentError::syntax(MEMBER);
        check_envelope(toml::from_str(text).map_err(&syntax)?, MEMBER)?;
        let card = Self::from_stored(toml::from_str(text).map_err(syntax)?)?;
        card.verify().map(|()| card)
    }

    /// The text of its member file.
    pub fn to_toml(&self) -> String {
        let body = toml::to_string(&self.to_stored()).expect("plain data serialises");
        format!("{HEADING}\n{body}")
    }

    /// Where it is reached.
    pub fn address(&self) -> &Address {
        &self.address
    }

    /// Its key, with the proof of possession.
    pub fn member(&self) -> &Member {
        &self.member
    }

    /// The digest of its TLS certificate.
    pub fn pin(&self) -> TlsDigest {
        self.pin
    }

    pub(super) fn verify(&self) -> Result<(), CardError> {
        if !self.member.is_possessed() {
            return Err(CardError::Possession);
        }
        if !is_signed(&self.member.key, &self.signed_bytes(), &self.signature) {
            return Err(CardError::Altered);
        }
        Ok(())
    }

    pub(super) fn signed_bytes(&self) -> Vec<u8> {
        let mut bytes = epochs::MEMBER.writer();
        bytes.put_counted(self.address.to_string().as_bytes());
        bytes.put_slice(&self.member.key);
        bytes.put_slice(&self.member.possession);
        bytes.put_counted(&self.certificate);
        bytes
    }

    /// Checks no signature.
    pub(super) fn from_stored(stored: MemberV2) -> Result<Self, CardError> {
        let Hex(certificate) = stored.tls_certificate;
        if certificate.len() > MAX_CERTIFICATE_BYTES {
            return Err(CardError::Certificate);
        }
        let Hex(possession) = stored.proof_of_possession.ok_or(CardError::Possession)?;
        Ok(Self {
            address: stored.address,
            member: Member {
                key: stored.vote_key.0,
                possession,
            },
            pin: TlsDigest::of(&certificate),
            certificate,
            signature: stored.signature.0,
        })
    }

    pub(super) fn to_stored(&self) -> MemberV2 {
        MemberV2 {
            format: MEMBER.into(),
            version: VERSION,
            address: self.address.clone(),
            vote_key: Hex(self.member.key),
            proof_of_possession: Some(Hex(self.member.possession)),
            tls_certificate: Hex(self.certificate.clone()),
            signature: Hex(self.signature),
        }
    }
}

impl Contact {
    /// Its card, unless it is a founder's.
    pub fn card(&self) -> Option<&Arc<Card>> {
        match self {
            Self::Founder(_) => None,
            Self::Card(card) => Some(card),
        }
    }
}
