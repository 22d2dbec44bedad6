//! Finds the rules that overlap a match, in a table of many masks.
//!
//! An [`Index`](crate::index::Index) must visit every mask, and an access list has thousands. Here
//! each rule has a signature instead: its condition on two slices of the key. One pass over those
//! takes a fraction of a nanosecond for each rule, and leaves few to be looked at.

use flow::{KeySlice, Match, RuleId, WordSet};
use rustc_hash::FxHashMap;

use crate::Rule;

/// The signatures that are tested together, without a branch.
const BLOCK: usize = 32;
/// The slices are chosen by so many pairs of rules.
const PAIRS: usize = 512;

#[derive(Debug, Default)]
pub(crate) struct Sieve {
    slices: [KeySlice; 2],
    /// These four are in the same order.
    values: Vec<u32>,
    masks: Vec<u32>,
    priorities: Vec<u16>,
    ids: Vec<RuleId>,
    positions: FxHashMap<RuleId, u32>,
    /// How many rules it was made with.
    made_with: usize,
}

impl Sieve {
    pub fn new(ids: &[RuleId], rules: &[Rule]) -> Self {
        let mut sieve =
            Self { slices: best_slices(ids, rules), made_with: ids.len(), ..Self::default() };
        ids.iter().for_each(|&id| sieve.insert(id, &rules[id.index()]));
        sieve
    }

    /// Whether the table has grown or shrunk so much that other slices may suit it.
    pub fn is_outdated(&self) -> bool {
        !(self.made_with / 2..=self.made_with * 2).contains(&self.ids.len())
    }

    /// What a pass costs, in rules that an index would read in that time.
    pub fn effort(&self) -> usize {
        self.ids.len() / BLOCK
    }

    pub fn insert(&mut self, id: RuleId, rule: &Rule) {
        let (value, mask) = self.signature(&rule.matches);
        self.positions.insert(id, self.ids.len() as u32);
        self.values.push(value);
        self.masks.push(mask);
        self.priorities.push(rule.priority);
        self.ids.push(id);
    }

    pub fn remove(&mut self, id: RuleId) {
        let Some(position) = self.positions.remove(&id) else { return };
        let at = position as usize;
        self.values.swap_remove(at);
        self.masks.swap_remove(at);
        self.priorities.swap_remove(at);
        self.ids.swap_remove(at);
        if let Some(&moved) = self.ids.get(at) {
            self.positions.insert(moved, position);
        }
    }

    /// At least the rules of this priority or a higher one that overlap `matches`.
    pub fn candidates(&self, matches: &Match, priority: u16) -> impl Iterator<Item = RuleId> {
        let (value, mask) = self.signature(matches);
        let agrees =
            move |(&other, &its_mask): (&u32, &u32)| (other ^ value) & its_mask & mask == 0;
        let blocks = self.values.chunks(BLOCK).zip(self.masks.chunks(BLOCK)).enumerate();
        let promising = blocks.filter(move |(_, (values, masks))| {
            values.iter().zip(*masks).fold(false, |any, signature| any | agrees(signature))
        });
        promising.flat_map(move |(block, (values, masks))| {
            let agreeing =
                (block * BLOCK..).zip(values.iter().zip(masks)).filter(move |own| agrees(own.1));
            agreeing
                .filter(move |&(at, _)| self.priorities[at] >= priority)
                .map(|(at, _)| self.ids[at])
        })
    }

    /// The value and the mask of a match in both slices.
    fn signature(&self, matches: &Match) -> (u32, u32) {
        let [high, low] = self.slices.map(|slice| slice.condition(matches));
        ((high.value << 16 | low.value) as u32, (high.mask << 16 | low.mask) as u32)
    }
}

/// The slice that tells the most rules apart, and the one that tells apart the most of the others.
fn best_slices(ids: &[RuleId], rules: &[Rule]) -> [KeySlice; 2] {
    let matches = |id: &RuleId| &rules[id.index()].matches;
    let sample = || ids.iter().step_by(ids.len().div_ceil(PAIRS).max(1)).map(matches);
    let mut pairs: Vec<(&Match, &Match)> = sample().zip(sample().rev()).collect();
    let words = sample().fold(WordSet::NONE, |words, rule| words | rule.words());
    std::array::from_fn(|_| {
        let tells_apart = |slice: KeySlice, (one, other): &(&Match, &Match)| {
            let one = slice.condition(one);
            let other = slice.condition(other);
            (one.value ^ other.value) & one.mask & other.mask != 0
        };
        let score =
            |&slice: &KeySlice| pairs.iter().filter(|pair| tells_apart(slice, pair)).count();
        let best = KeySlice::all_of(words).max_by_key(score).unwrap_or_default();
        pairs.retain(|pair| !tells_apart(best, pair));
        best
    })
}
