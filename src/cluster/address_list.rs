//! The addresses of a new cluster: from a user's list, or in a row on loopback.
//!
//! Either way the order is the chain, the gateway, and then each node.

use std::path::Path;

use super::config::MAX_CONFIG_BYTES;
use crate::base::{Role, look_alike};
use crate::store::files::{self, FileError};
use crate::transport::address::{Address, Addresses};

/// Consecutive ports of 127.0.0.1 from `base_port`, or `None` if they would pass 65535.
pub fn on_loopback(base_port: u16, nodes: usize) -> Option<Addresses> {
    let services = Role::all(nodes).count();
    let list = (base_port..=u16::MAX).take(services).map(|port| Address {
        host: "127.0.0.1".into(),
        port,
    });
    Addresses::from_list(list).filter(|addresses| addresses.nodes.count() == nodes)
}

/// Reads addresses that are set apart by white space, commas or semicolons, and may be in quotes, as
/// a spreadsheet saves them. A `#` starts a comment.
///
/// The result has at least one node, and no address twice.
pub fn read(path: &Path) -> Result<Addresses, FileError> {
    let text = files::read_text(path, MAX_CONFIG_BYTES)?;
    let mut list = Vec::new();
    for (number, line) in (1..).zip(text.lines()) {
        for word in words(line) {
            let address: Address = word.parse().map_err(|error| {
                let reason = match look_alike::in_value(word) {
                    Some(suspect) => format!("line {number} has {suspect}\n{error}"),
                    None => format!("line {number}: {error}"),
                };
                FileError::invalid(path, reason)
            })?;
            list.push(address);
        }
    }

    let addresses = Addresses::from_list(list).filter(|addresses| addresses.nodes.count() > 0);
    let Some(addresses) = addresses else {
        let reason = "it must list the chain, the client service, and then each node";
        return Err(FileError::invalid(path, reason));
    };
    if let Some(address) = addresses.repeated() {
        let reason = format!("{address} is listed twice");
        return Err(FileError::invalid(path, reason));
    }
    Ok(addresses)
}

fn words(line: &str) -> impl Iterator<Item = &str> {
    let before_comment = line.split_once('#').map_or(line, |(before, _)| before);
    before_comment
        .split(|letter: char| matches!(letter, ',' | ';') || letter.is_whitespace())
        .map(|word| word.trim_matches('"'))
        .filter(|word| !word.is_empty())
}
