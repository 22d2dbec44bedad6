//! The transmit queues of a started port. Each is used by one thread at a time.

use std::sync::Arc;

use flow::packet::{Buffer, ETHERNET_LEN};

use super::queue::Queue;
use crate::kernel::{Interface, Sender};
use crate::{Burst, Mbuf};

/// The longest frame that every driver takes: 1,500 bytes, a header and a VLAN tag.
const STANDARD_FRAME: usize = 1518;
/// A shorter frame hangs the transmit queue of an i40e, iavf or ice. Longer ones a NIC pads itself.
const SHORTEST_FOR_NIC: usize = 17;
/// Ethernet's shortest frame, without its check sequence.
const PADDED_FRAME: usize = 60;
const VLAN_TAG_LEN: usize = 4;
const VLAN_TYPE: [u8; 2] = [0x81, 0x00];

/// Why a port did not take a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Refusal {
    /// Its queue is full. The same frame may pass later.
    Full,
    /// Its link is down.
    LinkDown,
    /// The frame is longer than the port's MTU allows.
    TooLong,
    /// The driver or the kernel rejects this frame, and may take the next.
    Rejected,
}

/// Which frames a device can carry.
#[derive(Clone, Debug)]
pub(super) struct Limits {
    pub longest_frame: usize,
    /// The kernel interface whose present MTU limits the frames too.
    pub interface: Option<Arc<Interface>>,
    pub chains: bool,
    pub quirk: Option<Quirk>,
}

/// The care that a driver needs with unusual frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Quirk {
    /// It refuses frames over an MTU that it lets nobody raise.
    Tap,
    /// It trusts its caller with a frame's length and segments, and may hang if they are wrong.
    Nic { most_segments: usize },
}

impl Limits {
    /// Whether every frame is of a kind that needs no special care.
    #[inline]
    fn are_plain(&self, burst: &Burst) -> bool {
        let longest = self.longest_frame.min(STANDARD_FRAME).min(self.longest_untagged());
        let lengths = SHORTEST_FOR_NIC..=longest;
        burst.iter().all(|frame| lengths.contains(&frame.frame_len()) && !frame.is_chained())
    }

    #[inline]
    fn allow(&self, frame: &Mbuf) -> bool {
        // The kernel lets a frame pass its MTU by one 802.1Q tag, and by no other header.
        let is_tagged = frame.head().get(12..ETHERNET_LEN) == Some(&VLAN_TYPE);
        let tag_len = if is_tagged { VLAN_TAG_LEN } else { 0 };
        frame.frame_len() <= self.longest_frame
            && frame.frame_len().saturating_sub(tag_len) <= self.longest_untagged()
            && (self.chains || !frame.is_chained())
    }

    #[inline]
    fn longest_untagged(&self) -> usize {
        self.interface.as_ref().map_or(usize::MAX, |interface| interface.mtu() + ETHERNET_LEN)
    }
}

/// A queue that frames leave by.
#[derive(Debug)]
pub struct TxQueue {
    pub(super) sink: Sink,
    /// `None` if the device takes any frame.
    pub(super) limits: Option<Limits>,
}

#[derive(Debug)]
pub(super) enum Sink {
    /// A driver does not say why it stops at a frame. While its link is up, it means this refusal.
    Driver(Queue, Refusal),
    Kernel(Sender),
}

impl Sink {
    /// Offers the first `count` frames, and removes those that are taken.
    #[inline]
    fn transmit(&mut self, burst: &mut Burst, count: usize) -> Result<(), Refusal> {
        match self {
            Self::Driver(queue, refusal) => match queue.transmit(burst, count) {
                sent if sent == count => Ok(()),
                _ if queue.is_link_down() => Err(Refusal::LinkDown),
                _ => Err(*refusal),
            },
            Self::Kernel(sender) => sender.transmit(burst, count),
        }
    }
}

