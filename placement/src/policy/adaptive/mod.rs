//! The default policy: the TCAM's slots go to the rules that have the most packets for each.
//!
//! A sighted software rule gets an [`Offer`]: the packets that it would bring, and the slots that
//! it and the rules above it would take. That displaces the TCAM rules of least merit if it clearly
//! outbids them. A rule's merit counts the entries that it keeps in the TCAM, as [`Appraisal`]
//! finds them.
//!
//! A rule that would need many covers, and a path through several tables, become [`Candidates`] for
//! a cut instead. Those bid for slots in the same way.

mod appraisal;
mod auction;
mod candidates;
mod offer;

use std::time::Duration;

use flow::{RuleId, RulePath, Sample, Tier, Time};
use rustc_hash::FxHashMap;

use self::appraisal::Appraisal;
use self::auction::{Bid, spare_slots};
use self::candidates::Candidates;
use self::offer::Offer;
use super::Chooser;
use crate::Reason;
use crate::board::{Board, Covers, State};
use crate::cuts::{cut_path, cut_piece};
use crate::index::Effort;

/// What the searches may spend in a tick on average, and what one of them may.
const EFFORT_PER_TICK: usize = 1 << 15;
const SEARCH: Effort = Effort(1 << 18);
/// What the cutting of one piece or path may spend.
const CUTTING: Effort = Effort(1 << 19);
/// While cuts are allowed, a search that wins a *bargain* is charged this fraction of its effort. The
/// TCAM then follows new traffic quickly, and marginal swaps keep the agent no busier.
const BARGAIN_DISCOUNT: usize = 8;
/// A bargain brings this many times the packets that it has to outbid.
const BARGAIN_LEAD: f32 = 8.0;
/// Two samples prove no rate, but a cut that serves both may bid this, and so displace idle rules.
const RECURRING_PPS: f32 = 1.0;
/// Evictions change what needs a cover or a map, so each round of them calls for a new bid.
const ROUNDS: usize = 4;
/// What an offer costs besides its searches, so that a tick makes a bounded number of them.
const OFFER: usize = 256;
/// A rule whose offer has failed makes no other for this long, unless its rate doubles.
const PAUSE: Duration = Duration::from_millis(500);
/// After this many demotions for new rules in a tick, further ones go straight to software: they
/// would only push each other out, unmeasured.
const DEMOTIONS_PER_TICK: usize = 32;

#[derive(Debug, Default)]
pub(super) struct Adaptive {
    /// The effort that was spent ahead of its ticks.
    debt: usize,
    /// The rules whose offers have failed, with their rates then.
    outbid: FxHashMap<RuleId, f32>,
    next_amnesty: Time,
    appraisal: Appraisal,
    candidates: Candidates,
    demotions_in_tick: usize,
    /// The rules that have had to follow a new one above them to software, in this tick.
    followers_in_tick: u64,
}

/// Something that may be worth slots.
enum Bidder {
    Rule(RuleId),
    Cut(RulePath),
}

impl Chooser for Adaptive {
    fn admit(&mut self, board: &mut Board, id: RuleId) -> bool {
        if let Some(bar) = board.tiers.rule(id).bar_to_tcam() {
            return board.add_to_software(id, bar);
        }
        let is_placed = match board.config.software_budget {
            Some(_) if board.config.tcam.slots > 0 => self.admit_on_trial(board, id),
            _ => self.admit_anywhere(board, id),
        };
        if is_placed && board.is_in(id, Tier::Tcam) {
            board.state.rates.weigh(id, board.tiers.width(id) as f32);
        }
        is_placed
    }

    fn review(&mut self, board: &mut Board, seen: Vec<RuleId>, samples: &[Sample]) {
        self.debt = self.debt.saturating_sub(EFFORT_PER_TICK);
        self.demotions_in_tick = 0;
        self.followers_in_tick = 0;
        if board.tiers.now() >= self.next_amnesty {
            self.outbid.clear();
            self.next_amnesty = board.tiers.now() + PAUSE;
        }
        for bidder in self.bidders(board, seen, samples) {
            if self.debt >= EFFORT_PER_TICK || !board.can_update() {
                break;
            }
            let is_placed = match bidder {
                Bidder::Rule(id) => !board.is_in(id, Tier::Software) || self.try_promote(board, id),
                Bidder::Cut(rules) => self.try_cut(board, &rules),
            };
            if !is_placed {
                self.appraisal.request();
            }
        }
        self.appraisal.advance(board);
    }
}

impl Adaptive {
    /// Without a budget, a new rule displaces only idle ones. If it turns out busy in software, it
    /// is promoted within two ticks.
    fn admit_anywhere(&mut self, board: &mut Board, id: RuleId) -> bool {
        if !board.can_update() && board.add_to_software(id, Reason::Backlog) {
            return true;
        }
        if board.is_filled() && self.demotions_in_tick < DEMOTIONS_PER_TICK {
            let demoted = board.demote_slowest(board.config.batch(), State::is_idle);
            self.demotions_in_tick += demoted.max(1);
        }
        let obstacle = if board.is_filled() { Reason::NoRoom } else { board.obstacle(id) };
        // Overlapping rules of rising priority would each take the slot that the one before has
        // freed, and so pass through the TCAM one by one. Once is enough for a tick or a file.
        let is_churning = self.followers_in_tick > board.config.tcam.slots as u64;
        if !board.is_filled() && !is_churning && board.add_to_tcam(id, Covers::Few) {
            return true;
        }
        let demotions = board.demotions;
        let is_placed = board.add_to_software(id, obstacle);
        self.followers_in_tick += board.demotions - demotions;
        is_placed || board.add_to_tcam(id, Covers::Any)
    }

