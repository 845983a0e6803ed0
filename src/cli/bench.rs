//! `cito bench`.

use super::common::{ClusterArgs, Console, Exit, Failure, Finish, block_on, progress_bar};
use crate::base::text::{self, bytes};
use crate::cluster::options::ByteSize;
use crate::gateway::remote::Remote;
use crate::lab::bench::{Load, Speed, measure};

/// The most bytes of blocks that this command holds at a time.
const MAX_BYTES_AT_ONCE: usize = 2 << 30;

/// Measure a live cluster's throughput and latency. The random blocks that it puts stay committed
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  cito bench --cluster demo --blocks 200 --block-size 1MB --concurrency 8"
)]
pub struct Args {
    #[command(flatten)]
    cluster: ClusterArgs,
    /// How many blocks to put, and then to get
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    blocks: u32,
    /// The length of each
    #[arg(long, value_name = "BYTES", default_value = "1MB")]
    block_size: ByteSize,
    /// How many calls to keep open
    #[arg(long, default_value_t = 4, value_parser = clap::value_parser!(u32).range(1..=1024))]
    concurrency: u32,
}

pub fn run(args: Args, console: Console) -> Finish {
    let network = args.cluster.network()?;
    let load = Load {
        blocks: args.blocks as usize,
        block_bytes: args.block_size.0,
        concurrency: args.concurrency as usize,
    };
    network
        .deployment
        .check_length(load.block_bytes)
        .map_err(Failure::input)?;
    if load.block_bytes * load.concurrency.min(load.blocks) > MAX_BYTES_AT_ONCE {
        return Err(Failure::input(
            "that is over 2 GiB of blocks at a time: lower --concurrency or --block-size",
        ));
    }
    let bar = progress_bar(2 * load.blocks, "puts, then gets");
    let measured =
        block_on(async { Ok(measure(&Remote::new(&network)?, load, || bar.inc(1)).await?) })?;
    drop(bar);
    let guarantee = &network.deployment.plan().guarantee;
    if guarantee.failure_bound.is_none() {
        console.warn(&guarantee.to_string());
    }
    console.result(&measured, || {
        let row = |name: &str, speed: Speed| {
            vec![
                name.into(),
                format!("{:.1}", speed.megabytes_per_second),
                format!("{:.1}", speed.median_ms),
                format!("{:.1}", speed.p99_ms),
            ]
        };
        let rows = [
            text::row(["", "MB/s", "median ms", "99th percentile ms"]),
            row("put (committed)", measured.put),
            row("get (verified)", measured.get),
        ];
        format!(
            "{} blocks of {}, {} at a time\n{}",
            load.blocks,
            bytes(load.block_bytes as u64),
            load.concurrency,
            text::table(&rows, 1..4)
        )
    })?;
    Ok(Exit::Done)
}
