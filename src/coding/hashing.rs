//! SHA-256 of many messages at once.
//!
//! `tape-sha256` picks its routines by the processor, so tests on another machine say little of it.
//! Each process holds it to `sha2` before its first use.

use std::sync::LazyLock;

use rayon::prelude::*;
use sha2::{Digest, Sha256};
use tape_sha256::Message;

use crate::base::DIGEST_BYTES;
use crate::ldpc::xor::PARALLEL_BYTES;

type RawHash = [u8; DIGEST_BYTES];
/// Hashes each message into its place, on this thread.
type Routine = fn(&[Message], &mut [RawHash]);

/// The most messages that any processor hashes side by side.
const LANES: usize = 32;
/// With all those lanes, a full group takes less time than narrower routines take for this many.
const WORTH_A_GROUP: usize = 21;
/// The least work, in bytes, that a thread takes at a time if the messages allow it.
const GROUP_WORK: usize = 64 << 10;

/// How many messages are tried at once: full and partial groups of 4, 8, 16 and 32 lanes, a group
/// with a remainder for narrower routines, and one that is made up with repeats.
const TRIAL_COUNTS: [usize; 11] = [1, 3, 4, 7, 8, 13, 16, 17, WORTH_A_GROUP, LANES, 45];
/// The whole lengths that are tried. A block has 64 bytes, and padding takes another past 55 of them.
const TRIAL_LENGTHS: [usize; 12] = [16, 55, 56, 63, 64, 65, 119, 120, 127, 128, 129, 333];

/// What this process hashes with.
static ROUTINE: LazyLock<Routine> = LazyLock::new(|| checked(in_lanes));

/// The time that a message of `length` bytes takes to hash, as bytes of a long one.
pub fn work(length: usize) -> usize {
    length + 192
}

/// SHA-256 of each message, in vector lanes and, for enough bytes, on every thread.
pub fn many(messages: &[Message]) -> Vec<[u8; DIGEST_BYTES]> {
    let routine = *ROUTINE;
    let mut hashes = vec![[0; DIGEST_BYTES]; messages.len()];
    let total_work: usize = messages
        .iter()
        .map(|message| work(message.body.len()))
        .sum();
    if total_work < PARALLEL_BYTES {
        routine(messages, &mut hashes);
    } else {
        let size = group_size(messages.len(), total_work);
        let groups = messages.par_chunks(size).zip(hashes.par_chunks_mut(size));
        groups.for_each(|(messages, hashes)| routine(messages, hashes));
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

/// The definition, by `sha2`.
fn one_by_one(messages: &[Message], hashes: &mut [RawHash]) {
    for (message, hash) in messages.iter().zip(hashes) {
        let hasher = Sha256::new_with_prefix(message.prefix).chain_update(message.body);
        *hash = hasher.chain_update(message.tail).finalize().into();
    }
}

/// `fast` if it passes every trial, and otherwise `sha2`. With wrong hashes a node would refuse good
/// shares, and a client would commit to what nobody can retrieve. To stop would cost the committee
/// every node with that processor, where `sha2` costs only time.
fn checked(fast: Routine) -> Routine {
    if agrees_with_sha2(fast) {
        return fast;
    }
    tracing::error!(
        backend = tape_sha256::backend(),
        "tape-sha256 gives wrong hashes on this processor, so the slower sha2 is used: please \
         report this"
    );
    one_by_one
}

/// Tries each form of message that cito hashes, in groups of one length and of several.
fn agrees_with_sha2(fast: Routine) -> bool {
    // No two lanes may have the same bytes, or an exchange of lanes would pass.
    let bytes: Vec<u8> = (0..16u8).flat_map(|seed| Sha256::digest([seed])).collect();
    let forms: [fn(&[u8]) -> Message; 3] = [
        // A shard's leaf, a symbol of the tree, and an inner node, whose prefix all lanes share.
        |bytes| Message::prefixed(&bytes[..5], &bytes[5..]),
        |bytes| Message::prefixed(&bytes[..16], &bytes[16..]),
        |bytes| {
            let (left, right) = bytes[1..].split_at(bytes.len() / 2);
            Message::pair(&[1], left, right)
        },
    ];
    let lanes = 0..TRIAL_COUNTS[TRIAL_COUNTS.len() - 1];
    let passes = |length_in: &dyn Fn(usize) -> usize| {
        forms.iter().all(|form| {
            let message = |lane: usize| form(&bytes[lane..][..length_in(lane)]);
            agrees_on(fast, &Vec::from_iter(lanes.clone().map(message)))
        })
    };
    TRIAL_LENGTHS.iter().all(|&length| passes(&|_| length))
        // Lengths that differ within one number of blocks, and then across them.
        && passes(&|lane| 130 + lane)
        && passes(&|lane| TRIAL_LENGTHS[lane % TRIAL_LENGTHS.len()])
}

/// Whether `fast` is right on the first few of `messages`, for each of [`TRIAL_COUNTS`].
fn agrees_on(fast: Routine, messages: &[Message]) -> bool {
    let mut expected = vec![[0; DIGEST_BYTES]; messages.len()];
    one_by_one(messages, &mut expected);
    TRIAL_COUNTS.iter().all(|&count| {
        let mut hashes = vec![[0; DIGEST_BYTES]; count];
        fast(&messages[..count], &mut hashes);
        hashes == expected[..count]
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Right, but for the last hash of a group that `is_hit`.
    fn spoil(messages: &[Message], hashes: &mut [RawHash], is_hit: bool) {
        in_lanes(messages, hashes);
        hashes[messages.len() - 1][31] ^= u8::from(is_hit);
    }

    fn length(message: &Message) -> usize {
        message.prefix.len() + message.body.len() + message.tail.len()
    }

    #[test]
    fn this_processors_routine_passes() {
        assert!(agrees_with_sha2(in_lanes));
    }

    #[test]
    fn a_fault_on_any_one_path_is_caught() {
        let faulty: [Routine; 7] = [
            |group, out| spoil(group, out, group.len() == 1),
            |group, out| spoil(group, out, group.len() == LANES),
            |group, out| spoil(group, out, length(&group[0]) % 64 == 56),
            |group, out| spoil(group, out, group[0].body.len() > 256),
            |group, out| spoil(group, out, group[0].tail.len() == DIGEST_BYTES),
            |group, out| {
                spoil(
                    group,
                    out,
                    group.iter().any(|it| length(it) != length(&group[0])),
                )
            },
            |group, out| {
                in_lanes(group, out);
                if group.len() == 16 {
                    out.swap(14, 15);
                }
            },
        ];
        for (number, routine) in faulty.into_iter().enumerate() {
            assert!(!agrees_with_sha2(routine), "fault {number}");
        }
    }

    #[test]
    fn a_routine_that_fails_gives_way_to_one_that_is_right() {
        let routine = checked(|group, out| spoil(group, out, true));
        let mut hashes = [[0; DIGEST_BYTES]];
        routine(&[Message::pair(b"a", b"b", b"c")], &mut hashes);
        let of_abc = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
        assert_eq!(hex::encode(hashes[0]), of_abc);
    }
}
