//! The rules of all tables, kept alike in placement, the datapath and the indexes.
//!
//! Nothing is stored twice: placement has a rule's match, the datapath its instructions and
//! counters, and an [`Entry`] the rest.
//!
//! A rule goes in stages. *Withdrawn*, it is in no tier or index, but can be restored. *Retired* or
//! *discarded*, it leaves the datapath at the next commit. Its id is *recycled* once nothing that
//! an lcore has handed over can name it.

mod entry;
mod fast_tier;
mod inactive;
mod indexes;
mod select;
mod tiers;
mod timers;

use datapath::Control;
use flow::{Counts, Instructions, RuleId, Time};
use offload::{Abilities, FastTier};
use openflow::{FlowFlags, FlowMod, FlowRemoved, RemovedReason};
use placement::{Cache, Placement, Rule};
use rustc_hash::FxHashMap;

pub(super) use self::entry::Entry;
use self::fast_tier::follow_rule;
pub use self::inactive::CacheCounts;
use self::inactive::Watch;
use self::indexes::Indexes;
pub use self::tiers::Pin;
use self::timers::Timers;

pub(super) struct Rules {
    /// Its rules are changed in this module only.
    pub control: Control,
    placement: Placement,
    pub fast_tier: Box<dyn FastTier>,
    pub abilities: Abilities,
    pins: Vec<Pin>,
    cache: Cache,
    watch: Watch,
    entries: Vec<Entry>,
    /// Whether each rule is from a file, up to the last that is.
    is_filed: Vec<bool>,
    /// What the datapath had counted when a rule's counters were reset, for the few that were.
    uncounted: FxHashMap<RuleId, Counts>,
    indexes: Indexes,
    timers: Timers,
    /// The retired rules that the controllers are to hear of: why they went, and when.
    notices: Vec<(RuleId, RemovedReason, Time)>,
    departed: Vec<RuleId>,
    free: Vec<RuleId>,
}

/// All of a rule that can change while it keeps its id.
pub(super) struct Version {
    pub entry: Entry,
    pub instructions: Instructions,
    pub uncounted: Counts,
}

impl Rules {
    pub fn new(control: Control, config: placement::Config) -> Self {
        let mut rules = Self {
            control,
            cache: Cache::new(config.cache),
            placement: Placement::new(config),
            fast_tier: Box::default(),
            abilities: Abilities::default(),
            pins: Vec::new(),
            watch: Watch::default(),
            entries: Vec::new(),
            is_filed: Vec::new(),
            uncounted: FxHashMap::default(),
            indexes: Indexes::default(),
            timers: Timers::default(),
            notices: Vec::new(),
            departed: Vec::new(),
            free: Vec::new(),
        };
        rules.configure_fast_tier();
        rules
    }

    pub fn placement(&self) -> &Placement {
        &self.placement
    }

    /// A rule's table, priority and match, until its id is recycled.
    pub fn rule(&self, id: RuleId) -> &Rule {
        self.placement.tiers().rule(id)
    }

    /// A rule's entry, until its id is recycled.
    pub fn entry(&self, id: RuleId) -> &Entry {
        &self.entries[id.index()]
    }

    /// A rule's instructions, unless it has been withdrawn.
    pub fn instructions(&self, id: RuleId) -> Option<&Instructions> {
        self.rule(id).tier().map(|_| self.control.instructions(id))
    }

    /// A rule's counters, as a controller sees them.
    pub fn counts(&self, id: RuleId) -> Counts {
        self.control.rule_counts(id) - self.uncounted(id)
    }

    pub fn uncounted(&self, id: RuleId) -> Counts {
        self.uncounted.get(&id).copied().unwrap_or_default()
    }

    /// Adds a rule that its table does not have, if there is room.
    pub fn add(&mut self, request: &FlowMod, now: Time) -> Option<RuleId> {
        let FlowMod { table, priority, ref matches, ref instructions, .. } = *request;
        let id = self.vacant_id()?;
        let rule = Rule::new(table, priority, matches.clone(), self.tie_of(request));
        let rank = rule.rank(id);
        if self.place(|placement, follower| placement.add(id, rule, follower)).is_err() {
            self.free.push(id);
            return None;
        }
        self.control.add_software_rule(table, rank, matches, instructions);
        self.entries[id.index()] = Entry::new(request, now);
        self.link(id);
        Some(id)
    }

    /// Changes a rule, and returns what it was. `None` if it then belongs in a tier that is full.
    pub fn revise(&mut self, id: RuleId, version: Version) -> Option<Version> {
        let fits = self.retie(id, version.entry.cookie, &version.instructions, false);
        fits.then(|| self.replace(id, version))
    }

