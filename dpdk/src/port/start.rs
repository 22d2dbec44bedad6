//! Configuring a port and setting up its queues.

use std::sync::Arc;
use std::{io, ptr};

use dpdk_sys as sys;

use super::backing::Backing;
use super::ethdev::driver_name;
use super::queue::{Queue, Source};
use super::transmit::{Limits, Quirk, Sink};
use super::{Ethdev, Port, Refusal, RxQueue, TxQueue};
use crate::device::{Driver, QUEUE_DEPTH};
use crate::kernel::{Receiver, Sender, Socket};
use crate::rte_flow::Reception;
use crate::{Device, Error, Mempool, Result, SEGMENT_SIZE};

pub(super) const STANDARD_MTU: u16 = 1500;
const JUMBO_MTU: u16 = 9216;
/// An Ethernet header and two VLAN tags.
const FRAME_OVERHEAD: usize = 22;
/// The tap driver offers the kernel all its descriptors on every read. These hold 64 KiB.
const TAP_DESCRIPTORS: u16 = 32;

/// What to ask of a port. It may give fewer queues, or more to receive on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PortOptions {
    /// How many receive queues to spread the traffic over.
    pub rx_queues: usize,
    /// How many threads want a transmit queue of their own.
    pub tx_queues: usize,
    /// The longest payload. By default 1,500 on a NIC, where longer frames cost speed, and 9,216
    /// on the virtual devices that carry them for nothing. A kernel interface's present MTU caps it.
    pub mtu: Option<u16>,
}

impl Default for PortOptions {
    fn default() -> Self {
        Self { rx_queues: 1, tx_queues: 1, mtu: None }
    }
}

/// The queues of a started port, at least one each way. Traffic may come on any of `rx`.
#[derive(Debug)]
pub struct Queues {
    /// The receive queues.
    pub rx: Vec<RxQueue>,
    /// The transmit queues.
    pub tx: Vec<TxQueue>,
}

impl Port {
    /// The most receive queues that the device spreads its traffic over.
    pub fn useful_rx_queues(&self) -> usize {
        let info = self.read(sys::rte_eth_dev_info_get);
        let spreads = match self.driver {
            Driver::AfXdp | Driver::Pcap | Driver::Tap | Driver::Vhost => true,
            Driver::Ring => self.is_paired(),
            Driver::Interface | Driver::Memif | Driver::Null => false,
            // Without RSS, a virtio device's host spreads the flows as it likes.
            Driver::VirtioUser | Driver::Other => rss_types(&info) != 0 || is_virtio(&info),
        };
        if spreads { info.max_rx_queues.max(1).into() } else { 1 }
    }

    /// The mbufs that its longest frame takes, if it is started for this MTU.
    pub fn segments(&self, mtu: Option<u16>) -> usize {
        (usize::from(self.within_interface(self.choose_mtu(mtu))) + FRAME_OVERHEAD)
            .div_ceil(SEGMENT_SIZE)
    }

    /// Has a memif port receive on `rx` rings, for a peer that sends on several. The default is one,
    /// since a peer may have no more.
    #[must_use]
    pub fn with_memif_rings(self, rx: u16) -> Self {
        Self { memif_rings: rx.max(1), ..self }
    }

    /// Has the device stamp the frames that it receives, if it can. See [`Port::clock`].
    #[must_use]
    pub fn with_timestamps(self) -> Self {
        let offloads = self.read(sys::rte_eth_dev_info_get).rx_offload_capa;
        // Stamps are useless without the clock, and cost ice its vector receive code.
        let has_timestamps = offloads & sys::SHIM_RX_OFFLOAD_TIMESTAMP != 0 && self.has_clock();
        Self { has_timestamps, ..self }
    }

    /// Starts the port in promiscuous mode, receiving into `pool`. A port starts only once.
    pub fn start(&mut self, options: PortOptions, pool: &Mempool) -> Result<Queues> {
        let action = format!("start port {}", self.name);
        if std::mem::replace(&mut self.is_started, true) {
            return Err(Error::new(action, "it was started before"));
        }
        self.mtu = self.choose_mtu(options.mtu);
        match (self.ethdev.clone(), &self.backing) {
            (Some(ethdev), _) => self.start_driver(&action, &ethdev, options, pool),
            (None, Some(Backing::Sockets { socket, .. })) => {
                self.start_sockets(socket, options, pool).map_err(|error| Error::new(action, error))
            }
            (None, _) => Err(Error::new(action, "it has no device")),
        }
    }

