//! Putting a service's own connections on its cable, at no cost while that is healed.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf, empty};

use super::cable::Cable;
use super::path::Path;
use super::stream::ShapedStream;
use crate::transport::{Dial, Io};

/// Says whether a connection is subject to its cable yet.
type IsSubject = Box<dyn Fn() -> bool + Send>;

impl Cable {
    /// Has the connections that `dial` opens cross this link.
    pub fn carry_dials(&self, dial: Dial) -> Dial {
        let cable = self.clone();
        Arc::new(move |address| {
            let cable = cable.clone();
            let dial = dial.clone();
            Box::pin(async move {
                cable.cross(2).await;
                Ok(cable.carry(dial(address).await?, || true))
            })
        })
    }

    /// Has `socket` cross this link from the moment when `is_subject` first holds.
    pub fn carry(
        &self,
        socket: Box<dyn Io>,
        is_subject: impl Fn() -> bool + Send + 'static,
    ) -> Box<dyn Io> {
        Box::new(Plugged {
            io: socket,
            bypassed: Some((self.clone(), Box::new(is_subject))),
        })
    }
}

/// A bare socket until its cable first limits anything, and a shaped one from then on.
struct Plugged {
    io: Box<dyn Io>,
    bypassed: Option<(Cable, IsSubject)>,
}

impl Plugged {
    fn io(&mut self, context: &Context<'_>) -> Pin<&mut dyn Io> {
        let is_due = |(cable, is_subject): &mut (Cable, IsSubject)| {
            !cable.state().is_healed() && is_subject()
        };
        if let Some((cable, _)) = self.bypassed.take_if(is_due) {
            let socket = std::mem::replace(&mut self.io, Box::new(empty()));
            self.io = Box::new(ShapedStream::over(socket, Path::pair(vec![cable], None)));
            // The task may be waiting on the bare socket in the other direction.
            context.waker().wake_by_ref();
        }
        Pin::new(&mut *self.io)
    }
}

impl AsyncRead for Plugged {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.io(context).poll_read(context, buffer)
    }
}

impl AsyncWrite for Plugged {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.io(context).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.io(context).poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.io.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.io(context).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.io(context).poll_shutdown(context)
    }
}
