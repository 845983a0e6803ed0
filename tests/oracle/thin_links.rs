//! Deadlines follow progress: a thin link carries each byte once, and a node that trickles holds
//! nobody up. The clock is paused, so every time here is the links' own, and the timing is the
//! default.

use std::time::Duration;

use bytes::Bytes;
use cito::internal::base::{Commitment, NodeId, Position, Tier};
use cito::internal::client::Client;
use cito::internal::client::ledger::Sent;
use cito::internal::coding::Verdict;
use cito::internal::planner::PlanRequest;
use cito::internal::planner::cost::Payload;
use cito::internal::protocol::{Policy, Scheme};
use tokio::time::{Instant, sleep};

use crate::common::piped::Piped;
use crate::common::schemes::committee;
use crate::common::{TIER_0, TestCommittee, block, request};

/// What a put came to, which must be a commit.
struct Put {
    commitment: Commitment,
    tier: Tier,
    sent: Sent,
    /// Up to the commit.
    seconds: f64,
}

async fn put(client: &Client, content: &Bytes) -> Put {
    let started = Instant::now();
    let deployment = client.deployments().current();
    let dispersal = client.put(&deployment, content.clone());
    let receipt = dispersal.await.unwrap().receipt;
    Put {
        commitment: receipt.commitment,
        tier: receipt.committed.unwrap().certificate.tier,
        sent: Sent::sum(receipt.sent.values()),
        seconds: (started.elapsed() - receipt.lingered).as_secs_f64(),
    }
}

/// What a get of `content` fetched from each node, and its seconds.
async fn get(client: &Client, commitment: Commitment, content: &Bytes) -> (Vec<u64>, f64) {
    let started = Instant::now();
    let retrieval = client.retrieve(commitment, 1).await.unwrap();
    assert_eq!(retrieval.verdict, Verdict::Block(content.clone()));
    let wire = retrieval.fetched.values().map(|fetched| fetched.wire);
    (wire.collect(), started.elapsed().as_secs_f64())
}

fn asked(fetched: &[u64]) -> Vec<NodeId> {
    let asked = fetched.iter().enumerate().filter(|&(_, &wire)| wire > 0);
    asked.map(|(node, _)| NodeId::at(node)).collect()
}

#[tokio::test(start_paused = true)]
async fn a_put_that_outlasts_its_timeout_and_its_first_deadline_sends_each_byte_once() {
    // The larger committee has more sends than start at once.
    for (nodes, faulty, length) in [(7, 2, 2_000_000), (70, 23, 1_500_000)] {
        let committee = committee(Scheme::Fingerprint, nodes, faulty);
        let client = Piped::start(&committee).client_at("100kB/s");
        let put = put(&client, &block(1, length)).await;
        let planned = Payload::of(&committee.plan, TIER_0, length).total;
        assert_eq!(put.sent.payload(), planned);
        let needed = put.sent.wire as f64 / 100e3;
        assert!(needed > 40.0, "the first deadline lies some 30 s ahead");
        assert!(put.seconds < 1.15 * needed, "{} s", put.seconds);
    }
}

