//! A packet socket that reports each packet's offloads and VLAN tag.

use std::ffi::c_int;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::{io, mem};

use super::interface::ABSENT;
use super::netlink::Follower;
use super::offload::Offload;
use super::{Interface, status};
use crate::PortStats;

const BUFFER_SIZE: c_int = 4 << 20;
/// No frame has this EtherType, as the field then holds a length. A packet socket cannot be
/// unbound, but one that is bound to this receives nothing.
const NO_FRAMES: u16 = 0x05ff;

/// A socket on the interface that has a given name. Moving it to another takes no privilege, so a
/// switch that has given up root still follows its interfaces.
#[derive(Debug)]
pub(crate) struct Socket {
    fd: OwnedFd,
    pub interface: Arc<Interface>,
    /// Once it listens, the index that it was last bound to, or [`ABSENT`].
    bound_to: Mutex<Option<c_int>>,
    lost: Lost,
}

/// Counts of the packets lost between the kernel and a burst.
#[derive(Debug, Default)]
pub(super) struct Lost {
    missed: AtomicU64,
    pub errors: AtomicU64,
    pub no_mbuf: AtomicU64,
    pub unsent: AtomicU64,
}

/// What the kernel says of a packet.
pub(super) struct Arrival {
    pub len: usize,
    pub offload: Offload,
    pub vlan_tag: Option<[u8; 4]>,
}

/// The one control message that comes with a packet.
#[repr(C)]
struct Control {
    header: libc::cmsghdr,
    data: libc::tpacket_auxdata,
}

impl Socket {
    /// A socket that receives nothing until it [listens](Self::listen).
    pub fn open(name: &str) -> io::Result<Self> {
        Ok(Self {
            interface: Arc::new(Interface::existing(name)?),
            fd: packet_socket()?,
            bound_to: Mutex::new(None),
            lost: Lost::default(),
        })
    }

    /// Starts to receive every frame that comes in, and none that goes out. The interface is
    /// promiscuous while the socket is on it.
    pub fn listen(&self) -> io::Result<()> {
        for option in [libc::PACKET_VNET_HDR, libc::PACKET_AUXDATA, libc::PACKET_IGNORE_OUTGOING] {
            set(&self.fd, libc::SOL_PACKET, option, 1)?;
        }
        enlarge(&self.fd, libc::SO_RCVBUFFORCE, libc::SO_RCVBUF)?;
        let mut bound_to = self.bound_to.lock().unwrap_or_else(PoisonError::into_inner);
        self.move_to(bound_to.insert(ABSENT), self.interface.index().unwrap_or(ABSENT))
    }

    /// The packets lost so far.
    pub fn stats(&self) -> PortStats {
        let mut stats = libc::tpacket_stats { tp_packets: 0, tp_drops: 0 };
        let (fd, mut len) = (self.fd.as_raw_fd(), size_of_val(&stats) as u32);
        // SAFETY: the kernel writes at most `len` bytes.
        unsafe {
            libc::getsockopt(
                fd,
                libc::SOL_PACKET,
                libc::PACKET_STATISTICS,
                (&raw mut stats).cast(),
                &mut len,
            )
        };
        // Reading resets the kernel's count.
        let drops = u64::from(stats.tp_drops);
        PortStats {
            missed: self.lost.missed.fetch_add(drops, Relaxed) + drops,
            rx_errors: self.lost.errors.load(Relaxed),
            no_mbuf: self.lost.no_mbuf.load(Relaxed),
            tx_errors: self.lost.unsent.load(Relaxed),
        }
    }

    pub(super) fn count(&self, reason: impl FnOnce(&Lost) -> &AtomicU64) {
        reason(&self.lost).fetch_add(1, Relaxed);
    }

    /// Reads a packet into `buffer`, if one is waiting and can be read whole.
    pub(super) fn read(&self, buffer: &mut [u8]) -> Option<Arrival> {
        let mut offload = Offload::default();
        let mut parts = [
            libc::iovec { iov_base: (&raw mut offload).cast(), iov_len: size_of::<Offload>() },
            libc::iovec { iov_base: buffer.as_mut_ptr().cast(), iov_len: buffer.len() },
        ];
        // SAFETY: these types are plain integers and pointers, valid when zero or as the kernel
        // writes them, and every pointer goes with the length of what it points to.
        let (len, flags, control) = unsafe {
            let (mut message, mut control): (libc::msghdr, Control) = mem::zeroed();
            (message.msg_iov, message.msg_iovlen) = (parts.as_mut_ptr(), parts.len());
            message.msg_control = (&raw mut control).cast();
            message.msg_controllen = size_of::<Control>();
            (libc::recvmsg(self.fd.as_raw_fd(), &mut message, 0), message.msg_flags, control.data)
        };
        // EINVAL stands for a packet with an offload that the kernel cannot describe.
        let is_invalid = len < 0 && io::Error::last_os_error().raw_os_error() == Some(libc::EINVAL);
        if is_invalid || flags & libc::MSG_TRUNC != 0 {
            self.count(|lost| &lost.errors);
            return None;
        }
        let len = usize::try_from(len).ok()?.checked_sub(size_of::<Offload>())?;
        let tag = u32::from(control.tp_vlan_tpid) << 16 | u32::from(control.tp_vlan_tci);
        let is_tagged = control.tp_status & libc::TP_STATUS_VLAN_VALID != 0;
        Some(Arrival { len, offload, vlan_tag: is_tagged.then_some(tag.to_be_bytes()) })
    }

