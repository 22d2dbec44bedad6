//! The agent's handle on the datapath.
//!
//! There is one [`Control`], and it is the only writer. Its changes are invisible to packets until
//! [`Control::commit`], and then all visible at once. It trusts its caller with OpenFlow's rules:
//! table ids are below [`TableId::COUNT`], a goto leads forward, and a rule is removed or changed
//! with the table and match that it was added with.

mod cuts;
mod nics;
mod ports;
mod tcam;

use std::sync::Arc;

use classifier::Hit;
use flow::{Counts, Group, GroupId, Instructions, Match, Meter, MeterId, PortNo, Rank, RuleId};
use flow::{Pps, Sample, Sighting, TableId, Tier, Time};
use left_right::WriteHandle;
use rtrb::Consumer;
use rustc_hash::FxHashMap;

use self::cuts::Cuts;
pub use self::cuts::MAX_CUTS;
pub use self::nics::Passage;
use crate::counters::{RuleCounters, RulePage, Usage};
use crate::group::GroupEntry;
use crate::injection::Injector;
use crate::meter::MeterEntry;
use crate::pipeline::Shared;
use crate::program::Program;
use crate::programs::{ProgramId, Programs};
use crate::state::{Change, State};
use crate::tuner::Tuner;
use crate::upcall::UpcallReceiver;
use crate::{GroupCounts, Injection, MeterCounts, Monitor, PortConfig, Settings, Trace, Upcall};

/// The lcores have not yet taken the packets that were injected before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the queue of packet-outs is full")]
pub struct Full;

/// Changes the tables, reads their counters, and exchanges packets with the lcores.
pub struct Control {
    writer: WriteHandle<State, Vec<Change>>,
    uncommitted: Vec<Change>,
    tuner: Tuner,
    /// What the software table holds for each rule id.
    hits: Vec<Hit>,
    tcam_entries: FxHashMap<RuleId, tcam::Entry>,
    cuts: Cuts,
    programs: Programs,
    rule_pages: Vec<Vec<RulePage>>,
    /// What a fast tier outside the lcores has counted for rules.
    credits: FxHashMap<RuleId, Usage>,
    /// By position, with vacant ones.
    ports: Vec<PortConfig>,
    groups: FxHashMap<GroupId, (Group, Arc<GroupEntry>)>,
    meters: FxHashMap<MeterId, Arc<MeterEntry>>,
    shared: Shared,
    /// From each lcore.
    inlets: Vec<(UpcallReceiver, Consumer<Sample>)>,
    injector: Injector,
    monitor: Monitor,
}

impl Control {
    pub(crate) fn new(
        mut writer: WriteHandle<State, Vec<Change>>,
        shared: Shared,
        inlets: Vec<(UpcallReceiver, Consumer<Sample>)>,
        injector: Injector,
        monitor: Monitor,
    ) -> Self {
        // The first two swaps clone the state. Better now, while it is empty.
        writer.publish().publish();
        Self {
            writer,
            uncommitted: Vec::new(),
            tuner: Tuner::default(),
            hits: Vec::new(),
            tcam_entries: FxHashMap::default(),
            cuts: Cuts::new(inlets.len()),
            programs: Programs::default(),
            rule_pages: vec![Vec::new(); inlets.len()],
            credits: FxHashMap::default(),
            ports: shared.config.ports.clone(),
            groups: FxHashMap::default(),
            meters: FxHashMap::default(),
            shared,
            inlets,
            injector,
            monitor,
        }
    }

    /// Makes every change so far true for the next packet, and returns when no lcore still works
    /// by the old state. The counters of removed rules are final then.
    pub fn commit(&mut self) {
        if !self.uncommitted.is_empty() {
            self.writer.append(std::mem::take(&mut self.uncommitted));
            // The second swap waits out the old copy's readers. It also returns the lcores to the
            // copy that their caches hold.
            self.writer.publish().publish();
            self.cuts.bequeath();
        }
    }

    /// Commits, and keeps lookups fast as the rules change. Call it every 5 ms or so. It does
    /// not wait for the planning, which another thread does.
    pub fn tune(&mut self) {
        self.commit();
        if self.tuner.is_due() {
            self.regroup(false);
        }
    }

    /// Commits, and returns when every table is as fast as [`Control::tune`] would get it.
    pub fn settle(&mut self) {
        while self.regroup(true) {}
    }

    /// Adds a rule to the software table, with zeroed counters. If its id was used before, that
    /// rule's removal must have been committed.
    pub fn add_software_rule(
        &mut self,
        table: TableId,
        rank: Rank,
        matches: &Match,
        instructions: &Instructions,
    ) {
        while self.hits.len() <= rank.id.index() {
            self.grow();
        }
        self.rule_counters(rank.id).for_each(RuleCounters::reset);
        self.credits.remove(&rank.id);
        self.cuts.reset(rank.id);
        self.insert(table, rank, matches, instructions);
    }

