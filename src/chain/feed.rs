//! The log as a stream, for one follower.

use std::sync::Arc;
use std::time::Duration;

use futures_util::stream::{self, Stream};
use tokio::sync::Mutex;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use super::state::State;
use crate::protocol::CallError;
use crate::protocol::pages::{Mark, Page};
use crate::store::log::Tip;
use crate::transport::offload;
use crate::transport::watched::Version;

/// How long a stream stays open for the last commits, once the chain has been told to stop.
const LINGER: Duration = Duration::from_millis(100);

/// A follower that is at most this many entries behind takes its page from [`LastPage`].
const NEARLY_LEVEL: u64 = 64;

/// The page that was last made for a follower, with the tip that it was made for. Followers that
/// are level all want the same one, and the first makes it.
pub(super) type LastPage = Arc<Mutex<Option<(Tip, Page)>>>;

struct Feed {
    last_page: LastPage,
    state: Arc<State>,
    /// The tip that it was last sent all of, unless more is due at once.
    seen: Option<Version>,
    sent: Mark,
    stop: CancellationToken,
}

/// The pages after one of the log's marks, until `stop`. Each is made only when it is asked for, so
/// a slow follower gets fewer and fuller ones, and one that hangs holds only what its stream buffers.
pub(super) fn pages(
    state: Arc<State>,
    last_page: LastPage,
    start: Mark,
    stop: CancellationToken,
) -> impl Stream<Item = Result<Page, CallError>> {
    let feed = Feed {
        last_page,
        state,
        seen: None,
        sent: start,
        stop,
    };
    stream::try_unfold(feed, async |mut feed| {
        Ok(feed.next().await?.map(|page| (page, feed)))
    })
}

impl Feed {
    async fn next(&mut self) -> Result<Option<Page>, CallError> {
        loop {
            let stopped = async {
                self.stop.cancelled().await;
                sleep(LINGER).await;
            };
            let (version, tip) = tokio::select! {
                biased;
                latest = self.state.tip.after(self.seen) => latest,
                () = stopped => return Ok(None),
            };
            self.seen = Some(version);
            // An entry is stored a moment before it is published.
            if tip.mark.height >= self.sent.height {
                return self.page_up_to(tip).await.map(Some);
            }
        }
    }

    async fn page_up_to(&mut self, tip: Tip) -> Result<Page, CallError> {
        if tip.mark == self.sent {
            return Ok(self.state.key.seal(self.sent, Vec::new(), tip.now));
        }
        let behind = tip.mark.height.number() - self.sent.height.number();
        let page = match behind <= NEARLY_LEVEL {
            true => self.shared_page(tip).await?,
            false => self.own_page(tip).await?,
        };
        self.sent = page.end();
        if self.sent != tip.mark {
            self.seen = None;
        }
        Ok(page)
    }

    async fn shared_page(&self, tip: Tip) -> Result<Page, CallError> {
        let mut last = self.last_page.lock().await;
        let fits = |(its_tip, page): &&(Tip, Page)| *its_tip == tip && page.start() == self.sent;
        if let Some((_, page)) = last.as_ref().filter(fits) {
            return Ok(page.clone());
        }
        let page = self.own_page(tip).await?;
        *last = Some((tip, page.clone()));
        Ok(page)
    }

    async fn own_page(&self, tip: Tip) -> Result<Page, CallError> {
        let state = self.state.clone();
        let start = self.sent;
        Ok(offload(move || state.page(start, tip.mark.height, tip)).await?)
    }
}
