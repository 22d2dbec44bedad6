//! A table of rules, and the choice of a partition for each.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use flow::{BURST, Keys, Match, WORDS};

use crate::mask::Mask;
use crate::overflow::Overflow;
use crate::partition::{Partition, Shape};
use crate::runs::CHUNK;
use crate::search::{Search, SparseSearch};
use crate::twins::{Outcome, Twins};
use crate::{Hit, Isa, Lanes, Plan, Survey};

/// How many rules a bucket takes that no further bit could tell apart.
const MAX_CROWD: usize = 256;
/// A change looks at every partition, so there are no more than this.
const MAX_PARTITIONS: usize = 256;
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
    overflow: Overflow,
    twins: Twins,
    /// The rules that match everything.
    fallbacks: BTreeSet<Hit>,
    /// The best of those.
    pub(crate) fallback: Hit,
    drift: Drift,
}

/// The partition that a new rule is to go in.
#[derive(Clone, Copy, Debug)]
pub struct Place {
    /// One past the last means a new partition, or the overflow list.
    index: u32,
    /// Whether the rule's bucket has so many that some may have its match. A few such rules do no
    /// harm, and looking for them would slow every insert.
    is_crowded: bool,
}

/// How far the table has moved from its last plan.
#[derive(Clone, Copy, Debug, Default)]
struct Drift {
    changes: usize,
    /// Changes since the last plan that covered every rule.
    changes_in_all: usize,
    /// The rules that suited no partition that there was.
    misfits: usize,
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
        Self {
            isa,
            version: 0,
            used: Mask::default(),
            partitions: Vec::new(),
            overflow: Overflow::default(),
            twins: Twins::default(),
            fallbacks: BTreeSet::new(),
            fallback: Hit::NONE,
            drift: Drift::default(),
        }
    }

    /// How many rules the table has.
    pub fn len(&self) -> usize {
        let in_partitions: usize = self.partitions.iter().map(Partition::len).sum();
        in_partitions + self.overflow.len() + self.twins.hidden() + self.fallbacks.len()
    }

    /// Whether it has none.
    pub fn is_empty(&self) -> bool {
        self.partitions.is_empty() && self.overflow.len() == 0 && self.fallbacks.is_empty()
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
        let search = Search { partitions: &self.partitions, used: &self.used, keys, lanes, hits };
        let matched = if SparseSearch::suits(lanes.count(), self.partitions.len()) {
            self.isa.run(SparseSearch(search))
        } else {
            self.isa.run(search)
        };
        if self.overflow.len() == 0 { matched } else { self.search_overflow(keys, lanes, hits) }
    }

    #[cold]
    #[inline(never)]
    fn search_overflow(&self, keys: &Keys, lanes: Lanes, hits: &mut [Hit; BURST]) -> Lanes {
        let partitions = self.overflow.blocks();
        self.isa.run(Search { partitions, used: &self.used, keys, lanes, hits })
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
        let mut best = Place { index: self.partitions.len() as u32, is_crowded: false };
        let mut most_bits = 0;
        for (index, partition) in self.partitions.iter().enumerate() {
            let Shape { mask, depth } = &partition.shape;
            if mask.is_within(|word| own[word % WORDS]) && mask.count() >= most_bits {
                let limit = if mask.count() == own_bits { MAX_CROWD } else { slack * depth };
                let crowd = partition.crowd(matches);
                if crowd < limit.min(MAX_CROWD) {
                    best = Place { index: index as u32, is_crowded: crowd >= 2 * CHUNK };
                    most_bits = mask.count();
                }
            }
        }
        best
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
        let mut outcome = self.twins.insert(matches, hit);
        if outcome.is_none()
            && place.is_crowded
            && let Some(twin) = self.partitions[place.index as usize].twin(matches)
        {
            self.twins.found(matches, twin);
            outcome = self.twins.insert(matches, hit);
        }
        match outcome {
            Some(outcome) => self.follow(outcome, matches),
            None => self.put_in_order(place, matches, hit),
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
        if let Some(outcome) = self.twins.remove(matches, hit) {
            self.follow(outcome, matches);
            return true;
        }
        let found = self.take(matches, hit);
        if self.partitions.is_empty() && self.overflow.len() == 0 {
            self.used = Mask::default();
        }
        found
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
    /// That is all of them once half the table has changed. Before that, rules that suited no
    /// partition bring a survey of the smallest ones, in proportion to the changes.
    pub fn survey(&self) -> Option<Survey> {
        let Drift { changes, changes_in_all, misfits } = self.drift;
        let mut budget = if changes_in_all * 2 > self.len() {
            usize::MAX
        } else if misfits > 2 {
            FREE_RULES + 4 * changes
        } else {
            return None;
        };
        let are_ideal =
            self.partitions.len() <= 2 && self.partitions.iter().all(Partition::is_ideal);
        if are_ideal && self.overflow.len() == 0 {
            return None;
        }
        let keeps_overflow = self.overflow.len() > budget;
        let overflow = if keeps_overflow { &[] } else { self.overflow.blocks() };
        budget -= overflow.iter().map(Partition::len).sum::<usize>();
        let mut by_size: Vec<&Partition> = self.partitions.iter().collect();
        by_size.sort_by_key(|partition| partition.len());
        let (mut surveyed, kept): (Vec<_>, Vec<_>) = by_size.into_iter().partition(|partition| {
            budget.checked_sub(partition.len()).map(|left| budget = left).is_some()
        });
        surveyed.extend(overflow);
        Some(Survey::new(&surveyed, &kept, keeps_overflow))
    }

    /// Rearranges the rules by a plan, which may be from a survey that later changes have outdated.
    pub fn regroup(&mut self, plan: &Plan) {
        let (kept, dissolved): (Vec<_>, Vec<_>) = std::mem::take(&mut self.partitions)
            .into_iter()
            .partition(|partition| plan.kept.contains(&partition.shape));
        // The vaguest rules have the fewest partitions to choose from, so they choose first.
        let mut rules: Vec<(Match, Hit)> = dissolved.iter().flat_map(Partition::rules).collect();
        drop(dissolved);
        if !plan.keeps_overflow {
            rules.extend(
                std::mem::take(&mut self.overflow).blocks().iter().flat_map(Partition::rules),
            );
        }
        rules.sort_by_cached_key(|(matches, _)| Mask::of(matches).count());

        let shapes = plan.shapes.iter().take(MAX_PARTITIONS - kept.len());
        self.partitions = shapes.cloned().map(Partition::new).collect();
        let is_whole = kept.is_empty() && !plan.keeps_overflow;
        let changes_in_all = if is_whole { 0 } else { self.drift.changes_in_all };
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

    /// Shows lookups the best of the rules that have this match.
    fn follow(&mut self, outcome: Outcome, matches: &Match) {
        if let Outcome::Replace { old, new } = outcome {
            // In this order their partition is never empty, and stays.
            self.put_in_order(self.choose(matches), matches, new);
            self.take(matches, old);
        }
    }

    /// Adds a rule, and keeps the partitions sorted.
    fn put_in_order(&mut self, place: Place, matches: &Match, hit: Hit) {
        self.put(place, matches, hit);
        let mut index = place.index as usize;
        while (1..self.partitions.len()).contains(&index)
            && self.partitions[index - 1].top < self.partitions[index].top
        {
            self.partitions.swap(index - 1, index);
            index -= 1;
        }
    }

    fn put(&mut self, place: Place, matches: &Match, hit: Hit) {
        let index = place.index as usize;
        if index == self.partitions.len() {
            self.drift.misfits += 1;
            if index == MAX_PARTITIONS {
                return self.overflow.insert(matches, hit);
            }
            self.partitions.push(Partition::new(self.new_shape(matches)));
        }
        self.partitions[index].insert(matches, hit);
    }

    /// Takes a rule out of the lookups' way, and returns whether it was there.
    fn take(&mut self, matches: &Match, hit: Hit) -> bool {
        let holds =
            |partition: &mut Partition| partition.suits(matches) && partition.remove(matches, hit);
        let Some(index) = self.partitions.iter_mut().position(holds) else {
            return self.overflow.remove(matches, hit);
        };
        if self.partitions[index].len() == 0 {
            self.partitions.remove(index);
        }
        true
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
