//! Groups of every type, their chains and their counters.

use datapath::{DropReason, GroupCounts, MAX_COPIES, MAX_GROUP_DEPTH, PortState};
use flow::{Counts, GroupId};

use crate::rig::Rig;
use crate::support::{DOWN, Switch, UP, assert_within, number, numbered, plain, udp};

const FLOWS: u32 = 3000;

/// The port by which each of many flows leaves.
fn spread(switch: &mut Switch) -> Vec<u32> {
    let mut sent = switch.burst(1, (0..FLOWS).map(|n| numbered(udp().udp(n as u16, 9), n)));
    sent.sort_by_key(|(_, frame)| number(frame));
    assert!(sent.iter().map(|(_, frame)| number(frame)).eq(0..FLOWS));
    sent.into_iter().map(|(port, _)| port).collect()
}

fn share(ports: &[u32], port: u32) -> usize {
    ports.iter().filter(|&&taken| taken == port).count()
}

#[test]
fn each_bucket_of_all_gets_a_copy_of_its_own() {
    let mut switch = Switch::new(
        "group_id=1,type=all,bucket=mod_nw_ttl:1,2,bucket=3,bucket=dec_ttl,4,bucket=in_port
         actions=group:1",
    );
    let expected = [(1, 64), (2, 1), (3, 64), (4, 63)];
    assert_eq!(
        switch.send(1, &plain()),
        expected.map(|(port, ttl)| (port, udp().ttl(ttl).build()))
    );
    assert_eq!(switch.agent.drops(), []);
}

#[test]
fn a_bucket_is_an_action_set() {
    let mut switch = Switch::new("group_id=1,type=indirect,bucket=2,dec_ttl\n actions=group:1");
    assert_eq!(switch.send(1, &plain()), [(2, udp().ttl(63).build())]);
}

#[test]
fn what_follows_a_group_sees_none_of_its_changes() {
    for rest in [",3", ",write_actions(3)", ",goto_table:1"] {
        let mut switch = Switch::new(&format!(
            "group_id=2,type=indirect,bucket=dec_ttl,2
             group_id=1,type=indirect,bucket=set_tunnel:5,group:2
             actions=group:1{rest}
             table=1,tun_id=0 actions=3"
        ));
        assert_eq!(switch.send(1, &plain()), [(2, udp().ttl(63).build()), (3, plain())], "{rest}");
    }
}

#[test]
fn a_ttl_that_expires_in_one_bucket_spares_the_others() {
    let mut switch =
        Switch::new("group_id=1,type=all,bucket=dec_ttl,2,bucket=3\n actions=group:1,4");
    assert_eq!(switch.route(1, &udp().ttl(1).build()), [3, 4]);
    assert_eq!(switch.agent.drops(), [(DropReason::TtlExpired, 1)]);
}

#[test]
fn select_shares_flows_by_weight_and_keeps_each_on_its_bucket() {
    let mut switch = Switch::new(
        "group_id=1,type=select,bucket=weight:1,2,bucket=weight:0,3,bucket=weight:2,4
         actions=group:1",
    );
    let ports = spread(&mut switch);
    assert_within(10.0, share(&ports, 2), FLOWS / 3);
    assert_eq!(share(&ports, 3), 0);
    assert!(spread(&mut switch) == ports);
}

#[test]
fn select_moves_only_the_flows_of_a_dead_bucket_and_shares_them_out() {
    let mut switch = Switch::new(
        "group_id=1,type=select,bucket=watch_port:2,2,bucket=watch_port:3,3,bucket=watch_port:4,4
         actions=group:1",
    );
    let before = spread(&mut switch);
    switch.agent.port(3, DOWN);
    let after = spread(&mut switch);
    assert!(before.iter().zip(&after).all(|(before, after)| *before == 3 || before == after));
    assert_within(10.0, share(&after, 2), FLOWS / 2);
    switch.agent.port(3, UP);
    assert!(spread(&mut switch) == before);
}

#[test]
fn chained_select_groups_choose_independently() {
    let mut switch = Switch::new(
        "group_id=2,type=select,bucket=2,bucket=3
         group_id=1,type=select,bucket=group:2,bucket=4
         actions=group:1",
    );
    let ports = spread(&mut switch);
    assert_within(10.0, share(&ports, 2), FLOWS / 4);
    assert_within(10.0, share(&ports, 3), FLOWS / 4);
}

#[test]
fn fast_failover_takes_the_first_live_bucket() {
    let mut switch = Switch::new(
        "group_id=1,type=ff,bucket=watch_port:9,4,bucket=watch_port:2,2,bucket=watch_port:3,3
         actions=group:1",
    );
    assert_eq!(switch.route(1, &plain()), [2]);
    switch.agent.port(2, DOWN);
    assert_eq!(switch.route(1, &plain()), [3]);
    switch.agent.port(3, PortState { admin_down: true, ..UP });
    assert_eq!(switch.route(1, &plain()), []);
    switch.agent.port(2, UP);
    assert_eq!(switch.route(1, &plain()), [2]);
    assert_eq!(switch.agent.drops(), [(DropReason::NoLiveBucket, 1)]);
}

