//! Placement is invisible: under random overlapping rules, updates and migrations, packets and
//! counters are those of a linear scan. The datapath also finds the rule and the tier that
//! placement says it should. The same holds with NICs of every kind, while their drivers fail.

use std::time::Duration;

use flow::packet::{self, build::Frame};
use flow::{Action, Field, FieldMatch, Instructions, Match, PortNo, Pps, TableId, Tier};
use mock_nic::Traits;
use ofagent::tables::{Change, Pin};
use offload::Mode;
use openflow::error::FlowModFailed;
use openflow::{FlowCommand, FlowFlags, FlowMod, syntax};
use placement::{Config, Counts, Policy};
use rand::prelude::*;
use tcam_model::Ability;

use super::back_ends::BackEnd;
use super::linear_scan::LinearScan;
use super::rig::Rig;
use crate::nics;

const SEEDS: u64 = 24;
const STEPS: usize = 160;
const TABLES: u8 = 2;
/// Packets differ in four bits of each UDP port, so that rules overlap often.
const VALUES: u16 = 16;

struct Trial {
    rng: StdRng,
    rig: Rig,
    oracle: LinearScan,
    cookies: u64,
}

on_each_back_end!(two_tiers_forward_and_count_as_one_linear_table);

fn two_tiers_forward_and_count_as_one_linear_table(back_end: BackEnd) {
    let counts = |seed| run(seed, back_end, Traits::RICH).rig.tables.placement().counts();
    let outcomes: Vec<_> = (0..SEEDS).map(counts).collect();
    let total = |count: fn(&Counts) -> u64| outcomes.iter().map(count).sum::<u64>();
    let exercised = [
        total(|counts| counts.demotions),
        total(|counts| counts.promotions),
        total(|counts| counts.covers),
        total(|counts| counts.rejected),
    ];
    assert!(exercised.iter().all(|&count| count >= 10), "too tame a test: {exercised:?}");
}

/// Returns the packets that marks served, those that the NIC switched, and the failed driver calls.
fn run_with_nic(mode: Mode, traits: Traits) -> [u64; 3] {
    let outcome = |seed| {
        let Rig { tables, board, .. } = &run(seed, BackEnd::Nics(mode), traits).rig;
        let monitor = tables.control().monitor();
        let (table, switched) = (monitor.table(TableId(0)), monitor.of_nics().unwrap().totals().rx);
        [table.matched - table.software - switched, switched, board.as_ref().unwrap().failures()]
    };
    let seeds = (0..SEEDS).filter(|seed| seed % 6 >= 3);
    seeds.map(outcome).fold([0; 3], |sum, one| std::array::from_fn(|at| sum[at] + one[at]))
}

#[test]
fn so_do_nics_that_mark_whatever_they_accept_ignore_or_fail_at() {
    for traits in
        [Traits::RICH, Traits::EXACT, Traits::LYING, Traits { capacity: 9, ..Traits::RICH }]
    {
        let [marked, switched, failures] = run_with_nic(Mode::Mark, traits);
        assert!(marked > 0 && switched == 0 && failures > 0, "too tame a test for {traits:?}");
    }
}

#[test]
fn so_do_nics_that_drop_and_forward_by_themselves() {
    for traits in [Traits::RICH, Traits { levels: 2, capacity: 30, ..Traits::RICH }] {
        let exercised = run_with_nic(Mode::Full, traits);
        assert!(exercised.iter().all(|&count| count >= 10), "too tame a test: {exercised:?}");
    }
}

