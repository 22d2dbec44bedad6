//! Ports that are added and removed while the switch runs, and vhost-user.

use std::os::unix::net::{UnixListener, UnixStream};

use crate::cli::PORTS;
use crate::support::{FLOWTIER, Host, Process, Sandbox, Switch, assert_balanced, run, wait_until};

#[test]
fn a_host_joins_and_leaves_and_the_controller_hears_of_it() {
    let sandbox = Sandbox::isolated();
    let hosts =
        [Host::on_veth(&sandbox, "h1", "10.0.0.1"), Host::on_veth(&sandbox, "h2", "10.0.0.2")];
    sandbox.write("flows", "in_port=1 actions=7\nin_port=7 actions=1");
    let switch = Switch::start(&sandbox, "s", "--port 1=h1 --flows flows");
    let monitor = format!(
        "ovs-ofctl -O OpenFlow13 --unixctl=none monitor unix:{} 128",
        sandbox.path("s.sock").display()
    );
    let mut monitor = Process::spawn(&mut sandbox.shell(&monitor));
    wait_until("the monitor hears", || {
        switch.ofctl(
            "packet-out",
            "in_port=controller,packet=ffffffffffff0200000000010101,actions=controller",
        );
        monitor.output().contains("PACKET_IN")
    });
    for _ in 0..2 {
        run(&mut switch.client("port add 7=h2"));
        hosts[0].ping(&hosts[1]);
        run(&mut switch.client("port remove 7"));
        assert!(!hosts[0].can("ping -c 1 -W 0.2 10.0.0.2"));
    }
    monitor.wait_for("ADD: 7(h2)");
    monitor.wait_for("DEL: 7(h2)");
}

#[test]
fn other_ports_lose_nothing_while_busy_ones_come_and_go_on_two_lcores() {
    let sandbox = Sandbox::open();
    sandbox.write("flows", "in_port=1 actions=2,3\nin_port=3 actions=in_port");
    let lcores =
        dpdk::cpu::allowed().iter().take(2).map(usize::to_string).collect::<Vec<_>>().join(",");
    let switch = Switch::start(&sandbox, "s", &format!("{PORTS} --flows flows --lcores {lcores}"));
    // The second has one transmit queue, which both lcores share.
    for device in ["net_null2", "net_vhost0,iface=vhost.sock"].repeat(3) {
        run(&mut switch.client(&format!("port add 3={device}")));
        wait_until("it has packets", || device.contains("vhost") || switch.traffic(3).0 > 0);
        run(&mut switch.client("port remove 3"));
    }
    let report = switch.stop();
    assert_balanced(&report);
    assert_eq!((report.ports.len(), report.ports[0].rx_packets), (2, report.ports[1].tx_packets));
}

#[test]
fn a_change_of_ports_that_cannot_be_made_says_why() {
    let sandbox = Sandbox::open();
    sandbox.write("precious", "data");
    let switch = Switch::start(&sandbox, "s", "--port 1=net_ring0");
    for (change, cause) in [
        ("add 1=net_null5", "port 1 is given twice"),
        ("add 2=net_ring0", "already open"),
        ("add 2=0000:ee:1f.7", "without PCI"),
        ("add 2=net_pcap0,tx_pcap=precious", "--admin-token"),
        ("add 2=net_vhost0,iface=precious", "not a socket"),
        ("add 2=net_memif0,role=server,socket-abstract=no,socket=precious", "not a socket"),
        ("add 2=net_af_xdp0,iface=lo,xdp_prog=precious", "--admin-token"),
        ("remove 2", "no port 2"),
    ] {
        let errors = Process::spawn(&mut switch.client(&format!("port {change}"))).fail();
        assert!(errors.contains(cause), "{change}: {errors}");
    }
    assert_eq!((sandbox.run("cat precious"), switch.stop().ports.len()), ("data".into(), 1));
}

#[test]
fn a_device_that_dpdk_itself_opens_spares_files_and_outlives_a_stale_socket() {
    let sandbox = Sandbox::open();
    sandbox.write("precious", "data");
    for vdev in [" net_vhost0,iface=precious", "=eth_pcap0,tx_pcap=precious"] {
        let script = format!("exec \"$0\" run --duration 0.1 -- --no-pci --vdev{vdev}");
        let errors = Process::spawn(sandbox.shell(&script).arg(FLOWTIER)).fail();
        assert!(errors.contains("precious: "), "{errors}");
    }
    assert_eq!(sandbox.run("cat precious"), "data");
    drop(UnixListener::bind(sandbox.path("vm")).unwrap());
    let switch = Switch::start(&sandbox, "s", "--port 1=net_vhost0 -- --vdev net_vhost0,iface=vm");
    UnixStream::connect(sandbox.path("vm")).unwrap();
    switch.stop();
    assert!(!sandbox.path("vm").exists());
}

/// A second switch plays the peer, and is killed. Port 1's own traffic never passes through it.
fn assert_outlives_its_peer(ours: &str, theirs: &str) {
    let sandbox = Sandbox::open();
    let [ours, theirs] =
        [ours, theirs].map(|own| own.replace("SOCKET", sandbox.path("socket").to_str().unwrap()));
    sandbox.write("ours", "in_port=1 actions=2,3\nin_port=3 actions=drop");
    sandbox.write("theirs", "actions=in_port");
    let switch = Switch::start(&sandbox, "s", &format!("{PORTS} --port 3={ours} --flows ours"));
    for _ in 0..2 {
        let before = switch.traffic(3).0;
        let peer = Switch::start(&sandbox, "peer", &format!("--port 1={theirs} --flows theirs"));
        wait_until("frames come back", || switch.traffic(3).0 > before + 1000);
        peer.signal("KILL");
        wait_until("the link is down", || switch.describe_port(3).contains("LINK_DOWN"));
    }
    let report = switch.stop();
    assert_balanced(&report);
    assert_eq!(report.ports[0].rx_packets, report.ports[1].tx_packets);
}

#[test]
fn a_vhost_user_port_carries_a_virtio_guests_frames_and_outlives_it() {
    assert_outlives_its_peer("net_vhost0,iface=SOCKET,queues=2", "net_virtio_user0,path=SOCKET");
}

#[test]
fn a_memif_port_outlives_its_peer() {
    let [server, client] = ["server", "client"]
        .map(|role| format!("net_memif0,role={role},socket=SOCKET,socket-abstract=no"));
    assert_outlives_its_peer(&server, &client);
}
