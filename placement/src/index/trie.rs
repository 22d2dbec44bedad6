//! Finds rules by match and priority where an [`Index`](super::Index) would read too many.
//!
//! Each inner node tests one bit of the key or of the priority, and a search skips the branches that disagree
//! with it. The trie starts as one leaf, and grows by the searches themselves, as in database
//! cracking: one that reads a large leaf in vain splits it by something that it cares about. So
//! the tests suit the questions that are really asked, whichever fields those name.

use std::ops::RangeInclusive;

use flow::{Match, RuleId, Ternary, WORDS};
use rustc_hash::FxHashSet;

use crate::Rule;

/// A leaf is split when a search finds more rules than this in it that it does not want.
const LEAF: usize = 16;
/// A leaf's test is chosen by this many of its rules.
const SAMPLE: usize = 64;
/// The trie is outdated once searches have wasted this many steps for each of its rules, which is
/// several times what a new one costs. A change counts as so many steps.
const WEAR_PER_RULE: usize = 512;
const WEAR_PER_CHANGE: usize = 128;

/// What a search asks for.
pub(crate) struct Query<'a> {
    pub matches: &'a Match,
    pub relation: Relation,
    pub priorities: RangeInclusive<u16>,
}

/// How a rule must stand to the match of a [`Query`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Relation {
    /// Some packet matches both.
    Overlapping,
    /// All of the rule's packets match the query.
    Covered,
}

#[derive(Debug)]
pub(crate) struct Trie {
    /// The root is the first.
    nodes: Vec<Node>,
    len: usize,
    wear: usize,
}

#[derive(Debug)]
enum Node {
    Leaf(FxHashSet<RuleId>),
    /// A test, and the first of its [`BRANCHES`] children.
    Inner(Test, usize),
}

/// A bit of a key word, or of [`PRIORITY`]. Its branches have the rules that want the bit clear,
/// those that want it set, and those that take either.
#[derive(Clone, Copy, Debug)]
struct Test {
    word: usize,
    bit: u64,
}

const BRANCHES: usize = 3;
/// The priority counts as one more word. Tests by value would form a chain as priorities rise.
const PRIORITY: usize = WORDS;

impl<'a> Query<'a> {
    pub fn overlapping(matches: &'a Match, priorities: RangeInclusive<u16>) -> Self {
        Self { matches, relation: Relation::Overlapping, priorities }
    }

    pub fn covered_by(filter: &'a Match) -> Self {
        Self { matches: filter, relation: Relation::Covered, priorities: 0..=u16::MAX }
    }

    pub fn accepts(&self, rule: &Rule) -> bool {
        #[cfg(test)]
        super::tests::count_read();
        self.priorities.contains(&rule.priority)
            && match self.relation {
                Relation::Overlapping => self.matches.overlaps(&rule.matches),
                Relation::Covered => self.matches.covers(&rule.matches),
            }
    }

    fn term(&self, word: usize) -> Ternary {
        if word != PRIORITY {
            return self.matches.term(word);
        }
        // The priorities of a range have their first bits in common.
        let first = *self.priorities.start();
        let varying = u16::BITS - (first ^ self.priorities.end()).leading_zeros();
        let mask = u64::from(u16::MAX) >> varying << varying;
        Ternary { value: u64::from(first) & mask, mask }
    }
}

impl Trie {
    pub fn new(ids: impl Iterator<Item = RuleId>) -> Self {
        let ids: FxHashSet<RuleId> = ids.collect();
        Self { len: ids.len(), nodes: vec![Node::Leaf(ids)], wear: 0 }
    }

    /// Whether it should make way for a new one, or for none. The searches may have changed or
    /// ended, and a removal never merges leaves.
    pub fn is_outdated(&self) -> bool {
        self.wear > WEAR_PER_RULE * self.len
    }

    pub fn insert(&mut self, id: RuleId, rule: &Rule) {
        self.leaf_of(rule).insert(id);
        self.len += 1;
        self.wear += WEAR_PER_CHANGE;
    }

    pub fn remove(&mut self, id: RuleId, rule: &Rule) {
        let leaf = self.leaf_of(rule);
        leaf.remove(&id);
        // Reading a set takes time in proportion to its capacity.
        if leaf.capacity() > 8 * leaf.len() + LEAF {
            leaf.shrink_to_fit();
        }
        self.len -= 1;
        self.wear += WEAR_PER_CHANGE;
    }

