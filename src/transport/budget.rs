//! Room that requests in progress share, of which no account can hold all.
//!
//! A request says how much it will need, and takes that bit by bit, as its bytes arrive. It gets a
//! bit only while all the rest would fit too. So a caller that sends nothing holds nothing, and yet
//! requests never fill the room with halves that cannot be finished.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::timeout;

use crate::base::sync::lock;
use crate::protocol::{CallError, Cause};
use crate::store::quota::Account;

/// Bytes are counted in these, which is also the least that a request is charged.
const UNIT_BYTES: usize = 64 << 10;

/// The most requests of one account that wait for their first room.
const MAX_BACKLOG: usize = 512;

/// Some bytes of buffers, or some turns.
pub struct Budget(Arc<Mutex<Book>>);

struct Book {
    unit: usize,
    free: usize,
    per_account: usize,
    /// What each account holds, if anything.
    held: BTreeMap<Account, usize>,
    /// By the number of each reservation.
    claims: BTreeMap<u64, Claim>,
    /// The reservations that wait, oldest first.
    waiting: BTreeMap<u64, Wait>,
    next_number: u64,
}

struct Claim {
    account: Account,
    held: usize,
    /// What it will hold at most, as far as it has said.
    need: usize,
}

struct Wait {
    target: usize,
    granted: oneshot::Sender<()>,
}

/// Room in a budget, which is given back when the last clone is dropped.
#[derive(Clone)]
pub struct Reservation(Arc<Entry>);

struct Entry {
    book: Arc<Mutex<Book>>,
    number: u64,
}

impl Budget {
    /// Buffers of `bytes`, of which one account can hold an equal part among `parts`.
    pub fn of_bytes(bytes: usize, parts: usize) -> Self {
        let units = (bytes / UNIT_BYTES).max(parts);
        Self::new(UNIT_BYTES, units, units / parts)
    }

    /// Turns, of which one account can have `per_account`.
    pub fn of_turns(turns: usize, per_account: usize) -> Self {
        Self::new(1, turns, per_account)
    }

    fn new(unit: usize, free: usize, per_account: usize) -> Self {
        Self(Arc::new(Mutex::new(Book {
            unit,
            free,
            per_account,
            held: BTreeMap::new(),
            claims: BTreeMap::new(),
            waiting: BTreeMap::new(),
            next_number: 0,
        })))
    }

    /// A reservation that holds nothing yet, and expects to grow to `need`. One that needs more
    /// than an account can hold takes all of that, and runs alone.
    pub fn open(&self, account: &Account, need: usize) -> Reservation {
        let mut book = lock(&self.0);
        let number = book.next_number;
        book.next_number += 1;
        let claim = Claim {
            account: account.clone(),
            held: 0,
            need: book.units(need),
        };
        book.claims.insert(number, claim);
        Reservation(Arc::new(Entry {
            book: self.0.clone(),
            number,
        }))
    }

    /// Waits up to `limit` for all of `need` at once.
    pub async fn reserve(
        &self,
        account: &Account,
        need: usize,
        limit: Duration,
    ) -> Result<Reservation, CallError> {
        let room = self.open(account, need);
        room.grow_to(need, limit).await?;
        Ok(room)
    }
}

impl Book {
    fn units(&self, amount: usize) -> usize {
        amount.div_ceil(self.unit).clamp(1, self.per_account)
    }

    fn left_to(&self, account: &Account) -> usize {
        self.per_account - self.held.get(account).copied().unwrap_or(0)
    }

    /// What a reservation that waits has yet to take, over this step and those that it expects.
    fn rest(&self, number: u64, wait: &Wait) -> usize {
        let claim = &self.claims[&number];
        claim.need.max(wait.target) - claim.held
    }

    fn may_wait(&self, number: u64) -> bool {
        let Claim { account, held, .. } = &self.claims[&number];
        let is_its_own = |other: &&u64| self.claims[other].account == *account;
        *held > 0 || self.waiting.keys().filter(is_its_own).count() < MAX_BACKLOG
    }

