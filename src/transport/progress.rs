//! Deadlines that follow progress. No fixed rate ends a transfer that keeps moving, unless someone
//! else waits for the room that it holds.

use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::stream::{self, BoxStream, Stream, StreamExt};
use tokio::time::{Instant, timeout};
use tokio_util::sync::CancellationToken;
use tonic::Streaming;

use super::budget::Reservation;
use super::messages::MAX_MESSAGE_BYTES;
use super::meter::{BUFFERED_BYTES, Transfer};
use super::peer::Peer;
use crate::base::sync::lock;
use crate::protocol::{CallError, Cause, Timing};

/// The pieces of an upload or an answer.
pub type Pieces<T> = BoxStream<'static, Result<T, CallError>>;

/// The last moment at which a transfer had kept up with the least rate.
#[derive(Default)]
struct Mark {
    bytes: u64,
    at: Duration,
}

impl Mark {
    /// Notes that `bytes` have moved by `now`, and returns for how long they have stood still.
    fn still_for(&mut self, bytes: u64, now: Duration, least_rate: f64) -> Duration {
        let gain = (bytes - self.bytes) as f64;
        if gain >= least_rate * (now - self.at).as_secs_f64() {
            *self = Self { bytes, at: now };
        }
        now - self.at
    }
}

/// Runs a call for as long as its `transfer` moves, or may do so unseen.
/// `is_kept` says that its connection was open before.
pub(super) async fn while_moving<T>(
    transfer: &Transfer,
    is_kept: bool,
    timing: Timing,
    call: impl Future<Output = T>,
) -> Result<T, CallError> {
    let started = Instant::now();
    let mut call = pin!(call);
    let mut mark = Mark::default();
    loop {
        if let Ok(answer) = timeout(timing.tick(), &mut call).await {
            return Ok(answer);
        }
        let least_rate = timing.least_rate(transfer.sharers());
        let still = mark.still_for(transfer.moved(), started.elapsed(), least_rate);
        // The peer needs time to verify and store, and the link to drain what it has taken. A
        // transfer that has been slow so far takes longer over that too.
        let quiet = timing.call(transfer.bytes() / 4 + transfer.unseen());
        let draining = time_to_drain(transfer, is_kept, timing, started + mark.at, mark.at);
        if still >= quiet + mark.at.min(quiet * 3).max(draining) {
            let seconds = timing.call(0).as_secs_f64();
            let reason = format!("no answer within {seconds:.1} s of the last progress");
            return Err(Cause::TimedOut.because(reason));
        }
    }
}

/// For how long after it `stopped` a transfer may go on leaving the buffers of a thin link, if it
/// `took` that long to get there. A small share fits into them whole, and so stands still at once.
fn time_to_drain(
    transfer: &Transfer,
    is_kept: bool,
    timing: Timing,
    stopped: Instant,
    took: Duration,
) -> Duration {
    let unsent = transfer.moved().min(BUFFERED_BYTES / 2);
    let at_least_rate = unsent as f64 / timing.least_rate(transfer.sharers());
    let mut longest = Duration::from_secs_f64(at_least_rate);
    // A service that is alive speaks first on a new connection, and pings on a silent one. If it is
    // honest, it also ends an upload that has stopped.
    if !transfer.is_heard() {
        longest = longest.min(timing.call(0) * 2 * u32::from(is_kept));
    }
    if transfer.moved() > BUFFERED_BYTES {
        // Over half of it has left, and the rest takes no longer than that did.
        return took.min(longest);
    }
    let by_others = transfer.time_by_others(stopped);
    by_others.map_or(longest, |time| time.min(longest))
}

/// How long a service waits for a caller that sends, or reads, some bytes.
pub struct Pacing {
    peer: Peer,
    timing: Timing,
    /// `None` before an upload has said what it is.
    room: Option<Reservation>,
    /// How long the bytes are, as far as that is known.
    bytes: usize,
    /// How many of an upload's have come. `None` for an answer.
    arrived: Option<usize>,
    /// The time that went into waiting for the caller, and not for the service itself.
    waited: Duration,
    mark: Mark,
}

impl Pacing {
    /// For `bytes` to or from `peer`, which are held in `room`. An upload of unknown length has 0.
    pub fn new(peer: &Peer, timing: Timing, room: &Reservation, bytes: usize) -> Self {
        Self {
            room: Some(room.clone()),
            bytes,
            ..Self::without_room(peer, timing)
        }
    }

