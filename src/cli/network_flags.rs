//! The flags that shape a run's links. Each overrides its key in the config file's `[network]`.

use crate::transport::shaping::{Network, Rate, RoundTrip};

// The links of the run's client. This is no doc comment, which would replace the command's own.
#[derive(Debug, Clone, Copy, clap::Args)]
#[command(next_help_heading = "Network")]
pub struct NetworkFlags {
    /// The client's rate each way, shared by all its connections, such as 50Mbit or 10MB/s [default: no limit]
    #[arg(long, value_name = "RATE")]
    uplink: Option<Rate>,
    /// Each node's own rate each way, such as 1Gbit [default: no limit]
    #[arg(long, value_name = "RATE")]
    node_link: Option<Rate>,
    /// The time from the client to any service and back, such as 100ms [default: no delay]
    #[arg(long, value_name = "TIME")]
    round_trip: Option<RoundTrip>,
}

impl NetworkFlags {
    /// Fills in what the flags left open from the config file's table.
    pub fn resolve(self, file: Network) -> Network {
        let flags = Network {
            uplink: self.uplink,
            node_link: self.node_link,
            round_trip: self.round_trip,
        };
        flags.or(file)
    }
}
