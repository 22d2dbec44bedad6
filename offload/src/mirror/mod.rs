//! Keeps the NICs' flows and the meanings of their marks in step with the TCAM's rules.
//!
//! Each such rule of the first table gets a flow in each NIC, or one for each packet type where the
//! NIC needs that. The contract:
//!
//! - A flow *marks* packets, and lcores check each mark. So no state of a NIC, however stale or
//!   wrong, can misdirect a packet that reaches an lcore, and those flows need never be waited for.
//! - In [`Mode::Full`], a second flow *switches* them: the NIC drops or forwards them alone. It is
//!   made only after that of every higher rule that overlaps it, and destroyed before any of those.
//! - Every call into a driver is made on a thread of its own.

mod fast_tier;
mod review;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use datapath::{Control, Passage, PortState, Settings};
use dpdk::rte_flow::{Pattern, Refusal, RefusalKind, Spec};
use flow::{PortNo, Rank, RuleId, Tier, Time};
use placement::Tiers;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::driver::{Driver, Ticket};
use crate::flows::Flows;
use crate::refusals::Refusals;
use crate::{Counts, Mode, Nic, Verdict};

/// How long a rule that a driver has failed to take stays in software.
const AFTER_FAILURE: Duration = Duration::from_secs(1);
/// The same for one that it could not take, which may change with the rules beside it. It is also
/// how long a NIC that was full is taken to be no larger.
const AFTER_REFUSAL: Duration = Duration::from_secs(30);
/// The most bars that one update lifts.
const PARDONS: usize = 1024;

/// A rule of the TCAM.
struct Entry {
    rank: Rank,
    mark: u32,
    pattern: Pattern,
    wants: Vec<Want>,
    /// It only marks until then.
    ripe_at: Time,
    /// Why a driver did not take its last switching flow.
    unswitched: Option<String>,
}

/// A flow that a rule should have.
#[derive(Clone, PartialEq)]
struct Want {
    port: PortNo,
    spec: Spec,
    /// `None` if it marks.
    passage: Option<Passage>,
    /// `None` until it is ordered.
    ticket: Option<Ticket>,
}

/// The back end that puts the TCAM's rules in NICs.
pub struct Mirror {
    mode: Mode,
    nics: Vec<Nic>,
    settings: Settings,
    flows: Flows,
    refusals: Refusals,
    entries: FxHashMap<RuleId, Entry>,
    /// The software rules that had a cover at the last update.
    covered: FxHashSet<RuleId>,
    /// Marks are given out from 1, and used again at once.
    free_marks: Vec<u32>,
    /// The rules that have changed since then. Those beneath them need a review too.
    changed: FxHashSet<RuleId>,
    /// The rules that need a review.
    stale: BTreeSet<Rank>,
    /// The rules with flows that are not ordered yet.
    waiting: BTreeSet<Rank>,
    /// The rules that need a review at a time.
    ripening: BTreeMap<Time, Vec<Rank>>,
    /// The bars that last until then are lifted at once.
    amnesty: Time,
    limited_until: Option<Time>,
    verdicts: Vec<Verdict>,
}

impl Mirror {
    /// A mirror without NICs. Its thread inherits the caller's CPUs.
    pub fn new(mode: Mode) -> std::io::Result<Self> {
        Ok(Self {
            mode,
            nics: Vec::new(),
            settings: Settings::default(),
            flows: Flows::new(Driver::start()?),
            refusals: Refusals::default(),
            entries: FxHashMap::default(),
            covered: FxHashSet::default(),
            free_marks: Vec::new(),
            changed: FxHashSet::default(),
            stale: BTreeSet::new(),
            waiting: BTreeSet::new(),
            ripening: BTreeMap::new(),
            amnesty: Time(0),
            limited_until: None,
            verdicts: Vec::new(),
        })
    }

    /// What NICs are asked to do.
    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// Gives a port of `control`'s datapath the TCAM's rules, and offers it those that were refused.
    pub fn attach(&mut self, nic: Nic, control: &Control, now: Time) {
        let ports = control.monitor().ports();
        let is_shaped = ports.iter().any(|port| port.number == nic.number && port.is_shaped());
        self.nics.push(Nic { is_shaped, ..nic });
        self.amnesty = now + AFTER_REFUSAL;
        self.review_all();
    }

