//! What a software rule would bring to the TCAM, and what it would take.

use flow::{Cut, RuleId, Tier};
use smallvec::SmallVec;

use super::auction::{Bid, price, spare_slots};
use crate::Reason;
use crate::board::{Board, State};
use crate::index::Effort;
use crate::tiers::Uncovered;

/// How many of the busiest rules above are weighed for a copy.
const COPIES: usize = 4;
/// The most spare slots that the covers of a rule get which does not earn them.
const SPARE_COVERS: usize = 4;

/// A rule, and the rules above it that are better copied than covered.
pub(super) struct Offer {
    /// Each with the software rules above it that have no cover yet. The rule itself is first.
    members: SmallVec<[(RuleId, Uncovered); 2]>,
    slots: usize,
    /// The packets a second that it is sure to bring.
    gain: f32,
}

impl Offer {
    /// Whether a rule could win its slots if it needed no covers. This takes no search.
    pub fn has_chance(state: &State, id: RuleId) -> bool {
        let bid = Bid { gain: state.rates.get(id).assured(), slots: state.slots_for(id, &[]) };
        !state.is_idle(id) && bid.has_chance(state)
    }

    /// The best offer, unless it is plain that the rule cannot pay for its covers.
    pub fn new(board: &mut Board, id: RuleId, effort: &mut Effort) -> Option<Self> {
        let gain = board.rates.get(id).assured();
        // Copies may bring as much again.
        let affordable = (2.0 * gain / price(board).max(1.0)) as usize;
        let most = affordable.saturating_add(spare_slots(board).min(SPARE_COVERS));
        let most = most.min(board.config.tcam.slots / 2);
        // A piece of the rule does with few covers, however many rules are above it.
        let most = if board.allows_cuts() { most.min(Cut::MAX_COVERS) } else { most };
        let uncovered = board.tiers.uncovered(id, most, effort)?;

        let mut above = uncovered.clone();
        above.retain(|other| board.tiers.rule(*other).is_free());
        above.iter().for_each(|&other| board.measure(other));
        above.sort_by(|&a, &b| board.rates.pps(b).total_cmp(&board.rates.pps(a)));

        let slots = board.slots_for(id, &uncovered);
        let mut offer = Self { members: [(id, uncovered)].into_iter().collect(), slots, gain };
        for other in above.into_iter().take(COPIES).filter(|&other| !board.is_idle(other)) {
            offer.consider_copy(board, other, most, effort);
        }
        Some(offer)
    }

    /// A copy takes the slots that its cover would, and brings its packets. It is better than the
    /// cover unless the covers that it needs in turn would lower the offer's gain for each slot.
    fn consider_copy(&mut self, state: &State, id: RuleId, most: usize, effort: &mut Effort) {
        let Some(uncovered) = state.tiers.uncovered(id, most, effort) else { return };
        let is_new = |other: &&RuleId| self.members.iter().all(|(_, own)| !own.contains(other));
        let slots: usize = uncovered.iter().filter(is_new).map(|&o| state.tiers.width(o)).sum();
        let gain = state.rates.get(id).assured();
        if gain * self.slots as f32 >= self.gain * slots as f32 {
            (self.slots, self.gain) = (self.slots + slots, self.gain + gain);
            self.members.push((id, uncovered));
        }
    }

    pub fn bid(&self) -> Bid {
        Bid { gain: self.gain, slots: self.slots }
    }

    /// Whether a TCAM rule would need a cover for the offer if it were demoted.
    pub fn needs(&self, state: &State, id: RuleId) -> bool {
        self.members.iter().any(|(member, _)| state.tiers.is_above(id, *member))
    }

    /// Promotes the members, from the top down. The TCAM has the room.
    pub fn accept(mut self, board: &mut Board) {
        let rule = self.members[0].0;
        self.members.sort_by_key(|&(id, _)| board.tiers.rule(id).rank(id));
        for (id, mut uncovered) in self.members.into_iter().rev() {
            uncovered.retain(|o| board.is_in(*o, Tier::Software) && !board.tiers.has_cover(*o));
            let (reason, slots) = match id == rule {
                true => (Reason::Promoted, self.slots.max(board.tiers.width(id)) as f32),
                false => (Reason::Copied, 0.0),
            };
            board.promote(id, &uncovered, reason);
            board.state.rates.weigh(id, slots);
        }
    }
}
