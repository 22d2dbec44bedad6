//! Packet-ins and packet-outs.

use datapath::{Cause, DropReason, Full, PortState, Upcall};
use flow::{PortNo, RuleId, TableId, Time};

use crate::support::{Switch, UP, injection, number, numbered, plain, sized, udp};

#[test]
fn a_packet_in_holds_the_whole_packet_and_its_context_as_they_were() {
    let mut switch = Switch::new(
        "ip actions=dec_ttl,set_tunnel:9,write_metadata:7,goto_table:3
         table=3,ip actions=controller:20,dec_ttl,set_tunnel:1,write_metadata:1",
    );
    switch.now = Time(42);
    assert_eq!(switch.send(2, &plain()), []);
    let expected = Upcall {
        cause: Cause::Output { max_len: 20 },
        rule: Some((TableId(3), RuleId(1))),
        applied: true,
        in_port: PortNo(2),
        metadata: 7,
        tunnel_id: 9,
        received: Time(42),
        frame: udp().ttl(63).build(),
    };
    assert_eq!(switch.agent.packet_ins(), [expected]);
    assert_eq!(switch.agent.drops(), []);
}

#[test]
fn a_packet_in_tells_applied_actions_from_groups_and_the_action_set() {
    let mut switch = Switch::new(
        "group_id=1,type=all,bucket=controller
         actions=group:1,controller,write_actions(controller)",
    );
    switch.send(1, &plain());
    assert!(switch.agent.upcalls().map(|upcall| upcall.applied).eq([false, true, false]));
}

#[test]
fn no_packet_in_silences_the_table_miss_rule_alone_and_lets_the_port_forward() {
    let mut switch = Switch::new("priority=0 actions=controller,3");
    switch.agent.port(1, PortState { no_packet_in: true, ..UP });
    assert_eq!([1, 2].map(|port| switch.route(port, &plain())), [[3], [3]]);
    assert!(switch.agent.upcalls().map(|upcall| upcall.in_port).eq([PortNo(2)]));
    switch.agent.remove(0);
    for rule in ["priority=0,udp", "priority=1"] {
        switch.agent.load(&format!("{rule} actions=controller"));
        switch.send(1, &plain());
        assert_eq!(switch.agent.packet_ins().len(), 1, "{rule}");
    }
}

#[test]
fn a_full_controller_queue_never_affects_the_forwarded_copy() {
    // Short frames use up the queue's entries, and long ones its bytes.
    for (actions, len, count) in [("controller,2", 60, 10_000), ("2,controller", 9000, 1000)] {
        let mut switch = Switch::new(&format!("actions={actions}"));
        let frame = sized(len);
        assert!(switch.burst(1, vec![frame.clone(); count]) == vec![(2, frame.clone()); count]);
        let upcalls = switch.agent.packet_ins();
        assert!(upcalls.iter().all(|upcall| upcall.frame == frame));
        let lost = (count - upcalls.len()) as u64;
        assert_eq!(switch.agent.drops(), [(DropReason::ControllerQueueFull, lost)]);

        switch.send(1, &frame);
        assert_eq!(switch.agent.packet_ins().len(), 1);
    }
}

#[test]
fn packet_ins_stay_whole_and_in_order_as_the_queue_wraps_around() {
    let mut switch = Switch::new("actions=controller");
    for round in 0..12 {
        let frames: Vec<_> = (0..50).map(|n| vec![n; 8000 + 50 * round + usize::from(n)]).collect();
        switch.burst(1, frames.clone());
        assert!(switch.agent.upcalls().map(|upcall| upcall.frame).eq(frames));
    }
}

#[test]
fn the_controller_meter_limits_packet_ins_only() {
    let mut switch = Switch::new(
        "meter=controller,pktps,burst,bands=type=drop,rate=10,burst_size=5
         actions=controller,2",
    );
    assert_eq!(switch.burst(1, vec![plain(); 20]).len(), 20);
    assert_eq!(switch.agent.packet_ins().len(), 5);
    assert_eq!(switch.agent.drops(), [(DropReason::Meter, 15)]);
}

