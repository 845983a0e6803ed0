//! `cito ls`.

use std::ops::RangeInclusive;
use std::time::Duration;

use clap::builder::RangedU64ValueParser;
use serde::Serialize;
use tokio::task::spawn_blocking;
use tokio::time::sleep;

use super::cluster_args::ClusterArgs;
use super::console::{Console, reader_gone};
use super::exit::{Exit, Failure, Finish};
use super::runtime::{block_on, stop_on_signal};
use crate::base::{Height, text};
use crate::chain::listing::{BlockPage, Listed, Lister, MAX_PAGE_BLOCKS};
use crate::chain::news::{News, NewsReader};
use crate::chain::{ChainStatus, RemoteChain};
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

/// Some blocks, as they are printed.
#[derive(Serialize)]
struct Page {
    blocks: Vec<Listed>,
    /// How far the log had got.
    height: Height,
    /// Whether the chain had yet to check its log, so that it may have lacked blocks.
    checking: bool,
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
            return list(lister, &args, console).await;
        }
        let stop = stop_on_signal()?;
        tokio::select! {
            failed = follow(lister, &args, console) => failed,
            () = stop.cancelled() => Ok(()),
            () = reader_gone() => Ok(()),
        }
    })?;
    cluster.catch_up();
    Ok(Exit::Done)
}

/// Of a chain that may lack blocks it prints what there is, and then fails.
async fn list(lister: Lister<'_>, args: &Args, console: Console) -> Result<(), Failure> {
    let status = lister.chain.status().await?;
    let page = read_page(lister, &status, args).await?;
    let notes = [legend(&page), signpost(&page, args)];
    let has_head = !page.blocks.is_empty();
    print(page, has_head, console).await?;
    status.checked_height()?;
    if !console.json {
        notes.iter().for_each(|note| console.note(note));
    }
    Ok(())
}

async fn read_page(
    lister: Lister<'_>,
    status: &ChainStatus,
    args: &Args,
) -> Result<Page, CallError> {
    let head = status.head.height;
    let below = |before: u64| Height::new(before.saturating_sub(1));
    let until = args.before.map_or(head, below).min(head);
    let after = args.after.map(Height::new);
    let BlockPage { blocks, has_more } = match after {
        Some(after) => lister.first(after, until, args.limit).await?,
        None => lister.last(until, args.limit).await?,
    };
    let edge = |block: Option<&Listed>| block.filter(|_| has_more).map(|block| block.height);
    Ok(Page {
        height: head,
        checking: status.is_checking(),
        next_after: edge(blocks.last()).filter(|_| after.is_some()),
        next_before: edge(blocks.first()).filter(|_| after.is_none()),
        blocks,
    })
}

/// Goes on through any outage of the chain, and ends only with a failure.
async fn follow(lister: Lister<'_>, args: &Args, console: Console) -> Result<(), Failure> {
    let page = outlast(console, async || {
        let status = lister.chain.status().await?;
        status.checked_height()?;
        read_page(lister, &status, args).await
    });
    let page = page.await?;
    let floor = args.after.map_or(Height::EMPTY, Height::new);
    let reached = page.next_after.unwrap_or(page.height);
    let mut reader = NewsReader::after(lister, &page.blocks, floor, reached);
    print(page, true, console).await?;
    loop {
        let reached = reader.reached();
        let (height, news) = outlast(console, async || reader.next().await).await?;
        let blocks = Vec::from_iter(news.into_iter().filter_map(|news| tell(news, console)));
        if !blocks.is_empty() {
            let page = Page {
                blocks,
                height,
                checking: false,
                next_after: None,
                next_before: None,
            };
            print(page, false, console).await?;
        }
        if reader.reached() == reached {
            sleep(POLL_EVERY).await;
        }
    }
}

/// Repeats `call` for as long as the chain is away, and says when that begins and ends.
async fn outlast<T>(
    console: Console,
    mut call: impl AsyncFnMut() -> Result<T, CallError>,
) -> Result<T, CallError> {
    let mut is_cut_off = false;
    loop {
        match call().await {
            Err(error) if error.cause.is_transient() => {
                if !std::mem::replace(&mut is_cut_off, true) {
                    console.warn(&format!("{error}; waiting for it"));
                }
            }
            Ok(answer) if is_cut_off => {
                console.note("the chain answers again");
                return Ok(answer);
            }
            ended => return ended,
        }
        sleep(POLL_EVERY).await;
    }
}

/// Warns of a loss, or gives the block that is to be printed.
fn tell(news: News, console: Console) -> Option<Listed> {
    match news {
        News::Committed(block) => Some(block),
        // A bare commitment would be taken for a new block.
        News::Convicted(block) => (console.json || !console.is_quiet()).then_some(block),
        News::LostAfter(height) => {
            console.warn(&format!(
                "the chain has lost entries after height {height}, and uses those heights again"
            ));
            None
        }
    }
}

/// Writes on another thread, so that a reader who has stopped reading holds up no signal.
async fn print(page: Page, has_head: bool, console: Console) -> Result<(), Failure> {
    let head = (has_head && !console.is_quiet()).then(|| line(HEAD));
    let write = move || {
        let text = || head.unwrap_or_default() + &rows(&page.blocks, console);
        console.result(&page, text)
    };
    spawn_blocking(write).await.map_err(Failure::runtime)?
}

/// What the page's marks mean, if it has any.
fn legend(page: &Page) -> String {
    match page.blocks.iter().any(|block| block.time_is_bound) {
        true => "<: the chain did not keep the time; by its own clock it was no later".into(),
        false => String::new(),
    }
}

/// What lies beyond a page. It is empty if that has every block that was asked for.
fn signpost(page: &Page, args: &Args) -> String {
    let is_past_the_end = args.after >= Some(page.height.number());
    match (page.next_after, page.next_before) {
        (Some(after), _) => format!("there are later blocks: --after {after} lists the next"),
        (_, Some(before)) => format!("there are earlier blocks: --before {before} lists them"),
        _ if page.height == Height::EMPTY => "no block has been committed yet".into(),
        _ if is_past_the_end => format!("no block stands there: the log ends at {}", page.height),
        _ if page.blocks.is_empty() => "no block stands at those heights".into(),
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
        let time = block.system_time.unwrap_or(block.time);
        line([
            &block.height.to_string(),
            &format!("{at_most}{}", text::moment(time)),
            &block.length.to_string(),
            &block.epoch.to_string(),
            block.state.name(),
            &commitment,
        ])
    };
    blocks.iter().map(row).collect()
}
