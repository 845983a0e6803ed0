//! Plain files: reading with a bound, writing cito's own all or nothing, and writing the outputs
//! that a user names.

mod destination;
mod error;
mod output;
mod reading;
mod toml_text;
mod whole;

pub use destination::{Place, place_of};
pub use error::FileError;
pub use output::{check_writable, write};
pub use reading::{read, read_text};
pub use toml_text::{parse_toml, read_toml, read_toml_text};
pub(super) use whole::{check_folder_name, folder_of, replace_file};
pub use whole::{create_folder, create_public, create_secret, replace};