#[test]
fn a_packet_out_runs_its_actions_in_order_without_the_tables() {
    let mut switch = Switch::new("group_id=1,type=indirect,bucket=3\n actions=4");
    let sent = switch.packet_out(PortNo::CONTROLLER, "2,dec_ttl,group:1", &plain());
    assert_eq!(sent, [(2, plain()), (3, udp().ttl(63).build())]);
    assert_eq!(switch.agent.monitor().totals().injected, 1);
    assert_eq!(switch.agent.drops(), []);
}

#[test]
fn a_packet_out_counts_as_coming_from_its_input_port() {
    let mut switch = Switch::new("");
    let mut ports = |in_port, actions| -> Vec<u32> {
        switch.packet_out(in_port, actions, &plain()).iter().map(|(port, _)| *port).collect()
    };
    assert_eq!(ports(PortNo(2), "flood"), [1, 3, 4]);
    assert_eq!(ports(PortNo(2), "in_port"), [2]);
    assert_eq!(ports(PortNo::CONTROLLER, "flood"), [1, 2, 3, 4]);
}

#[test]
fn an_output_to_table_runs_the_pipeline_on_the_packet_as_it_is_then() {
    let mut switch = Switch::new(
        "in_port=controller,udp,tp_dst=53 actions=dec_ttl,2
         in_port=4 actions=1",
    );
    let sent =
        switch.packet_out(PortNo::CONTROLLER, "mod_tp_dst:53,table,mod_tp_dst:9,3", &plain());
    assert_eq!(sent, [(2, udp().udp(1024, 53).ttl(63).build()), (3, plain())]);
    assert_eq!(switch.packet_out(PortNo(4), "table", &plain()), [(1, plain())]);
    assert_eq!(switch.agent.drops(), []);
}

#[test]
fn an_output_to_table_keeps_the_tunnel_id_of_that_moment() {
    let mut switch = Switch::new("tun_id=9 actions=2\ntun_id=0 actions=3");
    let sent = switch.packet_out(PortNo(1), "table,set_tunnel:9,table,set_tunnel:1", &plain());
    assert_eq!(sent, [(2, plain()), (3, plain())]);
    assert_eq!(switch.burst(1, [plain(), plain()]), [(3, plain()), (3, plain())]);
}

#[test]
fn a_rule_cannot_send_a_packet_to_the_tables_again() {
    let mut switch = Switch::new("actions=table");
    assert_eq!(switch.packet_out(PortNo(1), "table", &plain()), []);
    assert_eq!(switch.agent.rule_counts(RuleId(0)).packets, 1);
    assert_eq!(switch.agent.drops(), [(DropReason::NoSuchPort, 1)]);
}

#[test]
fn a_packet_out_to_the_controller_names_no_rule() {
    let mut switch = Switch::new("");
    switch.packet_out(PortNo::CONTROLLER, "controller", &plain());
    let [upcall] = switch.agent.packet_ins().try_into().unwrap();
    assert_eq!((upcall.rule, upcall.in_port), (None, PortNo::CONTROLLER));
}

#[test]
fn a_packet_out_sees_the_changes_made_before_it() {
    let mut switch = Switch::new("");
    switch.agent.stage("actions=2");
    assert_eq!(switch.packet_out(PortNo(1), "table", &plain()), [(2, plain())]);
}

#[test]
fn packet_outs_wait_in_a_bounded_queue_and_leave_in_order() {
    let mut switch = Switch::new("actions=2");
    let packet_out =
        |n| injection(PortNo(1), if n % 2 == 0 { "2" } else { "table" }, &numbered(udp(), n));
    let taken = (0..100_000).take_while(|&n| switch.agent.inject(packet_out(n)).is_ok()).count();
    assert!(!switch.agent.can_inject());
    assert_eq!(switch.agent.inject(packet_out(0)), Err(Full));
    assert_eq!(switch.agent.injections_submitted(), taken as u64);
    assert_eq!(switch.agent.injections_finished(), 0);

    let sent = switch.manual.tend(Time(0));
    assert!(sent.iter().map(|sent| number(&sent.frame)).eq(0..taken as u32));
    assert_eq!(switch.agent.injections_finished(), taken as u64);
    assert!(switch.agent.can_inject());
}
