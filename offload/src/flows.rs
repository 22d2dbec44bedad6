//! The flows that NICs have, are about to have, or have just had; and their counters.

use std::time::Duration;

use datapath::{Control, Passage};
use dpdk::rte_flow::{Engine, Refusal, Spec};
use flow::{Counts, Rank, RuleId, Time};
use rustc_hash::FxHashMap;

use crate::driver::{Driver, News, Order, Ticket};

/// How old a driver's counters may be. mlx5 fetches them from the device once a second.
pub const COUNTER_LAG: Duration = Duration::from_secs(2);
const READ_PERIOD: Duration = Duration::from_millis(100);
/// After this long, the counter of a destroyed flow is given up even if it cannot be read.
const LAST_READ: Duration = Duration::from_secs(10);
/// The most flows that wait to be made. An order to destroy one waits behind no more than these.
const WINDOW: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    Ordered,
    Live,
    Doomed,
    /// It was destroyed by this time, and its last packets are yet to be heard of.
    Gone(Time),
}

struct Record {
    rank: Rank,
    stage: Stage,
    /// `None` if it only marks.
    tally: Option<Tally>,
}

/// What is known of a switching flow's packets.
struct Tally {
    passage: Passage,
    /// Whether they count for its rule, which they do not after that rule's counters are reset.
    is_owned: bool,
    counted: Counts,
    /// Every packet before this time is counted.
    complete_until: Time,
}

pub(crate) struct Flows {
    driver: Driver,
    records: FxHashMap<Ticket, Record>,
    /// Each rule's switching flows.
    switching: FxHashMap<RuleId, Vec<Ticket>>,
    next_ticket: Ticket,
    unmade: usize,
    doomed: Vec<(Rank, Ticket)>,
    /// How many switching flows were to be destroyed so far, and how many have been.
    removals: (u64, u64),
    /// When the counters were last asked for, and whether the answer is still to come.
    reading: (Time, bool),
}

impl Flows {
    pub fn new(driver: Driver) -> Self {
        let (records, switching, doomed, removals, reading) = Default::default();
        Self { driver, records, switching, next_ticket: 0, unmade: 0, doomed, removals, reading }
    }

    pub fn has_room(&self) -> bool {
        self.unmade < WINDOW
    }

    pub fn is_idle(&self) -> bool {
        self.driver.is_idle()
    }

    pub fn removals(&self) -> (u64, u64) {
        self.removals
    }

    pub fn is_live(&self, ticket: Ticket) -> bool {
        self.records.get(&ticket).is_some_and(|record| record.stage == Stage::Live)
    }

    /// How many flows mark, and how many switch.
    pub fn live(&self) -> (u64, u64) {
        let live = || self.records.values().filter(|record| record.stage == Stage::Live);
        let switching = live().filter(|record| record.tally.is_some()).count();
        ((live().count() - switching) as u64, switching as u64)
    }

    /// The time up to which all of a rule's packets are counted, if a NIC may have had any since.
    pub fn complete_until(&self, rule: RuleId) -> Option<Time> {
        let tallies =
            self.switching.get(&rule)?.iter().filter_map(|t| self.records[t].tally.as_ref());
        tallies.map(|tally| tally.complete_until).min()
    }

    /// Orders a flow. One that switches has a `passage`.
    pub fn create(
        &mut self,
        engine: &Engine,
        spec: &Spec,
        rank: Rank,
        passage: Option<Passage>,
        now: Time,
    ) -> Ticket {
        let ticket = self.next_ticket;
        (self.next_ticket, self.unmade) = (ticket + 1, self.unmade + 1);
        let tally = passage.map(|passage| {
            self.switching.entry(rank.id).or_default().push(ticket);
            Tally { passage, is_owned: true, counted: Counts::default(), complete_until: now }
        });
        self.records.insert(ticket, Record { rank, stage: Stage::Ordered, tally });
        self.driver.order(Order::Create(ticket, engine.clone(), Box::new(spec.clone())));
        ticket
    }

    /// Notes that a flow is to go at the next [`Flows::destroy_doomed`].
    pub fn doom(&mut self, ticket: Ticket) {
        if let Some(record) = self.records.get_mut(&ticket) {
            record.stage = Stage::Doomed;
            self.doomed.push((record.rank, ticket));
            self.removals.0 += u64::from(record.tally.is_some());
        }
    }

