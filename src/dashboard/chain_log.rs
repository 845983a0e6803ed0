//! The end of the chain's log.

use std::time::Duration;

use serde::Serialize;

use crate::base::Height;
use crate::chain::Chain;
use crate::protocol::CallError;
use crate::protocol::chain_rules::Entry;
use crate::report::epochs::Progress;
use crate::transport::within;

/// The most entries that are kept and shown.
const KEPT_ENTRIES: usize = 50;

/// What an entry did.
#[derive(Debug, Clone, Copy, Serialize)]
#[serde(rename_all = "kebab-case")]
enum Deed {
    Committed,
    Renewed,
    Convicted,
}

#[derive(Debug, Clone, Serialize)]
struct EntryView {
    height: Height,
    commitment: String,
    deed: Deed,
    length: usize,
    signers: usize,
}

/// The chain on the page.
#[derive(Debug, Clone, Default, Serialize)]
pub struct ChainView {
    /// `None` until it has answered once.
    height: Option<Height>,
    /// Why it did not answer the last time. The rest is then as it was before.
    error: Option<String>,
    alarms: Vec<String>,
    /// `None` until it has answered once.
    epochs: Option<Progress>,
    /// The latest, ascending.
    entries: Vec<EntryView>,
}

impl ChainView {
    /// Asks the chain how it is and what is new, and waits for each answer up to `limit`.
    pub async fn refresh(&mut self, chain: Result<&dyn Chain, CallError>, limit: Duration) {
        let failed = async { self.catch_up(chain?, limit).await }.await.err();
        self.error = failed.map(|error| error.to_string());
    }

    async fn catch_up(&mut self, chain: &dyn Chain, limit: Duration) -> Result<(), CallError> {
        let status = within(limit, chain.status()).await?;
        let head = status.head.height;
        self.height = Some(head);
        self.alarms = status.alarms.into_iter().map(|it| it.message).collect();
        self.epochs = Some(Progress::of(&within(limit, chain.epochs()).await?));

        // A chain that has lost its log may fill these heights anew.
        self.entries.retain(|entry| entry.height <= head);
        let known = self.entries.last().map_or(Height::EMPTY, |it| it.height);
        if known == head {
            return Ok(());
        }
        let too_old = Height::new(head.number().saturating_sub(KEPT_ENTRIES as u64));
        self.entries.retain(|entry| entry.height > too_old);
        let new = within(limit, chain.entries_after(known.max(too_old))).await?;
        for entry in new.into_iter().take_while(|entry| entry.height <= head) {
            let view = within(limit, describe(chain, entry)).await?;
            self.entries.push(view);
        }
        Ok(())
    }
}

async fn describe(chain: &dyn Chain, entry: Entry) -> Result<EntryView, CallError> {
    let (record, _) = chain.record(entry.commitment).await?;
    let deed = if record.invalid_at == Some(entry.height) {
        Deed::Convicted
    } else if record.height == entry.height {
        Deed::Committed
    } else {
        Deed::Renewed
    };
    Ok(EntryView {
        height: entry.height,
        commitment: entry.commitment.to_string(),
        deed,
        length: record.certificate.header.length(),
        signers: record.certificate.signers().count(),
    })
}
