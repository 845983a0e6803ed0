//! Compose files: the repository's, and the one that `cito init` writes beside a cluster's keys.
//!
//! Only numbers, parsed IP addresses and the services' own names go into the text, so nothing that
//! a user wrote can change its structure.

use std::net::Ipv4Addr;

use super::config::ClusterConfig;
use crate::base::Role;
use crate::transport::address::{Address, Addresses};

/// The name under which `docker compose` finds the file by itself.
pub const COMPOSE_FILE: &str = "docker-compose.yml";
/// Every container serves gRPC on this port.
const PORT: u16 = 7400;
/// The dashboard's port in its container, and on the host under the repository's file.
const DASHBOARD_PORT: u16 = 8080;
/// With this as the host's port, Docker picks a free one.
const ANY_PORT: u16 = 0;
/// The user that the Dockerfile names.
const USER: u32 = 65532;

/// Where the containers find each other: each has its service's name as its host name.
pub fn addresses(nodes: usize) -> Addresses {
    let list = Role::all(nodes).map(|role| Address {
        host: role.to_string(),
        port: PORT,
    });
    Addresses::from_list(list).expect("the roles start with the chain and the gateway")
}

/// A file that builds the image and makes its own deployment and keys. The image must have a folder
/// under /keys for the chain and for each node.
pub fn standalone(nodes: usize, faulty: usize) -> String {
    let about = format!(
        "\
# The chain, the client service and {nodes} nodes, of which {faulty} may be malicious. \
See docs/compose.md.
#
#   docker compose up -d --wait                         then open http://127.0.0.1:{DASHBOARD_PORT}
#   docker compose exec -T client cito put - < FILE
#   docker compose exec -T client cito get COMMITMENT > COPY
#
# src/cluster/compose.rs writes this file, and a test keeps the two in step."
    );
    let scheme = r#""--scheme=${CITO_SCHEME:-k-secure}""#;
    let key_service = format!(
        r#"    build:
      context: .
      args: [RUST_IMAGE]
    entrypoint: [cito, provision, --, --nodes={nodes}, --faulty={faulty}, {scheme}]
    command: ${{CITO_PLAN:-}}
    volumes:"#
    );
    let containers = Role::all(nodes).map(|role| Container {
        role,
        has_keys: has_keys(role, false),
        published: match role {
            // Docker picks these ports, so that they never clash with those of `cito up`.
            Role::Chain | Role::Gateway => Some("127.0.0.1:".into()),
            Role::Node(_) => None,
        },
    });
    let dashboard = dashboard_entry(false, DASHBOARD_PORT);
    render(&about, &key_service, &dashboard, containers)
}

/// A file that runs the cluster in whose folder it lies. Each service with a loopback address is
/// published there, so the folder serves commands on the host as it does under `cito up`.
pub fn for_folder(config: &ClusterConfig) -> String {
    let about = "\
# Runs the cluster of this folder in containers, with its data in Docker's volumes.
#
#   docker build -t cito:local PATH_TO_CITO_SOURCE     once; or name an image in CITO_IMAGE
#   docker compose up -d --wait
#   docker compose port dashboard 8080                 prints where the dashboard is
#   docker compose exec -T client cito put - < FILE";
    let key_service = format!(
        r#"    # Only root can read keys that belong to one user and hand them to another.
    user: "0:0"
    cap_add: [CHOWN, DAC_OVERRIDE]
    command: [provision, --from=/source, --owner={USER}]
    volumes:
      - .:/source:ro"#
    );
    let containers = Role::all(config.addresses.nodes.count()).map(|role| Container {
        role,
        has_keys: has_keys(role, config.tls),
        published: loopback_port(config.addresses.of(role)),
    });
    // A host may run several such clusters, so none claims a port for its dashboard.
    let dashboard = dashboard_entry(config.tls, ANY_PORT);
    render(about, &key_service, &dashboard, containers)
}