    /// Leaves the interface that it is `bound_to`, and joins the one with `index`, if any.
    fn move_to(&self, bound_to: &mut c_int, index: c_int) -> io::Result<()> {
        let old = mem::replace(bound_to, ABSENT);
        if old != ABSENT {
            // An interface that was only renamed still has the membership.
            self.set_promiscuous(libc::PACKET_DROP_MEMBERSHIP, old).ok();
            self.bind(ABSENT, NO_FRAMES)?;
        }
        if index != ABSENT {
            self.set_promiscuous(libc::PACKET_ADD_MEMBERSHIP, index)?;
            *bound_to = index;
            self.bind(index, libc::ETH_P_ALL as u16)?;
        }
        Ok(())
    }

    fn set_promiscuous(&self, option: c_int, index: c_int) -> io::Result<()> {
        let membership = libc::packet_mreq {
            mr_ifindex: index,
            mr_type: libc::PACKET_MR_PROMISC as u16,
            mr_alen: 0,
            mr_address: [0; 8],
        };
        set(&self.fd, libc::SOL_PACKET, option, membership)
    }

    fn bind(&self, index: c_int, ether_type: u16) -> io::Result<()> {
        let address = address(index, ether_type);
        let len = size_of_val(&address) as u32;
        // SAFETY: the address is passed with its size.
        status(unsafe { libc::bind(self.fd.as_raw_fd(), (&raw const address).cast(), len) })
            .map(drop)
    }

    /// The index that the kernel has for the socket. An interface that leaves the namespace sheds
    /// its sockets, though it may come back under the same index.
    fn present_index(&self) -> c_int {
        let mut address = address(ABSENT, 0);
        let mut len = size_of_val(&address) as u32;
        // SAFETY: the kernel writes at most `len` bytes.
        unsafe { libc::getsockname(self.fd.as_raw_fd(), (&raw mut address).cast(), &mut len) };
        address.sll_ifindex
    }
}

impl Follower for Socket {
    fn refresh(&self) {
        let mut bound_to = self.bound_to.lock().unwrap_or_else(PoisonError::into_inner);
        let state = self.interface.query().ok();
        let index = state.map_or(ABSENT, |state| state.index);
        if let Some(bound_to) = bound_to.as_mut().filter(|_| self.present_index() != index) {
            // The link reads as down until the socket receives again. A failure is tried anew.
            self.interface.record(None);
            if self.move_to(bound_to, index).is_err() {
                return;
            }
        }
        self.interface.record(state);
    }
}

/// A socket to write frames to. It receives nothing.
pub(super) fn outlet() -> io::Result<OwnedFd> {
    let fd = packet_socket()?;
    enlarge(&fd, libc::SO_SNDBUFFORCE, libc::SO_SNDBUF)?;
    Ok(fd)
}

pub(super) fn address(index: c_int, ether_type: u16) -> libc::sockaddr_ll {
    libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: ether_type.to_be(),
        sll_ifindex: index,
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    }
}

fn packet_socket() -> io::Result<OwnedFd> {
    let kind = libc::SOCK_RAW | libc::SOCK_NONBLOCK | libc::SOCK_CLOEXEC;
    // SAFETY: a descriptor that `socket` returns is open and nobody else's.
    Ok(unsafe { OwnedFd::from_raw_fd(status(libc::socket(libc::AF_PACKET, kind, 0))?) })
}

/// Only the machine's root may pass the system's limit on a buffer.
fn enlarge(fd: &OwnedFd, forced: c_int, limited: c_int) -> io::Result<()> {
    let set_size = |option| set(fd, libc::SOL_SOCKET, option, BUFFER_SIZE);
    set_size(forced).or_else(|_| set_size(limited))
}

fn set<T>(fd: &OwnedFd, level: c_int, option: c_int, value: T) -> io::Result<()> {
    let len = size_of::<T>() as u32;
    // SAFETY: the kernel reads at most `len` bytes.
    status(unsafe {
        libc::setsockopt(fd.as_raw_fd(), level, option, (&raw const value).cast(), len)
    })
    .map(drop)
}
