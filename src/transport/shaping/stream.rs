//! The client's end of a shaped connection, and the task that joins it to the real socket.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, DuplexStream, ReadBuf, duplex, split};
use tokio::time::sleep;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::path::Path;
use super::pump::carry;
use crate::transport::Io;

/// What the client can write ahead of the link. It is small, so that a meter on the client's end
/// stays close to what has really left.
pub(super) const BUFFER_BYTES: usize = 32 << 10;
/// How long a dropped stream still sends what was written to it. Last words get through, and an
/// abandoned upload does not hold up the others.
pub(super) const LINGER: Duration = Duration::from_millis(10);

/// A byte stream whose bytes cross a path in each direction.
pub(super) struct ShapedStream {
    /// Each direction has its own pipe, so that one can end while the other goes on.
    outgoing: DuplexStream,
    incoming: DuplexStream,
    /// Why `incoming` has ended, if that was no orderly close.
    failure: Arc<OnceLock<io::ErrorKind>>,
    _on_drop: DropGuard,
}

impl ShapedStream {
    /// Spawns the task that owns `socket`. It closes it when both directions have ended, or soon
    /// after the stream is dropped.
    pub fn over(socket: Box<dyn Io>, [outward, inward]: [Path; 2]) -> Self {
        let (outgoing, from_client) = duplex(BUFFER_BYTES);
        let (incoming, to_client) = duplex(BUFFER_BYTES);
        let relay = Relay {
            outward,
            inward,
            failure: Arc::default(),
            dropped: CancellationToken::new(),
        };
        let stream = Self {
            outgoing,
            incoming,
            failure: relay.failure.clone(),
            _on_drop: relay.dropped.clone().drop_guard(),
        };
        tokio::spawn(relay.run(socket, from_client, to_client));
        stream
    }
}

/// What stands between a [`ShapedStream`] and its socket.
struct Relay {
    outward: Path,
    inward: Path,
    failure: Arc<OnceLock<io::ErrorKind>>,
    dropped: CancellationToken,
}

impl Relay {
    async fn run(self, socket: Box<dyn Io>, from_client: DuplexStream, to_client: DuplexStream) {
        let (from_peer, to_peer) = split(socket);
        let both_ways = async {
            tokio::join!(
                biased;
                self.send(from_client, to_peer),
                self.receive(from_peer, to_client)
            )
        };
        // A peer that reads nothing would otherwise keep the socket open for ever.
        let overdue = async {
            self.after_drop(2 * LINGER).await;
            sleep(self.outward.delay()).await;
        };
        tokio::select! {
            biased;
            _ = both_ways => {}
            () = overdue => {}
        }
    }

    /// If the peer takes no more, this drops `from_client`, which fails the client's next write.
    async fn send(&self, from_client: DuplexStream, mut to_peer: impl AsyncWrite + Unpin) {
        let stop = self.after_drop(LINGER);
        let carried = carry(from_client, &mut to_peer, &self.outward, stop).await;
        if carried.is_ok() {
            _ = to_peer.shutdown().await;
        }
    }

    /// The client reads the end when this drops `to_client`, so a failure is noted before that.
    async fn receive(&self, from_peer: impl AsyncRead + Unpin, mut to_client: DuplexStream) {
        let stop = self.dropped.cancelled();
        if let Err(error) = carry(from_peer, &mut to_client, &self.inward, stop).await {
            _ = self.failure.set(error.kind());
        }
    }

    async fn after_drop(&self, time: Duration) {
        self.dropped.cancelled().await;
        sleep(time).await;
    }
}

impl AsyncRead for ShapedStream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let room = buffer.remaining();
        ready!(Pin::new(&mut self.incoming).poll_read(context, buffer))?;
        let has_ended = room > 0 && buffer.remaining() == room;
        Poll::Ready(match self.failure.get() {
            Some(&kind) if has_ended => Err(kind.into()),
            _ => Ok(()),
        })
    }
}

impl AsyncWrite for ShapedStream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.outgoing).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.outgoing).poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.outgoing.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.outgoing).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.outgoing).poll_shutdown(context)
    }
}