    /// Takes away a port's flows, and those that forward to it. No other flow is touched.
    pub fn detach(&mut self, port: PortNo, tiers: &Tiers, control: &mut Control, now: Time) {
        if let Some(at) = self.nics.iter().position(|nic| nic.number == port) {
            let nic = self.nics.remove(at);
            self.review_all();
            self.review_stale(tiers, control, now);
            self.flows.abandon(nic.engine);
        }
    }

    /// Whether the flows of a port that was detached may still keep its device open.
    pub fn holds(&self, port: PortNo) -> bool {
        !self.flows.is_idle() || self.flows.involve(port)
    }

    /// Notes what a port may do.
    pub fn set_port(&mut self, port: PortNo, state: PortState) {
        if let Some(nic) = self.nics.iter_mut().find(|nic| nic.number == port && nic.state != state)
        {
            nic.state = state;
            self.review_all();
        }
    }

    /// Notes switch-wide behaviour.
    pub fn set_settings(&mut self, settings: Settings) {
        if std::mem::replace(&mut self.settings, settings) != settings {
            self.review_all();
        }
    }

    /// Notes that a rule has come, gone, moved or got other instructions.
    pub fn note(&mut self, id: RuleId, tiers: &Tiers) {
        let rule = tiers.rule(id);
        let has_slots = || rule.tier() == Some(Tier::Tcam) || tiers.has_cover(id);
        let is_known = || {
            self.entries.contains_key(&id)
                || self.covered.contains(&id)
                || self.refusals.reason(id).is_some()
        };
        if rule.table.0 == 0 && (has_slots() || is_known()) {
            self.changed.insert(id);
        }
    }

    /// Notes that a rule's counters were reset: what NICs have yet to report of it is from before.
    pub fn note_reset(&mut self, id: RuleId) {
        self.flows.disown(id);
        if let Some(entry) = self.entries.get_mut(&id) {
            let switching = entry.wants.extract_if(.., |want| want.passage.is_some());
            switching.filter_map(|want| want.ticket).for_each(|ticket| self.flows.doom(ticket));
            self.changed.insert(id);
        }
    }

    /// Takes in what the drivers have done, sets the marks for the next commit, and orders flows.
    /// Tell placement the verdicts and call it again, until there are none; then commit.
    pub fn update(&mut self, tiers: &Tiers, control: &mut Control, now: Time) -> Vec<Verdict> {
        while let Some((id, ticket, outcome)) = self.flows.next_outcome(control, now) {
            self.changed.insert(id);
            if let Err(refusal) = outcome {
                self.take_refusal(id, ticket, &refusal, control, now);
            }
        }
        while let Some(due) = self.ripening.first_entry().filter(|due| *due.key() <= now) {
            self.stale.extend(due.remove());
        }
        if self.limited_until.take_if(|until| *until <= now).is_some() {
            self.verdicts.push(Verdict::Limit(false));
        }
        self.review_stale(tiers, control, now);
        self.order_flows(now);
        self.flows.read_counters(now);
        std::mem::take(&mut self.verdicts)
    }

    /// Lifts some of the bars that have lasted long enough.
    pub fn pardons(&mut self, now: Time) -> Vec<Verdict> {
        let time = now.max(self.amnesty);
        let lifted = std::iter::from_fn(|| self.refusals.lift(time)).take(PARDONS);
        let pardons: Vec<_> = lifted.map(Verdict::Pardon).collect();
        if pardons.len() < PARDONS {
            self.amnesty = Time(0);
        }
        pardons
    }

    /// How many switching flows were to be destroyed so far, and how many of the first are. The
    /// changes before an update are true in the NICs once the second has reached what the first was.
    pub fn removals(&self) -> (u64, u64) {
        self.flows.removals()
    }

