//! The rules, the two tiers that hold them, and the questions that can be asked of them.
//!
//! A TCAM rule is a *dependant* of every higher-ranked rule that overlaps it. The tiers act as one
//! table as long as each software rule with a dependant has a *cover*: a TCAM entry of its own
//! match and rank that sends packets to software. A packet that a cover wins matches no TCAM rule
//! above the covered one, so the software table's answer is the right one.

mod covers;
mod cuts;
mod moves;

use std::cell::OnceCell;
use std::collections::VecDeque;

use flow::{Key, Match, RuleId, TableId, Tier, Time};
use smallvec::SmallVec;
use tcam_model::{Design, Role, Tcam};

use self::covers::Covers;
use crate::Rule;
use crate::cuts::Cuts;
use crate::index::{Effort, GaveUp, Index, Query};
use crate::sieve::Sieve;

/// Beyond this, reading the TCAM from the bottom finds a dependant sooner than its index does.
const INDEX_EFFORT: Effort = Effort(32);
/// What one expiring rule may spend on the rules beneath it.
const BENEATH_EFFORT: Effort = Effort(1 << 14);
/// A table with more masks than this is searched through a sieve.
const MANY_MASKS: usize = 64;
/// A search with less effort to spend than this must not wait for a sieve to be made.
const SIEVE_EFFORT: usize = 1 << 17;

/// Software rules that are about to get a cover.
pub(crate) type Uncovered = SmallVec<[RuleId; 4]>;

/// The rules, and the two tiers that hold them.
#[derive(Debug)]
pub struct Tiers {
    rules: Vec<Rule>,
    tcam: Tcam,
    covers: Covers,
    pub(crate) cuts: Cuts,
    tables: Vec<Table>,
    tcam_rules: usize,
    software_rules: usize,
    now: Time,
    /// The rules whose writes have not taken effect, and when they will, the soonest first.
    arrivals: VecDeque<(Time, RuleId)>,
    /// Whether a device says when a write has taken effect, in place of the model's clock.
    pub(crate) awaits_device: bool,
}

#[derive(Debug, Default)]
struct Table {
    tcam: Index,
    covered: Index,
    software: Index,
    /// The rules of both tiers. It is made when a search first calls for it.
    sieve: OnceCell<Sieve>,
    len: usize,
}

impl Table {
    fn add(&mut self, id: RuleId, rule: &Rule) {
        self.len += 1;
        self.sieve.get_mut().into_iter().for_each(|sieve| sieve.insert(id, rule));
        self.drop_outdated_sieve();
    }

    fn remove(&mut self, id: RuleId) {
        self.len -= 1;
        self.sieve.get_mut().into_iter().for_each(|sieve| sieve.remove(id));
        self.drop_outdated_sieve();
    }

    fn drop_outdated_sieve(&mut self) {
        if self.sieve.get().is_some_and(Sieve::is_outdated) {
            self.sieve.take();
        }
    }
}

impl Tiers {
    pub(crate) fn new(design: Design) -> Self {
        Self {
            rules: Vec::new(),
            tcam: Tcam::new(design),
            covers: Covers::default(),
            cuts: Cuts::default(),
            tables: (0..=u8::MAX).map(|_| Table::default()).collect(),
            tcam_rules: 0,
            software_rules: 0,
            now: Time(0),
            arrivals: VecDeque::new(),
            awaits_device: false,
        }
    }

    /// The rule that last had this id, even if it has been removed.
    ///
    /// # Panics
    ///
    /// If neither this id nor a higher one was ever added.
    pub fn rule(&self, id: RuleId) -> &Rule {
        &self.rules[id.index()]
    }

    /// One more than the highest id that was ever added.
    pub fn ids(&self) -> u32 {
        self.rules.len() as u32
    }

    /// The TCAM, with its rules and covers.
    pub fn tcam(&self) -> &Tcam {
        &self.tcam
    }

    /// How many rules a table has, in both tiers.
    pub fn rules_in(&self, table: TableId) -> usize {
        self.tables[table.index()].len
    }

    /// Searches the TCAM and then the software table. Returns the rule, and which of them found it.
    pub fn lookup(&self, table: TableId, key: &Key) -> Option<(RuleId, Tier)> {
        match self.tcam.lookup(table, key) {
            Some(entry) if entry.role == Role::Rule => {
                Some((entry.rank.id, self.rule(entry.rank.id).served_by()))
            }
            _ => Some((self.software_lookup(table, key)?, Tier::Software)),
        }
    }

