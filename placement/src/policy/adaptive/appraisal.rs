//! Charges each TCAM rule for the entries that it keeps there.
//!
//! An entry with dependants cannot leave before them. They share its slots by their rates, as far
//! as it does not earn them itself. Finding every such pair takes long, so it is spread over ticks.

use std::time::Duration;

use flow::{RuleId, Tier, Time};
use rustc_hash::FxHashMap;

use super::auction::{LEAD, price};
use crate::Reason;
use crate::board::Board;
use crate::index::Effort;

/// What a tick may spend on a pass, besides the last rule that it starts on.
const EFFORT_PER_TICK: usize = 1 << 14;
const EFFORT_PER_RULE: Effort = Effort(1 << 13);
/// What a rule costs besides its search.
const RULE: usize = 16;
/// A pass ends early once it has found this many pairs.
const MAX_PAIRS: usize = 1 << 17;
const REST: Duration = Duration::from_millis(250);
/// Lets idle dependants share an entry too.
const LEAST_PPS: f32 = 0.01;

#[derive(Debug, Default)]
pub(super) struct Appraisal {
    is_wanted: bool,
    next_pass: Time,
    /// Where the pass in progress goes on.
    resume: Option<RuleId>,
    /// The rules that it has looked at, each with the entries above it.
    found: Vec<(RuleId, Vec<RuleId>)>,
    pairs: usize,
}

impl Appraisal {
    /// Notes that slots are scarce. While they are not, nothing is appraised.
    pub fn request(&mut self) {
        self.is_wanted = true;
    }

    /// Does a tick's share of the work.
    pub fn advance(&mut self, board: &mut Board) {
        if self.resume.is_none() && self.is_wanted && board.tiers.now() >= self.next_pass {
            (self.resume, self.is_wanted) = (Some(RuleId(0)), false);
        }
        let Some(first) = self.resume else { return };
        let mut spent = 0;
        self.resume = board.rates.residents(first).find(|&id| {
            if spent >= EFFORT_PER_TICK {
                return true;
            }
            let mut effort = EFFORT_PER_RULE;
            let above = board.tiers.entries_above(id, &mut effort);
            (spent, self.pairs) =
                (spent + RULE + EFFORT_PER_RULE.0 - effort.0, self.pairs + above.len());
            self.found.push((id, above));
            false
        });
        if self.resume.is_none() || self.pairs >= MAX_PAIRS {
            self.charge(board);
            *self = Self { next_pass: board.tiers.now() + REST, ..Self::default() };
        }
    }

    fn charge(&mut self, board: &mut Board) {
        self.found.retain(|&(id, _)| board.is_in(id, Tier::Tcam) && board.tiers.rule(id).is_free());
        let mut carried = FxHashMap::<RuleId, f32>::default();
        for (id, above) in &self.found {
            for &entry in above {
                *carried.entry(entry).or_default() += board.rates.pps(*id) + LEAST_PPS;
            }
        }
        for &(id, ref above) in &self.found {
            let (pps, width) = (board.rates.pps(id) + LEAST_PPS, board.tiers.width(id) as f32);
            let share = |&entry: &RuleId| {
                let slots = board.tiers.width(entry) as f32;
                let earned = match board.tiers.rule(entry) {
                    rule if rule.is_pinned_to_tcam() => slots,
                    _ if board.is_in(entry, Tier::Tcam) => board.rates.pps(entry) / pps * width,
                    _ => 0.0,
                };
                (slots - earned).max(0.0) * pps / carried[&entry]
            };
            let burden: f32 = above.iter().map(share).sum();
            if !carried.contains_key(&id) {
                board.state.rates.weigh(id, width + burden);
            } else if burden >= 1.0 && LEAD * pps < burden * price(board) && is_movable(board, id) {
                // As a cover it keeps its own slots, and frees those that only it needed.
                board.demote(id, board.tiers.dependant(id), Reason::Displaced);
            } else {
                board.state.rates.weigh(id, 0.0);
            }
        }
    }
}

fn is_movable(board: &Board, id: RuleId) -> bool {
    board.can_update() && board.may_demote(id) && board.slowest().next().is_some()
}
