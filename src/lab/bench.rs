//! Throughput and latency of a live cluster, through its gateway.

use std::time::Duration;

use bytes::Bytes;
use futures_util::stream::{self, StreamExt, TryStreamExt};
use serde::Serialize;
use tokio::time::Instant;

use crate::base::v1::names::draws;
use crate::base::{Commitment, Sampler, text};
use crate::coding::Verdict;
use crate::gateway::{RemoteGateway, Wait};
use crate::protocol::{CallError, Cause};
use crate::transport::offload;

/// What a benchmark asks of a cluster.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Load {
    /// How many blocks are put, and then got. At least 1.
    pub blocks: usize,
    /// The length of each.
    pub block_bytes: usize,
    /// How many calls are open at a time. At least 1.
    pub concurrency: usize,
}

impl Load {
    /// The most bytes of blocks that the benchmark holds at a time.
    pub fn bytes_at_once(self) -> usize {
        self.block_bytes * self.concurrency.min(self.blocks)
    }
}

/// How fast the puts were, or the gets.
#[derive(Debug, Clone, Copy, Serialize)]
struct Speed {
    megabytes_per_second: f64,
    median_ms: f64,
    p99_ms: f64,
}

impl Speed {
    /// Percentiles are by nearest rank, so each is a latency that was measured.
    fn new(mut latencies: Vec<Duration>, block_bytes: usize, took: Duration) -> Self {
        latencies.sort_unstable();
        let percentile_ms = |percent: usize| {
            let rank = (latencies.len() * percent).div_ceil(100);
            latencies[rank - 1].as_secs_f64() * 1e3
        };
        let megabytes = (latencies.len() * block_bytes) as f64 / 1e6;
        Self {
            megabytes_per_second: megabytes / took.as_secs_f64(),
            median_ms: percentile_ms(50),
            p99_ms: percentile_ms(99),
        }
    }

    fn row(self, label: &str) -> Vec<String> {
        vec![
            label.into(),
            format!("{:.1}", self.megabytes_per_second),
            format!("{:.1}", self.median_ms),
            format!("{:.1}", self.p99_ms),
        ]
    }
}

/// A load, and how fast the cluster was under it. It serialises as the JSON of `cito bench`.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Benchmark {
    #[serde(flatten)]
    load: Load,
    put: Speed,
    get: Speed,
}

impl Benchmark {
    /// Puts fresh random blocks, and then gets each back. `done` is called after each put and each
    /// get. It fails unless every put commits and every get verifies. The blocks stay committed.
    ///
    /// # Panics
    ///
    /// If the load has no blocks.
    pub async fn measure(
        gateway: &RemoteGateway,
        load: Load,
        done: impl Fn(),
    ) -> Result<Self, CallError> {
        let seed = rand::random();
        let draw_block = move |number: usize| {
            Bytes::from(Sampler::new(seed, draws::BLOCK, number as u64).bytes(load.block_bytes))
        };

        let started = Instant::now();
        let (commitments, latencies): (Vec<Commitment>, Vec<Duration>) =
            stream::iter(0..load.blocks)
                .map(async |number| {
                    let block = offload(move || draw_block(number)).await;
                    timed_put(gateway, block).await
                })
                .buffer_unordered(load.concurrency)
                .inspect_ok(|_| done())
                .try_collect()
                .await?;
        let put = Speed::new(latencies, load.block_bytes, started.elapsed());

        let started = Instant::now();
        let latencies = stream::iter(commitments)
            .map(|commitment| timed_get(gateway, commitment))
            .buffer_unordered(load.concurrency)
            .inspect_ok(|_| done())
            .try_collect()
            .await?;
        let get = Speed::new(latencies, load.block_bytes, started.elapsed());
        Ok(Self { load, put, get })
    }

    /// The load in a line, and then a table of the speeds.
    pub fn text(&self) -> String {
        let rows = [
            text::row(["", "MB/s", "median ms", "99th percentile ms"]),
            self.put.row("put (committed)"),
            self.get.row("get (verified)"),
        ];
        format!(
            "{} blocks of {}, {} at a time\n{}",
            self.load.blocks,
            text::bytes(self.load.block_bytes as u64),
            self.load.concurrency,
            text::table(&rows, 1..4)
        )
    }
}

/// The block's commitment, and how long it took to commit.
async fn timed_put(
    gateway: &RemoteGateway,
    block: Bytes,
) -> Result<(Commitment, Duration), CallError> {
    let started = Instant::now();
    let receipt = gateway.put(block, Wait::ForCommit).await?;
    if let Err(reason) = receipt.committed {
        return Err(Cause::Internal.because(format!("a block was not committed: {reason}")));
    }
    Ok((receipt.commitment, started.elapsed()))
}

/// How long the block took to come back, verified.
async fn timed_get(gateway: &RemoteGateway, commitment: Commitment) -> Result<Duration, CallError> {
    let started = Instant::now();
    let got = gateway.get(commitment).await?;
    if !matches!(got.verdict, Verdict::Block(_)) {
        return Err(Cause::Internal.because(format!("{commitment} did not come back")));
    }
    Ok(started.elapsed())
}
