//! Transmitting on a kernel interface, through its qdisc and without waiting.

use std::io::{self, IoSlice};
use std::mem;
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::Arc;

use arrayvec::ArrayVec;
use flow::packet::Buffer;

use super::{Socket, socket};
use crate::{Burst, Mbuf, Refusal};

/// Enough for a frame of 64 KiB, even in half-filled segments.
const MOST_SEGMENTS: usize = 64;

/// One thread's way out by an interface.
#[derive(Debug)]
pub(crate) struct Sender {
    /// It is bound to nothing. Each frame names the interface that has the port's name just then.
    outlet: OwnedFd,
    socket: Arc<Socket>,
}

impl Sender {
    pub fn new(socket: Arc<Socket>) -> io::Result<Self> {
        Ok(Self { outlet: socket::outlet()?, socket })
    }

    /// Offers the kernel the first `count` frames, and removes them up to the first that it refuses.
    pub fn transmit(&mut self, burst: &mut Burst, count: usize) -> Result<(), Refusal> {
        let mut sent = 0;
        let outcome =
            burst[..count].iter().try_for_each(|frame| self.send(frame).map(|()| sent += 1));
        burst.drain(..sent);
        outcome
    }

    /// Counts a refused frame as a transmit error, for a caller that keeps no account of its own.
    pub fn count_error(&self) {
        self.socket.count(|lost| &lost.unsent);
    }

    fn send(&self, frame: &Mbuf) -> Result<(), Refusal> {
        // Without a carrier the kernel would take the frame, and drop it without a word.
        let interface = &self.socket.interface;
        let index = interface.index().filter(|_| interface.is_running());
        let mut address = socket::address(index.ok_or(Refusal::LinkDown)?, 0);
        let mut segments = frame.segments().map(IoSlice::new);
        let mut parts: ArrayVec<_, MOST_SEGMENTS> = segments.by_ref().take(MOST_SEGMENTS).collect();
        if segments.next().is_some() {
            return Err(Refusal::TooLong);
        }
        // SAFETY: all zeros is a valid header, an `IoSlice` is an `iovec`, and every pointer goes
        // with the length of what it points to.
        let sent = unsafe {
            let mut message: libc::msghdr = mem::zeroed();
            message.msg_name = (&raw mut address).cast();
            message.msg_namelen = size_of_val(&address) as u32;
            message.msg_iov = parts.as_mut_ptr().cast();
            message.msg_iovlen = parts.len();
            libc::sendmsg(self.outlet.as_raw_fd(), &message, 0)
        };
        if sent >= 0 {
            return Ok(());
        }
        Err(match io::Error::last_os_error().raw_os_error() {
            Some(libc::EAGAIN) => Refusal::Full,
            Some(libc::EMSGSIZE) => Refusal::TooLong,
            Some(libc::ENETDOWN | libc::ENXIO | libc::ENODEV) => Refusal::LinkDown,
            // The qdisc, a filter or a veth's peer has dropped it.
            _ => Refusal::Rejected,
        })
    }
}
