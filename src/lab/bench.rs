//! Throughput and latency of a live cluster, through its client service.

use std::time::Duration;

use bytes::Bytes;
use futures_util::stream::{self, StreamExt, TryStreamExt};
use serde::Serialize;
use tokio::time::Instant;

use crate::base::Sampler;
use crate::coding::cit::decoder::Verdict;
use crate::gateway::remote::Remote;
use crate::transport::{CallError, Cause, offload};

#[derive(Debug, Clone, Copy, Serialize)]
pub struct Load {
    pub blocks: usize,
    pub block_bytes: usize,
    pub concurrency: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Speed {
    pub megabytes_per_second: f64,
    pub median_ms: f64,
    pub p99_ms: f64,
}

impl Speed {
    /// Percentiles are by nearest rank, so each is a latency that was measured.
    pub fn new(mut latencies: Vec<Duration>, block_bytes: usize, took: Duration) -> Self {
        latencies.sort_unstable();
        let percentile = |percent: usize| {
            latencies[(latencies.len() * percent).div_ceil(100) - 1].as_secs_f64() * 1e3
        };
        let megabytes_per_second =
            (latencies.len() * block_bytes) as f64 / 1e6 / took.as_secs_f64();
        Self {
            megabytes_per_second,
            median_ms: percentile(50),
            p99_ms: percentile(99),
        }
    }
}

#[derive(Debug, Clone, Copy, Serialize)]
pub struct Measured {
    #[serde(flatten)]
    pub load: Load,
    pub put: Speed,
    pub get: Speed,
}

/// Puts fresh blocks, and then gets each back. Every put must commit and every get verify.
pub async fn measure(remote: &Remote, load: Load, done: impl Fn()) -> Result<Measured, CallError> {
    let seed = rand::random();
    let put = async |number: usize| {
        let block = offload(move || {
            Bytes::from(Sampler::new(seed, "block", number as u64).bytes(load.block_bytes))
        })
        .await;
        let started = Instant::now();
        let receipt = remote.put(block).await?;
        receipt.committed.map_err(|reason| {
            Cause::Internal.because(format!("a block was not committed: {reason}"))
        })?;
        done();
        Ok::<_, CallError>((receipt.commitment, started.elapsed()))
    };
    let started = Instant::now();
    let (commitments, latencies): (Vec<_>, _) = stream::iter(0..load.blocks)
        .map(put)
        .buffer_unordered(load.concurrency)
        .try_collect()
        .await?;
    let put = Speed::new(latencies, load.block_bytes, started.elapsed());

    let get = async |commitment| {
        let started = Instant::now();
        let got = remote.get(commitment).await?;
        done();
        matches!(got.verdict, Verdict::Block(_))
            .then(|| started.elapsed())
            .ok_or_else(|| Cause::Internal.because(format!("{commitment} did not come back")))
    };
    let started = Instant::now();
    let latencies = stream::iter(commitments)
        .map(get)
        .buffer_unordered(load.concurrency)
        .try_collect()
        .await?;
    Ok(Measured {
        load,
        put,
        get: Speed::new(latencies, load.block_bytes, started.elapsed()),
    })
}
