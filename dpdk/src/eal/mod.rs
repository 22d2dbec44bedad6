//! DPDK's environment abstraction layer, which starts once in a process and never stops.

mod arguments;

use std::ffi::{CStr, c_char, c_int};
use std::sync::OnceLock;
use std::thread;

use dpdk_sys as sys;

use crate::error::{c_string, check, last_error};
use crate::{Device, Error, Result, cpu, log};

static EAL: OnceLock<Result<Eal>> = OnceLock::new();

/// How to start the EAL. The defaults need no root, hugepages or NIC.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EalOptions {
    /// The devices that will be opened first. PCI devices need hugepages, and their drivers decide
    /// how memory is addressed. No other is touched until it is opened.
    pub devices: Vec<Device>,
    /// The size of DPDK's heap when there are no hugepages. Mempools then lie outside it.
    pub memory_mb: usize,
    /// The user's EAL arguments. They replace our defaults where they clash.
    pub arguments: Vec<String>,
}

impl Default for EalOptions {
    fn default() -> Self {
        Self { devices: Vec::new(), memory_mb: 256, arguments: Vec::new() }
    }
}

impl EalOptions {
    /// The CPU on which the EAL probes the first devices, unless the user's arguments choose it.
    pub fn probing_cpu(&self) -> Option<usize> {
        (!arguments::choose_cores(&self.arguments)).then(main_cpu)
    }

    /// Whether the user's arguments load drivers from outside [`Eal::driver_folder`].
    pub fn loads_other_drivers(&self) -> bool {
        arguments::load_drivers(&self.arguments)
    }
}

/// The running EAL.
#[derive(Debug)]
pub struct Eal {
    hugepages: bool,
    pci: bool,
    shares_memory: bool,
}

impl Eal {
    /// Starts the EAL. The first call decides: later ones return its outcome, whatever their options.
    pub fn init(options: &EalOptions) -> Result<&'static Eal> {
        EAL.get_or_init(|| start_aside(options)).as_ref().map_err(Error::clone)
    }

    /// The EAL, if it has started.
    pub fn get() -> Option<&'static Eal> {
        EAL.get()?.as_ref().ok()
    }

    /// The name and version of the DPDK in use, such as `DPDK 22.11.4`.
    pub fn version() -> String {
        static VERSION: OnceLock<String> = OnceLock::new();
        // SAFETY: returns a static C string, which only the first call writes.
        let read = || unsafe { CStr::from_ptr(sys::rte_version()) }.to_string_lossy().into_owned();
        VERSION.get_or_init(read).clone()
    }

    /// The folder from which DPDK loads its drivers.
    pub fn driver_folder() -> &'static str {
        let path = CStr::from_bytes_with_nul(sys::RTE_EAL_PMD_PATH).ok();
        path.and_then(|path| path.to_str().ok()).unwrap_or_default()
    }

    /// Whether drivers can read firmware files that are compressed with xz or zstd.
    pub fn reads_compressed_firmware() -> bool {
        sys::SHIM_READS_COMPRESSED_FIRMWARE
    }

    /// Whether DPDK's memory is made of hugepages.
    pub fn has_hugepages(&self) -> bool {
        self.hugepages
    }

    /// Whether PCI devices can be opened.
    pub fn has_pci(&self) -> bool {
        self.pci
    }

    /// Whether packet buffers lie in DPDK's heap, where devices and peers can reach them.
    pub fn shares_memory(&self) -> bool {
        self.shares_memory
    }

    pub(crate) fn require(action: &str) -> Result<&'static Eal> {
        Self::get().ok_or_else(|| Error::new(action, "DPDK has not started; call Eal::init first"))
    }
}

fn main_cpu() -> usize {
    cpu::allowed().first().copied().unwrap_or(0)
}

/// The EAL pins the thread that starts it, so that thread is not the caller's.
fn start_aside(options: &EalOptions) -> Result<Eal> {
    thread::scope(|scope| scope.spawn(|| start(options)).join())
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

fn start(options: &EalOptions) -> Result<Eal> {
    let mut arguments = arguments::merge(options, main_cpu());
    crate::port::vdev::prepare(&mut arguments)?;
    // The EAL keeps pointers into its arguments, so they are never freed.
    let argv = std::iter::once("flowtier")
        .chain(arguments.iter().map(String::as_str))
        .map(|argument| Ok(c_string(argument)?.into_raw()))
        .chain([Ok(std::ptr::null_mut())])
        .collect::<Result<Vec<*mut c_char>>>()?
        .leak();
    let argc = argv.len() as c_int - 1;

    log::redirect();
    let action = format!("start DPDK with `{}`", arguments.join(" "));
    let parsed = check(&action, || {
        // SAFETY: `argv` holds `argc` C strings and a null; `EAL` lets this run only once.
        let parsed = unsafe { sys::rte_eal_init(argc, argv.as_mut_ptr()) };
        if parsed < 0 { last_error() } else { parsed }
    })
    .map_err(|error| error.advise(arguments::advice(&arguments)))?;
    if parsed < argc - 1 {
        // SAFETY: the EAL moved what it did not parse to the end of `argv`.
        let stray = unsafe { CStr::from_ptr(argv[argc as usize - 1]) };
        return Err(Error::new(action, format!("{stray:?} is not an EAL option")));
    }
    // SAFETY: the EAL has started.
    let (hugepages, pci) =
        unsafe { (sys::rte_eal_has_hugepages() != 0, sys::rte_eal_has_pci() != 0) };
    Ok(Eal {
        hugepages,
        pci,
        shares_memory: hugepages || pci || options.devices.iter().any(Device::shares_memory),
    })
}
