//! The edits of a router or a VLAN translation, made in one step.

use std::hint::select_unpredictable;

use crate::packet::bytes::{be16, put};
use crate::packet::checksum::Delta;
use crate::packet::ip::v4;
use crate::packet::link::{self, ETHERNET_LEN, TAG_LEN, vlan};
use crate::{Edit, Field, ether_type};

/// The Ethernet header, a tag and an IPv4 header without options.
const HEADERS_LEN: usize = ETHERNET_LEN + TAG_LEN + v4::LEN;
/// Where a tag's control word is among a frame's first 16 bytes.
const TAG_BITS: u128 = 0xffff;
/// The type of IPv4, and the first byte of a header without options.
const PLAIN_IPV4: [u8; 3] = [(ether_type::IPV4 >> 8) as u8, ether_type::IPV4 as u8, 0x45];
/// The bits of the DSCP in an IPv4 header's second byte.
const DSCP: u8 = 0xfc;

/// New Ethernet addresses, new VLAN fields, a new DSCP and a lower TTL, or some of those.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Hop {
    /// Which bits of a tagged frame's first 16 bytes change, and to what.
    mask: u128,
    bits: u128,
    /// The same for the second byte of the IPv4 header.
    class_mask: u8,
    class_bits: u8,
    lowers_ttl: bool,
}

impl Hop {
    /// The hop that does what `edits` do, if there is one.
    pub fn new(edits: impl IntoIterator<Item = Edit>) -> Option<Hop> {
        edits.into_iter().try_fold(Hop::default(), |hop, edit| {
            let (mask, value) = match edit {
                Edit::DecNwTtl if !hop.lowers_ttl => return Some(Hop { lowers_ttl: true, ..hop }),
                Edit::SetField(Field::IpDscp, value) => {
                    let class_bits = (value as u8) << DSCP.trailing_zeros();
                    return Some(Hop { class_mask: DSCP, class_bits, ..hop });
                }
                Edit::SetField(Field::EthDst, value) => (Field::EthDst.full_mask() << 80, value),
                Edit::SetField(Field::EthSrc, value) => (Field::EthSrc.full_mask() << 32, value),
                Edit::SetField(Field::VlanVid, value) => (vlan::VID.into(), value),
                Edit::SetField(Field::VlanPcp, value) => (vlan::PCP.into(), value),
                _ => return None,
            };
            let bits = hop.bits & !mask | value << mask.trailing_zeros() & mask;
            Some(Hop { mask: hop.mask | mask, bits, ..hop })
        })
    }

    /// Makes the edits, or returns false and leaves them to an [`Editor`](super::Editor): if the
    /// frame is short, or its IP header is to change and is not plain IPv4, or its TTL runs out.
    #[inline]
    #[must_use]
    pub fn apply(&self, frame: &mut [u8]) -> bool {
        let Some(frame) = frame.first_chunk_mut::<HEADERS_LEN>() else { return false };
        let is_tagged = link::outer_tag(frame).is_some();
        if !self.edit_ip(&mut frame[usize::from(is_tagged) * TAG_LEN..]) {
            return false;
        }
        let mask = if is_tagged { self.mask } else { self.mask & !TAG_BITS };
        let before = u128::from_be_bytes(std::array::from_fn(|at| frame[at]));
        put(frame, 0, (before & !mask | self.bits & mask).to_be_bytes());
        true
    }

    /// `frame` has the layout of an untagged one.
    #[inline(always)]
    fn edit_ip(&self, frame: &mut [u8]) -> bool {
        let edits_ip = self.lowers_ttl | (self.class_mask != 0);
        if !frame[ETHERNET_LEN - 2..].starts_with(&PLAIN_IPV4) {
            return !edits_ip;
        }
        let header = &mut frame[ETHERNET_LEN..][..v4::LEN];
        let old_class = header[1];
        let old_ttl = header[v4::TTL];
        if self.lowers_ttl & (old_ttl <= 1) {
            return false;
        }
        // Routed and bridged packets alternate at random, so both take the same steps.
        let class = old_class & !self.class_mask | self.class_bits;
        let ttl = old_ttl - u8::from(self.lowers_ttl);
        let old_checksum = be16(header, v4::CHECKSUM).unwrap_or(0);
        // The class is the low byte of its 16-bit word, and the TTL the high byte of another.
        let checksum = Delta::between([old_ttl, old_class], [ttl, class]).adjust(old_checksum);
        header[1] = class;
        header[v4::TTL] = ttl;
        put(
            header,
            v4::CHECKSUM,
            select_unpredictable(edits_ip, checksum, old_checksum).to_be_bytes(),
        );
        true
    }
}
