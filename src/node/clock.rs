//! A node's estimate of the chain's time.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::Instant;

use crate::base::Time;
use crate::chain::Chain;
use crate::protocol::CallError;

/// How long a reading of the chain's time is carried forward on the local clock.
const READING_LIFETIME: Duration = Duration::from_secs(30);

#[derive(Clone, Copy)]
struct Reading {
    time: Time,
    taken: Instant,
}

/// The chain's time, without a call for each use. It serves to check a proposed deadline where the
/// log's stream does not. Nothing is ever dropped on it.
pub(super) struct ChainClock {
    chain: Arc<dyn Chain>,
    /// Locked during a call, so that those who ask at once share one reading.
    last: Mutex<Option<Reading>>,
}

impl ChainClock {
    /// A clock that has taken no reading yet.
    pub fn new(chain: Arc<dyn Chain>) -> Self {
        Self {
            chain,
            last: Mutex::default(),
        }
    }

    /// The time, from a reading that may be half a minute old.
    pub async fn estimate(&self) -> Result<Time, CallError> {
        self.time(|reading| reading.taken.elapsed() < READING_LIFETIME)
            .await
    }

    /// The time, from a reading that comes in after this call began.
    pub async fn read_afresh(&self) -> Result<Time, CallError> {
        let asked = Instant::now();
        self.time(|reading| reading.taken >= asked).await
    }

    async fn time(&self, will_do: impl Fn(&Reading) -> bool) -> Result<Time, CallError> {
        let mut last = self.last.lock().await;
        let reading = match last.filter(will_do) {
            Some(reading) => reading,
            None => Reading {
                time: self.chain.head().await?.now,
                taken: Instant::now(),
            },
        };
        *last = Some(reading);
        Ok(reading.time + reading.taken.elapsed())
    }
}
