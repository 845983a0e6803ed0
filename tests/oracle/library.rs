//! The library does what the command line does, by its public items alone.

use std::fs;
use std::time::Duration;

use cito::{BlockState, Commitment, Connection, ErrorKind, Oracle, Verifier};

use crate::common::operators::Operators;
use crate::common::processes::Cluster;
use crate::common::{block, number};

fn read(cluster: &Cluster, name: &str) -> String {
    fs::read_to_string(cluster.path(name)).unwrap()
}

/// The way to a cluster, short of anything that TLS needs.
fn connection(cluster: &Cluster) -> Connection {
    let addresses = cluster.files().config.addresses;
    let deployment = read(cluster, "cluster/deployment.json");
    let [chain, client] = [addresses.chain, addresses.gateway].map(|it| it.to_string());
    Connection::new(deployment, chain, client)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_program_with_no_folder_puts_lists_and_checks_the_evidence() {
    let cluster = Cluster::up(4, "--scheme exact", "");
    let oracle = Oracle::connect(connection(&cluster)).await.unwrap();
    assert_eq!(oracle.height().await.unwrap(), 0);
    let content = block(1, 700);
    let receipt = oracle.put_with_receipt(content.clone()).await.unwrap();
    let name = receipt.commitment;
    assert_eq!(receipt.height, 1);
    assert_eq!(oracle.receipt(name).await.unwrap(), receipt);
    fs::write(cluster.path("certificate"), &receipt.certificate).unwrap();
    cluster.cito("verify certificate").exits(0);

    let put = cluster.try_put(&block(2, 9000), "--client miscode");
    let miscoded: Commitment = put.exits(0).text().parse().unwrap();
    cluster.cito("fault all honest").exits(0);
    let refused = oracle.get(miscoded).await.unwrap_err();
    assert_eq!(refused.kind(), ErrorKind::IncorrectCoding);

    let unknown = Commitment::from_bytes([7; 32]);
    for (name, state) in [
        (name, BlockState::Committed),
        (miscoded, BlockState::Invalid),
        (unknown, BlockState::Unknown),
    ] {
        assert_eq!(oracle.state(name).await.unwrap(), state);
    }
    let first = oracle.list(0, 1).await.unwrap();
    assert_eq!(first, [oracle.info(name).await.unwrap().unwrap()]);
    assert_eq!((first[0].length, first[0].epoch), (700, 1));
    let listed = cluster.cito("ls --json").json();
    let millis = first[0].time.duration_since(std::time::UNIX_EPOCH).unwrap();
    assert_eq!(
        millis.as_millis(),
        number(&listed["blocks"][0]["time"]).into()
    );
    let second = oracle.list(1, 10).await.unwrap();
    assert_eq!((second.len(), second[0].invalid_at), (1, Some(3)));
    assert_eq!(oracle.list(2, 10).await.unwrap(), []);

    let verifier = Verifier::new(&read(&cluster, "cluster/deployment.json")).unwrap();
    let stranger = Cluster::init(4, "--scheme exact", "");
    let stranger = Verifier::open(stranger.path("cluster")).unwrap();
    drop(cluster);
    let certified = verifier.certificate(&receipt.certificate).unwrap();
    assert_eq!((certified.commitment, certified.length), (name, 700));
    assert!(certified.signers.len() >= 3);
    let proof = refused.proof().unwrap();
    assert_eq!(verifier.proof(proof).unwrap(), miscoded);
    verifier.block(name, content).unwrap();

    let spoil = |bytes: &[u8]| {
        let mut spoilt = bytes.to_vec();
        *spoilt.last_mut().unwrap() ^= 1;
        spoilt
    };
    for error in [
        verifier.certificate(&spoil(&receipt.certificate)).err(),
        verifier.proof(&spoil(proof)).err(),
        verifier.block(name, block(2, 700)).err(),
        stranger.certificate(&receipt.certificate).err(),
        stranger.proof(proof).err(),
    ] {
        assert_eq!(error.unwrap().kind(), ErrorKind::Invalid);
    }
    let confused = verifier.certificate(proof).unwrap_err();
    assert_eq!(confused.kind(), ErrorKind::BadInput);
}

#[tokio::test(flavor = "multi_thread")]
async fn with_no_folder_it_speaks_tls_by_an_authority_and_names_what_is_missing() {
    let cluster = Cluster::up(4, "--scheme fingerprint --tls", "");
    let [certificate, key] =
        ["crt", "key"].map(|kind| read(&cluster, &format!("cluster/keys/client/tls.{kind}")));
    let known = connection(&cluster).identity(certificate, key);
    let whole = known
        .clone()
        .authority(read(&cluster, "cluster/authority.crt"));
    assert!(!format!("{whole:?}").contains("PRIVATE"));
    let oracle = Oracle::connect(whole).await.unwrap();
    let name = oracle.put("a block").await.unwrap();
    assert_eq!(oracle.get(name).await.unwrap(), "a block");

    cluster
        .cito(&format!("get {name} --witness witness"))
        .exits(0);
    let witness = fs::read(cluster.path("witness")).unwrap();
    let verifier = oracle.verifier();
    verifier.witnessed_block(name, "a block", &witness).unwrap();
    let other = verifier.witnessed_block(name, "a clock", &witness);
    assert_eq!(other.unwrap_err().kind(), ErrorKind::Invalid);

    let deployment = read(&cluster, "cluster/deployment.json");
    for (wrong, phrase) in [
        (known.clone(), "an authority or pins"),
        (known.pin("a", "b"), "not PEM"),
        (connection(&cluster).timeout(Duration::ZERO), "timeout"),
        (Connection::new("{}", "a:1", "a:2"), "deployment"),
        (Connection::new(deployment, "no port", "a:2"), "no port"),
    ] {
        let error = Oracle::connect(wrong).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::BadInput);
        assert!(error.to_string().contains(phrase), "{error}");
    }
}

#[test]
fn with_no_folder_it_speaks_tls_by_pins_and_follows_the_epochs() {
    let operators = Operators::up(4, "--scheme fingerprint");
    let desk = &operators.desk;
    let [chain, client] = ["chain", "client"].map(|it| read(desk, &format!("{it}/keys/tls.crt")));
    let known = connection(desk).identity(&client, read(desk, "client/keys/tls.key"));
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let connect = |connection| runtime.block_on(Oracle::connect(connection)).unwrap();
    let swapped = connect(known.clone().pin(&client, &chain));
    assert!(runtime.block_on(swapped.height()).is_err());

    let oracle = connect(known.pin(&chain, &client));
    let content = block(1, 5000);
    let old = runtime.block_on(oracle.put(content.clone())).unwrap();
    operators.change("grown", &format!("--add {}", operators.candidate()));
    runtime.block_on(async {
        let new = oracle.put_with_receipt("another").await.unwrap();
        let blocks = oracle.list(0, 10).await.unwrap();
        assert_eq!(Vec::from_iter(blocks.iter().map(|it| it.epoch)), [1, 2]);
        oracle.verifier().certificate(&new.certificate).unwrap();
        oracle.verifier().block(new.commitment, "another").unwrap();
        assert_eq!(oracle.get_range(old, 9..99).await.unwrap(), content[9..99]);
    });
}
