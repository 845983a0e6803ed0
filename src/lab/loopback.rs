//! Binding thousands of loopback sockets at once, and dialling them.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::ops::Range;

use tokio::net::{TcpSocket, TcpStream};

use crate::transport::{Dial, dial_tcp_with};

/// From this many sockets on, the kernel's search for a free port is slower than naming ports.
const NAME_PORTS_FROM: usize = 2000;
/// Below the range that outgoing connections take their ports from.
const NAMED_PORTS: Range<u16> = 10_000..32_000;

/// Binds `count` sockets on 127.0.0.1 and, when its ports run out, on the next loopback addresses.
/// None of them listens yet.
pub(super) fn bind(count: usize) -> io::Result<Vec<TcpSocket>> {
    if count < NAME_PORTS_FROM {
        return (0..count).map(|_| bind_any_port()).collect();
    }
    let mut places = named_places();
    (0..count).map(|_| bind_first_free(&mut places)).collect()
}

/// Makes connections that end by a reset. After an orderly close the system holds a port for a
/// minute, and runs that follow each other would use up every port in less.
pub(super) fn dial() -> Dial {
    dial_tcp_with(TcpStream::set_zero_linger)
}

fn bind_any_port() -> io::Result<TcpSocket> {
    let socket = TcpSocket::new_v4()?;
    socket.bind((Ipv4Addr::LOCALHOST, 0).into())?;
    Ok(socket)
}

/// Every named port of 127.0.0.1, then of 127.0.0.2, and so on.
fn named_places() -> impl Iterator<Item = SocketAddr> {
    let hosts = (1..=254).map(|last| Ipv4Addr::new(127, 0, 0, last));
    hosts.flat_map(|host| NAMED_PORTS.map(move |port| SocketAddr::from((host, port))))
}

/// Takes from `places` up to the first that is not in use, and binds that one.
fn bind_first_free(places: impl Iterator<Item = SocketAddr>) -> io::Result<TcpSocket> {
    let socket = TcpSocket::new_v4()?;
    for place in places {
        match socket.bind(place) {
            Ok(()) => return Ok(socket),
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => {}
            Err(error) => return Err(error),
        }
    }
    Err(io::ErrorKind::AddrInUse.into())
}
