//! Finding the Ethernet header, its tags and the small headers that follow them.

use super::bytes::{array, be16, be32};
use crate::ether_type;

/// The length of both Ethernet addresses, which is also where the first type or tag is.
pub(super) const ADDRESSES_LEN: usize = 12;
/// The length of an untagged Ethernet header.
pub const ETHERNET_LEN: usize = 14;
/// The length of a VLAN tag, an MPLS label and a PBB service tag alike.
pub(super) const TAG_LEN: usize = 4;

/// The LLC header and the zero OUI by which an 802.3 frame carries an EtherType (RFC 1042).
const SNAP: [u8; 6] = [0xaa, 0xaa, 0x03, 0, 0, 0];
/// Those and the EtherType.
pub(super) const SNAP_LEN: usize = 8;
/// A lower value in the type's place is the length of an 802.3 frame.
const LEAST_ETHER_TYPE: u16 = 0x0600;

/// The bits of a VLAN tag's control word.
pub(super) mod vlan {
    pub const PCP: u16 = 0xe000;
    pub const VID: u16 = 0x0fff;
}

/// The bits of an MPLS label stack entry.
pub(super) mod mpls {
    pub const LABEL: u32 = 0xffff_f000;
    pub const TC: u32 = 0x0e00;
    pub const BOS: u32 = 0x0100;
    pub const TTL: u32 = 0x00ff;
}

/// The bits of a PBB service tag.
pub(super) mod pbb {
    pub const ISID: u32 = 0x00ff_ffff;
}

/// Offsets in an ARP packet for IPv4 over Ethernet.
pub(super) mod arp {
    /// The hardware and protocol types, and the lengths of their addresses.
    pub const PREAMBLE: [u8; 6] = [0, 1, 8, 0, 6, 4];
    pub const OP: usize = 6;
    pub const SHA: usize = 8;
    pub const SPA: usize = 14;
    pub const THA: usize = 18;
    pub const TPA: usize = 24;
    pub const LEN: usize = 28;
}

/// A whole Ethernet header with its whole VLAN tags, and its SNAP header if it has one.
#[derive(Clone, Copy, Debug)]
pub(super) struct Link {
    /// The type after the tags.
    pub ether_type: u16,
    /// Where the header of that type starts.
    pub payload: usize,
    /// Whether the type is in a SNAP header, behind the length of an 802.3 frame.
    pub is_snap: bool,
}

impl Link {
    /// The link header of `frame`, unless it is a runt.
    #[inline]
    pub fn find(frame: &[u8]) -> Option<Link> {
        let ether_type = be16(frame, ADDRESSES_LEN)?;
        let mut link = Link { ether_type, payload: ETHERNET_LEN, is_snap: false };
        while is_vlan(link.ether_type)
            && let Some(ether_type) = be16(frame, link.payload + 2)
        {
            link = Link { ether_type, payload: link.payload + TAG_LEN, ..link };
        }
        if link.ether_type < LEAST_ETHER_TYPE {
            link = link.with_snap(frame).unwrap_or(link);
        }
        Some(link)
    }

    /// Some hosts accept IP in this form, so a filter must see through it.
    #[cold]
    fn with_snap(self, frame: &[u8]) -> Option<Link> {
        array(frame, self.payload).filter(|&header| *header == SNAP)?;
        let ether_type = be16(frame, self.payload + SNAP.len())?;
        let link = Link { ether_type, payload: self.payload + SNAP_LEN, is_snap: true };
        (ether_type >= LEAST_ETHER_TYPE).then_some(link)
    }

    /// Where [`Link::ether_type`] is.
    #[inline]
    pub fn type_at(self) -> usize {
        self.payload - 2
    }

    /// The outermost MPLS label stack entry, which is at [`Link::payload`].
    #[inline]
    pub fn label(self, frame: &[u8]) -> Option<u32> {
        let is_mpls = matches!(self.ether_type, ether_type::MPLS | ether_type::MPLS_MULTICAST);
        be32(frame, self.payload).filter(|_| is_mpls)
    }

    /// The PBB service tag, which is at [`Link::payload`].
    #[inline]
    pub fn service_tag(self, frame: &[u8]) -> Option<u32> {
        be32(frame, self.payload).filter(|_| self.ether_type == ether_type::PBB)
    }

    /// The ARP packet, if it is whole and resolves IPv4 to Ethernet addresses.
    #[inline]
    pub fn arp(self, frame: &[u8]) -> Option<&[u8; arp::LEN]> {
        array(frame, self.payload).filter(|packet| {
            self.ether_type == ether_type::ARP && packet.starts_with(&arp::PREAMBLE)
        })
    }
}

/// The control word of the outermost VLAN tag, which is at [`ETHERNET_LEN`].
#[inline]
pub(super) fn outer_tag(frame: &[u8]) -> Option<u16> {
    let &[a, b, c, d, _, _] = array(frame, ADDRESSES_LEN)?;
    is_vlan(u16::from_be_bytes([a, b])).then_some(u16::from_be_bytes([c, d]))
}

#[inline]
fn is_vlan(ether_type: u16) -> bool {
    matches!(ether_type, ether_type::VLAN | ether_type::QINQ)
}
