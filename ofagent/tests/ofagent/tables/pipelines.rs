//! Pieces and paths are invisible: under random pipelines that rewrite their packets, and random
//! changes to them, a switch with a fast tier does and counts what one without does.

use flow::packet::build::Frame;
use flow::{Cut, PortNo, TableId};
use placement::Config;
use rand::prelude::*;

use super::back_ends::BackEnd;
use super::rig::Rig;
use crate::nics;

const SEEDS: u64 = 10;
const STEPS: usize = 40;
const TABLES: u8 = 4;

on_each_back_end!(a_fast_tier_changes_no_packet_and_no_counter_of_a_pipeline);

fn a_fast_tier_changes_no_packet_and_no_counter_of_a_pipeline(back_end: BackEnd) {
    let cuts: Vec<Cut> = (0..SEEDS).flat_map(|seed| run(seed, back_end)).collect();
    let count = |is_kind: fn(&Cut) -> bool| cuts.iter().filter(|cut| is_kind(cut)).count();
    let exercised = [
        count(|cut| cut.rules.len() == 1),
        count(|cut| cut.rules.len() == 2),
        count(|cut| cut.rules.len() > 2),
        count(|cut| !cut.covers.is_empty()),
    ];
    let takes_cuts = back_end == BackEnd::Lcores;
    assert!(exercised.iter().all(|&cuts| (cuts >= 10) == takes_cuts), "{exercised:?}");
}

/// Returns the cuts that the fast tier held at each step.
fn run(seed: u64, back_end: BackEnd) -> Vec<Cut> {
    println!("seed {seed}");
    let rng = &mut StdRng::seed_from_u64(seed);
    let slots = [24, 64, 512][seed as usize % 3];
    let mut rigs =
        [Rig::on(back_end, Config::with_slots(slots), &[]), Rig::sized(Config::with_slots(0), &[])];
    let mut rules: Vec<String> =
        (0..TABLES).map(|table| format!("table={table},priority=0")).collect();
    rules.extend((0..150).map(|_| random_rule(rng)));
    let mut requests: Vec<String> = rules.iter().map(|rule| add(rule, rng)).collect();
    let mut frames: Vec<Vec<u8>> = (0..30).map(|_| random_frame(rng)).collect();
    for rig in &mut rigs {
        // It drops every packet, so the order within a burst makes no difference.
        rig.meter("meter=1,pktps,band=type=drop,rate=0").unwrap();
        rig.group("group_id=1,type=all,bucket=output:2,bucket=dec_ttl,output:3").unwrap();
    }

    let mut cuts = Vec::new();
    for _ in 0..STEPS {
        for request in requests.drain(..) {
            let [ours, expected] = rigs.each_mut().map(|rig| rig.flow(&request));
            assert_eq!(ours, expected, "{request}");
        }
        rigs.iter_mut().for_each(|rig| nics::barrier(&mut rig.tables));
        for _ in 0..12 {
            let burst: Vec<_> = (0..20).map(|_| frames.choose(rng).unwrap().clone()).collect();
            let [ours, expected] = rigs.each_mut().map(|rig| outcomes(rig, &burst));
            assert_eq!(ours, expected);
        }
        rigs.iter_mut().for_each(|rig| rig.wait(100));
        if !back_end.counts_late() {
            compare_counters(&rigs);
        }
        cuts.extend(rigs[0].tables.placement().tiers().cuts().map(|(_, cut)| cut.clone()));

        *frames.choose_mut(rng).unwrap() = random_frame(rng);
        requests.extend((0..3).map(|_| random_change(&mut rules, rng)));
    }
    rigs.iter_mut().for_each(Rig::await_counters);
    compare_counters(&rigs);
    cuts
}

/// The frames that leave by each port, and the packet-ins. Different flows may leave in any order.
fn outcomes(rig: &mut Rig, burst: &[Vec<u8>]) -> Vec<String> {
    let sent = match rig.board {
        Some(_) => burst.iter().flat_map(|frame| rig.receive(1, frame.clone())).collect(),
        None => rig.datapath.receive(PortNo(1), burst.to_vec(), rig.now),
    };
    let mut outcomes: Vec<String> = sent.iter().map(|sent| format!("{sent:?}")).collect();
    for (upcall, origin) in rig.tables.upcalls() {
        outcomes.push(format!("{origin:?} {} {:?}", upcall.metadata, upcall.frame));
    }
    outcomes.sort();
    outcomes
}

