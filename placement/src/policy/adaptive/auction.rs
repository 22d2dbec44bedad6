//! The contest for the TCAM's slots, in which whole rules and cuts take part alike.

use flow::{Cut, CutId, RuleId};

use crate::Reason;
use crate::board::{Board, State};

/// To displace others takes this many times their rate, so that wavering rates cause no swaps.
pub(super) const LEAD: f32 = 1.25;
/// How many rules that would free nothing one search for victims may pass over.
const DETOURS: usize = 64;

/// What a newcomer would bring and take.
#[derive(Clone, Copy)]
pub(super) struct Bid {
    /// The software lookups a second that it is sure to save.
    pub gain: f32,
    pub slots: usize,
}

#[derive(Clone, Copy)]
enum Occupant {
    Rule(RuleId),
    Cut(CutId),
}

impl Occupant {
    /// The slots that it is charged for.
    fn slots(self, state: &State) -> f32 {
        match self {
            Occupant::Rule(id) => state.rates.slots(id),
            Occupant::Cut(id) => state.tiers.cut(id).map_or(0, Cut::slots) as f32,
        }
    }

    /// The software lookups a second that it saves.
    fn worth(self, state: &State) -> f32 {
        match self {
            Occupant::Rule(id) => state.rates.pps(id),
            Occupant::Cut(id) => state.tiers.cuts.worth(id),
        }
    }

    fn merit(self, state: &State) -> f32 {
        self.worth(state) / self.slots(state)
    }
}

/// The rules and cuts that could leave the TCAM, the least worth their slots first.
fn cheapest(state: &State) -> impl Iterator<Item = Occupant> {
    let mut rules = state.slowest().map(Occupant::Rule).peekable();
    let mut cuts = state.tiers.cuts.slowest().map(Occupant::Cut).peekable();
    std::iter::from_fn(move || match (rules.peek(), cuts.peek()) {
        (Some(rule), Some(cut)) if cut.merit(state) < rule.merit(state) => cuts.next(),
        (Some(_), _) => rules.next(),
        (None, _) => cuts.next(),
    })
}

/// The packets a second that the cheapest slot brings now.
pub(super) fn price(state: &State) -> f32 {
    cheapest(state).next().map_or(f32::INFINITY, |occupant| occupant.merit(state))
}

/// The slots that promotions may still fill.
pub(super) fn spare_slots(state: &State) -> usize {
    let config = &state.config;
    let limit = match config.software_budget {
        _ if state.load.is_over() => config.tcam.slots,
        // Any further, and promotions would take back each batch that a new rule has demoted.
        Some(_) => config.high_water().saturating_sub(config.batch() - 1),
        None => config.high_water(),
    };
    limit.saturating_sub(state.tiers.tcam().used())
}

impl Bid {
    /// Whether it could win its slots. This takes no search.
    pub fn has_chance(self, state: &State) -> bool {
        let lacking = self.slots.saturating_sub(spare_slots(state));
        lacking == 0 || self.gain > LEAD * price(state) * lacking as f32
    }

    /// Evicts the occupants of least merit for the slots that the bid lacks, if it outbids them.
    /// The rules that the newcomer `needs` stay. Returns whether a new bid may get further.
    pub fn make_room(self, board: &mut Board, needs: impl Fn(&State, RuleId) -> bool) -> bool {
        let lacking = self.slots.saturating_sub(spare_slots(board)) as f32;
        let mut victims = Vec::new();
        let mut bearers = Vec::new();
        let mut freed = 0.0;
        let mut loss = 0.0;
        for occupant in cheapest(board).take(self.slots + DETOURS) {
            if freed >= lacking || LEAD * loss >= self.gain {
                break;
            }
            match occupant {
                Occupant::Rule(id) if board.tiers.dependant(id).is_some() => bearers.push(id),
                Occupant::Rule(id) if needs(board, id) => {}
                _ => {
                    // Others will bid for the slots left over, but a budget cannot count on that.
                    let slots = occupant.slots(board);
                    let needed = ((lacking - freed).max(1.0) / slots).min(1.0);
                    let share = if board.config.software_budget.is_some() { 1.0 } else { needed };
                    freed += slots;
                    loss += share * occupant.worth(board);
                    victims.push(occupant);
                }
            }
        }
        // Their covers would take their slots, so their dependants pay for those.
        bearers.iter().for_each(|&id| board.state.rates.weigh(id, 0.0));
        if freed < lacking || LEAD * loss >= self.gain {
            return !bearers.is_empty() && LEAD * loss < self.gain;
        }
        victims.into_iter().all(|victim| evict(board, victim))
    }
}

fn evict(board: &mut Board, victim: Occupant) -> bool {
    match victim {
        Occupant::Cut(id) => board.evict_cut(id),
        // Under a budget the swap lowers the software tier's load, so it needs no room there.
        Occupant::Rule(id) if board.software_has_room() => {
            board.demote(id, None, Reason::Displaced)
        }
        Occupant::Rule(_) => return false,
    }
    true
}