    fn set_held(&mut self, number: u64, units: usize) {
        let claim = self.claims.get_mut(&number).expect("its entry is alive");
        let of_account = self.held.entry(claim.account.clone()).or_default();
        *of_account = *of_account + units - claim.held;
        self.free = self.free + claim.held - units;
        claim.held = units;
        if *of_account == 0 {
            self.held.remove(&claim.account);
        }
    }

    /// Lets those go on whose rest fits. One that holds nothing yet goes after all that came
    /// before it, so that small requests cannot starve a large one. But it never waits behind
    /// another account's own backlog.
    fn grant(&mut self) {
        let mut backed_up = BTreeSet::new();
        let mut is_full = false;
        for (number, wait) in std::mem::take(&mut self.waiting) {
            let Claim { account, held, .. } = &self.claims[&number];
            let rest = self.rest(number, &wait);
            let is_new = *held == 0;
            if rest > self.left_to(account) || (is_new && backed_up.contains(account)) {
                backed_up.insert(account.clone());
            } else if rest > self.free || (is_new && is_full) {
                is_full = true;
            } else {
                self.set_held(number, wait.target);
                _ = wait.granted.send(());
                continue;
            }
            self.waiting.insert(number, wait);
        }
        self.break_deadlock();
    }

    /// Requests that could not say what they need may all come to wait for each other's room. The
    /// youngest is then refused at once.
    fn break_deadlock(&mut self) {
        let mut held_by_waiters = 0;
        // What each account's requests hold while they wait for that account's own room.
        let mut held_in_vain: BTreeMap<&Account, usize> = BTreeMap::new();
        for (&number, wait) in &self.waiting {
            let Claim { account, held, .. } = &self.claims[&number];
            held_by_waiters += held;
            if self.rest(number, wait) > self.left_to(account) {
                *held_in_vain.entry(account).or_default() += held;
            }
        }
        let is_everyone = held_by_waiters == self.held.values().sum::<usize>();
        let youngest = self.waiting.keys().rfind(|number| {
            let Claim { account, held, .. } = &self.claims[number];
            *held > 0 && (is_everyone || held_in_vain.get(account) == self.held.get(account))
        });
        if let Some(&number) = youngest {
            self.waiting.remove(&number);
        }
    }
}

impl Reservation {
    /// Waits up to `limit` until it holds `amount`. After a failure it must be dropped.
    pub async fn grow_to(&self, amount: usize, limit: Duration) -> Result<(), CallError> {
        let number = self.0.number;
        let granted = {
            let mut book = lock(&self.0.book);
            let target = book.units(amount);
            if amount == 0 || target <= book.claims[&number].held {
                return Ok(());
            }
            let (sender, granted) = oneshot::channel();
            let wait = Wait {
                target,
                granted: sender,
            };
            if book.may_wait(number) {
                book.waiting.insert(number, wait);
                book.grant();
            }
            granted
        };
        match timeout(limit, granted).await {
            Ok(Ok(())) => Ok(()),
            _ => Err(Cause::Exhausted.because(
                "the service is busy, most likely with this caller's other requests: try again",
            )),
        }
    }

    /// Gives back all but `amount`, and expects no more.
    pub fn shrink_to(&self, amount: usize) {
        let number = self.0.number;
        let mut book = lock(&self.0.book);
        let units = book.units(amount).min(book.claims[&number].held);
        book.set_held(number, units);
        book.claims.entry(number).and_modify(|claim| claim.need = 0);
        book.grant();
    }

    /// Whether another request waits for room that this one holds.
    pub fn is_wanted(&self) -> bool {
        let book = lock(&self.0.book);
        let own = &book.claims[&self.0.number];
        let wants = |(&number, wait): (&u64, &Wait)| {
            let account = &book.claims[&number].account;
            let rest = book.rest(number, wait);
            match rest > book.left_to(account) {
                true => *account == own.account,
                false => rest > book.free,
            }
        };
        own.held > 0 && book.waiting.iter().any(wants)
    }
}