    fn start_driver(
        &mut self,
        action: &str,
        ethdev: &Arc<Ethdev>,
        options: PortOptions,
        pool: &Mempool,
    ) -> Result<Queues> {
        if ethdev.pool.get_or_init(|| pool.clone()).raw() != pool.raw() {
            return Err(Error::new(action, "it was started before, with another pool"));
        }
        let info = self.read(sys::rte_eth_dev_info_get);
        let (rx, tx) = self.queue_counts(options, &info);
        let config = self.config(rx, &info);

        if !self.is_software() && self.mtu > info.max_mtu {
            let cause = format!("its MTU can be {} at most; lower --mtu", info.max_mtu);
            return Err(Error::new(action, cause));
        }

        // vhost binds its socket only now.
        if let Some(file) = &ethdev.socket_file {
            file.make_way().map_err(|error| Error::new(action, error))?;
        }
        // SAFETY: the device is open, has no queues in use, and keeps its pool.
        ethdev.control(action, |id| unsafe { self.bring_up(id, &config, rx, tx, pool) })?;
        ethdev.socket_file.iter().for_each(|file| file.note_bound());
        let rss_types = config.rx_adv_conf.rss_conf.rss_hf;
        self.reception = Some(Reception { queues: rx, rss_types });
        self.receive_everything(ethdev);

        // These write each frame by a system call, and have no queue that could be full.
        let writes_at_once = matches!(self.driver, Driver::Pcap | Driver::Tap);
        let refusal = if writes_at_once { Refusal::Rejected } else { Refusal::Full };
        let rx_queue = |index| RxQueue(Source::Driver(Queue::new(ethdev, index)));
        let tx_queue = |index| TxQueue {
            sink: Sink::Driver(Queue::new(ethdev, index), refusal),
            limits: self.limits(&config, &info),
        };
        Ok(Queues { rx: (0..rx).map(rx_queue).collect(), tx: (0..tx).map(tx_queue).collect() })
    }

    fn start_sockets(
        &self,
        socket: &Arc<Socket>,
        options: PortOptions,
        pool: &Mempool,
    ) -> io::Result<Queues> {
        socket.listen()?;
        let receiver = Receiver::new(socket.clone(), pool.clone());
        let limits = self.limits(&Default::default(), &Default::default());
        let tx_queue = |_| {
            let sink = Sink::Kernel(Sender::new(socket.clone())?);
            Ok(TxQueue { sink, limits: limits.clone() })
        };
        Ok(Queues {
            rx: vec![RxQueue(Source::Kernel(Box::new(receiver)))],
            tx: (0..options.tx_queues.max(1)).map(tx_queue).collect::<io::Result<_>>()?,
        })
    }

    /// A virtual function may be denied this, and still serves its own address. On iavf and some
    /// others, promiscuous mode covers unicast only.
    fn receive_everything(&self, ethdev: &Ethdev) {
        // SAFETY: the device is open.
        let unicast = |id| unsafe { sys::rte_eth_promiscuous_enable(id) };
        // SAFETY: as above.
        let multicast = |id| supported(unsafe { sys::rte_eth_allmulticast_enable(id) });
        let outcomes = [
            ethdev.control("receive other hosts' frames", unicast),
            ethdev.control("receive all multicast frames", multicast),
        ];
        // Only a NIC filters frames, so it matters to no other device that its driver refuses.
        let is_filtered = self.driver == Driver::Other;
        for error in outcomes.into_iter().filter_map(Result::err).filter(|_| is_filtered) {
            tracing::warn!("port {}: {error}", self.name);
        }
    }

    fn choose_mtu(&self, wanted: Option<u16>) -> u16 {
        wanted.unwrap_or(if self.is_software() { JUMBO_MTU } else { STANDARD_MTU })
    }

    fn sends_on_its_interface(&self) -> bool {
        let sends_elsewhere = |device: &Device| {
            device.written_files().next().is_some()
                || device.arguments("tx_iface").any(|name| Some(name) != device.used_interface())
        };
        !self.device.as_ref().is_some_and(sends_elsewhere)
    }

    fn is_paired(&self) -> bool {
        self.ethdev.as_ref().is_some_and(|ethdev| !ethdev.rings.is_empty())
    }

    /// Whether the driver takes chained frames of any length, whatever it declares.
    fn is_software(&self) -> bool {
        !self.is_nic() && self.driver != Driver::AfXdp
    }

    fn is_nic(&self) -> bool {
        matches!(self.driver, Driver::VirtioUser | Driver::Other)
    }

    fn queue_counts(&self, options: PortOptions, info: &sys::rte_eth_dev_info) -> (u16, u16) {
        let useful = self.useful_rx_queues() as u16;
        let rx = options.rx_queues.clamp(1, useful.into()) as u16;
        let tx = options.tx_queues.clamp(1, info.max_tx_queues.max(1).into()) as u16;
        match self.driver {
            // Each queue has a source of its own, which nobody would read otherwise.
            Driver::Pcap => (useful, tx),
            Driver::Ring if self.is_paired() => (useful, tx),
            // A guest may send on any of its queues, and need not have enabled more than the first.
            Driver::Vhost => (useful, 1),
            // These have their queues in pairs.
            Driver::Ring | Driver::Tap => (rx.max(tx), rx.max(tx)),
            Driver::Memif => (self.memif_rings, 1),
            // The interface spreads its traffic over all of them, and they come in pairs.
            Driver::AfXdp => (useful, useful),
            // The host fills as many receive queues as the driver has queues of either kind.
            _ if is_virtio(info) => (rx.max(tx), rx.max(tx)),
            // Before its version 6, the device takes only a power of two.
            _ if driver_name(info) == c"net_vmxnet3" => (1 << rx.ilog2(), tx),
            _ => (rx, tx),
        }
    }

