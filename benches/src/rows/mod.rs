//! The rows of the table, each with its target.

mod bench;
mod cliffs;
mod forwarding;
mod generator;
mod latency;
mod lookups;
mod statistics;
mod tiers;
mod updates;

use std::fmt;

use anyhow::Result;
use clap::ValueEnum;

pub use self::bench::Bench;
use crate::results::Line;

/// Takes each line as soon as it is measured.
type Sink<'a> = &'a mut dyn FnMut(Line);

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Row {
    /// One rule and one flow, against OVS-DPDK and testpmd
    Wire,
    /// A five-tuple rule for each flow, against OVS-DPDK
    Exact,
    /// Each rule set, against OVS-DPDK
    Classbench,
    /// The first rule set with Zipf traffic, against OVS-DPDK
    Zipf,
    /// The first rule set in IPv6, against OVS-DPDK
    Ipv6,
    /// A full IPv4 routing table, against testpmd
    Routes,
    /// All rule sets in one table with skewed traffic, against the same switch without a TCAM
    Tiers,
    /// The classifier alone on each rule set, against rte_acl
    Lookups,
    /// The first second, against the steady state
    Start,
    /// Traffic that maximises distinct masks, against ordinary traffic
    Masks,
    /// Five tables of L2, ACL and routing with rewrites, against OVS-DPDK
    Pipeline,
    /// Pipelined flow-mods per second, against Open vSwitch
    FlowMods,
    /// Forwarding during 10,000 flow-mods a second, against none
    Churn,
    /// Time and memory per rule at 1M exact rules, against 100k
    Scale,
    /// Dumps of 1M rules against 100k, and the wait for an echo meanwhile
    Statistics,
    /// p99 latency through memif, against OVS-DPDK
    Latency,
    /// Two lcores, against one
    Lcores,
    /// The generator of `flowtier stress`, against testpmd's txonly
    Generator,
}

impl Row {
    pub fn measure(self, bench: &Bench, sink: Sink) -> Result<()> {
        let measure = match self {
            Row::Wire => forwarding::wire,
            Row::Exact => forwarding::exact,
            Row::Classbench => forwarding::classbench,
            Row::Zipf => forwarding::zipf,
            Row::Ipv6 => forwarding::ipv6,
            Row::Routes => forwarding::routes,
            Row::Tiers => tiers::against_no_tcam,
            Row::Lookups => lookups::against_rte_acl,
            Row::Start => cliffs::first_second,
            Row::Masks => cliffs::masks,
            Row::Pipeline => forwarding::pipeline,
            Row::FlowMods => updates::flow_mods,
            Row::Churn => updates::churn,
            Row::Scale => updates::scale,
            Row::Statistics => statistics::under_traffic,
            Row::Latency => latency::through_memif,
            Row::Lcores => forwarding::two_lcores,
            Row::Generator => generator::against_txonly,
        };
        measure(bench, sink)
    }
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.to_possible_value().ok_or(fmt::Error)?.get_name())
    }
}
