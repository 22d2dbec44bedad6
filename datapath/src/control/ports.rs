//! Ports that change, come and go.

use std::sync::Arc;

use flow::{Action, Bucket, PortNo};

use super::Control;
use crate::program::{PortIndex, Program};
use crate::state::Change;
use crate::{PortConfig, PortState};

impl Control {
    /// Says what a port may do, if it exists.
    pub fn set_port(&mut self, number: PortNo, state: PortState) {
        if let Some(port) = self.monitor.position(number) {
            self.change(Change::Port(port, state));
        }
    }

    /// Commits, and says what a port may do, if it exists.
    pub fn port_state(&mut self, number: PortNo) -> Option<PortState> {
        self.commit();
        let position = self.monitor.position(number)?;
        Some(self.writer.enter()?.ports[position])
    }

    /// Does what [`Control::add_port_with`] does, for a port without output queues.
    pub fn add_port(&mut self, number: PortNo) -> Option<usize> {
        self.add_port_with(PortConfig::new(number))
    }

    /// Adds a port that is down, under a number that is not in use. The rules and groups that name
    /// it send to it from then on. Returns its position, unless there are
    /// [`SPARE_PORTS`](crate::SPARE_PORTS) such ports already.
    pub fn add_port_with(&mut self, port: PortConfig) -> Option<usize> {
        let port = port.with_default_queue();
        let is_free = |&at: &usize| {
            self.ports[at].number == PortConfig::VACANT
                && self.monitor.has_room_for(at, port.queues.len())
        };
        let unused = Some(self.ports.len()).filter(|&at| at < self.shared.config.positions());
        let position = unused.or_else(|| (0..self.ports.len()).find(is_free))?;
        let number = port.number;
        self.seat(position, port, number);
        Some(position)
    }

    /// Removes a port, and returns the position that it had. What is still sent to it is dropped.
    pub fn remove_port(&mut self, number: PortNo) -> Option<usize> {
        let position = self.monitor.position(number)?;
        self.seat(position, PortConfig::new(PortConfig::VACANT), number);
        self.commit();
        self.shared.stations.forget(position as PortIndex);
        Some(position)
    }

    /// Puts `occupant` at a position, and compiles anew whatever names the port that comes or goes.
    fn seat(&mut self, position: usize, occupant: PortConfig, named: PortNo) {
        self.change(Change::Seat(position, occupant.number));
        self.ports.resize(self.ports.len().max(position + 1), occupant.clone());
        self.ports[position] = occupant;
        self.monitor.reseat(&self.ports, position);
        self.rewrite_paths();

        let sends =
            |action: &Action| matches!(*action, Action::Output { port, .. } if port == named);
        for (id, instructions) in self.programs.iter() {
            if instructions.actions().any(sends) {
                let program = Box::new(Program::new(instructions, &self.ports));
                self.uncommitted.push(Change::Program(id, program));
            }
        }
        let names =
            |bucket: &Bucket| bucket.watch_port == Some(named) || bucket.actions.iter().any(sends);
        for (&id, (group, entry)) in &mut self.groups {
            if group.buckets.iter().any(names) {
                *entry = Arc::new(entry.rebound(group, &self.ports));
                self.uncommitted.push(Change::Group(id, Some(entry.clone())));
            }
        }
    }
}
