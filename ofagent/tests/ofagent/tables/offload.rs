//! NICs as the fast tier, through DPDK's `rte_flow` calls to a mock driver.

use datapath::{PortState, Settings};
use flow::packet::build::Frame;
use flow::{Counts, PortNo, TableId, Tier};
use mock_nic::{Board, Faults, Model, Traits};
use ofagent::tables::Pin;
use offload::{Mirror, Mode};
use openflow::{RemovedReason, syntax};
use placement::{Config, Reason};

use super::rig::Rig;
use crate::nics;

/// A switch whose NIC has had the time to take these rules.
fn settled(mode: Mode, traits: Traits, flows: &[&str]) -> Rig {
    let mut rig = Rig::offloading(Config::with_slots(64), mode, traits);
    flows.iter().for_each(|flow| rig.flow(flow).expect(flow));
    rig.wait(500);
    rig
}

/// The same with a NIC that behaves as a real driver does.
fn settled_on(model: Model, mode: Mode, flows: &[&str]) -> Rig {
    let mut rig = Rig::sized(Config::with_slots(64), &[]);
    rig.board = Some(nics::attach_model(&mut rig.tables, mode, model));
    flows.iter().for_each(|flow| rig.flow(flow).expect(flow));
    rig.wait(500);
    rig
}

/// Whether a packet of this match is forwarded, and counts as the fast tier's.
fn is_fast(rig: &mut Rig, matches: &str) -> bool {
    let frame = flow::packet::example(&syntax::matches(matches).unwrap(), PortNo(1)).unwrap();
    rig.fast_share(|rig| assert_eq!(rig.receive(1, frame).len(), 1, "{matches}")) == 1.0
}

fn board(rig: &Rig) -> &Board {
    rig.board.as_ref().unwrap()
}

fn flows(rig: &Rig, port: usize) -> Vec<String> {
    board(rig).flows(port - 1).into_iter().map(|(_, text)| text).collect()
}

fn udp(port: u16) -> Vec<u8> {
    Frame::new().udp(1, port).pad_to(100).build()
}

fn is_switched(rig: &Rig, frame: Vec<u8>) -> bool {
    nics::arrive(board(rig), 1, frame).is_ok()
}

#[track_caller]
fn assert_refused(rig: &mut Rig, cookie: u64, words: &str) {
    let rule = rig.placed(cookie);
    assert_eq!((rule.tier, rule.reason), (Tier::Software, Reason::Refused));
    assert!(rule.in_nics.as_ref().unwrap().contains(words), "{:?}", rule.in_nics);
}