#[test]
fn a_bucket_lives_while_its_watched_port_or_any_bucket_of_its_watched_group_does() {
    let mut switch = Switch::with_ports(
        1..=6,
        "group_id=2,type=ff,bucket=watch_port:5,5,bucket=watch_port:6,6
         group_id=1,type=ff,bucket=watch_port:4,watch_group:2,2,bucket=watch_port:3,3
         actions=group:1",
    );
    for (port, state, exit) in [(4, DOWN, 2), (5, DOWN, 2), (6, DOWN, 3), (4, UP, 2)] {
        switch.agent.port(port, state);
        assert_eq!(switch.route(1, &plain()), [exit], "after port {port} became {state:?}");
    }
}

#[test]
fn changes_add_up_along_a_chain_and_not_across_it() {
    let mut switch = Switch::new(
        "group_id=2,type=all,bucket=dec_ttl,2,bucket=3
         group_id=1,type=all,bucket=dec_ttl,group:2,bucket=group:2,bucket=4
         actions=group:1",
    );
    let expected = [(2, 62), (2, 63), (3, 63), (3, 64), (4, 64)];
    assert_eq!(
        switch.send(1, &plain()),
        expected.map(|(port, ttl)| (port, udp().ttl(ttl).build()))
    );
}

/// A switch whose rule leads through `depth` groups of `width` buckets each, and then to port 2.
fn chain(depth: usize, width: usize) -> Switch {
    let link = |id| {
        format!("group_id={id},type=all{}\n", format!(",bucket=group:{}", id + 1).repeat(width))
    };
    let links: String = (1..depth).map(link).collect();
    Switch::new(&format!("{links} group_id={depth},type=all,bucket=2\n actions=group:1"))
}

#[test]
fn a_chain_may_be_as_deep_as_the_limit_and_no_deeper() {
    assert_eq!(chain(MAX_GROUP_DEPTH, 1).route(1, &plain()), [2]);
    let mut switch = chain(MAX_GROUP_DEPTH + 1, 1);
    assert_eq!(switch.route(1, &plain()), []);
    assert_eq!(switch.agent.drops(), [(DropReason::TooManyBuckets, 1)]);
}

#[test]
fn a_chain_that_branches_into_billions_of_copies_is_cut_short() {
    let mut switch = chain(MAX_GROUP_DEPTH, 2);
    assert_eq!(switch.send(1, &plain()).len(), usize::from(MAX_COPIES));
    assert_eq!(switch.agent.drops(), [(DropReason::TooManyBuckets, 1)]);
}

#[test]
fn the_limit_on_copies_covers_all_tables_and_buckets_that_edit() {
    let group = format!("group_id=1,type=all{}\n", ",bucket=dec_ttl,2".repeat(100));
    let rule =
        |n: u32| format!("table={n},ip actions={}group:1,goto_table:{}\n", "3,".repeat(100), n + 1);
    let mut switch = Switch::new(&(group + &(0..50).map(rule).collect::<String>()));
    for packets in 1..=2 {
        assert_eq!(switch.send(1, &plain()).len(), usize::from(MAX_COPIES));
        assert_eq!(switch.agent.drops(), [(DropReason::TooManyBuckets, packets)]);
    }
}

#[test]
fn groups_that_watch_each_other_are_not_live() {
    let mut switch = Switch::new(
        "group_id=1,type=ff,bucket=watch_group:2,2,bucket=watch_group:2,3
         group_id=2,type=ff,bucket=watch_group:1,2,bucket=watch_group:1,3
         actions=group:1",
    );
    assert_eq!(switch.route(1, &plain()), []);
    assert_eq!(switch.agent.drops(), [(DropReason::NoLiveBucket, 1)]);
}

#[test]
fn rules_follow_their_group_as_it_is_replaced_and_removed() {
    let mut switch = Switch::new("group_id=1,type=indirect,bucket=2\n actions=group:1");
    assert_eq!(switch.route(1, &plain()), [2]);
    switch.agent.load("group_id=1,type=all,bucket=3,bucket=4");
    assert_eq!(switch.route(1, &plain()), [3, 4]);
    switch.agent.load("group_id=1,type=all");
    assert_eq!(switch.route(1, &plain()), []);
    switch.agent.remove_group(GroupId(1));
    switch.agent.commit();
    assert_eq!(switch.route(1, &plain()), []);
    assert_eq!(switch.agent.group_counts(GroupId(1)), None);
    assert_eq!(switch.agent.drops(), [(DropReason::NoOutput, 2)]);
}

#[test]
fn groups_and_buckets_count_what_reaches_them_on_every_worker() {
    let mut rig = Rig::new(
        2,
        "group_id=2,type=ff,bucket=watch_port:9,3,bucket=watch_port:4,4
         group_id=1,type=all,bucket=push_vlan:0x8100,group:2,bucket=2
         actions=group:1",
    );
    rig.receive(0, 1, vec![plain(); 2]);
    rig.receive(1, 1, [plain()]);
    let (bare, tagged) = (Counts { packets: 3, bytes: 300 }, Counts { packets: 3, bytes: 312 });
    let counts = |id| rig.agent.group_counts(GroupId(id)).unwrap();
    assert_eq!(counts(1), GroupCounts { total: bare, buckets: vec![bare, bare] });
    assert_eq!(counts(2), GroupCounts { total: tagged, buckets: vec![Counts::default(), tagged] });
}
