//! `cito client`, which runs the gateway.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use super::exit::{Failure, Finish};
use super::runtime::block_on;
use super::service::{Service, ServiceArgs, parse_socket};
use crate::base::Role;
use crate::client::Client;
use crate::gateway::{DEFAULT_LAYER_BYTE, Door, Gateway};
use crate::store::files::{self, FileError};
use crate::transport::server::ServeError;

const MAX_LAYER_BYTE: u8 = 126;
const MAX_TOKEN_FILE_BYTES: usize = 4096;

/// Run the client service, which `put` and `get` call
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cito client --cluster demo --http 127.0.0.1:3100")]
pub struct Args {
    /// Also serve the OP Stack's Alt-DA protocol; a bare port is on loopback
    #[arg(long, value_name = "ADDR", env = "CITO_HTTP", value_parser = parse_socket)]
    http: Option<SocketAddr>,
    /// The DA layer byte in Alt-DA commitments, below 127
    #[arg(long, value_name = "BYTE", env = "CITO_LAYER_BYTE")]
    #[arg(default_value_t = DEFAULT_LAYER_BYTE, value_parser = parse_layer_byte)]
    layer_byte: u8,
    /// A file with the token that HTTP puts must bear
    #[arg(
        long,
        value_name = "FILE",
        env = "CITO_HTTP_TOKEN_FILE",
        requires = "http"
    )]
    http_token_file: Option<PathBuf>,
    #[command(flatten)]
    service: ServiceArgs,
}

/// Reads a decimal number, or a hexadecimal one after `0x`.
fn parse_layer_byte(text: &str) -> Result<u8, &'static str> {
    let parsed = match text.to_ascii_lowercase().strip_prefix("0x") {
        Some(digits) => u8::from_str_radix(digits, 16),
        None => text.parse(),
    };
    match parsed {
        Ok(byte) if byte <= MAX_LAYER_BYTE => Ok(byte),
        _ => Err("the protocol allows 0 to 126 (0x7e)"),
    }
}

/// Serves the gateway, and its door if that is asked for, until it is told to stop.
pub fn run(args: Args) -> Finish {
    let token = match &args.http_token_file {
        Some(path) => Some(read_token(path)?),
        None => None,
    };
    block_on(async {
        let mut service = Service::open(args.service, Role::Gateway)?;
        let deployment = service.cluster.deployment();
        // A key without its proof of possession is refused now, and not at the first put.
        deployment.committee().map_err(Failure::input)?;
        // Nothing is dialled yet. What fails here is the TLS identity, with which it also serves.
        let client = Client::connect(&service.connector, service.cluster.deployments.clone())
            .map_err(|error| ServeError::Setup(error.message))?;
        let gateway = Gateway::new(client, &service.cluster.config.limits);

        if let Some(address) = args.http {
            let door = Door::new(gateway.clone(), args.layer_byte, token.as_deref());
            service.start_http("Alt-DA", address, door.router()).await?;
        }
        tokio::spawn(gateway.clone().follow_epochs());
        service.run(|host| gateway.serve(host)).await
    })
}

/// The file's text without the white space around it. No error quotes the file.
fn read_token(path: &Path) -> Result<String, FileError> {
    let text = files::read_text(path, MAX_TOKEN_FILE_BYTES)?;
    let token = text.trim();
    if token.is_empty() || !token.chars().all(|letter| letter.is_ascii_graphic()) {
        let reason = "a token is one word of printable ASCII";
        return Err(FileError::invalid(path, reason));
    }
    Ok(token.into())
}
