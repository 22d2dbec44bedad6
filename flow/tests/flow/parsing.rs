use flow::packet::{self, Parser};
use flow::{Field, Keys, WordSet, ip_proto};
use proptest::prelude::*;

use crate::frames::{self, PORT, UDP, ethernet, field, ipv4, ipv4_fragment, ipv6};

const HOP: (u8, [u8; 2]) = (0, [0, 0]);
const ROUTING: (u8, [u8; 2]) = (43, [0, 0]);
const FRAGMENT: (u8, [u8; 2]) = (44, [0, 1]);
const AUTH: (u8, [u8; 2]) = (51, [0, 0]);
const DESTINATION: (u8, [u8; 2]) = (60, [0, 0]);

proptest! {
    #![proptest_config(crate::seeded(1000))]

    #[test]
    fn a_key_holds_the_fields_that_were_encoded_and_no_others(model in frames::models()) {
        prop_assert_eq!(packet::key(&model.encode(), PORT), model.key());
    }
}

#[test]
fn stacked_tags_show_the_outer_tag_and_the_inner_type() {
    let tags = [0x88, 0xa8, 0xb0, 10, 0x81, 0, 0x20, 20, 0x81, 0, 0, 30];
    let frame = ethernet(&[&tags, &ipv4(ip_proto::UDP, &UDP, |_| {})]);
    let fields = [Field::VlanVid, Field::VlanPcp, Field::EthType, Field::UdpDst];
    assert_eq!(fields.map(|f| field(&frame, f)), [0x1000 | 10, 5, 0x0800, 2000]);
}

#[test]
fn a_priority_tag_differs_from_no_tag() {
    assert_eq!(field(&ethernet(&[&[0x81, 0, 0, 0, 9, 0]]), Field::VlanVid), 0x1000);
    assert_eq!(field(&ethernet(&[&[9, 0]]), Field::VlanVid), 0);
}

#[test]
fn frames_with_a_length_share_one_type() {
    assert_eq!(field(&ethernet(&[&[0, 3, 0x42, 0x42, 3]]), Field::EthType), 0x05ff);
}

#[test]
fn padding_is_not_read_as_ports() {
    let frame = ethernet(&[&ipv4(ip_proto::UDP, &[], |_| {}), &[0xff; 26]]);
    assert_eq!([Field::IpProto, Field::UdpSrc].map(|f| field(&frame, f)), [17, 0]);
}

#[test]
fn a_malformed_ip_header_has_no_fields() {
    for version_and_len in [0x44, 0x4f, 0x65] {
        let mut frame = ipv4_fragment(ip_proto::UDP, 0, false, &UDP);
        frame[14] = version_and_len;
        let fields = [Field::EthType, Field::IpProto, Field::Ipv4Src];
        assert_eq!(fields.map(|f| field(&frame, f)), [0x0800, 0, 0]);
    }
}

#[test]
fn only_the_first_fragment_has_ports() {
    for (offset, more, port) in [(0, false, 2000), (0, true, 2000), (3, true, 0), (3, false, 0)] {
        let word: u16 = offset << 3 | u16::from(more);
        let v6 = ipv6(&[(44, word.to_be_bytes())], ip_proto::UDP, &UDP);
        for frame in [ipv4_fragment(ip_proto::UDP, offset, more, &UDP), v6] {
            assert_eq!([Field::IpProto, Field::UdpDst].map(|f| field(&frame, f)), [17, port]);
            assert_eq!(packet::is_fragment(&frame), more || offset > 0);
        }
    }
}

#[test]
fn extension_headers_are_flagged_and_skipped() {
    let recommended = [HOP, DESTINATION, ROUTING, FRAGMENT, AUTH, DESTINATION];
    for (headers, flags) in [
        (&[][..], 0),
        (&[HOP, AUTH], 0x044),
        (&recommended, 0x07c),
        (&[DESTINATION, DESTINATION], 0x008),
        (&[DESTINATION, ROUTING, DESTINATION, DESTINATION], 0x0a8),
        (&[ROUTING, ROUTING], 0x0a0),
        (&[ROUTING, HOP], 0x160),
        (&[FRAGMENT, DESTINATION, AUTH], 0x11c),
    ] {
        let frame = ipv6(headers, ip_proto::UDP, &UDP);
        let fields = [Field::Ipv6Exthdr, Field::IpProto, Field::UdpSrc];
        assert_eq!(fields.map(|f| field(&frame, f)), [flags, 17, 1000], "{headers:?}");
    }
}

#[test]
fn an_authentication_header_counts_its_length_in_four_bytes() {
    let header = [&[ip_proto::UDP, 4][..], &[0; 22]].concat();
    assert_eq!(field(&ipv6(&[], 51, &[&header[..], &UDP].concat()), Field::UdpSrc), 1000);
}

#[test]
fn nothing_is_read_behind_encryption_or_no_next_header() {
    for (last, flags) in [(50, 0x042), (59, 0x041)] {
        let frame = ipv6(&[HOP], last, &[ip_proto::UDP, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1]);
        let fields = [Field::Ipv6Exthdr, Field::IpProto, Field::UdpSrc];
        assert_eq!(fields.map(|f| field(&frame, f)), [flags, last.into(), 0]);
    }
}

#[test]
fn a_neighbour_option_of_no_length_ends_the_search() {
    let options = [14, 0, 0, 0, 0, 0, 0, 0, 1, 1, 9, 9, 9, 9, 9, 9];
    let message = [&[135, 0, 0, 0, 0, 0, 0, 0][..], &[0xff; 16], &options].concat();
    let frame = ipv6(&[], ip_proto::ICMPV6, &message);
    assert_eq!([Field::Ipv6NdTarget, Field::Ipv6NdSll].map(|f| field(&frame, f)), [u128::MAX, 0]);
}

#[test]
fn a_parser_of_no_words_writes_nothing() {
    let mut keys = Keys::default();
    Parser::new(WordSet::NONE).parse(&ipv4_fragment(17, 0, false, &UDP), PORT, &mut keys, 0);
    assert_eq!(keys.0, Keys::default().0);
}

#[test]
fn snap_shows_the_type_and_the_packet_inside_it() {
    let datagram = ipv4(ip_proto::UDP, &UDP, |_| {});
    let fields = |frame: Vec<u8>| [Field::EthType, Field::UdpDst].map(|own| field(&frame, own));
    let snap = [0, 40, 0xaa, 0xaa, 3, 0, 0, 0];
    assert_eq!(fields(ethernet(&[&snap, &datagram])), [0x0800, 2000]);
    assert_eq!(fields(ethernet(&[&[0x81, 0, 0, 7], &snap, &datagram])), [0x0800, 2000]);
    let of_a_vendor = [0, 40, 0xaa, 0xaa, 3, 0, 0, 0x0c];
    assert_eq!(fields(ethernet(&[&of_a_vendor, &datagram])), [0x05ff, 0]);
    assert_eq!(fields(ethernet(&[&snap, &[0, 9]])), [0x05ff, 0]);
}
