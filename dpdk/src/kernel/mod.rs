//! Ports on kernel interfaces, by packet sockets.
//!
//! The kernel leaves work to the "hardware" behind a veth: it hands over TCP and UDP with
//! unfinished checksums, in segments of up to 64 KiB, with the VLAN tag kept aside. DPDK's
//! af_packet driver passes on too little of that to repair a frame, so frames arrive by a socket of
//! our own that describes each one. The interface's offload settings are left as they are.
//!
//! They leave by our own sockets too. The driver's ring keeps what the kernel did not take until the
//! next frame comes, drops long frames without a word, and behind a shaping qdisc blocks the lcore.

mod interface;
mod netlink;
mod offload;
mod sender;
mod socket;
mod tap;

use std::ffi::c_int;
use std::io;
use std::sync::Arc;

pub(crate) use self::interface::Interface;
pub(crate) use self::netlink::Subscription;
use self::offload::Frames;
pub(crate) use self::sender::Sender;
pub(crate) use self::socket::Socket;
pub(crate) use self::tap::Tap;
use crate::{Burst, Mbuf, Mempool};

/// Room for the longest segment that the kernel makes by default, and its headers.
const LONGEST_PACKET: usize = 65 << 10;
const ADDRESSES: usize = 12;

/// Turns what a socket reads into frames as they would be on a wire.
#[derive(Debug)]
pub(crate) struct Receiver {
    socket: Arc<Socket>,
    pool: Mempool,
    /// The last packet read. Its frames may take more than one burst.
    packet: Box<[u8]>,
    frames: Frames,
    vlan_tag: Option<[u8; 4]>,
    scratch: Vec<u8>,
}

impl Receiver {
    pub fn new(socket: Arc<Socket>, pool: Mempool) -> Self {
        Self {
            socket,
            pool,
            packet: vec![0; LONGEST_PACKET].into(),
            frames: Frames::None,
            vlan_tag: None,
            scratch: Vec::with_capacity(LONGEST_PACKET),
        }
    }

    /// Fills `burst` with the frames that are waiting.
    pub fn receive(&mut self, burst: &mut Burst) {
        // Counting steps, not frames, ends the call even if every packet is lost.
        for _ in 0..2 * burst.remaining_capacity() {
            if burst.is_full() {
                return;
            }
            if let Some(frame) = self.frames.next(&self.packet, &mut self.scratch) {
                match tagged(&self.pool, frame, self.vlan_tag) {
                    Some(mbuf) => burst.push(mbuf),
                    None => self.socket.count(|lost| &lost.no_mbuf),
                }
            } else if !self.read() {
                return;
            }
        }
    }

    /// Reads the next packet, if there is one.
    fn read(&mut self) -> bool {
        let Some(arrival) = self.socket.read(&mut self.packet) else { return false };
        self.vlan_tag = arrival.vlan_tag;
        match Frames::of(&mut self.packet[..arrival.len], arrival.offload) {
            Some(frames) => self.frames = frames,
            None => self.socket.count(|lost| &lost.errors),
        }
        true
    }
}

/// A copy of `frame` with its VLAN tag back in place.
fn tagged(pool: &Mempool, frame: &[u8], tag: Option<[u8; 4]>) -> Option<Mbuf> {
    let (Some(tag), Some((addresses, rest))) = (tag, frame.split_at_checked(ADDRESSES)) else {
        return pool.alloc_from(frame);
    };
    let mut mbuf = pool.alloc_from(addresses)?;
    (mbuf.append(&tag) && mbuf.append(rest)).then_some(mbuf)
}

/// The result of a system call that returns a negative number on failure.
fn status(result: c_int) -> io::Result<c_int> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}
