//! Carries one direction of a connection, at its path's rate and after its delay.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::task::yield_now;
use tokio::time::{Instant, sleep_until};

use super::wire::{CATCH_UP, Path};

/// A connection that waits this long for bytes, or for room, has been idle. A shorter wait is put
/// down to the scheduler.
const IDLE: Duration = Duration::from_millis(2);

/// Bytes that have been booked, and have not been delivered yet.
struct Chunk {
    bytes: Vec<u8>,
    arrival: Instant,
    /// Its part of the path's window, which bounds the queue.
    _room: OwnedSemaphorePermit,
}

/// Copies `source` to `sink` until it ends or `cut` does, and returns when that end would reach the
/// far side. It does not shut `sink` down.
///
/// An error of `source` comes after all the bytes before it, and an error of `sink` at once.
pub(super) async fn carry(
    source: impl AsyncRead + Unpin,
    sink: impl AsyncWrite + Unpin,
    path: &Path,
    cut: impl Future<Output = ()>,
) -> io::Result<()> {
    let (queue, in_flight) = mpsc::unbounded_channel();
    let sending = async {
        let ending = tokio::select! {
            biased;
            () = cut => Ok(()),
            ending = send(source, queue, path) => ending,
        };
        wait_until(Instant::now() + path.delay).await;
        Ok(ending)
    };
    let (ending, ()) = tokio::try_join!(biased; sending, deliver(in_flight, sink))?;
    ending
}

/// Books one chunk at a time, so that the connections on a wire take turns.
async fn send(
    mut source: impl AsyncRead + Unpin,
    queue: mpsc::UnboundedSender<Chunk>,
    path: &Path,
) -> io::Result<()> {
    let window = Arc::new(Semaphore::new(path.window_bytes()));
    let mut buffer = vec![0; path.chunk_bytes];
    let mut last_departure = None;
    loop {
        let asked = Instant::now();
        let length = source.read(&mut buffer).await?;
        if length == 0 {
            return Ok(());
        }
        let room = window.clone().acquire_many_owned(length as u32).await;
        let room = room.map_err(io::Error::other)?;

        let now = Instant::now();
        let departure = path.book(length, ready_since(last_departure, asked, now));
        last_departure = Some(departure);
        let chunk = Chunk {
            bytes: buffer[..length].to_vec(),
            // Catching up never shortens the delay.
            arrival: departure.max(now) + path.delay,
            _room: room,
        };
        queue.send(chunk).or(Err(io::ErrorKind::BrokenPipe))?;
        if departure > now {
            sleep_until(departure).await;
        } else {
            // The other connections are as late as this one, and catch up in turn with it.
            yield_now().await;
        }
    }
}

/// From when a chunk counts as waiting for the wire, if it was `asked` for and came `now`.
///
/// On a busy connection that is when the chunk before it left, however late the timer has fired
/// since. Otherwise each wake-up would lose its lateness from the rate. Idle time earns nothing.
fn ready_since(last_departure: Option<Instant>, asked: Instant, now: Instant) -> Instant {
    match last_departure {
        Some(departure) if now - asked < IDLE => now - (now - departure).min(CATCH_UP),
        _ => now,
    }
}

async fn deliver(
    mut in_flight: mpsc::UnboundedReceiver<Chunk>,
    mut sink: impl AsyncWrite + Unpin,
) -> io::Result<()> {
    while let Some(chunk) = in_flight.recv().await {
        wait_until(chunk.arrival).await;
        sink.write_all(&chunk.bytes).await?;
        sink.flush().await?;
    }
    Ok(())
}

/// Tokio's own sleep waits for its timer's next tick, even if `time` has just passed.
async fn wait_until(time: Instant) {
    if time > Instant::now() {
        sleep_until(time).await;
    }
}
