//! The checks, on the files of made-up machines.

use std::fs;

use super::Grade;
use super::checks::{self, Wishes};
use super::drivers::Driver;
use super::system::System;

const NIC: &str = "0000:03:00.0";
/// Stands for DPDK's plug-in folder in a path.
const PLUG_INS: &str = "PLUG-INS";
/// A server that is ready, with an E810 on its second node. A value that starts with `->` is a link.
const READY: &[(&str, &str)] = &[
    ("PLUG-INS/librte_net_ice.so.23.0", ICE),
    ("PLUG-INS/librte_net_others.so.23.0", OTHERS),
    ("lib/firmware/intel/ice/ddp/ice.pkg", ""),
    ("sys/devices/system/node/node0/cpulist", "0-3"),
    ("sys/devices/system/node/node1/cpulist", "4-7"),
    ("sys/devices/system/node/node0/hugepages/hugepages-2048kB/free_hugepages", "16"),
    ("sys/bus/pci/devices/0000:03:00.0/vendor", "0x8086"),
    ("sys/bus/pci/devices/0000:03:00.0/device", "0x1593"),
    ("sys/bus/pci/devices/0000:03:00.0/class", "0x020000"),
    ("sys/bus/pci/devices/0000:03:00.0/numa_node", "1"),
    ("sys/bus/pci/devices/0000:03:00.0/local_cpulist", "4-7"),
    ("sys/bus/pci/devices/0000:03:00.0/driver", "->../vfio-pci"),
    ("sys/bus/pci/devices/0000:03:00.0/iommu_group", "->../9"),
    ("sys/kernel/iommu_groups/9/devices/0000:03:00.0", ""),
    ("sys/devices/system/node/node1/hugepages/hugepages-2048kB/free_hugepages", "512"),
    ("sys/devices/system/node/node1/hugepages/hugepages-2048kB/nr_hugepages", "600"),
    ("sys/devices/system/cpu/online", "0-7"),
    ("sys/devices/system/cpu/isolated", "6-7"),
    ("proc/self/status", "CapEff:\t000001ffffffffff"),
    ("proc/self/limits", "Max locked memory         8388608    8388608    bytes"),
    ("proc/self/net/dev", "  eth1: 0 0"),
];
const ICE: &str = "\x7fELF\0PMD_INFO_STRING= \
    {\"name\": \"net_ice\", \"pci_ids\": [[32902, 5523, 65535, 65535]]}\0";
const OTHERS: &str = "PMD_INFO_STRING= \
    {\"name\": \"net_e1000_igb\", \"pci_ids\": [[32902, 4297, 65535, 65535]]}\0PMD_INFO_STRING= \
    {\"name\": \"mlx5_eth\", \"pci_ids\": [[5555, 4119, 65535, 65535]]}\0";
const IGB: (&str, &str) = ("/device", "0x10c9");
const NODE_0_IS_BARE: (&str, &str) = ("node0/hugepages/hugepages-2048kB/free_hugepages", "0");
const NODE_1_IS_SHORT: (&str, &str) = ("node1/hugepages/hugepages-2048kB/free_hugepages", "3");
const NO_DDP: (&str, &str) = ("ddp/ice.pkg", "-");

/// What is not good on the ready server with these changes: the files whose paths end so are
/// replaced or, for a value of `-`, left out.
fn complaints(changes: &[(&str, &str)], devices: &[&str], lcore: usize) -> Vec<(Grade, String)> {
    complaints_about(changes, &wishes(devices, lcore))
}

fn wishes(devices: &[&str], lcore: usize) -> Wishes {
    Wishes {
        devices: devices.iter().map(|device| device.parse().unwrap()).collect(),
        lcores: vec![lcore],
        has_no_hugepages: false,
        probing_cpu: Some(0),
        loads_other_drivers: false,
    }
}

