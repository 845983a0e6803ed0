//! `cito ls`.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::time::Duration;

use clap::builder::RangedU64ValueParser;
use serde::Serialize;
use tokio::time::sleep;

use super::cluster_args::ClusterArgs;
use super::console::{Console, reader_gone};
use super::exit::{Exit, Failure, Finish};
use super::runtime::{block_on, stop_on_signal};
use crate::base::{Height, text};
use crate::chain::RemoteChain;
use crate::chain::listing::{BlockPage, Listed, Lister, MAX_PAGE_BLOCKS};
use crate::protocol::CallError;

const EXAMPLES: &str = "\
Examples:
  cito ls --cluster demo                           the latest 100 blocks
  cito ls --cluster demo --after 0 --limit 1000    the first 1000
  cito ls --cluster demo --follow                  and then each new one, until Ctrl-C";

const LIMITS: RangeInclusive<u64> = 1..=MAX_PAGE_BLOCKS as u64;
/// How often a follower asks for news.
const POLL_EVERY: Duration = Duration::from_millis(250);

/// List the committed blocks, with their height, time, length, epoch and state
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    cluster: ClusterArgs,
    /// The most blocks on the page
    #[arg(long, short = 'n', value_name = "N", default_value_t = 100)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(LIMITS))]
    limit: usize,
    /// List the first blocks above this height, in place of the latest; 0 is the start
    #[arg(long, value_name = "HEIGHT")]
    after: Option<u64>,
    /// List only blocks below this height
    #[arg(long, value_name = "HEIGHT", conflicts_with = "follow")]
    before: Option<u64>,
    /// Go on to print each block that is committed, renewed or convicted; with --json, a line for each batch
    #[arg(long, short)]
    follow: bool,
}

/// The JSON of a page.
#[derive(Serialize)]
struct Output<'a> {
    blocks: &'a [Listed],
    /// How far the log had got.
    height: Height,
    /// What to give `--after` for the next page, or `--before` for the one before, if there is one
    /// in the direction that was read.
    next_after: Option<Height>,
    next_before: Option<Height>,
}

/// Prints a page of blocks, from the chain alone, and then follows the log if asked to.
pub fn run(args: Args, console: Console) -> Finish {
    let (mut cluster, connector) = args.cluster.open_as_remembered()?;
    block_on(async {
        let chain = RemoteChain::connect(&connector, &cluster.deployments)?;
        let lister = Lister {
            chain: &*chain,
            deployments: &cluster.deployments,
        };
        if !args.follow {
            return print_page(lister, &args, console).await.map(drop);
        }
        let following = async { print_page(lister, &args, console).await?.run().await };
        let stop = stop_on_signal()?;
        tokio::select! {
            failed = following => failed,
            () = stop.cancelled() => Ok(()),
            () = reader_gone() => Ok(()),
        }
    })?;
    cluster.catch_up();
    Ok(Exit::Done)
}

/// Returns a follower that goes on from the page's end.
async fn print_page<'a>(
    lister: Lister<'a>,
    args: &Args,
    console: Console,
) -> Result<Follower<'a>, Failure> {
    let status = lister.chain.status().await?;
    if status.is_checking() {
        console.warn("the chain is checking its log against the nodes', and may lack blocks");
    }
    let head = status.head.height;
    let below = |before: u64| Height::new(before.saturating_sub(1));
    let until = args.before.map_or(head, below).min(head);
    let after = args.after.map(Height::new);
    let BlockPage { blocks, has_more } = match after {
        Some(after) => lister.first(after, until, args.limit).await?,
        None => lister.last(until, args.limit).await?,
    };
    let edge = |block: Option<&Listed>| block.filter(|_| has_more).map(|block| block.height);
    let output = Output {
        blocks: &blocks,
        height: head,
        next_after: edge(blocks.last()).filter(|_| after.is_some()),
        next_before: edge(blocks.first()).filter(|_| after.is_none()),
    };
    console.result(&output, || {
        let has_rows = !blocks.is_empty() || args.follow;
        let head = (has_rows && !console.is_quiet()).then(|| line(HEAD));
        head.unwrap_or_default() + &rows(&blocks, console)
    })?;
    if !console.json && !args.follow {
        console.note(&signpost(&output));
    }
    Ok(Follower {
        lister,
        console,
        reached: output.next_after.or(after.max(Some(head))).unwrap_or(head),
        seen_head: head,
        told_convictions: blocks.iter().filter_map(|block| block.invalid_at).collect(),
    })
}

