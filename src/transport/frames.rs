//! Bundles and other long bytes, cut into messages and joined again.

use bytes::Bytes;
use futures_util::stream::{BoxStream, Stream, StreamExt};

use super::pb;
use crate::coding::{Bundle, BundleError, Coding, Listing, Manifest};
use crate::protocol::{CallError, Cause};

/// The most bytes of symbols, of proof or of a block that go into one message.
const PIECE_BYTES: usize = 256 << 10;
/// Symbols shorter than this are copied into one message. Longer ones go out as slices of the
/// block.
const SHORT_SYMBOL_BYTES: usize = 4096;

/// A piece of a bundle. The bundle's body is its frames' `symbols` and `proof`, joined in order.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Frame {
    /// What the bundle holds. Empty in all frames but its first.
    pub listing: Listing,
    /// Some bytes of its symbols.
    pub symbols: Bytes,
    /// Some bytes of its proof.
    pub proof: Bytes,
    /// Whether this is no bundle, but lists what a node holds in place of what it was asked for.
    pub instead: bool,
}

/// The frames of some bundles, one bundle after another.
pub type Frames = BoxStream<'static, Result<Frame, CallError>>;

impl From<pb::Frame> for Frame {
    fn from(frame: pb::Frame) -> Self {
        Self {
            listing: Listing {
                layer: frame.layer,
                indices: frame.indices,
            },
            symbols: frame.symbols,
            proof: frame.proof,
            instead: frame.instead,
        }
    }
}

impl From<Frame> for pb::Frame {
    fn from(frame: Frame) -> Self {
        Self {
            layer: frame.listing.layer,
            indices: frame.listing.indices,
            symbols: frame.symbols,
            proof: frame.proof,
            instead: frame.instead,
        }
    }
}

impl From<pb::Batch> for Listing {
    fn from(pb::Batch { layer, indices }: pb::Batch) -> Self {
        Self { layer, indices }
    }
}

impl From<Listing> for pb::Batch {
    fn from(Listing { layer, indices }: Listing) -> Self {
        Self { layer, indices }
    }
}

/// Slices of `bytes` that each fit a message.
pub fn pieces(bytes: Bytes) -> impl Iterator<Item = Bytes> {
    let starts = (0..bytes.len()).step_by(PIECE_BYTES);
    starts.map(move |start| bytes.slice(start..bytes.len().min(start + PIECE_BYTES)))
}

/// A bundle as one frame or more.
pub fn split(bundle: Bundle) -> Vec<Frame> {
    let Bundle {
        manifest,
        mut symbols,
        proof,
    } = bundle;
    if symbols.len() > 1 && symbols[0].len() < SHORT_SYMBOL_BYTES {
        symbols = vec![symbols.concat().into()];
    }
    let of_symbols = |symbols| Frame {
        symbols,
        ..Frame::default()
    };
    let mut frames: Vec<Frame> = symbols
        .into_iter()
        .flat_map(pieces)
        .map(of_symbols)
        .collect();

    // The proof starts in the last frame of the symbols, which saves most bundles a message.
    let mut proof = pieces(proof);
    let mut shared = frames.pop().unwrap_or_default();
    shared.proof = proof.next().unwrap_or_default();
    frames.push(shared);
    frames.extend(proof.map(|proof| Frame {
        proof,
        ..Frame::default()
    }));
    frames[0].listing = manifest.listing();
    frames
}

/// Reads the next bundle of a block of `length` bytes, or `None` at the end of the stream. `admit`
/// sees what the bundle claims to be before any room is made for it.
pub async fn read_bundle(
    frames: &mut Frames,
    coding: &dyn Coding,
    length: usize,
    admit: impl FnOnce(&Manifest) -> Result<(), CallError>,
) -> Result<Option<Bundle>, CallError> {
    let Some(mut frame) = frames.next().await.transpose()? else {
        return Ok(None);
    };
    let manifest = coding.manifest(std::mem::take(&mut frame.listing))?;
    admit(&manifest)?;
    let size = coding.bundle_size(&manifest, length);
    // A copy of exactly this size: a slice of a message would pin the connection's whole buffer.
    let mut body = Vec::with_capacity(size.total());
    loop {
        let starts_another = !frame.listing.indices.is_empty();
        let room = size.total() - body.len();
        if starts_another || frame.symbols.len() + frame.proof.len() > room {
            return Err(BundleError::Length.into());
        }
        body.extend_from_slice(&frame.symbols);
        body.extend_from_slice(&frame.proof);
        if body.len() == size.total() {
            return Ok(Some(Bundle::from_body(manifest, size, body.into())?));
        }
        frame = frames.next().await.ok_or(BundleError::Length)??;
    }
}

/// Joins pieces. As soon as they pass `limit` bytes it refuses, with [`Cause::Invalid`].
pub async fn join<E: Into<CallError>>(
    pieces: impl Stream<Item = Result<Bytes, E>>,
    limit: usize,
) -> Result<Bytes, CallError> {
    let mut pieces = std::pin::pin!(pieces);
    let mut joined = Vec::new();
    while let Some(piece) = pieces.next().await {
        let piece = piece.map_err(Into::into)?;
        if joined.len() + piece.len() > limit {
            let message = format!("the stream is longer than the {limit} bytes that it may have");
            return Err(Cause::Invalid.because(message));
        }
        joined.extend_from_slice(&piece);
    }
    Ok(joined.into())
}
