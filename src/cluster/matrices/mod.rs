//! A user's own matrices: reading them, completing their tree, and certifying each layer.

mod files;
mod layers;
mod notes;
mod reader;

pub use files::{MatricesError, read_matrix, shell_word};
pub use layers::CodeFiles;
pub use notes::{Note, Source};
pub use reader::CodeReader;