impl Drop for Entry {
    fn drop(&mut self) {
        let mut book = lock(&self.book);
        book.set_held(self.number, 0);
        book.claims.remove(&self.number);
        book.waiting.remove(&self.number);
        book.grant();
    }
}

#[cfg(test)]
mod tests {
    use std::pin::pin;

    use futures_util::FutureExt;

    use super::*;
    use crate::base::Sampler;

    const LONG: Duration = Duration::from_secs(3600);

    fn account(name: &str) -> Account {
        Account::new(name)
    }

    fn grows(room: &Reservation, amount: usize) -> bool {
        room.grow_to(amount, LONG).now_or_never().is_some()
    }

    #[tokio::test]
    async fn a_request_holds_only_what_has_arrived() {
        let budget = Budget::of_turns(100, 50);
        let paused: Vec<_> = (0..5).map(|_| budget.open(&account("a"), 40)).collect();
        assert!(paused.iter().all(|room| grows(room, 1)));
        assert!(grows(&budget.open(&account("a"), 45), 45));
    }

    #[tokio::test]
    async fn an_account_waits_behind_its_own_backlog_and_nobody_else_does() {
        let budget = Budget::of_turns(100, 50);
        let first = budget.open(&account("a"), 30);
        assert!(grows(&first, 30));
        assert!(!first.is_wanted());
        let large = budget.open(&account("a"), 30);
        let mut waiting = pin!(large.grow_to(30, LONG));
        assert!((&mut waiting).now_or_never().is_none());
        assert!(!grows(&budget.open(&account("a"), 1), 1));

        let other = budget.open(&account("b"), 50);
        assert!(grows(&other, 50));
        assert!(first.is_wanted() && !other.is_wanted());
        first.shrink_to(20);
        assert_eq!(waiting.now_or_never(), Some(Ok(())));
    }

    #[tokio::test]
    async fn a_backlog_past_its_limit_is_refused_at_once() {
        let budget = Budget::of_turns(2, 1);
        let first = budget.open(&account("a"), 1);
        assert!(grows(&first, 1));
        let backlog = Vec::from_iter((0..MAX_BACKLOG).map(|_| budget.open(&account("a"), 1)));
        assert!(backlog.iter().all(|room| !grows(room, 1)));
        let one_more = budget.reserve(&account("a"), 1, LONG).now_or_never();
        assert!(one_more.is_some_and(|refused| refused.is_err()));
        assert!(grows(&budget.open(&account("b"), 1), 1));
    }

    #[tokio::test]
    async fn of_two_uploads_of_unknown_length_that_block_each_other_the_younger_is_refused() {
        let budget = Budget::of_turns(100, 50);
        let [older, younger] = [0, 0].map(|need| budget.open(&account("a"), need));
        assert!(grows(&older, 20) && grows(&younger, 20));
        let mut waiting = pin!(older.grow_to(40, LONG));
        assert!((&mut waiting).now_or_never().is_none());
        let refused = younger.grow_to(40, LONG).now_or_never().unwrap();
        assert_eq!(refused.unwrap_err().cause, Cause::Exhausted);
        drop(younger);
        assert_eq!(waiting.now_or_never(), Some(Ok(())));
    }

    #[tokio::test(start_paused = true)]
    async fn uploads_that_grow_side_by_side_all_finish_within_the_budget() {
        for seed in 0..20 {
            let mut sampler = Sampler::new(seed, "budget", 0);
            let budget = Budget::of_turns(100, 50);
            let upload = async |name: usize, need: usize| {
                let room = budget.open(&account(&name.to_string()), need);
                for arrived in 1..=need {
                    room.grow_to(arrived, LONG).await.unwrap();
                    let held = lock(&budget.0).held.clone();
                    assert!(held.values().all(|&units| units <= 50));
                    assert!(held.values().sum::<usize>() <= 100);
                    tokio::task::yield_now().await;
                }
            };
            let uploads = (0..30).map(|_| upload(sampler.below(4), 1 + sampler.below(70)));
            futures_util::future::join_all(uploads).await;
            assert_eq!(lock(&budget.0).free, 100, "seed {seed}");
        }
    }
}
