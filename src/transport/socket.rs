//! A socket that counts its bytes, and that its owner can close from outside the task that drives
//! it.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::meter::Meter;
use super::peer::Peer;
use crate::base::sync::lock;

/// How much a socket takes beyond what it has sent. The system would take megabytes, and a meter
/// would then see a thin link as a burst and a long silence.
#[cfg(any(target_os = "linux", target_os = "android"))]
const UNSENT_BYTES: u32 = 64 << 10;
/// What a peer still sends at a close is read until it pauses for this long, within these limits.
const DRAIN_PAUSE: Duration = Duration::from_secs(2);
const DRAIN_TIME: Duration = Duration::from_secs(30);
const DRAIN_BYTES: usize = 2 << 30;

/// A byte stream: TCP, or a simulation's.
pub trait Io: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Io for T {}

/// A TCP stream, with the options that all of cito's have.
pub(super) fn tuned(stream: TcpStream) -> io::Result<Box<dyn Io>> {
    stream.set_nodelay(true)?;
    // Some sandboxes lack the option, and lose only precision by that.
    #[cfg(any(target_os = "linux", target_os = "android"))]
    let _ = socket2::SockRef::from(&stream).set_tcp_notsent_lowat(UNSENT_BYTES);
    Ok(Box::new(stream))
}

/// Ends the writing, and discards what the peer still sends. A close over unread bytes would reset
/// the connection, and a caller in the middle of an upload would never see the answer.
pub(super) async fn close_gently(io: &mut impl Io) {
    let draining = async {
        _ = io.shutdown().await;
        let mut buffer = vec![0; 16 << 10];
        let mut drained = 0;
        while drained < DRAIN_BYTES
            && let Ok(Ok(bytes @ 1..)) = timeout(DRAIN_PAUSE, io.read(&mut buffer)).await
        {
            drained += bytes;
        }
    };
    _ = timeout(DRAIN_TIME, draining).await;
}

#[derive(Clone, Copy)]
enum Direction {
    Read,
    Write,
}

/// What a socket and its closer both reach.
#[derive(Default)]
struct Shared {
    /// `None` once it has been closed.
    io: Option<Box<dyn Io>>,
    meter: Meter,
    reader: Option<Waker>,
    writer: Option<Waker>,
}

/// A metered byte stream.
pub(super) struct Socket {
    shared: Arc<Mutex<Shared>>,
    peer: Peer,
    _on_drop: Option<DropGuard>,
}

/// Dropping this closes the socket at once, so a peer that never finishes holds nothing, and the
/// meter is final.
pub(super) struct Closer {
    shared: Arc<Mutex<Shared>>,
    /// Cancelled when the socket has been dropped.
    pub ended: CancellationToken,
}

impl Closer {
    /// Has `meter` count the socket's bytes from now on.
    pub fn count_on(&self, meter: &Meter) {
        lock(&self.shared).meter = meter.clone();
    }
}

impl Drop for Closer {
    fn drop(&mut self) {
        let Shared {
            io, reader, writer, ..
        } = std::mem::take(&mut *lock(&self.shared));
        drop(io);
        for waker in [reader, writer].into_iter().flatten() {
            waker.wake();
        }
    }
}

impl Socket {
    /// Wraps `io`. `peer` is who is at its other end, if a service accepted it.
    pub fn new(io: Box<dyn Io>, meter: Meter, peer: Peer) -> (Self, Closer) {
        let shared = Arc::new(Mutex::new(Shared {
            io: Some(io),
            meter,
            ..Shared::default()
        }));
        let closer = Closer {
            shared: shared.clone(),
            ended: CancellationToken::new(),
        };
        let socket = Self {
            shared,
            peer,
            _on_drop: Some(closer.ended.clone().drop_guard()),
        };
        (socket, closer)
    }

    /// Wraps a stream that lies within a socket of `peer`, which is the one to count and to close.
    pub fn around(io: Box<dyn Io>, peer: Peer) -> Self {
        let shared = Shared {
            io: Some(io),
            ..Shared::default()
        };
        Self {
            shared: Arc::new(Mutex::new(shared)),
            peer,
            _on_drop: None,
        }
    }

    /// Who is at its other end, if a service accepted it.
    pub fn peer(&self) -> &Peer {
        &self.peer
    }

    /// Replaces the stream beneath the meter with what `wrap` makes of it and of its peer.
    pub fn wrapped(self, wrap: impl FnOnce(Box<dyn Io>, Peer) -> Box<dyn Io>) -> Self {
        let mut shared = lock(&self.shared);
        shared.io = shared.io.take().map(|io| wrap(io, self.peer.clone()));
        drop(shared);
        self
    }

    /// Runs an operation that gives the bytes that it moved, unless the socket has been closed.
    fn poll(
        &self,
        direction: Direction,
        context: &mut Context<'_>,
        operation: impl FnOnce(Pin<&mut dyn Io>, &mut Context<'_>) -> Poll<io::Result<usize>>,
    ) -> Poll<io::Result<usize>> {
        let mut shared = lock(&self.shared);
        let io = shared
            .io
            .as_deref_mut()
            .ok_or(io::ErrorKind::ConnectionAborted)?;
        let polled = operation(Pin::new(io), context);
        match (&polled, direction) {
            (Poll::Ready(Ok(bytes)), Direction::Read) => shared.meter.add_heard(*bytes),
            (Poll::Ready(Ok(bytes)), Direction::Write) => shared.meter.add(*bytes),
            (Poll::Ready(Err(_)), _) => {}
            (Poll::Pending, Direction::Read) => shared.reader = Some(context.waker().clone()),
            (Poll::Pending, Direction::Write) => shared.writer = Some(context.waker().clone()),
        }
        polled
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        let read = self.poll(Direction::Read, context, |io, context| {
            let polled = io.poll_read(context, buffer);
            polled.map_ok(|()| buffer.filled().len() - before)
        });
        read.map_ok(drop)
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll(Direction::Write, context, |io, context| {
            io.poll_write(context, bytes)
        })
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.poll(Direction::Write, context, |io, context| {
            io.poll_write_vectored(context, slices)
        })
    }

    fn is_write_vectored(&self) -> bool {
        lock(&self.shared)
            .io
            .as_ref()
            .is_some_and(|io| io.is_write_vectored())
    }

    fn poll_flush(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let flushed = self.poll(Direction::Write, context, |io, context| {
            io.poll_flush(context).map_ok(|()| 0)
        });
        flushed.map_ok(drop)
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let shut = self.poll(Direction::Write, context, |io, context| {
            io.poll_shutdown(context).map_ok(|()| 0)
        });
        shut.map_ok(drop)
    }
}

impl tonic::transport::server::Connected for Socket {
    type ConnectInfo = Peer;

    fn connect_info(&self) -> Peer {
        self.peer.clone()
    }
}
