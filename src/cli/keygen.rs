//! `cito keygen`.

use std::path::PathBuf;

use serde_json::json;

use super::console::Console;
use super::exit::{Exit, Finish};
use crate::base::{Address, NodeName, text};
use crate::cluster::members::{MEMBER_FILE, create_member};

/// Make an operator's secret keys, and the public member file that stands for them
#[derive(clap::Args)]
#[command(after_help = "Example:\n  cito keygen keys --address node.example.org:7400")]
pub struct Args {
    /// The folder to write; no key in it is ever overwritten
    #[arg(value_name = "KEYDIR")]
    dir: PathBuf,
    /// Where the others will reach this member
    #[arg(long, value_name = "HOST:PORT")]
    address: Address,
}

/// Makes the keys. It needs no cluster.
pub fn run(args: Args, console: Console) -> Finish {
    let card = create_member(&args.dir, args.address)?;
    let file = args.dir.join(MEMBER_FILE).display().to_string();
    let key = &card.member().key;
    let result = json!({
        "member_file": file,
        "address": card.address(),
        "key": NodeName::short_key(key),
        "vote_key": hex::encode(key),
        "pin": card.pin().to_string(),
    });
    console.result(&result, || {
        let facts = text::facts(vec![
            ("address", card.address().to_string()),
            ("key", NodeName::short_key(key)),
            ("pin", card.pin().to_string()),
        ]);
        format!("Pass {file} on, and keep the rest of its folder secret.\n{facts}")
    })?;
    Ok(Exit::Done)
}