#[test]
fn a_pattern_takes_the_packets_of_its_match_and_no_others() {
    let cases = [
        ("eth_src=02:00:00:00:00:07", "eth_src=02:00:00:00:00:06", "eth"),
        ("eth_dst=01:00:00:00:00:00/01:00:00:00:00:00", "eth_dst=02:00:00:00:00:01", "eth"),
        ("arp", "ip", "eth"),
        ("arp,dl_vlan=5", "ip,dl_vlan=5", "eth / vlan"),
        ("dl_vlan=2053", "dl_vlan=5", "eth / vlan"),
        ("dl_vlan=5,dl_vlan_pcp=4", "dl_vlan=5,dl_vlan_pcp=0", "eth / vlan"),
        ("ip,nw_src=10.1.0.0/16", "ip,nw_dst=10.1.0.0", "eth / ipv4"),
        ("ip,nw_dst=10.1.2.3", "ip,nw_dst=10.1.2.2", "eth / ipv4"),
        ("ip,ip_dscp=33", "ip,ip_dscp=32", "eth / ipv4"),
        ("ip,ip_ecn=1", "ip,ip_ecn=2", "eth / ipv4"),
        ("ip,nw_proto=47", "ip,nw_proto=46", "eth / ipv4"),
        ("tcp,tp_src=80", "tcp,tp_dst=80", "eth / ipv4 / tcp"),
        ("udp,dl_vlan=9,tp_dst=0x100/0xff00", "udp,dl_vlan=9,tp_dst=1", "eth / vlan / ipv4 / udp"),
        ("sctp,tp_dst=9", "sctp,tp_src=9", "eth / ipv4 / sctp"),
        ("icmp,icmp_type=3,icmp_code=4", "icmp,icmp_type=4,icmp_code=3", "eth / ipv4 / icmp"),
        ("ipv6,ipv6_src=2001:db8::1", "ipv6,ipv6_dst=2001:db8::1", "eth / ipv6"),
        ("ipv6,ipv6_dst=2001:db8::/32", "ipv6,ipv6_dst=2001:db9::", "eth / ipv6"),
        ("ipv6,ipv6_label=0x80001", "ipv6,ipv6_label=1", "eth / ipv6"),
        ("ipv6,ip_dscp=33,ip_ecn=1", "ipv6,ip_dscp=33,ip_ecn=2", "eth / ipv6"),
        ("tcp6,tp_dst=443", "udp6,tp_dst=443", "eth / ipv6 / tcp"),
        ("icmp6,icmp_type=128", "icmp6,icmp_type=129", "eth / ipv6 / icmp6"),
    ];
    let mut rig = settled(Mode::Mark, Traits::RICH, &[]);
    for (matches, other, items) in cases {
        rig.flow("delete").unwrap();
        rig.flow(&format!("in_port=1,{matches} actions=2")).expect(matches);
        rig.wait(100);
        assert_eq!(flows(&rig, 1), [format!("priority 0 pattern {items} actions mark / queue")]);
        let marks = [matches, other].map(|text| {
            let frame = flow::packet::example(&syntax::matches(text).unwrap(), PortNo(1));
            nics::arrive(board(&rig), 1, frame.expect(text)).unwrap_err().mark.is_some()
        });
        assert_eq!((marks, flows(&rig, 2).len()), ([true, false], 0), "{matches}");
    }
}

#[test]
fn a_marked_packet_is_the_fast_tiers_and_is_counted_in_software() {
    let mut rig = settled(Mode::Mark, Traits::EXACT, &["cookie=1,udp,tp_dst=7 actions=2"]);
    assert_eq!(flows(&rig, 3), ["priority 0 pattern eth / ipv4 / udp actions mark"]);
    assert_eq!(rig.send(7), [2]);
    assert_eq!(
        rig.receive(1, udp(7)).len() + rig.datapath.receive(PortNo(4), [udp(7)], rig.now).len(),
        2
    );
    let (rule, table) = (rig.placed(1), rig.tables.control().monitor().table(TableId(0)));
    assert_eq!((rule.tier, rule.stats.counts.packets, table.software), (Tier::Tcam, 3, 1));
    assert_eq!(rule.in_nics.unwrap(), "marked on port 1, 2, 3");
}

#[test]
fn what_a_nic_cannot_take_stays_in_software_with_the_reason() {
    let flows = [
        "cookie=1,priority=9,udp,tp_dst=7 actions=2",
        "cookie=2,priority=8,udp,tp_src=1 actions=3",
        "cookie=3,tcp,nw_dst=10.0.0.0/8 actions=2",
        "cookie=4,table=1,tcp actions=2",
        "cookie=5,arp,arp_op=1 actions=2",
        "cookie=6,in_port=5,icmp actions=2",
    ];
    let mut rig = settled(Mode::Mark, Traits::EXACT, &flows);
    assert_refused(&mut rig, 2, "take all its 1 priority levels");
    assert_refused(&mut rig, 3, "cannot match ipv4_dst under a mask");
    assert_refused(&mut rig, 4, "table 0 only");
    assert_refused(&mut rig, 5, "arp_op");
    assert_refused(&mut rig, 6, "no flow engine");
    assert_eq!((rig.placed(1).tier, rig.send(7), rig.send(8)), (Tier::Tcam, vec![2], vec![3]));
}

