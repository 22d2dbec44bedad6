//! What the agent needs to know of the devices behind the datapath's ports.

use std::io;

use datapath::BitRate;
use flow::PortNo;

/// The devices. They are asked only about the datapath's own ports, and must not keep the agent
/// waiting.
pub trait Ports: Send + 'static {
    /// A port's name. Controllers see its first 15 bytes.
    fn name(&self, port: PortNo) -> String;

    /// A port's Ethernet address. It is polled with the link.
    fn mac(&self, port: PortNo) -> [u8; 6];

    /// A port's link as it is now. It is polled ten times a second.
    fn link(&self, port: PortNo) -> Link;

    /// Switches a port's link on or off. Where that fails, the datapath still obeys.
    fn set_up(&mut self, port: PortNo, up: bool) -> io::Result<()>;

    /// What a port's driver has lost.
    fn errors(&self, port: PortNo) -> DriverErrors;
}

/// The state of a port's link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link {
    /// Whether it carries frames.
    pub up: bool,
    /// Its speed, if the driver knows.
    pub speed: Option<BitRate>,
}

/// The frames that a driver has lost, which the datapath never saw or believes sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DriverErrors {
    /// Not received for want of room.
    pub rx_missed: u64,
    /// Received damaged.
    pub rx_errors: u64,
    /// Not sent.
    pub tx_errors: u64,
}

/// Ports with no device behind them: named `p1`, `p2` and so on, always up, at 10 Gb/s.
#[derive(Clone, Copy, Debug, Default)]
pub struct VirtualPorts;

impl Ports for VirtualPorts {
    fn name(&self, port: PortNo) -> String {
        format!("p{port}")
    }

    fn mac(&self, port: PortNo) -> [u8; 6] {
        let [a, b, c, d] = port.0.to_be_bytes();
        [0x02, 0, a, b, c, d]
    }

    fn link(&self, _: PortNo) -> Link {
        Link { up: true, speed: Some(BitRate(10_000_000_000)) }
    }

    fn set_up(&mut self, _: PortNo, _: bool) -> io::Result<()> {
        Ok(())
    }

    fn errors(&self, _: PortNo) -> DriverErrors {
        DriverErrors::default()
    }
}