    /// The lowest go first, or they would get the packets of those above them.
    pub fn destroy_doomed(&mut self) {
        self.doomed.sort_unstable();
        self.doomed.drain(..).for_each(|(_, ticket)| self.driver.order(Order::Destroy(ticket)));
    }

    /// Has what a rule's switching flows count no longer count for it.
    pub fn disown(&mut self, rule: RuleId) {
        for ticket in self.switching.get(&rule).into_iter().flatten() {
            let tally = self.records.get_mut(ticket).and_then(|record| record.tally.as_mut());
            tally.into_iter().for_each(|tally| tally.is_owned = false);
        }
    }

    /// Whether a switching flow of this port is still to be destroyed or read.
    pub fn involve(&self, port: flow::PortNo) -> bool {
        let mut tallies = self.records.values().filter_map(|record| record.tally.as_ref());
        tallies.any(|tally| tally.passage.from == port || tally.passage.to == Some(port))
    }

    pub fn abandon(&mut self, engine: Engine) {
        self.driver.order(Order::Abandon(engine));
    }

    /// Asks for the counters if it is time.
    pub fn read_counters(&mut self, now: Time) {
        let (asked, is_awaited) = self.reading;
        if !self.switching.is_empty() && !is_awaited && now - asked >= READ_PERIOD {
            self.reading = (now, true);
            self.driver.order(Order::Read(self.switching.values().flatten().copied().collect()));
        }
    }

    /// Takes in what the drivers have done, up to the next outcome of a flow that is still wanted.
    pub fn next_outcome(
        &mut self,
        control: &mut Control,
        now: Time,
    ) -> Option<(RuleId, Ticket, Result<(), Refusal>)> {
        loop {
            match self.driver.next_news()? {
                News::Created(ticket, outcome) => {
                    self.unmade -= 1;
                    let record = self.records.get_mut(&ticket)?;
                    if record.stage == Stage::Ordered {
                        record.stage = Stage::Live;
                        let rule = record.rank.id;
                        return Some((rule, ticket, outcome.inspect_err(|_| self.forget(ticket))));
                    } else if outcome.is_err() {
                        // It will never have had a packet, so its counter is complete for good.
                        record.tally.iter_mut().for_each(|t| t.complete_until = Time(u64::MAX));
                    }
                }
                News::Destroyed(ticket) => match self.records.get_mut(&ticket) {
                    Some(record) if record.tally.is_some() => {
                        record.stage = Stage::Gone(now);
                        self.removals.1 += 1;
                    }
                    _ => self.forget(ticket),
                },
                News::Read(counts) => self.take_counts(counts, control, now),
                News::Done => {}
            }
        }
    }

    fn take_counts(&mut self, counts: Vec<(Ticket, Counts)>, control: &mut Control, now: Time) {
        self.reading.1 = false;
        let complete_until = Time(self.reading.0.0.saturating_sub(COUNTER_LAG.as_nanos() as u64));
        for (ticket, total) in counts {
            let Some(Record { rank, tally: Some(tally), .. }) = self.records.get_mut(&ticket)
            else {
                continue;
            };
            tally.complete_until = tally.complete_until.max(complete_until);
            if total.packets > tally.counted.packets {
                let news = total - std::mem::replace(&mut tally.counted, total);
                control.credit(tally.is_owned.then_some(rank.id), tally.passage, news, now);
            }
        }
        let is_over = |ticket: &&Ticket| match &self.records[*ticket] {
            Record { stage: Stage::Gone(when), tally: Some(tally), .. } => {
                tally.complete_until > *when || now - *when >= LAST_READ
            }
            _ => false,
        };
        for ticket in self.switching.values().flatten().filter(is_over).copied().collect::<Vec<_>>()
        {
            self.driver.order(Order::Release(ticket));
            self.forget(ticket);
        }
    }

    fn forget(&mut self, ticket: Ticket) {
        let Some(Record { rank, .. }) = self.records.remove(&ticket) else { return };
        if let Some(tickets) = self.switching.get_mut(&rank.id) {
            tickets.retain(|&other| other != ticket);
            if tickets.is_empty() {
                self.switching.remove(&rank.id);
            }
        }
    }
}
