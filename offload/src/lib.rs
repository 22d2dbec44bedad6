//! The interface of the fast tier, and its back ends.
//!
//! The agent drives any [`FastTier`] alike. [`LcoreTcam`] is the default, and [`Mirror`] puts the
//! rules in NICs through `rte_flow`.

#![forbid(unsafe_code)]

mod driver;
mod flows;
mod lcore_tcam;
mod mirror;
mod nic;
mod refusals;
mod tier;

use std::fmt;
use std::str::FromStr;

pub use flows::COUNTER_LAG;
pub use lcore_tcam::LcoreTcam;
pub use mirror::Mirror;
pub use nic::{Nic, unfit};
pub use tier::{Abilities, Checkpoint, Counts, Entry, FastTier, Verdict};

/// What NICs are asked to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// They name a packet's rule, which an lcore carries out.
    Mark,
    /// They also drop, rewrite and forward, where they can.
    Full,
}

impl FromStr for Mode {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_it = |mode: &Mode| mode.to_string().eq_ignore_ascii_case(text.trim());
        [Mode::Mark, Mode::Full].into_iter().find(is_it).ok_or("expected mark or full")
    }
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Mode::Mark => "mark",
            Mode::Full => "full",
        })
    }
}
