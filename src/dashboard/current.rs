//! The epoch that the page shows, which is the one that takes puts.

use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::sleep;

use super::site::Site;
use super::watch::Watch;
use crate::base::sync::lock;
use crate::cluster::folder::Cluster;
use crate::transport::{Connector, beside};

/// How often it looks whether the watch has learned of another epoch.
const LOOK_EVERY: Duration = Duration::from_millis(250);

/// The current epoch's site, and the watch on its nodes. Its clones are the same.
#[derive(Clone)]
pub struct Current(Arc<Mutex<(Arc<Site>, Arc<Watch>)>>);

fn start(cluster: &Cluster, connector: &Connector) -> ((Arc<Site>, Arc<Watch>), JoinSet<()>) {
    let site = Arc::new(Site::of(cluster, connector));
    let mut loops = JoinSet::new();
    let watch = Watch::start(site.clone(), &mut loops);
    ((site, watch), loops)
}

impl Current {
    /// That of `cluster`, and what keeps it up to date for as long as that is polled.
    pub fn follow(
        mut cluster: Cluster,
        connector: Arc<Connector>,
    ) -> (Self, impl Future<Output = Infallible>) {
        let (shown, mut loops) = start(&cluster, &connector);
        let current = Self(Arc::new(Mutex::new(shown)));
        let shared = current.clone();
        let following = async move {
            loop {
                beside(&mut loops, sleep(LOOK_EVERY)).await;
                if cluster.deployments.current().digest() != cluster.deployment().digest() {
                    cluster.catch_up();
                    let shown;
                    (shown, loops) = start(&cluster, &connector);
                    *lock(&shared.0) = shown;
                }
            }
        };
        (current, following)
    }

    /// Both, of one epoch.
    pub fn both(&self) -> (Arc<Site>, Arc<Watch>) {
        lock(&self.0).clone()
    }

    /// Where trials run.
    pub fn site(&self) -> Arc<Site> {
        self.both().0
    }

    /// What its services last said.
    pub fn watch(&self) -> Arc<Watch> {
        self.both().1
    }
}
