//! What the kernel says of the machine and of this process.

use std::fs;
use std::path::{Path, PathBuf};

use dpdk::capabilities::Capability;
use nix::net::if_::if_nametoindex;
use nix::unistd::{AccessFlags, access};

use crate::values::CpuList;

pub const PCI: &str = "/sys/bus/pci/devices";
pub const NODES: &str = "/sys/devices/system/node";
const MELLANOX: &str = "0x15b3";

/// The files under a root, which is `/` but in tests.
pub struct System {
    pub root: PathBuf,
}

impl System {
    pub fn this() -> Self {
        Self { root: "/".into() }
    }

    /// A file's text, or none if it cannot be read.
    pub fn text(&self, path: &str) -> String {
        fs::read_to_string(self.locate(path)).unwrap_or_default().trim().to_owned()
    }

    /// A file's bytes, or none if it cannot be read.
    pub fn bytes(&self, path: &str) -> Vec<u8> {
        fs::read(self.locate(path)).unwrap_or_default()
    }

    pub fn number(&self, path: &str) -> Option<u64> {
        self.text(path).parse().ok()
    }

    pub fn cpus(&self, path: &str) -> Vec<usize> {
        self.text(path).parse().map(|CpuList(cpus)| cpus).unwrap_or_default()
    }

    /// The names in a folder, sorted.
    pub fn names(&self, path: &str) -> Vec<String> {
        let entries = fs::read_dir(self.locate(path)).into_iter().flatten().flatten();
        let mut names: Vec<_> =
            entries.map(|entry| entry.file_name().to_string_lossy().into()).collect();
        names.sort();
        names
    }

    /// The last part of where a link points.
    pub fn link(&self, path: &str) -> Option<String> {
        Some(fs::read_link(self.locate(path)).ok()?.file_name()?.to_string_lossy().into())
    }

    pub fn has(&self, path: &str) -> bool {
        self.locate(path).exists()
    }

    pub fn may_write(&self, path: &str) -> bool {
        access(&self.locate(path), AccessFlags::R_OK | AccessFlags::W_OK).is_ok()
    }

    /// The first word after `label` on its line of a file.
    pub fn value(&self, path: &str, label: &str) -> Option<String> {
        let text = self.text(path);
        let rest = text.lines().find_map(|line| line.trim().strip_prefix(label))?;
        rest.split_whitespace().next().map(String::from)
    }

    pub fn has_capability(&self, capability: Capability) -> bool {
        let held = self.value("/proc/self/status", "CapEff:").unwrap_or_default();
        u64::from_str_radix(&held, 16).is_ok_and(|held| held >> capability as u32 & 1 == 1)
    }

    /// The number of each NUMA node, with its CPUs.
    pub fn nodes(&self) -> Vec<(u64, Vec<usize>)> {
        let names = self.names(NODES);
        let numbers = names.iter().filter_map(|name| name.strip_prefix("node")?.parse().ok());
        numbers.map(|node| (node, self.cpus(&format!("{NODES}/node{node}/cpulist")))).collect()
    }

    /// The PCI addresses of the NICs.
    pub fn nics(&self) -> Vec<String> {
        self.names(PCI).into_iter().filter(|address| self.is_nic(address)).collect()
    }

    pub fn is_nic(&self, address: &str) -> bool {
        self.text(&format!("{PCI}/{address}/class")).starts_with("0x02")
    }

    pub fn is_mellanox(&self, address: &str) -> bool {
        self.text(&format!("{PCI}/{address}/vendor")) == MELLANOX
    }

    /// The kernel's interface on the NIC at a PCI `address`. A virtio NIC has it one level down.
    pub fn interface_of(&self, address: &str) -> Option<String> {
        let nic = format!("{PCI}/{address}");
        let virtio = self.names(&nic).into_iter().find(|name| name.starts_with("virtio"));
        self.names(&format!("{nic}/{}/net", virtio.as_deref().unwrap_or("."))).into_iter().next()
    }

    /// Whether this process's network namespace has the interface, which `/sys` need not show.
    pub fn has_interface(&self, name: &str) -> bool {
        // That file lacks the interfaces' alternative names, which only the kernel itself knows.
        let is_alternative = || self.root == Path::new("/") && if_nametoindex(name).is_ok();
        self.value("/proc/self/net/dev", &format!("{name}:")).is_some() || is_alternative()
    }

    fn locate(&self, path: &str) -> PathBuf {
        self.root.join(path.trim_start_matches('/'))
    }
}
