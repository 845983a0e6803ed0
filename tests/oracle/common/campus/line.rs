//! One caller's way to the services, through a relay that counts.

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use cito::internal::transport::{Dial, Io};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, DuplexStream, duplex, split};
use tokio::sync::mpsc::UnboundedSender;

const PIPE_BYTES: usize = 64 << 10;

/// Who takes the connections to each port.
pub type Listeners = Arc<Mutex<BTreeMap<u16, UnboundedSender<(Box<dyn Io>, IpAddr)>>>>;

/// Its clones share the counts.
#[derive(Clone)]
pub struct Line {
    /// The address that the services see.
    pub source: IpAddr,
    /// How long it takes to connect.
    pub dial_time: Duration,
    /// Whether the caller learns of a close only when it next sends, as after a host's reboot.
    pub hides_closes: bool,
    wires: Arc<Mutex<Vec<Arc<Wire>>>>,
}

#[derive(Default)]
struct Wire {
    port: u16,
    bytes: AtomicU64,
    is_closed: AtomicBool,
}

impl Line {
    /// From the loopback address that ends in `last`.
    pub fn from(last: u8) -> Self {
        Self {
            source: Ipv4Addr::new(127, 0, 0, last).into(),
            dial_time: Duration::ZERO,
            hides_closes: false,
            wires: Arc::default(),
        }
    }

    /// How many connections have been made.
    pub fn dialled(&self) -> usize {
        self.wires.lock().unwrap().len()
    }

    /// How many of them are open.
    pub fn open(&self) -> usize {
        let is_open = |wire: &&Arc<Wire>| !wire.is_closed.load(Ordering::Relaxed);
        self.wires.lock().unwrap().iter().filter(is_open).count()
    }

    /// The bytes of each connection to a port, both ways.
    pub fn carried(&self, port: u16) -> Vec<u64> {
        let wires = self.wires.lock().unwrap();
        let to_port = wires.iter().filter(|wire| wire.port == port);
        Vec::from_iter(to_port.map(|wire| wire.bytes.load(Ordering::Relaxed)))
    }

    pub(super) fn dial(&self, listeners: &Listeners) -> Dial {
        let line = self.clone();
        let listeners = listeners.clone();
        Arc::new(move |address| Box::pin(line.clone().connect(listeners.clone(), address.port)))
    }

    async fn connect(self, listeners: Listeners, port: u16) -> io::Result<Box<dyn Io>> {
        if !self.dial_time.is_zero() {
            tokio::time::sleep(self.dial_time).await;
        }
        let (of_caller, near) = duplex(PIPE_BYTES);
        let (of_service, far) = duplex(PIPE_BYTES);
        let listener = listeners.lock().unwrap().get(&port).cloned();
        let accepted = listener.and_then(|to| to.send((Box::new(of_service), self.source)).ok());
        accepted.ok_or(io::ErrorKind::ConnectionRefused)?;
        let wire = Arc::new(Wire {
            port,
            ..Wire::default()
        });
        self.wires.lock().unwrap().push(wire.clone());
        tokio::spawn(relay(near, far, wire, self.hides_closes));
        Ok(Box::new(of_caller))
    }
}

async fn relay(near: DuplexStream, far: DuplexStream, wire: Arc<Wire>, hides_closes: bool) {
    let (from_caller, to_caller) = split(near);
    let (from_service, to_service) = split(far);
    let down = async {
        pump(from_service, to_caller, &wire).await;
        if hides_closes {
            std::future::pending::<()>().await;
        }
    };
    tokio::select! {
        biased;
        () = down => {}
        () = pump(from_caller, to_service, &wire) => {}
    }
    wire.is_closed.store(true, Ordering::Relaxed);
}

async fn pump(mut from: impl AsyncRead + Unpin, mut to: impl AsyncWrite + Unpin, wire: &Wire) {
    let mut buffer = vec![0; PIPE_BYTES];
    while let Ok(bytes @ 1..) = from.read(&mut buffer).await {
        wire.bytes.fetch_add(bytes as u64, Ordering::Relaxed);
        if to.write_all(&buffer[..bytes]).await.is_err() {
            return;
        }
    }
}