#[test]
fn a_failed_rule_keeps_the_drivers_words_and_returns_when_the_driver_does() {
    let mut rig = settled(Mode::Mark, Traits::RICH, &[]);
    rig.tables.set_pins(vec![Pin { tier: Tier::Tcam, filter: syntax::filter("tcp").unwrap() }]);
    board(&rig).set_faults(Faults { create: 1.0, ..Faults::default() });
    for flow in ["cookie=1,udp actions=2", "cookie=2,tcp actions=2"] {
        rig.flow(flow).unwrap();
    }
    rig.wait(500);
    (1..=2).for_each(|cookie| assert_refused(&mut rig, cookie, "the firmware did not answer"));
    board(&rig).set_faults(Faults::default());
    for _ in 0..15 {
        assert_eq!(rig.send(7), [2]);
        rig.wait(100);
    }
    assert_eq!([1, 2].map(|cookie| rig.placed(cookie).reason), [Reason::Promoted, Reason::Pinned]);
}

#[test]
fn in_a_full_nic_a_busy_rule_displaces_an_idle_one() {
    let rules: Vec<_> =
        (0..20).map(|n| format!("cookie={n},in_port=1,udp,tp_dst={n} actions=2")).collect();
    let rules: Vec<_> = rules.iter().map(String::as_str).collect();
    let mut rig = settled(Mode::Mark, Traits { capacity: 8, ..Traits::RICH }, &rules);
    assert_refused(&mut rig, 19, "the flow table is full");
    for _ in 0..30 {
        (0..5).for_each(|_| assert_eq!(rig.send(19), [2]));
        rig.wait(100);
    }
    assert_eq!(rig.placed(19).tier, Tier::Tcam);
}

#[test]
fn a_queued_packet_whose_mark_is_reused_or_outranked_gets_its_own_rule() {
    let mut rig = settled(Mode::Mark, Traits::RICH, &["priority=1,udp,tp_dst=7 actions=2"]);
    let queued = nics::arrive(board(&rig), 1, udp(7)).unwrap_err();
    let exits = |rig: &mut Rig| {
        rig.wait(100);
        let sent = rig.datapath.receive_marked(PortNo(1), [queued.clone()], rig.now);
        sent.iter().map(|sent| sent.port.0).collect::<Vec<_>>()
    };
    rig.flow("priority=2,udp,tp_src=1 actions=4").unwrap();
    assert_eq!(exits(&mut rig), [4]);
    rig.flow("delete").unwrap();
    rig.wait(100);
    rig.flow("udp,tp_dst=8 actions=3").unwrap();
    assert!(exits(&mut rig).is_empty());
    assert_eq!(nics::arrive(board(&rig), 1, udp(8)).unwrap_err().mark, queued.mark);
}

#[test]
fn a_nic_rewrites_and_forwards_as_an_lcore_would() {
    let rule = "cookie=1,udp,dl_vlan=5 actions=pop_vlan,set_field:02:01:02:03:04:05->eth_dst,\
                set_field:02:00:00:00:00:09->eth_src,set_field:192.0.2.1->ip_src,\
                set_field:192.0.2.2->ip_dst,set_field:258->udp_src,set_field:53->udp_dst,2";
    let (mut rig, frame) =
        (settled(Mode::Full, Traits::RICH, &[rule]), Frame::new().vlan(5).udp(1, 2));
    let by_nic = nics::arrive(board(&rig), 1, frame.build()).unwrap();
    assert_eq!(by_nic, rig.datapath.receive(PortNo(1), [frame.build()], rig.now));
    rig.wait(1100);
    let (monitor, bytes) = (rig.tables.control().monitor().clone(), 2 * frame.build().len() as u64);
    let rule = rig.placed(1);
    assert_eq!(rule.stats.counts, Counts { packets: 2, bytes });
    assert_eq!(rule.in_nics.unwrap(), "marked on port 1, 2, 3; switched on port 1, 3");
    let [input, output] = [1, 2].map(|port| monitor.port(PortNo(port)).unwrap());
    assert_eq!((input.rx.packets, output.tx.packets, monitor.totals().tx), (2, 2, 2));
}

