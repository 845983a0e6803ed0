//! A backup's stream, at both its ends.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream::{self, BoxStream, StreamExt};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tonic::{Response, Status, Streaming};

use super::link::Link;
use super::messages::{commitment_field, read_commitment};
use super::pb::{self, backup_part};
use super::tasks::{offload, within};
use crate::base::Time;
use crate::protocol::pages::Page;
use crate::protocol::{CallError, Cause, Timing};
use crate::store::backup::{Part, Source};

/// The longest message of a backup. A record's description may have 16 MiB.
pub const MAX_PART_BYTES: usize = 17 << 20;
/// The most backups that one service sends at once.
const MAX_BACKUPS: usize = 2;
/// Parts are read together until they have this many bytes, or have taken this long.
const BATCH_BYTES: usize = 512 << 10;
const BATCH_TIME: Duration = Duration::from_millis(200);
/// Either end may wait for its disk, so it gets the time of this many calls.
const CALLS_OF_PATIENCE: u32 = 3;

/// The messages of one backup.
pub type BackupStream = BoxStream<'static, Result<pb::BackupPart, Status>>;

/// How long one end waits for the other: never long at a time, and in all no longer than the bytes
/// so far take at the slowest rate. So no peer can keep a backup going that gets nowhere.
struct Patience {
    timing: Timing,
    waited: Duration,
}

impl Patience {
    fn new(timing: Timing) -> Self {
        Self {
            timing,
            waited: Duration::ZERO,
        }
    }

    /// Waits for `step` of a backup that has got `bytes` far.
    async fn wait<T>(
        &mut self,
        bytes: u64,
        step: impl Future<Output = Result<T, CallError>>,
    ) -> Result<T, CallError> {
        let at_a_time = self.timing.call(BATCH_BYTES) * CALLS_OF_PATIENCE;
        let in_all = at_a_time + self.timing.call(bytes.try_into().unwrap_or(usize::MAX));
        let left = in_all.saturating_sub(self.waited);
        if left.is_zero() {
            let reason = "it is slower than slowest_bytes_per_second allows";
            return Err(Cause::TimedOut.because(reason));
        }
        let started = Instant::now();
        let stepped = within(at_a_time, step).await;
        self.waited += started.elapsed();
        stepped
    }
}

/// The backups that one service is sending.
pub struct Backups {
    turns: Arc<Semaphore>,
    timing: Timing,
}

/// The state of one backup. Work on another thread goes on if the caller hangs up, so that holds
/// the turn too.
struct Sending {
    source: Box<dyn Source>,
    _turn: OwnedSemaphorePermit,
}

impl Backups {
    /// None is under way yet.
    pub fn new(timing: Timing) -> Self {
        Self {
            turns: Arc::new(Semaphore::new(MAX_BACKUPS)),
            timing,
        }
    }

    /// Sends `source`, unless too many backups are under way. A task of its own reads a little
    /// ahead, so that it can give up on a caller that does not read, and ends at `stop`.
    pub fn send(
        &self,
        source: impl Source + 'static,
        stop: &CancellationToken,
    ) -> Result<Response<BackupStream>, CallError> {
        let Ok(turn) = self.turns.clone().try_acquire_owned() else {
            let reason = format!("it is sending {MAX_BACKUPS} backups already: try again later");
            return Err(Cause::Exhausted.because(reason));
        };
        let sending = Sending {
            source: Box::new(source),
            _turn: turn,
        };
        let (sender, mut receiver) = mpsc::channel(1);
        let feeding = feed(sending, sender, Patience::new(self.timing));
        tokio::spawn(stop.clone().run_until_cancelled_owned(async {
            match feeding.await {
                Ok(bytes) => tracing::info!(bytes, "sent a backup"),
                Err(error) => tracing::warn!("gave up sending a backup: {error}"),
            }
        }));
        let batches = stream::poll_fn(move |context| receiver.poll_recv(context));
        Ok(Response::new(batches.flat_map(stream::iter).boxed()))
    }
}

type Batch = Vec<Result<pb::BackupPart, Status>>;

/// Returns the bytes that it sent.
async fn feed(
    mut sending: Sending,
    sender: mpsc::Sender<Batch>,
    mut patience: Patience,
) -> Result<u64, CallError> {
    let mut sent = 0;
    loop {
        let read;
        (read, sending) = offload(move || (sending.read_batch(), sending)).await;
        let hung_up = |_| Cause::Unreachable.because("the caller hung up");
        let reserving = async { sender.reserve().await.map_err(hung_up) };
        let room = patience.wait(sent, reserving).await?;
        let parts = match read {
            Ok(parts) => parts,
            Err(error) => {
                room.send(vec![Err(error.clone().into())]);
                return Err(error);
            }
        };
        let is_last = matches!(parts.last(), Some(Part::End { .. }));
        sent += parts.iter().map(Part::bytes).sum::<usize>() as u64;
        room.send(parts.into_iter().map(|part| Ok(message_of(part))).collect());
        if is_last {
            return Ok(sent);
        }
    }
}

