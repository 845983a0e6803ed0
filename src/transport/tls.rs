//! A service's identity under mutual TLS.

use std::time::Duration;

use rustls_pki_types::pem::PemObject;
use sha2::{Digest, Sha256};
use tonic::transport::{Certificate, CertificateDer, ClientTlsConfig, Identity, ServerTlsConfig};
use webpki::EndEntityCert;

use crate::base::Role;
use crate::store::quota::Account;

/// What follows the role in a certificate's name.
const DOMAIN: &str = ".cito.internal";
/// A further name in the certificates of a cluster that has had roles from its start. It stands
/// there and not in the config, which a program of release 1 would refuse for an unknown key.
pub const ROLES_NAME: &str = "roles.cito.internal";
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

/// What a service needs for mutual TLS, in PEM. It has no `Debug`, so that it cannot reach a log.
#[derive(Clone)]
pub struct Credentials {
    /// The certificate that every peer's must be signed by.
    pub authority: String,
    /// The service's own certificate.
    pub certificate: String,
    /// That certificate's secret key.
    pub key: String,
    /// Whether the service holds its callers to the roles in their certificates.
    pub has_roles: bool,
}

impl Credentials {
    /// For calling `peer`, which must show a certificate in its own name.
    pub(super) fn for_calling(&self, peer: Role) -> ClientTlsConfig {
        ClientTlsConfig::new()
            .ca_certificate(Certificate::from_pem(&self.authority))
            .identity(Identity::from_pem(&self.certificate, &self.key))
            .domain_name(server_name(peer))
    }

    /// For serving callers that show any certificate of the authority.
    pub(super) fn for_serving(&self) -> ServerTlsConfig {
        ServerTlsConfig::new()
            .identity(Identity::from_pem(&self.certificate, &self.key))
            .client_ca_root(Certificate::from_pem(&self.authority))
            .timeout(HANDSHAKE_TIMEOUT)
    }
}

/// The name in a role's certificate.
pub fn server_name(role: Role) -> String {
    format!("{role}{DOMAIN}")
}

/// Whether a certificate, in PEM, was made for a cluster with roles.
pub fn asks_for_roles(certificate: &str) -> bool {
    let parsed = CertificateDer::from_pem_slice(certificate.as_bytes());
    parsed.is_ok_and(|der| names_in(&der).iter().any(|name| name == ROLES_NAME))
}

fn names_in(certificate: &[u8]) -> Vec<String> {
    let der = CertificateDer::from(certificate);
    match EndEntityCert::try_from(&der) {
        Ok(parsed) => parsed.valid_dns_names().map(String::from).collect(),
        Err(_) => Vec::new(),
    }
}

/// Who holds a certificate that the authority has signed.
pub(super) struct Holder {
    pub account: Account,
    /// The first role that it names.
    pub role: Option<Role>,
}

impl Holder {
    /// Reads a certificate in DER.
    pub fn of(certificate: &[u8]) -> Self {
        let role_in = |name: &String| Role::named(name.strip_suffix(DOMAIN)?);
        Self {
            account: Account::new(hex::encode(&Sha256::digest(certificate)[..16])),
            role: names_in(certificate).iter().find_map(role_in),
        }
    }
}
