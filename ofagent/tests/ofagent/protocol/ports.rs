//! Port-mods, port status and queues.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use datapath::{BitRate, Manual};
use flow::{Counts, PortNo, QueueId};
use ofagent::{Config, ConnectionId, DriverErrors, Link, Origin, Ports, VirtualPorts};
use openflow::error::PortModFailed;
use openflow::{Message, PortConfig, PortFeatures, PortMod, PortReason, PortState, Reply, Request};

use super::rig::{Rig, flow, group, seconds, udp};

/// Gives a port exactly these settings.
pub fn port_mod(port: u32, config: PortConfig) -> PortMod {
    let (port, advertise) = (PortNo(port), PortFeatures::empty());
    PortMod { port, hw_addr: VirtualPorts.mac(port), config, mask: PortConfig::all(), advertise }
}

/// Devices with some losses, of which port 2 has a link that can go down.
struct Devices(Arc<AtomicBool>);

impl Ports for Devices {
    fn name(&self, port: PortNo) -> String {
        format!("a-rather-long-name-{port}")
    }

    fn mac(&self, port: PortNo) -> [u8; 6] {
        VirtualPorts.mac(port)
    }

    fn link(&self, port: PortNo) -> Link {
        Link { up: port != PortNo(2) || self.0.load(Relaxed), speed: None }
    }

    fn set_up(&mut self, port: PortNo, up: bool) -> io::Result<()> {
        if port != PortNo(2) {
            return Err(io::ErrorKind::Unsupported.into());
        }
        self.0.store(up, Relaxed);
        Ok(())
    }

    fn errors(&self, _: PortNo) -> DriverErrors {
        DriverErrors { rx_missed: 5, rx_errors: 6, tx_errors: 7 }
    }
}

fn with_devices() -> (Rig, ConnectionId, Arc<AtomicBool>) {
    let link = Arc::new(AtomicBool::new(true));
    let (datapath, devices) = (Manual::new(1..=3), Devices(link.clone()));
    let mut rig = Rig::build(&Config::default(), datapath, placement::Config::default(), devices);
    let peer = rig.join(Origin::Controller);
    (rig, peer, link)
}

#[test]
fn each_port_setting_is_announced_and_obeyed() {
    let (mut rig, peer) = Rig::connected();
    rig.tell(peer, flow("priority=0 actions=1,2,controller"));
    // Where packets from ports 1 and 2 go, and how many of the two reach the controller.
    for (config, from_1, from_2, packet_ins) in [
        (PortConfig::NO_FWD, &[][..], &[1][..], 2),
        (PortConfig::NO_RECV, &[2], &[], 1),
        (PortConfig::NO_PACKET_IN, &[2], &[1], 1),
        (PortConfig::PORT_DOWN, &[], &[], 1),
        (PortConfig::empty(), &[2], &[1], 2),
    ] {
        let status = rig.ask(peer, Message::PortMod(port_mod(2, config)));
        let status = unwrap!(status, Message::PortStatus);
        assert_eq!((status.reason, status.desc.config), (PortReason::Modify, config));
        assert_eq!(rig.forward(1, &udp(9)), from_1, "{config:?}");
        assert_eq!(rig.forward(2, &udp(9)), from_2, "{config:?}");
        assert_eq!(rig.read(peer).len(), packet_ins, "{config:?}");
    }
}

#[test]
fn a_port_mod_changes_only_the_bits_of_its_mask() {
    let (mut rig, peer) = Rig::connected();
    rig.ask(peer, Message::PortMod(port_mod(1, PortConfig::NO_FWD)));
    let request = PortMod { mask: PortConfig::NO_RECV, ..port_mod(1, !PortConfig::NO_FWD) };
    let status = unwrap!(rig.ask(peer, Message::PortMod(request)), Message::PortStatus);
    assert_eq!(status.desc.config, PortConfig::NO_FWD | PortConfig::NO_RECV);
    rig.tell(peer, Message::PortMod(request));
}

