//! What a running switch holds and does, for operators and their scripts.
//!
//! These types are the replies of the admin server. Keys are only ever added to them.

mod trace;

use std::cmp::Reverse;

use flow::{Cut, TableId, Tier};
use ofagent::tables::Placed;
use openflow::FlowFilter;
use openflow::syntax::Text;
use serde::{Deserialize, Serialize};
use tcam_model::Role;

pub use self::trace::{Outcome, Step, Trace};
use crate::{Error, Observer};

/// A rule, its tier, and the reason.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rule {
    /// Its table.
    pub table: u8,
    /// Its priority.
    pub priority: u16,
    /// Its match, in flow syntax.
    #[serde(rename = "match")]
    pub matches: String,
    /// Its instructions, in flow syntax.
    pub actions: String,
    /// Its cookie, in hexadecimal: JSON's numbers cannot hold every one.
    pub cookie: String,
    /// The tier that serves its packets.
    pub tier: String,
    /// Why that one, as a key.
    pub reason: String,
    /// The same in words.
    pub why: String,
    /// The TCAM slots that it takes, for a cover if it is in software.
    pub slots: usize,
    /// Its measured rate.
    pub rate_pps: f64,
    /// Its packets so far.
    pub packets: u64,
    /// Their bytes.
    pub bytes: u64,
    /// Whether its idle timeout has passed, and it waits for a packet to revive it.
    pub inactive: bool,
    /// What the NICs do with it, or their drivers' reason not to.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub nic: Option<String>,
}

/// A flow table that has rules or has had packets.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Table {
    /// Its number.
    pub table: u8,
    /// Its rules in the TCAM.
    pub tcam_rules: usize,
    /// Its rules in software.
    pub software_rules: usize,
    /// How many of those have a cover.
    pub covers: usize,
    /// The pieces of its rules that are in the TCAM.
    #[serde(default)]
    pub pieces: usize,
    /// The paths through several tables that are in the TCAM, and start in this one.
    #[serde(default)]
    pub paths: usize,
    /// The TCAM slots that its rules, pieces, paths and covers take. Cover maps take some more.
    pub slots: usize,
    /// The packets that were looked up.
    pub lookups: u64,
    /// Those that the fast tier served.
    pub tcam_hits: u64,
    /// Those that the software table served.
    pub software_hits: u64,
    /// Those for which a busy lcore skipped the TCAM, since the search did not pay.
    #[serde(default)]
    pub tcam_bypassed: u64,
}

/// A port's counters.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Port {
    /// As in a report.
    #[serde(flatten)]
    pub counters: report::Port,
    /// The packets that the switch dropped as it received them there.
    pub rx_dropped: u64,
    /// Those that it dropped as it was to send them there.
    pub tx_dropped: u64,
}

/// The packets that were dropped for one reason.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Drops {
    /// The reason's key.
    pub reason: String,
    /// How many.
    pub packets: u64,
    /// The reason in words.
    pub why: String,
}

impl Observer {
    /// The rules that pass `filter`, by table and falling priority; or the `top` busiest of them.
    ///
    /// They are read a page at a time, between which the agent does its other work.
    pub fn rules(&self, filter: FlowFilter, top: Option<usize>) -> Result<Vec<Rule>, Error> {
        let mut cursor = self.agent.with_tables(|tables, _| tables.dump_flows(filter).ok())?;
        let mut rules: Vec<Placed> = Vec::new();
        while let Some(mut rest) = cursor {
            let page;
            (page, rest) = self
                .agent
                .with_tables(move |tables, now| (tables.next_placed(&mut rest, now), rest))?;
            cursor = page.is_some().then_some(rest);
            rules.extend(page.into_iter().flatten());
            if let Some(top) = top.filter(|&top| cursor.is_none() || rules.len() / 2 > top) {
                rules.sort_by(|a, b| b.rate.0.total_cmp(&a.rate.0));
                rules.truncate(top);
            }
        }
        if top.is_none() {
            rules.sort_by_key(|rule| (rule.stats.table, Reverse(rule.stats.priority)));
        }
        Ok(rules.iter().map(Rule::from).collect())
    }

