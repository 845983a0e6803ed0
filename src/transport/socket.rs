//! A socket that counts its bytes, and that its owner can close from outside the task that drives
//! it.

use std::io::{self, IoSlice};
use std::net::IpAddr;
use std::pin::Pin;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::base::sync::lock;
use crate::store::quota::Account;

/// A byte stream: TCP, or a simulation's.
pub trait Io: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Io for T {}

/// The bytes that some sockets have carried, both ways. Its clones share one count.
#[derive(Debug, Clone, Default)]
pub struct Meter(Arc<AtomicU64>);

impl Meter {
    /// The count so far.
    pub fn bytes(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    fn add(&self, bytes: usize) {
        self.0.fetch_add(bytes as u64, Ordering::Relaxed);
    }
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
    reader: Option<Waker>,
    writer: Option<Waker>,
}

/// A metered byte stream.
pub(super) struct Socket {
    shared: Arc<Mutex<Shared>>,
    meter: Meter,
    peer: Peer,
    _on_drop: DropGuard,
}

/// Dropping this closes the socket at once, so a peer that never finishes holds nothing, and the
/// meter is final.
pub(super) struct Closer {
    shared: Arc<Mutex<Shared>>,
    /// Cancelled when the socket has been dropped.
    pub ended: CancellationToken,
}

impl Drop for Closer {
    fn drop(&mut self) {
        let Shared { io, reader, writer } = std::mem::take(&mut *lock(&self.shared));
        drop(io);
        for waker in [reader, writer].into_iter().flatten() {
            waker.wake();
        }
    }
}

impl Socket {
    /// Wraps `io`. `origin` is where it came from, if a service accepted it.
    pub fn new(io: Box<dyn Io>, meter: Meter, origin: Option<IpAddr>) -> (Self, Closer) {
        let shared = Arc::new(Mutex::new(Shared {
            io: Some(io),
            ..Shared::default()
        }));
        let closer = Closer {
            shared: shared.clone(),
            ended: CancellationToken::new(),
        };
        let socket = Self {
            shared,
            meter,
            peer: Peer(origin),
            _on_drop: closer.ended.clone().drop_guard(),
        };
        (socket, closer)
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
            (Poll::Ready(Ok(bytes)), _) => self.meter.add(*bytes),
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

/// The address that a request came from.
#[derive(Debug, Clone, Copy)]
pub struct Peer(Option<IpAddr>);

impl Peer {
    /// The account that requests from this address are charged to.
    pub fn account(&self) -> Account {
        let named = self.0.map(|address| Account::new(address.to_string()));
        named.unwrap_or_default()
    }
}

impl tonic::transport::server::Connected for Socket {
    type ConnectInfo = Peer;

    fn connect_info(&self) -> Peer {
        self.peer
    }
}
