use flow::Edit::{self, *};
use flow::packet::{EditError, Editor};
use flow::{Field, ip_proto};

use crate::frames::{ADDRESSES, Chain, UDP, edited, ethernet, ipv4};

/// VLAN 100 with priority 3, eligible for drop.
const TAG: [u8; 4] = [0x81, 0, 0x70, 100];
const MPLS: [u8; 2] = [0x88, 0x47];
const PUSHES: [Edit; 3] = [PushVlan(0x8100), PushMpls(0x8847), PushPbb(0x88e7)];

/// The type and a short IPv4 packet.
fn ip(ttl: u8) -> Vec<u8> {
    ipv4(ip_proto::UDP, &UDP, |header| header.time_to_live = ttl)
}

/// Label 100 with traffic class 3.
fn label(bottom: bool, ttl: u8) -> [u8; 4] {
    [0, 0x06, 0x46 | u8::from(bottom), ttl]
}

/// Checks that `edit` turns the frame of `before` into that of `after`.
#[track_caller]
fn check(edit: Edit, before: &[&[u8]], after: &[&[u8]]) {
    assert_eq!(edited(&ethernet(before), &[edit]), ethernet(after));
}

#[test]
fn a_first_tag_is_zero_and_a_second_copies_id_and_priority() {
    check(PushVlan(0x8100), &[&ip(9)], &[&[0x81, 0, 0, 0], &ip(9)]);
    check(PushVlan(0x88a8), &[&TAG, &ip(9)], &[&[0x88, 0xa8, 0x60, 100], &TAG, &ip(9)]);
}

#[test]
fn only_the_outer_tag_is_popped_or_set() {
    let stacked: [&[u8]; 3] = [&[0x88, 0xa8, 0x30, 1], &TAG, &ip(9)];
    check(PopVlan, &stacked, &stacked[1..]);
    check(SetField(Field::VlanVid, 0x1002), &stacked, &[&[0x88, 0xa8, 0x30, 2], &TAG, &ip(9)]);
}

#[test]
fn a_first_label_goes_behind_the_tags_with_the_ttl_of_ip() {
    check(PushMpls(0x8847), &[&TAG, &ip(9)], &[&TAG, &MPLS, &[0, 0, 1, 9], &ip(9)[2..]]);
    check(PushMpls(0x8847), &[&[8, 6, 0xaa]], &[&MPLS, &[0, 0, 1, 0, 0xaa]]);
}

#[test]
fn a_second_label_copies_the_first_but_is_not_the_bottom() {
    let after: [&[u8]; 3] = [&[0x88, 0x48], &label(false, 5), &label(true, 5)];
    check(PushMpls(0x8848), &[&MPLS, &label(true, 5)], &after);
}

#[test]
fn popping_a_label_sets_the_type_and_leaves_the_inner_ttl() {
    check(PopMpls(0x0800), &[&TAG, &MPLS, &label(true, 5), &ip(9)[2..]], &[&TAG, &ip(9)]);
}

#[test]
fn a_service_tag_copies_the_vlan_priority_and_the_outer_service() {
    let inner: [&[u8]; 3] = [&TAG, &[0x88, 0xe7, 0xf8, 1, 2, 3], &ethernet(&[&ip(9)])];
    check(PushPbb(0x88e7), &inner, &[&[0x88, 0xe7, 0x60, 1, 2, 3], &ethernet(&inner)]);
    check(PushPbb(0x88e7), &[&ip(9)], &[&[0x88, 0xe7, 0, 0, 0, 0], &ADDRESSES, &ip(9)]);
}

#[test]
fn popping_pbb_restores_the_customer_addresses_and_keeps_a_backbone_tag() {
    for tag in [&[][..], &TAG] {
        let frame = [&[0xbb; 12], tag, &[0x88, 0xe7, 0, 0, 0, 1], &ADDRESSES, &[9, 0, 1]].concat();
        assert_eq!(edited(&frame, &[PopPbb]), ethernet(&[tag, &[9, 0, 1]]));
    }
}

#[test]
fn a_pop_keeps_a_frame_at_the_minimum_length() {
    for (len, padding) in [(60, 4), (63, 1), (64, 0), (59, 0)] {
        let rest = vec![0xaa; len - 16];
        check(PopVlan, &[&TAG, &rest], &[&rest, &vec![0; padding]]);
    }
}

#[test]
fn ttls_are_copied_between_the_two_outermost_headers() {
    let over_ip = |outer, inner| [&MPLS[..], &label(true, outer), &ip(inner)[2..]].concat();
    let over_label =
        |outer, inner| [&MPLS[..], &label(false, outer), &over_ip(inner, 1)[2..]].concat();
    let tunnel = |outer, inner| ipv4(4, &ip(inner)[2..], |header| header.time_to_live = outer);
    for stack in [&over_ip as &dyn Fn(u8, u8) -> Vec<u8>, &over_label, &tunnel] {
        check(CopyTtlIn, &[&stack(64, 32)], &[&stack(64, 64)]);
        check(CopyTtlOut, &[&stack(64, 32)], &[&stack(32, 32)]);
    }
}

#[test]
fn an_edit_of_an_absent_header_does_nothing() {
    for edit in [PopVlan, PopMpls(0x0806), PopPbb, CopyTtlIn, CopyTtlOut] {
        check(edit, &[&ip(9)], &[&ip(9)]);
    }
}

#[test]
fn a_push_without_headroom_fails_and_changes_nothing() {
    let chain = Chain::new(&ethernet(&[&ip(9)]), 64, 3);
    for edit in PUSHES {
        let mut packet = chain.clone();
        assert_eq!(Editor::default().apply(&mut packet, edit), Err(EditError::NoHeadroom));
        assert_eq!(packet, chain);
    }
}

#[test]
fn edits_follow_the_headers_as_they_move() {
    let frame = ethernet(&[&ip(9)]);
    let edits = [DecNwTtl, PUSHES[0], DecNwTtl, PUSHES[1], DecNwTtl, PopMpls(0x0800), DecNwTtl];
    assert_eq!(edited(&frame, &edits), ethernet(&[&[0x81, 0, 0, 0], &ip(6)]));
}

#[test]
fn a_snap_frame_keeps_its_form_until_its_length_would_change() {
    let snap = [0, 40, 0xaa, 0xaa, 3, 0, 0, 0];
    check(DecNwTtl, &[&snap, &ip(9)], &[&snap, &ip(8)]);
    check(PushMpls(0x8847), &[&snap, &ip(9)], &[&MPLS, &[0, 0, 1, 9], &ip(9)[2..]]);
    check(PopMpls(0x0800), &[&snap, &MPLS, &label(true, 5), &ip(9)[2..]], &[&ip(9)]);
}