    /// Waits for the first message of an upload. On a thin link that can take long too, since it
    /// may share a frame with what follows.
    pub async fn first<T>(
        peer: &Peer,
        timing: Timing,
        messages: &mut Streaming<T>,
    ) -> Result<Option<T>, CallError> {
        let mut pacing = Self::without_room(peer, timing);
        Ok(pacing.wait(messages.message()).await??)
    }

    fn without_room(peer: &Peer, timing: Timing) -> Self {
        let mark = Mark {
            bytes: peer.carried(),
            at: Duration::ZERO,
        };
        Self {
            peer: peer.clone(),
            timing,
            room: None,
            bytes: 0,
            arrived: None,
            waited: Duration::ZERO,
            mark,
        }
    }

    /// The pieces of an upload. Each is charged to the room by its `size` as it arrives, and waits
    /// up to `queueing` for that. A caller that is too slow gets [`Cause::TimedOut`].
    pub fn receive<T: Send + 'static>(
        mut self,
        pieces: impl Stream<Item = Result<T, CallError>> + Send + 'static,
        size: fn(&T) -> usize,
        queueing: Duration,
    ) -> Pieces<T> {
        self.arrived = Some(0);
        let start = (self, pieces.boxed());
        let next = move |(mut pacing, mut pieces): (Self, Pieces<T>)| async move {
            let Some(piece) = pacing.wait(pieces.next()).await? else {
                return Ok(None);
            };
            let piece = piece?;
            let arrived = pacing.arrived.unwrap_or(0) + size(&piece);
            pacing.arrived = Some(arrived);
            pacing.bytes = pacing.bytes.max(arrived);
            if let Some(room) = &pacing.room {
                room.grow_to(arrived, queueing).await?;
            }
            Ok(Some((piece, (pacing, pieces))))
        };
        stream::try_unfold(start, next).fuse().boxed()
    }

    /// The pieces of an answer. If the caller is too slow, they and their room are let go, whether
    /// or not the stream is ever polled again, and `on_giving_up` is called.
    pub fn send<T: Send + 'static>(
        mut self,
        pieces: impl Iterator<Item = T> + Send + 'static,
        on_giving_up: fn(&Peer),
    ) -> Pieces<T> {
        let slot = Arc::new(Mutex::new(Ok(pieces)));
        let ended = CancellationToken::new();
        let on_drop = ended.clone().drop_guard();
        let watched = Arc::downgrade(&slot);
        tokio::spawn(async move {
            if let Err(error) = self.wait(ended.cancelled()).await
                && let Some(slot) = watched.upgrade()
            {
                tracing::info!(
                    caller = self.peer.account().name(),
                    "gave up an answer: {error}"
                );
                *lock(&slot) = Err(error);
                on_giving_up(&self.peer);
            }
        });
        let next = move || {
            let _held = &on_drop;
            match &mut *lock(&slot) {
                Ok(pieces) => pieces.next().map(Ok),
                Err(error) => Some(Err(error.clone())),
            }
        };
        stream::iter(std::iter::from_fn(next)).boxed()
    }

    async fn wait<T>(&mut self, step: impl Future<Output = T>) -> Result<T, CallError> {
        let mut step = pin!(step);
        loop {
            let started = Instant::now();
            let stepped = timeout(self.timing.tick(), &mut step).await;
            self.waited += started.elapsed();
            self.check()?;
            if let Ok(done) = stepped {
                return Ok(done);
            }
        }
    }

    fn check(&mut self) -> Result<(), CallError> {
        let least_rate = self.timing.least_rate(usize::MAX);
        let quiet = self.timing.call(0);
        // Other calls on the connection can keep its count going, so there is a limit in all too.
        let in_all = quiet.as_secs_f64() + (self.bytes + MAX_MESSAGE_BYTES) as f64 / least_rate;
        let is_wanted = || self.room.as_ref().is_some_and(Reservation::is_wanted);
        // Or an upload would keep others waiting for as long as the length that it claims takes.
        let with_next_piece = |arrived: usize| self.bytes.min(arrived + MAX_MESSAGE_BYTES);
        let due = self.arrived.map_or(self.bytes, with_next_piece);
        let carried = self.peer.carried();
        let reason = if self.mark.still_for(carried, self.waited, least_rate) >= quiet {
            "the caller's bytes stopped moving"
        } else if self.waited.as_secs_f64() > in_all {
            "the caller's bytes barely move"
        } else if self.waited > self.timing.call(due) && is_wanted() {
            "the caller's link is slower than slowest_bytes_per_second, and others wait for the room"
        } else {
            return Ok(());
        };
        Err(Cause::TimedOut.because(reason))
    }
}