impl Sending {
    /// At least one part, and a pause only if there is nothing else.
    fn read_batch(&mut self) -> Result<Vec<Part>, CallError> {
        let started = std::time::Instant::now();
        let mut parts = Vec::new();
        let mut bytes = 0;
        while bytes < BATCH_BYTES && !matches!(parts.last(), Some(Part::End { .. })) {
            let part = self.source.next_part()?;
            let is_late = started.elapsed() > BATCH_TIME;
            if part != Part::Pause || (is_late && parts.is_empty()) {
                bytes += part.bytes();
                parts.push(part);
            }
            if is_late {
                break;
            }
        }
        Ok(parts)
    }
}

fn message_of(part: Part) -> pb::BackupPart {
    use backup_part::Part as Sent;
    let part = match part {
        Part::Page(page) => Sent::Page(page),
        Part::Share {
            description,
            body_bytes,
            checksum,
        } => Sent::Share(backup_part::Share {
            description,
            body_bytes,
            checksum,
        }),
        Part::Proof(length) => Sent::ProofBytes(length),
        Part::Data(data) => Sent::Data(data),
        Part::Dropped => Sent::Dropped(true),
        Part::Damaged(block) => Sent::Damaged(block.map(commitment_field).unwrap_or_default()),
        Part::Pause => Sent::Pause(true),
        Part::End { head, wall } => {
            let page = head.map(|head| Page::from(head).encode());
            Sent::End(backup_part::End {
                head: page.unwrap_or_default().into(),
                wall: wall.millis(),
            })
        }
    };
    pb::BackupPart { part: Some(part) }
}

fn read_part(message: pb::BackupPart) -> Result<Part, CallError> {
    use backup_part::Part as Sent;
    let unless_empty = |field: Bytes| (!field.is_empty()).then_some(field);
    let unknown = || Cause::BadAnswer.because("it sent a part that this cito does not know");
    Ok(match message.part.ok_or_else(unknown)? {
        Sent::Page(page) => Part::Page(page),
        Sent::Share(share) => Part::Share {
            description: share.description,
            body_bytes: share.body_bytes,
            checksum: share.checksum,
        },
        Sent::ProofBytes(length) => Part::Proof(length),
        Sent::Data(data) => Part::Data(data),
        Sent::Dropped(_) => Part::Dropped,
        Sent::Damaged(field) => {
            let block = unless_empty(field).map(|field| read_commitment(&field));
            Part::Damaged(block.transpose()?)
        }
        Sent::Pause(_) => Part::Pause,
        Sent::End(end) => {
            let page = unless_empty(end.head).map(Page::decode).transpose()?;
            Part::End {
                head: page.map(|page| *page.head()),
                wall: Time::from_millis(end.wall),
            }
        }
    })
}

/// A backup as it arrives.
pub struct Download {
    messages: Streaming<pb::BackupPart>,
    patience: Patience,
    _link: Arc<Link>,
}

impl Download {
    /// Makes `call`, which asks for a backup over `link`.
    pub async fn start(
        link: impl Into<Arc<Link>>,
        call: impl Future<Output = Result<Response<Streaming<pb::BackupPart>>, Status>>,
    ) -> Result<Self, CallError> {
        let link = link.into();
        let opening = async { Ok(call.await?.into_inner()) };
        let opened = link.call(link.timing().call(0), opening).await;
        let messages = opened.map_err(|error| match error.cause {
            Cause::Unsupported => Cause::Unsupported.because(
                "it offers no backups, so it is of release 1: upgrade it, or stop it and copy its \
                 data folder",
            ),
            _ => error,
        })?;
        Ok(Self {
            messages,
            patience: Patience::new(link.timing()),
            _link: link,
        })
    }

    /// The next part, once `kept` bytes have been written. It must not be called after the end.
    pub async fn next_part(&mut self, kept: u64) -> Result<Part, CallError> {
        let receiving = async { Ok(self.messages.message().await?) };
        let received = self.patience.wait(kept, receiving).await?;
        let cut_off = || {
            Cause::Unavailable
                .because("the backup broke off: the service is stopping, or this end was too slow")
        };
        read_part(received.ok_or_else(cut_off)?).map_err(CallError::in_answer)
    }
}
