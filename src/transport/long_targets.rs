//! Cutting short the targets that op-node asks for, so that they reach a route.
//!
//! op-node writes whatever a batcher has posted into a URL, however long. hyper refuses a target
//! over 64 KiB before any route runs, and op-node would retry that for ever. Cut short, it is a
//! malformed commitment like any other.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// The method and target of a request are cut to this. No commitment comes near it.
const KEPT_BYTES: usize = 4096;
const GET: &[u8] = b"GET ";
/// Only a target that has this in it is cut.
const FOR_OP_NODE: &[u8] = b"/op/";
/// The headers that give a request a body.
const BODY_HEADERS: [&[u8]; 2] = [b"content-length", b"transfer-encoding"];

/// An HTTP/1 connection whose long targets under `/op` are read cut short.
///
/// That ends for good at the first request that is no `GET`, or that has a body. So no upload is
/// ever altered, and op-node, which only gets, is always covered.
pub(super) struct ShortTargets<T> {
    io: T,
    scanner: Scanner,
}

/// Follows the heads of requests, byte by byte.
#[derive(Default)]
struct Scanner {
    part: Part,
    /// The current line so far, up to [`KEPT_BYTES`].
    line: Vec<u8>,
}

/// What the next byte belongs to.
#[derive(Default, Clone, Copy, PartialEq, Eq)]
enum Part {
    #[default]
    Method,
    Target,
    /// The part of a target that is dropped.
    Surplus,
    /// The rest of the request's line, and its headers.
    Headers,
    /// Anything, since a body may have begun.
    Unknown,
}

impl Scanner {
    /// Moves the bytes that are kept to the front, and returns how many they are.
    fn sift(&mut self, bytes: &mut [u8]) -> usize {
        if self.part == Part::Unknown {
            return bytes.len();
        }
        let mut kept = 0;
        for index in 0..bytes.len() {
            self.step(bytes[index]);
            if self.part != Part::Surplus {
                bytes[kept] = bytes[index];
                kept += 1;
            }
        }
        kept
    }

    fn step(&mut self, byte: u8) {
        let is_full = self.line.len() == KEPT_BYTES;
        if !is_full {
            self.line.push(byte);
        }
        let line = &self.line[..];
        let is_for_op_node = || line.windows(FOR_OP_NODE.len()).any(|at| at == FOR_OP_NODE);
        let names = |header: &[u8]| line.eq_ignore_ascii_case(header);
        self.part = match self.part {
            Part::Method if line == GET => Part::Target,
            Part::Method if !GET.starts_with(line) => Part::Unknown,
            Part::Target | Part::Surplus if byte.is_ascii_whitespace() => Part::Headers,
            Part::Target if is_full && is_for_op_node() => Part::Surplus,
            Part::Target if is_full => Part::Headers,
            Part::Headers if BODY_HEADERS.into_iter().any(names) => Part::Unknown,
            Part::Headers if matches!(line, b"\r\n" | b"\n") => Part::Method,
            same => same,
        };
        if byte == b'\n' {
            self.line.clear();
        }
    }
}

impl<T> ShortTargets<T> {
    /// Wraps a connection of which nothing has been read.
    pub fn new(io: T) -> Self {
        Self {
            io,
            scanner: Scanner::default(),
        }
    }
}

impl<T: AsyncRead + Unpin> AsyncRead for ShortTargets<T> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut self.io).poll_read(context, buffer))?;
        let arrived = &mut buffer.filled_mut()[before..];
        let is_end = arrived.is_empty();
        let kept = self.scanner.sift(arrived);
        buffer.set_filled(before + kept);
        if kept > 0 || is_end {
            return Poll::Ready(Ok(()));
        }
        // No bytes would read as the end. To yield, and not to loop, lets the deadline for a
        // request's head cut off a target that never ends.
        context.waker().wake_by_ref();
        Poll::Pending
    }
}

impl<T: AsyncWrite + Unpin> AsyncWrite for ShortTargets<T> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.io).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.io).poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.io.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.io).poll_shutdown(context)
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::AsyncReadExt;

    use super::*;

    /// A get whose method and target are `length` bytes together.
    fn get(path: &str, length: usize) -> String {
        let start = format!("GET {path}");
        format!("{start:a<length$} HTTP/1.1\r\nHost: cito\r\n\r\n")
    }

    /// Asserts that `sent` is read as `expected`, in pieces of any size.
    async fn assert_reads(sent: &str, expected: &str) {
        for size in [1, 7, KEPT_BYTES, 1 << 20] {
            let mut connection = ShortTargets::new(sent.as_bytes());
            let mut piece = vec![0; size];
            let mut read: Vec<u8> = Vec::new();
            while let bytes @ 1.. = connection.read(&mut piece).await.unwrap() {
                read.extend_from_slice(&piece[..bytes]);
            }
            assert!(read == expected.as_bytes(), "{size} at a time: {sent:.80}");
        }
    }

    #[tokio::test]
    async fn each_long_target_under_op_is_cut_and_no_other() {
        let mut sent = String::new();
        let mut expected = String::new();
        for (path, length, kept) in [
            ("/op/get/0x", 20_000, KEPT_BYTES),
            ("/op/get/0x", 100, 100),
            ("/get/0x", 20_000, 20_000),
            ("/op/get/0x", KEPT_BYTES, KEPT_BYTES),
            ("//op//get/0x", KEPT_BYTES + 1, KEPT_BYTES),
        ] {
            sent += &get(path, length);
            expected += &get(path, kept);
        }
        assert_reads(&sent, &expected).await;
    }

    #[tokio::test]
    async fn nothing_is_cut_once_a_body_may_have_begun() {
        for head in [
            "POST /op/put HTTP/1.1\r\n\r\n",
            "GET /health HTTP/1.1\r\n\r\nPOST /op/put HTTP/1.1\r\n\r\n",
            "GET /op/health HTTP/1.1\r\nContent-Length: 9000\r\n\r\n",
            "GET /op/health HTTP/1.1\nHost: cito\nTRANSFER-ENCODING: chunked\n\n",
        ] {
            let sent = head.to_owned() + &get("/op/get/0x", 9000);
            assert_reads(&sent, &sent).await;
        }
    }

    #[tokio::test]
    async fn a_connection_may_end_within_a_target() {
        let sent = get("/op/get/0x", 9000);
        assert_reads(&sent[..8000], &sent[..KEPT_BYTES]).await;
    }
}
