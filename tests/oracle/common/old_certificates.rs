//! A cluster's TLS files as release 1 made them: on P-384, and with no word of roles.

use std::fs;
use std::path::Path;

use cito::internal::base::Role;
use rcgen::ExtendedKeyUsagePurpose::{ClientAuth, ServerAuth};
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair, KeyUsagePurpose,
    PKCS_ECDSA_P384_SHA384,
};

/// Replaces the authority, and every service's key and certificate, in a cluster's folder.
pub fn reissue(cluster: &Path, nodes: usize) {
    let new_key = || KeyPair::generate_for(&PKCS_ECDSA_P384_SHA384).unwrap();
    let mut params = CertificateParams::default();
    let name = &mut params.distinguished_name;
    name.push(DnType::CommonName, "cito cluster authority");
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    let authority = CertifiedIssuer::self_signed(params, new_key()).unwrap();
    fs::write(cluster.join("authority.crt"), authority.pem()).unwrap();

    for role in Role::all(nodes) {
        let mut params = CertificateParams::new([format!("{role}.cito.internal")]).unwrap();
        let name = &mut params.distinguished_name;
        name.push(DnType::CommonName, role.to_string());
        params.extended_key_usages = vec![ServerAuth, ClientAuth];
        params.use_authority_key_identifier_extension = true;
        let key = new_key();
        let certificate = params.signed_by(&key, &authority).unwrap();
        let folder = role.keys(cluster);
        fs::write(folder.join("tls.key"), key.serialize_pem()).unwrap();
        fs::write(folder.join("tls.crt"), certificate.pem()).unwrap();
    }
}
