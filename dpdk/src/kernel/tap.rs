//! The state of a tap, wherever it is.
//!
//! DPDK's driver asks for its tap by name, and so loses it when the tap is renamed or moved into a
//! host's namespace. The tap's file descriptor still knows.

use std::fs;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd, RawFd};

/// A copy of the descriptor by which the driver keeps its tap alive.
#[derive(Debug)]
pub(crate) struct Tap(OwnedFd);

impl Tap {
    /// Finds the tap that the driver has just made under `name`.
    pub fn find(name: &str) -> Option<Self> {
        let line = format!("iff:\t{name}");
        let descriptor_of_tap = |entry: fs::DirEntry| {
            let description = fs::read_to_string(entry.path()).ok()?;
            description.lines().find(|own| *own == line)?;
            entry.file_name().to_str()?.parse::<RawFd>().ok()
        };
        let descriptor =
            fs::read_dir("/proc/self/fdinfo").ok()?.flatten().find_map(descriptor_of_tap)?;
        // SAFETY: the descriptor is the driver's, and stays open until the caller closes the device.
        unsafe { BorrowedFd::borrow_raw(descriptor) }.try_clone_to_owned().ok().map(Self)
    }

    /// The kernel calls a tap writable only while it is up.
    pub fn is_up(&self) -> bool {
        self.poll() & libc::POLLOUT != 0
    }

    pub fn is_deleted(&self) -> bool {
        self.poll() & libc::POLLERR != 0
    }

    fn poll(&self) -> i16 {
        let mut entry = libc::pollfd { fd: self.0.as_raw_fd(), events: libc::POLLOUT, revents: 0 };
        // SAFETY: the call is given one valid entry.
        unsafe { libc::poll(&mut entry, 1, 0) };
        entry.revents
    }
}
