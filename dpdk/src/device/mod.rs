//! What a port is made from, as the user writes it.

mod arguments;
mod paths;

use std::fmt;
use std::str::FromStr;

pub(crate) use self::paths::{SocketArgument, VHOST_DEVICES};
use crate::kernel::Interface;
use crate::{Error, Result, pcap};

/// The descriptors of a NIC's queue, and the depth of a ring.
pub(crate) const QUEUE_DEPTH: u16 = 1024;
/// What af_xdp keeps in the fill, transmit and completion rings of one queue.
const AF_XDP_MBUFS: usize = 3 * 2048;
/// What DPDK's af_packet driver takes. All but `iface` tune rings that our sockets do not have.
const AF_PACKET_KEYS: [&str; 6] =
    ["iface", "qpairs", "blocksz", "framesz", "framecnt", "qdisc_bypass"];
/// The arguments by which a pcap port receives from an interface.
const PCAP_INTERFACES: [&str; 3] = ["iface", "rx_iface", "rx_iface_in"];
const LONGEST_INTERFACE_NAME: usize = libc::IFNAMSIZ - 1;

/// A network device: `0000:03:00.0`, `eth1` or `net_pcap0,rx_pcap=a.pcap`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Device {
    kind: Kind,
    text: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Kind {
    Pci,
    Interface,
    Virtual,
}

/// The drivers that need more care than their `rte_eth_dev_info` asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Driver {
    /// A kernel interface, which our own packet sockets serve.
    Interface,
    AfXdp,
    Memif,
    Null,
    Pcap,
    Ring,
    Tap,
    Vhost,
    VirtioUser,
    Other,
}

const DRIVERS: [(&str, Driver); 10] = [
    ("net_af_packet", Driver::Interface),
    ("net_af_xdp", Driver::AfXdp),
    ("net_memif", Driver::Memif),
    ("net_null", Driver::Null),
    ("net_pcap", Driver::Pcap),
    ("net_ring", Driver::Ring),
    ("net_tap", Driver::Tap),
    ("net_vhost", Driver::Vhost),
    ("net_virtio_user", Driver::VirtioUser),
    ("virtio_user", Driver::VirtioUser),
];

impl Device {
    /// Whether it is a PCI device.
    pub fn is_pci(&self) -> bool {
        self.kind == Kind::Pci
    }

    /// The address of a PCI device.
    pub fn pci_address(&self) -> Option<&str> {
        self.is_pci().then(|| name_of(&self.text))
    }

    /// Whether its peer maps the packet buffers, which the EAL must know as it starts.
    pub fn shares_memory(&self) -> bool {
        self.driver() == Driver::VirtioUser
    }

    /// How many mbufs the driver may keep with one queue each way. A looping pcap port keeps its
    /// whole file, which this reads; a file that cannot be read is left for [`Port::open`] to report.
    ///
    /// [`Port::open`]: crate::Port::open
    pub fn mbufs_held(&self) -> usize {
        match self.driver() {
            Driver::Pcap => self.looped_files().filter_map(|path| pcap::count(path).ok()).sum(),
            Driver::Interface | Driver::Null | Driver::Vhost => 0,
            Driver::AfXdp => self.af_xdp_queues() * AF_XDP_MBUFS,
            _ => 2 * usize::from(QUEUE_DEPTH),
        }
    }

    /// Whether the device is a kernel interface that must exist already.
    pub fn is_kernel_interface(&self) -> bool {
        self.driver() == Driver::Interface
    }

    /// Whether what it transmits waits in a ring of mbufs.
    pub fn is_ring(&self) -> bool {
        self.driver() == Driver::Ring
    }

    /// Whether the driver makes a kernel interface.
    pub fn is_tap(&self) -> bool {
        self.driver() == Driver::Tap
    }

    /// The capture files that the driver replays for ever.
    pub(crate) fn looped_files(&self) -> impl Iterator<Item = &str> {
        let loops = self.arguments("infinite_rx").any(|value| value != "0");
        self.read_files().filter(move |_| loops)
    }

    pub(crate) fn driver(&self) -> Driver {
        let named = DRIVERS.iter().find(|(prefix, _)| self.text.starts_with(prefix));
        match self.kind {
            Kind::Pci => Driver::Other,
            Kind::Interface => Driver::Interface,
            Kind::Virtual => named.map_or(Driver::Other, |&(_, driver)| driver),
        }
    }

    /// The kernel interface that the device uses or makes, if it names one.
    pub fn interface(&self) -> Option<&str> {
        match (self.kind, self.driver()) {
            (Kind::Interface, _) => Some(&self.text),
            (_, Driver::Interface | Driver::AfXdp | Driver::Tap) => self.argument("iface"),
            _ => None,
        }
    }

    /// The interface that must exist already, and whose frames the device receives.
    pub(crate) fn used_interface(&self) -> Option<&str> {
        match self.driver() {
            Driver::Pcap => PCAP_INTERFACES.iter().find_map(|key| self.argument(key)),
            Driver::Tap => None,
            _ => self.interface(),
        }
    }

