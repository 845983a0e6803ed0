//! Whose a TLS certificate is: by a pin in the config, by the authority, or by a member's card.

use rustls_pki_types::CertificateDer;
use rustls_pki_types::pem::PemObject;
use webpki::EndEntityCert;

use crate::base::v2::cluster_file::PinsV2;
use crate::base::v2::epoch_files::Hex;
use crate::base::{ByNode, Caller, NodeName, Role, TlsDigest};

/// What follows the role in a certificate's name.
const DOMAIN: &str = ".cito.internal";
/// A further name in the certificates of a cluster that has had roles from its start. It stands
/// there and not in the config, which a program of release 1 would refuse for an unknown key.
pub const ROLES_NAME: &str = "roles.cito.internal";
/// The name in a certificate that is only ever pinned.
pub const PINNED_NAME: &str = "pinned.cito.internal";

/// The certificates that a cluster's config pins. The default is none.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Pins {
    /// The chain's.
    pub chain: Option<TlsDigest>,
    /// The client service's.
    pub gateway: Option<TlsDigest>,
    /// Those of further writers.
    pub writers: Vec<TlsDigest>,
    /// Each founder's, or none.
    pub nodes: ByNode<TlsDigest>,
}

impl Pins {
    /// The one that a service of the first epoch must show, if there is one.
    pub fn of(&self, role: Role) -> Option<TlsDigest> {
        match role {
            Role::Chain => self.chain,
            Role::Gateway => self.gateway,
            Role::Node(founder) => self.nodes.get(founder).copied(),
        }
    }

    /// The chain or a writer, if the certificate is pinned as theirs.
    pub fn service_with(&self, certificate: TlsDigest) -> Option<Caller> {
        if self.chain == Some(certificate) {
            return Some(Caller::Chain);
        }
        let is_writer = self.gateway == Some(certificate) || self.writers.contains(&certificate);
        is_writer.then_some(Caller::Writer)
    }

    /// The same for a founder.
    pub fn founder_with(&self, certificate: TlsDigest) -> Option<NodeName> {
        let found = self.nodes.iter().find(|(_, pin)| **pin == certificate);
        found.map(|(founder, _)| founder.into())
    }
}

impl From<PinsV2> for Pins {
    fn from(stored: PinsV2) -> Self {
        let read = |Hex(bytes)| TlsDigest::from_bytes(bytes);
        Self {
            chain: stored.chain.map(read),
            gateway: stored.client.map(read),
            writers: stored.writers.into_iter().map(read).collect(),
            nodes: stored.nodes.into_iter().map(read).collect(),
        }
    }
}

impl From<&Pins> for PinsV2 {
    fn from(pins: &Pins) -> Self {
        let store = |pin: &TlsDigest| Hex(*pin.as_bytes());
        Self {
            chain: pins.chain.as_ref().map(store),
            client: pins.gateway.as_ref().map(store),
            writers: pins.writers.iter().map(store).collect(),
            nodes: pins.nodes.values().map(store).collect(),
        }
    }
}

/// The name in the authority's certificate for a role.
pub fn server_name(role: Role) -> String {
    format!("{role}{DOMAIN}")
}

/// Whether a certificate, in PEM, was made for a cluster with roles.
pub fn asks_for_roles(certificate: &str) -> bool {
    let parsed = CertificateDer::from_pem_slice(certificate.as_bytes());
    parsed.is_ok_and(|der| names_in(&der).iter().any(|name| name == ROLES_NAME))
}

/// The first role that a certificate names. That is only its own word, unless the authority has
/// signed it.
pub(super) fn named_role(certificate: &CertificateDer) -> Option<Role> {
    let role_in = |name: &String| Role::named(name.strip_suffix(DOMAIN)?);
    names_in(certificate).iter().find_map(role_in)
}

fn names_in(certificate: &CertificateDer) -> Vec<String> {
    match EndEntityCert::try_from(certificate) {
        Ok(parsed) => parsed.valid_dns_names().map(String::from).collect(),
        Err(_) => Vec::new(),
    }
}
