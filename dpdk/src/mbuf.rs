//! A frame in DPDK's memory.

use std::ptr::NonNull;
use std::{fmt, iter, slice};

use arrayvec::ArrayVec;
use dpdk_sys as sys;
use flow::BURST;
use flow::packet::Buffer;

/// The frames of one receive or transmit call.
pub type Burst = ArrayVec<Mbuf, BURST>;

/// A frame, in one segment or a chain of them, which returns to its pool when dropped.
///
/// It is the only reference to each of its segments: nothing here clones or attaches mbufs.
#[repr(transparent)]
pub struct Mbuf(NonNull<sys::shim_mbuf>);

// SAFETY: the frame is owned, and any thread may return it to its pool.
unsafe impl Send for Mbuf {}
// SAFETY: a shared reference only reads the frame.
unsafe impl Sync for Mbuf {}

impl Mbuf {
    /// Takes over `raw`, unless it is null.
    ///
    /// # Safety
    /// Nothing else may refer to the mbuf, and its pool must be a [`Mempool`](crate::Mempool).
    pub(crate) unsafe fn from_raw(raw: *mut sys::rte_mbuf) -> Option<Self> {
        NonNull::new(raw.cast()).map(Self)
    }

    pub(crate) fn as_ptr(&self) -> *mut sys::rte_mbuf {
        self.0.as_ptr().cast()
    }

    #[inline]
    fn raw(&self) -> &sys::shim_mbuf {
        // SAFETY: the mbuf is owned and its pool is never freed.
        unsafe { self.0.as_ref() }
    }

    #[inline]
    fn raw_mut(&mut self) -> &mut sys::shim_mbuf {
        // SAFETY: as in `raw`, and the borrow is exclusive.
        unsafe { self.0.as_mut() }
    }

    /// Whether the frame has several segments.
    #[inline]
    pub fn is_chained(&self) -> bool {
        self.raw().nb_segs > 1
    }

    /// The whole frame, copied.
    pub fn to_vec(&self) -> Vec<u8> {
        let mut frame = Vec::with_capacity(self.frame_len());
        self.segments().for_each(|segment| frame.extend_from_slice(segment));
        frame
    }

    /// Adds `bytes` to the end of the frame, chaining segments as needed. Returns false if the
    /// pool runs out, when only some of them may have been added.
    #[must_use]
    pub fn append(&mut self, mut bytes: &[u8]) -> bool {
        let first = self.0.as_ptr();
        // SAFETY: every segment is owned, each copy stays within its segment's tailroom, and the
        // lengths and the segment count are kept true at every step.
        unsafe {
            let mut last = first;
            while !(*last).next.is_null() {
                last = (*last).next;
            }
            loop {
                let (now, later) = bytes.split_at(bytes.len().min(tailroom(&*last)));
                let end = data(&*last).add((*last).data_len.into());
                end.copy_from_nonoverlapping(now.as_ptr(), now.len());
                (*last).data_len += now.len() as u16;
                (*first).pkt_len += now.len() as u32;
                if later.is_empty() {
                    return true;
                }
                let Some(segments) = (*first).nb_segs.checked_add(1) else { return false };
                let next = sys::rte_pktmbuf_alloc((*first).pool).cast::<sys::shim_mbuf>();
                if next.is_null() {
                    return false;
                }
                (*first).nb_segs = segments;
                (*last).next = next;
                (last, bytes) = (next, later);
            }
        }
    }

    /// Makes a frame of one segment `len` bytes long, and returns them to be written. Until then
    /// they hold whatever the buffer did. `None` if they do not fit, or the frame is chained.
    #[inline]
    pub fn reshape(&mut self, len: usize) -> Option<&mut [u8]> {
        let raw = self.raw_mut();
        if raw.nb_segs > 1 || len > raw.buf_len.saturating_sub(raw.data_off).into() {
            return None;
        }
        (raw.data_len, raw.pkt_len) = (len as u16, len as u32);
        Some(self.head_mut())
    }

    /// The 64 bits of a dynamic field, if the frame has this flag.
    ///
    /// # Safety
    /// DPDK must have registered such a field at `offset`.
    #[inline]
    pub(crate) unsafe fn dynamic_field(&self, offset: usize, flag: u64) -> Option<u64> {
        // SAFETY: by this function's contract, the field lies within the mbuf and is aligned.
        let read = || unsafe { self.0.as_ptr().byte_add(offset).cast::<u64>().read() };
        (self.raw().ol_flags & flag != 0).then(read)
    }

    /// Marks the frame, as a NIC's flow engine does.
    pub fn set_mark(&mut self, mark: u32) {
        self.raw_mut().ol_flags |= sys::SHIM_RX_HAS_MARK;
        self.raw_mut().mark = mark;
    }

