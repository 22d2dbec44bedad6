//! Each malformed request gets the error that the specification gives it.

use openflow::error::*;
use openflow::{Error, Message};

use crate::bytes::*;

#[track_caller]
fn refused(request: String, error: impl Into<Error>) {
    assert_eq!(Message::decode(&hex(&request)), Err(error.into()), "{request}");
}

#[test]
fn a_bad_header_is_a_bad_request() {
    refused("01 05 0008 00000007".into(), BadRequest::BadVersion);
    refused("04 05 0010 00000007".into(), BadRequest::BadLen);
    refused("04 05 00".into(), BadRequest::BadLen);
    refused(message(30, ""), BadRequest::BadType);
    refused(message(20, "00000000"), BadRequest::BadLen);
    refused(message(4, "00002320"), BadRequest::BadLen);
    refused(flow_mod(0, 0, ""), BadRequest::BadLen);
}

#[test]
fn an_unknown_extension_is_refused_by_its_experimenter_or_its_type() {
    for (request, error) in [
        (message(4, "00002320 00000010 00000002"), BadRequest::BadExperimenter),
        (onf(1870, ""), BadRequest::BadExpType),
        (onf(20, ""), BadRequest::BadExpType),
    ] {
        let Message::Experimenter(body) = decoded(&request) else { panic!("{request}") };
        assert_eq!(body.refusal(), error.into());
    }
}

#[test]
fn a_bad_match_is_refused_for_its_fault() {
    refused(flow_mod(0, 0, "0000 0058 00000000"), BadMatch::BadType);
    refused(flow_mod(0, 0, "0001 0002 00000000"), BadMatch::BadLen);
    refused(flow_mod(0, 0, "0001 0010 00000000"), BadMatch::BadLen);
    refused(matching("80000004 0001"), BadMatch::BadLen);
    refused(matching("80000002 0001"), BadMatch::BadLen);
    refused(matching("80000d05 1001 1fff 00"), BadMatch::BadLen);
    refused(matching("80005002 0001"), BadMatch::BadField);
    refused(matching("80000c02 2000"), BadMatch::BadValue);
    refused(matching("80000b04 0800 ff00"), BadMatch::BadMask);
    refused(matching("80000d04 1001 1000"), BadMatch::BadWildcards);
    refused(matching("80000a02 0800 80000a02 0800"), BadMatch::DupField);
    refused(matching("80001401 06"), BadMatch::BadPrereq);
    refused(matching("80000a02 0800 80001401 11 80001c02 0050"), BadMatch::BadPrereq);
    refused(matching("80000c02 0000 80000e01 03"), BadMatch::BadPrereq);
}

#[test]
fn a_nicira_field_or_action_is_refused() {
    refused(matching("00010004 00000001"), BadMatch::BadField);
    refused(matching("ffff5406 4f4e4600 0002"), BadMatch::BadField);
    refused(applying("ffff 0010 00002320 000e fff8 01 000000"), BadAction::BadExperimenter);
    refused(applying("0019 0010 00010004 00000001 00000000"), BadAction::BadSetType);
}

#[test]
fn a_bad_action_is_refused_for_its_fault() {
    refused(applying("0001 0008 00000000"), BadAction::BadType);
    refused(applying("ffff 0010 4f4e4600 0c80 000000000000"), BadAction::BadExpType);
    refused(applying("0000 0008 00000001"), BadAction::BadLen);
    refused(applying("0000 0010 00000001"), BadAction::BadLen);
    refused(applying("0012 0000 00000000"), BadAction::BadLen);
    refused(applying("0012 0004 0012 0004"), BadAction::BadLen);
    refused(applying("0012 0010 00000000 0000000000000000"), BadAction::BadLen);
    for push in ["0011", "0013", "001a"] {
        refused(applying(&format!("{push} 0008 0800 0000")), BadAction::BadArgument);
    }
}

#[test]
fn a_bad_set_field_is_refused_for_its_fault() {
    refused(applying("0019 0010 80000004 00000001 00000000"), BadAction::BadSetType);
    refused(applying("0019 0010 80000604 00000001 00000000"), BadAction::BadSetLen);
    refused(applying("0019 0008 80000606"), BadAction::BadSetLen);
    refused(applying(&format!("0019 0018 80000e01 {}", "00".repeat(16))), BadAction::BadSetLen);
    refused(applying("0019 0010 80000d04 1001 1fff 00000000"), BadAction::BadSetArgument);
    refused(applying("0019 0010 80000e01 08 00000000000000"), BadAction::BadSetArgument);
}

#[test]
fn a_bad_instruction_is_refused_for_its_fault() {
    refused(instructing("0007 0008 00000000"), BadInstruction::UnknownInst);
    refused(instructing("0001 0008 01000000 0001 0008 02000000"), BadInstruction::UnsupInst);
    refused(instructing("0004 0008 00000000 0004 0008 00000000"), BadInstruction::UnsupInst);
    refused(instructing("0002 0008 00000000"), BadInstruction::BadLen);
    refused(instructing("0004 0010 00000000"), BadInstruction::BadLen);
    refused(instructing("0005 0010 00000000 0012 0008 00000000"), BadInstruction::BadLen);
    refused(instructing("ffff 0008 00002320"), BadInstruction::BadExperimenter);
    refused(instructing("ffff 0010 4f4e4600 00000001 00000000"), BadInstruction::BadExpType);
}

