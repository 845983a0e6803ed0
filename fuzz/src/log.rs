//! A short log under the default sample, in sealed pages.

use std::sync::LazyLock;

use cito::internal::base::{Height, NodeId, Position, Tier, Time};
use cito::internal::protocol::pages::{Fact, LogEntry, Mark, Page, SealKey};
use cito::internal::protocol::{Statement, Tally, Vote};

use crate::{SAMPLE, TREE};

/// The deadline of the log's certificate.
pub const DEADLINE: Time = Time::from_millis(5000);

/// The chain's key.
pub static KEY: LazyLock<SealKey> =
    LazyLock::new(|| SealKey::new(&[0x33; 32], SAMPLE.deployment().digest()));

/// The certificate of [`TREE`], its conviction, and a page that only tells the time.
pub static PAGES: LazyLock<[Page; 3]> = LazyLock::new(|| {
    let header = TREE.header();
    let statement = Statement::new(header, Tier::CHEAPEST, DEADLINE);
    let vote = |node| Vote {
        node,
        signature: statement.sign(&SAMPLE.keys[node]),
    };
    let mut tally = Tally::new(header.clone(), Tier::CHEAPEST, DEADLINE);
    let committee = SAMPLE.deployment().committee().unwrap();
    tally.check(committee, NodeId::first(3).map(vote).collect());

    let page = |start: Mark, fact: Option<Fact>| {
        let height = Height::new(start.height.number() + 1);
        let entries = fact.map(|fact| LogEntry { height, fact });
        KEY.seal(
            start,
            entries.into_iter().collect(),
            Time::from_millis(1000),
        )
    };
    let committed = Fact::Committed(tally.certificate(3).unwrap());
    let first = page(Mark::start(), Some(committed));
    let second = page(first.end(), Some(Fact::Convicted(header.commitment())));
    let third = page(second.end(), None);
    [first, second, third]
});
