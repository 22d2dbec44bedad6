//! The checks, in the order in which their fixes are best made.

use std::collections::BTreeSet;

use dpdk::capabilities::Capability;
use dpdk::{Device, Eal};

use super::drivers::Driver;
use super::system::{NODES, PCI, System};
use super::{Finding, Grade};

/// Enough for the pools and queues of a few NICs and lcores, in kB.
const HUGEPAGES_KB: u64 = 256 << 10;
/// Enough for the flow tables that the drivers of a few NICs make as they are probed, in kB.
const PROBING_KB: u64 = 32 << 10;
const ALLOCATE_WHERE_PROBED: [&str; 3] = ["net_i40e", "net_ice", "net_ixgbe"];
const PAGE_SIZES_KB: [u64; 2] = [2 << 10, 1 << 20];
/// Where ice looks for its DDP package, in order.
const DDP_FOLDERS: [&str; 2] =
    ["/lib/firmware/updates/intel/ice/ddp", "/lib/firmware/intel/ice/ddp"];
const USERSPACE_DRIVERS: [&str; 3] = ["vfio-pci", "uio_pci_generic", "igb_uio"];
/// The drivers that VFIO puts up with on the other devices of a group.
const HARMLESS_DRIVERS: [&str; 3] = ["vfio-pci", "pci-stub", "pcieport"];
/// What mlx5 needs for as long as it runs, and what for.
pub const MELLANOX_NEEDS: [(Capability, &str); 3] = [
    (Capability::NetRaw, "its queues and flows"),
    (Capability::NetAdmin, "its link and MTU"),
    (Capability::SysRawIo, "its fast flow tables"),
];

/// What a run is to use.
pub struct Wishes {
    pub devices: Vec<Device>,
    pub lcores: Vec<usize>,
    pub has_no_hugepages: bool,
    /// `None` if the user's EAL arguments choose it.
    pub probing_cpu: Option<usize>,
    pub loads_other_drivers: bool,
}

struct Examination<'a> {
    system: &'a System,
    findings: Vec<Finding>,
}

struct Nic {
    address: String,
    /// The kernel's.
    driver: Option<String>,
    /// Those of DPDK's installed drivers that take it.
    dpdk_drivers: Vec<String>,
    /// Its DPDK driver shares the device with the kernel's, which must stay bound.
    is_mellanox: bool,
    node: Option<u64>,
    group: Option<String>,
}

/// With no port named, what NICs would need is advice, and the machine's NICs are listed.
pub fn all(system: &System, wishes: &Wishes) -> Vec<Finding> {
    let mut exam = Examination { system, findings: Vec::new() };
    let is_survey = wishes.devices.is_empty();
    let named = wishes.devices.iter().filter_map(Device::pci_address).map(String::from);
    let addresses = if is_survey { system.nics() } else { named.collect() };
    let drivers = if addresses.is_empty() { Vec::new() } else { Driver::installed(system) };
    let nics: Vec<_> =
        addresses.iter().filter_map(|address| exam.find(address, &drivers)).collect();
    let lack = if is_survey { Grade::Advice } else { Grade::Fault };

    if is_survey || !nics.is_empty() {
        if !wishes.has_no_hugepages {
            exam.hugepages(&nics, wishes.probing_cpu, lack);
        }
        exam.iommu(&nics, lack);
    }
    for nic in &nics {
        exam.library(nic, wishes, lack);
        if nic.has_dpdk_driver("net_ice") {
            exam.ddp_package(nic, wishes, lack);
        }
        exam.binding(nic, lack);
    }
    exam.cores(&wishes.lcores, if is_survey { &[] } else { &nics });
    exam.permissions(if is_survey { &[] } else { &nics }, &wishes.devices);
    exam.findings
}

