//! The flag that asks `put` and `get` for a web page.

use std::path::PathBuf;

use super::console::Console;
use crate::cluster::folder::Cluster;
use crate::report::modes::{Modes, Patience};
use crate::transport::Connector;

// The flag that writes a command on a live cluster as a web page.
#[derive(Debug, Clone, clap::Args)]
pub struct ReportArgs {
    /// Write one web page, with the nodes' modes, the bytes and a timeline
    #[arg(long, value_name = "FILE.html")]
    pub report: Option<PathBuf>,
}

impl ReportArgs {
    /// Whether the page, the JSON or `--verbose` will show more than the plain text does.
    pub fn wants_details(&self, console: Console) -> bool {
        self.report.is_some() || console.json || console.is_verbose()
    }

    /// Asks the nodes for their modes, if those will be shown. Otherwise it dials no node.
    pub async fn modes(&self, cluster: &Cluster, connector: &Connector, console: Console) -> Modes {
        let patience = match self.report {
            Some(_) => Patience::Full,
            None if console.json => Patience::Hurried,
            None => return Modes::default(),
        };
        Modes::ask(connector, cluster.deployment(), patience).await
    }
}
