//! Rules and packets to measure with. The same seed gives the same workload.

#![forbid(unsafe_code)]

mod churn;
mod filter;
mod five_tables;
mod generate;
mod header;
mod ipv6;
mod lookups;
mod oracle;
mod routes;
mod set;
mod traffic;
mod workload;

pub use filter::{Filter, Ports, Prefix};
pub use generate::Kind;
pub use header::Header;
pub use lookups::Lookups;
pub use oracle::{Hits, Oracle};
pub use set::RuleSet;
pub use traffic::{Skew, Traffic};
pub use workload::{IN_PORT, OUT_PORT, Workload, exact_rules, write_pcap};