fn compare_counters(rigs: &[Rig; 2]) {
    let of_rules =
        |rig: &Rig| Vec::from_iter(rig.dump().iter().map(|rule| (rule.cookie, rule.counts)));
    assert_eq!(of_rules(&rigs[0]), of_rules(&rigs[1]));
    for table in (0..TABLES).map(TableId) {
        let [ours, expected] =
            rigs.each_ref().map(|rig| rig.tables.control().monitor().table(table));
        assert_eq!((ours.lookups, ours.matched), (expected.lookups, expected.matched), "{table}");
    }
}

fn random_change(rules: &mut Vec<String>, rng: &mut StdRng) -> String {
    let known = rules.choose(rng).unwrap().clone();
    match rng.random_range(0..5) {
        0 => format!("delete_strict {known}"),
        1 => format!("modify_strict {known} actions={}", random_actions(&known, rng)),
        2 => add(&known, rng),
        _ => {
            rules.push(random_rule(rng));
            add(rules.last().unwrap(), rng)
        }
    }
}

fn add(rule: &str, rng: &mut StdRng) -> String {
    format!("cookie={},{rule} actions={}", rng.random::<u32>(), random_actions(rule, rng))
}

/// A rule's table, priority and match.
fn random_rule(rng: &mut StdRng) -> String {
    let mut fields = vec![
        format!("table={}", rng.random_range(0..TABLES)),
        format!("priority={}", rng.random_range(1..60_000)),
        "udp".into(),
    ];
    let conditions = [
        format!("nw_dst=10.0.{}.0/{}", rng.random_range(0..8), rng.random_range(22..=24)),
        format!("nw_src=10.1.0.{}", rng.random_range(0..16)),
        format!("tp_dst={}/{}", rng.random_range(0..16), [0xffff, 0xfffc, 3].choose(rng).unwrap()),
        format!("dl_vlan={}", [5, 6, 0xffff].choose(rng).unwrap()),
        format!("metadata={}/{}", rng.random_range(0..4), rng.random_range(1..4)),
        format!("ip_dscp={}", [0, 40].choose(rng).unwrap()),
    ];
    let len = rng.random_range(2..=3);
    fields.extend(conditions.choose_multiple(rng, len).cloned());
    fields.join(",")
}

fn random_actions(rule: &str, rng: &mut StdRng) -> String {
    const OF_ANY_PACKET: [&str; 6] = [
        "output:3",
        "controller",
        "group:1",
        "push_vlan:0x8100,set_field:0x1006->vlan_vid",
        "set_field:02:00:00:00:00:09->eth_dst",
        "set_field:02:00:00:00:00:08->eth_src",
    ];
    const OF_UDP: [&str; 4] =
        ["dec_ttl", "set_field:10.0.1.1->ip_dst", "set_field:3->udp_dst", "set_field:10->ip_dscp"];
    let mut choices = OF_ANY_PACKET.to_vec();
    choices.extend(OF_UDP.iter().filter(|_| rule.contains("udp")).cycle().take(8));
    choices.extend(rule.contains("dl_vlan=5").then_some("pop_vlan"));
    let table: u8 = rule["table=".len()..][..1].parse().unwrap();
    let next = table + *[1, 1, 1, 2].choose(rng).unwrap();
    let goes_on = next < TABLES && rng.random_bool(0.9);

    let mut actions: Vec<String> = Vec::new();
    actions.extend(rng.random_bool(0.03).then(|| "meter:1".into()));
    actions.extend(rng.random_bool(0.6).then(|| choices.choose(rng).unwrap().to_string()));
    actions.extend((!goes_on).then(|| "output:2".into()));
    actions.extend(rng.random_bool(0.05).then(|| "clear_actions".into()));
    actions.extend(rng.random_bool(0.1).then(|| "write_actions(output:3)".into()));
    actions.extend(
        rng.random_bool(0.3).then(|| format!("write_metadata:{}/3", rng.random_range(0..4))),
    );
    actions.extend(goes_on.then(|| format!("goto_table:{next}")));
    actions.join(",")
}

fn random_frame(rng: &mut StdRng) -> Vec<u8> {
    let source = [10, 1, 0, rng.random_range(0..16)];
    let destination = [10, 0, rng.random_range(0..8), rng.random()];
    let mut frame = Frame::new().udp(1, rng.random_range(0..16)).ipv4(source, destination);
    frame = frame.ttl(*[1, 2, 64, 64].choose(rng).unwrap());
    for _ in 0..*[0, 0, 1, 2].choose(rng).unwrap() {
        frame = frame.vlan(rng.random_range(5..=6));
    }
    let mut frame = frame.pad_to(rng.random_range(60..100)).build();
    if rng.random_bool(0.1) {
        frame.truncate(rng.random_range(14..44));
    }
    frame
}
