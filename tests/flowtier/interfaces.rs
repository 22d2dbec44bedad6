//! A switch whose kernel interfaces change, and the account of what its ports refuse.

use std::collections::BTreeMap;

use crate::support::{FLOWTIER, Host, Process, Sandbox, Switch, assert_balanced, run, wait_until};

const WIRE: &str = "in_port=1 actions=2\nin_port=2 actions=1\n";

fn wait_for_description(switch: &Switch, port: u32, words: &str) {
    wait_until(&format!("port {port} shows {words}"), || {
        switch.describe_port(port).contains(words)
    });
}

/// Has the switch output a frame of this length and EtherType, with the actions before that.
fn packet_out(switch: &Switch, len: usize, actions: &str) {
    let frame = format!("ffffffffffff02000000000188b5{}", "00".repeat(len - 14));
    switch.ofctl("packet-out", &format!("in_port=controller,packet={frame},actions={actions}"));
}

fn drops(switch: &Switch) -> BTreeMap<String, u64> {
    let drops = run(&mut switch.client("show drops --json"));
    let drops: Vec<switch::explain::Drops> = serde_json::from_str(&drops).unwrap();
    drops.into_iter().map(|drops| (drops.reason, drops.packets)).collect()
}

fn assert_outlives_its_veth(device: &str) {
    let sandbox = Sandbox::isolated();
    let one = Host::on_veth(&sandbox, "h1", "10.0.0.1");
    let two = Host::on_veth(&sandbox, "h2", "10.0.0.2");
    sandbox.write("flows", WIRE);
    let switch =
        Switch::start(&sandbox, "s", &format!("--port 1=h1 --port 2={device} --flows flows"));
    one.ping(&two);
    sandbox.run("ip link delete h2; ip netns delete h2");
    wait_for_description(&switch, 2, "LINK_DOWN");
    let two = Host::on_veth(&sandbox, "h2", "10.0.0.2");
    two.ping(&one);
    sandbox.run("ip link set h1 address 02:00:00:00:00:77");
    wait_for_description(&switch, 1, "02:00:00:00:00:77");
    assert_balanced(&switch.stop());
}

#[test]
fn a_veth_that_is_made_again_forwards_again() {
    assert_outlives_its_veth("h2");
}

#[test]
fn a_driver_that_is_bound_to_its_veth_is_restarted_on_the_new_one() {
    assert_outlives_its_veth("net_pcap0,rx_iface_in=h2,tx_iface=h2");
}

#[test]
fn one_interface_cannot_be_two_ports() {
    let sandbox = Sandbox::isolated();
    sandbox
        .run("ip link add name a type veth peer name b; ip link property add dev a altname alias");
    for flags in ["2=a --check", "2=net_af_packet0,iface=a", "2=alias"] {
        let script = format!("exec \"$0\" run --duration 0.1 --port 1=a --port {flags}");
        let errors = Process::spawn(sandbox.shell(&script).arg(FLOWTIER)).fail();
        assert!(errors.contains("only one port") || errors.contains("same interface"), "{errors}");
    }
    let switch = Switch::start(&sandbox, "s", "--port 1=a");
    let errors = Process::spawn(&mut switch.client("port add 2=a")).fail();
    assert!(errors.contains("only one port"), "{errors}");
}