impl TxQueue {
    /// Sends frames from the front of `burst`, and stops at the first that the port refuses. That
    /// frame and those behind it stay in `burst`, and the port's statistics count none of them.
    #[inline]
    pub fn send(&mut self, burst: &mut Burst) -> Result<(), Refusal> {
        match &self.limits {
            Some(limits) if !limits.are_plain(burst) => self.send_with_care(burst),
            _ => self.sink.transmit(burst, burst.len()),
        }
    }

    /// Sends frames in order, and returns how many. Those left in `burst` found the queue full,
    /// or are frames that it never [carries](Self::carries); the latter hold up no others. A frame
    /// that the kernel refuses is gone, and counts as a transmit error.
    #[inline]
    pub fn transmit(&mut self, burst: &mut Burst) -> usize {
        let offered = burst.len();
        if let Err(refusal) = self.send(burst) {
            self.pass_refused(burst, refusal);
        }
        offered - burst.len()
    }

    /// Whether the device can send a frame of this length and this many segments.
    #[inline]
    pub fn carries(&self, frame: &Mbuf) -> bool {
        self.limits.as_ref().is_none_or(|limits| limits.allow(frame))
    }

    fn pass_refused(&mut self, burst: &mut Burst, first: Refusal) {
        let mut too_long = Burst::new();
        let mut outcome = Err(first);
        while let Err(refusal) = outcome {
            match (refusal, &self.sink) {
                (Refusal::TooLong, _) => too_long.push(burst.remove(0)),
                (Refusal::Full, _) | (_, Sink::Driver(..)) => break,
                (_, Sink::Kernel(sender)) => {
                    sender.count_error();
                    burst.remove(0);
                }
            }
            outcome = self.send(burst);
        }
        burst.extend(too_long);
    }

    fn send_with_care(&mut self, burst: &mut Burst) -> Result<(), Refusal> {
        while let Some(first) = burst.first() {
            if !self.carries(first) {
                return Err(Refusal::TooLong);
            }
            let is_ready = |frame: &&Mbuf| self.carries(frame) && self.suits_nic(frame);
            match burst.iter().take_while(is_ready).count() {
                0 => self.send_repacked(burst)?,
                count if self.quirk() == Some(Quirk::Tap) => self.send_to_tap(burst, count)?,
                count => self.sink.transmit(burst, count)?,
            }
        }
        Ok(())
    }

    /// Whether a NIC can take the frame as it is. Any other device can.
    fn suits_nic(&self, frame: &Mbuf) -> bool {
        let (Some(Quirk::Nic { most_segments }), Sink::Driver(queue, _)) =
            (self.quirk(), &self.sink)
        else {
            return true;
        };
        frame.frame_len() >= SHORTEST_FOR_NIC
            && frame.segments().count() <= most_segments
            && frame.segments().all(|segment| !segment.is_empty())
            && queue.accepts(frame)
    }

    /// Sends a copy of the first frame that is padded, and has as few segments as it can. The frame
    /// itself keeps its length for its caller's account.
    fn send_repacked(&mut self, burst: &mut Burst) -> Result<(), Refusal> {
        let mut copy = burst[0].duplicate().ok_or(Refusal::Rejected)?;
        let padding = &[0; PADDED_FRAME][..PADDED_FRAME.saturating_sub(copy.frame_len())];
        if !copy.append(padding) || !self.suits_nic(&copy) {
            return Err(Refusal::Rejected);
        }
        self.sink.transmit(&mut Burst::from_iter([copy]), 1)?;
        burst.remove(0);
        Ok(())
    }

    /// The driver tests a frame's stated length but writes its segments, so a jumbo frame passes
    /// when its length is understated.
    fn send_to_tap(&mut self, burst: &mut Burst, count: usize) -> Result<(), Refusal> {
        for frame in &mut burst[..count] {
            frame.state_len(frame.frame_len().min(STANDARD_FRAME));
        }
        let outcome = self.sink.transmit(burst, count);
        for frame in burst {
            frame.state_len(frame.segments().map(<[u8]>::len).sum());
        }
        outcome
    }

    fn quirk(&self) -> Option<Quirk> {
        self.limits.as_ref()?.quirk
    }
}