    /// Searches the software table alone.
    pub fn software_lookup(&self, table: TableId, key: &Key) -> Option<RuleId> {
        self.tables[table.index()].software.lookup(key, &self.rules)
    }

    /// The rule with this priority and match.
    pub fn find(&self, table: TableId, priority: u16, matches: &Match) -> Option<RuleId> {
        self.indexes(table).find_map(|index| index.find(priority, matches, &self.rules))
    }

    /// The rules whose packets all match `filter`, in no set order.
    pub fn covered(&self, table: TableId, filter: &Match) -> impl Iterator<Item = RuleId> {
        self.indexes(table).flat_map(|index| index.all(&Query::covered_by(filter), &self.rules))
    }

    /// Whether some packet matches both `matches` and a rule of this priority.
    pub fn overlaps(&self, table: TableId, priority: u16, matches: &Match) -> bool {
        let query = Query::overlapping(matches, priority..=priority);
        self.indexes(table).any(|index| index.any(&query, &self.rules))
    }

    /// Whether `wanted` accepts a rule that overlaps `id` and has no higher priority. `None` if
    /// there are too many to ask.
    pub fn any_beneath(&self, id: RuleId, wanted: impl Fn(RuleId) -> bool) -> Option<bool> {
        let (Rule { table, priority, matches, .. }, mut effort) = (self.rule(id), BENEATH_EFFORT);
        let wanted = |other| other != id && wanted(other);
        self.indexes(*table).try_fold(false, |found, index| {
            let search = index.search(matches, 0..=*priority, &self.rules, &mut effort, wanted);
            Some(found || search.ok()?.is_some())
        })
    }

    /// The TCAM's rules, in no set order.
    pub fn in_tcam(&self) -> impl Iterator<Item = RuleId> {
        let entries = (0..=u8::MAX).flat_map(|table| self.tcam.entries(TableId(table)));
        entries.filter(|entry| entry.role == Role::Rule).map(|entry| entry.rank.id)
    }

    /// Whether a software rule has a cover in the TCAM.
    pub fn has_cover(&self, id: RuleId) -> bool {
        self.covers.contains(id)
    }

    /// The rules above a TCAM rule that overlap it, unless there are more than `most`. Each has an
    /// entry or a cover.
    pub fn above(&self, id: RuleId, most: usize) -> Option<Vec<RuleId>> {
        let above = self.entries_above_up_to(id, most.saturating_add(1), &mut Effort(usize::MAX));
        (above.len() <= most).then_some(above)
    }

    /// The TCAM rules that a rule outranks and overlaps, or did before it was removed.
    pub fn beneath(&self, id: RuleId) -> Vec<RuleId> {
        let rule @ Rule { table, priority, matches, .. } = self.rule(id);
        let query = Query::overlapping(matches, 0..=*priority);
        let mut beneath = self.tables[table.index()].tcam.all(&query, &self.rules);
        beneath.retain(|&other| self.rule(other).rank(other) < rule.rank(id));
        beneath
    }

    pub(crate) fn rules(&self) -> &[Rule] {
        &self.rules
    }

    /// The slots of a rule's entry or cover.
    pub(crate) fn width(&self, id: RuleId) -> usize {
        self.rule(id).width.into()
    }

    /// Whether `id` must be in the TCAM, or have a cover, while `other` is there.
    pub(crate) fn is_above(&self, id: RuleId, other: RuleId) -> bool {
        let (upper, lower) = (self.rule(id), self.rule(other));
        upper.table == lower.table
            && upper.rank(id) > lower.rank(other)
            && upper.matches.overlaps(&lower.matches)
    }

    pub(crate) fn tcam_rules(&self) -> usize {
        self.tcam_rules
    }

    pub(crate) fn software_rules(&self) -> usize {
        self.software_rules
    }

    pub(crate) fn covers(&self) -> usize {
        self.covers.len()
    }