    /// Adds a rule with an entry in the TCAM, which in [`Tier::Software`] is a cover. A caller that
    /// adds all its rules like this can [set their tiers](Self::set_tier) without minding overlaps.
    pub fn add_rule(
        &mut self,
        table: TableId,
        rank: Rank,
        matches: &Match,
        instructions: &Instructions,
        tier: Tier,
    ) {
        self.add_software_rule(table, rank, matches, instructions);
        self.write_tcam(table, rank.id, matches, tier);
    }

    /// Gives a rule other instructions. Its counters go on.
    pub fn set_instructions(
        &mut self,
        table: TableId,
        rule: RuleId,
        matches: &Match,
        instructions: &Instructions,
    ) {
        let rank = self.hits[rule.index()].rank();
        self.remove(table, rule, matches);
        self.insert(table, rank, matches, instructions);
        self.refresh_tcam(rule);
    }

    /// Removes a rule. Its counters stay readable until its id is used again; its instructions do not.
    pub fn remove_rule(&mut self, table: TableId, rule: RuleId, matches: &Match) {
        self.erase_tcam(rule);
        self.remove(table, rule, matches);
    }

    /// A rule's instructions.
    pub fn instructions(&self, rule: RuleId) -> &Instructions {
        self.programs.get(self.hits[rule.index()].payload())
    }

    /// Whether the rules would have no more than `most` actions if one more had these
    /// instructions. Equal instructions are stored, and counted, once.
    pub fn has_room_for(&self, instructions: &Instructions, most: usize) -> bool {
        let new = instructions.apply.len() + instructions.write.len();
        self.programs.actions + new <= most || self.programs.has(instructions)
    }

    /// The packets that a rule has matched since it was added.
    pub fn rule_counts(&self, rule: RuleId) -> Counts {
        (self.own_usage(rule) + self.cuts.usage(rule)).counts
    }

    /// When a rule last matched a packet.
    pub fn last_hit(&self, rule: RuleId) -> Option<Time> {
        (self.own_usage(rule) + self.cuts.usage(rule)).last_hit
    }

    /// The packets of a rule that no cut has served, and when the last of them came.
    pub fn uncut_packets(&self, rule: RuleId) -> Option<(u64, Time)> {
        let usage = self.own_usage(rule);
        Some((usage.counts.packets, usage.last_hit?))
    }

    /// Adds or replaces a group. Its counters start at zero.
    pub fn set_group(&mut self, id: GroupId, group: &Group) {
        let entry = Arc::new(GroupEntry::new(group, &self.ports, self.lcores()));
        self.groups.insert(id, (group.clone(), entry.clone()));
        self.change(Change::Group(id, Some(entry)));
    }

    /// Removes a group. What is still sent to it is dropped.
    pub fn remove_group(&mut self, id: GroupId) {
        self.groups.remove(&id);
        self.change(Change::Group(id, None));
    }

    /// The traffic of a group, if it exists.
    pub fn group_counts(&self, id: GroupId) -> Option<GroupCounts> {
        self.groups.get(&id).map(|(_, entry)| entry.counts())
    }

    /// Adds or replaces a meter. Its counters start at zero and its buckets full.
    /// [`MeterId::CONTROLLER`] limits the packets that go to the agent.
    pub fn set_meter(&mut self, id: MeterId, meter: &Meter) {
        let entry = Arc::new(MeterEntry::new(meter, self.lcores()));
        self.meters.insert(id, entry.clone());
        self.change(Change::Meter(id, Some(entry)));
    }

    /// Removes a meter. What is still sent through it passes.
    pub fn remove_meter(&mut self, id: MeterId) {
        self.meters.remove(&id);
        self.change(Change::Meter(id, None));
    }

    /// The traffic of a meter, if it exists.
    pub fn meter_counts(&self, id: MeterId) -> Option<MeterCounts> {
        self.meters.get(&id).map(|meter| meter.counts())
    }

    /// Sets switch-wide behaviour.
    pub fn set_settings(&mut self, settings: Settings) {
        self.change(Change::Settings(settings));
    }

    /// Takes the packets that wait for the controllers now, and none that arrive meanwhile.
    ///
    /// Lcores make no system call, so nothing signals an upcall: the agent has to ask. After a
    /// commit, one pass over this sees every upcall that names a removed rule.
    pub fn upcalls(&mut self) -> impl Iterator<Item = Upcall> {
        let lcores = self.inlets.iter_mut().map(|(upcalls, _)| upcalls);
        lcores.flat_map(|lcore| (0..lcore.waiting()).map_while(|_| lcore.receive()))
    }

