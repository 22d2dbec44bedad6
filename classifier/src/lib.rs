//! The software table: finds, for a burst of keys, the best rule that each one matches.
//!
//! # Contract
//!
//! A [`Classifier`] answers as a linear scan would, after any sequence of changes. It has no
//! cache, so the first packet of a flow costs what every other does. It is a plain value: any
//! number of threads may look up at once, and a change needs exclusive access. A lookup allocates
//! nothing. A change costs, on average, the same in a table of any size.
//!
//! # Method
//!
//! Rules are spread over a few *partitions*. A partition hashes some key bits that all its rules
//! care about, and keeps the rules of each hash value together, best first. A lookup hashes the
//! whole burst once for each partition, rules out most packets by their bucket alone, and compares
//! the rest with four candidates at a time. No branch depends on a packet, so the misses of many
//! packets overlap.
//!
//! Speed depends on which bits each partition hashes. An insert makes do with the partitions that
//! exist; a [`Survey`] of the rules finds better ones, on any thread, as a [`Plan`].
//!
//! No rule set makes a change dear. Of many rules with one match, only the best is in a partition.
//! The number of partitions is limited, and the rules that suit none of them are searched in a list.
//!
//! A thread that looks up through its own [`Memo`] gets the same answers, and sooner for keys that
//! it has asked about before.
//!
//! A [`Forest`] keeps the same contract for the few thousand entries of a TCAM, with decision trees.

mod bucket;
mod forest;
mod hit;
mod lanes;
mod mask;
mod memo;
mod overflow;
mod partition;
mod plan;
mod runs;
mod search;
mod simd;
mod table;
mod twins;

pub use forest::{Forest, Snapshot};
pub use hit::Hit;
pub use lanes::Lanes;
pub use memo::Memo;
pub use plan::{Plan, Survey};
pub use simd::{Isa, prefetch};
pub use table::{Classifier, Place};
