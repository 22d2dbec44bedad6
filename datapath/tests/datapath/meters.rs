//! Meters, in virtual time.

use std::time::Duration;

use datapath::{DropReason, MeterCounts};
use flow::{Counts, Field, MeterId, RuleId, Time};

use crate::rig::Rig;
use crate::support::{Switch, assert_within, field, plain, sized, udp};

const AF11: u8 = 10;
const AF12: u8 = 12;
const AF13: u8 = 14;

fn metered(meter: &str) -> String {
    format!("meter=1,{meter}\n actions=meter:1,2")
}

/// Offers `frames`, in turn and evenly spaced, to three workers in turn. Returns what passes in
/// `seconds`, after two seconds at most in which the first burst is spent.
fn passed(meter: &str, frames: &[Vec<u8>], pps: u64, seconds: f64) -> Vec<Vec<u8>> {
    let mut rig = Rig::new(3, &metered(meter));
    let count = (pps as f64 * seconds) as usize;
    let lead_in = count.min(2 * pps as usize);
    for (n, frame) in frames.iter().cycle().take(lead_in + count).enumerate() {
        if n == lead_in {
            rig.sent();
        }
        rig.world.now = Time(n as u64 * 1_000_000_000 / pps);
        rig.receive(n % 3, 1, [frame.clone()]);
    }
    rig.sent().into_iter().map(|(_, frame)| frame).collect()
}

fn kilobits(frames: &[Vec<u8>]) -> usize {
    frames.iter().map(Vec::len).sum::<usize>() * 8 / 1000
}

fn marked(frames: &[Vec<u8>], dscp: u8) -> usize {
    frames.iter().filter(|frame| field(frame, Field::IpDscp) == dscp.into()).count()
}

#[test]
fn a_packet_rate_holds_across_workers() {
    let frames = passed("pktps,bands=type=drop,rate=1000", &[sized(60), sized(1500)], 2700, 2.0);
    assert_within(2.0, frames.len(), 2000);
}

#[test]
fn a_bit_rate_holds_across_workers_and_lengths() {
    let frames = passed("kbps,bands=type=drop,rate=5000", &[60, 1500, 577].map(sized), 2500, 2.0);
    assert_within(2.0, kilobits(&frames), 10_000);
}

#[test]
fn a_sender_that_pauses_as_tcp_does_still_gets_the_whole_rate() {
    let mut rig = Rig::new(1, &metered("kbps,bands=type=drop,rate=2000"));
    for pause in 0..=10 {
        rig.sent();
        rig.world.now = Time(pause * 400_000_000);
        (0..200).for_each(|_| rig.receive(0, 1, [sized(1000)]));
    }
    assert_within(
        2.0,
        kilobits(&rig.sent().into_iter().map(|sent| sent.1).collect::<Vec<_>>()),
        800,
    );
}

#[test]
fn a_rate_of_40_gigabits_holds_for_short_frames() {
    let meter = "kbps,burst,bands=type=drop,rate=40000000,burst_size=20";
    assert_within(2.0, kilobits(&passed(meter, &[sized(60)], 125_000_000, 4e-5)), 1600);
}

#[test]
fn a_rate_of_a_few_packets_a_second_holds() {
    assert_within(2.0, passed("pktps,bands=type=drop,rate=5", &[plain()], 7, 100.0).len(), 500);
    for (len, pps) in [(1500, 12), (9000, 2)] {
        let frames = passed("kbps,bands=type=drop,rate=100", &[sized(len)], pps, 100.0);
        assert_within(2.0, kilobits(&frames), 10_000);
    }
}

#[test]
fn traffic_below_the_rate_all_passes() {
    assert_eq!(passed("pktps,bands=type=drop,rate=1000", &[plain()], 990, 2.0).len(), 1980);
}

#[test]
fn a_burst_passes_at_once_and_silence_saves_up_no_more() {
    for meter in [
        "pktps,burst,bands=type=drop,rate=100,burst_size=50",
        "kbps,burst,bands=type=drop,rate=80,burst_size=40",
    ] {
        let mut switch = Switch::new(&metered(meter));
        for (silence, passes) in [(0, 50), (200, 20), (3_600_000, 50)] {
            switch.now = switch.now + Duration::from_millis(silence);
            assert_eq!(switch.burst(1, vec![plain(); 100]).len(), passes, "{meter}");
        }
    }
}