#[test]
fn each_refused_frame_is_counted_once_under_its_reason_with_and_without_output_queues() {
    for shaping in ["", "--port-rate 1=1G --port-rate 2=1G"] {
        let sandbox = Sandbox::isolated();
        sandbox.run(
            "sysctl -qw net.ipv6.conf.default.disable_ipv6=1
             ip link add name a up type veth peer name b mtu 1000; ip link set dev b up",
        );
        let flags = format!("--port 1=a --port 2=net_tap0,iface=tap0 --mtu 2000 {shaping}");
        let switch = Switch::start(&sandbox, "s", &flags);
        wait_for_description(&switch, 1, "LIVE");
        // The first copy is too long for the veth with its label, and the second for the veth's peer.
        packet_out(&switch, 1514, "push_mpls:0x8847,output:1,pop_mpls:0x88b5,output:1,output:2");
        packet_out(&switch, 3000, "output:2");
        packet_out(&switch, 60, "output:1");
        wait_until("the last frame is sent", || switch.traffic(1).1 == 1);
        sandbox.run("ip link delete tap0");
        packet_out(&switch, 60, "output:2");
        wait_for_description(&switch, 2, "LINK_DOWN");
        wait_until("the drops are counted", || drops(&switch).values().sum::<u64>() >= 4);

        let report = switch.stop();
        assert_balanced(&report);
        let packets = report.packets.unwrap();
        assert_eq!((packets.tx, packets.dropped["too_long"]), (2, 2), "{packets:?}");
        assert_eq!(packets.dropped.values().sum::<u64>(), 4, "{packets:?}");
        assert!(report.ports.iter().all(|port| port.driver_drops == 0));
    }
}

#[test]
fn show_drops_has_what_a_driver_lost_even_after_its_port_has_gone() {
    let sandbox = Sandbox::isolated();
    let host = Host::on_veth(&sandbox, "h1", "10.0.0.1");
    host.run("ip neighbour add 10.0.0.9 lladdr 02:00:00:00:00:09 dev eth0");
    let switch = Switch::start(&sandbox, "s", "--port 1=h1");
    switch.signal("STOP");
    host.run("head -c 20000000 /dev/zero | socat -u -b 1000 - UDP-SENDTO:10.0.0.9:9");
    switch.signal("CONT");
    let missed = drops(&switch)["driver_rx_missed"];
    assert!((10_000..30_000).contains(&missed), "{missed}");
    run(&mut switch.client("port remove 1"));
    assert!(drops(&switch)["driver_rx_missed"] >= missed);
}

#[test]
fn later_ports_share_their_buffers_and_leave_them_to_the_next() {
    let sandbox = Sandbox::isolated();
    sandbox.run("for n in $(seq 20); do ip link add a$n type veth peer name b$n; done");
    let ports: String = (1..=20).map(|n| format!(" --port {n}=a{n}")).collect();
    let mbufs = |switch: Switch| switch.stop().mbufs.unwrap().capacity;
    let from_the_start = mbufs(Switch::start(&sandbox, "all", &ports));

    let switch = Switch::start(&sandbox, "later", "--port 1=a1");
    for n in 2..=20 {
        for change in [format!("add {n}=a{n}"), format!("remove {n}"), format!("add {n}=a{n}")] {
            run(&mut switch.client(&format!("port {change}")));
        }
    }
    assert!(mbufs(switch) <= from_the_start);
}

#[test]
fn a_later_port_has_output_queues_and_one_that_returns_has_its_old_ones() {
    let sandbox = Sandbox::open();
    let switch = Switch::start(&sandbox, "s", "--port 1=net_null0,no-rx=1 --queue 1=7,max=1M");
    run(&mut switch.client("port remove 1"));
    run(&mut switch.client("port add 1=net_null0,no-rx=1"));
    run(&mut switch.client("port add 2=net_null1,no-rx=1 --rate 10M --queue 5,max=5M --queue 3"));
    assert!(switch.ofctl("queue-get-config", "2").contains("max_rate:50.0%"));
    packet_out(&switch, 100, "set_queue:7,output:1,set_queue:5,output:2");
    wait_until("both queues have sent", || {
        let stats = switch.ofctl("queue-stats", "");
        stats.contains("port 1 queue 7: bytes=100") && stats.contains("port 2 queue 5: bytes=100")
    });
    let errors = Process::spawn(&mut switch.client("port add 3=net_null2 --queue x")).fail();
    assert!(errors.contains("queue's number"), "{errors}");
}
