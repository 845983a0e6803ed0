//! HTTP/1.1 by hand, so that a test can send what no client library would.

use std::io::{Read, Write};
use std::net::TcpStream;

#[derive(Debug, PartialEq, Eq)]
pub struct Response {
    pub status: u16,
    pub body: Vec<u8>,
}

impl Response {
    /// A success with this body.
    pub fn ok(body: &[u8]) -> Self {
        Self {
            status: 200,
            body: body.to_vec(),
        }
    }

    pub fn text(&self) -> &str {
        str::from_utf8(&self.body).unwrap()
    }
}

/// One exchange on loopback. `head` is the method and the path, and each of `headers` ends its
/// line. The body's length is added unless they say how long it is.
pub fn exchange(port: u16, head: &str, headers: &str, body: &[u8]) -> Response {
    exchange_as("cito", port, head, headers, body)
}

/// The same, with this as the header `Host`.
pub fn exchange_as(host: &str, port: u16, head: &str, headers: &str, body: &[u8]) -> Response {
    let length = if headers.contains("-Length") || headers.contains("chunked") {
        String::new()
    } else {
        format!("Content-Length: {}\r\n", body.len())
    };
    let head =
        format!("{head} HTTP/1.1\r\nHost: {host}\r\nConnection: close\r\n{length}{headers}\r\n");
    let mut stream = TcpStream::connect(("127.0.0.1", port)).unwrap();
    stream.write_all(&[head.as_bytes(), body].concat()).unwrap();

    let mut answer = Vec::new();
    // A refusal may close the connection before the whole body has been read.
    _ = stream.read_to_end(&mut answer);
    let blank_line = answer.windows(4).position(|bytes| bytes == b"\r\n\r\n");
    Response {
        body: answer[blank_line.unwrap() + 4..].to_vec(),
        status: String::from_utf8_lossy(&answer[9..12]).parse().unwrap(),
    }
}
