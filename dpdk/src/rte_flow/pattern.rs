//! From a match to the items of a pattern.
//!
//! An item begins with its header as it is on the wire, so a field is a run of bits in one item.

use std::ptr;

use dpdk_sys as sys;
use flow::{Field, FieldMatch, Match, VLAN_PRESENT, ether_type, ip_proto};

/// Longer than any item that is used here, in any release.
const ITEM_LEN: usize = 64;
const VLAN_ID: u128 = 0x0fff;
/// The lowest value that is an Ethernet type and not a length.
const FIRST_TYPE: u16 = 0x0600;
/// The next-header values that the switch looks behind, and a NIC may not.
const IPV6_EXTENSIONS: [u8; 5] = [0, 43, 44, 51, 60];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[repr(u32)]
enum Header {
    Ethernet = sys::RTE_FLOW_ITEM_TYPE_ETH,
    Vlan = sys::RTE_FLOW_ITEM_TYPE_VLAN,
    Ipv4 = sys::RTE_FLOW_ITEM_TYPE_IPV4,
    Ipv6 = sys::RTE_FLOW_ITEM_TYPE_IPV6,
    Tcp = sys::RTE_FLOW_ITEM_TYPE_TCP,
    Udp = sys::RTE_FLOW_ITEM_TYPE_UDP,
    Sctp = sys::RTE_FLOW_ITEM_TYPE_SCTP,
    Icmp = sys::RTE_FLOW_ITEM_TYPE_ICMP,
    Icmp6 = sys::RTE_FLOW_ITEM_TYPE_ICMP6,
}

/// The transports that Intel's flow directors tell from other IP.
const TRANSPORTS: [Header; 3] = [Header::Tcp, Header::Udp, Header::Sctp];

/// The headers that can hold a field, with the bit at which it starts in each. The last of them
/// that a pattern has is the one.
fn places(field: Field) -> &'static [(Header, u32)] {
    use Header::*;
    match field {
        Field::EthDst => &[(Ethernet, 0)],
        Field::EthSrc => &[(Ethernet, 48)],
        Field::EthType => &[(Ethernet, 96), (Vlan, 16)],
        // Its top bit only says that there is a tag, and is never written.
        Field::VlanVid => &[(Vlan, 3)],
        Field::VlanPcp => &[(Vlan, 0)],
        Field::IpDscp => &[(Ipv4, 8), (Ipv6, 4)],
        Field::IpEcn => &[(Ipv4, 14), (Ipv6, 10)],
        Field::IpProto => &[(Ipv4, 72), (Ipv6, 48)],
        Field::Ipv4Src => &[(Ipv4, 96)],
        Field::Ipv4Dst => &[(Ipv4, 128)],
        Field::Ipv6Flabel => &[(Ipv6, 12)],
        Field::Ipv6Src => &[(Ipv6, 64)],
        Field::Ipv6Dst => &[(Ipv6, 192)],
        Field::TcpSrc => &[(Tcp, 0)],
        Field::TcpDst => &[(Tcp, 16)],
        Field::UdpSrc => &[(Udp, 0)],
        Field::UdpDst => &[(Udp, 16)],
        Field::SctpSrc => &[(Sctp, 0)],
        Field::SctpDst => &[(Sctp, 16)],
        Field::Icmpv4Type => &[(Icmp, 0)],
        Field::Icmpv4Code => &[(Icmp, 8)],
        Field::Icmpv6Type => &[(Icmp6, 0)],
        Field::Icmpv6Code => &[(Icmp6, 8)],
        _ => &[],
    }
}

/// The input port is not in a pattern: it is the port on which the flow is made.
pub(super) fn has_place(field: Field) -> bool {
    field == Field::InPort || !places(field).is_empty()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C, align(8))]
struct Bits([u8; ITEM_LEN]);

impl Bits {
    const NONE: Self = Self([0; ITEM_LEN]);

    fn write(&mut self, start: u32, len: u32, value: u128) {
        for bit in (0..len).filter(|bit| value >> (len - 1 - bit) & 1 == 1) {
            self.0[(start + bit) as usize / 8] |= 0x80 >> ((start + bit) % 8);
        }
    }

