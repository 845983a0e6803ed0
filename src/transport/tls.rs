//! A service's identity under mutual TLS, and the handshake at either end.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use rustls_pki_types::pem::PemObject;
use rustls_pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use tokio::time::timeout;
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{ClientConfig, RootCertStore, ServerConfig};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::peer::Holder;
use super::socket::{Io, Socket};
use super::trust::{PINNED_NAME, Pins, server_name};
use super::verifiers::{KnownCallers, PinnedServer};
use crate::base::{Role, TlsDigest};
use crate::protocol::Deployments;
use crate::store::quota::Account;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const HTTP2: &[u8] = b"h2";

/// What a service needs for mutual TLS, in PEM. It has no `Debug`, so that it cannot reach a log.
#[derive(Clone)]
pub struct Credentials {
    /// The certificate that signs those of peers which are not pinned, if the cluster has one.
    pub authority: Option<String>,
    /// The certificates that the config pins.
    pub pins: Arc<Pins>,
    /// The epochs, whose cards pin the others, and which say who has left.
    pub deployments: Deployments,
    /// The service's own certificate.
    pub certificate: String,
    /// That certificate's secret key.
    pub key: String,
    /// Whether the service holds its callers to their roles.
    pub has_roles: bool,
}

/// The certificate that a server must show.
#[derive(Debug, Clone, Copy)]
pub(super) enum Expected {
    /// The one with this digest.
    Pinned(TlsDigest),
    /// That of this service of the first epoch: the pinned one, or else one of the authority's.
    Of(Role),
}

/// Why credentials cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct TlsError(String);

fn unusable<E: std::fmt::Display>(what: &str) -> impl Fn(E) -> TlsError {
    move |error| TlsError(format!("the TLS {what} cannot be used: {error}"))
}

fn certificates(pem: &str, what: &str) -> Result<Vec<CertificateDer<'static>>, TlsError> {
    let parsed: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem.as_bytes()).collect();
    let parsed = parsed.map_err(unusable(what))?;
    match parsed.is_empty() {
        true => Err(unusable(what)("its file holds no certificate")),
        false => Ok(parsed),
    }
}

impl Credentials {
    fn identity(&self) -> Result<(Vec<CertificateDer<'static>>, PrivateKeyDer<'static>), TlsError> {
        // The parser's own error may quote a line of the secret.
        let key = PrivateKeyDer::from_pem_slice(self.key.as_bytes());
        let key = key.map_err(|_| unusable("key")("its file holds no private key"))?;
        Ok((certificates(&self.certificate, "certificate")?, key))
    }

    fn roots(&self) -> Result<Option<RootCertStore>, TlsError> {
        let Some(authority) = &self.authority else {
            return Ok(None);
        };
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(certificates(authority, "authority")?);
        Ok(Some(roots))
    }

    /// For calling a server that must show the `expected` certificate.
    pub(super) fn for_calling(&self, expected: Expected) -> Result<Calling, TlsError> {
        let provider = provider();
        let algorithms = provider.signature_verification_algorithms;
        let builder = ClientConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions()
            .map_err(unusable("library"))?;
        let (pin, name) = match expected {
            Expected::Pinned(pin) => (Some(pin), PINNED_NAME.into()),
            Expected::Of(role) => (self.pins.of(role), server_name(role)),
        };
        let builder = match (pin, self.roots()?) {
            (Some(pin), _) => {
                let verifier = Arc::new(PinnedServer { pin, algorithms });
                builder
                    .dangerous()
                    .with_custom_certificate_verifier(verifier)
            }
            (None, Some(roots)) => builder.with_root_certificates(roots),
            (None, None) => {
                let reason = "the cluster has neither a pin for it nor an authority";
                return Err(TlsError(reason.into()));
            }
        };
        let (chain, key) = self.identity()?;
        let config = builder.with_client_auth_cert(chain, key);
        let mut config = config.map_err(unusable("key"))?;
        config.alpn_protocols = vec![HTTP2.into()];
        Ok(Calling {
            connector: Arc::new(config).into(),
            name: name.try_into().map_err(unusable("name"))?,
        })
    }

    /// For serving all whom the cluster knows.
    pub(super) fn for_serving(&self) -> Result<Serving, TlsError> {
        let provider = Arc::new(provider());
        let of_authority = |roots: RootCertStore| {
            WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone()).build()
        };
        let authority = self.roots()?.map(of_authority).transpose();
        let (chain, key) = self.identity()?;
        let callers = Arc::new(KnownCallers {
            own: TlsDigest::of(&chain[0]),
            pins: self.pins.clone(),
            authority: authority.map_err(unusable("authority"))?,
            deployments: self.deployments.clone(),
            algorithms: provider.signature_verification_algorithms,
        });
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(unusable("library"))?
            .with_client_cert_verifier(callers.clone())
            .with_single_cert(chain, key)
            .map_err(unusable("key"))?;
        config.alpn_protocols = vec![HTTP2.into()];
        Ok(Serving {
            acceptor: Arc::new(config).into(),
            callers,
        })
    }
}

/// The caller's end of handshakes with one server.
#[derive(Clone)]
pub(super) struct Calling {
    connector: TlsConnector,
    name: ServerName<'static>,
}

impl Calling {
    /// The stream within `socket`, once the server has shown the right certificate.
    pub async fn secure(self, socket: Socket) -> io::Result<Box<dyn Io>> {
        Ok(Box::new(self.connector.connect(self.name, socket).await?))
    }
}

/// A service's end of handshakes.
#[derive(Clone)]
pub(super) struct Serving {
    acceptor: TlsAcceptor,
    callers: Arc<KnownCallers>,
}

impl Serving {
    /// The stream within `socket`, whose peer then knows who it is. `None` if the handshake fails.
    pub async fn secure(self, socket: Socket) -> Option<Socket> {
        let peer = socket.peer().clone();
        let accepted = timeout(HANDSHAKE_TIMEOUT, self.acceptor.accept(socket)).await;
        let failed = |error: &io::Error| tracing::debug!("a TLS handshake failed: {error}");
        let stream = accepted.ok()?.inspect_err(failed).ok()?;
        let (certificate, intermediates) = stream.get_ref().1.peer_certificates()?.split_first()?;
        let caller = self
            .callers
            .identify(certificate, intermediates, UnixTime::now());
        let digest = TlsDigest::of(certificate);
        peer.identify(Holder {
            account: Account::new(hex::encode(&digest.as_bytes()[..16])),
            caller: caller.ok()?,
            is_own: digest == self.callers.own,
        });
        Some(Socket::around(Box::new(stream), peer))
    }
}

#[allow(
    deprecated,
    reason = "it lacks only post-quantum key exchange, and tonic uses it too"
)]
fn provider() -> CryptoProvider {
    ring::default_provider()
}
