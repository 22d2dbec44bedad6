//! Taking a port's device out of the fast tier.

use flow::PortNo;

use super::Rules;

impl Rules {
    pub fn release_device(&mut self, port: PortNo) {
        self.fast_tier.remove_port(port, self.placement.tiers(), &mut self.control);
    }
}
