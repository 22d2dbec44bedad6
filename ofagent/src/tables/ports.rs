//! The ports, as far as the tables know of them.

use datapath::PortState;
use flow::PortNo;

use super::Tables;

impl Tables {
    /// Says what a port may do.
    pub fn set_port(&mut self, number: PortNo, state: PortState) {
        self.rules.control.set_port(number, state);
        self.rules.fast_tier.set_port(number, state);
    }

    /// Does what [`Control::add_port`](datapath::Control::add_port) does.
    pub fn add_port(&mut self, number: PortNo) -> Option<usize> {
        self.rules.control.add_port(number)
    }

    /// Commits, and removes a port from both tiers. The rules that name it stay. Returns the
    /// position that it had.
    pub fn remove_port(&mut self, number: PortNo) -> Option<usize> {
        self.commit();
        self.rules.remove_port(number)
    }
}
