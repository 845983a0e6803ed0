//! The three promises under partitions, delay and restarts, on a simulated network and clock.
//!
//! The services are the real ones. `CITO_SIMULATIONS` sets how many seeds run, and
//! `CITO_FIRST_SEED` where they start.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use crate::common::{Committee, block, request, rounds};
use cito::internal::adversary::client::Attack;
use cito::internal::adversary::node::FaultyNode;
use cito::internal::adversary::{Byzantine, ClientMode, NodeMode};
use cito::internal::base::{Role, Sampler};
use cito::internal::chain::remote::ChainClient;
use cito::internal::chain::service::Chain;
use cito::internal::client::handle::Client;
use cito::internal::coding::cit::decoder::Verdict;
use cito::internal::node::honest::Node;
use cito::internal::node::service::NodeService;
use cito::internal::planner::PlanRequest;
use cito::internal::protocol::Policy;
use cito::internal::protocol::provenance::Scheme;
use cito::internal::store::memory::MemoryTable;
use cito::internal::transport::address::{Address, Addresses};
use cito::internal::transport::limits::{Limits, Timing};
use cito::internal::transport::link::Network;
use cito::internal::transport::server::Host;
use cito::internal::transport::{Cause, Io};
use futures_util::stream::{self, StreamExt};
use tokio::time::sleep;

const PORT: u16 = 7400;
const TICK: Duration = Duration::from_millis(10);
/// How long the network misbehaves. Deadlines are shorter, so that shares expire meanwhile.
const STORM: Duration = Duration::from_secs(25);
const HORIZON_SECONDS: u32 = 8;

async fn host() -> std::io::Result<Host> {
    let listener = turmoil::net::TcpListener::bind(("0.0.0.0", PORT)).await?;
    let incoming = stream::unfold(listener, |listener| async {
        let (stream, peer) = listener.accept().await.ok()?;
        Some(((Box::new(stream) as Box<dyn Io>, peer.ip()), listener))
    });
    Ok(Host {
        incoming: incoming.boxed(),
        limits: Limits::default(),
        credentials: None,
        discoverable: false,
        stop: Default::default(),
    })
}

