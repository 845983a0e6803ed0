//! A service's identity under mutual TLS.

use std::time::Duration;

use tonic::transport::{Certificate, ClientTlsConfig, Identity, ServerTlsConfig};

use crate::base::Role;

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
    format!("{role}.cito.internal")
}