    /// The tables that have rules or have had packets.
    pub fn tables(&self) -> Result<Vec<Table>, Error> {
        let tables = self.agent.with_tables(|tables, _| {
            let (tiers, monitor) = (tables.placement().tiers(), tables.control().monitor());
            let describe = |table| {
                let (entries, counts) = (|| tiers.tcam().entries(table), monitor.table(table));
                let tcam_rules = entries().filter(|entry| entry.role == Role::Rule).count();
                let cuts = || tiers.cuts().map(|(_, cut)| cut).filter(|cut| cut.table == table);
                let paths = cuts().filter(|cut| cut.is_path()).count();
                let cut_slots: usize = cuts().map(Cut::slots).sum();
                Table {
                    table: table.0,
                    tcam_rules,
                    software_rules: tiers.rules_in(table) - tcam_rules,
                    covers: entries().count() - tcam_rules,
                    pieces: cuts().count() - paths,
                    paths,
                    slots: entries().map(|entry| usize::from(entry.width)).sum::<usize>()
                        + cut_slots,
                    lookups: counts.lookups,
                    tcam_hits: counts.matched.saturating_sub(counts.software),
                    software_hits: counts.software,
                    tcam_bypassed: monitor.bypassed(table),
                }
            };
            let is_used =
                |&table: &TableId| tiers.rules_in(table) > 0 || monitor.table(table).lookups > 0;
            (0..TableId::COUNT as u8).map(TableId).filter(is_used).map(describe).collect()
        })?;
        Ok(tables)
    }

    /// Every port.
    pub fn ports(&self) -> Vec<Port> {
        let describe = |port: &datapath::PortConfig| {
            let datapath::PortCounts { rx_dropped, tx_dropped, .. } =
                self.monitor.port(port.number).unwrap_or_default();
            Port { counters: self.port(port.number), rx_dropped, tx_dropped }
        };
        self.monitor.ports().iter().map(describe).collect()
    }

    /// The reasons that have cost a packet, in the switch or in a port's driver, the worst first.
    pub fn drops(&self) -> Vec<Drops> {
        let dropped = self.monitor.totals().dropped.into_iter();
        let in_switch = dropped.map(|(reason, packets)| (reason.name(), packets, reason.meaning()));
        let lost = self.ports.losses();
        let in_drivers = [
            ("driver_rx_missed", lost.missed, "Its input port's receive queue was full."),
            ("driver_rx_error", lost.rx_errors, "It arrived damaged, or too long for its port."),
            ("driver_no_buffer", lost.no_mbuf, "No buffer was free to receive it into."),
            ("driver_tx_error", lost.tx_errors, "A driver took it, and then could not send it."),
        ];
        let describe = |(reason, packets, why): (&str, u64, &str)| Drops {
            reason: reason.into(),
            packets,
            why: why.into(),
        };
        let mut drops: Vec<Drops> = in_switch.chain(in_drivers).map(describe).collect();
        drops.retain(|drops| drops.packets > 0);
        drops.sort_by_key(|drops| Reverse(drops.packets));
        drops
    }
}

impl From<&Placed> for Rule {
    fn from(Placed { stats, tier, reason, rate, slots, is_inactive, in_nics }: &Placed) -> Self {
        Self {
            table: stats.table.0,
            priority: stats.priority,
            matches: Text(&stats.matches).to_string(),
            actions: Text(&stats.instructions).to_string(),
            cookie: format!("{:#x}", stats.cookie),
            tier: tier.name().into(),
            reason: reason.name().into(),
            why: reason.meaning().into(),
            slots: *slots,
            rate_pps: (rate.0 * 100.0).round() / 100.0,
            packets: stats.counts.packets,
            bytes: stats.counts.bytes,
            inactive: *is_inactive,
            nic: in_nics.clone(),
        }
    }
}

impl Rule {
    /// Whether it is in software, and has an entry in the TCAM that sends its packets there.
    pub fn has_cover(&self) -> bool {
        self.tier == Tier::Software.name() && self.slots > 0
    }
}
