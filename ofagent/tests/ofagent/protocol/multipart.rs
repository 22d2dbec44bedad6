//! Statistics, descriptions and table features.

use datapath::Manual;
use flow::{Counts, Field, GroupId, MeterId, PortNo, TableId};
use ofagent::{Config, ConnectionId, Origin, VirtualPorts};
use openflow::error::TableFeaturesFailed;
use openflow::{
    FieldId, FlowFilter, InstructionKind, Message, Multipart, Reply, Request, TableFeatures,
    TableProperty,
};

use super::rig::{Rig, flow, group, meter, udp};

fn features(rig: &mut Rig, peer: ConnectionId, wanted: Vec<TableFeatures>) -> Vec<TableFeatures> {
    unwrap!(rig.stats(peer, Request::TableFeatures(wanted)), Reply::TableFeatures)
}

/// A table as Faucet asks for it.
fn table(id: u8, name: &str, property: TableProperty) -> TableFeatures {
    let instructions = TableProperty::Instructions(vec![InstructionKind::ApplyActions]);
    let (table, properties) = (TableId(id), vec![instructions, property]);
    let name = name.into();
    TableFeatures { table, name, config: 3, max_entries: 64, properties, ..Default::default() }
}

fn basic(field: Field, masked: bool) -> Vec<FieldId> {
    vec![FieldId::Basic { field, masked }]
}

#[test]
fn one_packet_shows_in_every_kind_of_statistics() {
    let (mut rig, peer) = Rig::connected();
    rig.tell(peer, meter("meter=1,pktps,stats,bands=type=drop,rate=1000"));
    rig.tell(peer, group("group_id=1,type=indirect,bucket=output:2"));
    rig.tell(peer, flow("actions=meter:1,group:1"));
    rig.forward(1, &udp(9));
    let mut stats = |request| rig.stats(peer, request);
    let counts = [
        unwrap!(stats(Request::Flow(FlowFilter::all())), Reply::Flow)[0].counts,
        unwrap!(stats(Request::Aggregate(FlowFilter::all())), Reply::Aggregate).counts,
        unwrap!(stats(Request::PortStats(PortNo::ANY)), Reply::PortStats)[1].tx,
        unwrap!(stats(Request::Group(GroupId::ALL)), Reply::Group)[0].buckets[0],
        unwrap!(stats(Request::Meter(MeterId::ALL)), Reply::Meter)[0].counts,
    ];
    assert_eq!(counts, [Counts { packets: 1, bytes: 200 }; 5]);
    let table = unwrap!(stats(Request::Table), Reply::Table)[0];
    assert_eq!((table.active, table.lookups, table.matched), (1, 1, 1));
}

#[test]
fn a_list_that_no_message_can_hold_is_split() {
    let datapath = Manual::new(1..=1100);
    let mut rig = Rig::build(&Config::default(), datapath, Default::default(), VirtualPorts);
    let peer = rig.join(Origin::Controller);
    let ports = unwrap!(rig.stats(peer, Request::PortDesc), Reply::PortDesc);
    assert!(ports.iter().map(|desc| desc.port.0).eq((1..=1100).chain([flow::PortNo::LOCAL.0])));
}

#[test]
fn every_table_offers_every_field_and_every_later_table() {
    let (mut rig, peer) = Rig::connected();
    let tables = features(&mut rig, peer, Vec::new());
    assert!(tables.iter().map(|table| table.table.0).eq(0..=253));
    for TableFeatures { table, properties, .. } in tables {
        let later = (table.0 + 1..=253).map(TableId).collect();
        assert!(properties.contains(&TableProperty::NextTables(later)));
        assert!(properties.iter().any(|p| matches!(p, TableProperty::Match(f) if f.len() == 40)));
    }
}

#[test]
fn a_pipeline_sent_in_parts_is_answered_once_and_names_the_tables() {
    let (mut rig, peer) = Rig::connected();
    let first = vec![table(0, "vlan", TableProperty::NextTables(vec![TableId(1)]))];
    let body = Request::TableFeatures(first);
    rig.tell(peer, Message::MultipartRequest(Multipart { more: true, body }));
    let last = vec![table(1, "eth_dst", TableProperty::Match(basic(Field::EthDst, true)))];
    for wanted in [last, Vec::new()] {
        let tables = features(&mut rig, peer, wanted);
        assert_eq!([0, 1, 2].map(|at| &tables[at].name[..]), ["vlan", "eth_dst", ""]);
    }
}

#[test]
fn a_pipeline_that_asks_too_much_is_refused_whole() {
    use TableFeaturesFailed::{BadArgument, BadTable};
    use TableProperty::{ApplySetField, Match, NextTables};
    let (mut rig, peer) = Rig::connected();
    let plain = |id| table(id, "plain", NextTables(Vec::new()));
    let register = FieldId::Other { header: 0x0001_0004, experimenter: None };
    for (bad, error) in [
        (plain(0), BadTable),
        (plain(254), BadTable),
        (TableFeatures { max_entries: u32::MAX, ..plain(1) }, BadArgument),
        (table(1, "", NextTables(vec![TableId(1)])), BadArgument),
        (table(1, "", Match(vec![register])), BadArgument),
        (table(1, "", Match(basic(Field::EthType, true))), BadArgument),
        (table(1, "", ApplySetField(basic(Field::InPort, false))), BadArgument),
    ] {
        assert_eq!(rig.refusal(peer, Request::TableFeatures(vec![plain(0), bad])), error.into());
    }
    assert_eq!(features(&mut rig, peer, Vec::new())[0].name, "");
}