#[test]
fn what_needs_an_lcore_is_only_marked() {
    let mut rig = settled(Mode::Full, Traits::RICH, &[]);
    rig.meter("meter=1,pktps,bands=type=drop,rate=9").unwrap();
    let needy =
        ["dec_ttl,2", "2,3", "4", "1", "controller", "goto_table:1", "meter:1,2", "2,dec_ttl"];
    for (actions, switches) in
        needy.map(|own| (own, false)).into_iter().chain([("write_actions(2)", true)])
    {
        rig.flow(&format!("udp actions={actions}")).unwrap();
        rig.wait(500);
        assert_eq!(is_switched(&rig, udp(1)), switches, "{actions}");
    }
}

#[test]
fn a_nic_stops_switching_when_a_port_or_a_setting_forbids_it() {
    let mut rig = settled(Mode::Full, Traits::RICH, &["udp actions=2"]);
    let up = PortState::default();
    for (port, state, settings) in [
        (2, PortState { link_down: true, ..up }, Settings::default()),
        (2, PortState { no_forward: true, ..up }, Settings::default()),
        (1, PortState { no_receive: true, ..up }, Settings::default()),
        (1, up, Settings { standalone: true, ..Settings::default() }),
    ] {
        assert!(is_switched(&rig, udp(1)));
        rig.tables.set_port(PortNo(port), state);
        rig.tables.set_settings(settings);
        nics::barrier(&mut rig.tables);
        assert!(!is_switched(&rig, udp(1)), "{state:?} {settings:?}");
        rig.tables.set_port(PortNo(port), up);
        rig.tables.set_settings(Settings::default());
        rig.wait(100);
    }
}

#[test]
fn a_fragment_or_a_second_tag_never_slips_past_a_higher_rule() {
    let mut fragment = udp(7);
    fragment[20] |= 0x20;
    let twice_tagged = Frame::new().vlan(5).vlan(5).udp(1, 7).build();
    for lower in ["in_port=1", "ip", "udp", "dl_vlan=5"] {
        let flows =
            ["priority=2,udp,tp_dst=7 actions=drop", &format!("priority=1,{lower} actions=2")];
        let mut rig = settled(Mode::Full, Traits::RICH, &flows);
        assert!(is_switched(&rig, udp(7)));
        assert_eq!(is_switched(&rig, udp(8)), ["ip", "udp"].contains(&lower), "{lower}");
        for frame in [&fragment, &twice_tagged] {
            assert_eq!(rig.receive(1, frame.clone()), [], "{lower}");
        }
    }
}

#[test]
fn late_counters_cost_a_busy_rule_neither_its_life_nor_its_rate() {
    let rule = "cookie=1,idle_timeout=1,send_flow_rem,udp actions=2";
    let (mut rig, mut sent) = (settled(Mode::Full, Traits::RICH, &[]), 0);
    rig.flow(rule).unwrap();
    for tenth in 0..150 {
        // For five seconds the driver cannot read the counter at all.
        board(&rig).set_faults(Faults {
            query: f64::from((50..100).contains(&tenth)),
            ..Faults::default()
        });
        (0..10).for_each(|_| sent += rig.send(1).len() as u64);
        rig.wait(100);
        let rate = rig.placed(1).rate.0;
        assert!(tenth < 3 || rate > 50.0, "{rate} packets/s after {tenth} tenths");
    }
    assert!(is_switched(&rig, udp(1)));
    rig.wait(8000);
    let [notice] = &rig.notices()[..] else { panic!("one rule has gone") };
    assert_eq!((notice.reason, notice.counts.packets), (RemovedReason::IdleTimeout, sent + 1));
    assert_eq!((flows(&rig, 1).len(), board(&rig).counters()), (0, 0));
}

