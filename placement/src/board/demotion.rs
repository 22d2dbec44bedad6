//! Making room in the TCAM for a new rule.
//!
//! Demoting a rule that has a dependant would free no slot, since its cover would take it. So
//! dependants go first.

use flow::{RuleId, Tier};
use smallvec::SmallVec;

use super::{Board, State};
use crate::Reason;

/// How many of the slowest rules are considered for each one that is to go.
const CANDIDATES_PER_DEMOTION: usize = 4;

impl State {
    /// Whether a TCAM rule is not pinned, and the software tier takes it.
    pub fn may_demote(&self, id: RuleId) -> bool {
        !self.tiers.rule(id).is_pinned_to_tcam() && self.fits_software(id)
    }
}

impl Board<'_> {
    /// Demotes up to `batch` of the slowest rules, as far as the software tier takes them and
    /// `may_go` agrees. Returns how many.
    pub fn demote_slowest(&mut self, batch: usize, may_go: fn(&State, RuleId) -> bool) -> usize {
        let candidates: SmallVec<[RuleId; 16]> =
            self.slowest().take(batch.saturating_mul(CANDIDATES_PER_DEMOTION)).collect();
        let goes = |state: &State, id| state.may_demote(id) && may_go(state, id);

        let mut demoted = 0;
        // The slowest dependant that is faster than the candidate that it holds back.
        let mut obstacle: Option<RuleId> = None;
        for candidate in candidates {
            let pps = |id| self.rates.pps(id);
            if demoted == batch || obstacle.is_some_and(|id| pps(id) < pps(candidate)) {
                break;
            } else if !self.is_in(candidate, Tier::Tcam) {
                continue;
            }
            let id = self.tiers.last_dependant(candidate);
            if self.tiers.rule(id).is_pinned_to_tcam() {
                continue;
            } else if pps(id) > pps(candidate) {
                obstacle = obstacle.filter(|&old| pps(old) <= pps(id)).or(Some(id));
            } else if goes(self, id) {
                self.demote(id, None, Reason::Demoted);
                demoted += 1;
            } else {
                break;
            }
        }
        if let Some(id) = obstacle.filter(|&id| demoted == 0 && goes(self, id)) {
            self.demote(id, None, Reason::Demoted);
            demoted += 1;
        }
        demoted
    }

    /// Frees some slot if that can be done at all, even that of a rule on trial.
    pub(super) fn demote_any(&mut self) -> bool {
        // A cut is always free to go, but an idle rule is less of a loss.
        if self.tiers.cuts.len() > 0 {
            return self.demote_slowest(1, State::is_idle) > 0 || self.evict_slowest_cut();
        }
        if self.demote_slowest(1, |_, _| true) > 0 {
            return true;
        }
        let can_go = |&id: &RuleId| self.may_demote(id) && self.tiers.dependant(id).is_none();
        let found = self.rates.residents(RuleId(0)).find(can_go);
        found.map(|id| self.demote(id, None, Reason::Demoted)).is_some()
    }
}
