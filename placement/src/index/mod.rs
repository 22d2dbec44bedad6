//! Finds rules by match, among those that one tier holds of one table.
//!
//! Rules with the same mask form a *shape*, in which they are hashed by value. A query that fixes
//! all the bits of a shape costs one probe, and a search that leaves a few of them open costs one
//! for each of their values. Any other has to read the whole shape, unless the shape's priorities,
//! or the bits that its rules have in common, rule it out.
//!
//! A search with a limited [`Effort`] gives up rather than read many rules or shapes. One that must
//! have its answer goes through a [`Trie`], once such searches have wasted enough to pay for that.

#[cfg(test)]
mod tests;
mod trie;

use std::collections::BTreeSet;
use std::hash::Hasher;
use std::ops::RangeInclusive;
use std::sync::{Mutex, PoisonError};

use flow::{Key, Match, RuleId, Ternary, subsets};
use hashbrown::HashTable;
use rustc_hash::FxHasher;

pub(crate) use self::trie::Query;
use self::trie::{Relation, Trie};
use crate::Rule;

/// How many more shapes and rules a search may read.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Effort(pub usize);

/// A search would have taken more than its [`Effort`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct GaveUp;

impl Effort {
    pub fn spend(&mut self, amount: usize) -> Result<(), GaveUp> {
        self.0 = self.0.checked_sub(amount).ok_or(GaveUp)?;
        Ok(())
    }

    /// The first of `ids` that `accepts` takes. Each one that it looks at costs one.
    pub fn find(
        &mut self,
        ids: impl Iterator<Item = RuleId>,
        mut accepts: impl FnMut(RuleId) -> bool,
    ) -> Result<Option<RuleId>, GaveUp> {
        for id in ids {
            self.spend(1)?;
            if accepts(id) {
                return Ok(Some(id));
            }
        }
        Ok(None)
    }
}

/// A search with less effort than this is for a flow-mod. Giving up on a large shape is quicker
/// than probing it, and only leaves a rule in software.
const PROBING_EFFORT: usize = 1 << 15;
/// A search that reads no more shapes and rules in vain than this is as quick as any.
const QUICK_WASTE: usize = 128;
/// A trie is made when slower searches have read every rule so many times over in vain.
const WASTE_PER_RULE: usize = 4;
/// A hash table slows down with each entry that has the same hash, so it gets no more than this.
const MOST_PER_HASH: usize = 8;

/// Ids only: the methods take the list of all rules to read them in.
#[derive(Debug, Default)]
pub(crate) struct Index {
    shapes: HashTable<Shape>,
    priorities: Span,
    len: usize,
    /// A search changes it, and takes the index by a shared reference.
    shortcut: Mutex<Shortcut>,
}

/// The way for searches that the shapes serve badly. Most tables never need it.
#[derive(Debug)]
enum Shortcut {
    /// Such searches have read so many shapes and rules in vain.
    Unbuilt(usize),
    Built(Trie),
}

impl Default for Shortcut {
    fn default() -> Self {
        Shortcut::Unbuilt(0)
    }
}

#[derive(Debug)]
struct Shape {
    /// Its values are zero.
    mask: Match,
    /// Covers every rule that the shape has had.
    hull: Match,
    priorities: Span,
    rules: HashTable<RuleId>,
    /// The rest of the rules that have one match at many priorities: by hash, then by priority.
    twins: BTreeSet<(u64, u16, RuleId)>,
}

/// Holds every priority that was added. Removals do not narrow it.
#[derive(Clone, Copy, Debug, Default)]
struct Span(Option<(u16, u16)>);

