//! The callers of a site whose client service is scripted, and the answers that it is given.

use bytes::Bytes;
use cito::internal::base::Commitment;
use cito::internal::protocol::Certificate;
use cito::internal::transport::pb::get_response::Outcome;
use cito::internal::transport::pb::{GetResponse, PutResponse};
use cito::{Error, Oracle};

use crate::common::Ran;
use crate::common::liars::ScriptedGateway;
use crate::common::site::{CHAIN, Site};

/// An honest chain and four honest nodes, behind a client service that says what it is told to.
pub struct Deceived {
    pub gateway: ScriptedGateway,
    oracle: Oracle,
    pub site: Site,
}

impl Deceived {
    /// With these flags for `cito init`.
    pub fn up(flags: &str) -> Self {
        Self::around(Site::of_four(flags))
    }

    /// For a site of four nodes that has yet to be started.
    pub fn around(mut site: Site) -> Self {
        site.start_nodes(0..4, "");
        site.start(CHAIN, "");
        site.await_chain();
        let (gateway, oracle) = site.runtime.block_on(async {
            let gateway = ScriptedGateway::start(site.cluster.base_port + 1);
            (gateway, Oracle::open(site.cluster.path("cluster")).await)
        });
        Self {
            gateway,
            oracle: oracle.unwrap(),
            site,
        }
    }

    /// Puts a block with the command, which saves its certificate as `saved`, and with the library.
    pub fn put(&self, content: &Bytes) -> (Ran, Result<Commitment, Error>) {
        let Site {
            cluster, runtime, ..
        } = &self.site;
        _ = std::fs::remove_file(cluster.path("saved"));
        let ran = cluster.try_put(content, "--json --certificate saved");
        (ran, runtime.block_on(self.oracle.put(content.clone())))
    }

    /// The certificate that the last put saved, if it saved one.
    pub fn saved(&self) -> Option<Vec<u8>> {
        std::fs::read(self.site.cluster.path("saved")).ok()
    }

    /// Gets a block with the command, and with the library, which must fail.
    pub fn get(&self, commitment: Commitment) -> (Ran, Error) {
        let ran = self.site.cluster.cito(&format!("get {commitment} --json"));
        let got = self.site.runtime.block_on(self.oracle.get(commitment));
        (ran, got.map(drop).unwrap_err())
    }
}

/// An answer that says that the chain took this certificate at this height.
pub fn committed(certificate: &Certificate, height: u64) -> PutResponse {
    PutResponse {
        height,
        certificate: certificate.encode().into(),
        ..not_committed(certificate.header.commitment())
    }
}

/// An answer that says that too few nodes voted.
pub fn not_committed(commitment: Commitment) -> PutResponse {
    PutResponse {
        commitment: commitment.as_bytes().to_vec().into(),
        reason: "nobody voted".into(),
        nodes: vec![Default::default(); 4],
        ..PutResponse::default()
    }
}

/// The certificate with a signature of zeros.
pub fn zeroed(certificate: &Certificate) -> Certificate {
    let mut zeroed = certificate.clone();
    zeroed.signature.fill(0);
    zeroed
}

/// An answer that says that peeling ended at these symbols.
pub fn stalled(layer: u32, stopping_set: &[u32]) -> GetResponse {
    GetResponse {
        outcome: Outcome::Stalled.into(),
        layer,
        stopping_set: stopping_set.to_vec(),
        ..GetResponse::default()
    }
}
