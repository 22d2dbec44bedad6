//! Our default EAL arguments, and how the user's replace them.

use std::collections::BTreeSet;

use super::EalOptions;
use crate::Device;

const CORES: &[&str] = &["-l", "-c", "--lcores", "--main-lcore"];
const MEMORY: &[&str] = &["-m", "--socket-mem"];
const DEVICE_LISTS: &[&str] = &["-a", "--allow", "-b", "--block"];
/// Options that make sense only with hugepages.
const HUGEPAGES: &[&str] = &[
    "--huge-dir",
    "--huge-unlink",
    "--huge-worker-stack",
    "--in-memory",
    "--match-allocations",
    "--single-file-segments",
    "--socket-limit",
    "--socket-mem",
];
/// Options that say where DPDK keeps its files, and for whom.
const FILES: &[&str] = &["--in-memory", "--no-shconf", "--file-prefix", "--proc-type"];
/// Options that `--in-memory` cannot join.
const NOT_IN_MEMORY: &[&str] = &["--no-huge", "--legacy-mem", "--huge-dir", "--huge-unlink"];
/// Options that `--single-file-segments` cannot join, or that make it idle or repeat it.
const NOT_SINGLE_FILE: &[&str] = &["--huge-unlink", "--legacy-mem", "--single-file-segments"];

/// The defaults that the user's arguments leave standing, then the user's.
pub(super) fn merge(options: &EalOptions, main_cpu: usize) -> Vec<String> {
    let given = |names: &[&str]| has_any(&options.arguments, names);
    let mut addresses = BTreeSet::new();
    let is_first =
        |device: &&Device| device.pci_address().is_some_and(|own| addresses.insert(own.to_owned()));
    let nics: Vec<_> = options.devices.iter().filter(is_first).collect();
    let pci = !nics.is_empty() || given(DEVICE_LISTS);
    let hugepages = (pci || given(HUGEPAGES)) && !given(&["--no-huge"]);
    let in_memory = hugepages && !given(NOT_IN_MEMORY);
    let defaults = [
        (!given(CORES), format!("--lcores=0@{main_cpu}")),
        (!hugepages && !given(&["--no-huge"]), "--no-huge".into()),
        (!hugepages && !given(MEMORY), format!("-m{}", options.memory_mb)),
        (!pci && !given(&["--no-pci"]), "--no-pci".into()),
        (!given(FILES), if in_memory { "--in-memory" } else { "--no-shconf" }.into()),
        // virtio-user hands its peer at most eight files of memory, and each page would be one. Such
        // a port can be added later, so this does not wait for one to be named.
        (hugepages && !given(NOT_SINGLE_FILE), "--single-file-segments".into()),
        (!given(&["--telemetry", "--no-telemetry"]), "--no-telemetry".into()),
        (!given(&["--log-level"]), "--log-level=warning".into()),
    ];
    let defaults = defaults.into_iter().filter_map(|(wanted, argument)| wanted.then_some(argument));
    // Allowing these keeps the EAL off every other NIC.
    let allowed = nics.iter().filter(|_| !given(DEVICE_LISTS) && !given(&["--no-pci"]));
    defaults
        .chain(allowed.map(|nic| format!("--allow={nic}")))
        .chain(options.arguments.iter().cloned())
        .collect()
}

/// What to try when the EAL does not start with `arguments`.
pub(super) fn advice(arguments: &[String]) -> &'static str {
    if arguments.iter().any(|argument| argument == "--no-huge") {
        "check the EAL arguments"
    } else {
        "check the EAL arguments, and that hugepages are reserved"
    }
}

pub(super) fn choose_cores(arguments: &[String]) -> bool {
    has_any(arguments, CORES)
}

pub(super) fn load_drivers(arguments: &[String]) -> bool {
    has_any(arguments, &["-d"])
}

fn has_any(arguments: &[String], names: &[&str]) -> bool {
    arguments.iter().any(|argument| names.iter().any(|name| is_option(argument, name)))
}

/// Whether `argument` is the option `name`, with or without a value attached.
fn is_option(argument: &str, name: &str) -> bool {
    let is_short = !name.starts_with("--");
    argument
        .strip_prefix(name)
        .is_some_and(|rest| is_short || rest.is_empty() || rest.starts_with('='))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn merged(need_pci: bool, user: &str) -> String {
        let arguments = user.split_whitespace().map(String::from).collect();
        let nics = ["03:00.0,a=1", "03:00.0,representor=0"].into_iter().filter(|_| need_pci);
        let devices = nics.chain(["eth1"]).map(|device| device.parse().unwrap()).collect();
        merge(&EalOptions { devices, memory_mb: 64, arguments }, 3).join(" ")
    }

    #[test]
    fn defaults_need_no_hugepages_or_nic() {
        assert_eq!(
            merged(false, ""),
            "--lcores=0@3 --no-huge -m64 --no-pci --no-shconf --no-telemetry --log-level=warning"
        );
    }

    #[test]
    fn pci_uses_hugepages_and_allows_only_the_named_devices() {
        assert_eq!(
            merged(true, ""),
            "--lcores=0@3 --in-memory --single-file-segments --no-telemetry --log-level=warning \
             --allow=0000:03:00.0,a=1"
        );
    }

    #[test]
    fn user_arguments_replace_the_defaults_they_clash_with() {
        let user =
            "-l0 --no-huge --legacy-mem -m 1024 --no-pci --no-shconf --telemetry --log-level=8";
        assert_eq!(merged(false, user), user);
    }

    #[test]
    fn hugepages_share_one_file_unless_an_option_forbids_it() {
        let count = |user| merged(true, user).matches("--single-file-segments").count();
        assert_eq!(["--huge-dir /mnt/huge", "--single-file-segments"].map(count), [1, 1]);
        assert_eq!(["--huge-unlink", "--legacy-mem", "--no-huge"].map(count), [0, 0, 0]);
    }

    #[test]
    fn a_hugepage_option_turns_hugepages_on() {
        let arguments = merged(false, "--huge-dir /mnt/huge");
        assert!(!arguments.contains("--no-huge") && !arguments.contains("--in-memory"));
    }
}
