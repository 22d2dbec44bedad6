//! A driver that is as particular about ports as real NICs' drivers are.
//!
//! It is DPDK's ring driver under another name, so that what a port transmits comes back to it. A few
//! operations are replaced, each found by trial as in [`graft`](crate::graft).

use std::ffi::{CString, c_int, c_void};
use std::ptr;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

use dpdk::{Device, Eal, EalOptions};
use dpdk_sys as sys;

use crate::graft::{self, OPERATIONS, Table};

/// The limits of Intel's transmit queues.
const SHORTEST_FRAME: u32 = 17;
const MOST_SEGMENTS: u16 = 8;
/// What the driver's `tx_prepare` refuses, and its `rte_eth_dev_info` does not tell.
pub const LONGEST_PREPARED: u32 = 9000;

type BurstFn = unsafe extern "C" fn(*mut c_void, *mut *mut sys::shim_mbuf, u16) -> u16;
type InfoFn = unsafe extern "C" fn(*mut c_void, *mut sys::rte_eth_dev_info) -> c_int;

/// `struct rte_vdev_driver`, whose header distributions do not ship.
#[repr(C)]
struct VdevDriver {
    links: [usize; 4],
    name: *const std::ffi::c_char,
    alias: usize,
    probe: usize,
    remove: usize,
    flags: u32,
}

#[link(name = "rte_bus_vdev")]
unsafe extern "C" {
    fn rte_vdev_register(driver: *mut VdevDriver);
    fn rte_eth_dev_get_port_by_name(name: *const std::ffi::c_char, id: *mut u16) -> c_int;
    fn rte_eth_dev_callback_process(device: *mut c_void, event: u32, data: *mut c_void) -> c_int;
    fn rte_eth_dev_conf_get(id: u16, config: *mut sys::rte_eth_conf) -> c_int;
    fn rte_eth_allmulticast_disable(id: u16) -> c_int;
    fn rte_eth_allmulticast_get(id: u16) -> c_int;
}

/// What a NIC offers.
#[derive(Clone, Copy, Debug, Default)]
pub struct Offers {
    /// Whether it spreads flows by RSS.
    pub rss: bool,
    /// Whether its driver can read the clock with which it stamps frames.
    pub clock: bool,
}

/// What has happened to a NIC.
#[derive(Clone, Copy, Debug, Default)]
pub struct Record {
    /// What `rte_eth_dev_set_mtu` has told it since its last reset.
    pub mtu: Option<u16>,
    /// Whether it transmits nothing, after a bad frame or until it is reset.
    pub is_hung: bool,
    /// How many more resets will fail.
    pub failing_resets: u32,
    offers: Offers,
}

/// The drivers' functions do not say which device they are called for, so one NIC exists at a time.
static TURN: Mutex<()> = Mutex::new(());
static RECORD: Mutex<Option<Record>> = Mutex::new(None);
static RING_TRANSMIT: OnceLock<BurstFn> = OnceLock::new();
static RING_INFO: OnceLock<InfoFn> = OnceLock::new();

/// A probed NIC. The port that opens its device must be dropped before it, and meanwhile no other
/// thread may open or close a port.
pub struct PickyNic {
    id: u16,
    device: Device,
    _turn: MutexGuard<'static, ()>,
}

impl PickyNic {
    /// A NIC whose driver has this name, such as `net_virtio`.
    pub fn new(driver: &str, offers: Offers) -> Self {
        Eal::init(&EalOptions::default()).expect("DPDK starts");
        let turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
        *RECORD.lock().unwrap() = Some(Record { offers, ..Record::default() });
        let device = format!("{driver}0");
        let name = CString::new(device.clone()).expect("a name");
        let mut id = 0;
        // SAFETY: the names are C strings, and nothing else uses the new port yet.
        unsafe {
            register(driver);
            assert_eq!(sys::rte_dev_probe(name.as_ptr()), 0);
            assert_eq!(rte_eth_dev_get_port_by_name(name.as_ptr(), &mut id), 0);
            rte_eth_allmulticast_disable(id);
            replace_operations(id);
        }
        Self { id, device: device.parse().expect("a device"), _turn: turn }
    }