    fn config(&self, rx_queues: u16, info: &sys::rte_eth_dev_info) -> sys::rte_eth_conf {
        let mut config = sys::rte_eth_conf::default();
        config.rxmode.mtu = if self.is_software() { STANDARD_MTU } else { self.mtu }.into();
        // Chains keep a NIC off its vector code, so ask for them only when frames need them.
        if self.driver == Driver::Tap || usize::from(self.mtu) + FRAME_OVERHEAD > SEGMENT_SIZE {
            config.rxmode.offloads = info.rx_offload_capa & sys::SHIM_RX_OFFLOAD_SCATTER;
            config.txmode.offloads = info.tx_offload_capa & sys::SHIM_TX_OFFLOAD_MULTI_SEGS;
        }
        if self.has_timestamps {
            config.rxmode.offloads |= sys::SHIM_RX_OFFLOAD_TIMESTAMP;
        }
        if rx_queues > 1 && self.is_nic() && rss_types(info) != 0 {
            config.rxmode.mq_mode = sys::RTE_ETH_MQ_RX_RSS;
            config.rx_adv_conf.rss_conf.rss_hf = rss_types(info);
        }
        config
    }

    fn limits(&self, config: &sys::rte_eth_conf, info: &sys::rte_eth_dev_info) -> Option<Limits> {
        let quirk = match self.driver {
            Driver::Null | Driver::Ring => return None,
            Driver::Tap => Some(Quirk::Tap),
            _ if self.is_nic() => {
                // Zero says that the driver has not stated a limit.
                let stated = Some(info.tx_desc_lim.nb_mtu_seg_max).filter(|&most| most > 0);
                Some(Quirk::Nic { most_segments: stated.map_or(usize::MAX, usize::from) })
            }
            _ => None,
        };
        Some(Limits {
            longest_frame: usize::from(self.mtu) + FRAME_OVERHEAD,
            // A pcap port may transmit on another interface than it receives from.
            interface: self.interface().filter(|_| self.sends_on_its_interface()).cloned(),
            chains: self.is_software() || config.txmode.offloads != 0,
            quirk,
        })
    }

    /// Configures and starts the device. Returns the status of the first step that fails.
    ///
    /// # Safety
    /// `id` must be this port's, with no queue in use, and `pool` must last as long as the device.
    unsafe fn bring_up(
        &self,
        id: u16,
        config: &sys::rte_eth_conf,
        rx: u16,
        tx: u16,
        pool: &Mempool,
    ) -> i32 {
        let step = |status: i32| if status < 0 { Err(status) } else { Ok(()) };
        let is_tap = self.driver == Driver::Tap;
        let mut rx_depth = if is_tap { TAP_DESCRIPTORS } else { QUEUE_DEPTH };
        let mut tx_depth = QUEUE_DEPTH;
        // SAFETY: by this function's contract; a null queue configuration means the defaults.
        let mut steps = || unsafe {
            // Some drivers deliver a flow's mark only if asked now. The others do not know the call.
            sys::rte_eth_rx_metadata_negotiate(id, &mut { sys::SHIM_RX_METADATA_MARK });
            step(sys::rte_eth_dev_configure(id, rx, tx, config))?;
            // ena, gve and older mlx5 ignore the MTU in the configuration. A NIC that refuses the
            // standard one has that already, or a larger one.
            if self.is_nic() {
                let status = supported(sys::rte_eth_dev_set_mtu(id, self.mtu));
                step(if self.mtu == STANDARD_MTU { 0 } else { status })?;
            }
            step(sys::rte_eth_dev_adjust_nb_rx_tx_desc(id, &mut rx_depth, &mut tx_depth))?;
            let socket = sys::rte_eth_dev_socket_id(id) as u32;
            for queue in 0..rx {
                step(sys::rte_eth_rx_queue_setup(
                    id,
                    queue,
                    rx_depth,
                    socket,
                    ptr::null(),
                    pool.raw(),
                ))?;
            }
            for queue in 0..tx {
                step(sys::rte_eth_tx_queue_setup(id, queue, tx_depth, socket, ptr::null()))?;
            }
            step(sys::rte_eth_dev_start(id))
        };
        steps().err().unwrap_or(0)
    }
}

/// The hash inputs that keep a flow on one queue, as far as the device has them.
fn rss_types(info: &sys::rte_eth_dev_info) -> u64 {
    info.flow_type_rss_offloads & sys::SHIM_RSS_FLOWS
}

fn is_virtio(info: &sys::rte_eth_dev_info) -> bool {
    [c"net_virtio", c"net_virtio_user"].contains(&driver_name(info))
}

/// The status of a call that a driver need not have.
fn supported(status: i32) -> i32 {
    if status == -libc::ENOTSUP { 0 } else { status }
}