impl Index {
    pub fn insert(&mut self, id: RuleId, rules: &[Rule]) {
        let Rule { priority, matches, .. } = &rules[id.index()];
        let is_its = |shape: &Shape| same_mask(&shape.mask, matches);
        let entry = self.shapes.entry(hash_mask(matches), is_its, |shape| hash_mask(&shape.mask));
        let shape = entry.or_insert_with(|| Shape::of(matches)).into_mut();
        shape.widen_hull(matches);
        shape.priorities.add(*priority);
        let hash = hash_value(matches);
        // Rules of one match differ in priority, which spares most tables this probe.
        if shape.priorities.width() > MOST_PER_HASH
            && shape.rules.iter_hash(hash).nth(MOST_PER_HASH - 1).is_some()
        {
            shape.twins.insert((hash, *priority, id));
        } else {
            shape.rules.insert_unique(hash, id, rehash(rules));
        }
        self.priorities.add(*priority);
        self.len += 1;
        self.update_trie(|trie| trie.insert(id, &rules[id.index()]));
    }

    pub fn remove(&mut self, id: RuleId, rules: &[Rule]) {
        let rule @ Rule { matches, .. } = &rules[id.index()];
        let is_its = |shape: &Shape| same_mask(&shape.mask, matches);
        let Ok(mut shape) = self.shapes.find_entry(hash_mask(matches), is_its) else { return };
        if !shape.get_mut().remove(id, rules) {
            return;
        }
        if shape.get().len() == 0 {
            shape.remove();
            shrink_if_sparse(&mut self.shapes, |shape| hash_mask(&shape.mask));
        }
        if self.shapes.is_empty() {
            self.priorities = Span::default();
        }
        self.len -= 1;
        self.update_trie(|trie| trie.remove(id, rule));
    }

    /// How many different masks its rules have.
    pub fn masks(&self) -> usize {
        self.shapes.len()
    }

    /// The rule with this priority and match.
    pub fn find(&self, priority: u16, matches: &Match, rules: &[Rule]) -> Option<RuleId> {
        let shape =
            self.shapes.find(hash_mask(matches), |shape| same_mask(&shape.mask, matches))?;
        let is_it = |id: &RuleId| {
            let rule = &rules[id.index()];
            rule.priority == priority && rule.matches == *matches
        };
        let priorities = priority..=priority;
        if !shape.priorities.meets(&priorities) {
            return None;
        }
        let hash = hash_value(matches);
        if shape.twins.is_empty() {
            return shape.rules.find(hash, is_it).copied();
        }
        shape.with_hash(hash, &priorities).find(is_it)
    }

    /// The highest-ranked rule that matches `key`.
    pub fn lookup(&self, key: &Key, rules: &[Rule]) -> Option<RuleId> {
        let shapes = self.shapes.iter();
        let candidates = shapes.flat_map(|shape| shape.probe(|word| key.0[word], &(0..=u16::MAX)));
        let matching = candidates.filter(|id| rules[id.index()].matches.matches(key));
        matching.max_by_key(|&id| rules[id.index()].rank(id))
    }

    /// Every rule that passes `query`, in no set order.
    pub fn all(&self, query: &Query, rules: &[Rule]) -> Vec<RuleId> {
        let mut found = Vec::new();
        self.search_to_the_end(query, rules, |id| {
            found.push(id);
            false
        });
        found
    }

    /// Whether a rule passes `query`.
    pub fn any(&self, query: &Query, rules: &[Rule]) -> bool {
        self.search_to_the_end(query, rules, |_| true).is_some()
    }

    /// The first rule of these priorities that overlaps `matches` and that `wanted` accepts.
    pub fn search(
        &self,
        matches: &Match,
        priorities: RangeInclusive<u16>,
        rules: &[Rule],
        effort: &mut Effort,
        wanted: impl FnMut(RuleId) -> bool,
    ) -> Result<Option<RuleId>, GaveUp> {
        self.search_shapes(&Query::overlapping(matches, priorities), rules, effort, wanted)
    }