#[test]
fn removing_a_port_removes_only_its_own_flows_even_if_it_is_the_proxy() {
    let flows =
        ["cookie=1,tcp actions=1", "cookie=2,udp actions=drop", "cookie=3,in_port=1,arp actions=2"];
    let mut rig = settled(Mode::Full, Traits::RICH, &flows);
    let mut kept = board(&rig).flows(1);
    kept.retain(|(_, text)| !text.contains("represented_port"));
    rig.tables.remove_port(PortNo(1)).unwrap();
    rig.wait(2500);
    assert_eq!((board(&rig).flows(0), board(&rig).flows(1), kept.len()), (vec![], kept, 3));
    assert!(!rig.tables.fast_tier_as::<Mirror>().unwrap().holds(PortNo(1)));
    assert_refused(&mut rig, 3, "no flow engine");
    assert_eq!(rig.cookies(), [1, 2, 3]);
}

#[test]
fn a_flow_that_would_not_go_is_destroyed_once_the_driver_recovers() {
    let mut rig = settled(Mode::Mark, Traits::RICH, &["udp actions=2"]);
    board(&rig).set_faults(Faults { destroy: 1.0, ..Faults::default() });
    rig.flow("delete").unwrap();
    rig.wait(100);
    assert_eq!((rig.send(1), flows(&rig, 1).len()), (vec![], 1));
    board(&rig).set_faults(Faults::default());
    let Rig { board: Some(board), tables, .. } = &mut rig else { unreachable!() };
    nics::commit_until(tables, |_| (0..3).all(|port| board.flows(port).is_empty()));
}

#[test]
fn on_i40e_a_rule_marks_every_packet_type_that_it_spans() {
    const IPV4: [&str; 4] = ["tcp", "udp", "sctp", "icmp"];
    const IPV6: [&str; 4] = ["tcp6", "udp6", "sctp6", "icmp6"];
    let every_type = [&IPV4[..], &IPV6, &["arp"]].concat();
    let cases: [(_, _, &[_]); 5] = [
        ("ip,", "nw_dst=10.0.0.1", &IPV4),
        ("ipv6,", "ipv6_dst=2001:db8::1", &IPV6),
        ("sctp,", "nw_dst=10.0.0.1", &["sctp"]),
        ("icmp,", "nw_dst=10.0.0.1", &["icmp"]),
        ("", "dl_vlan=5", &every_type),
    ];
    let mut rig = settled_on(Model::I40e, Mode::Mark, &[]);
    for (protocol, field, types) in cases {
        rig.flow(&format!("cookie=1,{protocol}{field} actions=2")).unwrap();
        rig.wait(100);
        assert_eq!(flows(&rig, 1).len(), types.len(), "{protocol}{field}");
        assert_eq!(rig.placed(1).in_nics.unwrap(), "marked on port 1, 2, 3");
        for kind in types {
            assert!(is_fast(&mut rig, &format!("{kind},{field}")), "{kind} of {protocol}{field}");
        }
        rig.flow("delete").unwrap();
        rig.wait(100);
        assert_eq!(flows(&rig, 1), [""; 0]);
    }
}

#[test]
fn on_ice_no_rule_keeps_tcp_and_udp_rules_out_by_its_protocol() {
    let mut rules = [
        "cookie=1,icmp,nw_dst=10.0.0.1 actions=2",
        "cookie=2,ip,nw_dst=10.0.0.2 actions=2",
        "cookie=3,tcp,nw_dst=10.0.0.3 actions=2",
        "cookie=4,udp,nw_dst=10.0.0.4 actions=2",
    ];
    for _ in 0..rules.len() {
        rules.rotate_left(1);
        let mut rig = settled_on(Model::Ice, Mode::Mark, &rules);
        for (kind, host) in [("tcp", 2), ("udp", 2), ("sctp", 2), ("tcp", 3), ("udp", 4)] {
            assert!(is_fast(&mut rig, &format!("{kind},nw_dst=10.0.0.{host}")), "{kind} {host}");
        }
        assert!(!is_fast(&mut rig, "icmp,nw_dst=10.0.0.2"));
        assert_refused(&mut rig, 1, "would bar all flows for TCP");
    }
}