/// The dashboard's entry under `services`. It is published at `host_port` unless the user sets
/// another. Under TLS it speaks as the gateway, which is a writer.
fn dashboard_entry(tls: bool, host_port: u16) -> String {
    let as_gateway = Container {
        role: Role::Gateway,
        has_keys: has_keys(Role::Gateway, tls),
        published: None,
    };
    let mounts = quoted_list(&as_gateway.mounts());
    let listen = format!(r#""--listen=0.0.0.0:{DASHBOARD_PORT}""#);
    format!(
        r#"
  dashboard:
    <<: *service
    command: [dashboard, {listen}]
    environment: *environment
    healthcheck: {{ <<: *health, test: [CMD, cito, dashboard, {listen}, --check] }}
    volumes: [{mounts}]
    ports: ["127.0.0.1:${{CITO_DASHBOARD_PORT:-{host_port}}}:{DASHBOARD_PORT}"]
"#
    )
}

/// Whether a service has any secret, and so a volume for it. Without TLS the gateway has none.
fn has_keys(role: Role, tls: bool) -> bool {
    tls || role != Role::Gateway
}

/// `IP:PORT`, if the address is on IPv4's loopback.
fn loopback_port(address: &Address) -> Option<String> {
    let ip = match address.host.as_str() {
        "localhost" => Ipv4Addr::LOCALHOST,
        host => host.parse().ok()?,
    };
    ip.is_loopback().then(|| format!("{ip}:{}", address.port))
}

/// One service of the cluster, as a compose file runs it.
struct Container {
    role: Role,
    has_keys: bool,
    /// Where on the host its gRPC port appears, if anywhere.
    published: Option<String>,
}

impl Container {
    fn has_data(&self) -> bool {
        self.role != Role::Gateway
    }

    fn command(&self) -> String {
        match self.role {
            Role::Chain => "chain".into(),
            Role::Gateway => r#"client, "--http=0.0.0.0:3100""#.into(),
            Role::Node(node) => format!("node, --id={node}, --allow-faults"),
        }
    }

    fn environment(&self) -> String {
        match self.role {
            Role::Chain => r#"{ <<: *environment, CITO_RECOVER: "${CITO_RECOVER:-false}" }"#.into(),
            Role::Gateway => "*environment".into(),
            Role::Node(node) => {
                format!(r#"{{ <<: *environment, CITO_MODE: "${{CITO_MODE_{node}:-honest}}" }}"#)
            }
        }
    }

    fn mounts(&self) -> Vec<String> {
        let mut mounts = vec!["cluster:/cluster:ro".into()];
        if self.has_keys {
            mounts.push(format!("{}-key:/key:ro", self.role));
        }
        if self.has_data() {
            mounts.push(format!("{}-data:/data", self.role));
        }
        mounts
    }

    fn ports(&self) -> Vec<String> {
        let mut ports = Vec::new();
        if let Some(on_host) = &self.published {
            ports.push(format!("{on_host}:{PORT}"));
        }
        if self.role == Role::Gateway {
            ports.push("127.0.0.1:${CITO_HTTP_PORT:-3100}:3100".into());
        }
        ports
    }

    /// Its entry under `services`.
    fn entry(&self) -> String {
        let role = self.role;
        let command = self.command();
        let environment = self.environment();
        let mounts = quoted_list(&self.mounts());
        let mut entry = format!(
            "
  {role}:
    <<: *service
    command: [{command}]
    environment: {environment}
    healthcheck: {{ <<: *health, test: [CMD, cito, health, {role}, --local] }}
    volumes: [{mounts}]
"
        );
        let ports = self.ports();
        if !ports.is_empty() {
            entry += &format!("    ports: [{}]\n", quoted_list(&ports));
        }
        entry
    }
}

fn quoted_list(items: &[String]) -> String {
    let quoted: Vec<String> = items.iter().map(|item| format!("\"{item}\"")).collect();
    quoted.join(", ")
}

/// The whole file. `about` is its opening comment. `key_service` says how the `keys` service runs,
/// and ends inside its list of volumes. `dashboard` is that service's whole entry.
fn render(
    about: &str,
    key_service: &str,
    dashboard: &str,
    containers: impl Iterator<Item = Container>,
) -> String {
    let mut services = dashboard.to_owned();
    let mut key_mounts = String::new();
    let mut key_volumes = String::new();
    let mut data_volumes = String::new();
    for container in containers {
        let role = container.role;
        services += &container.entry();
        if container.has_keys {
            key_mounts += &format!("      - {role}-key:/keys/{role}\n");
            key_volumes += &format!("  {role}-key:\n");
        }
        if container.has_data() {
            data_volumes += &format!("  {role}-data:\n");
        }
    }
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
  # With no value here it is passed on only if it is set. Only the nodes read it.
  CITO_HEAL_PERCENT:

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
{key_volumes}{data_volumes}"#
    )
}