    fn search_to_the_end(
        &self,
        query: &Query,
        rules: &[Rule],
        mut wanted: impl FnMut(RuleId) -> bool,
    ) -> Option<RuleId> {
        let shortcut = &mut *self.shortcut.lock().unwrap_or_else(PoisonError::into_inner);
        match shortcut {
            Shortcut::Built(trie) => {
                let found = trie.search(query, rules, wanted);
                if trie.is_outdated() {
                    *shortcut = Shortcut::default();
                }
                found
            }
            Shortcut::Unbuilt(waste) => {
                let mut effort = Effort(usize::MAX);
                let mut passed = 0;
                let found = self.search_shapes(query, rules, &mut effort, |id| {
                    passed += 1;
                    wanted(id)
                });
                let in_vain = usize::MAX - effort.0 - passed;
                if in_vain > QUICK_WASTE {
                    *waste += in_vain;
                    if *waste > WASTE_PER_RULE * self.len {
                        let ids = self.shapes.iter().flat_map(Shape::ids);
                        *shortcut = Shortcut::Built(Trie::new(ids));
                    }
                }
                found.expect("its effort has no limit")
            }
        }
    }

    fn search_shapes(
        &self,
        query: &Query,
        rules: &[Rule],
        effort: &mut Effort,
        mut wanted: impl FnMut(RuleId) -> bool,
    ) -> Result<Option<RuleId>, GaveUp> {
        if !self.priorities.meets(&query.priorities) {
            return Ok(None);
        }
        effort.spend(self.shapes.len())?;
        for shape in self.shapes.iter().filter(|shape| shape.may_pass(query)) {
            let accepts = |id: RuleId| query.accepts(&rules[id.index()]) && wanted(id);
            if let Some(id) = shape.search(query, rules, effort, accepts)? {
                return Ok(Some(id));
            }
        }
        Ok(None)
    }

    #[inline]
    fn update_trie(&mut self, change: impl FnOnce(&mut Trie)) {
        let shortcut = self.shortcut.get_mut().unwrap_or_else(PoisonError::into_inner);
        if let Shortcut::Built(trie) = shortcut {
            change(trie);
            if trie.is_outdated() {
                *shortcut = Shortcut::default();
            }
        }
    }
}

impl Shape {
    fn of(matches: &Match) -> Self {
        let mask = matches.terms().map(|(word, term)| (word, Ternary { value: 0, ..term }));
        Self {
            mask: Match::from_words(mask),
            hull: matches.clone(),
            priorities: Span::default(),
            rules: HashTable::new(),
            twins: BTreeSet::new(),
        }
    }

    fn len(&self) -> usize {
        self.rules.len() + self.twins.len()
    }

    fn ids(&self) -> impl Iterator<Item = RuleId> {
        self.rules.iter().copied().chain(self.twins.iter().map(|&(.., id)| id))
    }

    /// Removes a rule, and returns whether it was there.
    fn remove(&mut self, id: RuleId, rules: &[Rule]) -> bool {
        let Rule { priority, matches, .. } = &rules[id.index()];
        let hash = hash_value(matches);
        let Ok(member) = self.rules.find_entry(hash, |&member| member == id) else {
            return self.twins.remove(&(hash, *priority, id));
        };
        member.remove();
        shrink_if_sparse(&mut self.rules, rehash(rules));
        true
    }

    /// Whether what its rules have in common allows one of them to pass `query`.
    #[inline]
    fn may_pass(&self, query: &Query) -> bool {
        #[cfg(test)]
        tests::count_read();
        self.priorities.meets(&query.priorities)
            && self.hull.overlaps(query.matches)
            && (query.relation == Relation::Overlapping || has_bits_of(&self.mask, query.matches))
    }

    fn widen_hull(&mut self, matches: &Match) {
        if !self.hull.covers(matches) {
            self.hull = Match::from_words(self.hull.terms().map(|(word, term)| {
                let differing = term.value ^ matches.term(word).value;
                (word, Ternary { mask: term.mask & !differing, ..term })
            }));
        }
    }

