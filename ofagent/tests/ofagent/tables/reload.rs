//! New files in place of the old.

use flow::Tier;
use ofagent::tables::{Change, Contents, Misfit, Pin, Reloaded};
use openflow::syntax;
use placement::Config;

use super::rig::Rig;

fn contents(lines: &[&str]) -> Contents {
    let mut contents = Contents::default();
    for line in lines {
        match line.split_once('=').unwrap().0 {
            "meter" => contents.meters.push(syntax::meter(line).unwrap()),
            "group_id" => contents.groups.push(syntax::group(line).unwrap()),
            _ => contents.flows.push(syntax::flow(line).unwrap()),
        }
    }
    contents
}

fn reload(rig: &mut Rig, lines: &[&str]) -> Result<Reloaded, Misfit> {
    let config = rig.tables.placement().config().clone();
    rig.tables.reload(&contents(lines), config, Vec::new(), rig.now).map_err(|(misfit, _)| misfit)
}

const METER: &str = "meter=1,pktps,bands=type=drop,rate=1000";
const FIRST: [&str; 5] = [
    METER,
    "group_id=1,type=all,bucket=4",
    "cookie=1,udp,tp_dst=1 actions=2",
    "cookie=2,udp,tp_dst=2 actions=2",
    "cookie=3,udp,tp_dst=3 actions=meter:1,group:1",
];

#[test]
fn only_what_differs_is_touched_and_a_controllers_rules_stay() {
    let mut rig = Rig::new(&["cookie=9,udp,tp_dst=9 actions=9"]);
    reload(&mut rig, &FIRST).unwrap();
    (1..=3).for_each(|port| drop(rig.send(port)));
    rig.wait(1000);
    let second = [FIRST[2], "cookie=2,udp,tp_dst=2 actions=3", "cookie=4,udp,tp_dst=4 actions=4"];
    assert_eq!(reload(&mut rig, &second), Ok(Reloaded { changed: 2, removed: 1 }));

    let rules = rig.dump();
    let seen = rules.iter().map(|rule| (rule.cookie, rule.counts.packets, rule.duration.as_secs()));
    assert_eq!(Vec::from_iter(seen), [(1, 1, 1), (2, 1, 0), (4, 0, 0), (9, 0, 1)]);
    assert_eq!((rig.send(2), rig.tables.group_descs().len()), (vec![3], 0));
    assert!(rig.tables.meter_configs(flow::MeterId::ALL).unwrap().is_empty());
}

#[test]
fn a_group_changes_under_its_rules_and_stays_while_a_controller_uses_it() {
    let mut rig = Rig::new(&[]);
    reload(&mut rig, &FIRST).unwrap();
    reload(&mut rig, &[METER, "group_id=1,type=all,bucket=5", FIRST[4]]).unwrap();
    assert_eq!(rig.send(3), [5]);
    rig.flow("udp,tp_dst=9 actions=group:1").unwrap();
    reload(&mut rig, &[]).unwrap();
    assert_eq!((rig.send(3), rig.send(9)), (vec![], vec![5]));
}

#[test]
fn a_refused_reload_changes_no_rule_and_no_setting() {
    let mut rig = Rig::holding(4, &[]);
    reload(&mut rig, &FIRST).unwrap();
    let (rules, config) = (rig.dump(), rig.tables.placement().config().clone());
    let many: Vec<_> =
        (0..5).map(|port| format!("priority=1,tcp,tp_dst={port} actions=2")).collect();
    let bad: [(Vec<&str>, _); 4] = [
        (vec![FIRST[2], "cookie=5,tcp actions=group:7"], Misfit::Flow(1)),
        (vec![METER, FIRST[4]], Misfit::Flow(0)),
        (vec![FIRST[1], FIRST[1]], Misfit::Group(1)),
        (many.iter().map(String::as_str).collect(), Misfit::Flow(4)),
    ];
    for (lines, misfit) in bad {
        let other = Config { demotion_batch: 9, ..config.clone() };
        let outcome = rig.tables.reload(&contents(&lines), other, Vec::new(), rig.now);
        assert_eq!(outcome.unwrap_err().0, misfit);
        assert_eq!((&rig.dump(), rig.tables.placement().config()), (&rules, &config));
    }
    assert_eq!(reload(&mut rig, &[]).unwrap().removed, 3);
}

#[test]
fn new_pins_move_the_rules_that_are_there() {
    let mut rig = Rig::new(&["cookie=1,udp actions=2", "cookie=2,tcp actions=2"]);
    let pins = vec![Pin { tier: Tier::Software, filter: syntax::filter("udp").unwrap() }];
    rig.tables.reload(&Contents::default(), Config::default(), pins, rig.now).unwrap();
    assert_eq!([1, 2].map(|cookie| rig.placed(cookie).tier), [Tier::Software, Tier::Tcam]);
}

#[test]
fn a_rule_that_a_controller_has_replaced_or_modified_outlives_the_files() {
    let mut rig = Rig::new(&[]);
    reload(&mut rig, &FIRST).unwrap();
    rig.flow("cookie=7,udp,tp_dst=1 actions=7").unwrap();
    rig.flow("modify udp,tp_dst=2 actions=8").unwrap();
    assert_eq!(reload(&mut rig, &[]), Ok(Reloaded { changed: 0, removed: 1 }));
    assert_eq!([1, 2, 3].map(|port| rig.send(port)), [vec![7], vec![8], vec![]]);

    // Files that name it take it back.
    reload(&mut rig, &[FIRST[2]]).unwrap();
    assert_eq!(rig.send(1), [2]);
    reload(&mut rig, &[]).unwrap();
    assert_eq!(rig.cookies(), [2]);
}

#[test]
fn a_group_or_meter_that_a_controller_has_replaced_or_modified_outlives_the_files() {
    let modified = (
        &["modify group_id=1,type=all,bucket=5"][..],
        &["modify meter=1,pktps,bands=type=drop,rate=5"][..],
    );
    let replaced = (&["delete group_id=1", FIRST[1]][..], &["delete meter=1", METER][..]);
    for (groups, meters) in [modified, replaced] {
        let mut rig = Rig::new(&[]);
        reload(&mut rig, &FIRST).unwrap();
        groups.iter().for_each(|request| rig.group(request).unwrap());
        meters.iter().for_each(|request| rig.meter(request).unwrap());
        reload(&mut rig, &[]).unwrap();
        assert_eq!(rig.tables.group_descs().len(), 1);
        assert_eq!(rig.tables.meter_configs(flow::MeterId::ALL).unwrap().len(), 1);
    }
}

#[test]
fn neither_a_failed_bundle_nor_a_modify_in_the_files_takes_a_rule_from_the_files() {
    let mut rig = Rig::new(&[]);
    let [add, modify, bad] = [FIRST[2], "modify udp actions=3", "tcp actions=group:7"]
        .map(|line| syntax::flow(line).unwrap());
    rig.tables.load(Change::Flow(&add), rig.now).unwrap();
    rig.tables.load(Change::Flow(&modify), rig.now).unwrap();
    rig.tables.bundle([Change::Flow(&modify), Change::Flow(&bad)], rig.now).unwrap_err();
    assert_eq!(reload(&mut rig, &[]).unwrap().removed, 1);
}
