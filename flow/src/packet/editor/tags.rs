//! Pushing, popping and rewriting VLAN tags, MPLS labels and PBB headers.
//!
//! A pushed header takes its fields from the outermost header of its kind, or else has zeros.
//! The frame grows and shrinks at the front, so a long payload never moves.

use super::EditError;
use crate::packet::Buffer;
use crate::packet::bytes::{array, put};
use crate::packet::ip::Ip;
use crate::packet::link::{
    self, ADDRESSES_LEN, ETHERNET_LEN, Link, SNAP_LEN, TAG_LEN, mpls, pbb, vlan,
};

/// The shortest Ethernet frame, without its FCS.
const MIN_FRAME_LEN: usize = 60;
/// The backbone addresses, the type and the service tag.
const PBB_LEN: usize = ETHERNET_LEN + TAG_LEN;

#[inline]
pub(super) fn push_vlan(packet: &mut impl Buffer, ether_type: u16) -> Result<(), EditError> {
    if packet.head().len() < ETHERNET_LEN {
        return Ok(());
    }
    let tag = link::outer_tag(packet.head()).unwrap_or(0) & (vlan::PCP | vlan::VID);
    let frame = open_gap(packet, ADDRESSES_LEN, TAG_LEN)?;
    put(frame, ADDRESSES_LEN, (u32::from(ether_type) << 16 | u32::from(tag)).to_be_bytes());
    Ok(())
}

#[inline]
pub(super) fn pop_vlan(packet: &mut impl Buffer) {
    if link::outer_tag(packet.head()).is_some() {
        close_gap(packet, ADDRESSES_LEN, TAG_LEN);
    }
}

/// The label goes behind any VLAN tags. The first one takes its TTL from the IP header.
pub(super) fn push_mpls(packet: &mut impl Buffer, ether_type: u16) -> Result<(), EditError> {
    remove_snap(packet);
    let frame = packet.head();
    let Some(link) = Link::find(frame) else { return Ok(()) };
    let entry = match link.label(frame) {
        Some(outer) => outer & !mpls::BOS,
        None => mpls::BOS | Ip::behind(link, frame).map_or(0, |ip| frame[ip.ttl_at()].into()),
    };
    let frame = open_gap(packet, link.payload, TAG_LEN)?;
    put(frame, link.type_at(), ether_type.to_be_bytes());
    put(frame, link.payload, entry.to_be_bytes());
    Ok(())
}

pub(super) fn pop_mpls(packet: &mut impl Buffer, ether_type: u16) {
    if outer_label(packet.head()).is_some() {
        remove_snap(packet);
    }
    if let Some((link, _)) = outer_label(packet.head()) {
        put(packet.head_mut(), link.type_at(), ether_type.to_be_bytes());
        close_gap(packet, link.payload, TAG_LEN);
    }
}

/// The whole frame becomes the customer's, behind a copy of its addresses. The service tag takes
/// its priority from the VLAN tag.
pub(super) fn push_pbb(packet: &mut impl Buffer, ether_type: u16) -> Result<(), EditError> {
    let frame = packet.head();
    let Some(link) = Link::find(frame) else { return Ok(()) };
    let priority = link::outer_tag(frame).unwrap_or(0) & vlan::PCP;
    let tag = u32::from(priority) << 16 | link.service_tag(frame).unwrap_or(0) & pbb::ISID;
    let frame = open_gap(packet, 0, PBB_LEN)?;
    frame.copy_within(PBB_LEN..PBB_LEN + ADDRESSES_LEN, 0);
    put(frame, ADDRESSES_LEN, ether_type.to_be_bytes());
    put(frame, ETHERNET_LEN, tag.to_be_bytes());
    Ok(())
}

/// The customer's addresses replace the backbone's. A backbone VLAN tag stays, as OpenFlow leaves
/// it to a pop of its own.
pub(super) fn pop_pbb(packet: &mut impl Buffer) {
    if Link::find(packet.head()).is_some_and(|link| link.service_tag(packet.head()).is_some()) {
        remove_snap(packet);
    }
    let frame = packet.head_mut();
    if let Some(link) = Link::find(frame)
        && link.service_tag(frame).is_some()
        && let Some(&customer) = array::<ETHERNET_LEN>(frame, link.payload + TAG_LEN)
    {
        frame[..ADDRESSES_LEN].copy_from_slice(&customer[..ADDRESSES_LEN]);
        close_gap(packet, link.type_at(), PBB_LEN);
    }
}

/// Turns a SNAP frame into plain Ethernet, ahead of an edit that would make its length field wrong.
fn remove_snap(packet: &mut impl Buffer) {
    if let Some(link) = Link::find(packet.head()).filter(|link| link.is_snap) {
        close_gap(packet, link.type_at() - SNAP_LEN, SNAP_LEN);
    }
}

/// Sets the bits under `mask` of the outermost VLAN tag.
#[inline]
pub(super) fn set_vlan_bits(frame: &mut [u8], mask: u16, value: u16) {
    if let Some(tag) = link::outer_tag(frame) {
        let tag = with_bits(tag.into(), mask.into(), value.into()) as u16;
        put(frame, ETHERNET_LEN, tag.to_be_bytes());
    }
}

/// Sets the bits under `mask` of the outermost MPLS label stack entry.
pub(super) fn set_label_bits(frame: &mut [u8], mask: u32, value: u32) {
    if let Some((link, entry)) = outer_label(frame) {
        put(frame, link.payload, with_bits(entry, mask, value).to_be_bytes());
    }
}

pub(super) fn set_isid(frame: &mut [u8], isid: u32) {
    if let Some(link) = Link::find(frame)
        && let Some(tag) = link.service_tag(frame)
    {
        put(frame, link.payload, with_bits(tag, pbb::ISID, isid).to_be_bytes());
    }
}

/// The outermost MPLS label stack entry, and the link header that it follows.
pub(super) fn outer_label(frame: &[u8]) -> Option<(Link, u32)> {
    let link = Link::find(frame)?;
    Some((link, link.label(frame)?))
}

#[inline]
fn with_bits(word: u32, mask: u32, value: u32) -> u32 {
    word & !mask | value << mask.trailing_zeros() & mask
}

/// Inserts `len` bytes of any content at `at`, and returns the first segment.
#[inline(always)]
fn open_gap(packet: &mut impl Buffer, at: usize, len: usize) -> Result<&mut [u8], EditError> {
    if !packet.grow_front(len) {
        return Err(EditError::NoHeadroom);
    }
    let frame = packet.head_mut();
    frame.copy_within(len..len + at, 0);
    Ok(frame)
}

/// Removes the `len` bytes at `at`.
///
/// A frame that was long enough for Ethernet is padded to stay so. A NIC would do that, but
/// virtual devices do not, and controllers see the frame before any device.
#[inline(always)]
fn close_gap(packet: &mut impl Buffer, at: usize, len: usize) {
    let whole = packet.frame_len();
    let frame = packet.head_mut();
    frame.copy_within(..at, len);
    let mut padding = 0;
    if (MIN_FRAME_LEN..MIN_FRAME_LEN + len).contains(&whole) && frame.len() == whole {
        padding = MIN_FRAME_LEN + len - whole;
        frame.copy_within(len.., len - padding);
        frame[whole - padding..].fill(0);
    }
    packet.shrink_front(len - padding);
}
