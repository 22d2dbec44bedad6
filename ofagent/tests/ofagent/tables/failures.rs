//! What every fast tier must get right when a busy rule, its port or its room goes away.

use flow::PortNo;
use placement::Config;

use super::back_ends::BackEnd;
use super::rig::Rig;
use crate::nics;

on_each_back_end!(
    a_change_to_a_busy_rule_is_in_force_after_a_barrier,
    a_full_fast_tier_refuses_no_rule_and_loses_no_packet,
    a_busy_rule_outlives_its_port,
    a_reset_counter_gets_no_packet_from_before,
);

const ONE_TABLE: [&str; 1] = ["cookie=1,priority=5,udp,tp_dst=7 actions=2"];
const TWO_TABLES: [&str; 2] = [
    "cookie=2,priority=5,udp actions=goto_table:1",
    "cookie=1,table=1,priority=5,udp,tp_dst=7 actions=2",
];
/// How many packets [`busy`] sends.
const WARM_UP: u64 = 1000;

/// Two switches that have long sent UDP port 7 to port 2, each with the table of the last rule.
fn busy(back_end: BackEnd) -> [(Rig, u8); 2] {
    [(&ONE_TABLE[..], 0), (&TWO_TABLES, 1)].map(|(flows, table)| {
        let mut rig = Rig::on(back_end, Config::with_slots(16), flows);
        for _ in 0..WARM_UP / 50 {
            (0..50).for_each(|_| assert_eq!(rig.send(7), [2]));
            rig.wait(100);
        }
        (rig, table)
    })
}

fn a_change_to_a_busy_rule_is_in_force_after_a_barrier(back_end: BackEnd) {
    let changes: [(&str, &str, &[u32]); 4] = [
        ("modify_strict", "priority=5,udp,tp_dst=7 actions=3", &[3]),
        ("add", "priority=5,udp,tp_dst=7 actions=3", &[3]),
        ("add", "priority=6,udp,tp_src=1 actions=3", &[3]),
        ("delete_strict", "priority=5,udp,tp_dst=7", &[]),
    ];
    for (command, rule, ports) in changes {
        for (mut rig, table) in busy(back_end) {
            rig.flow(&format!("{command} table={table},{rule}")).unwrap();
            nics::barrier(&mut rig.tables);
            assert_eq!(rig.send_uncommitted(7), ports, "{command} table={table},{rule}");
        }
    }
}

fn a_full_fast_tier_refuses_no_rule_and_loses_no_packet(back_end: BackEnd) {
    let mut rig = Rig::on(back_end, Config::with_slots(4), &[]);
    for port in 0..40 {
        rig.flow(&format!("cookie={port},udp,tp_dst={port} actions=2")).unwrap();
    }
    for _ in 0..20 {
        (0..40).for_each(|port| assert_eq!(rig.send(port), [2]));
        rig.wait(100);
        assert!(rig.tables.placement().counts().used_slots <= 4);
    }
    rig.await_counters();
    assert!(rig.dump().iter().all(|rule| rule.counts.packets == 20));
}

fn a_busy_rule_outlives_its_port(back_end: BackEnd) {
    for (mut rig, _) in busy(back_end) {
        rig.await_counters();
        rig.tables.remove_port(PortNo(2)).unwrap();
        // The new port takes the old one's position, and must not get its packets.
        rig.tables.add_port(PortNo(20)).unwrap();
        nics::barrier(&mut rig.tables);
        assert!(rig.send(7).is_empty());
        rig.await_counters();
        assert_eq!(rig.dump()[0].counts.packets, WARM_UP + 1);
    }
}

fn a_reset_counter_gets_no_packet_from_before(back_end: BackEnd) {
    for (mut rig, table) in busy(back_end) {
        let reset =
            format!("modify_strict table={table},reset_counts,priority=5,udp,tp_dst=7 actions=2");
        rig.flow(&reset).unwrap();
        nics::barrier(&mut rig.tables);
        rig.await_counters();
        (0..3).for_each(|_| assert_eq!(rig.send(7), [2]));
        rig.await_counters();
        assert_eq!(rig.dump()[0].counts.packets, 3);
    }
}