    fn clear_byte(&mut self, start: u32) {
        self.0[start as usize / 8] = 0;
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Item {
    header: Header,
    spec: Bits,
    mask: Bits,
}

impl Item {
    /// Asks for the header, and compares none of it.
    fn any(header: Header) -> Self {
        Self { header, spec: Bits::NONE, mask: Bits::NONE }
    }
}

/// The packets that a flow takes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pattern {
    items: Vec<Item>,
    /// The fields that the items compare, and whether each has a mask.
    compared: Vec<(Field, bool)>,
    has_type: bool,
    protocol: Option<u8>,
    is_tight: bool,
}

impl Pattern {
    /// The pattern of `matches`, without its input port. `None` if it has a
    /// [foreign field](super::foreign_field).
    pub fn new(matches: &Match) -> Option<Self> {
        let value = |field| matches.get(field).map(|condition| condition.value);
        let kind = value(Field::EthType).map(|kind| kind as u16);
        let protocol = value(Field::IpProto).map(|protocol| protocol as u8);
        let is_tagged = value(Field::VlanVid).is_some_and(|vid| vid != 0);
        let network = match kind {
            Some(ether_type::IPV4) => Some(Header::Ipv4),
            Some(ether_type::IPV6) => Some(Header::Ipv6),
            _ => None,
        };
        // Intel's drivers file TCP and UDP apart from other IP, and take no protocol beside them.
        let transport = match protocol {
            Some(ip_proto::TCP) => Some(Header::Tcp),
            Some(ip_proto::UDP) => Some(Header::Udp),
            _ => matches.fields().find_map(|condition| match places(condition.field) {
                &[(header @ (Header::Sctp | Header::Icmp | Header::Icmp6), _)] => Some(header),
                _ => None,
            }),
        };
        let headers =
            [Some(Header::Ethernet), is_tagged.then_some(Header::Vlan), network, transport];
        let is_odd_type =
            |kind| kind < FIRST_TYPE || matches!(kind, ether_type::VLAN | ether_type::QINQ);
        let is_extension =
            |protocol| network == Some(Header::Ipv6) && IPV6_EXTENSIONS.contains(&protocol);
        let mut pattern = Self {
            items: headers.into_iter().flatten().map(Item::any).collect(),
            compared: Vec::new(),
            has_type: kind.is_some(),
            protocol,
            is_tight: !kind.is_some_and(is_odd_type) && !protocol.is_some_and(is_extension),
        };
        for condition in matches.fields() {
            match condition.field {
                Field::InPort => {}
                Field::EthType if network.is_some() => {}
                Field::IpProto if transport.is_some() => {}
                // Drivers accept `has_vlan` of 0, and mlx5 then ignores it.
                Field::VlanVid if !is_tagged => pattern.is_tight = false,
                Field::VlanVid if condition.mask == VLAN_PRESENT.into() => {}
                _ => pattern.compare(condition)?,
            }
        }
        Some(pattern)
    }

    /// The fields that a device must compare, and whether each has a mask.
    pub fn compared(&self) -> &[(Field, bool)] {
        &self.compared
    }

    /// Whether it takes no packet that its match does not.
    pub fn is_tight(&self) -> bool {
        self.is_tight
    }

    /// The same without IPv4 fragments, whose transport headers NICs and the switch see differently.
    #[must_use]
    pub fn without_fragments(mut self) -> Self {
        const MORE_AND_OFFSET: (u32, u32) = (50, 14);
        for item in self.items.iter_mut().filter(|item| item.header == Header::Ipv4) {
            item.mask.write(MORE_AND_OFFSET.0, MORE_AND_OFFSET.1, u128::MAX);
        }
        self
    }