/// No meter sees such a share move, since its socket takes it at once.
#[tokio::test(start_paused = true)]
async fn shares_that_fit_into_their_sockets_are_sent_once_over_new_connections_and_kept_ones() {
    for (nodes, faulty, length, uplink) in [
        (100, 33, 1_000_000, "1Mbit"),
        (70, 23, 500_000, "200kbit"),
        (7, 2, 100_000, "100kbit"),
        (7, 2, 300_000, "100kbit"),
        (4, 1, 1_000_000, "100kbit"),
    ] {
        let committee = committee(Scheme::Fingerprint, nodes, faulty);
        let client = Piped::start(&committee).client_at(uplink);
        for seed in [1, 2] {
            let put = put(&client, &block(seed, length)).await;
            let planned = Payload::of(&committee.plan, TIER_0, length).total;
            assert_eq!(put.sent.payload(), planned, "{nodes} at {uplink}, {seed}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn too_many_nodes_that_hang_fail_a_put_soon_once_the_others_have_shown_the_link_to_be_wide() {
    let committee = committee(Scheme::Fingerprint, 16, 5);
    let cluster = Piped::start(&committee);
    for node in NodeId::first(6) {
        cluster.caller.node(node).set_mode("slow").await.unwrap();
    }
    let client = cluster.client_at("1Gbit");
    let started = Instant::now();
    let dispersal = client.put(&committee.deployment, block(1, 1_000_000)).await;
    assert!(dispersal.unwrap().receipt.committed.is_err());
    // At the least rate, their shares would take 80 s at each of three attempts.
    assert!(started.elapsed().as_secs() < 60, "{:?}", started.elapsed());
}

#[tokio::test(start_paused = true)]
async fn a_put_outlasts_a_short_horizon_without_sending_a_share_again() {
    let request = PlanRequest {
        scheme: Scheme::Fingerprint,
        ..request(4, 1)
    };
    let policy = Policy {
        horizon_seconds: 8,
        ..Policy::default()
    };
    let committee = TestCommittee::new(&request, policy);
    let client = Piped::start(&committee).client_at("50kB/s");
    let put = put(&client, &block(1, 1_000_000)).await;
    assert!(put.seconds > 30.0);
    let planned = Payload::of(&committee.plan, TIER_0, 1_000_000).total;
    assert_eq!(put.sent.payload(), planned);
}

#[tokio::test(start_paused = true)]
async fn a_thin_link_keeps_the_cheapest_tier_and_nodes_that_trickle_lose_it_soon() {
    let committee = TestCommittee::tiered(Policy::default());
    let cluster = Piped::start(&committee);
    let thin = put(&cluster.client_at("200kB/s"), &block(1, 300_000)).await;
    assert!(thin.seconds > 10.0, "{} s", thin.seconds);
    assert_eq!(thin.tier, TIER_0);

    let slow = Vec::from_iter(NodeId::first(5));
    let client = cluster.client_with_slow_nodes("1Gbit", &slow, "5kB/s");
    let past_them = put(&client, &block(2, 300_000)).await;
    assert_eq!(past_them.tier, Tier::new(1));
    assert!(past_them.seconds < 5.0, "{} s", past_them.seconds);
}

#[tokio::test(start_paused = true)]
async fn a_put_that_fails_names_the_clients_own_link_only_if_that_is_the_limit() {
    let committee = committee(Scheme::Fingerprint, 7, 2);
    let cluster = Piped::start(&committee);
    let reason = async |client: Client| {
        let dispersal = client.put(&committee.deployment, block(1, 1_000_000)).await;
        let receipt = dispersal.unwrap().receipt;
        receipt.committed.unwrap_err().to_string()
    };
    let own = reason(cluster.client_at("3kB/s")).await;
    assert!(own.contains("the client's own link is the limit"), "{own}");

    let slow = Vec::from_iter(NodeId::first(3));
    let of_nodes = reason(cluster.client_with_slow_nodes("1Gbit", &slow, "1kB/s")).await;
    assert!(
        of_nodes.contains("nodes 0-2: no answer within"),
        "{of_nodes}"
    );
    assert!(!of_nodes.contains("own link"), "{of_nodes}");
}

#[tokio::test(start_paused = true)]
async fn a_get_that_stalls_names_the_clients_own_link_only_if_that_is_the_limit() {
    let committee = committee(Scheme::Fingerprint, 7, 2);
    let cluster = Piped::start(&committee);
    let content = block(1, 1_000_000);
    let commitment = put(&cluster.caller.client(), &content).await.commitment;
    let blamed = async |client: Client| {
        let retrieval = client.retrieve(commitment, 1).await.unwrap();
        assert!(matches!(retrieval.verdict, Verdict::Stalled(_)));
        retrieval.slow_link.map(|link| link.bytes_per_second.get())
    };
    let rate = blamed(cluster.client_at("1kB/s")).await.unwrap();
    // The requests count too, and they go the other way.
    assert!((900..=1100).contains(&rate), "{rate}");

    let slow = Vec::from_iter(NodeId::first(5));
    let of_nodes = cluster.client_with_slow_nodes("1Gbit", &slow, "1kbit");
    assert_eq!(blamed(of_nodes).await, None);
}

#[tokio::test(start_paused = true)]
async fn a_get_on_a_thin_link_fetches_about_what_it_does_on_a_wide_one() {
    for scheme in [Scheme::KSecure, Scheme::Fingerprint] {
        let committee = committee(scheme, 7, 2);
        let cluster = Piped::start(&committee);
        let content = block(1, 2_000_000);
        let wide = cluster.caller.client();
        let commitment = put(&wide, &content).await.commitment;
        let least: u64 = get(&wide, commitment, &content).await.0.iter().sum();
        // The second is below the slowest rate, where the get tries other nodes now and then.
        for uplink in ["10Mbit", "1Mbit"] {
            let (fetched, _) = get(&cluster.client_at(uplink), commitment, &content).await;
            let ratio = fetched.iter().sum::<u64>() as f64 / least as f64;
            assert!(ratio < 1.2, "{scheme} at {uplink}: {ratio}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn nodes_that_trickle_do_not_hold_a_get_up_and_are_not_asked_the_next_time() {
    let committee = committee(Scheme::Fingerprint, 7, 3);
    let cluster = Piped::start(&committee);
    let content = block(1, 1_000_000);
    let commitment = put(&cluster.caller.client(), &content).await.commitment;
    // Any one node is enough, so the first that is asked has no peer to be held against.
    let (fetched, _) = get(&cluster.caller.client(), commitment, &content).await;
    let slow = asked(&fetched);

    // It would take 1,000 s at the first rate, and 20 s at the second.
    for rate in ["1kB/s", "50kB/s"] {
        let client = cluster.client_with_slow_nodes("1Gbit", &slow, rate);
        let (_, seconds) = get(&client, commitment, &content).await;
        assert!(seconds < 8.0, "{seconds} s at {rate}");
        let (fetched, _) = get(&client, commitment, &content).await;
        assert!(asked(&fetched).iter().all(|node| !slow.contains(node)));

        sleep(Duration::from_secs(61)).await;
        let (fetched, _) = get(&client, commitment, &content).await;
        assert!(asked(&fetched).contains(&slow[0]), "it is forgiven");
    }
}

#[tokio::test(start_paused = true)]
async fn a_node_that_was_caught_is_asked_last_and_still_asked_if_nobody_else_serves() {
    let committee = committee(Scheme::Fingerprint, 4, 1);
    let cluster = Piped::start(&committee);
    let client = cluster.caller.client();
    let content = block(1, 10_000);
    let commitment = put(&client, &content).await.commitment;
    let set_mode = async |node, mode| cluster.caller.node(node).set_mode(mode).await.unwrap();
    let liar = asked(&get(&client, commitment, &content).await.0)[0];
    set_mode(liar, "corrupt").await;
    let retrieval = client.retrieve(commitment, 1).await.unwrap();
    assert_eq!(retrieval.caught(), [liar]);

    set_mode(liar, "honest").await;
    sleep(Duration::from_secs(120)).await;
    assert!(!asked(&get(&client, commitment, &content).await.0).contains(&liar));
    for node in NodeId::first(4).filter(|&node| node != liar).take(2) {
        set_mode(node, "withhold").await;
    }
    assert!(asked(&get(&client, commitment, &content).await.0).contains(&liar));
}
