//! Tables and their datapath, spoken to in the syntax of `ovs-ofctl`.

use std::time::Duration;

use datapath::{Manual, Sent};
use flow::packet::build::Frame;
use flow::{PortNo, TableId, Time};
use mock_nic::{Board, Faults, Traits};
use ofagent::tables::{Event, Placed, Tables};
use openflow::{Error, FlowFilter, FlowRemoved, FlowStats, RemovedReason, syntax};
use placement::Config;

use super::back_ends::BackEnd;
use crate::nics;

pub struct Rig {
    /// It goes first, so that a driver that it has stalled can finish.
    pub board: Option<Board>,
    pub tables: Tables,
    pub datapath: Manual,
    pub now: Time,
}

impl Rig {
    /// A switch with ports 1 to 9, and these flows.
    pub fn new(flows: &[&str]) -> Self {
        Self::sized(Config::default(), flows)
    }

    /// A switch with room for two rules in the TCAM and `rules` in all.
    pub fn holding(rules: usize, flows: &[&str]) -> Self {
        Self::sized(Config { software_rules: rules - 2, ..Config::with_slots(2) }, flows)
    }

    pub fn sized(config: Config, flows: &[&str]) -> Self {
        let (control, datapath) = Manual::new(1..=9);
        let mut rig =
            Self { board: None, tables: Tables::new(control, config), datapath, now: Time(0) };
        flows.iter().for_each(|flow| rig.flow(flow).expect(flow));
        rig
    }

    /// A switch whose fast tier is a NIC behind its first ports.
    pub fn offloading(config: Config, mode: offload::Mode, traits: Traits) -> Self {
        let mut rig = Self::sized(config, &[]);
        rig.board = Some(nics::attach(&mut rig.tables, mode, traits));
        rig
    }

    /// A switch with this fast tier, and these flows.
    pub fn on(back_end: BackEnd, config: Config, flows: &[&str]) -> Self {
        let mut rig = Self::sized(config, &[]);
        rig.board = back_end.attach(&mut rig.tables);
        flows.iter().for_each(|flow| rig.flow(flow).expect(flow));
        rig
    }

    /// Lets a fast tier that counts late report all its packets.
    pub fn await_counters(&mut self) {
        self.board.iter().for_each(|board| board.set_faults(Faults::default()));
        self.wait(1200);
        self.board.iter().for_each(|board| board.set_faults(nics::FLAKY));
    }

    /// The share of the first table's packets that the fast tier serves during `traffic`.
    pub fn fast_share(&mut self, traffic: impl FnOnce(&mut Self)) -> f64 {
        let monitor = self.tables.control().monitor().clone();
        let before = monitor.table(TableId(0));
        traffic(self);
        let after = monitor.table(TableId(0));
        1.0 - (after.software - before.software) as f64 / (after.matched - before.matched) as f64
    }

    /// The frames that leave for one that arrives.
    pub fn receive(&mut self, port: u32, frame: Vec<u8>) -> Vec<Sent> {
        match &self.board {
            Some(board) => nics::receive(board, &mut self.datapath, port, frame, self.now),
            None => self.datapath.receive(PortNo(port), [frame], self.now),
        }
    }

    pub fn flow(&mut self, text: &str) -> Result<(), Error> {
        self.tables.flow_mod(&syntax::flow(text).expect(text), self.now)
    }

    pub fn group(&mut self, text: &str) -> Result<(), Error> {
        self.tables.group_mod(&syntax::group(text).expect(text), self.now)
    }

    pub fn meter(&mut self, text: &str) -> Result<(), Error> {
        self.tables.meter_mod(&syntax::meter(text).expect(text), self.now)
    }

    /// Commits, and gives the ports by which a datagram from port 1 to this UDP port leaves.
    pub fn send(&mut self, udp_port: u16) -> Vec<u32> {
        self.tables.commit();
        self.send_uncommitted(udp_port)
    }

    pub fn send_uncommitted(&mut self, udp_port: u16) -> Vec<u32> {
        let frame = Frame::new().udp(1, udp_port).pad_to(100).build();
        self.receive(1, frame).iter().map(|sent| sent.port.0).collect()
    }

    /// Lets time pass, with its ticks.
    pub fn wait(&mut self, millis: u64) {
        if let Some(board) = &self.board {
            return nics::wait(board, &mut self.tables, &mut self.now, millis);
        }
        let end = self.now + Duration::from_millis(millis);
        while self.now < end {
            self.now = end.min(self.now + Tables::TICK);
            self.tables.tick(self.now);
        }
    }

    pub fn dump_of(&self, filter: FlowFilter) -> Vec<FlowStats> {
        let mut cursor = self.tables.dump_flows(filter).unwrap();
        std::iter::from_fn(|| self.tables.next_flows(&mut cursor, self.now)).flatten().collect()
    }

    /// Every rule, by cookie.
    pub fn dump(&self) -> Vec<FlowStats> {
        let mut rules = self.dump_of(FlowFilter::all());
        rules.sort_by_key(|rule| rule.cookie);
        rules
    }

    /// The rule with this cookie, and its place.
    pub fn placed(&mut self, cookie: u64) -> Placed {
        let filter = FlowFilter { cookie, cookie_mask: u64::MAX, ..FlowFilter::all() };
        let mut cursor = self.tables.dump_flows(filter).unwrap();
        self.tables.next_placed(&mut cursor, self.now).expect("there is such a rule").remove(0)
    }

    pub fn cookies(&self) -> Vec<u64> {
        self.dump().iter().map(|rule| rule.cookie).collect()
    }

    /// Commits, and takes the events.
    pub fn events(&mut self) -> Vec<Event> {
        self.tables.commit();
        std::iter::from_fn(|| self.tables.next_event()).collect()
    }

    pub fn notices(&mut self) -> Vec<FlowRemoved> {
        let notice = |event| if let Event::FlowRemoved(gone) = event { Some(gone) } else { None };
        self.events().into_iter().filter_map(notice).collect()
    }

    /// The cookies of the rules that have gone, with the reasons.
    pub fn removed(&mut self) -> Vec<(u64, RemovedReason)> {
        self.notices().iter().map(|notice| (notice.cookie, notice.reason)).collect()
    }
}

pub fn refused(error: impl Into<Error>) -> Result<(), Error> {
    Err(error.into())
}
