//! The flow, group and meter tables, as OpenFlow 1.3.5 defines them.
//!
//! The contract:
//!
//! - A request or a bundle takes effect whole or not at all. One that fails may move rules between
//!   the tiers, which no packet and no counter can tell.
//! - Packets see no change until [`Tables::commit`], and then all at once. [`Tables::tick`],
//!   [`Tables::settle`] and [`Tables::inject`] commit too.
//! - A flow-removed event follows the commit, so its counters are final.
//! - Time comes from the caller, and must be the lcores'.

mod actions;
mod explain;
mod fast_tier;
mod flows;
mod groups;
mod headers;
mod insertions;
mod journal;
mod meters;
mod pairs;
mod ports;
mod reload;
mod rules;
mod stats;
mod upcalls;
mod vacancy;

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use datapath::{Control, Injection, Settings, Upcall};
use flow::{MeterId, TableId, Time};
use openflow::{Error, FlowMod, FlowRemoved, GroupMod, MeterMod, VacancyEvent};
use placement::Placement;

pub use self::explain::Placed;
use self::groups::Groups;
pub use self::insertions::InsertionCounts;
use self::insertions::Insertions;
use self::journal::Done;
use self::meters::MeterEntry;
use self::reload::Filed;
pub use self::reload::{Contents, Misfit, Reloaded};
use self::rules::Rules;
pub use self::rules::{CacheCounts, Pin};
pub use self::stats::FlowCursor;
pub use self::upcalls::Origin;
use self::vacancy::Watch;

