//! What controllers send in practice, and Open vSwitch accepts.

use datapath::Manual;
use flow::{Action, PortNo};
use ofagent::{Config, Origin, VirtualPorts};
use openflow::{
    Message, PacketOut, PortConfig, PortDesc, PortFeatures, PortMod, PortReason, PortState, Reply,
    Request, SwitchConfig,
};

use super::ports::port_mod;
use super::rig::{Rig, flow, group, meter, udp};

fn local_ports(rig: &mut Rig, peer: ofagent::ConnectionId) -> Vec<PortDesc> {
    let ports = unwrap!(rig.stats(peer, Request::PortDesc), Reply::PortDesc);
    ports.into_iter().filter(|desc| desc.port == PortNo::LOCAL).collect()
}

#[test]
fn local_is_listed_with_an_address_of_the_switchs_own_until_it_gets_a_device() {
    let start = |dpid| {
        let mut rig = Rig::new(&Config { dpid: Some(dpid), ..Config::default() });
        let peer = rig.join(Origin::Controller);
        (rig, peer)
    };
    let (mut rig, peer) = start(1);
    let [local] = &local_ports(&mut rig, peer)[..] else { panic!("one LOCAL port") };
    assert_eq!((local.state, local.hw_addr), (PortState::LINK_DOWN, [2, 0x46, 0, 0, 0, 1]));
    let (mut other, other_peer) = start(2);
    assert_ne!(local_ports(&mut other, other_peer)[0].hw_addr, local.hw_addr);
    rig.stats(peer, Request::PortStats(PortNo::LOCAL));

    let now = flow::Time(0);
    assert_eq!(rig.protocol.remove_port(PortNo::LOCAL, now), None);
    rig.protocol.tables().add_port(PortNo::LOCAL).unwrap();
    rig.protocol.open_port(PortNo::LOCAL, now);
    let status = unwrap!(rig.read_one(peer), Message::PortStatus);
    assert_eq!((status.reason, status.desc.state), (PortReason::Modify, PortState::LIVE));
    rig.protocol.remove_port(PortNo::LOCAL, now).unwrap();
    assert_eq!(unwrap!(rig.read_one(peer), Message::PortStatus).desc, *local);
}

#[test]
fn a_packet_out_may_come_from_port_0() {
    let (mut rig, peer) = Rig::connected();
    rig.protocol.remove_port(PortNo(1), flow::Time(0));
    rig.read(peer);
    let actions = vec![Action::output(PortNo(2))];
    let request = PacketOut { buffer: None, in_port: PortNo(0), actions, data: udp(9) };
    rig.tell(peer, Message::PacketOut(request));
    assert_eq!(rig.sent(), [(2, udp(9))]);
}

#[test]
fn any_modes_may_be_advertised_and_any_length_asked_for() {
    let (mut rig, peer) = Rig::connected();
    let request = PortMod { advertise: PortFeatures::all(), ..port_mod(1, PortConfig::empty()) };
    rig.tell(peer, Message::PortMod(request));
    let config = SwitchConfig { miss_send_len: 0xfffe, ..SwitchConfig::default() };
    rig.tell(peer, Message::SetConfig(config));
}

#[test]
fn the_slow_path_meter_limits_packet_ins_and_spares_the_software_table() {
    let no_tcam = tcam_model::Design { slots: 0, ..placement::Config::default().tcam };
    let placement = placement::Config { tcam: no_tcam, ..Default::default() };
    let mut rig = Rig::build(&Config::default(), Manual::new(1..=2), placement, VirtualPorts);
    let peer = rig.join(Origin::Controller);
    rig.tell(peer, meter("meter=slowpath,pktps,burst,bands=type=drop,rate=1,burst_size=3"));
    rig.tell(peer, flow("actions=2,controller"));
    assert_eq!((0..10).flat_map(|_| rig.forward(1, &udp(9))).count(), 10);
    assert_eq!(rig.read(peer).len(), 3);
}

#[test]
fn a_port_number_that_ovs_ofctl_cannot_dump_is_refused_unless_the_switch_has_such_ports() {
    let requests = || {
        [
            (flow("actions=output:70000"), (2, 4)),
            (flow("in_port=70000 actions=1"), (4, 7)),
            (group("group_id=1,type=ff,bucket=watch_port:70000,1"), (6, 13)),
            (group("group_id=2,type=all,bucket=output:70000"), (2, 4)),
        ]
    };
    let (mut rig, peer) = Rig::connected();
    for (request, error) in requests() {
        assert_eq!(rig.refusal(peer, request).numbers(), error);
    }
    let datapath = Manual::new([1, 65_536]);
    let mut rig = Rig::build(&Config::default(), datapath, Default::default(), VirtualPorts);
    let peer = rig.join(Origin::Controller);
    requests().into_iter().for_each(|(request, _)| rig.tell(peer, request));
}
