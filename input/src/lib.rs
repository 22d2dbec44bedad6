//! Files as users save them: size limits, encodings, lines and misspelt keys.
//!
//! Every reader of a user's file starts here. No error names the file; the caller adds that.

#![forbid(unsafe_code)]

mod file;
mod socket;
mod text;
mod toml;
mod words;

pub use self::file::{Limit, open, read, read_from, read_undecoded};
pub use self::socket::remove_stale_socket;
pub use self::text::{DecodeError, decode, is_blank, lines, split_lines, without_comment};
pub use self::toml::{TomlError, from_toml};
pub use self::words::{nearest, quote};
