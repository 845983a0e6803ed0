//! Nodes, tiers, layers, heights and epochs, as types that cannot be mixed up.

use std::fmt;

use serde::Serialize;

macro_rules! number {
    ($(#[$doc:meta])* $name:ident($inner:ty)) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
        #[serde(transparent)]
        pub struct $name($inner);

        impl $name {
            /// The one with this number. Whether it exists is for its user to check.
            pub const fn new(number: $inner) -> Self {
                Self(number)
            }

            /// Its number, as it is written in files, messages and output.
            pub const fn number(self) -> $inner {
                self.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }
    };
}

number! {
    /// A node's place in the committee, from 0.
    NodeId(u32)
}

number! {
    /// One of a deployment's trades of share size against votes, from 0, which has the smallest
    /// shares. The last is the ordinary quorum.
    Tier(u8)
}

number! {
    /// A layer of a tree, from 1 at the top, as in the paper.
    Layer(u32)
}

number! {
    /// A place in the chain's log. Entries have ascending heights from 1, not always consecutive.
    Height(u64)
}

number! {
    /// A deployment's place among those that a cluster has had, from 1.
    EpochNumber(u32)
}

/// A number that stands for a place in a list.
pub trait Position: Copy {
    /// The one at this place, counted from 0. The place must fit the type.
    fn at(position: usize) -> Self;

    /// Its place, counted from 0.
    fn position(self) -> usize;

    /// The first `count` of them, ascending.
    fn first(count: usize) -> impl DoubleEndedIterator<Item = Self> + ExactSizeIterator + Clone {
        (0..count).map(Self::at)
    }
}

impl Position for NodeId {
    fn at(position: usize) -> Self {
        Self(position as u32)
    }

    fn position(self) -> usize {
        self.0 as usize
    }
}

impl Position for Tier {
    fn at(position: usize) -> Self {
        Self(position as u8)
    }

    fn position(self) -> usize {
        self.0.into()
    }
}

impl Position for Layer {
    fn at(position: usize) -> Self {
        Self(position as u32 + 1)
    }

    /// A peer can name layer 0, which no tree has. It gets a place that no list has.
    fn position(self) -> usize {
        (self.0 as usize).wrapping_sub(1)
    }
}

impl EpochNumber {
    /// The epoch that a cluster is made with.
    pub const FIRST: Self = Self(1);

    /// The one after it.
    pub fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }

    /// The one before it. `None` for the first.
    pub fn previous(self) -> Option<Self> {
        (self > Self::FIRST).then(|| Self(self.0 - 1))
    }
}

impl Tier {
    /// The tier with the smallest shares, in which a dispersal starts.
    pub const CHEAPEST: Self = Self(0);
}

impl Layer {
    /// The layer whose hashes are the root.
    pub const TOP: Self = Self(1);

    /// The next layer toward the root. `None` for the top one.
    pub fn above(self) -> Option<Self> {
        (self > Self::TOP).then(|| Self(self.0 - 1))
    }

    /// The next layer toward the base.
    pub fn below(self) -> Self {
        Self(self.0 + 1)
    }

    /// Every layer above this one, top first.
    pub fn upper_layers(self) -> impl DoubleEndedIterator<Item = Self> + Clone {
        (1..self.0).map(Self)
    }
}

impl Height {
    /// The height of a log that has no entry.
    pub const EMPTY: Self = Self(0);

    /// Reads the height of an entry from a message or a record, where 0 stands for none.
    pub fn of_entry(number: u64) -> Option<Self> {
        (number > 0).then_some(Self(number))
    }

    /// The inverse of [`Self::of_entry`].
    pub fn number_or_zero(entry: Option<Self>) -> u64 {
        entry.map_or(0, Self::number)
    }
}
