//! A connection to the door that a test keeps, pauses or abandons.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use socket2::{Domain, Socket, Type};

/// It only keeps a broken build from hanging, and is shorter than [`NO_DEADLINES`].
const PATIENCE: Duration = Duration::from_secs(120);
/// A config under which no timeout ends a wait that should not have begun.
pub const NO_DEADLINES: &str =
    "[timing]\ncall_milliseconds = 600_000\ngrace_milliseconds = 600_000\n";

/// The head of an answer.
#[derive(Debug)]
pub struct Head {
    pub status: u16,
    pub length: usize,
    /// The header `cito-reason`, or nothing.
    pub reason: String,
    /// The header `content-range`, or nothing.
    pub range: String,
}

impl Head {
    /// Expects this status, no body, and `phrase` in the reason.
    #[track_caller]
    pub fn assert_bare(&self, status: u16, phrase: &str) {
        assert_eq!((self.status, self.length), (status, 0), "{self:?}");
        assert!(self.reason.contains(phrase), "{self:?}");
    }
}

pub struct Connection(BufReader<TcpStream>);

impl Connection {
    /// Its receive buffer is small, so an answer that is not read stays with the door.
    pub fn open(port: u16) -> Self {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        socket.set_recv_buffer_size(128 << 10).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.set_write_timeout(Some(PATIENCE)).unwrap();
        socket.set_tcp_nodelay(true).unwrap();
        let address = SocketAddr::from(([127, 0, 0, 1], port));
        socket.connect(&address.into()).unwrap();
        Self(BufReader::new(socket.into()))
    }

    /// An upload that the door has begun to read, and that has sent one chunk: `first`.
    pub fn paused_upload(port: u16) -> Self {
        let mut upload = Self::open(port);
        let headers = "Transfer-Encoding: chunked\r\nExpect: 100-continue\r\n";
        upload.send_head("POST /op/put", headers);
        assert_eq!(upload.head().status, 100);
        upload.send(b"5\r\nfirst\r\n");
        upload
    }

    /// Sends all of `bytes`. A broken pipe fails the test.
    pub fn send(&mut self, bytes: &[u8]) {
        self.try_send(bytes).unwrap();
    }

    /// The same, where the door may hang up.
    pub fn try_send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.0.get_mut().write_all(bytes)
    }

    /// `line` is the method and the path, and each of `headers` ends its line.
    pub fn send_head(&mut self, line: &str, headers: &str) {
        self.send(format!("{line} HTTP/1.1\r\nHost: cito\r\n{headers}\r\n").as_bytes());
    }

    /// Sends a whole upload before it reads anything, as most clients do.
    pub fn send_post(&mut self, path: &str, headers: &str, body: &[u8]) {
        let headers = format!("{headers}Content-Length: {}\r\n", body.len());
        self.send_head(&format!("POST {path}"), &headers);
        self.send(body);
    }

    /// Reads the head of the next answer.
    pub fn head(&mut self) -> Head {
        let mut lines = self.0.by_ref().lines().map(Result::unwrap);
        let first = lines.next().expect("the door hung up with no answer");
        let mut head = Head {
            status: first[9..12].parse().unwrap(),
            length: 0,
            reason: String::new(),
            range: String::new(),
        };
        for line in lines.take_while(|line| !line.is_empty()) {
            match line.split_once(": ").unwrap() {
                ("content-length", length) => head.length = length.parse().unwrap(),
                ("cito-reason", reason) => head.reason = reason.into(),
                ("content-range", range) => head.range = range.into(),
                (name, _) => assert_ne!(name, "transfer-encoding"),
            }
        }
        head
    }

    /// Reads the body that follows `head`, unless it breaks off.
    pub fn body(&mut self, head: &Head) -> io::Result<Vec<u8>> {
        let mut body = vec![0; head.length];
        self.0.read_exact(&mut body).map(|()| body)
    }

    /// Reads the next answer, expects 200, and gives its body.
    #[track_caller]
    pub fn success(&mut self) -> Vec<u8> {
        let head = self.head();
        assert_eq!(head.status, 200, "{head:?}");
        self.body(&head).unwrap()
    }

    /// Sends a get, and reads the head of its answer.
    pub fn get(&mut self, path: &str) -> Head {
        self.send_head(&format!("GET {path}"), "");
        self.head()
    }

    /// Puts a block under `/op`, and gives the path that gets it, less any prefix.
    #[track_caller]
    pub fn put(&mut self, block: &[u8]) -> String {
        self.send_post("/op/put", "", block);
        path_of(&self.success())
    }

    #[track_caller]
    pub fn assert_serves(&mut self, path: &str, block: &[u8]) {
        self.send_head(&format!("GET {path}"), "");
        assert!(self.success() == block, "{path} came back changed");
    }
}

/// The path that gets a commitment in the door's form, less any prefix.
pub fn path_of(commitment: &[u8]) -> String {
    format!("/get/0x{}", hex::encode(commitment))
}
