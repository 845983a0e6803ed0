//! Carries one direction of a connection, at its path's rate and after its delay.

use std::io;
use std::time::Duration;

use bytes::Bytes;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::mpsc;
use tokio::task::yield_now;
use tokio::time::{Instant, sleep_until};

use super::path::Path;
use super::wire::CATCH_UP;
use crate::transport::watched::Watched;

/// A connection that waits this long for bytes, or for room, has been idle. A shorter wait is put
/// down to the scheduler.
const IDLE: Duration = Duration::from_millis(2);

/// Bytes that have been booked, and have not been delivered yet.
struct Chunk {
    bytes: Bytes,
    arrival: Instant,
}

/// Copies `source` to `sink` until it ends or `stop` does, and returns when that end would reach the
/// far side. It does not shut `sink` down.
///
/// An error of `source` comes after all the bytes before it, and an error of `sink` at once.
pub(super) async fn carry(
    source: impl AsyncRead + Unpin,
    sink: impl AsyncWrite + Unpin,
    path: &Path,
    stop: impl Future<Output = ()>,
) -> io::Result<()> {
    let (queue, in_flight) = mpsc::unbounded_channel();
    // The path's window bounds this.
    let queued_bytes = Watched::new(0);
    let sending = async {
        let ending = tokio::select! {
            biased;
            () = stop => Ok(()),
            ending = send(source, queue, path, &queued_bytes) => ending,
        };
        path.joined().await;
        wait_until(Instant::now() + path.delay()).await;
        Ok(ending)
    };
    let delivering = deliver(in_flight, sink, path, &queued_bytes);
    let (ending, ()) = tokio::try_join!(biased; sending, delivering)?;
    ending
}

/// Books one chunk at a time, so that the connections on a wire take turns.
async fn send(
    mut source: impl AsyncRead + Unpin,
    queue: mpsc::UnboundedSender<Chunk>,
    path: &Path,
    queued_bytes: &Watched<usize>,
) -> io::Result<()> {
    let mut read = Bytes::new();
    let mut buffer = Vec::new();
    let mut last_departure = None;
    loop {
        let asked = Instant::now();
        if read.is_empty() {
            buffer.resize(path.chunk_bytes(), 0);
            let length = source.read(&mut buffer).await?;
            if length == 0 {
                return Ok(());
            }
            read = Bytes::copy_from_slice(&buffer[..length]);
        }
        let has_room = |queued| queued + path.chunk_bytes() <= path.window_bytes();
        queued_bytes.wait_for(has_room).await;
        path.joined().await;
        // The path may have slowed meanwhile, and a long chunk would then hold it for minutes.
        let bytes = read.split_to(read.len().min(path.chunk_bytes()));
        queued_bytes.modify(|queued| *queued += bytes.len());

        let now = Instant::now();
        let departure = path.book(bytes.len(), ready_since(last_departure, asked, now));
        last_departure = Some(departure);
        let chunk = Chunk {
            bytes,
            // Catching up never shortens the delay.
            arrival: departure.max(now) + path.delay(),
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
    path: &Path,
    queued_bytes: &Watched<usize>,
) -> io::Result<()> {
    while let Some(chunk) = in_flight.recv().await {
        wait_until(chunk.arrival).await;
        path.joined().await;
        sink.write_all(&chunk.bytes).await?;
        sink.flush().await?;
        queued_bytes.modify(|queued| *queued -= chunk.bytes.len());
    }
    Ok(())
}

/// Tokio's own sleep waits for its timer's next tick, even if `time` has just passed.
async fn wait_until(time: Instant) {
    if time > Instant::now() {
        sleep_until(time).await;
    }
}
