//! A driver's queues, and the receive queues of a started port. Each is used by one thread at a time.

use std::sync::Arc;

use dpdk_sys as sys;

use super::Ethdev;
use crate::kernel::Receiver;
use crate::{Burst, Mbuf};

/// One of the device's queues. It keeps the device open.
#[derive(Debug)]
pub(super) struct Queue {
    port: u16,
    index: u16,
    ethdev: Arc<Ethdev>,
    _in_use: Arc<()>,
}

impl Queue {
    pub fn new(ethdev: &Arc<Ethdev>, index: u16) -> Self {
        Self { port: ethdev.id, index, ethdev: ethdev.clone(), _in_use: ethdev.queue_token() }
    }

    /// Whether the link was down when the port was last asked for it.
    #[inline]
    pub fn is_link_down(&self) -> bool {
        self.ethdev.was_link_down()
    }

    /// Whether the frame passes the driver's own checks, which its transmit call does not make.
    pub fn accepts(&self, frame: &Mbuf) -> bool {
        let mut frames = [frame.as_ptr()];
        // SAFETY: the queue is started, and the driver changes only a frame that asks for offloads.
        unsafe { sys::rte_eth_tx_prepare(self.port, self.index, frames.as_mut_ptr(), 1) == 1 }
    }

    #[inline]
    fn receive(&mut self, burst: &mut Burst) {
        let (len, room) = (burst.len(), burst.remaining_capacity() as u16);
        // SAFETY: the queue is started and ours alone. The driver writes at most `room` pointers
        // to mbufs, and hands over those that it counts.
        unsafe {
            let spare = burst.as_mut_ptr().add(len).cast();
            let received = sys::rte_eth_rx_burst(self.port, self.index, spare, room);
            burst.set_len(len + usize::from(received));
        }
    }

    /// Offers the driver the first `count` frames, and removes those that it takes.
    #[inline]
    pub fn transmit(&mut self, burst: &mut Burst, count: usize) -> usize {
        let (frames, len) = (burst.as_mut_ptr(), burst.len());
        // SAFETY: the queue is started and ours alone. The driver owns the frames that it counts,
        // so the burst forgets them and moves the rest to its front.
        unsafe {
            let offered = count.min(len) as u16;
            let sent = sys::rte_eth_tx_burst(self.port, self.index, frames.cast(), offered).into();
            if sent < len {
                frames.copy_from(frames.add(sent), len - sent);
            }
            burst.set_len(len - sent);
            sent
        }
    }
}

/// A queue that frames arrive on.
#[derive(Debug)]
pub struct RxQueue(pub(super) Source);

#[derive(Debug)]
pub(super) enum Source {
    Driver(Queue),
    Kernel(Box<Receiver>),
}

impl RxQueue {
    /// Adds the frames that have arrived to `burst`, as many as fit, and returns how many.
    /// Some NICs deliver nothing into fewer than eight free places.
    #[inline]
    pub fn receive(&mut self, burst: &mut Burst) -> usize {
        let before = burst.len();
        match &mut self.0 {
            Source::Driver(queue) => queue.receive(burst),
            Source::Kernel(receiver) => receiver.receive(burst),
        }
        burst.len() - before
    }
}
