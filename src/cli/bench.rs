//! `cito bench`.

use clap::value_parser;

use super::cluster_args::ClusterArgs;
use super::console::Console;
use super::exit::{Exit, Failure, Finish};
use super::runtime::{block_on, reuse_large_buffers};
use crate::base::byte_size::ByteSize;
use crate::gateway::RemoteGateway;
use crate::lab::bench::{Benchmark, Load};

const EXAMPLES: &str = "\
Example:
  cito bench --cluster demo --blocks 200 --block-size 1MB --concurrency 8";

/// The most bytes of blocks that this command holds at a time.
const MAX_BYTES_AT_ONCE: usize = 2 << 30;

/// Measure a live cluster's throughput and latency. The random blocks that it puts stay committed
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    cluster: ClusterArgs,
    /// How many blocks to put, and then to get
    #[arg(long, default_value_t = 100, value_parser = value_parser!(u32).range(1..=1_000_000))]
    blocks: u32,
    /// The length of each
    #[arg(long, value_name = "BYTES", default_value = "1MB")]
    block_size: ByteSize,
    /// How many calls to keep open
    #[arg(long, default_value_t = 4, value_parser = value_parser!(u32).range(1..=1024))]
    concurrency: u32,
}

/// Loads a running cluster with puts and then with gets, and prints how fast each were.
pub fn run(args: Args, console: Console) -> Finish {
    let (cluster, connector) = args.cluster.open()?;
    let deployment = cluster.deployment();
    let load = Load {
        blocks: args.blocks as usize,
        block_bytes: args.block_size.0,
        concurrency: args.concurrency as usize,
    };
    deployment
        .check_length(load.block_bytes)
        .map_err(Failure::input)?;
    if load.bytes_at_once() > MAX_BYTES_AT_ONCE {
        return Err(Failure::input(
            "that is over 2 GiB of blocks at a time: lower --concurrency or --block-size",
        ));
    }

    reuse_large_buffers();
    let bar = console.progress_bar(2 * load.blocks, "puts, then gets");
    let benchmark = block_on(async {
        let gateway = RemoteGateway::connect(&connector, &cluster.deployments)?;
        Ok(Benchmark::measure(&gateway, load, || bar.inc(1)).await?)
    })?;
    drop(bar);

    console.warn_if_void(deployment.guarantee());
    console.result(&benchmark, || benchmark.text())?;
    Ok(Exit::Done)
}