    /// What to open.
    pub fn device(&self) -> &Device {
        &self.device
    }

    /// What has happened to it.
    pub fn record(&self) -> Record {
        with_record(|record| *record)
    }

    /// Whether it receives every multicast.
    pub fn has_all_multicast(&self) -> bool {
        // SAFETY: the call takes any id.
        unsafe { rte_eth_allmulticast_get(self.id) == 1 }
    }

    /// Whether it is configured to stamp frames.
    pub fn stamps_frames(&self) -> bool {
        let mut config = sys::rte_eth_conf::default();
        // SAFETY: the call writes one configuration.
        assert_eq!(unsafe { rte_eth_dev_conf_get(self.id, &mut config) }, 0);
        config.rxmode.offloads & sys::SHIM_RX_OFFLOAD_TIMESTAMP != 0
    }

    /// Does what a physical function's reset does to a virtual one. So many resets then fail.
    pub fn lose_physical_function(&self, failing_resets: u32) {
        with_record(|record| *record = Record { is_hung: true, failing_resets, ..*record });
        let device = graft::device(self.id).cast();
        // SAFETY: the device is open, and this event has no data.
        unsafe {
            rte_eth_dev_callback_process(device, sys::RTE_ETH_EVENT_INTR_RESET, ptr::null_mut())
        };
    }
}

fn with_record<T>(job: impl FnOnce(&mut Record) -> T) -> T {
    job(RECORD.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert_default())
}

/// Registers a copy of the ring driver under `name`. An earlier copy of that name goes first, and
/// is the same.
///
/// # Safety
/// The EAL must have started.
unsafe fn register(name: &str) {
    /// The bus's structure has two list pointers before the driver's.
    const BEFORE: usize = 2;
    let (ring, _) = dpdk::Port::pair().expect("a pair");
    let mut info = sys::rte_eth_dev_info::default();
    // SAFETY: the ring port is open, its driver is part of a `VdevDriver`, and the copy is never freed.
    unsafe {
        assert_eq!(sys::rte_eth_dev_info_get(ring.id().expect("an id"), &mut info), 0);
        let driver = crate::sys::rte_dev_driver(info.device.cast()).cast::<usize>();
        let original = driver.sub(BEFORE).cast::<VdevDriver>().read();
        let name = CString::new(name).expect("a name").into_raw();
        let copy = Box::leak(Box::new(VdevDriver { links: [0; 4], name, alias: 0, ..original }));
        rte_vdev_register(copy);
    }
}

/// # Safety
/// `id` must be a ring port's that nothing uses yet.
unsafe fn replace_operations(id: u16) {
    static TABLE: OnceLock<Table> = OnceLock::new();
    // SAFETY: a device starts with its receive, transmit and prepare functions, and its operations
    // may be any table that lasts.
    unsafe {
        let bursts = graft::device(id).cast::<BurstFn>();
        RING_TRANSMIT.get_or_init(|| bursts.add(1).read());
        bursts.add(1).write(transmit);
        bursts.add(2).write(prepare);
        let operations = graft::operations(id);
        operations.write(TABLE.get_or_init(|| make_table(id, operations)));
    }
}