    /// The first rule that `accepts` takes, of at least those that overlap `query`.
    fn search(
        &self,
        Query { matches: query, priorities, .. }: &Query,
        rules: &[Rule],
        effort: &mut Effort,
        mut accepts: impl FnMut(RuleId) -> bool,
    ) -> Result<Option<RuleId>, GaveUp> {
        let open_in = |word: usize| self.mask.term(word).mask & !query.term(word).mask;
        let mut open_words = self.mask.words().iter().filter(|&word| open_in(word) != 0);
        let Some(word) = open_words.next() else {
            return effort.find(self.probe(|word| query.term(word).value, priorities), accepts);
        };
        let open = open_in(word);
        let probes = 1usize.checked_shl(open.count_ones()).filter(|_| open_words.next().is_none());
        let pays = |&probes: &usize| probes < self.len() && effort.0 >= PROBING_EFFORT;
        let Some(probes) = probes.filter(pays) else {
            let is_affordable = self.len() <= effort.0;
            return if is_affordable { effort.find(self.ids(), accepts) } else { Err(GaveUp) };
        };
        // A /22 among a million /24s takes four probes.
        effort.spend(probes)?;
        for varied in subsets(open) {
            let read = |at: usize| query.term(at).value | if at == word { varied } else { 0 };
            // A probe also finds rules of other values, which must not be reported twice.
            let own = self
                .probe(read, priorities)
                .filter(|id| rules[id.index()].matches.term(word).value & open == varied);
            if let Some(id) = effort.find(own, &mut accepts)? {
                return Ok(Some(id));
            }
        }
        Ok(None)
    }

    /// At least the rules of these priorities that match the key whose words `read` returns.
    fn probe<F: Fn(usize) -> u64>(
        &self,
        read: F,
        priorities: &RangeInclusive<u16>,
    ) -> impl Iterator<Item = RuleId> + use<'_, F> {
        let value = self.mask.terms().map(|(word, term)| read(word) & term.mask);
        self.with_hash(hash(value), priorities)
    }

    /// At least the rules of these priorities whose value has this hash.
    fn with_hash(
        &self,
        hash: u64,
        priorities: &RangeInclusive<u16>,
    ) -> impl Iterator<Item = RuleId> + use<'_> {
        let first = (hash, *priorities.start(), RuleId(0));
        let last = (hash, *priorities.end(), RuleId(u32::MAX));
        let twins = self.twins.range(first..=last).map(|&(.., id)| id);
        self.rules.iter_hash(hash).copied().chain(twins)
    }
}

impl Span {
    fn add(&mut self, priority: u16) {
        let (low, high) = self.0.unwrap_or((priority, priority));
        self.0 = Some((low.min(priority), high.max(priority)));
    }

    fn width(self) -> usize {
        self.0.map_or(0, |(low, high)| usize::from(high - low) + 1)
    }

    fn meets(self, priorities: &RangeInclusive<u16>) -> bool {
        self.0.is_some_and(|(low, high)| low <= *priorities.end() && *priorities.start() <= high)
    }
}

/// Whether every bit that matters to `narrow` matters to `wide`.
fn has_bits_of(wide: &Match, narrow: &Match) -> bool {
    narrow.terms().all(|(word, term)| term.mask & !wide.term(word).mask == 0)
}

fn same_mask(a: &Match, b: &Match) -> bool {
    a.words() == b.words() && a.terms().zip(b.terms()).all(|((_, a), (_, b))| a.mask == b.mask)
}

fn hash_mask(matches: &Match) -> u64 {
    hash(matches.terms().map(|(word, term)| term.mask ^ word as u64))
}

fn hash_value(matches: &Match) -> u64 {
    hash(matches.terms().map(|(_, term)| term.value))
}

fn rehash(rules: &[Rule]) -> impl Fn(&RuleId) -> u64 {
    |id| hash_value(&rules[id.index()].matches)
}

fn hash(words: impl Iterator<Item = u64>) -> u64 {
    let mut hasher = FxHasher::default();
    // Fields sit anywhere in a word, and the hasher's multiplication carries bits upwards only.
    words.for_each(|word| hasher.write_u64(word ^ word >> 32));
    hasher.finish()
}

/// Reading a whole table takes time in proportion to its capacity.
fn shrink_if_sparse<T>(table: &mut HashTable<T>, hasher: impl Fn(&T) -> u64) {
    if table.capacity() > 8 * table.len() + 16 {
        table.shrink_to(2 * table.len(), hasher);
    }
}
