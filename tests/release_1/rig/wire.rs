//! Plain HTTP and gRPC calls to a port on loopback, with none of cito's own code.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use futures_util::Stream;
use tonic::client::Grpc;
use tonic::transport::{Channel, Endpoint};
use tonic::{Code, Request, Status};
use tonic_prost::ProstCodec;

const PATIENCE: Duration = Duration::from_secs(60);

/// An HTTP response.
pub struct Answer {
    pub status: u16,
    /// In lower case, as `name: value`.
    pub headers: Vec<String>,
    pub body: Vec<u8>,
}

/// Sends one request. `route` is a method and a path, and each of `headers` is `Name: value`.
pub fn http(port: u16, route: &str, headers: &[&str], body: &[u8]) -> Answer {
    let mut request = format!("{route} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n");
    for header in headers {
        request += &format!("{header}\r\n");
    }
    request += &format!("Content-Length: {}\r\n\r\n", body.len());
    let mut socket = TcpStream::connect(("127.0.0.1", port)).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
        .write_all(&[request.as_bytes(), body].concat())
        .unwrap();

    let mut response = Vec::new();
    // A server that refuses a body unread may reset the connection after its answer.
    _ = socket.read_to_end(&mut response);
    let blank_line = response.windows(4).position(|four| four == b"\r\n\r\n");
    let (head, body) = response.split_at(blank_line.expect("the server answers") + 4);
    let head = str::from_utf8(head).unwrap().to_lowercase();
    Answer {
        status: head.split(' ').nth(1).unwrap().parse().unwrap(),
        headers: head.lines().skip(1).map(String::from).collect(),
        body: body.to_vec(),
    }
}

pub async fn connect(port: u16) -> Channel {
    let endpoint = Endpoint::from_shared(format!("http://127.0.0.1:{port}")).unwrap();
    endpoint.timeout(PATIENCE).connect().await.unwrap()
}

/// Calls the RPC at `path`, streaming or not, and returns the status that it ends with.
pub async fn grpc<M: prost::Message + 'static>(
    port: u16,
    path: &str,
    messages: impl Stream<Item = M> + Send + 'static,
) -> Code {
    let mut caller = Grpc::new(connect(port).await);
    caller.ready().await.unwrap();
    let call = async {
        let codec = ProstCodec::<M, ()>::default();
        let answer = caller.streaming(Request::new(messages), path.parse().unwrap(), codec);
        let mut answers = answer.await?.into_inner();
        while answers.message().await?.is_some() {}
        Ok::<(), Status>(())
    };
    call.await
        .map_or_else(|status| status.code(), |()| Code::Ok)
}