    /// Takes back a revision.
    pub fn revert(&mut self, id: RuleId, version: Version) {
        self.retie(id, version.entry.cookie, &version.instructions, true);
        self.replace(id, version);
    }

    fn replace(&mut self, id: RuleId, version: Version) -> Version {
        let before = Version {
            entry: *self.entry(id),
            instructions: self.control.instructions(id).clone(),
            uncounted: self.uncounted(id),
        };
        self.unlink(id);
        if version.instructions != before.instructions {
            let rule = self.placement.tiers().rule(id);
            self.control.set_instructions(rule.table, id, &rule.matches, &version.instructions);
            follow_rule(&mut *self.fast_tier, id, self.placement.tiers());
            self.place(|placement, follower| placement.revise(id, follower));
        }
        if version.entry.added != before.entry.added {
            self.cache.remove(id, self.placement.tiers());
        }
        if version.uncounted != before.uncounted {
            self.uncounted.insert(id, version.uncounted);
        }
        self.entries[id.index()] = version.entry;
        self.link(id);
        before
    }

    /// Returns whether the rule was inactive.
    pub fn withdraw(&mut self, id: RuleId) -> bool {
        let was_inactive = self.is_inactive(id);
        self.unlink(id);
        self.cache.remove(id, self.placement.tiers());
        self.place(|placement, follower| placement.remove(id, follower));
        was_inactive
    }

    pub fn restore(&mut self, id: RuleId, is_inactive: bool) {
        if is_inactive {
            self.cache.insert(id, self.last_used(id), self.placement.tiers());
        }
        self.place(|placement, follower| placement.restore(id, follower));
        self.link(id);
    }

    /// Ends a withdrawn rule, with a notice if it asks for one.
    pub fn retire(&mut self, id: RuleId, reason: RemovedReason, now: Time) {
        if self.entry(id).flags.contains(FlowFlags::SEND_FLOW_REM) {
            self.notices.push((id, reason, now));
        }
        self.discard(id);
    }

    /// Ends a withdrawn rule in silence.
    pub fn discard(&mut self, id: RuleId) {
        let rule = self.placement.tiers().rule(id);
        self.control.remove_rule(rule.table, id, &rule.matches);
        self.departed.push(id);
        self.set_filed(id, false);
    }

    /// Notes whether a rule is the files', and so goes when a reload finds it in them no longer.
    pub fn set_filed(&mut self, id: RuleId, is_filed: bool) {
        if let Some(flag) = self.is_filed.get_mut(id.index()) {
            *flag = is_filed;
        } else if is_filed {
            self.is_filed.resize(id.index(), false);
            self.is_filed.push(true);
        }
    }

    /// The rules that are from files.
    pub fn filed(&self) -> impl Iterator<Item = RuleId> {
        (0..).zip(&self.is_filed).filter_map(|(id, &is_filed)| is_filed.then_some(RuleId(id)))
    }

    /// The notices of the rules that were retired. Their counters are final after a commit, or once
    /// the fast tier has reported their last packets.
    pub fn take_notices(&mut self) -> impl Iterator<Item = FlowRemoved> {
        let is_final =
            |&mut (id, ..): &mut (RuleId, _, _)| self.fast_tier.complete_until(id).is_none();
        let notices: Vec<_> = self.notices.extract_if(.., is_final).collect();
        notices.into_iter().map(|(id, reason, when)| {
            let Rule { table, priority, ref matches, .. } = *self.rule(id);
            let Entry { cookie, added, idle_timeout, hard_timeout, .. } = *self.entry(id);
            FlowRemoved {
                reason,
                table,
                priority,
                matches: matches.clone(),
                cookie,
                duration: when - added,
                idle_timeout,
                hard_timeout,
                counts: self.counts(id),
            }
        })
    }

    /// Whether some ids wait to be recycled.
    pub fn has_departed(&self) -> bool {
        !self.departed.is_empty()
    }

    /// Frees the ids of the rules that have left the datapath, and whose notices have been taken.
    pub fn recycle(&mut self) {
        self.departed.reverse();
        let is_final = |id: &mut RuleId| self.fast_tier.complete_until(*id).is_none();
        for id in self.departed.extract_if(.., is_final) {
            self.uncounted.remove(&id);
            self.free.push(id);
        }
    }

    fn vacant_id(&mut self) -> Option<RuleId> {
        self.free.pop().or_else(|| {
            let id = RuleId(self.entries.len() as u32);
            (id.0 < RuleId::LIMIT).then(|| self.entries.push(Entry::default())).map(|()| id)
        })
    }

    fn link(&mut self, id: RuleId) {
        self.index(id, true);
        self.start_timer(id);
    }

    fn unlink(&mut self, id: RuleId) {
        self.index(id, false);
        self.timers.cancel(id);
    }
}