/// Any NICs have these `traits`.
fn run(seed: u64, back_end: BackEnd, traits: Traits) -> Trial {
    println!("seed {seed}");
    let mut rng = StdRng::seed_from_u64(seed);
    let mut config = Config {
        policy: [Policy::Adaptive, Policy::Paper, Policy::Adaptive, Policy::Lru]
            [seed as usize / 6 % 4],
        software_rules: *[8, 1000, 1000].choose(&mut rng).unwrap(),
        software_budget: rng.random_bool(0.3).then_some(Pps(20.0)),
        fill_threshold: rng.random_range(0.5..=1.0),
        demotion_batch: rng.random_range(1..=4),
        ..Config::with_slots([0, 1, 4, 8, 16, 32][seed as usize % 6])
    };
    if seed % 5 < 2 && back_end == BackEnd::Lcores {
        config.tcam.lag = Duration::from_millis(200);
        config.tcam.unsupported_actions = vec![Ability::Goto];
    }
    let mut rig = match back_end {
        BackEnd::Nics(mode) => Rig::offloading(config, mode, traits),
        BackEnd::Lcores => Rig::sized(config, &[]),
    };
    rig.board.iter().for_each(|board| board.set_faults(nics::FLAKY));
    rig.tables.set_pins(vec![Pin {
        tier: Tier::Software,
        filter: syntax::filter("out_port=9").unwrap(),
    }]);
    let mut trial = Trial { rng, rig, oracle: LinearScan::default(), cookies: 0 };
    for step in 1..=STEPS {
        match trial.rng.random_range(0..10) {
            0..6 => trial.update(1),
            6 => trial.update(5),
            _ => trial.tick(),
        }
        nics::barrier(&mut trial.rig.tables);
        (0..6).for_each(|_| trial.send());
        if !back_end.counts_late() {
            trial.compare_rules();
        } else if step % 20 == 0 {
            trial.rig.await_counters();
            trial.compare_rules();
        }
    }
    trial
}

impl Trial {
    /// Sends some requests as a bundle, and now and then spoils its end.
    fn update(&mut self, len: usize) {
        let mut requests: Vec<FlowMod> = (0..len).map(|_| self.request()).collect();
        if self.rng.random_bool(0.05 * len as f64) {
            requests.push(FlowMod::delete(TableId(254), Match::default()));
        }
        match self.rig.tables.bundle(requests.iter().map(Change::Flow), self.rig.now) {
            Ok(()) => requests.iter().for_each(|request| self.oracle.apply(request)),
            Err((at, _)) if at == len => {}
            Err((_, error)) => {
                assert_eq!(error, FlowModFailed::TableFull.into());
                let config = self.rig.tables.placement().config();
                let is_large = self.oracle.rules.len() + len > config.software_rules;
                assert!(is_large || config.software_budget.is_some(), "refused with room to spare");
            }
        }
    }

    fn tick(&mut self) {
        self.rig.now = self.rig.now + Duration::from_millis(self.rng.random_range(1..600));
        self.rig.board.iter().for_each(|board| board.fetch_counters());
        self.rig.tables.tick(self.rig.now);
        // At other times the drivers are anywhere in their work when the packets come.
        if self.rig.board.is_some() && self.rng.random_bool(0.7) {
            nics::settle(&mut self.rig.tables);
        }
    }

    fn request(&mut self) -> FlowMod {
        use FlowCommand::*;
        let rng = &mut self.rng;
        let mut request = random_add(rng);
        let weights = [(Add, 24), (Modify, 2), (ModifyStrict, 2), (Delete, 2), (DeleteStrict, 6)];
        request.command = weights.choose_weighted(rng, |choice| choice.1).unwrap().0;
        let aims = rng.random_bool(if request.command == Add { 0.1 } else { 0.7 });
        if let Some(rule) = self.oracle.rules.choose(rng).filter(|_| aims) {
            let FlowMod { table, priority, matches, cookie, .. } = rule.add.clone();
            request = FlowMod { table, priority, matches, cookie, ..request };
        }
        request.instructions = random_instructions(request.table, rng);
        request.flags.set(FlowFlags::RESET_COUNTS, rng.random_bool(0.2));
        if request.command == Add {
            self.cookies += 1;
            request.cookie = self.cookies;
        } else {
            request.cookie_mask = *[0, 1, u64::MAX].choose(rng).unwrap();
            let by_port = request.command == Delete && rng.random();
            request.out_port = by_port.then(|| PortNo(rng.random_range(2..=9)));
        }
        request
    }