/// # Safety
/// As for [`replace_operations`], and `operations` must be where that port keeps its table.
unsafe fn make_table(id: u16, operations: *mut *const Table) -> Table {
    static WAS_CALLED: AtomicBool = AtomicBool::new(false);
    extern "C" fn note_call() -> c_int {
        WAS_CALLED.store(true, Relaxed);
        -libc::EINVAL
    }
    // SAFETY: each trial's table lasts for its call, and the stub ignores its arguments.
    unsafe {
        let ring_table = operations.read();
        let mut table = graft::copy(ring_table);
        let find = |table: &Table, known: Option<usize>, call: &dyn Fn() -> c_int| {
            let is_called = |&at: &usize| {
                let mut trial = *table;
                trial[at] = note_call as *const () as usize;
                operations.write(&trial);
                call();
                operations.write(ring_table);
                WAS_CALLED.swap(false, Relaxed)
            };
            (0..OPERATIONS).filter(|&at| Some(at) != known).find(is_called).expect("an operation")
        };
        let info = find(&table, None, &|| sys::rte_eth_dev_info_get(id, &mut Default::default()));
        let reset = find(&table, None, &|| sys::rte_eth_dev_reset(id));
        let clock = find(&table, None, &|| sys::rte_eth_read_clock(id, &mut 0));
        assert_eq!(sys::rte_eth_dev_configure(id, 1, 1, &Default::default()), 0);
        let mtu = find(&table, Some(info), &|| sys::rte_eth_dev_set_mtu(id, 1500));

        RING_INFO.get_or_init(|| std::mem::transmute::<usize, InfoFn>(table[info]));
        table[info] = get_info as *const () as usize;
        table[reset] = reset_device as *const () as usize;
        table[clock] = read_clock as *const () as usize;
        table[mtu] = set_mtu as *const () as usize;
        table
    }
}

unsafe extern "C" fn get_info(device: *mut c_void, info: *mut sys::rte_eth_dev_info) -> c_int {
    // SAFETY: DPDK passes a device and a structure to fill in.
    let (status, info) = unsafe { (RING_INFO.wait()(device, info), &mut *info) };
    info.rx_offload_capa |= sys::SHIM_RX_OFFLOAD_TIMESTAMP;
    info.tx_desc_lim.nb_mtu_seg_max = MOST_SEGMENTS;
    if with_record(|record| record.offers.rss) {
        info.flow_type_rss_offloads = sys::SHIM_RSS_FLOWS;
    }
    status
}

extern "C" fn reset_device() -> c_int {
    with_record(|record| match record.failing_resets.checked_sub(1) {
        Some(left) => {
            record.failing_resets = left;
            -libc::EAGAIN
        }
        None => {
            *record = Record { offers: record.offers, ..Record::default() };
            0
        }
    })
}

extern "C" fn read_clock() -> c_int {
    if with_record(|record| record.offers.clock) { 0 } else { -libc::ENOTSUP }
}

extern "C" fn set_mtu(_: *mut c_void, mtu: u16) -> c_int {
    with_record(|record| record.mtu = Some(mtu));
    0
}

unsafe extern "C" fn prepare(_: *mut c_void, frames: *mut *mut sys::shim_mbuf, count: u16) -> u16 {
    // SAFETY: DPDK passes so many mbufs.
    let is_good = |&at: &u16| unsafe { suits_queue(frames.add(at.into()).read()) };
    (0..count).take_while(is_good).count() as u16
}

unsafe extern "C" fn transmit(
    queue: *mut c_void,
    frames: *mut *mut sys::shim_mbuf,
    count: u16,
) -> u16 {
    // SAFETY: DPDK passes the ring driver's queue, and so many mbufs.
    unsafe {
        let has_bad_frame = prepare(queue, frames, count) < count;
        let is_hung = with_record(|record| {
            record.is_hung |= has_bad_frame;
            record.is_hung
        });
        if is_hung { 0 } else { RING_TRANSMIT.wait()(queue, frames, count) }
    }
}

/// # Safety
/// `frame` must be an mbuf.
unsafe fn suits_queue(frame: *const sys::shim_mbuf) -> bool {
    // SAFETY: by this function's contract, and `next` is null or another segment.
    let (first, segments) = unsafe {
        (&*frame, || std::iter::successors(frame.as_ref(), |segment| segment.next.as_ref()))
    };
    (SHORTEST_FRAME..=LONGEST_PREPARED).contains(&first.pkt_len)
        && first.nb_segs <= MOST_SEGMENTS
        && segments().all(|segment| segment.data_len > 0)
}
