//! The device arguments that name a path, and what each driver does with it.
//!
//! | Driver | Argument | What the driver does |
//! |---|---|---|
//! | vhost, as server | `iface` | Binds a socket. Unlinks the path on closing, and when the bind fails. |
//! | memif, not abstract | `socket` | Binds or connects. The last port on a socket unlinks the path. |
//! | virtio-user | `path` | Connects, or opens any miscellaneous device. As server it is like vhost. |
//! | pcap | `rx_pcap`, `tx_pcap` | Reads the one, and truncates the other. |
//! | af_xdp | `xdp_prog` | Loads a BPF program from it. |
//! | ark | `Pkt_gen`, `Pkt_chkr` | Reads settings from them. |
//! | failsafe, softnic | Several | Run programs and scripts. |

use super::{Device, Driver, arguments};

const MEMIF_SOCKET: &str = "/run/memif.sock";
/// The kernel's vhost-net and vhost-vdpa devices.
pub(crate) const VHOST_DEVICES: &str = "/dev/vhost-";

/// The arguments that decide whether a driver unlinks a path, with the values that leave no doubt.
/// The drivers would take `client=yes` for 0, and `role=serverless` for a server.
const MODES: [(Driver, &str, &[&str]); 4] = [
    (Driver::Vhost, "client", &["0", "1"]),
    (Driver::VirtioUser, "server", &["0", "1"]),
    (Driver::Memif, "role", &["server", "client", "master", "slave"]),
    (Driver::Memif, "socket-abstract", &["yes", "no"]),
];

/// The NICs' arguments whose values are words. Those of all others that name no file are numbers.
const NIC_WORDS: [&str; 4] = ["representor", "class", "cap", "proto_xtr"];

/// A Unix socket whose path a driver may unlink.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SocketArgument<'a> {
    pub key: &'static str,
    pub path: &'a str,
    pub is_server: bool,
}

impl Device {
    /// Whether anybody may be allowed to open it: its driver reads and writes no file that its
    /// arguments name, and runs no program. It may create a socket.
    pub fn is_confined(&self) -> bool {
        match self.driver() {
            Driver::Interface | Driver::Null | Driver::Ring | Driver::Tap => true,
            Driver::Memif | Driver::Vhost => true,
            // Any other peer would be given the switch's memory.
            Driver::VirtioUser => self.arguments("path").all(is_vhost_device),
            Driver::AfXdp => self.arguments("xdp_prog").next().is_none(),
            Driver::Pcap => false,
            Driver::Other => self.is_pci() && arguments::split(&self.text).all(names_no_file),
        }
    }

    pub(crate) fn socket(&self) -> Option<SocketArgument<'_>> {
        let has = |key, value| self.argument(key) == Some(value);
        let (key, is_server) = match self.driver() {
            Driver::Vhost if !has("client", "1") => ("iface", true),
            Driver::VirtioUser if has("server", "1") => ("path", true),
            Driver::Memif if has("socket-abstract", "no") => {
                ("socket", has("role", "server") || has("role", "master"))
            }
            _ => return None,
        };
        let default = (self.driver() == Driver::Memif).then_some(MEMIF_SOCKET);
        Some(SocketArgument { key, path: self.argument(key).or(default)?, is_server })
    }

    /// The capture files that the driver reads.
    pub(crate) fn read_files(&self) -> impl Iterator<Item = &str> {
        self.arguments("rx_pcap").filter(|_| self.driver() == Driver::Pcap)
    }

    /// The capture files that the driver writes.
    pub(crate) fn written_files(&self) -> impl Iterator<Item = &str> {
        self.arguments("tx_pcap").filter(|_| self.driver() == Driver::Pcap)
    }

    /// Says what is wrong with the arguments on which a path's safety depends.
    pub(super) fn check_modes(&self) -> Result<(), String> {
        for (_, key, values) in MODES.iter().filter(|mode| mode.0 == self.driver()) {
            if self.arguments(key).count() > 1 {
                return Err(format!("`{key}` is given twice"));
            }
            if self.argument(key).is_some_and(|value| !values.contains(&value)) {
                return Err(format!("`{key}` must be {} or {}", values[0], values[1]));
            }
        }
        Ok(())
    }
}

fn is_vhost_device(path: &str) -> bool {
    path.strip_prefix(VHOST_DEVICES).is_some_and(|rest| !rest.contains('/'))
}

fn names_no_file(argument: arguments::Argument) -> bool {
    let is_numeric = |letter: char| letter.is_ascii_hexdigit() || "x-[],;".contains(letter);
    let starts_as_number = !argument.value.starts_with(char::is_alphabetic);
    NIC_WORDS.contains(&argument.key)
        || (starts_as_number && argument.value.chars().all(is_numeric))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn device(text: &str) -> Device {
        text.parse().unwrap()
    }

    #[test]
    fn only_a_device_that_reaches_no_file_is_confined() {
        for text in [
            "eth1",
            "net_vhost0,iface=/run/vm.sock",
            "net_af_xdp0,iface=eth1",
            "virtio_user0,path=/dev/vhost-net",
            "03:00.0,representor=vf[0,2],rxq_cqe_comp_en=0x1",
        ] {
            assert!(device(text).is_confined(), "{text}");
        }
        for text in [
            "net_pcap0,rx_pcap=/root/a.pcap",
            "net_failsafe0,exec(id)",
            "net_af_xdp0,iface=eth1,xdp_prog=a.o",
            "virtio_user0,path=/tmp/peer.sock",
            "virtio_user0,path=/dev/watchdog",
            "virtio_user0,path=/dev/vhost-x/../watchdog",
            "03:00.0,Pkt_gen=/etc/shadow",
            "03:00.0,representor=Pkt_gen=beef",
        ] {
            assert!(!device(text).is_confined(), "{text}");
        }
    }

    #[test]
    fn the_sockets_that_a_driver_may_unlink_are_found() {
        let found = |text| device(text).socket().map(|own| (own.path.to_owned(), own.is_server));
        assert_eq!(found("net_vhost0,x=iface=a"), Some(("a".into(), true)));
        assert_eq!(found("net_vhost0,iface=a,client=1"), None);
        assert_eq!(found("virtio_user0,path=a,server=1"), Some(("a".into(), true)));
        assert_eq!(found("net_memif0,role=server,socket=a"), None);
        assert_eq!(found("net_memif0,socket-abstract=no"), Some((MEMIF_SOCKET.into(), false)));
    }

    #[test]
    fn arguments_that_a_driver_would_read_otherwise_are_refused() {
        for (text, cause) in [
            ("net_vhost0,iface=a,client=yes", "`client` must be 0 or 1"),
            ("net_vhost0,iface=a,client=1,client=1", "`client` is given twice"),
            ("net_memif0,socket-abstract=nope", "must be yes or no"),
            ("net_null0,a/bus=vdev,name=net_pcap0/driver=x,tx_pcap=a", "/bus="),
        ] {
            let error = text.parse::<Device>().unwrap_err().to_string();
            assert!(error.contains(cause), "{text}: {error}");
        }
    }
}
