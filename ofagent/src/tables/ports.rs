//! The ports, as far as the tables know of them.

use datapath::{PortConfig, PortState};
use flow::PortNo;

use super::Tables;

impl Tables {
    /// Says what a port may do.
    pub fn set_port(&mut self, number: PortNo, state: PortState) {
        self.rules.control.set_port(number, state);
        self.rules.fast_tier.set_port(number, state);
    }

    /// Tells the fast tier what a port may do, after the port's device has joined it.
    pub fn restate_port(&mut self, number: PortNo) {
        self.commit();
        if let Some(state) = self.rules.control.port_state(number) {
            self.rules.fast_tier.set_port(number, state);
        }
    }

    /// Does what [`Control::add_port`](datapath::Control::add_port) does.
    pub fn add_port(&mut self, number: PortNo) -> Option<usize> {
        self.rules.control.add_port(number)
    }

    /// Does what [`Control::add_port_with`](datapath::Control::add_port_with) does.
    pub fn add_port_with(&mut self, port: PortConfig) -> Option<usize> {
        self.rules.control.add_port_with(port)
    }

    /// Commits, and has the fast tier give up a port's device. The port itself stays.
    pub fn release_device(&mut self, number: PortNo) {
        self.commit();
        self.rules.release_device(number);
    }

    /// Commits, and removes a port from both tiers. The rules that name it stay. Returns the
    /// position that it had.
    pub fn remove_port(&mut self, number: PortNo) -> Option<usize> {
        self.release_device(number);
        self.rules.control.remove_port(number)
    }
}
