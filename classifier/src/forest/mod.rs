//! A small table, compiled into a few decision trees.
//!
//! A [`Classifier`] asks ten or twenty partitions for an access list of any size. A few thousand
//! rules can afford more memory each, and so a shorter search: two or three trees, each of which
//! leads by a few key bits to four candidates at most, as a rule.
//!
//! Trees are built on any thread, from a [`Snapshot`]. Changes still apply at once: a new rule waits
//! in a [`Classifier`] for the next compilation, and a removed one is struck from its leaves.

mod build;
mod search;
mod tree;

use flow::{BURST, Keys, Match};
use rustc_hash::FxHashMap;

use self::search::{Descent, Payloads};
use self::tree::Tree;
use crate::{Classifier, Hit, Isa, Lanes};

/// So few rules are found as quickly without a tree.
const FEWEST_RULES: usize = 8;
/// Trees of more rules would not stay in a cache, and copying them would hold up other changes.
const MOST_RULES: usize = 1 << 16;

/// Rules, and a fast way to find the best that matches. It answers as a [`Classifier`] does.
#[derive(Clone, Debug)]
pub struct Forest {
    rules: FxHashMap<Hit, Match>,
    /// The largest first.
    trees: Vec<Tree>,
    /// The rules that are newer than the trees, or that suit none.
    rest: Classifier,
    /// Whether the rules differ from those that the trees were built from.
    is_changed: bool,
}

/// A copy of a forest's rules.
#[derive(Debug)]
pub struct Snapshot {
    isa: Isa,
    rules: FxHashMap<Hit, Match>,
}

impl Default for Forest {
    fn default() -> Self {
        Self::new(Isa::best())
    }
}

impl Forest {
    /// An empty table whose lookups use `isa`.
    pub fn new(isa: Isa) -> Self {
        Self {
            rules: FxHashMap::default(),
            trees: Vec::new(),
            rest: Classifier::new(isa),
            is_changed: false,
        }
    }

    /// How many rules the table has.
    pub fn len(&self) -> usize {
        self.rules.len()
    }

    /// Whether it has none.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.rules.is_empty()
    }

    /// How many of its rules are in trees.
    pub fn compiled_len(&self) -> usize {
        self.len() - self.rest.len()
    }

    /// Puts the best hit of each of `lanes` in `hits`, and returns the lanes that have one.
    #[inline]
    pub fn lookup(&self, keys: &Keys, lanes: Lanes, hits: &mut [Hit; BURST]) -> Lanes {
        hits.fill(self.rest.fallback);
        if !self.trees.is_empty() {
            self.rest.isa.run(Descent { trees: &self.trees, keys, lanes, hits });
        }
        self.rest.improve(keys, lanes, hits)
    }

    /// The lanes whose hit has a payload of at least `least`.
    #[inline]
    pub fn select_payloads(&self, hits: &mut [Hit; BURST], least: u32) -> Lanes {
        self.rest.isa.run(Payloads { hits, least })
    }

    /// Adds a rule. No other in the table may have its hit.
    pub fn insert(&mut self, matches: &Match, hit: Hit) {
        self.is_changed = true;
        self.rules.insert(hit, matches.clone());
        self.rest.insert(matches, hit);
    }

    /// Removes the rule with this hit, and returns its match if it was there.
    pub fn remove(&mut self, hit: Hit) -> Option<Match> {
        let matches = self.rules.remove(&hit)?;
        self.is_changed = true;
        self.rest.remove(&matches, hit);
        self.trees.iter_mut().for_each(|tree| tree.strike(&matches, hit));
        Some(matches)
    }

    /// The rules, if new trees would be any better.
    pub fn snapshot(&self) -> Option<Snapshot> {
        let is_useful = self.len() >= FEWEST_RULES || !self.trees.is_empty();
        let is_due = self.is_changed && is_useful && self.len() <= MOST_RULES;
        is_due.then(|| Snapshot { isa: self.rest.isa, rules: self.rules.clone() })
    }

    /// Takes the trees of a compiled snapshot, which later changes may have outdated.
    pub fn adopt(&mut self, compiled: &Forest) {
        let current = std::mem::replace(self, compiled.clone()).rules;
        for (hit, matches) in &compiled.rules {
            if current.get(hit) != Some(matches) {
                self.remove(*hit);
            }
        }
        for (hit, matches) in &current {
            if !self.rules.contains_key(hit) {
                self.insert(matches, *hit);
            }
        }
    }

    /// Compiles the rules, if that is due.
    pub fn tune(&mut self) {
        if let Some(snapshot) = self.snapshot() {
            *self = snapshot.compile();
        }
    }
}

impl Snapshot {
    /// Builds the trees. It takes a few microseconds for each rule.
    pub fn compile(self) -> Forest {
        let mut left: Vec<(Hit, &Match)> =
            self.rules.iter().map(|(&hit, rule)| (hit, rule)).collect();
        left.sort_unstable_by_key(|&(hit, _)| std::cmp::Reverse(hit));
        let trees = if left.len() >= FEWEST_RULES { build::trees(&mut left) } else { Vec::new() };
        let mut rest = Classifier::new(self.isa);
        left.iter().for_each(|&(hit, matches)| rest.insert(matches, hit));
        rest.tune();
        Forest { rules: self.rules, trees, rest, is_changed: false }
    }
}
