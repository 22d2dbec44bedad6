//! A table of rules, and the choice of a partition for each.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use flow::{BURST, Keys, Match, WORDS};

use crate::mask::Mask;
use crate::partition::{Partition, Shape};
use crate::runs::CHUNK;
use crate::search::{Search, SparseSearch};
use crate::{Hit, Isa, Lanes, Plan, Survey};

/// How many rules a bucket takes that no further bit could tell apart.
const MAX_TWINS: usize = 256;
/// Up to this many partitions, each mask gets its own.
const FEW_PARTITIONS: usize = 4;
/// For each so many partitions, a bucket may exceed its depth once more, to spare a further one.
const PARTITIONS_PER_SLACK: usize = 4;
/// A partition of this many rules is likely to be in the cache.
const CACHED_RULES: usize = 4096;
/// A survey may always cover this many rules, however few have changed.
const FREE_RULES: usize = 2048;

static NEXT_VERSION: AtomicU64 = AtomicU64::new(1);

/// Rules, and a fast way to find the best that matches.
#[derive(Clone, Debug)]
pub struct Classifier {
    pub(crate) isa: Isa,
    /// Two tables of one version are clones.
    pub(crate) version: u64,
    /// At least the key bits that some rule cares about.
    pub(crate) used: Mask,
    /// By falling `top`, so that a search can stop early.
    pub(crate) partitions: Vec<Partition>,
    /// The rules that match everything.
    fallbacks: BTreeSet<Hit>,
    /// The best of those.
    pub(crate) fallback: Hit,
    drift: Drift,
}

/// The partition that a new rule is to go in.
#[derive(Clone, Copy, Debug)]
pub struct Place(usize);

/// How far the table has moved from its last plan.
#[derive(Clone, Copy, Debug, Default)]
struct Drift {
    changes: usize,
    /// Changes since the last plan that covered every rule.
    changes_in_all: usize,
    new_partitions: usize,
}

impl Default for Classifier {
    fn default() -> Self {
        Self::new(Isa::best())
    }
}

impl Classifier {
    /// A number that changes whenever the rules do.
    pub fn version(&self) -> u64 {
        self.version
    }

    /// An empty table whose lookups use `isa`.
    pub fn new(isa: Isa) -> Self {
        let (used, partitions, fallbacks, drift) = Default::default();
        Self { isa, version: 0, used, partitions, fallbacks, fallback: Hit::NONE, drift }
    }

    /// How many rules the table has.
    pub fn len(&self) -> usize {
        self.partitions.iter().map(Partition::len).sum::<usize>() + self.fallbacks.len()
    }

    /// Whether it has none.
    pub fn is_empty(&self) -> bool {
        self.partitions.is_empty() && self.fallbacks.is_empty()
    }

    /// How many hash tables a lookup may have to ask.
    pub fn partitions(&self) -> usize {
        self.partitions.len()
    }

    /// Puts the best hit of each of `lanes` in `hits`, and returns the lanes that have one.
    #[inline]
    pub fn lookup(&self, keys: &Keys, lanes: Lanes, hits: &mut [Hit; BURST]) -> Lanes {
        hits.fill(self.fallback);
        self.improve(keys, lanes, hits)
    }

    /// The same for lanes whose `hits` count unless this table has better ones. They must be at
    /// least the fallback.
    #[inline]
    pub(crate) fn improve(&self, keys: &Keys, lanes: Lanes, hits: &mut [Hit; BURST]) -> Lanes {
        let search = Search { table: self, keys, lanes, hits };
        if SparseSearch::suits(lanes.count(), self.partitions.len()) {
            self.isa.run(SparseSearch(search))
        } else {
            self.isa.run(search)
        }
    }

    /// Adds a rule. No other in the table may have its hit.
    pub fn insert(&mut self, matches: &Match, hit: Hit) {
        self.insert_at(self.choose(matches), matches, hit);
    }

    /// Where a rule would go: in the partition that hashes most of its bits and has room, or else
    /// in a new one.
    pub fn choose(&self, matches: &Match) -> Place {
        let mut own = [0; WORDS];
        matches.terms().for_each(|(word, term)| own[word] = term.mask);
        let own_bits: u32 = matches.terms().map(|(_, term)| term.mask.count_ones()).sum();
        let slack = 2 + self.partitions.len() / PARTITIONS_PER_SLACK;
        let mut best = None;
        for (index, partition) in self.partitions.iter().enumerate() {
            let Shape { mask, depth } = &partition.shape;
            if mask.is_within(|word| own[word % WORDS])
                && best.is_none_or(|(bits, _)| mask.count() >= bits)
            {
                let limit = if mask.count() == own_bits { MAX_TWINS } else { slack * depth };
                if partition.crowd(matches) < limit.min(MAX_TWINS) {
                    best = Some((mask.count(), index));
                }
            }
        }
        Place(best.map_or(self.partitions.len(), |(_, index)| index))
    }

    /// Adds a rule where this table, or one that has had the same changes, has just chosen to.
    pub fn insert_at(&mut self, place: Place, matches: &Match, hit: Hit) {
        self.note_change();
        if matches.is_any() {
            self.fallbacks.insert(hit);
            self.fallback = self.fallback.max(hit);
            return;
        }
        self.used.include(matches);
        self.put(place, matches, hit);
        let Place(mut index) = place;
        while index > 0 && self.partitions[index - 1].top < self.partitions[index].top {
            self.partitions.swap(index - 1, index);
            index -= 1;
        }
    }