#[test]
fn a_rule_that_is_refused_for_one_packet_type_keeps_no_flow_for_the_others() {
    let mut rig = settled_on(Model::I40e, Mode::Mark, &["udp,nw_dst=10.0.0.1,tp_dst=7 actions=2"]);
    rig.flow("cookie=2,ip,nw_dst=10.0.0.2 actions=2").unwrap();
    rig.wait(100);
    assert_refused(&mut rig, 2, "input set");
    assert_eq!(flows(&rig, 1), ["priority 0 pattern eth / ipv4 / udp actions mark"]);
}

/// Rules of which each overlaps all those before it, and has a lower priority. Rule N has cookie N.
fn nested_prefixes(count: u64) -> Vec<String> {
    let rule =
        |n| format!("cookie={n},priority={},ip,nw_dst=10.0.0.0/{} actions=2", 99 - n, 32 - n);
    (0..count).map(rule).collect()
}

#[test]
fn on_mlx5_marks_are_in_group_1_and_other_packets_still_arrive() {
    let mut rig = settled_on(Model::Mlx5, Mode::Mark, &["table=0,arp,arp_op=1 actions=2"]);
    let jump =
        ["group 1 priority 32 pattern eth actions queue", "priority 3 pattern eth actions jump"];
    assert_eq!(flows(&rig, 1), jump);
    nested_prefixes(10).iter().for_each(|rule| rig.flow(rule).unwrap());
    rig.wait(500);
    assert!(is_fast(&mut rig, "ip,nw_dst=10.0.1.0"), "the tenth level");
    assert!(flows(&rig, 1)[2..].iter().all(|flow| flow.starts_with("group 1 ")));
    assert!(!is_fast(&mut rig, "arp,arp_op=1"));

    rig.tables.remove_port(PortNo(1)).unwrap();
    rig.wait(100);
    assert_eq!(flows(&rig, 1), [""; 0]);
    assert_eq!(flows(&rig, 2)[..2], jump);
}

#[test]
fn on_mlx5_transfer_flows_stay_in_group_0() {
    let rig = settled_on(Model::Mlx5, Mode::Full, &["udp actions=2"]);
    let transfer = "priority 0 pattern eth / ipv4 / udp actions count / represented_port";
    assert_eq!(flows(&rig, 1).last().unwrap(), transfer);
    assert!(is_switched(&rig, udp(1)));
}

#[test]
fn an_mlx5_that_denies_group_1_marks_in_group_0() {
    let mut rig = settled_on(Model::Mlx5WithoutRawIo, Mode::Mark, &[]);
    nested_prefixes(5).iter().for_each(|rule| rig.flow(rule).unwrap());
    rig.wait(500);
    assert!(is_fast(&mut rig, "ip,nw_dst=10.0.0.4"), "the fourth level");
    assert_refused(&mut rig, 4, "take all its 4 priority levels");
}

#[test]
fn a_jump_that_will_not_go_keeps_its_default_flow() {
    let mut rig = settled_on(Model::Mlx5, Mode::Mark, &[]);
    board(&rig).set_faults(Faults { destroy: 1.0, ..Faults::default() });
    rig.tables.remove_port(PortNo(1)).unwrap();
    rig.wait(100);
    // The jump is tried when it is destroyed and again when it is dropped, and nothing else is.
    assert_eq!(board(&rig).failures(), 2);
    assert!(!is_switched(&rig, udp(1)));
}