    /// The first rule that passes `query` and that `wanted` accepts.
    pub fn search(
        &mut self,
        query: &Query,
        rules: &[Rule],
        mut wanted: impl FnMut(RuleId) -> bool,
    ) -> Option<RuleId> {
        let mut pending = vec![0];
        while let Some(at) = pending.pop() {
            #[cfg(test)]
            super::tests::count_read();
            self.wear += 1;
            match &self.nodes[at] {
                &Node::Inner(test, first) => {
                    let open = test.open_branches(query);
                    pending.extend((0..BRANCHES).filter(|&nth| open[nth]).map(|nth| first + nth));
                }
                Node::Leaf(ids) => {
                    let mut misses = 0;
                    let found = ids.iter().copied().find(|&id| {
                        let passes = query.accepts(&rules[id.index()]);
                        misses += usize::from(!passes);
                        passes && wanted(id)
                    });
                    self.wear += misses;
                    // A split reads the whole leaf, which a search that ended early has not.
                    if misses > LEAF.max(ids.len() / 8) {
                        self.split(at, query, rules);
                    }
                    if found.is_some() {
                        return found;
                    }
                }
            }
        }
        None
    }

    fn leaf_of(&mut self, rule: &Rule) -> &mut FxHashSet<RuleId> {
        let mut at = 0;
        while let Node::Inner(test, first) = self.nodes[at] {
            at = first + test.branch_of(rule);
        }
        match &mut self.nodes[at] {
            Node::Leaf(ids) => ids,
            Node::Inner(..) => unreachable!("the descent ends at a leaf"),
        }
    }

    fn split(&mut self, at: usize, query: &Query, rules: &[Rule]) {
        let Node::Leaf(ids) = &self.nodes[at] else { return };
        // The order of a hash set is as good as random.
        let sample: Vec<&Rule> = ids.iter().take(SAMPLE).map(|id| &rules[id.index()]).collect();
        let Some(test) = best_test(&sample, query) else { return };
        let mut branches: [FxHashSet<RuleId>; BRANCHES] = Default::default();
        for &id in ids {
            branches[test.branch_of(&rules[id.index()])].insert(id);
        }
        self.nodes[at] = Node::Inner(test, self.nodes.len());
        self.nodes.extend(branches.map(Node::Leaf));
    }
}

impl Test {
    fn branch_of(self, rule: &Rule) -> usize {
        self.branch_for(term_of(rule, self.word))
    }

    fn branch_for(self, term: Ternary) -> usize {
        if term.mask & self.bit == 0 { 2 } else { usize::from(term.value & self.bit != 0) }
    }

    /// Whether each branch may have rules that pass `query`.
    fn open_branches(self, query: &Query) -> [bool; BRANCHES] {
        let takes_either = query.relation == Relation::Overlapping;
        match self.branch_for(query.term(self.word)) {
            0 => [true, false, takes_either],
            1 => [false, true, takes_either],
            _ => [true; BRANCHES],
        }
    }
}

fn term_of(rule: &Rule, word: usize) -> Ternary {
    match word {
        PRIORITY => Ternary { value: rule.priority.into(), mask: u16::MAX.into() },
        _ => rule.matches.term(word),
    }
}

/// Of the tests that spare `query` some of these rules, the one that would spare the most if each
/// rule in turn were the query.
fn best_test(sample: &[&Rule], query: &Query) -> Option<Test> {
    let mut best = None;
    let mut most_pairs = 0;
    for word in query.matches.words().iter().chain([PRIORITY]) {
        let terms: Vec<Ternary> = sample.iter().map(|rule| term_of(rule, word)).collect();
        let asked = query.term(word).mask;
        for bit in (0..u64::BITS).map(|nth| 1 << nth).filter(|bit| asked & bit != 0) {
            let test = Test { word, bit };
            let mut sizes = [0; BRANCHES];
            terms.iter().for_each(|&term| sizes[test.branch_for(term)] += 1);
            let [clear, set, either] = sizes;
            // A rule that takes either value may overlap any other, but only its like cover it.
            let pairs = match query.relation {
                Relation::Overlapping => 2 * clear * set,
                Relation::Covered => 2 * clear * set + (clear + set) * either,
            };
            let open = test.open_branches(query);
            let helps = (0..BRANCHES).any(|nth| !open[nth] && sizes[nth] > 0);
            // The later wins a tie. That is the higher bit, which more prefixes care about.
            if helps && pairs >= most_pairs {
                best = Some(test);
                most_pairs = pairs;
            }
        }
    }
    best
}
