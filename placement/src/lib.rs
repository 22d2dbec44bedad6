//! Which rule lives in which tier. No I/O: time and counters come from the caller.
//!
//! [`Tiers`] is the mechanism. It holds the rules, the TCAM and the software table, and changes
//! them in [`Step`]s. After each step, a search of the TCAM and then of the software table finds
//! the rule that one priority-ordered table would.
//!
//! Where the fast tier allows, it also holds [cuts](flow::Cut): pieces of rules that have too many
//! others above them, and busy paths through several tables.
//!
//! [`Placement`] measures the rules' rates, and lets a [`Policy`] choose the moves. A [`Cache`]
//! keeps account of the expired rules that stay in vacant space.

#![forbid(unsafe_code)]

mod board;
mod cache;
mod config;
mod cuts;
mod device;
mod index;
mod load;
mod placement;
mod policy;
mod rate;
mod rates;
mod rule;
mod sieve;
mod step;
mod tiers;

pub use cache::{Cache, CacheSize};
pub use config::Config;
pub use cuts::{CutLimits, CutStep};
pub use placement::{Counts, Full, Placement};
pub use policy::Policy;
pub use rule::{Reason, Rule, Tie};
pub use step::{Backend, Reading, Step};
pub use tiers::Tiers;
