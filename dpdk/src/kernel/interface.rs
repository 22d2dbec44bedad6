//! The kernel interface that has a given name, whichever that is at the moment.
//!
//! An interface can be deleted and made again, renamed, or moved to another namespace. A port
//! belongs to the name, as in Open vSwitch: while no interface has it, the port is down.

use std::ffi::{c_char, c_int};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU32, Ordering::Relaxed};
use std::{io, mem};

use super::netlink::Follower;
use super::status;
use crate::Link;

/// The index that no interface has.
pub(super) const ABSENT: c_int = 0;

/// The ethtool commands, each with the length of its structure in 32-bit words.
const GET_SETTINGS: (u32, usize) = (0x01, 11);
const GET_CHANNELS: (u32, usize) = (0x3c, 9);

/// An interface's state as it was last read. Lcores use it without a system call.
#[derive(Debug)]
pub(crate) struct Interface {
    name: [c_char; libc::IFNAMSIZ],
    /// Any socket can ask about the interfaces of the namespace that it was made in.
    control: UnixDatagram,
    index: AtomicI32,
    is_running: AtomicBool,
    mtu: AtomicU32,
    speed_mbps: AtomicU32,
}

/// An interface's state as it is now.
#[derive(Clone, Copy, Debug)]
pub(super) struct State {
    pub index: c_int,
    /// Whether it is up and has a carrier.
    is_running: bool,
    mtu: u32,
}

impl Interface {
    /// Follows a name, which no interface need have yet.
    pub fn named(name: &str) -> io::Result<Self> {
        if name.len() >= libc::IFNAMSIZ {
            return Err(io::Error::from_raw_os_error(libc::ENODEV));
        }
        let mut letters = [0; libc::IFNAMSIZ];
        letters.iter_mut().zip(name.bytes()).for_each(|(slot, letter)| *slot = letter as c_char);
        Ok(Self {
            name: letters,
            control: UnixDatagram::unbound()?,
            index: ABSENT.into(),
            is_running: false.into(),
            mtu: u32::from(u16::MAX).into(),
            speed_mbps: 0.into(),
        })
    }

    /// Follows the name of an Ethernet interface that exists.
    pub fn existing(name: &str) -> io::Result<Self> {
        let interface = Self::named(name)?;
        interface.record(Some(interface.query()?));
        Ok(interface)
    }

    /// The kernel's number for it, while it exists.
    #[inline]
    pub fn index(&self) -> Option<c_int> {
        Some(self.index.load(Relaxed)).filter(|&index| index != ABSENT)
    }

    #[inline]
    pub fn is_running(&self) -> bool {
        self.is_running.load(Relaxed)
    }

    /// Its MTU, or the last one that it had.
    #[inline]
    pub fn mtu(&self) -> usize {
        self.mtu.load(Relaxed) as usize
    }

    /// The link is up once the port has caught up with the interface, and down as soon as either is.
    pub fn link(&self) -> Link {
        let is_current = |now: State| now.is_running && Some(now.index) == self.index();
        let up = self.is_running() && self.query().is_ok_and(is_current);
        Link { up, speed_mbps: self.speed_mbps.load(Relaxed), full_duplex: true }
    }

    pub fn mac(&self) -> Option<[u8; 6]> {
        let address = self.hardware_address().ok()?;
        Some(address.sa_data.first_chunk()?.map(|byte| byte as u8))
    }

    /// How many queue pairs its driver spreads the traffic over.
    pub fn channels(&self) -> usize {
        const COMBINED_COUNT: usize = 8;
        self.ethtool(GET_CHANNELS).map_or(1, |words| words[COMBINED_COUNT].max(1) as usize)
    }

    pub(super) fn query(&self) -> io::Result<State> {
        let kind = self.hardware_address()?.sa_family;
        if ![libc::ARPHRD_ETHER, libc::ARPHRD_LOOPBACK].contains(&kind) {
            return Err(io::Error::other("it is not an Ethernet interface"));
        }
        // SAFETY: each request fills in the member that is read after it.
        unsafe {
            let flags = c_int::from(self.ask(libc::SIOCGIFFLAGS)?.ifru_flags);
            Ok(State {
                index: self.ask(libc::SIOCGIFINDEX)?.ifru_ifindex,
                is_running: flags & libc::IFF_RUNNING != 0,
                mtu: self.ask(libc::SIOCGIFMTU)?.ifru_mtu as u32,
            })
        }
    }

    /// Puts a state in force. `None` says that the interface is gone.
    pub(super) fn record(&self, state: Option<State>) {
        let Some(state) = state else {
            self.is_running.store(false, Relaxed);
            return self.index.store(ABSENT, Relaxed);
        };
        // A driver may take long to tell its speed, which changes only with the link.
        if Some(state.index) != self.index() || state.is_running != self.is_running() {
            self.speed_mbps.store(self.read_speed().unwrap_or(0), Relaxed);
        }
        self.mtu.store(state.mtu, Relaxed);
        self.index.store(state.index, Relaxed);
        self.is_running.store(state.is_running, Relaxed);
    }

    fn read_speed(&self) -> Option<u32> {
        // `struct ethtool_cmd` has the halves of the speed at bytes 12 and 28.
        let words = self.ethtool(GET_SETTINGS).ok()?;
        let speed = words[3] & 0xffff | words[7] << 16;
        (speed != u32::MAX).then_some(speed)
    }

    fn ethtool(&self, (command, len): (u32, usize)) -> io::Result<Vec<u32>> {
        let mut words = vec![0; len];
        words[0] = command;
        let argument = libc::__c_anonymous_ifr_ifru { ifru_data: words.as_mut_ptr().cast() };
        // SAFETY: the words are as long as the command's structure.
        unsafe { self.ioctl(libc::SIOCETHTOOL, argument) }?;
        Ok(words)
    }

    fn hardware_address(&self) -> io::Result<libc::sockaddr> {
        // SAFETY: this request fills in this member.
        Ok(unsafe { self.ask(libc::SIOCGIFHWADDR)?.ifru_hwaddr })
    }

    fn ask(&self, request: libc::Ioctl) -> io::Result<libc::__c_anonymous_ifr_ifru> {
        // SAFETY: all zeros is a valid argument, and holds no pointer to write through.
        unsafe { self.ioctl(request, mem::zeroed()) }
    }

    /// # Safety
    /// A pointer in `argument` must lead to what `request` reads and writes.
    unsafe fn ioctl(
        &self,
        request: libc::Ioctl,
        argument: libc::__c_anonymous_ifr_ifru,
    ) -> io::Result<libc::__c_anonymous_ifr_ifru> {
        let mut question = libc::ifreq { ifr_name: self.name, ifr_ifru: argument };
        // SAFETY: by this function's contract; the kernel reads and writes one `ifreq`.
        status(unsafe { libc::ioctl(self.control.as_raw_fd(), request, &mut question) })?;
        Ok(question.ifr_ifru)
    }
}

impl Follower for Interface {
    fn refresh(&self) {
        self.record(self.query().ok());
    }
}