#[test]
fn a_port_mod_must_fit_its_port() {
    let (mut rig, peer) = Rig::connected();
    let good = port_mod(1, PortConfig::NO_FWD);
    for (request, error) in [
        (PortMod { port: PortNo(9), ..good }, PortModFailed::BadPort),
        (PortMod { port: PortNo(2), ..good }, PortModFailed::BadHwAddr),
        (
            PortMod {
                config: PortConfig::from_bits_retain(2),
                mask: PortConfig::from_bits_retain(2),
                ..good
            },
            PortModFailed::BadConfig,
        ),
    ] {
        assert_eq!(rig.refusal(peer, Message::PortMod(request)), error.into());
    }
}

#[test]
fn a_lost_link_is_announced_and_fails_a_group_over() {
    let (mut rig, peer, link) = with_devices();
    rig.tell(peer, group("group_id=1,type=ff,bucket=watch_port:2,2,bucket=watch_port:3,3"));
    rig.tell(peer, flow("actions=group:1"));
    for (up, state, port) in [(false, PortState::LINK_DOWN, 3), (true, PortState::LIVE, 2)] {
        link.store(up, Relaxed);
        rig.wait(seconds(1));
        let desc = unwrap!(rig.read_one(peer), Message::PortStatus).desc;
        assert_eq!((desc.port, desc.state, &desc.name[..]), (PortNo(2), state, "a-rather-long-n"));
        assert_eq!(rig.forward(1, &udp(9)), [port]);
    }
}

#[test]
fn a_port_goes_down_whether_or_not_its_driver_can_switch_the_link() {
    let (mut rig, peer, link) = with_devices();
    rig.tell(peer, flow("actions=2,3"));
    for port in [2, 3] {
        rig.ask(peer, Message::PortMod(port_mod(port, PortConfig::PORT_DOWN)));
    }
    assert_eq!((link.load(Relaxed), rig.forward(1, &udp(9))), (false, vec![]));
}

#[test]
fn port_statistics_include_what_the_driver_lost() {
    let (mut rig, peer, _) = with_devices();
    rig.forward(1, &udp(9));
    rig.wait(seconds(2));
    let ports = unwrap!(rig.stats(peer, Request::PortStats(PortNo(1))), Reply::PortStats);
    let [port] = &ports[..] else { panic!("{ports:?}") };
    assert_eq!((port.rx, port.duration), (Counts { packets: 1, bytes: 200 }, seconds(2)));
    assert_eq!((port.rx_dropped, port.rx_errors, port.tx_errors), (5, 6, 7));
}

#[test]
fn queues_are_described_in_thousandths_of_their_port_and_counted() {
    let (min_rate, max_rate) = (Some(BitRate(10_000_000)), Some(BitRate(50_000_000)));
    let shaped = datapath::PortConfig {
        rate: Some(BitRate(100_000_000)),
        queues: vec![datapath::QueueConfig { id: QueueId(4), min_rate, max_rate }],
        ..datapath::PortConfig::new(PortNo(2))
    };
    let datapath = Manual::with_ports(vec![datapath::PortConfig::new(PortNo(1)), shaped]);
    let mut rig = Rig::build(&Config::default(), datapath, Default::default(), VirtualPorts);
    let peer = rig.join(Origin::Controller);

    let config = rig.ask(peer, Message::QueueGetConfigRequest(PortNo::ANY));
    let queues = unwrap!(config, Message::QueueGetConfigReply).queues;
    let rates: Vec<_> = queues.iter().map(|q| (q.queue.0, q.min_rate, q.max_rate)).collect();
    assert_eq!(rates, [(0, None, None), (4, Some(100), Some(500))]);

    rig.tell(peer, flow("actions=set_queue:4,2"));
    rig.forward(1, &udp(9));
    rig.wait(seconds(1));
    let stats = unwrap!(rig.stats(peer, Request::Queue(PortNo::ANY, QueueId::ALL)), Reply::Queue);
    assert_eq!(stats.iter().map(|queue| queue.tx.bytes).collect::<Vec<_>>(), [0, 200]);
}
