//! Links that change while their connections are open.

use std::time::Duration;

use tokio::io::{AsyncReadExt, duplex};
use tokio::time::{sleep, timeout};

use super::tests::{End, assert_near, fill, transfer};
use super::{Cable, LinkState};

const CUT: LinkState = LinkState {
    cut: true,
    rate: None,
    round_trip: None,
};

fn at(rate: &str) -> LinkState {
    LinkState {
        rate: Some(rate.parse().unwrap()),
        ..LinkState::default()
    }
}

/// The end that is behind `cable`, and the other.
fn connect(cable: &Cable) -> (End, End) {
    let (near, far) = duplex(1024);
    (cable.carry(Box::new(near), || true), Box::new(far))
}

/// The milliseconds for a megabyte, if the link takes each of these states at its time.
async fn megabyte_under(changes: &[(u64, LinkState)], is_outward: bool) -> f64 {
    let cable = Cable::new(at("8Mbit"));
    let (near, far) = connect(&cable);
    let (from, to) = if is_outward { (near, far) } else { (far, near) };
    for &(millis, state) in changes {
        let cable = cable.clone();
        tokio::spawn(async move {
            sleep(Duration::from_millis(millis)).await;
            cable.set(state);
        });
    }
    transfer(from, to, 1_000_000).await
}

#[tokio::test(start_paused = true)]
async fn a_change_applies_to_a_transfer_that_is_under_way_and_loses_no_byte() {
    for is_outward in [true, false] {
        let slowed = megabyte_under(&[(500, at("4Mbit"))], is_outward).await;
        assert_near(slowed, 1500.0);
        let healed = megabyte_under(&[(500, LinkState::default())], is_outward).await;
        assert_near(healed, 500.0);
        let parted = megabyte_under(&[(500, CUT), (7500, at("8Mbit"))], is_outward).await;
        assert_near(parted, 8000.0);
    }
}

#[tokio::test(start_paused = true)]
async fn a_cut_link_carries_nothing_takes_little_and_tells_nobody() {
    let cable = Cable::default();
    let (mut near, mut far) = connect(&cable);
    cable.set(CUT);
    assert!(fill(&mut near).await <= 64 << 10);
    assert!(fill(&mut far).await <= 64 << 10);
    for end in [&mut near, &mut far] {
        assert!(
            timeout(Duration::from_secs(60), end.read_u8())
                .await
                .is_err()
        );
    }
}
