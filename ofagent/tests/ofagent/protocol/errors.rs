//! Bad requests. Errors are given as the specification numbers them.

use flow::{GroupId, MeterId, PortNo, QueueId, TableId};
use ofagent::{Config, Origin};
use openflow::{
    Experimenter, FlowFilter, Fragments, Hello, Message, ONF, Request, SwitchConfig, TableMod,
};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::rig::{Rig, XID, encode, flow, group, meter, packet_out, udp};
use crate::log;

#[test]
fn each_impossible_request_gets_its_own_error_and_the_connection_goes_on() {
    let extension = |experimenter| Experimenter { experimenter, kind: 9999, data: Vec::new() };
    let config = |fragments, miss_send_len| SwitchConfig { fragments, miss_send_len };
    let table_mod = |table, config| Message::TableMod(TableMod { table: TableId(table), config });
    let no_table = FlowFilter { table: TableId(254), ..FlowFilter::all() };
    let cases: [(Message, (u16, u16)); _] = [
        (Message::BarrierReply, (1, 1)),
        (Message::Experimenter(extension(0x2320)), (1, 3)),
        (Request::Experimenter(extension(0x2320)).into(), (1, 3)),
        (Message::Experimenter(extension(ONF)), (1, 4)),
        (packet_out(Some(7), &[], PortNo(2)), (1, 8)),
        (Request::Flow(no_table.clone()).into(), (1, 9)),
        (Request::Aggregate(no_table).into(), (1, 9)),
        (Request::PortStats(PortNo(9)).into(), (1, 11)),
        (packet_out(None, &[0; 13], PortNo(2)), (1, 12)),
        (packet_out(None, &udp(9), PortNo::ANY), (2, 4)),
        (flow("actions=group:1"), (2, 9)),
        (group("modify group_id=1,type=all"), (6, 8)),
        (table_mod(254, 0), (8, 0)),
        (table_mod(0, 4), (8, 1)),
        (Message::QueueGetConfigRequest(PortNo(9)), (9, 0)),
        (Request::Queue(PortNo(9), QueueId::ALL).into(), (9, 0)),
        (Request::Queue(PortNo(1), QueueId(1)).into(), (9, 1)),
        (Message::SetConfig(config(Fragments::Reassemble, 128)), (10, 0)),
        (meter("modify meter=1,kbps,bands=type=drop,rate=1"), (12, 3)),
    ];
    let (mut rig, peer) = Rig::connected();
    for (request, numbers) in &cases {
        assert_eq!(rig.refusal(peer, request.clone()).numbers(), *numbers, "{request:?}");
    }
    rig.tell(peer, table_mod(0xff, 3));
    assert_eq!(rig.protocol.snapshot().errors, cases.len() as u64);
}

#[test]
fn each_malformed_message_gets_its_own_error() {
    let (mut rig, peer) = Rig::connected();
    for (request, numbers) in [
        (&[1, 5, 0, 8, 0, 0, 0, 1][..], (1, 0)),
        (&[4, 99, 0, 8, 0, 0, 0, 2], (1, 1)),
        (&[4, 18, 0, 16, 0, 0, 0, 3, 0, 99, 0, 0, 0, 0, 0, 0], (1, 2)),
        (&[4, 20, 0, 9, 0, 0, 0, 4, 0], (1, 6)),
        (&[4, 14, 0, 8, 0, 0, 0, 5], (1, 6)),
    ] {
        assert_eq!(rig.refusal_of_bytes(peer, request).numbers(), numbers, "{request:?}");
    }
}

#[test]
fn an_error_from_the_peer_is_logged_and_not_answered() {
    let mut rig = Rig::new(&Config::default());
    let peer = rig.protocol.connect(Origin::Controller, "unhappy-peer", rig.now);
    rig.ask(peer, Message::Hello(Hello::OURS));
    for _ in 0..100 {
        rig.protocol.receive(peer, &[4, 1, 0, 12, 0, 0, 0, 1, 0, 1, 0, 1], rig.now);
    }
    assert_eq!(rig.read(peer), []);
    assert_eq!(log::about("unhappy-peer").matches("OFPBRC_BAD_TYPE").count(), 10);
}

#[test]
fn damaged_requests_leave_the_switch_answering() {
    let samples = [
        flow("table=1,tcp,tp_dst=80,idle_timeout=1,send_flow_rem actions=dec_ttl,2,goto_table:2"),
        flow("ip actions=meter:1,push_vlan:0x8100,group:1,controller:9,goto_table:1"),
        flow("delete table=1,tcp"),
        group("group_id=1,type=select,bucket=weight:2,output:2,bucket=output:3"),
        group("group_id=2,type=ff,bucket=watch_group:1,group:1"),
        group("delete group_id=1"),
        meter("meter=1,pktps,burst,bands=type=drop,rate=10,burst_size=5"),
        meter("delete meter=1"),
        packet_out(None, &udp(9)[..60], PortNo::TABLE),
        Request::Flow(FlowFilter::all()).into(),
        Request::Group(GroupId(1)).into(),
        Request::Meter(MeterId(1)).into(),
        Request::Queue(PortNo(1), QueueId(0)).into(),
    ]
    .map(|sample| encode(XID, sample));
    let (mut rig, peer) = Rig::connected();
    let mut rng = StdRng::seed_from_u64(1);
    for _ in 0..5000 {
        let mut request = samples[rng.random_range(0..samples.len())].clone();
        for _ in 0..rng.random_range(0..3) {
            let at = rng.random_range(8..request.len());
            request[at] = [0, 1, 0xfe, 0xff, rng.random()][rng.random_range(0..5)];
        }
        rig.protocol.receive(peer, &request, rig.now);
        rig.send(peer, Message::BarrierRequest);
        rig.forward(1, &udp(9));
        rig.wait(std::time::Duration::from_millis(5));
        assert!(rig.read(peer).contains(&Message::BarrierReply), "{request:?}");
    }
    let snapshot = rig.protocol.snapshot();
    assert!(snapshot.errors > 0 && snapshot.flow_mods > 0 && snapshot.packet_outs > 0);
}