    /// Removes a rule, and returns whether it was there.
    pub fn remove(&mut self, matches: &Match, hit: Hit) -> bool {
        self.note_change();
        if matches.is_any() {
            let found = self.fallbacks.remove(&hit);
            self.fallback = self.fallbacks.last().copied().unwrap_or(Hit::NONE);
            return found;
        }
        let holds =
            |partition: &mut Partition| partition.suits(matches) && partition.remove(matches, hit);
        let Some(index) = self.partitions.iter_mut().position(holds) else { return false };
        if self.partitions[index].len() == 0 {
            self.partitions.remove(index);
        }
        if self.partitions.is_empty() {
            self.used = Mask::default();
        }
        true
    }

    /// Starts to fetch what inserting or removing this rule reads first. With that and
    /// [`Classifier::prefetch_further`] some changes ahead, the cache misses of many overlap.
    pub fn prefetch(&self, matches: &Match) {
        self.large_suited(matches).for_each(|partition| partition.prefetch_bucket(matches));
    }

    /// Starts to fetch what the change reads second.
    pub fn prefetch_further(&self, matches: &Match) {
        self.large_suited(matches).for_each(|partition| partition.prefetch_run(matches));
    }

    /// The rules that are worth a new plan, if enough has changed to pay for one.
    ///
    /// That is all of them once half the table has changed. Before that, new partitions bring a
    /// survey of the smallest ones, in proportion to the changes.
    pub fn survey(&self) -> Option<Survey> {
        let Drift { changes, changes_in_all, new_partitions } = self.drift;
        let mut budget = if changes_in_all * 2 > self.len() {
            usize::MAX
        } else if new_partitions > 2 {
            FREE_RULES + 4 * changes
        } else {
            return None;
        };
        if self.partitions.iter().all(Partition::is_ideal) && self.partitions.len() <= 2 {
            return None;
        }
        let mut by_size: Vec<&Partition> = self.partitions.iter().collect();
        by_size.sort_by_key(|partition| partition.len());
        let (surveyed, kept): (Vec<_>, Vec<_>) = by_size.into_iter().partition(|partition| {
            budget.checked_sub(partition.len()).map(|left| budget = left).is_some()
        });
        Some(Survey::new(&surveyed, &kept))
    }

    /// Rearranges the rules by a plan, which may be from a survey that later changes have outdated.
    pub fn regroup(&mut self, plan: &Plan) {
        let (kept, dissolved): (Vec<_>, Vec<_>) = std::mem::take(&mut self.partitions)
            .into_iter()
            .partition(|partition| plan.kept.contains(&partition.shape));
        // The vaguest rules have the fewest partitions to choose from, so they choose first.
        let mut rules: Vec<(Match, Hit)> = dissolved.iter().flat_map(Partition::rules).collect();
        drop(dissolved);
        rules.sort_by_cached_key(|(matches, _)| Mask::of(matches).count());

        self.partitions = plan.shapes.iter().cloned().map(Partition::new).collect();
        let changes_in_all = if kept.is_empty() { 0 } else { self.drift.changes_in_all };
        self.partitions.extend(kept);
        for (matches, hit) in rules {
            let has_room =
                |p: &&mut Partition| p.suits(&matches) && p.crowd(&matches) < p.shape.depth;
            match self.partitions.iter_mut().find(has_room) {
                Some(partition) => partition.insert(&matches, hit),
                None => self.put(self.choose(&matches), &matches, hit),
            }
        }
        self.partitions.retain(|partition| partition.len() > 0);
        self.sort();
        self.drift = Drift { changes_in_all, ..Drift::default() };
    }

    /// Surveys, plans and regroups, if that is due.
    pub fn tune(&mut self) {
        if let Some(survey) = self.survey() {
            self.regroup(&survey.plan());
        }
    }

    fn put(&mut self, Place(index): Place, matches: &Match, hit: Hit) {
        if index == self.partitions.len() {
            self.partitions.push(Partition::new(self.new_shape(matches)));
            self.drift.new_partitions += 1;
        }
        self.partitions[index].insert(matches, hit);
    }

    /// A shape for a rule that no partition takes. In a table of many masks it hashes fewer bits
    /// than it could, so that later rules suit it too.
    fn new_shape(&self, matches: &Match) -> Shape {
        let own = Mask::of(matches);
        let widths: &[usize] =
            if self.partitions.len() < FEW_PARTITIONS { &[] } else { &[16, 8, 4] };
        let is_new = |mask: &Mask| self.partitions.iter().all(|p| p.shape.mask != *mask);
        let coarse = widths.iter().map(|&width| own.coarsened(width)).find(is_new);
        Shape { mask: coarse.unwrap_or(own), depth: 2 * CHUNK }
    }

    /// There are none among many partitions, where looking for them would cost more than it saves.
    fn large_suited(&self, matches: &Match) -> impl Iterator<Item = &Partition> {
        let few = if self.partitions.len() <= FEW_PARTITIONS { &self.partitions[..] } else { &[] };
        few.iter().filter(|p| p.len() > CACHED_RULES && p.suits(matches))
    }

    fn sort(&mut self) {
        self.partitions.sort_by_key(|partition| Reverse(partition.top));
    }

    fn note_change(&mut self) {
        self.version = NEXT_VERSION.fetch_add(1, Relaxed);
        self.drift.changes += 1;
        self.drift.changes_in_all += 1;
    }
}
