//! The rules that no partition takes, in a table that may have no more partitions.
//!
//! Some rule sets have no bits in common to hash, such as those with a random mask each. Their
//! rules are kept here in order of rank and compared one after the other, so that a change costs
//! no more than a binary search. The list is cut into *blocks*: partitions that hash nothing.

use flow::Match;

use crate::Hit;
use crate::mask::Mask;
use crate::partition::{Partition, Shape};

/// A block of this many rules is split in two.
const BLOCK: usize = 128;

#[derive(Clone, Debug, Default)]
pub(crate) struct Overflow {
    /// By falling `top`. Each has the hits above the next one's `top`.
    blocks: Vec<Partition>,
    len: usize,
}

impl Overflow {
    #[inline]
    pub fn blocks(&self) -> &[Partition] {
        &self.blocks
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn insert(&mut self, matches: &Match, hit: Hit) {
        if self.blocks.is_empty() {
            self.blocks.push(block_of(&[]));
        }
        let at = self.position(hit);
        self.blocks[at].insert(matches, hit);
        self.len += 1;
        if self.blocks[at].len() == BLOCK {
            // They all share one bucket, and so come best first.
            let rules: Vec<_> = self.blocks[at].rules().collect();
            let (better, worse) = rules.split_at(BLOCK / 2);
            self.blocks.splice(at..=at, [block_of(better), block_of(worse)]);
        }
    }

    /// Removes a rule, and returns whether it was there.
    pub fn remove(&mut self, matches: &Match, hit: Hit) -> bool {
        let at = self.position(hit);
        if !self.blocks.get_mut(at).is_some_and(|block| block.remove(matches, hit)) {
            return false;
        }
        self.len -= 1;
        if self.blocks[at].len() == 0 {
            self.blocks.remove(at);
        }
        true
    }

    /// The block in which `hit` belongs.
    fn position(&self, hit: Hit) -> usize {
        self.blocks.partition_point(|block| block.top >= hit).saturating_sub(1)
    }
}

fn block_of(rules: &[(Match, Hit)]) -> Partition {
    let mut block = Partition::new(Shape { mask: Mask::default(), depth: BLOCK });
    rules.iter().for_each(|(matches, hit)| block.insert(matches, *hit));
    block
}
