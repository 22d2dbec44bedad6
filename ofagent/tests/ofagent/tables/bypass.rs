//! A busy lcore does not search a TCAM that serves few of its packets.

use flow::packet::build::Frame;
use flow::{BURST, PortNo, TableId};
use placement::{Config, Policy};

use super::rig::Rig;

const RULES: u16 = 512;

fn switch(policy: Policy) -> Rig {
    let mut rig = Rig::sized(Config { policy, ..Config::with_slots(16) }, &[]);
    (0..RULES).for_each(|port| rig.flow(&format!("udp,tp_dst={port} actions=2")).unwrap());
    rig.tables.commit();
    rig
}

/// Sends 32,768 packets to these UDP ports in turn, and returns how many bypassed the TCAM.
fn bypassed(rig: &mut Rig, ports: std::ops::Range<u16>, burst_len: usize) -> u64 {
    let monitor = rig.tables.control().monitor().clone();
    let before = monitor.bypassed(TableId(0));
    let frames: Vec<_> =
        ports.map(|port| Frame::new().udp(1, port).build()).cycle().take(1 << 15).collect();
    for burst in frames.chunks(burst_len) {
        assert_eq!(rig.datapath.receive(PortNo(1), burst.to_vec(), rig.now).len(), burst_len);
        rig.wait(1);
    }
    monitor.bypassed(TableId(0)) - before
}

#[test]
fn even_traffic_bypasses_the_tcam_as_software_until_a_few_rules_become_busy() {
    let mut rig = switch(Policy::Adaptive);
    bypassed(&mut rig, 0..RULES, BURST);
    let share = rig.fast_share(|rig| assert_eq!(bypassed(rig, 0..RULES, BURST), 1 << 15));
    assert_eq!(share, 0.0);

    // The next trial comes within half a million lookups.
    (0..17).for_each(|_| _ = bypassed(&mut rig, 300..308, BURST));
    let share = rig.fast_share(|rig| assert_eq!(bypassed(rig, 300..308, BURST), 0));
    assert_eq!(share, 1.0);
}

#[test]
fn an_lcore_with_time_to_spare_or_the_papers_policy_always_searches() {
    assert_eq!(bypassed(&mut switch(Policy::Adaptive), 0..RULES, 16), 0);
    assert_eq!(bypassed(&mut switch(Policy::Paper), 0..RULES, BURST), 0);
}