/// What became of each put: whether it was acknowledged, and whether it is on the chain.
type Trace = Vec<(&'static str, bool, bool)>;

fn simulate(seed: u64) -> Trace {
    let mut sampler = Sampler::new(seed, "simulation", 0);
    let (nodes, faulty) = [(4, 1), (5, 2), (7, 2)][sampler.below(3)];
    let (scheme, optimistic) = [
        (Scheme::KSecure, false),
        (Scheme::KDispersal, true),
        (Scheme::Aced, false),
        (Scheme::Exact, true),
    ][sampler.below(4)];
    let policy = Policy {
        horizon_seconds: HORIZON_SECONDS,
        ..Policy::default()
    };
    let Committee { deployment, keys } = Committee::new(
        &PlanRequest {
            scheme,
            optimistic,
            seed,
            ..request(nodes, faulty)
        },
        policy,
    );
    let groups: Vec<_> = (0..faulty)
        .map(|_| Byzantine {
            mode: NodeMode::ALL[sampler.below(8)],
            count: 1,
        })
        .collect();
    let modes = Byzantine::place(&groups, nodes, seed).unwrap();
    let names: Vec<String> = Role::all(nodes).map(|role| role.to_string()).collect();
    let network = Arc::new(Network {
        deployment: deployment.clone(),
        addresses: Addresses::from_list(names.iter().map(|name| Address {
            host: name.clone(),
            port: PORT,
        }))
        .unwrap(),
        timing: Timing {
            call_milliseconds: 2000.try_into().unwrap(),
            grace_milliseconds: 500,
            ..Timing::default()
        },
        credentials: None,
        dial: Arc::new(|address| {
            Box::pin(async move {
                Ok(
                    Box::new(turmoil::net::TcpStream::connect((address.host, address.port)).await?)
                        as Box<dyn Io>,
                )
            })
        }),
    });
    let mut sim = turmoil::Builder::new()
        .rng_seed(seed)
        .tick_duration(TICK)
        .max_message_latency(Duration::from_millis(80))
        .tcp_capacity(4096)
        .simulation_duration(Duration::from_secs(900))
        .build();

    // A table stands for a disk: it outlives its process. The chain's system clock jumps about.
    let (table, skew, chains) = (
        Arc::new(MemoryTable::default()),
        Arc::new(std::sync::atomic::AtomicU64::new(5000)),
        network.clone(),
    );
    let clock_skew = skew.clone();
    sim.host("chain", move || {
        let skew = clock_skew.clone();
        let clock = Arc::new(move || {
            turmoil::sim_elapsed().unwrap_or_default().as_millis() as u64
                + skew.load(std::sync::atomic::Ordering::Relaxed)
        });
        let chain = Chain::new(
            chains.deployment.clone(),
            table.clone(),
            clock,
            &Limits::default(),
            chains.timing,
        );
        async { Ok(chain?.serve(host().await?).await?) }
    });
    for ((node, key), &mode) in (0..).zip(keys).zip(&modes) {
        let (table, network) = (Arc::new(MemoryTable::default()), network.clone());
        sim.host(Role::Node(node).to_string(), move || {
            let (table, network, key) = (table.clone(), network.clone(), key.clone());
            async move {
                let honest = Arc::new(Node::new(
                    node,
                    key.clone(),
                    network.clone(),
                    Arc::new(ChainClient::new(&network)?),
                    table,
                    Limits::default(),
                ));
                let behaviour = Arc::new(FaultyNode::new(
                    honest.clone(),
                    key,
                    *network.deployment.digest(),
                    mode,
                ));
                tokio::spawn(async move { honest.keep_settling().await });
                Ok(NodeService {
                    network,
                    node,
                    behaviour,
                    switch: None,
                }
                .serve(host().await?)
                .await?)
            }
        });
    }

    let (calm, trace) = (
        Rc::new(Cell::new(false)),
        Rc::new(RefCell::new(Trace::new())),
    );
    sim.client(
        "client",
        drive(
            seed,
            Client::new(network),
            modes,
            calm.clone(),
            trace.clone(),
        ),
    );
    while sim.elapsed() < STORM {
        sim.step()
            .unwrap_or_else(|error| panic!("seed {seed}: {error}"));
        if sampler.below(40) > 0 {
            continue;
        }
        let pair = sampler.distinct(2, names.len());
        let (a, b) = (&names[pair[0] as usize][..], &names[pair[1] as usize][..]);
        match sampler.below(10) {
            0 | 1 => sim.partition(a, b),
            2 => sim.set_link_latency(a, b, Duration::from_millis(sampler.below(1500) as u64)),
            3 if a != "client" => sim.crash(a),
            4 | 5 if a != "client" => sim.bounce(a),
            6 => skew.store(
                sampler.below(10_000) as u64,
                std::sync::atomic::Ordering::Relaxed,
            ),
            _ => heal(&mut sim, &names, a),
        }
    }
    names.iter().for_each(|name| heal(&mut sim, &names, name));
    calm.set(true);
    sim.run()
        .unwrap_or_else(|error| panic!("seed {seed}: {error}"));
    trace.take()
}

fn heal(sim: &mut turmoil::Sim, names: &[String], name: &str) {
    for other in names.iter().filter(|other| *other != name) {
        sim.repair(name, &other[..]);
        sim.set_link_latency(name, &other[..], Duration::from_millis(20));
    }
    if name != "client" && !sim.is_host_running(name) {
        sim.bounce(name);
    }
}

/// Puts and gets through the storm, and then holds the cluster to its promises.
async fn drive(
    seed: u64,
    client: Client,
    modes: Vec<NodeMode>,
    calm: Rc<Cell<bool>>,
    trace: Rc<RefCell<Trace>>,
) -> turmoil::Result {
    let (deployment, mut sampler, mut puts) = (
        client.network.deployment.clone(),
        Sampler::new(seed, "puts", 0),
        Vec::new(),
    );
    while !calm.get() {
        let malicious = [
            ClientMode::Starve { tier: None },
            ClientMode::Miscode {
                layer: Some(1 + sampler.below(4)),
                data: false,
            },
            ClientMode::BadPadding,
        ];
        let mode = malicious
            .get(sampler.below(6))
            .copied()
            .unwrap_or(ClientMode::Honest);
        let (attack, content) = (
            Attack::plan(deployment.plan(), mode, modes.clone(), 0, seed),
            block(sampler.next_u64(), 2000),
        );
        let supply = attack.supply(&deployment, content.clone()).await?;
        let commitment = supply.header().commitment();
        let acknowledged = attack
            .launch(&client, supply)
            .await
            .is_ok_and(|dispersal| dispersal.receipt.committed.is_ok());
        // In the storm a retrieval may stall, but whatever it does to the chain is judged below.
        if let Ok(Verdict::Block(retrieved)) = client
            .retrieve(commitment, seed)
            .await
            .map(|retrieval| retrieval.verdict)
        {
            assert_eq!(retrieved, content, "seed {seed}: a wrong block");
        }
        puts.push((mode, commitment, content, acknowledged));
    }

    // Past every deadline and clock jump, so that each share that could be dropped has been.
    sleep(Duration::from_secs(20 + u64::from(HORIZON_SECONDS))).await;
    assert!(
        client
            .put(block(seed, 2000))
            .await?
            .receipt
            .committed
            .is_ok(),
        "seed {seed}: liveness"
    );
    for (mode, commitment, content, acknowledged) in puts {
        let miscoded = matches!(mode, ClientMode::Miscode { .. } | ClientMode::BadPadding);
        let retrieved = client.retrieve(commitment, seed + 1).await;
        trace
            .borrow_mut()
            .push((mode.name(), acknowledged, retrieved.is_ok()));
        match retrieved {
            Err(error) => {
                assert!(
                    error.cause == Cause::NotFound && !acknowledged,
                    "seed {seed}: {error}"
                )
            }
            Ok(retrieval) if miscoded => assert!(
                retrieval.invalid_at.is_some(),
                "seed {seed}: a miscoded block was not convicted"
            ),
            Ok(retrieval) => assert_eq!(
                retrieval.verdict,
                Verdict::Block(content),
                "seed {seed}: availability, and no false conviction"
            ),
        }
    }
    Ok(())
}

#[test]
fn the_promises_hold_under_partitions_delay_and_restarts() {
    let first = rounds("CITO_FIRST_SEED", 0);
    let seeds: Vec<u64> = (first..first + rounds("CITO_SIMULATIONS", 12)).collect();
    // Threads of their own: a simulation calls into rayon, and must not be started inside another.
    let chunks = seeds.chunks(seeds.len().div_ceil(rayon::current_num_threads()));
    let puts: Trace = std::thread::scope(|scope| {
        let threads: Vec<_> = chunks
            .map(|seeds| {
                scope.spawn(|| {
                    seeds
                        .iter()
                        .flat_map(|&seed| simulate(seed))
                        .collect::<Trace>()
                })
            })
            .collect();
        threads
            .into_iter()
            .flat_map(|thread| thread.join().unwrap())
            .collect()
    });
    let committed = puts.iter().filter(|(_, _, on_chain)| *on_chain).count();
    println!(
        "{} simulations: {committed} of {} puts in the storm reached the chain",
        seeds.len(),
        puts.len()
    );
    assert!(
        seeds.len() < 12 || (0 < committed && committed < puts.len()),
        "the storm must stop some puts, and not all"
    );
}

#[test]
fn a_seed_repeats() {
    let trace = simulate(1);
    assert!(!trace.is_empty());
    assert_eq!(trace, simulate(1));
}
