//! A network in memory, which takes no time and opens no socket.

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::{Arc, Mutex};

use futures_util::future::{self, FutureExt};
use futures_util::stream::{self, StreamExt};
use tokio::io::duplex;
use tokio::sync::mpsc;

use crate::base::Role;
use crate::base::sync::lock;
use crate::transport::address::{Address, Addresses};
use crate::transport::admission::Incoming;
use crate::transport::{Dial, Io};

/// What a connection holds each way, as a socket's buffer does.
const BUFFER_BYTES: usize = 64 << 10;
/// The chain's address, which the others follow. The block is set aside for benchmarks.
const FIRST_HOST: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 1);
const PORT: u16 = 7400;

type Listener = mpsc::UnboundedSender<(Box<dyn Io>, IpAddr)>;

/// Joins services by their hosts. Each has an address of its own, so the limits for one address
/// apply to it alone, as on separate machines.
#[derive(Clone, Default)]
pub(super) struct Pipes(Arc<Mutex<BTreeMap<String, Listener>>>);

fn host_of(service: Role) -> IpAddr {
    let place = match service {
        Role::Chain => 0,
        Role::Gateway => 1,
        Role::Node(node) => 2 + node.number(),
    };
    Ipv4Addr::from_bits(FIRST_HOST.to_bits() + place).into()
}

impl Pipes {
    /// Where the services of a committee of `nodes` are.
    pub fn addresses(nodes: usize) -> Addresses {
        Addresses::from_list(Role::all(nodes).map(Self::address))
            .expect("there is a chain and a client")
    }

    /// Where one service is. A node that joins later has a number here that no other has had.
    pub fn address(service: Role) -> Address {
        Address {
            host: host_of(service).to_string(),
            port: PORT,
        }
    }

    /// The connections to `service`. Once they are dropped, further ones are refused.
    pub fn listen(&self, service: Role) -> Incoming {
        let (listener, mut accepted) = mpsc::unbounded_channel();
        lock(&self.0).insert(host_of(service).to_string(), listener);
        stream::poll_fn(move |context| accepted.poll_recv(context)).boxed()
    }

    /// How `caller` opens a connection.
    pub fn dial_from(&self, caller: Role) -> Dial {
        let listeners = self.0.clone();
        Arc::new(move |address| {
            let (near, far) = duplex(BUFFER_BYTES);
            let offer = |listener: &Listener| listener.send((Box::new(far), host_of(caller))).ok();
            let dialled = match lock(&listeners).get(&address.host).and_then(offer) {
                Some(()) => Ok(Box::new(near) as Box<dyn Io>),
                None => Err(io::ErrorKind::ConnectionRefused.into()),
            };
            future::ready(dialled).boxed()
        })
    }
}
