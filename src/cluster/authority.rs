//! Each service's TLS identity: under the cluster's authority, or by itself and pinned.
//!
//! A certificate names a service's role, not its address, so a service can move, and one node
//! cannot pose as another or as the chain.

use std::path::Path;

use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, ExtendedKeyUsagePurpose, IsCa,
    KeyPair, KeyUsagePurpose, PKCS_ECDSA_P256_SHA256,
};
use rustls_pki_types::CertificateDer;
use rustls_pki_types::pem::PemObject;

use super::config::ClusterConfig;
use super::keys::KEYS_FOLDER;
use crate::base::{Role, TlsDigest};
use crate::protocol::Deployments;
use crate::store::files::{self, FileError};
use crate::transport::tls::Credentials;
use crate::transport::trust::{PINNED_NAME, ROLES_NAME, asks_for_roles, server_name};

/// The authority's certificate, among a cluster's public files.
pub const AUTHORITY_FILE: &str = "authority.crt";
/// The folder of the authority's own key, beside those of the services.
const AUTHORITY_KEYS: &str = "authority";
/// A service's certificate and its key, in its folder of secrets.
pub(super) const CERTIFICATE_FILE: &str = "tls.crt";
pub(super) const KEY_FILE: &str = "tls.key";
const MAX_PEM_BYTES: usize = 1 << 20;

/// Reads the authority of the folder `cluster`, and the identity in the folder `keys`. Whether they
/// fit each other shows only when a connection is made. A cluster that pins its chain needs no
/// authority.
pub fn read_credentials(
    cluster: &Path,
    keys: &Path,
    config: &ClusterConfig,
    deployments: &Deployments,
) -> Result<Credentials, FileError> {
    let authority_file = cluster.join(AUTHORITY_FILE);
    let has_authority = config.pins.chain.is_none() || authority_file.exists();
    let authority = has_authority.then(|| files::read_text(&authority_file, MAX_PEM_BYTES));
    let authority = authority.transpose()?;
    let certificate = files::read_text(&keys.join(CERTIFICATE_FILE), MAX_PEM_BYTES)?;
    Ok(Credentials {
        pins: config.pins.clone().into(),
        deployments: deployments.clone(),
        has_roles: config.roles.unwrap_or_else(|| asks_for_roles(&certificate)),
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
        let subject = service_params(&role.to_string(), server_name(role)).map_err(failed)?;
        let key = new_key().map_err(failed)?;
        let certificate = subject.signed_by(&key, &authority).map_err(failed)?;
        let folder = role.keys(cluster);
        create_tls_key(&folder, &key)?;
        files::create_public(&folder.join(CERTIFICATE_FILE), certificate.pem().as_bytes())?;
    }
    Ok(())
}

/// Makes a key and a certificate that signs itself in the folder `keys`, over no file. Returns the
/// certificate in DER.
pub fn create_own_identity(keys: &Path) -> Result<Vec<u8>, FileError> {
    let path = keys.join(CERTIFICATE_FILE);
    let failed = |error: rcgen::Error| FileError::invalid(&path, error);
    let key = new_key().map_err(failed)?;
    let subject = service_params("cito", PINNED_NAME.into()).map_err(failed)?;
    let certificate = subject.self_signed(&key).map_err(failed)?;
    create_tls_key(keys, &key)?;
    files::create_public(&path, certificate.pem().as_bytes())?;
    Ok(certificate.der().to_vec())
}

/// The digest of the certificate in the folder `keys`.
pub fn read_pin(keys: &Path) -> Result<TlsDigest, FileError> {
    let path = keys.join(CERTIFICATE_FILE);
    let text = files::read_text(&path, MAX_PEM_BYTES)?;
    let parsed = CertificateDer::from_pem_slice(text.as_bytes());
    Ok(TlsDigest::of(
        &parsed.map_err(|error| FileError::invalid(&path, error))?,
    ))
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
    backdate(&mut params);
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    params
}

/// One certificate serves both to answer calls and to make them.
fn service_params(subject: &str, name: String) -> Result<CertificateParams, rcgen::Error> {
    let mut params = CertificateParams::new([name, ROLES_NAME.into()])?;
    params.distinguished_name.push(DnType::CommonName, subject);
    params.extended_key_usages = vec![
        ExtendedKeyUsagePurpose::ServerAuth,
        ExtendedKeyUsagePurpose::ClientAuth,
    ];
    params.use_authority_key_identifier_extension = true;
    backdate(&mut params);
    Ok(params)
}

/// A machine that has lost its clock starts in 1970, and rcgen's own validity only in 1975.
fn backdate(params: &mut CertificateParams) {
    params.not_before = rcgen::date_time_ymd(1970, 1, 1);
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use rustls_pki_types::UnixTime;
    use webpki::{EndEntityCert, KeyUsage, anchor_from_trusted_cert};

    use super::*;

    #[test]
    fn a_certificate_holds_under_a_clock_that_is_lost_or_far_ahead() {
        let folder = tempfile::tempdir().unwrap();
        issue(folder.path(), [Role::Chain].into_iter()).unwrap();
        let read = |path| CertificateDer::from_pem_file(path).unwrap();
        let authority = read(folder.path().join(AUTHORITY_FILE));
        let of_chain = read(Role::Chain.keys(folder.path()).join(CERTIFICATE_FILE));
        let anchors = [anchor_from_trusted_cert(&authority).unwrap()];
        let certificate = EndEntityCert::try_from(&of_chain).unwrap();

        for years in [0, 1000] {
            let now = UnixTime::since_unix_epoch(Duration::from_secs(years * 365 * 86_400));
            let algorithms = webpki::ALL_VERIFICATION_ALGS;
            let usage = KeyUsage::server_auth();
            let path =
                certificate.verify_for_usage(algorithms, &anchors, &[], now, usage, None, None);
            assert_eq!(path.err(), None, "{years} years after 1970");
        }
    }
}
