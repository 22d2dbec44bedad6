//! Every reason for a drop can occur, and the manual names it.

use datapath::{DropReason, PortConfig, PortState, QUEUE_LEN, Settings, SoftwareModel};
use flow::{PortNo, RuleId, Tier};

use crate::rig::Rig;
use crate::software::MODEL;
use crate::support::{DOWN, UP, fragment, injection, plain, udp};

/// A rig in which exactly one packet was dropped, for `reason`.
fn provoke(reason: DropReason) -> Rig {
    let handed_over = PortConfig { sole_sender: Some(1), ..PortConfig::new(PortNo(4)) };
    let mut rig = Rig::with_port(2, handed_over, "");
    let mut frames = vec![plain()];
    let entries = match reason {
        DropReason::TableMiss => "tcp actions=2",
        DropReason::NoOutput => "actions=drop",
        DropReason::Meter => {
            frames.push(plain());
            "meter=1,pktps,burst,bands=type=drop,rate=1,burst_size=1\n actions=meter:1,2"
        }
        DropReason::TtlExpired => {
            frames = vec![udp().ttl(1).build()];
            "ip actions=dec_ttl,2"
        }
        DropReason::Fragment => {
            rig.agent.set_settings(Settings { drop_fragments: true, ..Settings::default() });
            frames.push(fragment(plain(), 1));
            "actions=2"
        }
        DropReason::Runt => {
            frames = vec![vec![0; 13], vec![0; 14]];
            "actions=2"
        }
        DropReason::NoReceive => {
            rig.agent.port(1, PortState { no_receive: true, ..UP });
            "actions=2"
        }
        DropReason::NoForward => {
            rig.agent.port(2, DOWN);
            "actions=2"
        }
        DropReason::NoSuchPort => "actions=9",
        DropReason::SamePort => "actions=1",
        DropReason::NoLiveBucket => "group_id=1,type=ff,bucket=watch_port:9,2\n actions=group:1",
        DropReason::TooManyBuckets => "group_id=1,type=all,bucket=group:1\n actions=group:1",
        DropReason::NoPacketIn => {
            rig.agent.port(1, PortState { no_packet_in: true, ..UP });
            "priority=0 actions=controller"
        }
        DropReason::ControllerQueueFull => {
            frames = vec![vec![0; 64 << 20]];
            "actions=controller"
        }
        DropReason::QueueFull => {
            frames = vec![plain(); QUEUE_LEN + 1];
            "actions=4"
        }
        DropReason::SoftwareQueueFull => {
            rig = Rig::modelled(SoftwareModel { queue: 1, ..MODEL }, "actions=controller");
            rig.agent.set_tier(RuleId(0), Tier::Software);
            frames.push(plain());
            ""
        }
        DropReason::HoldExpired => "actions=hold(tries=1,microseconds=0)",
        DropReason::HoldFull => {
            rig.agent.load("actions=hold(tries=1,microseconds=1000000)");
            frames = vec![plain(); datapath::HOLD_LEN + 1];
            rig.receive(0, 1, std::mem::take(&mut frames));
            "priority=65535,udp actions=2"
        }
        DropReason::TransmitFull => {
            rig.world.room = 0;
            "actions=2"
        }
        DropReason::TooLong => {
            rig.world.longest_frame = plain().len();
            "actions=3,push_vlan:0x8100,2"
        }
        DropReason::NoBuffer => {
            rig.world.spare_buffers = false;
            "actions=2,3"
        }
        DropReason::NoHeadroom => {
            rig.world.headroom = 4;
            "actions=push_vlan:0x8100,2,push_vlan:0x8100,3"
        }
        DropReason::Shutdown => {
            rig.world.room = 0;
            "actions=4"
        }
    };
    rig.agent.load(entries);
    rig.receive(0, 1, frames);
    while rig.tend() && rig.world.room > 0 {}
    rig.shut_down();
    rig
}

#[test]
fn every_reason_counts_its_own_drops() {
    for reason in DropReason::ALL {
        assert_eq!(provoke(reason).agent.drops(), [(reason, 1)]);
    }
}

#[test]
fn the_manual_names_exactly_these_reasons() {
    let manual = include_str!("../../../docs/reports.md");
    let section = manual.lines().skip_while(|line| !line.ends_with("# Drop reasons")).skip(1);
    let rows = section.take_while(|line| !line.starts_with('#'));
    let named: Vec<_> = rows.filter_map(|row| row.strip_prefix("| `")?.split('`').next()).collect();
    assert_eq!(named, DropReason::ALL.map(DropReason::name));
}

#[test]
fn a_single_output_needs_no_spare_buffer() {
    for actions in ["2", "dec_ttl,2", "group:1", "write_actions(dec_ttl,group:1)", "controller,2"] {
        let entries = format!("group_id=1,type=all,bucket=dec_ttl,2\n ip actions={actions}");
        let mut rig = Rig::new(1, &entries);
        rig.world.spare_buffers = false;
        rig.receive(0, 1, [plain()]);
        assert_eq!((rig.sent().len(), rig.agent.drops()), (1, vec![]), "{actions}");
    }
}

#[test]
fn a_packet_out_that_cannot_start_is_accounted_for() {
    let mut rig = Rig::new(1, "");
    rig.world.spare_buffers = false;
    for frame in [Vec::new(), plain()] {
        rig.agent.inject(injection(PortNo::CONTROLLER, "2", &frame)).unwrap();
    }
    rig.tend();
    assert_eq!(rig.agent.drops(), [(DropReason::Runt, 1), (DropReason::NoBuffer, 1)]);
}

#[test]
fn a_worker_that_outlives_its_control_drops_what_it_receives() {
    let Rig { agent, mut workers, mut world } = Rig::new(1, "actions=2");
    let monitor = agent.monitor().clone();
    drop(agent);
    workers[0].receive(0, &mut [world.packet(plain())].into_iter().collect(), &mut world);
    assert_eq!(monitor.totals().dropped, [(DropReason::Shutdown, 1)]);
}
