//! The NIC drivers that DPDK would load, and the devices that each one takes.
//!
//! A driver is a library in DPDK's plug-in folder, and describes itself there in a JSON string.

use std::collections::BTreeSet;

use serde::Deserialize;

use super::system::{PCI, System};

/// What precedes a driver's description, which a NUL ends.
const MARKER: &str = "PMD_INFO_STRING=";
/// The files that identify a PCI device, in the order of a driver's ids.
const ID_FILES: [&str; 4] = ["vendor", "device", "subsystem_vendor", "subsystem_device"];
const ANY_ID: u16 = 0xffff;

#[derive(Deserialize)]
pub struct Driver {
    /// Such as `net_ice`.
    pub name: String,
    #[serde(default)]
    pci_ids: Vec<[u16; 4]>,
}

impl Driver {
    pub fn installed(system: &System) -> Vec<Driver> {
        let folder = dpdk::Eal::driver_folder();
        let mut seen = BTreeSet::new();
        let mut drivers = Vec::new();
        for file in system.names(folder).iter().filter(|file| file.starts_with("librte_net_")) {
            // A library is there under several names, which differ in the version.
            if seen.insert(file.split('.').next().map(String::from)) {
                drivers.extend(described_in(&system.bytes(&format!("{folder}/{file}"))));
            }
        }
        drivers
    }

    /// Whether it takes the device at this PCI address.
    pub fn takes(&self, system: &System, address: &str) -> bool {
        let ids = ID_FILES.map(|file| {
            let text = system.text(&format!("{PCI}/{address}/{file}"));
            u16::from_str_radix(text.trim_start_matches("0x"), 16).ok()
        });
        let fits = |(&wanted, id): (&u16, Option<u16>)| wanted == ANY_ID || Some(wanted) == id;
        self.pci_ids.iter().any(|wanted| wanted.iter().zip(ids).all(fits))
    }
}

fn described_in(library: &[u8]) -> Vec<Driver> {
    let strings = library.split(|&byte| byte == 0);
    let descriptions = strings.filter_map(|string| {
        // Other data may come right before it, without a NUL between.
        let at = string.windows(MARKER.len()).position(|bytes| bytes == MARKER.as_bytes())?;
        Some(&string[at + MARKER.len()..])
    });
    descriptions.filter_map(|json| serde_json::from_slice(json).ok()).collect()
}