    /// Under a budget, a new rule must start in the TCAM, since its rate may be too high for
    /// software. If the budget keeps even the slowest rule there, it has no room for this one.
    fn admit_on_trial(&mut self, board: &mut Board, id: RuleId) -> bool {
        if board.is_filled() {
            self.appraisal.request();
            board.demote_slowest(board.config.batch(), |_, _| true);
        }
        while board.obstacle(id) == Reason::NoRoom && board.demote_slowest(1, |_, _| true) > 0 {}
        board.add_to_tcam(id, Covers::Few)
            || (board.obstacle(id) != Reason::NoRoom && board.add_to_software(id, Reason::Overlaps))
            || board.add_to_tcam(id, Covers::Any)
    }

    /// The rules and cuts that should make a bid, the most promising first.
    fn bidders(&mut self, board: &mut Board, seen: Vec<RuleId>, samples: &[Sample]) -> Vec<Bidder> {
        let mut bidders = Vec::new();
        for id in seen {
            let pps = board.rates.pps(id);
            let is_paused = self.outbid.get(&id).is_some_and(|&before| pps <= 2.0 * before);
            if !is_paused && !self.candidates.is_cut(id, &board.tiers) {
                bidders.push((pps / board.tiers.width(id) as f32, Bidder::Rule(id)));
            }
        }
        for rules in self.candidates.observe(samples, &mut board.state.tiers) {
            bidders.push((self.candidates.worth(&rules, board.tiers.now()), Bidder::Cut(rules)));
        }
        bidders.sort_by(|a, b| b.0.total_cmp(&a.0));
        bidders.into_iter().map(|(_, bidder)| bidder).collect()
    }

    fn try_promote(&mut self, board: &mut Board, id: RuleId) -> bool {
        if !Offer::has_chance(board, id) {
            return false;
        }
        let is_bargain = is_bargain(board, board.rates.pps(id));
        let mut effort = SEARCH;
        let mut is_promoted = false;
        let mut is_crowded = false;
        for _ in 0..ROUNDS {
            let Some(offer) = Offer::new(board, id, &mut effort) else {
                is_crowded = board.allows_cuts();
                break;
            };
            if offer.bid().slots <= spare_slots(board) {
                offer.accept(board);
                is_promoted = true;
                break;
            } else if !offer.bid().make_room(board, |state, other| offer.needs(state, other)) {
                break;
            }
        }
        self.debt += cost(SEARCH.0 - effort.0, is_bargain && (is_promoted || is_crowded));
        if is_crowded {
            self.candidates.want_piece(id, board.tiers.now());
        } else if !is_promoted {
            self.outbid.insert(id, board.rates.pps(id));
        }
        is_promoted
    }

    fn try_cut(&mut self, board: &mut Board, rules: &RulePath) -> bool {
        let is_bargain = is_bargain(board, self.candidates.worth(rules, board.tiers.now()));
        let mut effort = CUTTING;
        let served = self.bid_for_cut(board, rules, &mut effort);
        let spent = CUTTING.0 - effort.0;
        self.debt += cost(spent, is_bargain && served.is_some());
        match served {
            Some(served) => self.candidates.fulfil(rules, served, board.tiers.now()),
            None => self.candidates.postpone(rules, spent, board.tiers.now()),
        }
        served.is_some()
    }

    /// Returns how many of the candidate's samples its cut serves, if that has won its slots.
    fn bid_for_cut(
        &self,
        board: &mut Board,
        rules: &RulePath,
        effort: &mut Effort,
    ) -> Option<usize> {
        let now = board.tiers.now();
        let candidate = self.candidates.get(rules)?;
        let keys = &candidate.guides()[..];
        let at_best = candidate.assured_pps(keys.len(), now) * rules.len() as f32;
        let has_room = board.tiers.cuts.len() < board.tiers.cut_limits().cuts;
        (has_room && Bid { gain: at_best, slots: 1 }.has_chance(board)).then_some(())?;

        let draft = match rules[..] {
            [rule] => cut_piece(&board.tiers, rule, keys, effort),
            _ => cut_path(&board.tiers, board.backend, rules, keys, effort),
        }?;
        let served = draft.samples.len();
        let gain = candidate.assured_pps(served, now) * draft.cut.rules.len() as f32;
        (served > 1).then_some(())?;
        let gain = gain.max(RECURRING_PPS);
        for _ in 0..ROUNDS {
            let homes = draft.homes(&board.tiers)?;
            let slots = draft.slots(&homes);
            if slots <= spare_slots(board) {
                board.promote_cut(
                    draft,
                    &homes,
                    candidate.pps(now) * served as f32 / keys.len() as f32,
                );
                return Some(served);
            }
            Bid { gain, slots }.make_room(board, |_, _| false).then_some(())?;
        }
        None
    }
}

fn is_bargain(state: &State, pps: f32) -> bool {
    state.allows_cuts() && Bid { gain: pps / BARGAIN_LEAD, slots: 1 }.has_chance(state)
}

/// What a bid adds to the debt, if its searches have `spent` so much.
fn cost(spent: usize, has_won_bargain: bool) -> usize {
    (OFFER + spent) / if has_won_bargain { BARGAIN_DISCOUNT } else { 1 }
}