    /// Whether [`Control::upcalls`] has any.
    pub fn has_upcalls(&self) -> bool {
        self.inlets.iter().any(|(upcalls, _)| upcalls.waiting() > 0)
    }

    /// Takes the lcores' samples. One may name a rule that has gone since.
    pub fn samples(&mut self) -> impl Iterator<Item = Sample> {
        let lcores = self.inlets.iter_mut().map(|(_, samples)| samples);
        lcores.flat_map(|lcore| (0..lcore.slots()).map_while(|_| lcore.pop().ok()))
    }

    /// Takes the samples, and keeps what they say of the software tier's rules.
    pub fn sightings(&mut self) -> impl Iterator<Item = Sighting> {
        self.samples().filter_map(|sample| sample.sighting())
    }

    /// Whether the software tier is held to a model.
    pub fn is_modelled(&self) -> bool {
        self.shared.server.is_some()
    }

    /// Says how many rules the software tier has, on which a modelled lookup's time depends.
    /// Returns the rate that the model can serve then, if there is a limit.
    pub fn set_software_rules(&mut self, rules: usize) -> Option<Pps> {
        let server = self.shared.server.as_ref()?;
        server.set_rules(rules);
        Some(Pps(server.model.service_time(rules).as_secs_f64().recip()))
            .filter(|r| r.0.is_finite())
    }

    /// Commits, and says what would become of `frame` if it came from `in_port`, if that exists.
    pub fn trace(&mut self, in_port: PortNo, frame: Vec<u8>, now: Time) -> Option<Trace> {
        self.commit();
        let (port, state) = (self.monitor.position(in_port)?, self.writer.enter()?);
        Some(crate::trace::trace(&self.shared, &state, port, frame, now))
    }

    /// Commits, and has an lcore send a packet. Injections are carried out in order.
    pub fn inject(&mut self, injection: Injection) -> Result<(), Full> {
        self.commit();
        self.injector.submit(injection, &self.ports)
    }

    /// Whether [`Control::inject`] would succeed.
    pub fn can_inject(&self) -> bool {
        self.injector.has_room()
    }

    /// How many packets were injected so far.
    pub fn injections_submitted(&self) -> u64 {
        self.injector.submitted()
    }

    /// How many of them an lcore has carried out.
    pub fn injections_finished(&self) -> u64 {
        self.injector.finished()
    }

    /// The counters of ports, queues and tables.
    pub fn monitor(&self) -> &Monitor {
        &self.monitor
    }

    /// Applies the tuner's results and has it go on. Returns whether it has more to do.
    fn regroup(&mut self, wait: bool) -> bool {
        self.uncommitted.extend(self.tuner.finish(wait));
        self.commit();
        self.writer.enter().is_some_and(|state| self.tuner.start(&state, wait))
    }

    fn change(&mut self, change: Change) {
        self.uncommitted.push(change);
    }

    fn insert(&mut self, table: TableId, rank: Rank, matches: &Match, instructions: &Instructions) {
        let hit = Hit::new(rank, self.program_for(instructions));
        self.hits[rank.id.index()] = hit;
        self.tuner.note_change(Tier::Software, table);
        self.change(Change::Insert(table, matches.clone(), hit, None));
    }

    fn remove(&mut self, table: TableId, rule: RuleId, matches: &Match) {
        let hit = self.hits[rule.index()];
        self.programs.release(hit.payload());
        self.tuner.note_change(Tier::Software, table);
        self.change(Change::Remove(table, matches.clone(), hit));
    }

    fn program_for(&mut self, instructions: &Instructions) -> ProgramId {
        let (id, is_new) = self.programs.acquire(instructions);
        if is_new {
            let program = Program::new(instructions, &self.ports);
            self.change(Change::Program(id, Box::new(program)));
        }
        id
    }

    fn grow(&mut self) {
        let pages = RulePage::add_to_each(&mut self.rule_pages);
        self.hits.resize(self.hits.len() + RulePage::RULES, Hit::NONE);
        self.change(Change::Grow(pages));
    }

    fn own_usage(&self, rule: RuleId) -> Usage {
        let credit = self.credits.get(&rule).copied();
        self.rule_counters(rule).map(RuleCounters::usage).chain(credit).sum()
    }

    fn rule_counters(&self, rule: RuleId) -> impl Iterator<Item = &RuleCounters> {
        self.rule_pages.iter().map(move |pages| RulePage::find(pages, rule))
    }

    fn lcores(&self) -> usize {
        self.rule_pages.len()
    }
}
