//! SHA-256 of many messages at once.

use rayon::prelude::*;
use tape_sha256::Message;

use crate::base::DIGEST_BYTES;
use crate::ldpc::xor::PARALLEL_BYTES;

type RawHash = [u8; DIGEST_BYTES];

/// The most messages that any processor hashes side by side.
const LANES: usize = 32;
/// With all those lanes, a full group takes less time than narrower routines take for this many.
const WORTH_A_GROUP: usize = 21;
/// The least work, in bytes, that a thread takes at a time if the messages allow it.
const GROUP_WORK: usize = 64 << 10;

/// The time that a message of `length` bytes takes to hash, as bytes of a long one.
pub fn work(length: usize) -> usize {
    length + 192
}

/// SHA-256 of each message, in vector lanes and, for enough bytes, on every thread.
pub fn many(messages: &[Message]) -> Vec<[u8; DIGEST_BYTES]> {
    let mut hashes = vec![[0; DIGEST_BYTES]; messages.len()];
    let total_work: usize = messages
        .iter()
        .map(|message| work(message.body.len()))
        .sum();
    if total_work < PARALLEL_BYTES {
        in_lanes(messages, &mut hashes);
    } else {
        let size = group_size(messages.len(), total_work);
        let groups = messages.par_chunks(size).zip(hashes.par_chunks_mut(size));
        groups.for_each(|(messages, hashes)| in_lanes(messages, hashes));
    }
    hashes
}

/// How many of `count` messages a thread takes at a time. A few long ones must still reach every
/// thread, in whole vectors if there are enough.
fn group_size(count: usize, total_work: usize) -> usize {
    let lanes = tape_sha256::lane_width();
    let each = count.div_ceil(rayon::current_num_threads());
    if each < lanes {
        return each;
    }
    // Small groups leave little to wait for at the end, but each must be worth handing over.
    let vectors = GROUP_WORK.div_ceil(lanes * (total_work / count));
    (vectors * lanes).min(LANES)
}

/// Hashes on this thread. A remainder that is worth a full group is made up to one with repeats.
fn in_lanes(messages: &[Message], hashes: &mut [RawHash]) {
    let rest = messages.len() % LANES;
    if rest < WORTH_A_GROUP || tape_sha256::lane_width() != LANES {
        return tape_sha256::hash_messages(messages, hashes);
    }
    let whole = messages.len() - rest;
    tape_sha256::hash_messages(&messages[..whole], &mut hashes[..whole]);
    let group: [Message; LANES] = std::array::from_fn(|lane| messages[whole + lane.min(rest - 1)]);
    let mut last = [[0; DIGEST_BYTES]; LANES];
    tape_sha256::hash_messages(&group, &mut last);
    hashes[whole..].copy_from_slice(&last[..rest]);
}