#[test]
fn a_flow_mod_needs_a_known_command_and_flags() {
    refused(flow_mod(5, 0, &oxm_match("")), FlowModFailed::BadCommand);
    refused(flow_mod(0, 0x20, &oxm_match("")), FlowModFailed::BadFlags);
}

#[test]
fn a_bad_group_mod_is_refused_for_its_fault() {
    let bucket = |len, actions| format!("0000 0000 00000001 {len} {} {actions}", "00".repeat(14));
    refused(message(15, "0003 0000 00000001"), GroupModFailed::BadCommand);
    refused(message(15, "0000 0400 00000001"), GroupModFailed::BadType);
    refused(message(15, "0000 0000 fffffffc"), GroupModFailed::InvalidGroup);
    refused(message(15, "0002 0000 ffffffff"), GroupModFailed::InvalidGroup);
    refused(message(15, &bucket("0000", "")), GroupModFailed::BadBucket);
    refused(message(15, &bucket("0008", "")), GroupModFailed::BadBucket);
    refused(message(15, &bucket("0018", "")), GroupModFailed::BadBucket);
    refused(message(15, &bucket("0018", "0001 0008 00000000")), BadAction::BadType);
}

#[test]
fn a_bad_meter_mod_is_refused_for_its_fault() {
    let band = |start| format!("0000 0001 00000001 {start} 00000001 00000000 00000000");
    refused(message(29, "0003 0001 00000001"), MeterModFailed::BadCommand);
    refused(message(29, "0000 0003 00000001"), MeterModFailed::BadFlags);
    refused(message(29, "0000 0011 00000001"), MeterModFailed::BadFlags);
    refused(message(29, "0000 0001 00000000"), MeterModFailed::InvalidMeter);
    refused(message(29, "0001 0001 ffffffff"), MeterModFailed::InvalidMeter);
    refused(message(29, &band("0003 0010")), MeterModFailed::BadBand);
    refused(message(29, &band("0001 0008")), BadRequest::BadLen);
}

#[test]
fn a_bad_setting_is_refused_for_its_fault() {
    let port_mod = |rest| message(16, &format!("00000001 {} {rest} 00000000", "00".repeat(12)));
    refused(port_mod("00000010 00000010 00000000"), PortModFailed::BadConfig);
    refused(port_mod("00000000 00000000 00010000"), PortModFailed::BadAdvertise);
    refused(message(9, "0003 0080"), SwitchConfigFailed::BadFlags);
    refused(message(17, "00 000000 00000004"), TableModFailed::BadConfig);
    refused(message(24, "00000004 00000000 0000000000000000"), RoleRequestFailed::BadRole);
    refused(onf(1920, "00 50 20 00 00000000"), TableModFailed::BadConfig);
    refused(onf(1920, "00 20 65 00 00000000"), TableModFailed::BadConfig);
}

#[test]
fn the_actions_of_a_packet_out_must_lie_within_it() {
    let packet_out = |rest| message(13, &format!("ffffffff fffffffd {rest}"));
    refused(packet_out("0010 000000000000 0012 0008 00000000"), BadRequest::BadLen);
    refused(packet_out("0004 000000000000 0012 0008 00000000"), BadAction::BadLen);
}

#[test]
fn a_bad_multipart_request_is_refused_for_its_fault() {
    let table =
        |len, rest| message(18, &format!("000c 0000 00000000 {len} {} {rest}", "00".repeat(62)));
    refused(message(18, "000e 0000 00000000"), BadRequest::BadMultipart);
    refused(message(18, "0000 0000 00000000 00000000"), BadRequest::BadLen);
    refused(message(18, "0004 0000 00000000 ffffffff"), BadRequest::BadLen);
    refused(table("0038", ""), TableFeaturesFailed::BadLen);
    refused(table("0048", "0000 0010 0001 0004"), TableFeaturesFailed::BadLen);
    refused(table("0048", "0009 0004 00000000"), TableFeaturesFailed::BadType);
    refused(table("0048", "0000 0008 0009 0004"), TableFeaturesFailed::BadArgument);
}

#[test]
fn a_bad_bundle_message_is_refused_for_its_fault() {
    let add = |inner: &str| onf(2301, &format!("00000001 0000 0001 {inner}"));
    refused(onf(2300, "00000001 0008 0000"), BundleFailed::BadType);
    refused(onf(2300, "00000001 0000 0004"), BundleFailed::BadFlags);
    refused(add(""), BundleFailed::MsgBadLen);
    refused(add("04 0e 0004 00000007"), BundleFailed::MsgBadLen);
    refused(add("04 0e 0038 00000007"), BundleFailed::MsgBadLen);
    refused(add("04 0f 0010 00000008 0002 0000 00000001"), BundleFailed::MsgBadXid);
    refused(add("05 0f 0010 00000007 0002 0000 00000001"), BadRequest::BadVersion);
    refused(add(&message(20, "")), BundleFailed::MsgUnsup);
    refused(add(&add(&matching(""))), BundleFailed::MsgUnsup);
    refused(add(&matching("80001401 06")), BadMatch::BadPrereq);
}
