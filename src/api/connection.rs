//! The way to a cluster, for a program that has no cluster folder.

use std::fmt;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use rustls_pki_types::CertificateDer;
use rustls_pki_types::pem::PemObject;

use super::error::Error;
use crate::base::{Address, ByNode, TlsDigest};
use crate::protocol::{DeploymentFile, Deployments, Timing};
use crate::transport::address::Addresses;
use crate::transport::tls::Credentials;
use crate::transport::trust::Pins;
use crate::transport::{Connector, dial_tcp};

/// What [`Oracle::connect`](crate::Oracle::connect) needs. Nothing is read from a file, and nothing
/// is checked before that call.
#[derive(Clone)]
#[must_use]
pub struct Connection {
    deployment: String,
    chain: String,
    gateway: String,
    timeout: Option<Duration>,
    /// The caller's certificate and its key.
    identity: Option<(String, String)>,
    authority: Option<String>,
    /// The chain's certificate and the gateway's.
    pinned: Option<(String, String)>,
}

/// It leaves out the key.
impl fmt::Debug for Connection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Connection")
            .field("chain", &self.chain)
            .field("client", &self.gateway)
            .finish_non_exhaustive()
    }
}

impl Connection {
    /// Takes the text of the cluster's first `deployment.json`, and the `HOST:PORT` of its chain and
    /// of its client service. Later epochs are learned from the chain.
    pub fn new(
        deployment: impl Into<String>,
        chain: impl Into<String>,
        client: impl Into<String>,
    ) -> Self {
        Self {
            deployment: deployment.into(),
            chain: chain.into(),
            gateway: client.into(),
            timeout: None,
            identity: None,
            authority: None,
            pinned: None,
        }
    }

    /// Speaks TLS as a writer, with this certificate and its key, in PEM. It also needs
    /// [`Self::authority`] or [`Self::pin`].
    pub fn identity(self, certificate: impl Into<String>, key: impl Into<String>) -> Self {
        let identity = Some((certificate.into(), key.into()));
        Self { identity, ..self }
    }

    /// Trusts the services that this authority has signed for: `authority.crt`, in PEM.
    pub fn authority(self, certificate: impl Into<String>) -> Self {
        let authority = Some(certificate.into());
        Self { authority, ..self }
    }

    /// Trusts exactly these certificates of the chain and of the client service, in PEM, as a
    /// cluster that was made from member files needs.
    pub fn pin(self, chain: impl Into<String>, client: impl Into<String>) -> Self {
        let pinned = Some((chain.into(), client.into()));
        Self { pinned, ..self }
    }

    /// The timeout of a call that carries nothing, in place of 10 s. Every other follows from it.
    pub fn timeout(self, timeout: Duration) -> Self {
        let timeout = Some(timeout);
        Self { timeout, ..self }
    }

    /// The connector knows no node, since an oracle calls none.
    pub(super) fn open(self) -> Result<(Arc<Connector>, Deployments), Error> {
        let deployments: Deployments = read_deployment(&self.deployment)?.deployment().into();
        let address = |text: &str| text.parse::<Address>().map_err(Error::bad_input);
        let connector = Connector {
            addresses: Addresses {
                chain: address(&self.chain)?,
                gateway: address(&self.gateway)?,
                nodes: ByNode::default(),
            },
            timing: self.timing()?,
            credentials: self.credentials(&deployments)?,
            dial: dial_tcp(),
            later: None,
        };
        Ok((Arc::new(connector), deployments))
    }

    fn timing(&self) -> Result<Timing, Error> {
        let Some(timeout) = self.timeout else {
            return Ok(Timing::default());
        };
        let millis = timeout.as_millis().try_into().unwrap_or(u32::MAX);
        let too_short = || Error::bad_input("the timeout must be a millisecond or more");
        Ok(Timing {
            call_milliseconds: NonZeroU32::new(millis).ok_or_else(too_short)?,
            ..Timing::default()
        })
    }

    fn credentials(self, deployments: &Deployments) -> Result<Option<Credentials>, Error> {
        let trusts_some = self.authority.is_some() || self.pinned.is_some();
        if self.identity.is_some() != trusts_some {
            return Err(Error::bad_input(
                "TLS needs both an identity of one's own, and an authority or pins for the services",
            ));
        }
        let mut pins = Pins::default();
        if let Some((chain, gateway)) = &self.pinned {
            pins.chain = Some(pin_of(chain)?);
            pins.gateway = Some(pin_of(gateway)?);
        }
        Ok(self.identity.map(|(certificate, key)| Credentials {
            authority: self.authority,
            pins: pins.into(),
            deployments: deployments.clone(),
            certificate,
            key,
            has_roles: false,
        }))
    }
}

fn pin_of(certificate: &str) -> Result<TlsDigest, Error> {
    let unusable = |error| Error::bad_input(format!("a pinned certificate is not PEM: {error}"));
    let parsed = CertificateDer::from_pem_slice(certificate.as_bytes());
    Ok(TlsDigest::of(&parsed.map_err(unusable)?))
}

/// Reads the text of a deployment's file, which an editor may have given a byte order mark.
pub(super) fn read_deployment(text: &str) -> Result<DeploymentFile, Error> {
    let file = DeploymentFile::from_json(text.trim_start_matches('\u{feff}'));
    file.map_err(|error| Error::bad_input(format!("the deployment cannot be read: {error}")))
}
