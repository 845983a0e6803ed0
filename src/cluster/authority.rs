//! A cluster's certificate authority, and each service's identity under it.
//!
//! A certificate names a service's role, not its address, so a service can move, and one node
//! cannot pose as another or as the chain.

use std::path::Path;

use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, ExtendedKeyUsagePurpose, IsCa,
    KeyPair, KeyUsagePurpose,
};

use crate::base::Role;
use crate::store::files::{self, FileError};
use crate::transport::tls::{Credentials, server_name};

pub const AUTHORITY_FILE: &str = "authority.crt";
const CERTIFICATE_FILE: &str = "tls.crt";
const KEY_FILE: &str = "tls.key";
const MAX_PEM_BYTES: usize = 1 << 20;

impl Credentials {
    pub fn read(cluster: &Path, keys: &Path) -> Result<Self, FileError> {
        Ok(Self {
            authority: files::read_text(&cluster.join(AUTHORITY_FILE), MAX_PEM_BYTES)?,
            certificate: files::read_text(&keys.join(CERTIFICATE_FILE), MAX_PEM_BYTES)?,
            key: files::read_text(&keys.join(KEY_FILE), MAX_PEM_BYTES)?,
        })
    }
}

/// Makes an authority, and a key and a certificate for each role, in the cluster's folder.
pub fn issue(cluster: &Path, roles: impl Iterator<Item = Role>) -> Result<(), FileError> {
    let failed = |error: rcgen::Error| FileError::invalid(&cluster.join(AUTHORITY_FILE), error);
    let mut authority = CertificateParams::default();
    authority
        .distinguished_name
        .push(DnType::CommonName, "cito cluster authority");
    authority.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    authority.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    let key = KeyPair::generate().map_err(failed)?;
    files::create(
        &cluster.join("keys/authority").join(KEY_FILE),
        key.serialize_pem().as_bytes(),
        true,
    )?;
    let authority = CertifiedIssuer::self_signed(authority, key).map_err(failed)?;
    files::create(
        &cluster.join(AUTHORITY_FILE),
        authority.pem().as_bytes(),
        false,
    )?;

    for role in roles {
        let mut subject = CertificateParams::new([server_name(role)]).map_err(failed)?;
        subject
            .distinguished_name
            .push(DnType::CommonName, role.to_string());
        subject.extended_key_usages = vec![
            ExtendedKeyUsagePurpose::ServerAuth,
            ExtendedKeyUsagePurpose::ClientAuth,
        ];
        subject.use_authority_key_identifier_extension = true;
        let key = KeyPair::generate().map_err(failed)?;
        let certificate = subject.signed_by(&key, &authority).map_err(failed)?;
        files::create(
            &role.keys(cluster).join(KEY_FILE),
            key.serialize_pem().as_bytes(),
            true,
        )?;
        files::create(
            &role.keys(cluster).join(CERTIFICATE_FILE),
            certificate.pem().as_bytes(),
            false,
        )?;
    }
    Ok(())
}
