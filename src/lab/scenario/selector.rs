//! Nodes and symbols as a scenario names them.

use std::collections::BTreeSet;

use crate::base::node_set::{NodeSet, NodeSetError};
use crate::base::{Layer, NodeId};
use crate::coding::{Coding, Listing, SymbolId};

const NODES_SYNTAX: &str = "name nodes as in \"3\", \"0-4,7\", \"all\", \"signers of a\", \
    \"holders of 4:15\", \"non-holders of 4:15\" or \"worst 5 for a\"";
const SYMBOLS_SYNTAX: &str =
    "write symbols as LAYER:INDEX, such as \"4:15\" or \"4:15,18,20-22, 3:7\", or as [[4, 15]]";

/// Some nodes as they are written. A block is still a name, and symbols are still text.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Phrase {
    /// By their numbers.
    Listed(NodeSet),
    /// `signers of BLOCK`.
    Signers(String),
    /// `holders of SYMBOLS` or `non-holders of SYMBOLS`, which may end with `in BLOCK`.
    Holders {
        symbols: String,
        block: Option<String>,
        do_hold: bool,
    },
    /// `worst COUNT for BLOCK`.
    Worst(usize, String),
}

impl Phrase {
    /// Reads a phrase, and the count that may stand before `signers` and either kind of `holders`.
    pub fn parse(text: &str) -> Result<(Option<usize>, Self), String> {
        let words: Vec<&str> = text.split_whitespace().collect();
        let lower: Vec<String> = words.iter().map(|word| word.to_lowercase()).collect();
        let lower: Vec<&str> = lower.iter().map(String::as_str).collect();
        let count = |word: &str| word.parse().map_err(|_| format!("{word:?} is no count"));
        let (most, kind, start) = match lower[..] {
            ["worst", number, "for", _, ..] => {
                return Ok((None, Self::Worst(count(number)?, words[3..].join(" "))));
            }
            [kind, "of", _, ..] => (None, kind, 2),
            [number, kind, "of", _, ..] => (Some(count(number)?), kind, 3),
            _ => return Ok((None, Self::Listed(listed(text)?))),
        };
        let end = lower.iter().position(|&word| word == "in");
        let end = end.filter(|&end| end > start);
        let holders = |do_hold| Self::Holders {
            symbols: words[start..end.unwrap_or(words.len())].join(" "),
            block: end.map(|end| words[end + 1..].join(" ")),
            do_hold,
        };
        let phrase = match kind {
            "signers" => Self::Signers(words[start..].join(" ")),
            "holders" => holders(true),
            "non-holders" => holders(false),
            _ => return Err(NODES_SYNTAX.into()),
        };
        Ok((most, phrase))
    }
}

fn listed(text: &str) -> Result<NodeSet, String> {
    text.parse().map_err(|error| match error {
        NodeSetError::Syntax => NODES_SYNTAX.into(),
        other => other.to_string(),
    })
}

/// Reads symbols that `coding` has. An index without a layer is in the layer before it.
pub(super) fn read_symbols(text: &str, coding: &dyn Coding) -> Result<BTreeSet<SymbolId>, String> {
    let number = |digits: &str| digits.trim().parse::<u32>().or(Err(SYMBOLS_SYNTAX));
    let mut symbols = BTreeSet::new();
    let mut current_layer = None;
    for part in text.split(',') {
        let mut range = part;
        if let Some((layer, rest)) = part.split_once(':') {
            current_layer = Some(number(layer)?);
            range = rest;
        }
        let layer = current_layer.ok_or(SYMBOLS_SYNTAX)?;
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        let (first, last) = (number(first)?, number(last)?);
        if first > last {
            return Err(format!("the range {first}-{last} runs backwards"));
        }
        let indices = vec![last];
        let exists = coding.manifest(Listing { layer, indices });
        exists.map_err(|error| error.to_string())?;
        let layer = Layer::new(layer);
        symbols.extend((first..=last).map(|index| SymbolId { layer, index }));
    }
    Ok(symbols)
}

/// Some nodes, which may be known only once a block has been committed.
#[derive(Debug, Clone)]
pub(super) enum Selector {
    /// By their numbers, ascending.
    Listed(Vec<NodeId>),
    /// By the symbols that the deployment assigns to them, ascending, with the count that the file
    /// asks for, which they do not exceed.
    Assigned(Vec<NodeId>, Option<usize>),
    /// Chosen by what became of the put that is this step.
    After(usize, Adaptive),
}

/// A choice that is made after a commit.
#[derive(Debug, Clone)]
pub(super) enum Adaptive {
    /// Those that signed the certificate, or the first `count` of them.
    Signers { count: Option<usize> },
    /// The same of those whose share has one of `carriers`, or has none.
    Holders {
        carriers: BTreeSet<SymbolId>,
        do_hold: bool,
        count: Option<usize>,
    },
    /// So many, without which the rest come closest to a stall.
    Worst(usize),
}

impl Selector {
    /// The place of the put that it goes by, if there is one.
    pub fn put(&self) -> Option<usize> {
        match self {
            Self::Listed(_) | Self::Assigned(..) => None,
            Self::After(put, _) => Some(*put),
        }
    }

    /// The nodes, if they are known beforehand.
    pub fn fixed(&self) -> Option<&[NodeId]> {
        match self {
            Self::Listed(nodes) | Self::Assigned(nodes, _) => Some(nodes),
            Self::After(..) => None,
        }
    }
}
