//! Finds rules by match, among those that one tier holds of one table.
//!
//! Rules with the same mask form a *shape*, in which they are hashed by value. A query that fixes
//! all the bits of a shape costs one probe, and a search that leaves a few of them open costs one
//! for each of their values. Any other has to read the whole shape, unless the shape's priorities,
//! or the bits that its rules have in common, rule it out.

use std::hash::Hasher;
use std::ops::RangeInclusive;

use flow::{Key, Match, RuleId, Ternary, subsets};
use hashbrown::HashTable;
use rustc_hash::FxHasher;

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

/// Ids only: the methods take the list of all rules to read them in.
#[derive(Debug, Default)]
pub(crate) struct Index {
    shapes: HashTable<Shape>,
    priorities: Span,
}

#[derive(Debug)]
struct Shape {
    /// Its values are zero.
    mask: Match,
    /// Covers every rule that the shape has had.
    hull: Match,
    priorities: Span,
    rules: HashTable<RuleId>,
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
        shape.rules.insert_unique(hash_value(matches), id, rehash(rules));
        self.priorities.add(*priority);
    }

    pub fn remove(&mut self, id: RuleId, rules: &[Rule]) {
        let matches = &rules[id.index()].matches;
        let is_its = |shape: &Shape| same_mask(&shape.mask, matches);
        let Ok(mut shape) = self.shapes.find_entry(hash_mask(matches), is_its) else { return };
        let members = &mut shape.get_mut().rules;
        if let Ok(member) = members.find_entry(hash_value(matches), |&member| member == id) {
            member.remove();
        }
        shrink_if_sparse(members, rehash(rules));
        if members.is_empty() {
            shape.remove();
            shrink_if_sparse(&mut self.shapes, |shape| hash_mask(&shape.mask));
        }
        if self.shapes.is_empty() {
            self.priorities = Span::default();
        }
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
        let possible = shape.priorities.meets(&(priority..=priority));
        possible.then(|| shape.rules.find(hash_value(matches), is_it).copied())?
    }

    /// The highest-ranked rule that matches `key`.
    pub fn lookup(&self, key: &Key, rules: &[Rule]) -> Option<RuleId> {
        let candidates = self.shapes.iter().flat_map(|shape| shape.probe(|word| key.0[word]));
        let matching = candidates.filter(|id| rules[id.index()].matches.matches(key));
        matching.max_by_key(|&id| rules[id.index()].rank(id))
    }

    /// The rules that `filter` covers.
    pub fn covered(&self, filter: &Match, rules: &[Rule]) -> impl Iterator<Item = RuleId> {
        let shapes = self.shapes.iter();
        let possible = shapes.filter(|s| has_bits_of(&s.mask, filter) && s.hull.overlaps(filter));
        let candidates = possible.flat_map(|shape| shape.candidates(filter));
        candidates.filter(|id| filter.covers(&rules[id.index()].matches))
    }

    /// The first rule of these priorities that overlaps `matches` and that `wanted` accepts.
    pub fn search(
        &self,
        matches: &Match,
        priorities: RangeInclusive<u16>,
        rules: &[Rule],
        effort: &mut Effort,
        mut wanted: impl FnMut(RuleId) -> bool,
    ) -> Result<Option<RuleId>, GaveUp> {
        if !self.priorities.meets(&priorities) {
            return Ok(None);
        }
        effort.spend(self.shapes.len())?;
        for shape in &self.shapes {
            if !shape.priorities.meets(&priorities) || !shape.hull.overlaps(matches) {
                continue;
            }
            let accepts = |id: RuleId| {
                let rule = &rules[id.index()];
                priorities.contains(&rule.priority) && rule.matches.overlaps(matches) && wanted(id)
            };
            if let Some(id) = shape.search(matches, rules, effort, accepts)? {
                return Ok(Some(id));
            }
        }
        Ok(None)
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
        }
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
        query: &Match,
        rules: &[Rule],
        effort: &mut Effort,
        mut accepts: impl FnMut(RuleId) -> bool,
    ) -> Result<Option<RuleId>, GaveUp> {
        let open_in = |word: usize| self.mask.term(word).mask & !query.term(word).mask;
        let mut open_words = self.mask.words().iter().filter(|&word| open_in(word) != 0);
        let Some(word) = open_words.next() else {
            return effort.find(self.probe(|word| query.term(word).value), accepts);
        };
        let open = open_in(word);
        let probes = 1usize.checked_shl(open.count_ones()).filter(|_| open_words.next().is_none());
        let pays = |&probes: &usize| probes < self.rules.len() && effort.0 >= PROBING_EFFORT;
        let Some(probes) = probes.filter(pays) else {
            let is_affordable = self.rules.len() <= effort.0;
            return if is_affordable {
                effort.find(self.rules.iter().copied(), accepts)
            } else {
                Err(GaveUp)
            };
        };
        // A /22 among a million /24s takes four probes.
        effort.spend(probes)?;
        for varied in subsets(open) {
            let read = |at: usize| query.term(at).value | if at == word { varied } else { 0 };
            // A probe also finds rules of other values, which must not be reported twice.
            let own = self
                .probe(read)
                .filter(|id| rules[id.index()].matches.term(word).value & open == varied);
            if let Some(id) = effort.find(own, &mut accepts)? {
                return Ok(Some(id));
            }
        }
        Ok(None)
    }

    /// At least the rules that overlap `query`.
    fn candidates(&self, query: &Match) -> impl Iterator<Item = RuleId> {
        let fixed = has_bits_of(query, &self.mask);
        let few = fixed.then(|| self.probe(|word| query.term(word).value));
        let all = (!fixed).then(|| self.rules.iter().copied());
        few.into_iter().flatten().chain(all.into_iter().flatten())
    }

    /// At least the rules that match the key whose words `read` returns.
    fn probe(&self, read: impl Fn(usize) -> u64) -> impl Iterator<Item = RuleId> {
        let value = self.mask.terms().map(|(word, term)| read(word) & term.mask);
        self.rules.iter_hash(hash(value)).copied()
    }
}

impl Span {
    fn add(&mut self, priority: u16) {
        let (low, high) = self.0.unwrap_or((priority, priority));
        self.0 = Some((low.min(priority), high.max(priority)));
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