    /// Sets the length that the mbuf states for the frame, whatever its segments hold.
    pub(crate) fn state_len(&mut self, len: usize) {
        self.raw_mut().pkt_len = len as u32;
    }

    /// Moves the first segment's data back until it has `len` bytes of headroom, if it can.
    #[cold]
    fn make_headroom(&mut self, len: usize) -> bool {
        let raw = self.raw_mut();
        let shift = len - usize::from(raw.data_off);
        if shift > tailroom(raw) {
            return false;
        }
        // SAFETY: the data moves within its buffer, by no more than the tailroom.
        unsafe { data(raw).copy_to(data(raw).add(shift), raw.data_len.into()) };
        raw.data_off += shift as u16;
        true
    }
}

/// Empties `burst` with one call into DPDK, where dropping its frames would make one each.
#[inline]
pub fn free_burst(burst: &mut Burst) {
    let len = burst.len();
    // SAFETY: an `Mbuf` is an mbuf pointer, and the burst forgets those that are freed.
    unsafe {
        burst.set_len(0);
        sys::rte_pktmbuf_free_bulk(burst.as_mut_ptr().cast(), len as u32);
    }
}

/// Has this CPU take over the headers and first bytes of frames that another has had, all at once.
/// It is for a thread that will read them, free them, and soon fill the same mbufs again.
#[inline]
pub fn claim_burst(burst: &Burst) {
    let claim = |line: *const u8| {
        // SAFETY: a prefetch has no effect on memory, and x86-64 CPUs without this one ignore it.
        unsafe {
            std::arch::asm!("prefetchw [{}]", in(reg) line, options(nostack, readonly, preserves_flags))
        }
    };
    burst.iter().for_each(|frame| claim(frame.0.as_ptr().cast()));
    burst.iter().for_each(|frame| claim(data(frame.raw())));
}

impl Buffer for Mbuf {
    #[inline]
    fn head(&self) -> &[u8] {
        bytes(self.raw())
    }

    #[inline]
    fn head_mut(&mut self) -> &mut [u8] {
        let raw = self.raw_mut();
        // SAFETY: the segment holds `data_len` bytes, and nothing else refers to them.
        unsafe { slice::from_raw_parts_mut(data(raw), raw.data_len.into()) }
    }

    #[inline]
    fn frame_len(&self) -> usize {
        self.raw().pkt_len as usize
    }

    #[inline]
    fn segments(&self) -> impl Iterator<Item = &[u8]> {
        // SAFETY: `next` is null or another segment of this frame.
        iter::successors(Some(self.raw()), |segment| unsafe { segment.next.as_ref() }).map(bytes)
    }

    #[inline]
    fn mark(&self) -> Option<u32> {
        (self.raw().ol_flags & sys::SHIM_RX_HAS_MARK != 0).then_some(self.raw().mark)
    }

    #[inline]
    fn grow_front(&mut self, len: usize) -> bool {
        if len > usize::from(self.raw().data_off) && !self.make_headroom(len) {
            return false;
        }
        let raw = self.raw_mut();
        raw.data_off -= len as u16;
        raw.data_len += len as u16;
        raw.pkt_len += len as u32;
        true
    }

    #[inline]
    fn shrink_front(&mut self, len: usize) {
        let raw = self.raw_mut();
        let len = len.min(raw.data_len.into()) as u16;
        raw.data_off += len;
        raw.data_len -= len;
        raw.pkt_len -= u32::from(len);
    }

    fn duplicate(&self) -> Option<Self> {
        // SAFETY: the pool is this frame's own, and the new mbuf is nobody else's.
        let mut copy = unsafe { Self::from_raw(sys::rte_pktmbuf_alloc(self.raw().pool)) }?;
        // The same offset keeps a first segment that has grown into its headroom in one piece.
        copy.raw_mut().data_off = self.raw().data_off.min(copy.raw().data_off);
        self.segments().all(|segment| copy.append(segment)).then_some(copy)
    }
}

impl Drop for Mbuf {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the frame is owned and not used again.
        unsafe { sys::rte_pktmbuf_free(self.0.as_ptr().cast()) }
    }
}

impl fmt::Debug for Mbuf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Mbuf({} bytes in {} segments)", self.frame_len(), self.raw().nb_segs)
    }
}

#[inline]
fn data(segment: &sys::shim_mbuf) -> *mut u8 {
    segment.buf_addr.cast::<u8>().wrapping_add(segment.data_off.into())
}

#[inline]
fn bytes(segment: &sys::shim_mbuf) -> &[u8] {
    // SAFETY: a segment's buffer holds `data_len` bytes from `data_off` on.
    unsafe { slice::from_raw_parts(data(segment), segment.data_len.into()) }
}

fn tailroom(segment: &sys::shim_mbuf) -> usize {
    segment.buf_len.saturating_sub(segment.data_off + segment.data_len).into()
}
