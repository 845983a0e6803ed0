//! A limit on the bytes that requests in progress may buffer, of which no client can hold over half.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, Weak};

use futures_util::stream::{BoxStream, Stream, StreamExt};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::limits::Limits;
use crate::base::sync::lock;

/// Bytes are counted in these, which is also the least that a request is charged.
const UNIT: usize = 64 << 10;

pub struct Budget {
    all: Arc<Semaphore>,
    half: u32,
    clients: Mutex<HashMap<String, Weak<Semaphore>>>,
}

/// Returns its bytes to the budget when dropped.
pub struct Reservation {
    _permits: [OwnedSemaphorePermit; 2],
}

impl Budget {
    pub fn new(limits: &Limits) -> Self {
        let half = limits
            .buffer_mebibytes
            .get()
            .saturating_mul((1 << 20) / UNIT as u32)
            / 2;
        Self {
            all: Arc::new(Semaphore::new(2 * half as usize)),
            half,
            clients: Mutex::default(),
        }
    }

    /// Waits for room. A request larger than a client's half takes all of that half, and runs alone.
    pub async fn reserve(&self, client: &str, bytes: usize) -> Reservation {
        let units = bytes.div_ceil(UNIT).clamp(1, self.half as usize) as u32;
        let own = {
            let mut clients = lock(&self.clients);
            clients.retain(|_, semaphore| semaphore.strong_count() > 0);
            let own = clients
                .get(client)
                .and_then(Weak::upgrade)
                .unwrap_or_else(|| Arc::new(Semaphore::new(self.half as usize)));
            clients.insert(client.into(), Arc::downgrade(&own));
            own
        };
        // A client queues at its own half first, so its backlog never stands in front of others.
        let take = |semaphore: Arc<Semaphore>| async move {
            semaphore
                .acquire_many_owned(units)
                .await
                .expect("it is never closed")
        };
        Reservation {
            _permits: [take(own).await, take(self.all.clone()).await],
        }
    }
}

impl Reservation {
    /// Holds the reservation for as long as `stream` has not been sent or dropped.
    pub fn cover<T>(self, stream: impl Stream<Item = T> + Send + 'static) -> BoxStream<'static, T> {
        let kept = move |item| {
            let _held = &self;
            item
        };
        stream.map(kept).boxed()
    }
}
