//! The files that operators pass around: a member's, a proposal and an approval.

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::value::RawValue;

use crate::base::Address;

/// The version of all three.
pub const VERSION: u32 = 2;
/// What a member file's `format` says.
pub const MEMBER: &str = "cito/member";
/// The same for a proposal.
pub const PROPOSAL: &str = "cito/proposal";
/// The same for an approval.
pub const APPROVAL: &str = "cito/approval";

/// Bytes that are written in hexadecimal, and read in either letter case.
#[derive(Clone)]
pub struct Hex<T>(pub T);

impl<T: AsRef<[u8]>> Serialize for Hex<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&hex::encode(&self.0))
    }
}

impl<'de, T: TryFrom<Vec<u8>>> Deserialize<'de> for Hex<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let bytes = hex::decode(text.trim()).map_err(D::Error::custom)?;
        let wrong_length = |_| D::Error::custom("it has the wrong number of hexadecimal digits");
        T::try_from(bytes).map(Self).map_err(wrong_length)
    }
}

/// The fields that each has in every version.
#[derive(Deserialize)]
pub struct Envelope {
    /// Which kind of file it is.
    pub format: String,
    /// Its format version.
    pub version: u32,
}

/// `member.toml`. In a proposal it is JSON.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MemberV2 {
    /// [`MEMBER`].
    pub format: String,
    /// [`VERSION`].
    pub version: u32,
    /// Where the member is reached.
    pub address: Address,
    /// Its public key.
    pub vote_key: Hex<[u8; 96]>,
    /// Its signature on that key. A file that lacks it is read, so as to be refused for that.
    pub proof_of_possession: Option<Hex<[u8; 48]>>,
    /// Its TLS certificate, in DER.
    pub tls_certificate: Hex<Vec<u8>>,
    /// The vote key's signature on the four fields above.
    pub signature: Hex<[u8; 48]>,
}

/// How one member of a proposal is reached.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ContactV2 {
    /// As `cluster.toml` says of the first epoch's node with this number.
    Founder(u32),
    /// As its member file says.
    Member(Box<MemberV2>),
}

/// A proposal, in JSON.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ProposalV2 {
    /// [`PROPOSAL`].
    pub format: String,
    /// [`VERSION`].
    pub version: u32,
    /// The digest of the cluster's first deployment.
    pub cluster: Hex<[u8; 32]>,
    /// The number of the epoch that is proposed.
    pub epoch: u32,
    /// The digest of the deployment that it follows.
    pub previous: Hex<[u8; 32]>,
    /// One for each node of the deployment.
    pub members: Vec<ContactV2>,
    /// The deployment's file.
    pub deployment: Box<RawValue>,
    /// The file of the deployment that it follows, for approving offline. Services leave it out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub previous_deployment: Option<Box<RawValue>>,
}

/// An approval, in JSON.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ApprovalV2 {
    /// [`APPROVAL`].
    pub format: String,
    /// [`VERSION`].
    pub version: u32,
    /// As in the proposal.
    pub cluster: Hex<[u8; 32]>,
    /// As in the proposal.
    pub epoch: u32,
    /// As in the proposal.
    pub previous: Hex<[u8; 32]>,
    /// The digest of the proposal's deployment.
    pub deployment: Hex<[u8; 32]>,
    /// The proposal's own digest.
    pub proposal: Hex<[u8; 32]>,
    /// Who approves.
    pub vote_key: Hex<[u8; 96]>,
    /// Its signature on the five fields above that.
    pub signature: Hex<[u8; 48]>,
}
