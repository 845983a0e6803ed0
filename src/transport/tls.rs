//! A service's identity under mutual TLS.

use crate::base::Role;

/// What a service needs for mutual TLS, in PEM. It has no `Debug`, so that it cannot reach a log.
#[derive(Clone)]
pub struct Credentials {
    pub authority: String,
    pub certificate: String,
    pub key: String,
}

/// The name in a role's certificate.
pub fn server_name(role: Role) -> String {
    format!("{role}.cito.internal")
}
