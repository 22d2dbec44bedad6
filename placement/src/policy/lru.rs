//! The TCAM as a cache of the most recently used rules: a baseline for the other policies.

use std::cmp::Reverse;

use flow::{RuleId, Sample, Tier};

use super::Chooser;
use crate::Reason;
use crate::board::{Board, Covers};
use crate::index::Effort;

/// What the searches of one tick may spend.
const EFFORT: Effort = Effort(1 << 20);
/// The most slots that one rule's covers may take, or a broad rule would flush the TCAM.
const COVER_SLOTS: usize = 16;

#[derive(Debug)]
pub(super) struct Lru;

impl Chooser for Lru {
    fn admit(&mut self, board: &mut Board, id: RuleId) -> bool {
        let is_filled = board.is_filled();
        let bar = board.tiers.rule(id).bar_to_tcam();
        let obstacle = bar.unwrap_or(if is_filled { Reason::NoRoom } else { Reason::Overlaps });
        (!is_filled && board.add_to_tcam(id, Covers::Few))
            || board.add_to_software(id, obstacle)
            || board.add_to_tcam(id, Covers::Any)
    }

    fn review(&mut self, board: &mut Board, mut seen: Vec<RuleId>, _samples: &[Sample]) {
        if seen.is_empty() || !board.can_update() {
            return;
        }
        seen.sort_by_cached_key(|&id| board.backend.read(id).last_hit);
        let mut victims: Vec<RuleId> = board.rates.residents(RuleId(0)).collect();
        victims.sort_by_cached_key(|&id| Reverse(board.backend.read(id).last_hit));
        let mut effort = EFFORT;
        for id in seen {
            while board.can_update()
                && let Some(uncovered) = board.tiers.uncovered(id, COVER_SLOTS, &mut effort)
            {
                let slots = board.slots_for(id, &uncovered);
                let Some(fill) = board.config.high_water().checked_sub(slots) else { break };
                if board.tiers.tcam().used() <= fill {
                    board.promote(id, &uncovered, Reason::Promoted);
                    break;
                } else if !evict(board, &mut victims, fill) {
                    return;
                }
            }
        }
    }
}

/// Demotes rules from the end of `victims` until the TCAM is down to `fill`, if that can be done.
fn evict(board: &mut Board, victims: &mut Vec<RuleId>, fill: usize) -> bool {
    while let Some(id) = victims.pop() {
        if board.is_in(id, Tier::Tcam) && board.may_demote(id) {
            board.demote(id, board.tiers.dependant(id), Reason::Displaced);
        }
        if board.tiers.tcam().used() <= fill {
            return true;
        }
    }
    false
}
