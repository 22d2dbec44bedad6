//! The switch's side of OpenFlow 1.3, without sockets or a clock.
//!
//! The contract:
//!
//! - A connection's requests take effect in the order in which they came. Only echo requests
//!   overtake, and only a run of statistics or the wait for a slow fast tier.
//! - Connections take turns of bounded length, and what one leaves unread holds up no other.
//! - The changes of one [`Protocol::poll`] reach the datapath in one commit, and one more for each
//!   packet-out and each run of barriers and new rules.
//! - Packet-ins may be lost to a slow peer, and are counted. No other message is.

mod buffers;
mod bundles;
mod connection;
mod dumpable;
mod events;
mod inbox;
mod multipart;
mod outbox;
mod pace;
mod pending;
mod port_table;
mod requests;
mod roles;
mod switch;
mod table_features;
mod turn;

use std::time::Duration;

use flow::{PortNo, Time};

use self::connection::Connection;
use self::pace::Pace;
use self::switch::Switch;
use self::turn::Turn;
use crate::tables::Tables;
use crate::{Config, Origin, Ports, Snapshot, Timing};

/// Names a connection of a [`Protocol`]. Once that is disconnected, calls about it do nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ConnectionId(u64);

/// An agent that is handed bytes and the time, and says what to send.
pub struct Protocol {
    switch: Switch,
    /// In the order of their ids.
    connections: Vec<Connection>,
    next_id: u64,
    timing: Timing,
    pace: Pace,
}

impl Protocol {
    /// An agent with no connections. The endpoints and keys in `config` are the caller's business.
    pub fn new(config: &Config, tables: Tables, ports: impl Ports, now: Time) -> Self {
        let mut switch = Switch::new(config, tables, Box::new(ports), now);
        switch.publish(&mut [], now);
        let (timing, pace) = (config.timing, Pace::new(now));
        Self { switch, connections: Vec::new(), next_id: 0, timing, pace }
    }

    /// Starts a connection, whose output is a hello. `peer` names it in logs and snapshots.
    pub fn connect(&mut self, origin: Origin, peer: &str, now: Time) -> ConnectionId {
        let id = ConnectionId(self.next_id);
        self.next_id += 1;
        self.connections.push(Connection::new(id, origin, peer, now));
        id
    }

    /// How many more bytes a connection should be handed for now.
    pub fn room(&self, id: ConnectionId) -> usize {
        self.get(id).map_or(0, |connection| connection.inbox.room())
    }

    /// Takes bytes from a peer, cut anywhere. [`Protocol::poll`] acts on them.
    pub fn receive(&mut self, id: ConnectionId, bytes: &[u8], now: Time) {
        if !bytes.is_empty() {
            self.pace.stir(now);
            self.with(id, |connection| connection.receive(bytes));
        }
    }

    /// Notes that a peer will send no more. What it has sent is still carried out and answered.
    pub fn end_of_input(&mut self, id: ConnectionId) {
        self.with(id, |connection| connection.inbox.end());
    }

    /// Gives each connection a turn, runs the timers, commits, and passes on packets and events.
    pub fn poll(&mut self, now: Time) {
        for at in 0..self.connections.len() {
            Turn::new(&mut self.switch, &mut self.connections, at, now).run();
            self.connections[at].watch(self.timing.probe, now);
        }
        if self.pace.tick(now) {
            self.switch.tick(&mut self.connections, now);
        }
        self.switch.publish(&mut self.connections, now);
        let wanted = self.connections.iter().any(Connection::wants_packet_ins);
        self.pace.observe(self.switch.counts.packet_ins, wanted, now);
    }

    /// How long the next poll can wait, unless bytes come or go first.
    pub fn patience(&self, now: Time) -> Duration {
        let waits = self.connections.iter().filter_map(|connection| connection.patience(now));
        waits.fold(self.pace.patience(now), Duration::min)
    }

    /// The bytes that wait for a peer.
    pub fn output(&self, id: ConnectionId) -> &[u8] {
        self.get(id).map_or(&[], |connection| connection.outbox.waiting())
    }

    /// Notes that the first `len` bytes of [`Protocol::output`] have gone.
    pub fn sent(&mut self, id: ConnectionId, len: usize) {
        self.with(id, |connection| connection.sent(len));
    }

    /// Whether a connection is over, and should be disconnected. `flushed` says that the transport
    /// holds back none of the bytes that it has taken.
    pub fn is_finished(&self, id: ConnectionId, flushed: bool) -> bool {
        self.get(id).is_none_or(|connection| connection.is_finished(flushed))
    }

    /// Forgets a connection, with its bundles and whatever it has not yet carried out.
    pub fn disconnect(&mut self, id: ConnectionId) {
        if let Some(at) = self.position(id) {
            self.connections.remove(at).log("disconnected");
        }
    }

    /// The tables. The next poll commits what is changed here.
    pub fn tables(&mut self) -> &mut Tables {
        &mut self.switch.tables
    }

    /// Brings up a port that [`Tables::add_port`] has added, and tells the peers.
    pub fn open_port(&mut self, number: PortNo, now: Time) {
        self.switch.ports.add(number, &mut self.switch.tables, now);
        self.switch.publish(&mut self.connections, now);
    }

    /// Does what [`Tables::remove_port`] does, and tells the peers.
    pub fn remove_port(&mut self, number: PortNo, now: Time) -> Option<usize> {
        self.switch.ports.remove(number);
        let position = self.switch.tables.remove_port(number);
        self.switch.publish(&mut self.connections, now);
        position
    }

    /// The counters and connections.
    pub fn snapshot(&self) -> Snapshot {
        let connections = self.connections.iter().filter_map(Connection::info).collect();
        Snapshot { connections, ..self.switch.snapshot() }
    }

    /// Gives the peers back the time for which the switch was too busy to hear them.
    pub(crate) fn extend_deadlines(&mut self, span: Duration) {
        self.connections.iter_mut().for_each(|connection| connection.extend_deadline(span));
    }

    fn position(&self, id: ConnectionId) -> Option<usize> {
        self.connections.binary_search_by_key(&id, |connection| connection.id).ok()
    }

    fn get(&self, id: ConnectionId) -> Option<&Connection> {
        self.position(id).map(|at| &self.connections[at])
    }

    fn with(&mut self, id: ConnectionId, change: impl FnOnce(&mut Connection)) {
        if let Some(at) = self.position(id) {
            change(&mut self.connections[at]);
        }
    }
}
