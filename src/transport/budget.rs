//! A limit on the bytes that requests in progress may buffer, of which no account can hold over
//! half.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use futures_util::stream::{BoxStream, Stream, StreamExt};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::limits::Limits;
use super::tasks::within;
use crate::base::sync::lock;
use crate::protocol::CallError;
use crate::store::quota::Account;

/// Bytes are counted in these, which is also the least that a request is charged.
const UNIT_BYTES: usize = 64 << 10;
const UNITS_IN_A_MEBIBYTE: u32 = (1 << 20) / UNIT_BYTES as u32;

/// One service's buffers.
pub struct Budget {
    all: Arc<Semaphore>,
    /// The units that one account can hold.
    half: u32,
    /// The halves of the accounts that hold, or wait for, any room.
    halves: Mutex<HashMap<Account, Weak<Semaphore>>>,
}

/// Room in a budget, which is given back when this is dropped.
pub struct Reservation {
    _of_account: OwnedSemaphorePermit,
    _of_all: OwnedSemaphorePermit,
}

impl Budget {
    /// A budget of the limits' `buffer_mebibytes`, all of it free.
    pub fn new(limits: &Limits) -> Self {
        let half = limits
            .buffer_mebibytes
            .get()
            .saturating_mul(UNITS_IN_A_MEBIBYTE)
            / 2;
        Self {
            all: Arc::new(Semaphore::new(2 * half as usize)),
            half,
            halves: Mutex::default(),
        }
    }

    /// Waits for room. A request larger than an account's half takes all of that half, and runs
    /// alone.
    pub async fn reserve(&self, account: &Account, bytes: usize) -> Reservation {
        let units = bytes.div_ceil(UNIT_BYTES).clamp(1, self.half as usize) as u32;
        // An account queues at its own half first, so its backlog never stands in front of others.
        let of_account = take(self.half_of(account), units).await;
        Reservation {
            _of_account: of_account,
            _of_all: take(self.all.clone(), units).await,
        }
    }

    /// The same, but waits no longer than `limit`.
    pub async fn reserve_within(
        &self,
        limit: Duration,
        account: &Account,
        bytes: usize,
    ) -> Result<Reservation, CallError> {
        within(limit, async { Ok(self.reserve(account, bytes).await) }).await
    }

    fn half_of(&self, account: &Account) -> Arc<Semaphore> {
        let mut halves = lock(&self.halves);
        halves.retain(|_, half| half.strong_count() > 0);
        if let Some(half) = halves.get(account).and_then(Weak::upgrade) {
            return half;
        }
        let half = Arc::new(Semaphore::new(self.half as usize));
        halves.insert(account.clone(), Arc::downgrade(&half));
        half
    }
}

async fn take(semaphore: Arc<Semaphore>, units: u32) -> OwnedSemaphorePermit {
    semaphore
        .acquire_many_owned(units)
        .await
        .expect("it is never closed")
}

impl Reservation {
    /// Holds the reservation for as long as `stream` has not been sent or dropped.
    pub fn cover<T>(self, stream: impl Stream<Item = T> + Send + 'static) -> BoxStream<'static, T> {
        let keeping_hold = move |item| {
            let _held = &self;
            item
        };
        stream.map(keeping_hold).boxed()
    }
}
