//! What real peers send where the specification is loose, or where they are.

use flow::{Action, Edit, Field, FieldMatch, GroupId, MeterId, MeterUnit, PortNo};
use openflow::*;

use crate::bytes::*;

fn rule(text: &str) -> FlowMod {
    let Message::FlowMod(change) = decoded(text) else { panic!("not a flow-mod: {text}") };
    change
}

#[test]
fn a_field_of_20_or_24_bits_may_take_three_bytes_or_four() {
    for (field, ether_type) in
        [(Field::MplsLabel, "8847"), (Field::Ipv6Flabel, "86dd"), (Field::PbbIsid, "88e7")]
    {
        for value in ["03 012345", "04 00012345"] {
            let entry = format!("8000 {:02x} {value}", (field as u8) << 1);
            let matches = rule(&matching(&format!("80000a02 {ether_type} {entry}"))).matches;
            assert_eq!(matches.get(field), Some(FieldMatch::exact(field, 0x12345_u32)));
            let set = format!("0019 0010 {entry} {}", "00".repeat(12 - hex(&entry).len()));
            let actions = rule(&applying(&set)).instructions.apply;
            assert_eq!(actions, [Action::Edit(Edit::SetField(field, 0x12345))]);
        }
    }
}

#[test]
fn a_vlan_id_is_set_with_or_without_the_present_bit_and_reported_with_it() {
    let action = |vid| format!("0019 0010 80000c02 {vid} 000000000000");
    for vid in ["10cb", "00cb"] {
        assert!(encoded(&decoded(&applying(&action(vid)))).ends_with(&hex(&action("10cb"))));
    }
}

#[test]
fn an_empty_mask_is_a_wildcard_on_a_field_that_takes_no_other() {
    assert_eq!(rule(&matching("80000b04 0000 0000")), rule(&matching("")));
}

#[test]
fn a_bucket_may_say_none_with_port_0_or_with_all_groups() {
    let watches = |kind: &str, port: &str, group: &str| {
        let text =
            message(15, &format!("0000 {kind}00 00000001 0010 0001 {port} {group} 00000000"));
        let Message::GroupMod(GroupMod::Add(_, group)) = decoded(&text) else { panic!("{text}") };
        (group.buckets[0].watch_port, group.buckets[0].watch_group)
    };
    assert_eq!(watches("01", "00000000", "00000000"), (None, None));
    assert_eq!(watches("03", "00000000", "00000000"), (None, Some(GroupId(0))));
    assert_eq!(watches("03", "00000002", "fffffffc"), (Some(PortNo(2)), None));
}

#[test]
fn a_mask_of_all_ones_is_no_mask_and_one_of_all_zeros_no_condition() {
    let masked = matching("80000b04 0800 ffff 80000d04 1005 ffff 80001708 00000000 00000000");
    assert_eq!(rule(&masked), rule(&matching("80000a02 0800 80000c02 1005")));
}

#[test]
fn a_prerequisite_may_follow_its_field() {
    let backwards = matching("80001c02 0050 80001401 06 80000a02 0800");
    assert_eq!(rule(&backwards), rule(&matching("80000a02 0800 80001401 06 80001c02 0050")));
}

#[test]
fn what_a_command_ignores_is_dropped() {
    let rest = oxm_match("") + "0001 0008 01000000";
    let (modify, delete) = (rule(&flow_mod(1, 0, &rest)), rule(&flow_mod(3, 0, &rest)));
    assert_eq!((modify.buffer, modify.out_port, modify.out_group), (Some(0), None, None));
    assert_eq!((delete.buffer, delete.out_port), (None, Some(PortNo(0))));
    assert_eq!(delete.instructions.goto, None);

    let groups = decoded(&message(15, "0002 ff00 fffffffc"));
    assert_eq!(groups, Message::GroupMod(GroupMod::Delete(GroupId::ALL)));
    let meters = decoded(&message(29, "0002 ffff ffffffff"));
    assert_eq!(meters, Message::MeterMod(MeterMod::Delete(MeterId::ALL)));
}

#[test]
fn a_meter_with_no_unit_counts_kilobits() {
    let change = decoded(&message(29, "0000 0000 00000001"));
    let Message::MeterMod(MeterMod::Add(_, meter)) = change else { panic!("{change:?}") };
    assert_eq!(meter.unit, MeterUnit::Kilobits);
}

#[test]
fn a_port_mod_may_mask_every_bit() {
    let body = format!("00000001 {} 00000001 ffffffff 00000000 00000000", "00".repeat(12));
    let Message::PortMod(change) = decoded(&message(16, &body)) else { panic!("not a port-mod") };
    assert_eq!((change.config, change.mask), (PortConfig::PORT_DOWN, PortConfig::all()));
}

#[test]
fn a_packet_in_may_carry_registers() {
    let context = oxm_match("00010004 00000009 80000004 00000003");
    let body = format!("ffffffff 0002 00 00 0000000000000000 {context} 0000 abcd");
    let Message::PacketIn(packet) = decoded(&message(10, &body)) else { panic!("not a packet-in") };
    assert_eq!((packet.in_port, packet.data), (PortNo(3), hex("abcd")));
}

#[test]
fn table_features_may_name_extensions_and_leave_field_lengths_zero() {
    let actions = "0006 0010 ffff 0008 00002320 0000 0004";
    let fields = "0008 000c 80000700 00010000 00000000";
    let body = format!("000c 0000 00000000 0060 {} {actions} {fields}", "00".repeat(62));
    let properties = vec![
        TableProperty::ApplyActions(vec![ActionKind::Output]),
        TableProperty::Match(vec![
            FieldId::Basic { field: Field::EthDst, masked: true },
            FieldId::Other { header: 0x0001_0000, experimenter: None },
        ]),
    ];
    let request = Request::TableFeatures(vec![TableFeatures { properties, ..Default::default() }]);
    assert_eq!(decoded(&message(18, &body)), request.into());
}

#[test]
fn a_bundled_message_may_be_padded_and_followed_by_properties() {
    let packet_out = message(13, "ffffffff fffffffd 0000 000000000000 abcd");
    let add = |rest| decoded(&onf(2301, &format!("00000001 0000 0003 {packet_out} {rest}")));
    let message = Box::new(decoded(&packet_out));
    let expected = Message::BundleAdd(BundleAdd { id: 1, flags: BundleFlags::all(), message });
    for rest in ["", "000000000000", "000000000000 ffff 000c 00002320 00000001 00000000"] {
        assert_eq!(add(rest), expected);
    }
}
