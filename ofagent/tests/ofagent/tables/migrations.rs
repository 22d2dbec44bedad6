//! Rules migrate on one thread while two others forward by them.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread;

use datapath::{Burst, Config, Marked, PortConfig, Wire, Worker};
use flow::packet::{self, build::Frame};
use flow::{Action, PortNo, TableId, Time};
use mock_nic::{Board, Faults};
use ofagent::tables::Tables;
use openflow::{FlowFilter, FlowMod, syntax};
use placement::Policy;
use rand::prelude::*;

use super::back_ends::BackEnd;
use crate::nics;

const FLOWS: u16 = 256;
const PORTS: u32 = 5;
/// A frame ends with its number among those of its lcore.
const NUMBER: usize = 42;

/// One lcore's flows, and the check of what it transmits.
struct Harness<'a> {
    clock: &'a AtomicU64,
    board: Option<&'a Board>,
    /// Each flow's frame, the rule that a linear scan gives it, and that rule's port.
    flows: &'a [(Vec<u8>, usize, PortNo)],
    sent: Vec<u64>,
    /// Each flow's packets that have left.
    arrived: Vec<u64>,
}

impl Wire for Harness<'_> {
    type Packet = Marked;

    fn now(&self) -> Time {
        Time(self.clock.load(Relaxed))
    }

    fn allocate(&mut self, frame: &[u8]) -> Option<Marked> {
        Some(frame.to_vec().into())
    }

    fn transmit(&mut self, port: usize, burst: &mut Burst<Marked>) {
        burst.drain(..).for_each(|packet| self.check(PortNo(port as u32 + 1), &packet.frame));
    }
}

impl Harness<'_> {
    fn check(&mut self, port: PortNo, frame: &[u8]) {
        let flow = usize::from(u16::from_be_bytes([frame[36], frame[37]]));
        assert_eq!(port, self.flows[flow].2, "flow {flow} is misdirected");
        assert_eq!(
            frame[NUMBER..],
            self.arrived[flow].to_be_bytes(),
            "flow {flow} is out of order"
        );
        self.arrived[flow] += 1;
    }

    /// Returns how many packets each flow had.
    fn forward(mut self, mut worker: Worker<Marked>, seed: u64, stop: &AtomicBool) -> Vec<u64> {
        let mut rng = SmallRng::seed_from_u64(seed);
        while !stop.load(Relaxed) {
            let mut burst = Burst::new();
            // Half of the packets are of a few flows, which are others in each second.
            let (all, first) = (self.flows.len(), (self.now().0 / 1_000_000_000) as usize * 37);
            for flow in (0..32).map(|nth| (first + rng.random_range(0..[all, 24][nth % 2])) % all) {
                let frame = [&self.flows[flow].0[..], &self.sent[flow].to_be_bytes()].concat();
                self.sent[flow] += 1;
                match self.board.map(|board| nics::arrive(board, 1, frame.clone())) {
                    None => burst.push(frame.into()),
                    Some(Err(marked)) => burst.push(marked),
                    Some(Ok(switched)) => {
                        // A NIC overtakes the packets in its receive queue. This one waits for them.
                        worker.receive(0, &mut burst, &mut self);
                        switched.iter().for_each(|sent| self.check(sent.port, &sent.frame));
                    }
                }
            }
            worker.receive(0, &mut burst, &mut self);
            // There may be fewer CPUs than threads.
            thread::yield_now();
        }
        assert_eq!(self.arrived, self.sent, "packets are lost");
        self.sent
    }
}

/// A rule for each of most flows, under one for every eighth flow and over one for each sixteen.
fn rules() -> Vec<FlowMod> {
    let narrow = (0..FLOWS).filter(|flow| flow % 5 > 0).map(|flow| (2, format!("{flow}")));
    let above = (0..FLOWS).step_by(16).map(|flow| (3, format!("{flow}/0xfff7")));
    let beneath = (0..FLOWS).step_by(16).map(|flow| (1, format!("{flow}/0xfff0")));
    let rule = |((priority, port), cookie): ((u16, String), u32)| {
        let output = 2 + cookie % (PORTS - 1);
        let text =
            format!("cookie={cookie},priority={priority},udp,tp_dst={port} actions={output}");
        syntax::flow(&text).unwrap()
    };
    narrow.chain(above).chain(beneath).zip(0..).map(rule).collect()
}