impl Examination<'_> {
    fn good(&mut self, subject: &str, text: impl Into<String>) {
        let (subject, text) = (subject.into(), text.into());
        self.findings.push(Finding { grade: Grade::Good, subject, text, fix: None });
    }

    fn bad(
        &mut self,
        grade: Grade,
        subject: &str,
        text: impl Into<String>,
        fix: impl Into<String>,
    ) {
        let (subject, text) = (subject.into(), text.into());
        self.findings.push(Finding { grade, subject, text, fix: Some(fix.into()) });
    }

    fn find(&mut self, address: &str, drivers: &[Driver]) -> Option<Nic> {
        if !self.system.is_nic(address) {
            self.bad(
                Grade::Fault,
                address,
                "no NIC has this address",
                "dpdk-devbind.py --status-dev net",
            );
            return None;
        }
        let file = |name| format!("{PCI}/{address}/{name}");
        let willing = drivers.iter().filter(|driver| driver.takes(self.system, address));
        Some(Nic {
            address: address.into(),
            driver: self.system.link(&file("driver")),
            dpdk_drivers: willing.map(|driver| driver.name.clone()).collect(),
            is_mellanox: self.system.is_mellanox(address),
            node: self.system.number(&file("numa_node")),
            group: self.system.link(&file("iommu_group")),
        })
    }

    fn hugepages(&mut self, nics: &[Nic], probing_cpu: Option<usize>, lack: Grade) {
        let mut nodes: BTreeSet<_> = nics.iter().map(|nic| nic.node).collect();
        nodes.extend(nics.is_empty().then_some(None));
        // This comes first, since setting one node's count would undo a count for the whole machine.
        self.hugepages_for_probing(nics, probing_cpu, lack);
        for node in nodes {
            self.hugepages_on(node, HUGEPAGES_KB, "NICs need", lack);
        }
    }

    /// Some drivers put their tables on the node of the thread that probes them, wherever the NIC is.
    fn hugepages_for_probing(&mut self, nics: &[Nic], probing_cpu: Option<usize>, lack: Grade) {
        let nodes = self.system.nodes();
        let Some(driver) = ALLOCATE_WHERE_PROBED
            .into_iter()
            .find(|driver| nodes.len() > 1 && nics.iter().any(|nic| nic.has_dpdk_driver(driver)))
        else {
            return;
        };
        for (node, cpus) in nodes {
            if cpus.is_empty() || nics.iter().any(|nic| nic.node == Some(node)) {
                continue;
            }
            let (starter, grade) = match probing_cpu {
                Some(cpu) if cpus.contains(&cpu) => (format!("DPDK starts on CPU {cpu}"), lack),
                Some(_) => continue,
                None => ("DPDK may start there".into(), Grade::Advice),
            };
            let reason = format!("{starter}, where {driver} needs");
            self.hugepages_on(Some(node), PROBING_KB, &reason, grade);
        }
    }

    /// Without a node, the pages may be anywhere.
    fn hugepages_on(&mut self, node: Option<u64>, needed_kb: u64, reason: &str, lack: Grade) {
        let folder = node.map_or("/sys/kernel/mm".into(), |node| format!("{NODES}/node{node}"));
        let place = node.map(|node| format!(" on NUMA node {node}")).unwrap_or_default();
        let file = |size, name| format!("{folder}/hugepages/hugepages-{size}kB/{name}");
        let pages = |size, name| self.system.number(&file(size, name)).unwrap_or(0);
        let free: u64 = PAGE_SIZES_KB.map(|size| size * pages(size, "free_hugepages")).iter().sum();
        let text = format!("{} MB are free{place}", free >> 10);
        if free >= needed_kb {
            return self.good("hugepages", text);
        }
        let small = PAGE_SIZES_KB[0];
        let wanted = pages(small, "nr_hugepages") + 2 * needed_kb / small;
        let fix = format!("echo {wanted} | sudo tee {}", file(small, "nr_hugepages"));
        self.bad(lack, "hugepages", format!("{text}, and {reason} {}", needed_kb >> 10), fix);
    }

    fn library(&mut self, nic: &Nic, wishes: &Wishes, lack: Grade) {
        if !nic.dpdk_drivers.is_empty() {
            let drivers = nic.dpdk_drivers.join(" or ");
            return self.good(&nic.address, format!("DPDK drives it with {drivers}"));
        }
        let text = format!("none of the drivers in {} takes it", Eal::driver_folder());
        let grade = if wishes.loads_other_drivers { Grade::Advice } else { lack };
        self.bad(grade, &nic.address, text, "sudo apt install librte-meta-net");
    }

    /// ice loads its packet parser from a file, the DDP package, and does not start without one.
    fn ddp_package(&mut self, nic: &Nic, wishes: &Wishes, lack: Grade) {
        let system = self.system;
        let find = |name: &str| {
            let paths = DDP_FOLDERS.map(|folder| format!("{folder}/{name}"));
            paths.into_iter().find(|path| system.has(path))
        };
        let compressed = [("ice.pkg.xz", "xz"), ("ice.pkg.zst", "zstd")]
            .into_iter()
            .find_map(|(name, tool)| Some((find(name)?, tool)));
        let readable = compressed.clone().filter(|_| Eal::reads_compressed_firmware());
        if let Some(path) = find("ice.pkg").or(readable.map(|(path, _)| path)) {
            return self.good(&nic.address, format!("its DDP package is {path}"));
        }

        let allows_safe_mode = wishes.devices.iter().any(|device| {
            device.pci_address() == Some(&nic.address)
                && device.to_string().contains(",safe-mode-support=1")
        });
        // Only root can read the NIC's serial number, and so tell whether such a file is its own.
        let mut files = DDP_FOLDERS.iter().flat_map(|folder| system.names(folder));
        let may_have_own = files.any(|name| is_for_one_serial_number(&name));
        let grade = if allows_safe_mode || may_have_own { Grade::Advice } else { lack };
        if let Some((path, tool)) = compressed {
            let text = format!("this DPDK cannot decompress its DDP package, {path}");
            self.bad(grade, &nic.address, text, format!("sudo {tool} -d --keep --force {path}"));
        } else {
            let text = format!(
                "ice needs a DDP package, {}/ice.pkg, which Debian has in non-free-firmware",
                DDP_FOLDERS[1]
            );
            self.bad(grade, &nic.address, text, "sudo apt install firmware-misc-nonfree");
        }
    }

    fn iommu(&mut self, nics: &[Nic], lack: Grade) {
        let is_unsafe =
            self.system.text("/sys/module/vfio/parameters/enable_unsafe_noiommu_mode") == "Y";
        if !is_unsafe && !self.system.names("/sys/kernel/iommu_groups").is_empty() {
            return self.good("IOMMU", "it is on");
        }
        let does_without = |nic: &Nic| nic.is_mellanox || nic.is_on_uio();
        let is_needed = !is_unsafe && !nics.iter().all(does_without);
        let text = "it is off, so nothing confines a NIC's access to memory, and vfio-pci needs it. \
                    Enable VT-d or AMD-Vi in the firmware, and restart after this";
        let grade = if is_needed { lack } else { Grade::Advice };
        self.bad(grade, "IOMMU", text, add_to_kernel_line("intel_iommu=on iommu=pt"));
    }

    fn binding(&mut self, nic: &Nic, lack: Grade) {
        let (address, driver) = (&nic.address, nic.driver.as_deref().unwrap_or("no driver"));
        let bind = |to| format!("sudo modprobe {to} && sudo dpdk-devbind.py --bind {to} {address}");
        if nic.is_mellanox && !driver.starts_with("mlx") {
            return self.bad(
                lack,
                address,
                format!("it is bound to {driver}, and needs the kernel's"),
                bind("mlx5_core"),
            );
        } else if !nic.is_mellanox && !USERSPACE_DRIVERS.contains(&driver) {
            let interface = self.system.interface_of(address);
            let loss = interface.map(|name| format!("; binding it takes {name} from the kernel"));
            let text = format!("it is bound to {driver}{}", loss.unwrap_or_default());
            return self.bad(lack, address, text, bind("vfio-pci"));
        }
        self.good(address, format!("it is bound to {driver}"));
        let group = nic.group.iter().filter(|_| driver == "vfio-pci");
        let members = group.flat_map(|group| {
            self.system.names(&format!("/sys/kernel/iommu_groups/{group}/devices"))
        });
        for other in members.collect::<Vec<_>>() {
            let driver = self.system.link(&format!("{PCI}/{other}/driver"));
            if let Some(driver) = driver.filter(|driver| !HARMLESS_DRIVERS.contains(&&**driver)) {
                let text =
                    format!("it shares an IOMMU group with {other}, which is bound to {driver}");
                self.bad(
                    lack,
                    address,
                    text,
                    format!("sudo dpdk-devbind.py --bind vfio-pci {other}"),
                );
            }
        }
    }

    fn cores(&mut self, lcores: &[usize], nics: &[Nic]) {
        let list = |cpus: &[usize]| cpus.iter().map(usize::to_string).collect::<Vec<_>>().join(",");
        let [online, isolated] = ["online", "isolated"]
            .map(|name| self.system.cpus(&format!("/sys/devices/system/cpu/{name}")));
        let cpus = list(lcores);
        if let Some(cpu) = lcores.iter().find(|cpu| !online.is_empty() && !online.contains(cpu)) {
            let text = format!("CPU {cpu} is not online; choose --lcores from {}", list(&online));
            self.bad(Grade::Fault, "lcores", text, "lscpu --extended");
        } else if lcores.iter().all(|cpu| isolated.contains(cpu)) {
            self.good("lcores", format!("CPU {cpus} is isolated"));
        } else {
            let text =
                format!("other tasks may run on CPU {cpus}, and delay packets. Restart after this");
            let fix =
                add_to_kernel_line(&format!("isolcpus={cpus} nohz_full={cpus} rcu_nocbs={cpus}"));
            self.bad(Grade::Advice, "lcores", text, fix);
        }
        for Nic { address, .. } in nics {
            let near = self.system.cpus(&format!("{PCI}/{address}/local_cpulist"));
            if !near.is_empty() && !lcores.iter().all(|cpu| near.contains(cpu)) {
                let text = format!(
                    "{address} is on another NUMA node; choose --lcores from {}",
                    list(&near)
                );
                self.bad(Grade::Advice, "lcores", text, "lscpu --extended=CPU,NODE");
            }
        }
    }

    fn permissions(&mut self, nics: &[Nic], devices: &[Device]) {
        let (system, before) = (self.system, self.findings.len());
        let as_root = || "sudo flowtier run --user \"$USER\" ...".to_owned();
        for nic in nics.iter().filter(|nic| nic.is_mellanox) {
            for (capability, purpose) in MELLANOX_NEEDS {
                // A port forwards without the others.
                let grade =
                    if capability == Capability::NetRaw { Grade::Fault } else { Grade::Advice };
                if !system.has_capability(capability) {
                    let text = format!("{} needs {capability} for {purpose}", nic.address);
                    self.bad(grade, "permissions", text, as_root());
                }
            }
        }
        let mut fault =
            |text: String, fix: String| self.bad(Grade::Fault, "permissions", text, fix);
        for nic in nics {
            let group = nic.group.as_ref().filter(|_| nic.driver.as_deref() == Some("vfio-pci"));
            let file =
                group.map(|group| format!("/dev/vfio/{group}")).filter(|file| system.has(file));
            if let Some(file) = file.filter(|file| !system.may_write(file)) {
                fault(
                    format!("{} needs access to {file}", nic.address),
                    format!("sudo chown \"$USER\" {file}"),
                );
            } else if nic.is_on_uio() && !system.has_capability(Capability::SysAdmin) {
                fault(
                    format!("{} is bound to a uio driver, which needs root", nic.address),
                    as_root(),
                );
            }
        }
        let limit = system
            .value("/proc/self/limits", "Max locked memory")
            .and_then(|l| l.parse::<u64>().ok());
        if let Some(limit) = limit.filter(|limit| limit >> 10 < HUGEPAGES_KB)
            && !nics.is_empty()
            && !system.has_capability(Capability::IpcLock)
        {
            let text = format!("NICs lock their memory, and only {} kB may be locked", limit >> 10);
            fault(text, "sudo prlimit --pid $$ --memlock=unlimited".into());
        }
        for device in devices {
            if device.is_kernel_interface() && !system.has_capability(Capability::NetRaw) {
                fault(format!("{device} needs root, or CAP_NET_RAW"), as_root());
            } else if device.is_tap() && !system.has_capability(Capability::NetAdmin) {
                fault(format!("{device} needs root, or CAP_NET_ADMIN"), as_root());
            }
        }
        if self.findings.len() == before {
            self.good("permissions", "none is missing");
        }
        let interfaces = devices.iter().filter(|device| device.is_kernel_interface());
        for name in
            interfaces.filter_map(Device::interface).filter(|name| !system.has_interface(name))
        {
            self.bad(Grade::Fault, name, "no interface has that name", "ip link");
        }
    }
}

impl Nic {
    fn has_dpdk_driver(&self, name: &str) -> bool {
        self.dpdk_drivers.iter().any(|driver| driver == name)
    }

    fn is_on_uio(&self) -> bool {
        self.driver.as_ref().is_some_and(|driver| driver.contains("uio"))
    }
}

/// Whether a DDP package has a name such as `ice-0123456789abcdef.pkg`.
fn is_for_one_serial_number(name: &str) -> bool {
    let serial = name.strip_prefix("ice-").and_then(|rest| rest.strip_suffix(".pkg"));
    serial.is_some_and(|serial| serial.len() == 16 && serial.bytes().all(|c| c.is_ascii_hexdigit()))
}

fn add_to_kernel_line(words: &str) -> String {
    format!(
        "sudo sed -i 's/^GRUB_CMDLINE_LINUX=\"/&{words} /' /etc/default/grub && sudo update-grub"
    )
}
