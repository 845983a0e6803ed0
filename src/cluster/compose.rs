//! Compose files: the repository's, and the one that `cito init` writes beside a cluster's keys.
//!
//! Only numbers, parsed IP addresses and the services' own names go into the text, so nothing that
//! a user wrote can change its structure.

use std::net::Ipv4Addr;

use super::folder::ClusterConfig;
use crate::base::Role;
use crate::transport::address::{Address, Addresses};

pub const COMPOSE_FILE: &str = "docker-compose.yml";
/// Every container serves gRPC on this port.
const PORT: u16 = 7400;
/// The user that the Dockerfile names.
const USER: u32 = 65532;

/// Where the containers find each other.
pub fn addresses(nodes: usize) -> Addresses {
    let list = Role::all(nodes).map(|role| Address {
        host: role.to_string(),
        port: PORT,
    });
    Addresses::from_list(list).expect("the roles start with the chain and the client service")
}

/// A file that builds the image and makes its own deployment and keys. The image must have a folder
/// under /keys for each node.
pub fn standalone(nodes: usize, faulty: usize) -> String {
    let about = format!(
        "\
# The chain, the client service and {nodes} nodes, of which {faulty} may be malicious. See docs/compose.md.
#
#   docker compose up -d --wait
#   docker compose exec -T client cito put - < FILE
#   docker compose exec -T client cito get COMMITMENT > COPY
#
# src/cluster/compose.rs writes this file, and a test keeps the two in step."
    );
    let key_service = format!(
        r#"    build:
      context: .
      args: [RUST_IMAGE]
    entrypoint: [cito, provision, --, --nodes={nodes}, --faulty={faulty}, "--scheme=${{CITO_SCHEME:-k-secure}}"]
    command: ${{CITO_PLAN:-}}
    volumes:"#
    );
    // Docker picks these ports, so that they never clash with those of `cito up`.
    let published = |role| (!is_node(role)).then(|| "127.0.0.1:".into());
    render(&about, &key_service, nodes, false, published)
}

/// A file that runs the cluster in whose folder it lies. Each service with a loopback address is
/// published there, so the folder serves `--cluster` on the host as it does under `cito up`.
pub fn for_folder(config: &ClusterConfig) -> String {
    let about = "\
# Runs the cluster of this folder in containers, with its data in Docker's volumes.
#
#   docker build -t cito:local PATH_TO_CITO_SOURCE     once; or name an image in CITO_IMAGE
#   docker compose up -d --wait
#   docker compose exec -T client cito put - < FILE";
    let key_service = format!(
        r#"    # Only root can read keys that belong to one user and hand them to another.
    user: "0:0"
    cap_add: [CHOWN, DAC_OVERRIDE]
    command: [provision, --from=/source, --owner={USER}]
    volumes:
      - .:/source:ro"#
    );
    let published = |role| {
        let Address { host, port } = config.addresses.of(role);
        let host = if host == "localhost" {
            Ok(Ipv4Addr::LOCALHOST)
        } else {
            host.parse()
        };
        host.ok()
            .filter(Ipv4Addr::is_loopback)
            .map(|host| format!("{host}:{port}"))
    };
    render(
        about,
        &key_service,
        config.addresses.nodes.len(),
        config.tls,
        published,
    )
}

fn is_node(role: Role) -> bool {
    matches!(role, Role::Node(_))
}

/// Whether a service has any secret, and so a volume for it.
pub fn has_keys(role: Role, tls: bool) -> bool {
    tls || is_node(role)
}

fn has_data(role: Role) -> bool {
    role != Role::Client
}

fn render(
    about: &str,
    key_service: &str,
    nodes: usize,
    tls: bool,
    published: impl Fn(Role) -> Option<String>,
) -> String {
    let keyed = || Role::all(nodes).filter(|&role| has_keys(role, tls));
    let key_mounts: String = keyed()
        .map(|role| format!("      - {role}-key:/keys/{role}\n"))
        .collect();
    let services: String = Role::all(nodes)
        .map(|role| service(role, tls, published(role)))
        .collect();
    let data = Role::all(nodes).filter(|&role| has_data(role));
    let volumes: String = keyed()
        .map(|role| format!("  {role}-key:\n"))
        .chain(data.map(|role| format!("  {role}-data:\n")))
        .collect();
    format!(
        r#"{about}

x-container: &container
  image: ${{CITO_IMAGE:-cito:local}}
  # The image is built here. One of the same name in a registry would be a stranger's.
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-service: &service
  <<: *container
  depends_on:
    keys: {{ condition: service_completed_successfully }}
  # The name of a stopped container then fails at once, and is never looked up outside.
  dns: 127.0.0.1
  dns_search: .

x-environment: &environment
  CITO_KEYS: /key
  CITO_DATA: /data
  CITO_LISTEN: 0.0.0.0:{PORT}
  CITO_METRICS: 0.0.0.0:9400
  CITO_LOG_FORMAT: ${{CITO_LOG_FORMAT:-text}}

x-health: &health
  interval: 10s
  timeout: 15s
  start_period: 60s

services:
  # Fills the volumes and exits. It is the only container that sees more than one key.
  keys:
    <<: *container
    network_mode: none
{key_service}
      - cluster:/cluster
{key_mounts}{services}
volumes:
  cluster:
{volumes}"#
    )
}

fn service(role: Role, tls: bool, published: Option<String>) -> String {
    let (command, environment): (String, String) = match role {
        Role::Chain => ("chain".into(), "*environment".into()),
        Role::Client => (
            r#"client, "--http=0.0.0.0:3100""#.into(),
            "*environment".into(),
        ),
        Role::Node(node) => (
            format!("node, --id={node}, --allow-faults"),
            format!(r#"{{ <<: *environment, CITO_MODE: "${{CITO_MODE_{node}:-honest}}" }}"#),
        ),
    };
    let list = |items: &[Option<String>]| {
        let quoted: Vec<String> = items
            .iter()
            .flatten()
            .map(|item| format!("\"{item}\""))
            .collect();
        quoted.join(", ")
    };
    let volumes = list(&[
        Some("cluster:/cluster:ro".into()),
        has_keys(role, tls).then(|| format!("{role}-key:/key:ro")),
        has_data(role).then(|| format!("{role}-data:/data")),
    ]);
    let ports = list(&[
        published.map(|host| format!("{host}:{PORT}")),
        (role == Role::Client).then(|| "127.0.0.1:${CITO_HTTP_PORT:-3100}:3100".into()),
    ]);
    let ports = if ports.is_empty() {
        ports
    } else {
        format!("    ports: [{ports}]\n")
    };
    format!(
        "
  {role}:
    <<: *service
    command: [{command}]
    environment: {environment}
    healthcheck: {{ <<: *health, test: [CMD, cito, health, {role}, --local] }}
    volumes: [{volumes}]
{ports}"
    )
}