/// What lies beyond a page. It is empty if that has every block that was asked for.
fn signpost(page: &Output) -> String {
    match (page.next_after, page.next_before) {
        (Some(after), _) => format!("there are later blocks: --after {after} lists the next"),
        (_, Some(before)) => format!("there are earlier blocks: --before {before} lists them"),
        _ if page.height == Height::EMPTY => "no block has been committed yet".into(),
        _ if page.blocks.is_empty() => {
            format!("no block stands there: the log ends at {}", page.height)
        }
        _ => String::new(),
    }
}

const HEAD: [&str; 6] = ["height", "time", "length", "epoch", "state", "commitment"];

/// The widths are fixed, so that a follower's later lines stand under its first.
fn line([height, time, length, epoch, state, commitment]: [&str; 6]) -> String {
    format!("{height:>7}  {time:<21}  {length:>9}  {epoch:>5}  {state:<9}  {commitment}\n")
}

/// A line for each block, which `--quiet` cuts to its commitment.
fn rows(blocks: &[Listed], console: Console) -> String {
    let row = |block: &Listed| {
        let commitment = block.commitment.to_string();
        if console.is_quiet() {
            return commitment + "\n";
        }
        let at_most = if block.time_is_bound { "<" } else { "" };
        line([
            &block.height.to_string(),
            &format!("{at_most}{}", text::moment(block.time)),
            &block.length.to_string(),
            &block.epoch.to_string(),
            block.state.name(),
            &commitment,
        ])
    };
    blocks.iter().map(row).collect()
}

/// Prints what the log gains.
struct Follower<'a> {
    lister: Lister<'a>,
    console: Console,
    /// The height of the last entry that it has dealt with, or that it was told to start after.
    reached: Height,
    /// The furthest that it has seen the log get.
    seen_head: Height,
    /// The heights of the proofs of blocks that it has printed as invalid.
    told_convictions: BTreeSet<Height>,
}

impl Follower<'_> {
    /// Goes on through any outage of the chain, and ends only with a failure.
    async fn run(mut self) -> Result<(), Failure> {
        let mut is_cut_off = false;
        loop {
            let reached = self.reached;
            match self.news().await {
                Ok(blocks) => {
                    if std::mem::take(&mut is_cut_off) {
                        self.console.note("the chain answers again");
                    }
                    self.print(&blocks)?;
                }
                Err(error) if !error.cause.is_transient() => return Err(error.into()),
                Err(_) if is_cut_off => {}
                Err(error) => {
                    is_cut_off = true;
                    self.console.warn(&format!("{error}; waiting for it"));
                }
            }
            if self.reached == reached {
                sleep(POLL_EVERY).await;
            }
        }
    }

    /// The blocks that the next few entries commit, renew or convict.
    async fn news(&mut self) -> Result<Vec<Listed>, CallError> {
        let status = self.lister.chain.status().await?;
        let head = status.head.height;
        if head < self.seen_head && !status.is_checking() {
            self.console.warn(&format!(
                "the chain has lost the entries after height {head}, and will use those heights again"
            ));
            self.reached = self.reached.min(head);
            self.seen_head = head;
        }
        self.seen_head = self.seen_head.max(head);
        if head <= self.reached {
            return Ok(Vec::new());
        }
        let entries = self.lister.chain.entries_after(self.reached).await?;
        let mut blocks = Vec::new();
        for (entry, block) in self.lister.subjects(entries).await? {
            self.reached = entry.height;
            self.seen_head = self.seen_head.max(entry.height);
            let is_its_proof = block.invalid_at == Some(entry.height);
            if block.height == entry.height {
                self.told_convictions.extend(block.invalid_at);
                blocks.push(block);
            } else if is_its_proof && !self.told_convictions.remove(&entry.height) {
                blocks.push(block);
            }
        }
        Ok(blocks)
    }

    fn print(&self, blocks: &[Listed]) -> Result<(), Failure> {
        if blocks.is_empty() {
            return Ok(());
        }
        let output = Output {
            blocks,
            height: self.seen_head,
            next_after: None,
            next_before: None,
        };
        self.console.result(&output, || rows(blocks, self.console))
    }
}