    /// Whether the drivers have done, and reported, all that is wanted so far.
    pub fn is_settled(&self) -> bool {
        self.flows.is_idle() && self.waiting.is_empty()
    }

    /// The time up to which all of a rule's packets are counted, if a NIC may have had any since.
    pub fn complete_until(&self, id: RuleId) -> Option<Time> {
        self.flows.complete_until(id)
    }

    /// What the NICs do with a rule, or why they do not.
    pub fn explain(&self, id: RuleId) -> Option<String> {
        let Some(entry) = self.entries.get(&id) else {
            return self.refusals.reason(id).map(String::from);
        };
        let ports = |switches: bool, verb: &str| {
            let live = entry.wants.iter().filter(|want| self.is_live(want));
            let live = live.filter(|want| want.passage.is_some() == switches);
            let mut ports: Vec<_> = live.map(|want| want.port.to_string()).collect();
            ports.dedup();
            (!ports.is_empty()).then(|| format!("{verb} on port {}", ports.join(", ")))
        };
        let unswitched = entry.unswitched.as_ref().map(|why| format!("not switched: {why}"));
        let parts = [ports(false, "marked"), ports(true, "switched").or(unswitched)];
        parts.into_iter().flatten().reduce(|marked, switched| format!("{marked}; {switched}"))
    }

    /// What the NICs hold, and have refused.
    pub fn counts(&self) -> Counts {
        let (marking_flows, switching_flows) = self.flows.live();
        Counts { marking_flows, switching_flows, refusals: self.refusals.count }
    }

    fn is_live(&self, want: &Want) -> bool {
        want.ticket.is_some_and(|ticket| self.flows.is_live(ticket))
    }

    fn review_all(&mut self) {
        self.stale.extend(self.entries.values().map(|entry| entry.rank));
    }

    fn order_flows(&mut self, now: Time) {
        while self.flows.has_room()
            && let Some(rank) = self.waiting.pop_last()
        {
            let wants = self.entries.get_mut(&rank.id).into_iter().flat_map(|e| &mut e.wants);
            for want in wants.filter(|want| want.ticket.is_none()) {
                let nic = self.nics.iter().find(|nic| nic.number == want.port);
                let create =
                    |nic: &Nic| self.flows.create(&nic.engine, &want.spec, rank, want.passage, now);
                want.ticket = nic.map(create);
            }
        }
    }

    /// A rule that cannot be switched is still marked. One that cannot be marked leaves the TCAM.
    fn take_refusal(
        &mut self,
        id: RuleId,
        ticket: Ticket,
        refusal: &Refusal,
        control: &mut Control,
        now: Time,
    ) {
        let Some(entry) = self.entries.get_mut(&id) else { return };
        let Some(want) = entry.wants.iter().find(|want| want.ticket == Some(ticket)) else {
            return;
        };
        let reason = format!("port {}: {refusal}", want.port);
        let is_lasting = refusal.kind == RefusalKind::Unsupported;
        let until = now + if is_lasting { AFTER_REFUSAL } else { AFTER_FAILURE };
        if want.passage.is_some() {
            (entry.ripe_at, entry.unswitched) = (until, Some(reason));
            self.ripening.entry(until).or_default().push(entry.rank);
            return;
        }
        self.refuse(id, &reason, until, control);
        if refusal.kind == RefusalKind::Full {
            self.limited_until = Some(now + AFTER_REFUSAL);
            self.verdicts.push(Verdict::Limit(true));
        }
    }

    fn refuse(&mut self, id: RuleId, reason: &str, until: Time, control: &mut Control) {
        self.drop_entry(id, control);
        self.refusals.bar(id, reason, until);
        self.verdicts.push(Verdict::Refuse(id));
    }

    fn drop_entry(&mut self, id: RuleId, control: &mut Control) {
        let Some(Entry { rank, mark, wants, .. }) = self.entries.remove(&id) else { return };
        wants.iter().filter_map(|want| want.ticket).for_each(|ticket| self.flows.doom(ticket));
        control.clear_mark(mark);
        self.free_marks.push(mark);
        self.waiting.remove(&rank);
    }
}
