//! What a user should hear while matrices are read, built and searched.

use std::fmt;
use std::path::PathBuf;

use crate::base::{Layer, text};
use crate::design::matrix_file::Remark;
use crate::design::recipe::Recipe;

/// Where a layer's matrix comes from.
#[derive(Debug, Clone)]
pub enum Source {
    /// The user gave it in this file.
    File(PathBuf),
    /// It is the shipped DE-PEG code of this length.
    Shipped(usize),
    /// It was built to fit the base layer.
    Built(Recipe),
}

/// A choice that was made for the user, or a step of work that takes seconds.
#[derive(Debug, Clone)]
pub enum Note {
    /// This file could have been understood in another way.
    Read(PathBuf, Remark),
    /// The user gave no matrix for this layer, and it gets this one.
    Supplied(Layer, Source),
    /// A search for stopping sets starts, and goes to `size` if its budget allows.
    Searching {
        layer: Layer,
        source: Source,
        size: usize,
    },
    /// That search was exhaustive to `size`, and found so many sets.
    Searched {
        layer: Layer,
        size: usize,
        sets: usize,
    },
}

impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Read(path, remark) => write!(f, "{}: {remark}", path.display()),
            Self::Supplied(layer, source) => write!(f, "layer {layer} is {source}"),
            Self::Searching {
                layer,
                source,
                size,
            } => write!(
                f,
                "layer {layer}: searching {source} for stopping sets up to size {size}"
            ),
            Self::Searched { layer, size, sets } => {
                let sets = text::count(*sets as u64, "minimal stopping set");
                write!(f, "layer {layer}: searched to size {size}, with {sets}")
            }
        }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => path.display().fmt(f),
            Self::Shipped(length) => write!(f, "the shipped DE-PEG code of length {length}"),
            Self::Built(recipe) => write!(f, "a PEG code of length {}", recipe.size.columns),
        }
    }
}