    /// Whether a NIC gives this pattern every packet of its match that `lower` would take, both being
    /// [without fragments](Self::without_fragments). It may not find a header behind a second tag,
    /// in a fragment or behind IPv6 extensions, so `lower` must rule those out itself.
    pub fn shields(&self, lower: &Pattern) -> bool {
        let same_tags = self.has(Header::Vlan) == lower.has(Header::Vlan);
        let finds_link = same_tags || !(self.has(Header::Vlan) || self.has_type);
        let finds_transport =
            self.protocol.is_none() || self.has(Header::Ipv4) || lower.protocol.is_some();
        finds_link && (lower.has_type || !self.has_type) && finds_transport
    }

    /// One pattern for each packet type that this one spans, for a device on which a flow sees only
    /// the type that its last item names. On any other device they would overlap.
    pub(super) fn by_packet_type(&self) -> Vec<Pattern> {
        let networks: &[_] = if self.has_type { &[] } else { &[Header::Ipv4, Header::Ipv6] };
        self.and_with_each(networks).iter().flat_map(Self::by_transport).collect()
    }

    /// Whether it ends in IP, or in a transport that Intel's flow directors have no type for.
    pub(super) fn is_for_other_ip(&self) -> bool {
        let is_ip = self.has(Header::Ipv4) || self.has(Header::Ipv6);
        is_ip && !TRANSPORTS.iter().any(|&header| self.has(header))
    }

    /// Whether its packets have a VLAN tag.
    pub(super) fn is_tagged(&self) -> bool {
        self.has(Header::Vlan)
    }

    /// Whether its packets are IPv4, and have the header that holds `field`.
    pub(super) fn has_in_ipv4(&self, field: Field) -> bool {
        self.has(Header::Ipv4) && places(field).iter().any(|&(header, _)| self.has(header))
    }

    /// The items, which point into this pattern. One that compares nothing has no `spec`. The list
    /// lacks its `END`.
    pub fn items(&self) -> impl Iterator<Item = sys::rte_flow_item> {
        self.items.iter().map(|item| {
            let point = |bits: &Bits| match item.mask {
                Bits::NONE => ptr::null(),
                _ => ptr::from_ref(bits).cast(),
            };
            let (spec, mask) = (point(&item.spec), point(&item.mask));
            sys::rte_flow_item { type_: item.header as u32, spec, last: ptr::null(), mask }
        })
    }

    fn by_transport(&self) -> Vec<Pattern> {
        match self.protocol {
            _ if !self.is_for_other_ip() => vec![self.clone()],
            None => self.and_with_each(&TRANSPORTS),
            // SCTP without ports is a protocol number so far, because mlx5 has no SCTP item.
            Some(ip_proto::SCTP) => vec![self.without_protocol_number().with(Header::Sctp)],
            Some(_) => vec![self.clone()],
        }
    }

    /// This pattern, and then this pattern with each of `headers` added.
    fn and_with_each(&self, headers: &[Header]) -> Vec<Pattern> {
        let longer = headers.iter().map(|&header| self.clone().with(header));
        [self.clone()].into_iter().chain(longer).collect()
    }

    fn with(mut self, header: Header) -> Self {
        self.items.push(Item::any(header));
        self
    }

    fn without_protocol_number(&self) -> Self {
        let mut pattern = self.clone();
        pattern.compared.retain(|&(field, _)| field != Field::IpProto);
        for &(header, start) in places(Field::IpProto) {
            for item in pattern.items.iter_mut().filter(|item| item.header == header) {
                item.spec.clear_byte(start);
                item.mask.clear_byte(start);
            }
        }
        pattern
    }

    fn has(&self, header: Header) -> bool {
        self.items.iter().any(|item| item.header == header)
    }

    fn compare(&mut self, FieldMatch { field, value, mask }: FieldMatch) -> Option<()> {
        let whole = if field == Field::VlanVid { VLAN_ID } else { field.full_mask() };
        let &(header, start) = places(field).iter().rfind(|&&(header, _)| self.has(header))?;
        let item = self.items.iter_mut().find(|item| item.header == header)?;
        item.spec.write(start, field.spec().bits, value & whole);
        item.mask.write(start, field.spec().bits, mask & whole);
        self.compared.push((field, mask & whole != whole));
        Some(())
    }
}
