//! A cluster's certificate authority, and each service's identity under it.
//!
//! A certificate names a service's role, not its address, so a service can move, and one node
//! cannot pose as another or as the chain.

use std::path::Path;

use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, ExtendedKeyUsagePurpose, IsCa,
    KeyPair, KeyUsagePurpose, PKCS_ECDSA_P256_SHA256,
};

use super::keys::KEYS_FOLDER;
use crate::base::Role;
use crate::store::files::{self, FileError};
use crate::transport::tls::{Credentials, ROLES_NAME, asks_for_roles, server_name};

/// The authority's certificate, among a cluster's public files.
pub const AUTHORITY_FILE: &str = "authority.crt";
/// The folder of the authority's own key, beside those of the services.
const AUTHORITY_KEYS: &str = "authority";
const CERTIFICATE_FILE: &str = "tls.crt";
const KEY_FILE: &str = "tls.key";
const MAX_PEM_BYTES: usize = 1 << 20;

/// Reads the authority of the folder `cluster`, and the identity in the folder `keys`. Whether they
/// fit each other shows only when a connection is made. Unless `roles` says, the certificate does.
pub fn read_credentials(
    cluster: &Path,
    keys: &Path,
    roles: Option<bool>,
) -> Result<Credentials, FileError> {
    let authority = files::read_text(&cluster.join(AUTHORITY_FILE), MAX_PEM_BYTES)?;
    let certificate = files::read_text(&keys.join(CERTIFICATE_FILE), MAX_PEM_BYTES)?;
    Ok(Credentials {
        has_roles: roles.unwrap_or_else(|| asks_for_roles(&certificate)),
        authority,
        certificate,
        key: files::read_text(&keys.join(KEY_FILE), MAX_PEM_BYTES)?,
    })
}

/// Makes an authority, and a key and a certificate for each role, in the folder `cluster`. It
/// overwrites no file.
pub fn issue(cluster: &Path, roles: impl Iterator<Item = Role>) -> Result<(), FileError> {
    let authority_file = cluster.join(AUTHORITY_FILE);
    let failed = |error: rcgen::Error| FileError::invalid(&authority_file, error);

    let key = new_key().map_err(failed)?;
    create_tls_key(&cluster.join(KEYS_FOLDER).join(AUTHORITY_KEYS), &key)?;
    let authority = CertifiedIssuer::self_signed(authority_params(), key).map_err(failed)?;
    files::create_public(&authority_file, authority.pem().as_bytes())?;

    for role in roles {
        let subject = service_params(role).map_err(failed)?;
        let key = new_key().map_err(failed)?;
        let certificate = subject.signed_by(&key, &authority).map_err(failed)?;
        let folder = role.keys(cluster);
        create_tls_key(&folder, &key)?;
        files::create_public(&folder.join(CERTIFICATE_FILE), certificate.pem().as_bytes())?;
    }
    Ok(())
}

/// A handshake on P-384 costs many times as much.
fn new_key() -> Result<KeyPair, rcgen::Error> {
    KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256)
}

fn create_tls_key(folder: &Path, key: &KeyPair) -> Result<(), FileError> {
    files::create_secret(&folder.join(KEY_FILE), key.serialize_pem().as_bytes())
}

/// The authority signs for services, and for no further authority.
fn authority_params() -> CertificateParams {
    let mut params = CertificateParams::default();
    params
        .distinguished_name
        .push(DnType::CommonName, "cito cluster authority");
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    params
}

/// One certificate serves both to answer calls and to make them.
fn service_params(role: Role) -> Result<CertificateParams, rcgen::Error> {
    let mut params = CertificateParams::new([server_name(role), ROLES_NAME.into()])?;
    params
        .distinguished_name
        .push(DnType::CommonName, role.to_string());
    params.extended_key_usages = vec![
        ExtendedKeyUsagePurpose::ServerAuth,
        ExtendedKeyUsagePurpose::ClientAuth,
    ];
    params.use_authority_key_identifier_extension = true;
    Ok(params)
}