    /// One of a rule's dependants. The cost is bounded by the size of the TCAM.
    pub(crate) fn dependant(&self, id: RuleId) -> Option<RuleId> {
        let rule @ Rule { table, priority, matches, .. } = self.rule(id);
        let rank = rule.rank(id);
        let is_below = |other| self.rule(other).rank(other) < rank;
        let (index, mut effort) = (&self.tables[table.index()].tcam, INDEX_EFFORT);
        index.search(matches, 0..=*priority, &self.rules, &mut effort, is_below).unwrap_or_else(
            |GaveUp| {
                let mut below = self.tcam.entries(*table).rev().take_while(|e| e.rank < rank);
                let found = below.find(|e| e.role == Role::Rule && e.matches.overlaps(matches));
                found.map(|entry| entry.rank.id)
            },
        )
    }

    /// The dependant of the highest rank. It takes a pass over the TCAM to find.
    fn highest_dependant(&self, id: RuleId) -> Option<RuleId> {
        // The index often knows at once that there is none.
        self.dependant(id)?;
        let entries = self.tcam.entries(self.rule(id).table);
        let mut rules = entries.filter(|entry| entry.role == Role::Rule).map(|entry| entry.rank.id);
        rules.find(|&other| self.is_above(id, other))
    }

    /// The end of a chain of dependants that starts at `id`: a rule that has none of its own.
    pub(crate) fn last_dependant(&self, id: RuleId) -> RuleId {
        std::iter::successors(Some(id), |&id| self.dependant(id)).last().unwrap_or(id)
    }

    /// The software rules that need a new cover before `id` may enter the TCAM, unless they would
    /// take more than `most` slots, or one can have none, or they are too much effort to find.
    pub(crate) fn uncovered(
        &self,
        id: RuleId,
        most: usize,
        effort: &mut Effort,
    ) -> Option<Uncovered> {
        let mut uncovered = Uncovered::new();
        let mut slots = 0;
        let one_too_many = |other| {
            if self.has_cover(other) {
                return false;
            }
            uncovered.push(other);
            slots += self.width(other);
            slots > most || self.width(other) == 0
        };
        let excess =
            self.find_above(id, &self.rule(id).matches, Tier::Software, effort, one_too_many);
        matches!(excess, Ok(None)).then_some(uncovered)
    }

    /// The first rule of a tier that outranks `id`, overlaps `part` of its match, and that `wanted`
    /// accepts.
    fn find_above(
        &self,
        id: RuleId,
        part: &Match,
        tier: Tier,
        effort: &mut Effort,
        mut wanted: impl FnMut(RuleId) -> bool,
    ) -> Result<Option<RuleId>, GaveUp> {
        let rule = self.rule(id);
        let table = &self.tables[rule.table.index()];
        let mut wanted = |other| self.rule(other).rank(other) > rule.rank(id) && wanted(other);
        let index = if tier == Tier::Tcam { &table.tcam } else { &table.software };
        if tier == Tier::Tcam || index.masks() <= MANY_MASKS || effort.0 < SIEVE_EFFORT {
            return index.search(part, rule.priority..=u16::MAX, &self.rules, effort, wanted);
        }
        let sieve = table.sieve.get_or_init(|| {
            Sieve::new(&Vec::from_iter(self.covered(rule.table, &Match::default())), &self.rules)
        });
        effort.spend(sieve.effort())?;
        effort.find(sieve.candidates(part, rule.priority), |other| {
            let above = self.rule(other);
            above.in_software && above.matches.overlaps(part) && wanted(other)
        })
    }

    /// The entries, rules and covers alike, of which a TCAM rule is a dependant: as many of them as
    /// the effort finds.
    pub(crate) fn entries_above(&self, id: RuleId, effort: &mut Effort) -> Vec<RuleId> {
        self.entries_above_up_to(id, usize::MAX, effort)
    }

    fn entries_above_up_to(&self, id: RuleId, most: usize, effort: &mut Effort) -> Vec<RuleId> {
        let rule @ Rule { table, priority, matches, .. } = self.rule(id);
        let (table, mut above) = (&self.tables[table.index()], Vec::new());
        for index in [&table.covered, &table.tcam] {
            let note = |other| {
                above.extend((self.rule(other).rank(other) > rule.rank(id)).then_some(other));
                above.len() >= most
            };
            let (Ok(_) | Err(GaveUp)) =
                index.search(matches, *priority..=u16::MAX, &self.rules, effort, note);
        }
        above
    }

    fn indexes(&self, table: TableId) -> impl Iterator<Item = &Index> {
        let table = &self.tables[table.index()];
        [&table.tcam, &table.software].into_iter()
    }
}