on_each_back_end!(no_packet_is_lost_misdirected_reordered_or_miscounted_while_rules_migrate);

/// Under `Lru`, nearly every packet in software moves two rules, and none stays long enough to be
/// switched. Under `Adaptive` they stay until the driver fails or the busy flows change, and the
/// lcores' TCAM gets pieces too.
fn no_packet_is_lost_misdirected_reordered_or_miscounted_while_rules_migrate(back_end: BackEnd) {
    migrate(2_000, Policy::Adaptive, back_end);
    if !back_end.counts_late() {
        migrate(100_000, Policy::Lru, back_end);
    }
}

fn migrate(migrations: u64, policy: Policy, back_end: BackEnd) {
    let ports = (1..=PORTS).map(|port| PortConfig::new(PortNo(port))).collect();
    let (control, workers) = datapath::new(Config { lcores: 2, ports, software: None });
    let config = placement::Config { policy, ..placement::Config::with_slots(64) };
    let (mut tables, rules) = (Tables::new(control, config), rules());
    let board = back_end.attach(&mut tables);
    let board = board.as_ref();
    rules.iter().for_each(|rule| tables.flow_mod(rule, Time(0)).unwrap());
    tables.commit();
    let scan = |flow| {
        let frame = Frame::new().udp(1, flow).build();
        let key = packet::key(&frame, PortNo(1));
        let rule = rules
            .iter()
            .filter(|rule| rule.matches.matches(&key))
            .max_by_key(|r| r.priority)
            .unwrap();
        let Action::Output { port, .. } = rule.instructions.apply[0] else { unreachable!() };
        (frame, rule.cookie as usize, port)
    };
    let flows: Vec<_> = (0..FLOWS).map(scan).collect();

    let (clock, stop) = (&AtomicU64::new(0), &AtomicBool::new(false));
    let (mut expected, mut with_covers) = (vec![0; rules.len()], 0);
    thread::scope(|scope| {
        let spawn = |(worker, seed)| {
            let none = vec![0; flows.len()];
            let harness =
                Harness { clock, board, flows: &flows, sent: none.clone(), arrived: none };
            scope.spawn(move || harness.forward(worker, seed, stop))
        };
        let lcores: Vec<_> = workers.into_iter().zip(0..).map(spawn).collect();
        let mut counts = tables.placement().counts();
        while counts.demotions + counts.promotions < migrations
            && !lcores.iter().any(|l| l.is_finished())
        {
            let step = if policy == Policy::Lru { 1_000_000 } else { 20_000_000 };
            board.iter().for_each(|board| board.fetch_counters());
            tables.tick(Time(clock.fetch_add(step, Relaxed)));
            if board.is_some() || policy == Policy::Adaptive {
                thread::sleep(std::time::Duration::from_micros(200));
            }
            counts = tables.placement().counts();
            with_covers += counts.covers;
        }
        stop.store(true, Relaxed);
        for sent in lcores.into_iter().map(|lcore| lcore.join().unwrap()) {
            flows.iter().zip(sent).for_each(|(flow, packets)| expected[flow.1] += packets);
        }
    });

    if let Some(board) = board {
        board.set_faults(Faults::default());
        nics::wait(board, &mut tables, &mut Time(clock.load(Relaxed)), 1500);
        let switched = tables.control().monitor().of_nics().unwrap().totals().tx;
        assert!(board.failures() > 0 && (switched > 0) == back_end.counts_late());
    }
    let mut cursor = tables.dump_flows(FlowFilter::all()).unwrap();
    let mut dump: Vec<_> =
        std::iter::from_fn(|| tables.next_flows(&mut cursor, Time(0))).flatten().collect();
    dump.sort_by_key(|rule| rule.cookie);
    assert_eq!(Vec::from_iter(dump.iter().map(|rule| rule.counts.packets)), expected);
    assert!(dump.iter().all(|rule| rule.counts.bytes == rule.counts.packets * (NUMBER as u64 + 8)));
    let table = tables.control().monitor().table(TableId(0));
    assert!(with_covers > 0 && table.software > 0 && table.software < table.matched, "{table:?}");
}