fn complaints_about(changes: &[(&str, &str)], wishes: &Wishes) -> Vec<(Grade, String)> {
    let root = tempfile::tempdir().unwrap();
    let changed = |&(path, text)| {
        let change = changes.iter().find(|(end, _)| str::ends_with(path, end));
        (path, change.map_or(text, |change| change.1))
    };
    let is_whole = |path: &str| path.starts_with("sys/") || path.starts_with("lib/");
    let added = changes.iter().copied().filter(|(path, _)| is_whole(path));
    for (path, text) in READY.iter().map(changed).chain(added).filter(|file| file.1 != "-") {
        let path = path.replace(PLUG_INS, dpdk::Eal::driver_folder());
        let path = root.path().join(path.trim_start_matches('/'));
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        match text.strip_prefix("->") {
            Some(target) => std::os::unix::fs::symlink(target, path).unwrap(),
            None => fs::write(path, text).unwrap(),
        }
    }
    let findings = checks::all(&System { root: root.path().into() }, wishes);
    let bad = findings.into_iter().filter(|finding| finding.grade != Grade::Good);
    bad.map(|finding| (finding.grade, finding.to_string())).collect()
}

#[track_caller]
fn assert_only(found: &[(Grade, String)], grade: Grade, words: &str) {
    assert!(matches!(found, [(own, text)] if *own == grade && text.contains(words)), "{found:#?}");
}

#[test]
fn a_ready_server_draws_no_complaint() {
    assert_eq!(complaints(&[], &[NIC, "eth1", "net_tap0"], 7), []);
}

#[test]
fn each_fault_comes_with_its_command() {
    const NEIGHBOUR: [(&str, &str); 2] = [
        ("sys/kernel/iommu_groups/9/devices/0000:03:00.1", ""),
        ("sys/bus/pci/devices/0000:03:00.1/driver", "->ixgbe"),
    ];
    let faults: [(&[_], _, _); 13] = [
        (&[NODE_0_IS_BARE], NIC, "$ echo 32 | sudo tee /sys/devices/system/node/node0/"),
        (&[("librte_net_ice.so.23.0", "-")], NIC, "$ sudo apt install librte-meta-net"),
        (&[NO_DDP], NIC, "$ sudo apt install firmware-misc-nonfree"),
        (&[("ddp/ice.pkg", "->ice-1.3.30.0.pkg")], NIC, "needs a DDP package"),
        (&[NODE_1_IS_SHORT], NIC, "$ echo 856 | sudo tee /sys/devices/system/node/node1/"),
        (&[("9/devices/0000:03:00.0", "-")], NIC, "intel_iommu=on"),
        (&[("driver", "->ice")], NIC, "--bind vfio-pci 0000:03:00.0"),
        (&[("vendor", "0x15b3"), ("/device", "0x1017")], NIC, "--bind mlx5_core"),
        (&NEIGHBOUR, NIC, "--bind vfio-pci 0000:03:00.1"),
        (&[("status", "CapEff: 0")], NIC, "--memlock=unlimited"),
        (&[("status", "CapEff: 0")], "eth1", "CAP_NET_RAW"),
        (&[], "0000:04:00.0", "no NIC has this address"),
        (&[], "eth2", "$ ip link"),
    ];
    for (changes, device, words) in faults {
        assert_only(&complaints(changes, &[device], 7), Grade::Fault, words);
    }
}

#[test]
fn the_node_where_dpdk_starts_needs_hugepages_only_for_drivers_that_allocate_there() {
    assert_eq!(complaints(&[NODE_0_IS_BARE, IGB], &[NIC], 7), []);
    let starting_on = |probing_cpu| Wishes { probing_cpu, ..wishes(&[NIC], 7) };
    assert_eq!(complaints_about(&[NODE_0_IS_BARE], &starting_on(Some(4))), []);
    let unknown = complaints_about(&[NODE_0_IS_BARE], &starting_on(None));
    assert_only(&unknown, Grade::Advice, "node 0, and DPDK may start there");
}