    /// The device as `rte_dev_probe` takes it.
    pub(crate) fn devargs(&self) -> String {
        match self.driver() {
            Driver::AfXdp => self.with_argument("queue_count", &self.af_xdp_queues().to_string()),
            _ => self.text.clone(),
        }
    }

    /// The device's text, with `value` in place of whatever it gives for `key`.
    pub(crate) fn with_argument(&self, key: &str, value: &str) -> String {
        let others = arguments::split(&self.text).filter(|argument| argument.key != key);
        let start = format!("{},{key}={value}", name_of(&self.text));
        others.fold(start, |text, argument| text + "," + argument.text)
    }

    pub(crate) fn arguments(&self, key: &str) -> impl Iterator<Item = &str> {
        let named = arguments::split(&self.text).filter(move |argument| argument.key == key);
        named.map(|argument| argument.value)
    }

    /// Of several values for one key, a driver takes the last.
    fn argument(&self, key: &str) -> Option<&str> {
        self.arguments(key).last()
    }

    /// Left to itself the driver takes one queue, and the interface's others go to the kernel.
    fn af_xdp_queues(&self) -> usize {
        let number = |key| self.argument(key).and_then(|value| value.parse::<u16>().ok());
        let interface = self.interface().and_then(|name| Interface::named(name).ok());
        let channels = interface.map_or(1, |interface| interface.channels());
        let rest = channels.saturating_sub(number("start_queue").unwrap_or(0).into()).max(1);
        number("queue_count").map_or(rest, usize::from)
    }

    /// Says what is wrong with the arguments, where no driver would.
    fn check_arguments(&self) -> std::result::Result<(), String> {
        if let Some(layer) = arguments::LAYERS.iter().find(|&layer| self.text.contains(layer)) {
            return Err(format!("DPDK would take `{layer}` for the start of another device"));
        }
        if self.kind == Kind::Virtual && self.driver() == Driver::Interface {
            let mut keys = arguments::split(&self.text).map(|argument| argument.key);
            if let Some(key) = keys.find(|key| !AF_PACKET_KEYS.contains(key)) {
                return Err(format!("af_packet has no argument `{key}`"));
            }
            self.interface().ok_or("af_packet needs iface=NAME")?;
        }
        self.check_modes()
    }
}

/// The name in `devargs`: all before the arguments.
pub(crate) fn name_of(devargs: &str) -> &str {
    devargs.split_once(',').map_or(devargs, |(name, _)| name)
}

impl FromStr for Device {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let name = name_of(text);
        let is_interface = (1..=LONGEST_INTERFACE_NAME).contains(&text.len())
            && !text.contains(|c: char| c.is_whitespace() || "/:,=\0".contains(c));
        let (kind, text) = if has_shape(name, "xxxx:xx:xx.x") {
            (Kind::Pci, name.to_lowercase() + &text[name.len()..])
        } else if has_shape(name, "xx:xx.x") {
            (Kind::Pci, format!("0000:{}{}", name.to_lowercase(), &text[name.len()..]))
        } else if name.starts_with("net_") || name.starts_with("virtio_user") {
            (Kind::Virtual, text.into())
        } else if is_interface {
            (Kind::Interface, text.into())
        } else {
            return Err(Error::new(
                format!("use {text:?} as a device"),
                "expected a PCI address (0000:03:00.0), an interface name (eth1) \
                 or a DPDK virtual device (net_pcap0,rx_pcap=a.pcap)",
            ));
        };
        let device = Self { kind, text };
        let action = || format!("use {:?} as a device", device.text);
        device.check_arguments().map_err(|cause| Error::new(action(), cause))?;
        Ok(device)
    }
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

/// Whether `text` is `shape` with a hexadecimal digit for each `x`.
fn has_shape(text: &str, shape: &str) -> bool {
    let fits =
        |(c, wanted): (u8, u8)| if wanted == b'x' { c.is_ascii_hexdigit() } else { c == wanted };
    text.len() == shape.len() && text.bytes().zip(shape.bytes()).all(fits)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn device(text: &str) -> Device {
        text.parse().unwrap()
    }

    #[test]
    fn a_pci_address_gets_its_domain_and_keeps_its_arguments() {
        assert!(device("0000:3b:00.1").is_pci());
        assert_eq!(device("3B:00.1,Key=A").to_string(), "0000:3b:00.1,Key=A");
    }

    #[test]
    fn an_interface_name_means_packet_sockets() {
        let veth = device("s1-eth1");
        assert_eq!((veth.driver(), veth.interface()), (Driver::Interface, Some("s1-eth1")));
        assert_eq!(veth.to_string(), "s1-eth1");
    }

    #[test]
    fn a_virtual_device_is_passed_on_as_written() {
        let tap = device("net_tap0,iface=link1");
        assert_eq!((tap.driver(), tap.interface()), (Driver::Tap, Some("link1")));
        assert_eq!(tap.devargs(), "net_tap0,iface=link1");
    }

    #[test]
    fn anything_else_is_refused_with_examples() {
        for text in ["", "03:00", "pcap0,rx_pcap=a", "a-name-that-is-too-long", "a b"] {
            let error = text.parse::<Device>().unwrap_err().to_string();
            assert!(error.contains("expected a PCI address"), "{text}: {error}");
        }
    }
}
