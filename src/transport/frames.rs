//! Bundles and other long bytes, cut into messages and joined again.

use bytes::Bytes;
use futures_util::stream::{BoxStream, Stream, StreamExt};

use super::{CallError, Cause, pb};
use crate::coding::cit::bundle::BundleError;
use crate::coding::cit::{Batch, Bundle, Shape};

/// The most bytes of symbols, of proof or of a block that go into one message.
const PIECE_BYTES: usize = 256 << 10;
/// Symbols shorter than this are copied into one message. Longer ones go out as slices of the tree.
const SHORT_SYMBOL_BYTES: usize = 4096;

/// A piece of a bundle. The first piece of each has a layer and indices.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Frame {
    pub layer: u32,
    pub indices: Vec<u32>,
    pub symbols: Bytes,
    pub proof: Bytes,
}

pub type Frames = BoxStream<'static, Result<Frame, CallError>>;

impl From<pb::Frame> for Frame {
    fn from(
        pb::Frame {
            layer,
            indices,
            symbols,
            proof,
        }: pb::Frame,
    ) -> Self {
        Self {
            layer,
            indices,
            symbols,
            proof,
        }
    }
}

impl From<Frame> for pb::Frame {
    fn from(
        Frame {
            layer,
            indices,
            symbols,
            proof,
        }: Frame,
    ) -> Self {
        Self {
            layer,
            indices,
            symbols,
            proof,
        }
    }
}

/// Slices of `bytes` that each fit a message.
pub(crate) fn pieces(bytes: Bytes) -> impl Iterator<Item = Bytes> {
    (0..bytes.len())
        .step_by(PIECE_BYTES)
        .map(move |start| bytes.slice(start..bytes.len().min(start + PIECE_BYTES)))
}

pub fn split(
    Bundle {
        batch,
        mut symbols,
        proof,
    }: Bundle,
) -> Vec<Frame> {
    if symbols.len() > 1 && symbols[0].len() < SHORT_SYMBOL_BYTES {
        symbols = vec![symbols.concat().into()];
    }
    let mut frames: Vec<Frame> = symbols
        .into_iter()
        .flat_map(pieces)
        .map(|symbols| Frame {
            symbols,
            ..Frame::default()
        })
        .collect();
    let mut proof = pieces(proof);
    let last = frames.pop().unwrap_or_default();
    frames.push(Frame {
        proof: proof.next().unwrap_or_default(),
        ..last
    });
    frames.extend(proof.map(|proof| Frame {
        proof,
        ..Frame::default()
    }));
    (frames[0].layer, frames[0].indices) = (batch.layer() as u32, batch.indices().to_vec());
    frames
}

/// Reads the next bundle of a block of `length` bytes, or `None` at the end of the stream. `admit`
/// sees what the bundle claims to be before any room is made for it.
pub async fn read_bundle(
    frames: &mut Frames,
    shape: &Shape,
    length: usize,
    admit: impl FnOnce(&Batch) -> Result<(), CallError>,
) -> Result<Option<Bundle>, CallError> {
    let Some(mut frame) = frames.next().await.transpose()? else {
        return Ok(None);
    };
    let batch = Batch::new(
        shape,
        frame.layer as usize,
        std::mem::take(&mut frame.indices),
    )?;
    admit(&batch)?;
    let expected = batch.symbol_bytes(shape, length) + batch.proof_bytes(shape);
    // A copy of exactly this size: a slice of a message would pin the connection's whole buffer.
    let mut body = Vec::with_capacity(expected);
    loop {
        if !frame.indices.is_empty()
            || body.len() + frame.symbols.len() + frame.proof.len() > expected
        {
            return Err(BundleError::Length.into());
        }
        body.extend_from_slice(&frame.symbols);
        body.extend_from_slice(&frame.proof);
        if body.len() == expected {
            return Ok(Some(Bundle::from_body(shape, length, batch, body.into())?));
        }
        frame = frames.next().await.ok_or(BundleError::Length)??;
    }
}

/// Joins pieces, and refuses as soon as they pass `limit` bytes.
pub(crate) async fn join<E: Into<CallError>>(
    pieces: impl Stream<Item = Result<Bytes, E>>,
    limit: usize,
) -> Result<Bytes, CallError> {
    let mut pieces = std::pin::pin!(pieces);
    let mut joined = Vec::new();
    while let Some(piece) = pieces.next().await.transpose().map_err(Into::into)? {
        if joined.len() + piece.len() > limit {
            return Err(Cause::Invalid.because(format!(
                "the stream is longer than the {limit} bytes that it may have"
            )));
        }
        joined.extend_from_slice(&piece);
    }
    Ok(joined.into())
}
