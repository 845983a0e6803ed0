//! Dealing base symbols to nodes like cards, so that all symbols have about equally many copies.

use std::collections::VecDeque;

use crate::base::Sampler;

/// How many cards a node chooses among, to share as few as it can with any one other node.
const CHOICES: usize = 48;
/// The largest committee for which that choice is worth its time.
const MAX_CHOOSING_NODES: usize = 64;

/// For each node, its distinct base symbols in the order that tiers take them. All nodes have
/// equally many.
pub(super) type Lists = Vec<Vec<u32>>;

/// Lengthens `lists` to `k` symbols each, a card to each node in turn. `copies` says for each base
/// symbol how many of the lists have it, and `k` must be at most its length.
pub(super) fn deal(lists: &Lists, copies: &[u32], k: usize, sampler: &mut Sampler) -> Lists {
    let mut dealer = Dealer::new(lists, copies);
    for _round in lists[0].len()..k {
        for node in 0..lists.len() {
            dealer.deal_card(node, sampler);
        }
    }
    dealer.lists
}

#[derive(Clone, Copy)]
struct Card {
    deck: u32,
    symbol: u32,
}

/// A deal in progress.
struct Dealer<'a> {
    lists: Lists,
    /// For each node and each symbol, whether the node's list has it.
    held: Vec<Vec<bool>>,
    /// Kept only if nodes choose their cards.
    overlaps: Option<Overlaps>,
    /// Each symbol's copies before the deal.
    copies: &'a [u32],
    /// The cards not yet dealt, oldest deck first.
    cards: VecDeque<Card>,
    /// Deck number n has each symbol that had n copies or fewer, so the rarest catch up first.
    next_deck: u32,
}

impl<'a> Dealer<'a> {
    fn new(lists: &Lists, copies: &'a [u32]) -> Self {
        let nodes = lists.len();
        let symbols = copies.len();
        let mut dealer = Self {
            lists: vec![Vec::new(); nodes],
            held: vec![vec![false; symbols]; nodes],
            overlaps: (nodes <= MAX_CHOOSING_NODES).then(|| Overlaps::new(nodes, symbols)),
            copies,
            cards: VecDeque::new(),
            next_deck: copies.iter().copied().min().unwrap_or(0),
        };
        for (node, list) in lists.iter().enumerate() {
            for &symbol in list {
                dealer.give(node, symbol);
            }
        }
        dealer
    }

    fn deal_card(&mut self, node: usize, sampler: &mut Sampler) {
        let at = loop {
            match self.choose_card(node) {
                Some(at) => break at,
                None => self.open_deck(sampler),
            }
        };
        self.give(node, self.cards[at].symbol);
        self.cards.remove(at);
    }

    /// The position of the card that `node` takes, from the oldest deck with a symbol new to it.
    fn choose_card(&self, node: usize) -> Option<usize> {
        let held = &self.held[node];
        let cards = self.cards.iter().enumerate();
        let mut lacking = cards
            .filter(|(_, card)| !held[card.symbol as usize])
            .peekable();
        let &(first_at, first_card) = lacking.peek()?;
        let Some(overlaps) = &self.overlaps else {
            return Some(first_at);
        };
        let (at, _) = lacking
            .take(CHOICES)
            .take_while(|(_, card)| card.deck == first_card.deck)
            .min_by_key(|(_, card)| overlaps.crowding(node, card.symbol))?;
        Some(at)
    }

    fn open_deck(&mut self, sampler: &mut Sampler) {
        let deck = self.next_deck;
        let mut symbols: Vec<u32> = (0..self.copies.len() as u32)
            .filter(|&symbol| self.copies[symbol as usize] <= deck)
            .collect();
        sampler.shuffle(&mut symbols);
        self.cards
            .extend(symbols.into_iter().map(|symbol| Card { deck, symbol }));
        self.next_deck += 1;
    }

    fn give(&mut self, node: usize, symbol: u32) {
        self.lists[node].push(symbol);
        self.held[node][symbol as usize] = true;
        if let Some(overlaps) = &mut self.overlaps {
            overlaps.add(node, symbol);
        }
    }
}

/// What the nodes' lists have in common.
struct Overlaps {
    /// For each symbol, the nodes that have it.
    holders: Vec<Vec<usize>>,
    /// For each two nodes, how many symbols both have.
    shared: Vec<Vec<u32>>,
}

impl Overlaps {
    fn new(nodes: usize, symbols: usize) -> Self {
        Self {
            holders: vec![Vec::new(); symbols],
            shared: vec![vec![0; nodes]; nodes],
        }
    }

    /// How much `node` already shares with the holders of `symbol`.
    fn crowding(&self, node: usize, symbol: u32) -> u32 {
        let holders = &self.holders[symbol as usize];
        holders.iter().map(|&other| self.shared[node][other]).sum()
    }

    fn add(&mut self, node: usize, symbol: u32) {
        for &other in &self.holders[symbol as usize] {
            self.shared[node][other] += 1;
            self.shared[other][node] += 1;
        }
        self.holders[symbol as usize].push(node);
    }
}