#[test]
fn a_ddp_package_counts_only_where_ice_would_read_it() {
    let with = |path| complaints(&[NO_DDP, (path, "")], &[NIC], 7);
    assert_eq!(with("lib/firmware/updates/intel/ice/ddp/ice.pkg"), []);
    assert_only(&with("lib/firmware/intel/ice/ddp/ice-1.3.30.0.pkg"), Grade::Fault, "DDP");
    assert_only(&with("lib/firmware/intel/ice/ddp/ice-0123456789abcdef.pkg"), Grade::Advice, "DDP");
    let compressed = with("lib/firmware/intel/ice/ddp/ice.pkg.xz");
    if dpdk::Eal::reads_compressed_firmware() {
        assert_eq!(compressed, []);
    } else {
        assert_only(&compressed, Grade::Fault, "$ sudo xz -d");
    }
    assert_eq!(complaints(&[NO_DDP, IGB], &[NIC], 7), []);
    let in_safe_mode = complaints(&[NO_DDP], &["0000:03:00.0,safe-mode-support=1"], 7);
    assert_only(&in_safe_mode, Grade::Advice, "DDP");
}

#[test]
fn a_driver_that_the_user_loads_may_take_an_unknown_nic() {
    let wishes = Wishes { loads_other_drivers: true, ..wishes(&[NIC], 7) };
    assert_only(&complaints_about(&[("/device", "0x0001")], &wishes), Grade::Advice, "none of");
}

#[test]
fn the_installed_drivers_are_read() {
    let drivers = Driver::installed(&System::this());
    assert!(drivers.iter().any(|driver| driver.name == "net_virtio"));
}

#[test]
fn mlx5_needs_three_capabilities_and_cannot_start_without_one() {
    let lacking = |status| {
        let mlx5 = [("vendor", "0x15b3"), ("/device", "0x1017"), ("driver", "->mlx5_core")];
        complaints(&[&mlx5[..], &[("status", status)]].concat(), &[NIC], 7)
    };
    assert_eq!(lacking("CapEff: 27000"), []);
    assert_only(&lacking("CapEff: 25000"), Grade::Fault, "CAP_NET_RAW");
    assert_only(&lacking("CapEff: 26000"), Grade::Advice, "CAP_NET_ADMIN");
    assert_only(&lacking("CapEff: 07000"), Grade::Advice, "CAP_SYS_RAWIO");
}

#[test]
fn the_interface_that_binding_would_take_is_named() {
    for interface in [
        "sys/bus/pci/devices/0000:03:00.0/net/ens1",
        "sys/bus/pci/devices/0000:03:00.0/virtio2/net/ens1",
    ] {
        let found = complaints(&[("driver", "->any"), (interface, "")], &[NIC], 7);
        assert_only(&found, Grade::Fault, "takes ens1 from the kernel");
    }
}

#[test]
fn what_only_costs_speed_or_safety_is_advice() {
    assert_only(&complaints(&[], &[NIC], 5), Grade::Advice, "isolcpus=5 ");
    assert_only(&complaints(&[("isolated", "1")], &[NIC], 1), Grade::Advice, "from 4,5,6,7");
    let on_uio = [("driver", "->uio_pci_generic"), ("9/devices/0000:03:00.0", "-")];
    assert_only(&complaints(&on_uio, &[NIC], 7), Grade::Advice, "IOMMU");
}

#[test]
fn with_no_port_named_the_machines_nics_are_surveyed_and_nothing_is_a_fault() {
    assert_only(&complaints(&[("driver", "->ice")], &[], 7), Grade::Advice, NIC);
}

#[test]
fn virtual_devices_need_neither_hugepages_nor_an_iommu() {
    let bare = [("free_hugepages", "0"), ("9/devices/0000:03:00.0", "-")];
    assert_eq!(complaints(&bare, &["net_null0"], 7), []);
}
