//! Gives a ring port flow operations, and another driver's name.
//!
//! A driver would set `dev_ops->flow_ops_get`. Distributions do not ship the header that says where
//! those are, so both are looked for: the one as the pointer into the ring driver's data, the other
//! as the place through which `rte_flow_validate` calls.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::os::unix::fs::FileExt;
use std::ptr;
use std::sync::OnceLock;

use crate::sys;

/// More than `struct eth_dev_ops` has in any release.
pub const OPERATIONS: usize = 200;
/// `dev_ops` is among this many words at the start of a device, after its two burst functions.
const HEAD: usize = 16;

pub type Table = [usize; OPERATIONS];
pub type GetOps =
    unsafe extern "C" fn(*mut sys::rte_eth_dev, *mut *const sys::rte_flow_ops) -> c_int;

unsafe extern "C" {
    fn rte_eth_dev_allocated(name: *const c_char) -> *mut sys::rte_eth_dev;
}

/// The device of the ring port with this id.
pub fn device(id: u16) -> *mut sys::rte_eth_dev {
    let mut name = [0; 256];
    // SAFETY: the buffer holds any port's name, which is a C string.
    unsafe {
        assert_eq!(sys::rte_eth_dev_get_name_by_port(id, name.as_mut_ptr()), 0);
        rte_eth_dev_allocated(name.as_ptr())
    }
}

/// Where the ring port with this id keeps the pointer to its operations, while those are the ring's.
pub fn operations(id: u16) -> *mut *const Table {
    let words = device(id).cast::<*const Table>();
    // SAFETY: a device is longer than `HEAD` words.
    unsafe {
        let mut places = (2..HEAD).map(|at| words.add(at));
        places.find(|place| is_in_ring_driver(place.read().cast())).expect("dev_ops")
    }
}

/// Has the ring port with this id, which nothing uses yet, answer `flow_ops_get` with `get_ops`.
pub fn graft(id: u16, get_ops: GetOps) {
    static TABLE: OnceLock<Table> = OnceLock::new();
    let dev_ops = operations(id);
    // SAFETY: a device's operations may be any table that lasts.
    unsafe {
        let table = TABLE.get_or_init(|| {
            let mut table = copy(dev_ops.read());
            let is_called = |&at: &usize| {
                let mut trial = [0; OPERATIONS];
                trial[at] = get_ops as usize;
                dev_ops.write(&trial);
                let (attributes, none) = (sys::rte_flow_attr::default(), ptr::null_mut());
                sys::rte_flow_validate(id, &attributes, ptr::null(), ptr::null(), none) == 0
            };
            table[(0..OPERATIONS).find(is_called).expect("flow_ops_get")] = get_ops as usize;
            table
        });
        dev_ops.write(table);
    }
}

/// Has the ring port with this id report `name` as its driver's. It gets a copy of the ring driver,
/// which differs only in that.
pub fn rename_driver(id: u16, name: &'static CStr) {
    /// The bus finds its own structure, which begins with two list pointers, around the driver's.
    const BEFORE: usize = 2;
    let mut info = sys::rte_eth_dev_info::default();
    // SAFETY: the port is open and nothing uses it yet. Its device is longer than the words that
    // are searched before the driver is found, and the copy is never freed.
    unsafe {
        assert_eq!(sys::rte_eth_dev_info_get(id, &mut info), 0);
        let driver = sys::rte_dev_driver(info.device).cast::<usize>();
        let words = Box::leak(Box::new(copy(driver.sub(BEFORE).cast())));
        let old_name = words.iter_mut().find(|word| **word == info.driver_name as usize);
        *old_name.expect("the driver's name") = name.as_ptr() as usize;
        let mut places = (0..HEAD).map(|at| info.device.cast::<*const usize>().add(at));
        let place = places.find(|place| place.read() == driver).expect("the device's driver");
        place.write(words.as_ptr().add(BEFORE));
    }
}

fn is_in_ring_driver(address: *const c_void) -> bool {
    // SAFETY: dladdr takes any address, and on success fills in a file's name as a C string.
    unsafe {
        let mut info: libc::Dl_info = std::mem::zeroed();
        libc::dladdr(address, &mut info) != 0
            && CStr::from_ptr(info.dli_fname).to_string_lossy().contains("librte_net_ring")
    }
}

/// The table, and whatever lies behind it, which DPDK never reads. The kernel stops at a mapping's end.
pub fn copy(table: *const Table) -> Table {
    let mut bytes = [[0; size_of::<usize>()]; OPERATIONS];
    let memory = std::fs::File::open("/proc/self/mem").expect("this process's memory");
    memory.read_at(bytes.as_flattened_mut(), table as u64).expect("the ring driver's operations");
    bytes.map(usize::from_ne_bytes)
}
