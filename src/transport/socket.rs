//! A socket that counts its bytes, and that its owner can close from outside the task that drives it.

use std::io::{self, IoSlice};
use std::net::IpAddr;
use std::pin::Pin;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::base::sync::lock;

/// A byte stream: TCP, or a simulation's.
pub trait Io: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Io for T {}

/// The bytes that some sockets have carried, both ways.
#[derive(Debug, Clone, Default)]
pub struct Meter(Arc<AtomicU64>);

impl Meter {
    pub fn bytes(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    fn add(&self, bytes: usize) {
        self.0.fetch_add(bytes as u64, Ordering::Relaxed);
    }
}

#[derive(Default)]
struct Shared {
    io: Option<Box<dyn Io>>,
    /// Whoever waits to read, and to write.
    wakers: [Option<Waker>; 2],
}

pub struct Socket {
    shared: Arc<Mutex<Shared>>,
    meter: Meter,
    peer: Option<IpAddr>,
    _on_drop: DropGuard,
}

/// Dropping this closes the socket at once, so a peer that never finishes holds nothing, and the
/// meter is final.
pub struct Closer {
    shared: Arc<Mutex<Shared>>,
    /// Cancelled when the socket has been dropped.
    pub ended: CancellationToken,
}

impl Drop for Closer {
    fn drop(&mut self) {
        let Shared { io, wakers } = std::mem::take(&mut *lock(&self.shared));
        drop(io);
        wakers.into_iter().flatten().for_each(Waker::wake);
    }
}

impl Socket {
    pub fn new(io: Box<dyn Io>, meter: Meter, peer: Option<IpAddr>) -> (Self, Closer) {
        let shared = Arc::new(Mutex::new(Shared {
            io: Some(io),
            ..Shared::default()
        }));
        let ended = CancellationToken::new();
        (
            Self {
                shared: shared.clone(),
                meter,
                peer,
                _on_drop: ended.clone().drop_guard(),
            },
            Closer { shared, ended },
        )
    }

    fn poll(
        &self,
        direction: usize,
        context: &mut Context<'_>,
        operation: impl FnOnce(Pin<&mut dyn Io>, &mut Context<'_>) -> Poll<io::Result<usize>>,
    ) -> Poll<io::Result<usize>> {
        let mut shared = lock(&self.shared);
        let io = shared
            .io
            .as_deref_mut()
            .ok_or(io::ErrorKind::ConnectionAborted)?;
        let polled = operation(Pin::new(io), context);
        match polled {
            Poll::Ready(Ok(bytes)) => self.meter.add(bytes),
            Poll::Pending => shared.wakers[direction] = Some(context.waker().clone()),
            Poll::Ready(Err(_)) => {}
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
        let read = self.poll(0, context, |io, context| {
            Poll::Ready(
                ready!(io.poll_read(context, buffer)).map(|()| buffer.filled().len() - before),
            )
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
        self.poll(1, context, |io, context| io.poll_write(context, bytes))
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.poll(1, context, |io, context| {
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
        self.poll(1, context, |io, context| {
            io.poll_flush(context).map_ok(|()| 0)
        })
        .map_ok(drop)
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll(1, context, |io, context| {
            io.poll_shutdown(context).map_ok(|()| 0)
        })
        .map_ok(drop)
    }
}

/// The address that a request came from.
#[derive(Debug, Clone, Copy)]
pub struct Peer(Option<IpAddr>);

impl Peer {
    pub fn name(self) -> String {
        self.0
            .map_or_else(String::new, |address| address.to_string())
    }
}

impl tonic::transport::server::Connected for Socket {
    type ConnectInfo = Peer;

    fn connect_info(&self) -> Peer {
        Peer(self.peer)
    }
}
