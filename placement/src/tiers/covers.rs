//! Which software rules have a cover, and why.

use std::collections::BTreeSet;

use flow::RuleId;
use rustc_hash::FxHashMap;

/// Each cover names one dependant as its *witness*, and is in no doubt until that one leaves.
#[derive(Debug, Default)]
pub(super) struct Covers {
    witnesses: FxHashMap<RuleId, RuleId>,
    /// The same pairs, witness first.
    by_witness: BTreeSet<(RuleId, RuleId)>,
    #[cfg(test)]
    insertions: usize,
}

impl Covers {
    pub fn len(&self) -> usize {
        self.witnesses.len()
    }

    pub fn contains(&self, covered: RuleId) -> bool {
        self.witnesses.contains_key(&covered)
    }

    /// Notes a cover, or gives it another witness.
    pub fn insert(&mut self, covered: RuleId, witness: RuleId) {
        #[cfg(test)]
        {
            self.insertions += 1;
        }
        self.remove(covered);
        self.witnesses.insert(covered, witness);
        self.by_witness.insert((witness, covered));
    }

    /// Forgets a cover, and returns whether there was one.
    pub fn remove(&mut self, covered: RuleId) -> bool {
        let witness = self.witnesses.remove(&covered);
        witness.is_some_and(|witness| self.by_witness.remove(&(witness, covered)))
    }

    /// A covered rule that names `witness`.
    pub fn witnessed_by(&self, witness: RuleId) -> Option<RuleId> {
        let &(next, covered) = self.by_witness.range((witness, RuleId(0))..).next()?;
        (next == witness).then_some(covered)
    }
}

#[cfg(test)]
mod tests {
    use flow::{Match, TableId};

    use super::*;
    use crate::{Backend, Config, Placement, Reading, Rule, Step, Tiers};

    struct Idle;

    impl Backend for Idle {
        fn read(&self, _: RuleId) -> Reading {
            Reading::default()
        }

        fn follow(&mut self, _: Step, _: &Tiers) {}
    }

    #[test]
    fn rising_priorities_of_one_match_give_each_cover_few_witnesses() {
        const RULES: u16 = 3000;
        let mut placement = Placement::new(Config::with_slots(512));
        for priority in 0..RULES {
            let rule = Rule::new(TableId(0), priority, Match::default(), None);
            placement.add(RuleId(priority.into()), rule, &mut Idle).unwrap();
        }
        let insertions = placement.tiers().covers.insertions;
        assert!((1..4 * usize::from(RULES)).contains(&insertions), "{insertions}");
        // Nor does each of them pass through the TCAM.
        assert!(placement.counts().demotions <= 3 * 512, "{:?}", placement.counts());
    }
}