/// One request of a bundle.
#[derive(Clone, Copy, Debug)]
pub enum Change<'a> {
    /// A change to a flow table.
    Flow(&'a FlowMod),
    /// A change to the group table.
    Group(&'a GroupMod),
    /// A change to the meter table.
    Meter(&'a MeterMod),
}

/// Something that the controllers should hear of.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// A rule with the send-flow-removed flag has gone.
    FlowRemoved(FlowRemoved),
    /// The free space has crossed one of a table's thresholds.
    Vacancy(VacancyEvent),
}

/// The tables, and the one writer of the datapath that forwards by them.
pub struct Tables {
    rules: Rules,
    groups: Groups,
    meters: BTreeMap<MeterId, MeterEntry>,
    watches: BTreeMap<TableId, Watch>,
    /// What the request in progress has done. Empty between requests.
    journal: Vec<Done>,
    events: VecDeque<Event>,
    /// Taken from the lcores early, before the ids of the rules that they name are used again.
    upcalls: Vec<(Upcall, Origin)>,
    insertions: Insertions,
    filed: Filed,
}

impl Tables {
    /// How often [`Tables::tick`] should be called. Placement answers a burst within two ticks.
    pub const TICK: Duration = Duration::from_millis(5);

    /// Empty tables for a datapath that has no rule yet.
    pub fn new(control: Control, config: placement::Config) -> Self {
        Self {
            rules: Rules::new(control, config),
            groups: Groups::default(),
            meters: BTreeMap::new(),
            watches: BTreeMap::new(),
            journal: Vec::new(),
            events: VecDeque::new(),
            upcalls: Vec::new(),
            insertions: Insertions::default(),
            filed: Filed::default(),
        }
    }

    /// Adds, modifies or deletes rules. The request's buffer is the caller's business.
    pub fn flow_mod(&mut self, request: &FlowMod, now: Time) -> Result<(), Error> {
        self.atomically(now, |tables| tables.change_flows(request, now))
    }

    /// Adds, replaces or deletes groups.
    pub fn group_mod(&mut self, request: &GroupMod, now: Time) -> Result<(), Error> {
        self.atomically(now, |tables| tables.change_groups(request, now))
    }

    /// Adds, replaces or deletes meters.
    pub fn meter_mod(&mut self, request: &MeterMod, now: Time) -> Result<(), Error> {
        self.atomically(now, |tables| tables.change_meters(request, now))
    }

    /// Makes all `changes` in order, or else none, and says which one failed and why.
    pub fn bundle<'a>(
        &mut self,
        changes: impl IntoIterator<Item = Change<'a>>,
        now: Time,
    ) -> Result<(), (usize, Error)> {
        self.atomically(now, |tables| {
            let mut changes = changes.into_iter().enumerate();
            changes.try_for_each(|(nth, change)| tables.change(change, now).map_err(|e| (nth, e)))
        })
    }

    /// Pins the rules that are added or changed from now on. The first pin that fits a rule counts.
    pub fn set_pins(&mut self, pins: Vec<Pin>) {
        self.rules.set_pins(pins);
    }

    /// Pins every rule anew. One that its tier has no room for stays in the other.
    pub fn repin(&mut self, pins: Vec<Pin>, now: Time) {
        self.rules.set_time(now);
        self.rules.repin(pins);
    }

    /// Sets switch-wide behaviour.
    pub fn set_settings(&mut self, settings: Settings) {
        self.rules.control.set_settings(settings);
        self.rules.fast_tier.set_settings(settings);
    }

    /// Makes every change so far true for the next packet.
    pub fn commit(&mut self) {
        self.rules.update_fast_tier();
        self.rules.control.commit();
        self.events.extend(self.rules.take_notices().map(Event::FlowRemoved));
        if self.rules.has_departed() && self.resolve_upcalls() {
            self.rules.recycle();
        }
        self.watch_vacancy();
    }

    /// Expires rules, measures rates, migrates rules, commits, and keeps lookups fast. Its work is
    /// bounded, so many thousands of rules that are due together take several calls.
    pub fn tick(&mut self, now: Time) {
        self.expire(now);
        self.rules.measure(now);
        self.commit();
        self.rules.control.tune();
    }

    /// Takes the updates of a slow TCAM as done, as those before a device's start are.
    pub fn finish_updates(&mut self) {
        self.rules.settle_tcam();
    }

    /// Commits, and returns when lookups are as fast as ticks would get them.
    pub fn settle(&mut self) {
        self.commit();
        self.rules.control.settle();
    }

    /// Hands the rules whose TCAM writes have taken effect by `now` to the TCAM, as a tick does.
    pub fn land(&mut self, now: Time) {
        self.rules.land(now);
    }

    /// The oldest event that has not been taken.
    pub fn next_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// Commits, and has an lcore send a packet that has passed [`Tables::check_packet_out`].
    pub fn inject(&mut self, injection: Injection) -> Result<(), datapath::Full> {
        self.commit();
        self.rules.control.inject(injection)
    }

    /// The datapath, for its counters.
    pub fn control(&self) -> &Control {
        &self.rules.control
    }

    /// Which rule lives in which tier.
    pub fn placement(&self) -> &Placement {
        self.rules.placement()
    }

    /// What has become of the rules whose idle timeout passed.
    pub fn cache_counts(&self) -> CacheCounts {
        self.rules.cache_counts()
    }

    /// The most rules that all tables hold together.
    pub fn max_rules(&self) -> u32 {
        self.placement().config().max_rules().min(flow::RuleId::LIMIT as usize) as u32
    }

    fn change(&mut self, change: Change, now: Time) -> Result<(), Error> {
        match change {
            Change::Flow(request) => self.change_flows(request, now),
            Change::Group(request) => self.change_groups(request, now),
            Change::Meter(request) => self.change_meters(request, now),
        }
    }
}

/// The tables that a request means by `table`, unless there is no such one.
fn tables_named(table: TableId) -> Option<impl Iterator<Item = TableId>> {
    let numbers = match table {
        TableId::ALL => 0..TableId::COUNT as u8,
        _ if exists(table) => table.0..table.0 + 1,
        _ => return None,
    };
    Some(numbers.map(TableId))
}

fn exists(table: TableId) -> bool {
    table.index() < TableId::COUNT
}
