//! What each end of a handshake makes of the other's certificate.
//!
//! A pinned one is known by its hash alone, so no clock and no name enters. Either way the peer must
//! still sign the handshake with that certificate's key.

use std::sync::Arc;

use rustls_pki_types::{CertificateDer, ServerName, UnixTime};
use tokio_rustls::rustls::client::danger::{
    HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier,
};
use tokio_rustls::rustls::crypto::{
    WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature,
};
use tokio_rustls::rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use tokio_rustls::rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, Error, OtherError, SignatureScheme,
};

use super::trust::{Pins, named_role};
use crate::base::{Caller, TlsDigest};
use crate::protocol::Deployments;

/// The methods that check a handshake's signature, which both kinds of verifier have.
macro_rules! checks_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signed: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            verify_tls12_signature(message, certificate, signed, &self.algorithms)
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer<'_>,
            signed: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            verify_tls13_signature(message, certificate, signed, &self.algorithms)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            self.algorithms.supported_schemes()
        }
    };
}

/// Takes one server's certificate, and no other.
#[derive(Debug)]
pub(super) struct PinnedServer {
    pub pin: TlsDigest,
    pub algorithms: WebPkiSupportedAlgorithms,
}

/// rustls prints an error of its caller's with `Debug`.
#[derive(thiserror::Error)]
#[error("it is not the one that is pinned for that service")]
struct NotPinned;

impl std::fmt::Debug for NotPinned {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        std::fmt::Display::fmt(self, f)
    }
}

impl ServerCertVerifier for PinnedServer {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if TlsDigest::of(certificate) != self.pin {
            return Err(CertificateError::Other(OtherError(Arc::new(NotPinned))).into());
        }
        Ok(ServerCertVerified::assertion())
    }

    checks_signatures!();
}

/// Takes the certificates of all whom a service knows.
#[derive(Debug)]
pub(super) struct KnownCallers {
    /// The service's own, with which its operator may ask how it is before any epoch has it.
    pub own: TlsDigest,
    pub pins: Arc<Pins>,
    pub authority: Option<Arc<dyn ClientCertVerifier>>,
    pub deployments: Deployments,
    pub algorithms: WebPkiSupportedAlgorithms,
}

impl KnownCallers {
    /// Whose a certificate is. Cards come last, since a member can write any certificate on its own,
    /// and must not thereby take another's role from it.
    pub fn identify(
        &self,
        certificate: &CertificateDer,
        intermediates: &[CertificateDer],
        now: UnixTime,
    ) -> Result<Option<Caller>, Error> {
        let digest = TlsDigest::of(certificate);
        if let Some(service) = self.pins.service_with(digest) {
            return Ok(Some(service));
        }
        let signed = match &self.authority {
            Some(authority) => authority.verify_client_cert(certificate, intermediates, now),
            None => Err(CertificateError::UnknownIssuer.into()),
        };
        let Err(refusal) = signed else {
            return Ok(named_role(certificate).map(Caller::from));
        };
        let founder = self.pins.founder_with(digest);
        match founder.or_else(|| self.deployments.register().holder_of(digest)) {
            Some(name) => Ok(Some(Caller::Node(name))),
            None if digest == self.own => Ok(None),
            None => Err(refusal),
        }
    }
}

impl ClientCertVerifier for KnownCallers {
    /// None, or a caller with a pinned certificate might hold that back.
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.identify(certificate, intermediates, now)?;
        Ok(ClientCertVerified::assertion())
    }

    checks_signatures!();
}
