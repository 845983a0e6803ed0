//! Under TLS a caller may do what its certificate's role needs, and no more.

use std::fs;
use std::sync::Arc;

use cito::internal::base::{Height, NodeId, Role};
use cito::internal::chain::RemoteChain;
use cito::internal::coding::Verdict;
use cito::internal::gateway::Wait;
use cito::internal::node::Offer;
use cito::internal::protocol::{CallError, Cause};
use cito::internal::transport::{Connector, Meter};
use rcgen::{KeyPair, PKCS_ECDSA_P256_SHA256};

use crate::common::processes::Cluster;
use crate::common::site::{CHAIN, Put, Site};
use crate::common::{Caller, NODE_0, block, old_certificates};

const NO_ROLES: &str = "set roles = true";

fn caller_as(site: &Site, role: Role) -> Caller {
    let files = site.cluster.files();
    let connector = files.connector(&role.keys(&files.folder)).unwrap();
    Caller {
        connector: Connector::clone(&connector),
        deployment: files.deployment().clone(),
    }
}

fn start(site: &mut Site) {
    site.start_nodes(0..site.cluster.nodes as u32, "--allow-faults");
    site.start(CHAIN, "");
    site.start("client", "");
    site.await_chain();
}

fn set_roles(cluster: &Cluster) {
    let path = cluster.path("cluster/cluster.toml");
    let rest = fs::read_to_string(&path).unwrap();
    fs::write(path, format!("roles = true\n{rest}")).unwrap();
}

/// Makes each call that only a writer may, in a form that is in order, and expects this of each.
fn assert_writing(site: &Site, role: Role, put: &Put, expected: Result<(), Cause>) {
    let expect = |call: &str, outcome: Result<(), CallError>| {
        let cause = outcome.clone().map_err(|error| error.cause);
        assert_eq!(cause, expected, "{call} by {role}: {outcome:?}");
    };
    let caller = caller_as(site, role);
    site.runtime.block_on(async {
        let gateway = caller.gateway();
        let putting = gateway.put(block(7, 3000), Wait::ForAllSends);
        expect("Put", putting.await.map(drop));

        let node = caller.node(NODE_0);
        let offer = site.caller.offer(&put.certificate.header).await;
        let renewal = Offer {
            header: None,
            ..offer.clone()
        };
        for (call, offer) in [("Store", offer), ("Store with no header", renewal)] {
            expect(call, node.store(offer, [].into_iter(), 0).await.map(drop));
        }
        expect("Repair", node.repair(Height::EMPTY).await.map(drop));
        expect("Scrub", node.scrub("".into()).await.map(drop));
        expect("SetMode", node.set_mode("honest").await);
        expect("Node/Backup", node.backup().await.map(drop));

        let submitted = caller.chain().submit(&put.certificate).await;
        expect("Submit", submitted.map(drop));
        let connector = Arc::new(caller.connector.clone());
        let deployments = caller.deployment.clone().into();
        let chain = RemoteChain::new(&connector, &deployments, Meter::default()).unwrap();
        expect("Chain/Backup", chain.backup().await.map(drop));
    });
}

fn follow_as(site: &Site, role: Role, name: NodeId) -> Result<(), Cause> {
    let follow = async { caller_as(site, role).chain().follow(name.into(), &[]).await };
    let following = site.runtime.block_on(follow);
    following.map(drop).map_err(|error| error.cause)
}

#[test]
fn only_a_writer_writes_and_every_other_role_can_still_do_its_own_work() {
    let mut site = Site::of_four("--tls");
    start(&mut site);
    let put = site.put(1);
    let node_1 = Role::Node(NodeId::new(1));
    assert_writing(&site, Role::Gateway, &put, Ok(()));
    for role in [node_1, Role::Node(NODE_0), Role::Chain] {
        assert_writing(&site, role, &put, Err(Cause::Denied));
    }
    for role in [node_1, Role::Gateway, Role::Chain] {
        assert_eq!(follow_as(&site, role, NODE_0), Err(Cause::Denied), "{role}");
    }
    for service in ["node-0", CHAIN, "client"] {
        let health = site.cluster.cito(&format!("health {service}")).exits(0);
        assert!(health.text().contains("version: "), "{health:?}");
        assert!(!site.cluster.log(service).contains(NO_ROLES));
    }

    // A node convicts, and then reads the proof back.
    let miscoded = site.put_as("miscode".parse().unwrap(), 2).header;
    for _ in 0..2 {
        let caller = caller_as(&site, node_1);
        let get = async { caller.client().retrieve(miscoded.commitment(), 1).await };
        let got = site.runtime.block_on(get).unwrap();
        assert!(matches!(got.verdict, Verdict::IncorrectCoding(_)));
        assert!(got.invalid_at.is_some());
    }

    // The nodes follow, the chain takes its log back from them, and a node heals.
    site.await_followers(0..4);
    let log = site.log();
    site.wipe(CHAIN);
    site.start(CHAIN, "");
    site.await_chain();
    assert_eq!(site.log(), log);
    site.wipe("node-3");
    site.start_nodes([3], "");
    site.await_metric("node-3", "rebuilt_shares_total", 2);
    site.assert_kept(&[put]);
}

#[test]
fn certificates_of_release_1_may_do_all_with_a_warning_until_roles_are_set() {
    let mut site = Site::init(1, "--tls", "");
    old_certificates::reissue(&site.cluster.path("cluster"), 1);
    site.caller = site.cluster.caller();
    start(&mut site);
    let put = site.put(1);
    assert_writing(&site, Role::Node(NODE_0), &put, Ok(()));
    for service in site.cluster.services() {
        site.await_warning(&service, NO_ROLES);
        site.cluster.kill(&service);
        fs::remove_file(site.cluster.path(&format!("{service}.log"))).unwrap();
    }

    set_roles(&site.cluster);
    start(&mut site);
    assert_writing(&site, Role::Node(NODE_0), &put, Err(Cause::Denied));
    assert_writing(&site, Role::Gateway, &put, Ok(()));
    site.await_followers([0]);
    for service in site.cluster.services() {
        assert!(!site.cluster.log(&service).contains(NO_ROLES), "{service}");
    }
}

#[test]
fn roles_are_refused_without_tls() {
    let cluster = Cluster::init(1, "", "");
    set_roles(&cluster);
    let phrases = ["cluster.toml", "roles = true needs tls = true"];
    cluster.cito("chain").fails(2, &phrases);
}

#[test]
fn new_tls_keys_are_on_p_256() {
    let cluster = Cluster::init(1, "--tls", "");
    for holder in ["authority", "chain", "client", "node-0"] {
        let path = cluster.path(&format!("cluster/keys/{holder}/tls.key"));
        let key = KeyPair::from_pem(&fs::read_to_string(path).unwrap()).unwrap();
        assert_eq!(key.algorithm(), &PKCS_ECDSA_P256_SHA256, "{holder}");
    }
}