    fn send(&mut self) {
        // Low ports are busier, so that rules differ in rate.
        let mut port = || self.rng.random_range(0..VALUES).min(self.rng.random_range(0..VALUES));
        let frame = Frame::new().udp(port(), port()).pad_to(self.rng.random_range(60..200)).build();
        let key = packet::key(&frame, PortNo(1));
        let tiers = self.rig.tables.placement().tiers();
        let id_of = |rule: &FlowMod| tiers.find(rule.table, rule.priority, &rule.matches).unwrap();
        let visits = self.oracle.walk(&key, frame.len(), id_of);
        let ids: Vec<_> = visits.iter().map(|visit| visit.1.as_ref().map(id_of)).collect();

        let monitor = self.rig.tables.control().monitor().clone();
        let before: Vec<_> = visits.iter().map(|visit| monitor.table(visit.0).software).collect();
        let sent = self.rig.receive(1, frame);
        let winners = visits.iter().filter_map(|visit| visit.1.as_ref());
        let expected: Vec<_> = winners.flat_map(|rule| rule.instructions.apply.clone()).collect();
        assert_eq!(sent.iter().map(|sent| Action::output(sent.port)).collect::<Vec<_>>(), expected);

        for (((table, _), id), before) in visits.iter().zip(ids).zip(before) {
            let in_software = monitor.table(*table).software > before;
            let tier = if in_software { Tier::Software } else { Tier::Tcam };
            let tiers = self.rig.tables.placement().tiers();
            let found = tiers.lookup(*table, &key);
            assert_eq!(found.map(|(id, _)| id), id);
            // With a NIC, the tier is that which really served the packet.
            if let (None, Some((id, own))) = (&self.rig.board, found) {
                // No rule here edits a packet, so a cut of either table sees this key.
                let cuts = [TableId(0), *table].map(|table| tiers.cut_for(table, &key));
                let is_cut = cuts.iter().flatten().any(|cut| cut.rules.contains(&id));
                // A cut that could serve the packet may lie beneath another entry's cover.
                assert!(own == tier || is_cut && tier == Tier::Tcam);
            }
        }
    }

    fn compare_rules(&mut self) {
        self.oracle.rules.sort_by_key(|rule| rule.add.cookie);
        let dump = self.rig.dump();
        assert_eq!(dump.len(), self.oracle.rules.len());
        for (ours, expected) in dump.iter().zip(&self.oracle.rules) {
            let FlowMod { cookie, table, priority, matches, instructions, .. } = &expected.add;
            assert_eq!((ours.cookie, ours.table, ours.priority), (*cookie, *table, *priority));
            assert_eq!((&ours.matches, &ours.instructions), (matches, instructions));
            assert_eq!(ours.counts, expected.counts, "the counters of rule {cookie}");
        }
    }
}

fn random_add(rng: &mut StdRng) -> FlowMod {
    let table = TableId(rng.random_range(0..TABLES));
    let udp =
        [FieldMatch::exact(Field::EthType, 0x800u16), FieldMatch::exact(Field::IpProto, 17u8)];
    let ports = [Field::UdpSrc, Field::UdpDst].map(|field| {
        let mask = if rng.random_bool(0.3) { u16::MAX } else { rng.random_range(0..VALUES) };
        FieldMatch::masked(field, rng.random_range(0..VALUES), mask)
    });
    let matches = match rng.random_bool(0.05) {
        true => Match::default(),
        false => Match::new(udp.into_iter().chain(ports)).unwrap(),
    };
    FlowMod::add(table, rng.random_range(0..8), matches, Instructions::default())
}

fn random_instructions(table: TableId, rng: &mut StdRng) -> Instructions {
    let goto = (table.0 + 1 < TABLES && rng.random()).then_some(TableId(table.0 + 1));
    let port = PortNo(*[2, 2, 3, 3, 4, 9].choose(rng).unwrap());
    let output = rng.random_bool(0.9).then_some(Action::output(port));
    Instructions { goto, ..Instructions::apply(Vec::from_iter(output)) }
}