#[test]
fn a_frame_longer_than_the_burst_is_not_shut_out_for_ever() {
    let mut switch = Switch::new(&metered("kbps,burst,bands=type=drop,rate=1000,burst_size=1"));
    assert_eq!(switch.burst(1, vec![sized(1500); 3]).len(), 1);
}

#[test]
fn a_remark_band_marks_the_excess_and_drops_nothing() {
    let meter = "pktps,bands=type=dscp_remark,rate=1000,prec_level=2";
    let frames = passed(meter, &[udp().dscp(AF11).build()], 2500, 2.0);
    assert_within(2.0, marked(&frames, AF11), 2000);
    assert_eq!(marked(&frames, AF11) + marked(&frames, AF13), 5000);
    assert!(frames.contains(&udp().dscp(AF13).build()));
}

#[test]
fn each_of_several_bands_holds_its_own_rate() {
    let (remark, drop) = ("type=dscp_remark,rate=370,prec_level=1", "type=drop,rate=1000");
    for (bands, pps) in [([remark, drop], 2000), ([drop, remark], 2700)] {
        let meter = format!("pktps,bands={}", bands.join(","));
        let frames = passed(&meter, &[udp().dscp(AF11).build()], pps, 3.0);
        assert_within(2.0, marked(&frames, AF11), 1110);
        assert_within(2.0, marked(&frames, AF12), 1890);
    }
}

#[test]
fn the_next_table_matches_the_new_mark_and_an_earlier_output_keeps_the_old() {
    let mut switch = Switch::new(
        "meter=1,pktps,burst,bands=type=dscp_remark,rate=1,burst_size=1,prec_level=1
         actions=2,goto_table:1
         table=1 actions=meter:1,goto_table:2
         table=2,ip,ip_dscp=12 actions=3",
    );
    let [old, new] = [AF11, AF12].map(|dscp| udp().dscp(dscp).build());
    assert_eq!(switch.burst(1, vec![old.clone(); 2]), [(2, old.clone()), (2, old), (3, new)]);
}

#[test]
fn rules_share_a_meter_and_count_what_it_drops() {
    let mut switch = Switch::new(
        "meter=1,pktps,burst,bands=type=drop,rate=1,burst_size=3
         in_port=1 actions=meter:1,3
         in_port=2 actions=meter:1,3",
    );
    assert_eq!([1, 2].map(|port| switch.burst(port, vec![plain(); 2]).len()), [2, 1]);
    assert_eq!(switch.agent.rule_counts(RuleId(1)).packets, 2);
    assert_eq!(switch.agent.drops(), [(DropReason::Meter, 1)]);
}

#[test]
fn each_packet_counts_in_the_one_band_that_applied() {
    let bands = "type=dscp_remark,rate=1,burst_size=2,prec_level=1,type=drop,rate=2,burst_size=5";
    let mut rig = Rig::new(2, &metered(&format!("pktps,burst,bands={bands}")));
    (0..2).for_each(|lcore| rig.receive(lcore, 1, vec![plain(); 6]));
    let counts = |packets| Counts { packets, bytes: packets * 100 };
    let expected = MeterCounts { total: counts(12), bands: vec![counts(3), counts(7)] };
    assert_eq!(rig.agent.meter_counts(MeterId(1)), Some(expected));
}

#[test]
fn rules_follow_their_meter_as_it_is_replaced_and_removed() {
    let mut switch = Switch::new(&metered("pktps,burst,bands=type=drop,rate=1,burst_size=1"));
    assert_eq!(switch.burst(1, vec![plain(); 9]).len(), 1);
    switch.agent.load("meter=1,pktps,burst,bands=type=drop,rate=1,burst_size=4");
    assert_eq!(switch.burst(1, vec![plain(); 9]).len(), 4);
    switch.agent.remove_meter(MeterId(1));
    switch.agent.commit();
    assert_eq!(switch.burst(1, vec![plain(); 9]).len(), 9);
    assert_eq!(switch.agent.meter_counts(MeterId(1)), None);
}

#[test]
fn a_meter_does_not_reorder_an_earlier_tables_output() {
    let mut switch = Switch::new(
        "meter=1,kbps,burst,bands=type=drop,rate=1,burst_size=4
         actions=2,goto_table:1
         table=1 actions=meter:1,3",
    );
    // The meter drops the long frame, and still has room for the short one behind it.
    let sent = switch.burst(1, [100, 1000, 200].map(sized));
    let order: Vec<_> = sent.iter().map(|(port, frame)| (*port, frame.len())).collect();
    assert_eq!(order, [(2, 100), (2, 1000), (2, 200), (3, 100), (3, 200)]);
}
