//! Rules that have the same match. Only the best of them can win a packet, so only that one has to
//! be where lookups find it. No hash could tell the others apart, and they wait here.

use std::collections::BTreeSet;

use flow::Match;
use rustc_hash::FxHashMap;

use crate::Hit;

#[derive(Clone, Debug, Default)]
pub(crate) struct Twins {
    /// Two hits or more for each match. The best is *visible* to lookups, and the others *hidden*.
    groups: FxHashMap<Match, BTreeSet<Hit>>,
    hidden: usize,
}

/// What lookups must see after a change to a group.
pub(crate) enum Outcome {
    Unchanged,
    Replace { old: Hit, new: Hit },
}

impl Twins {
    pub fn hidden(&self) -> usize {
        self.hidden
    }

    /// Starts a group with a rule that lookups see. Another must be inserted next.
    pub fn found(&mut self, matches: &Match, visible: Hit) {
        self.groups.insert(matches.clone(), [visible].into());
    }

    /// Adds a rule to the group of its match, if there is one.
    #[inline]
    pub fn insert(&mut self, matches: &Match, hit: Hit) -> Option<Outcome> {
        let group = self.groups.get_mut(matches)?;
        let old = *group.last()?;
        group.insert(hit);
        self.hidden += 1;
        Some(if hit > old { Outcome::Replace { old, new: hit } } else { Outcome::Unchanged })
    }

    /// Takes a rule out of its group, if it is in one.
    #[inline]
    pub fn remove(&mut self, matches: &Match, hit: Hit) -> Option<Outcome> {
        let group = self.groups.get_mut(matches)?;
        group.take(&hit)?;
        let best = *group.last()?;
        if group.len() == 1 {
            self.groups.remove(matches);
        }
        self.hidden -= 1;
        Some(if hit > best { Outcome::Replace { old: hit, new: best } } else { Outcome::Unchanged })
    }
}
