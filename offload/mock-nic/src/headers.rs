//! A frame's headers, as a NIC finds them: behind at most one tag, and with no transport header in a
//! fragment or behind IPv6 extensions.

use crate::decode::Item;
use crate::sys;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Header {
    Eth,
    Vlan,
    Ipv4,
    Ipv6,
    Tcp,
    Udp,
    Sctp,
    Icmp,
    Icmp6,
}

impl Header {
    pub fn of_item(kind: sys::rte_flow_item_type) -> Option<Self> {
        Some(match kind {
            sys::RTE_FLOW_ITEM_TYPE_ETH => Self::Eth,
            sys::RTE_FLOW_ITEM_TYPE_VLAN => Self::Vlan,
            sys::RTE_FLOW_ITEM_TYPE_IPV4 => Self::Ipv4,
            sys::RTE_FLOW_ITEM_TYPE_IPV6 => Self::Ipv6,
            sys::RTE_FLOW_ITEM_TYPE_TCP => Self::Tcp,
            sys::RTE_FLOW_ITEM_TYPE_UDP => Self::Udp,
            sys::RTE_FLOW_ITEM_TYPE_SCTP => Self::Sctp,
            sys::RTE_FLOW_ITEM_TYPE_ICMP => Self::Icmp,
            sys::RTE_FLOW_ITEM_TYPE_ICMP6 => Self::Icmp6,
            _ => return None,
        })
    }

    pub fn len(self) -> usize {
        match self {
            Self::Eth => 14,
            Self::Vlan | Self::Icmp6 => 4,
            Self::Ipv4 | Self::Tcp => 20,
            Self::Ipv6 => 40,
            Self::Udp | Self::Icmp => 8,
            Self::Sctp => 12,
        }
    }

    /// The header after this one, whose bytes these are, and how far on it starts.
    fn next(self, bytes: &[u8]) -> Option<(Self, usize)> {
        let word = |at: usize| u16::from_be_bytes([bytes[at], bytes[at + 1]]);
        let transport = |protocol| match protocol {
            1 => Some(Self::Icmp),
            6 => Some(Self::Tcp),
            17 => Some(Self::Udp),
            58 => Some(Self::Icmp6),
            132 => Some(Self::Sctp),
            _ => None,
        };
        match self {
            Self::Eth | Self::Vlan => match word(self.len() - 2) {
                0x8100 | 0x88a8 if self == Self::Eth => Some(Self::Vlan),
                0x0800 => Some(Self::Ipv4),
                0x86dd => Some(Self::Ipv6),
                _ => None,
            }
            .map(|next| (next, self.len())),
            Self::Ipv4 if word(6) & 0x3fff == 0 => {
                Some((transport(bytes[9])?, usize::from(bytes[0] & 0xf) * 4))
            }
            Self::Ipv6 => Some((transport(bytes[6])?, self.len())),
            _ => None,
        }
    }
}

/// The headers of `frame`, each with the byte at which it starts.
pub fn find(frame: &[u8]) -> Vec<(Header, usize)> {
    let is_whole = |&(header, at): &(Header, usize)| at + header.len() <= frame.len();
    let next = |&(header, at): &(Header, usize)| {
        header.next(&frame[at..]).map(|(next, len)| (next, at + len)).filter(is_whole)
    };
    std::iter::successors(Some((Header::Eth, 0)).filter(is_whole), next).collect()
}

/// Whether `frame` has the header of every item, with the bits that the item asks for.
pub fn matches(items: &[Item], frame: &[u8]) -> bool {
    let headers = find(frame);
    items.iter().all(|Item { header, spec, mask }| {
        headers.iter().any(|&(own, at)| {
            let mut bytes = frame[at..].iter().zip(spec).zip(mask);
            own == *header && bytes.all(|((byte, spec), mask)| (byte ^ spec) & mask == 0)
        })
    })
}
