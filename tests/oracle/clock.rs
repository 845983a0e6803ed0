//! The chain's clock is its own. A wrong date deletes nothing, and a restored chain turns no time
//! back.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, Instant};

use cito::internal::base::Time;
use cito::internal::protocol::Cause;

use crate::common::eventually;
use crate::common::site::{CHAIN, Site, UNAIDED, files};

const TODAY: i64 = 1_800_000_000_000;
const MONTH: i64 = 30 * 86_400_000;
const MINUTE: Duration = Duration::from_secs(60);

/// What a step adds to the chain's time: at least, and at most beyond the time that it took.
fn added_by(site: &mut Site, step: impl FnOnce(&mut Site)) -> (Duration, Duration) {
    let started = Instant::now();
    let before = site.await_chain();
    step(site);
    let added = site.await_chain().since(before).expect("it went back");
    // The time that was read first may have been a step of the clock old.
    let allowed = started.elapsed() + Duration::from_secs(1);
    (added, added.saturating_sub(allowed))
}

/// Returns once a share that is never committed has come and gone.
fn see_a_share_expire(site: &Site, seed: u64) {
    let certificate = site.hold_back(seed, Duration::from_millis(500));
    for node in 0..site.cluster.nodes as u32 {
        eventually("the uncommitted share expires", || {
            (!site.serves(node, &certificate.header)).then_some(())
        });
    }
}

#[test]
fn a_date_that_is_a_month_wrong_deletes_nothing_and_time_goes_on() {
    let mut site = Site::of_four("--retention-seconds 1209600");
    let date = Arc::new(AtomicI64::new(TODAY));
    let set_date = |offset| date.store(TODAY + offset, Ordering::Relaxed);
    site.start_nodes(0..4, UNAIDED);
    site.start_chain_at(&date);
    let born = site.await_chain().since(Time::from_millis(TODAY as u64));
    assert!(born.is_some_and(|since| since < 10 * MINUTE));
    // Their deadlines pass before the log is taken back, which must check none.
    let put = |seed| site.put_with(Site::content(seed), MINUTE / 2);
    let puts = [0, 1, 2].map(put);

    for (seed, offset) in (10..).zip([MONTH, 0]) {
        let (_, jump) = added_by(&mut site, |site| {
            set_date(offset);
            see_a_share_expire(site, seed);
        });
        assert_eq!(jump, Duration::ZERO, "while it runs");
    }

    // A month of downtime looks the same, and counts for a minute.
    let (added, jump) = added_by(&mut site, |site| {
        site.stop(CHAIN);
        set_date(MONTH);
        site.start_chain_at(&date);
    });
    assert!(added >= MINUTE && jump <= MINUTE, "{added:?}");
    see_a_share_expire(&site, 12);

    let (_, jump) = added_by(&mut site, |site| {
        site.stop(CHAIN);
        set_date(-MONTH);
        site.start_chain_at(&date);
        see_a_share_expire(site, 13);
    });
    assert_eq!(jump, Duration::ZERO, "at a start in the past");

    let (_, jump) = added_by(&mut site, |site| {
        site.await_followers(0..4);
        site.wipe(CHAIN);
        set_date(MONTH);
        site.start_chain_at(&date);
        see_a_share_expire(site, 14);
    });
    assert_eq!(jump, Duration::ZERO, "on an empty folder");
    site.assert_kept(&puts);
}

#[test]
fn a_chain_that_is_restored_to_an_earlier_time_refuses_a_late_certificate() {
    let mut site = Site::of_four("");
    let date = Arc::new(AtomicI64::new(TODAY));
    site.start_nodes(0..4, UNAIDED);
    site.start_chain_at(&date);
    let certificate = site.hold_back(1, MINUTE * 5 / 2);
    site.await_followers(0..4);
    let services = ["node-1", "node-2", "node-3", CHAIN];
    let copies = services.map(|service| {
        site.stop(service);
        files::snapshot(&site.data(service))
    });
    site.start_nodes(1..4, UNAIDED);
    site.start_chain_at(&date);
    for _ in 0..3 {
        site.skip_a_minute(&date);
    }
    for node in 0..4 {
        site.await_status(node, "drops its share", |status| status.usage.shares == 0);
    }

    // The nodes stored the time before they dropped anything on its word.
    for node in 0..4 {
        site.cluster.kill(&format!("node-{node}"));
    }
    site.stop(CHAIN);
    files::restore(&site.data(CHAIN), &copies[3]);
    date.store(TODAY, Ordering::Relaxed);
    site.start_nodes(0..4, UNAIDED);
    site.start_chain_at(&date);
    site.await_chain();
    let refusal = site.submit(&certificate).unwrap_err();
    assert_eq!(refusal.cause, Cause::Deadline);

    // One node is enough to bring the time back, also if it turns up after the check.
    site.stop_nodes([0]);
    for (service, copy) in services.iter().zip(&copies) {
        site.stop(service);
        files::restore(&site.data(service), copy);
    }
    site.start_nodes(1..4, UNAIDED);
    site.start_chain_at(&date);
    assert!(site.await_chain() < certificate.deadline);
    site.start_nodes([0], UNAIDED);
    eventually("the chain's time moves up", || {
        (site.head().now > certificate.deadline).then_some(())
    });
    let refusal = site.submit(&certificate).unwrap_err();
    assert_eq!(refusal.cause, Cause::Deadline);
}
