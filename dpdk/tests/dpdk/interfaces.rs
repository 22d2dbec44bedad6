//! Kernel interfaces that change under their ports.

use dpdk::{Port, PortOptions, PortStats, Refusal};

use crate::namespace::{Elsewhere, ip, isolated};
use crate::support::{End, frame, open, wait_until};

fn make_cable() {
    ip("link add left up type veth peer name right");
    ip("link set right up");
}

fn wait_for_link(end: &End, up: bool) {
    wait_until("the link follows", || end.port.link().up == up);
}

fn assert_forwards(left: &mut End, right: &mut End) {
    wait_for_link(left, true);
    wait_for_link(right, true);
    left.assert_reaches(right, &[frame(70)]);
    right.assert_reaches(left, &[frame(71)]);
}

fn outcome(end: &mut End, frame: Vec<u8>) -> Result<(), Refusal> {
    let mut burst = end.burst(&[frame]);
    let outcome = end.queues.tx[0].send(&mut burst);
    assert_eq!(burst.len(), usize::from(outcome.is_err()));
    outcome
}

#[test]
fn a_port_follows_its_name_through_deletion_renaming_and_other_namespaces() {
    isolated(
        "interfaces::a_port_follows_its_name_through_deletion_renaming_and_other_namespaces",
        || {
            make_cable();
            let mut left = End::open("left");
            let mut right = End::open("right");

            ip("link delete left");
            assert!(!left.port.link().up && !right.port.link().up);
            assert_eq!(outcome(&mut left, frame(60)), Err(Refusal::LinkDown));
            make_cable();
            assert_forwards(&mut left, &mut right);

            ip("link set left down");
            ip("link set left name other up");
            assert!(!left.port.link().up);
            wait_until("it is let go", || ip("-details link show other").contains("promiscuity 0"));
            wait_for_link(&right, true);
            right.send(&[frame(72)]);
            ip("link set other down");
            ip("link set other name left up");
            // This also shows that the frame for `other` was not received.
            assert_forwards(&mut left, &mut right);

            let elsewhere = Elsewhere::new();
            ip(&format!("link set left netns {}", elsewhere.id()));
            assert!(!left.port.link().up);
            elsewhere.ip(&format!("link set left netns {}", std::process::id()));
            ip("link set left up");
            assert_forwards(&mut left, &mut right);
            assert!(ip("-details link show left").contains("promiscuity 1"));
        },
    );
}

#[test]
fn the_mtu_and_the_address_are_the_interfaces_present_ones() {
    isolated("interfaces::the_mtu_and_the_address_are_the_interfaces_present_ones", || {
        make_cable();
        let mut left = End::open("left");
        let mut right = End::open("right");
        ip("link set right mtu 9000");
        for mtu in [9000, 1000] {
            ip(&format!("link set left mtu {mtu}"));
            wait_until("the MTU follows", || usize::from(left.port.mtu()) == mtu);
            wait_for_link(&left, true);
            let tagged = [&frame(60)[..12], &[0x81, 0, 0, 7], &frame(mtu + 14)[12..]].concat();
            left.assert_reaches(&mut right, &[frame(mtu + 14), tagged]);
            assert_eq!(outcome(&mut left, frame(mtu + 15)), Err(Refusal::TooLong));
        }
        ip("link set left address 02:00:00:00:00:09");
        assert_eq!(left.port.mac(), [2, 0, 0, 0, 0, 9]);
    });
}

#[test]
fn a_frame_that_the_kernel_drops_is_refused_and_not_counted_besides() {
    isolated(
        "interfaces::a_frame_that_the_kernel_drops_is_refused_and_not_counted_besides",
        || {
            make_cable();
            ip("link set right mtu 500");
            let mut left = End::open("left");
            wait_for_link(&left, true);
            assert_eq!(outcome(&mut left, frame(1000)), Err(Refusal::Rejected));
            assert_eq!(outcome(&mut left, frame(100)), Ok(()));
            assert_eq!(left.port.stats(), PortStats::default());
        },
    );
}

#[test]
fn an_interface_without_ethernet_or_under_a_second_name_is_refused() {
    isolated("interfaces::an_interface_without_ethernet_or_under_a_second_name_is_refused", || {
        ip("tuntap add tun0 mode tun");
        assert!(open("tun0").unwrap_err().to_string().contains("not an Ethernet interface"));
        make_cable();
        ip("link property add dev left altname port");
        let [left, alias, right] = ["left", "port", "right"].map(|name| open(name).unwrap());
        assert!(left.check_beside(&right).is_ok());
        assert!(alias.check_beside(&left).unwrap_err().to_string().contains("same interface"));
    });
}

/// For a driver that binds to the interface `left` as it is probed.
fn assert_restarts_on_a_new_interface(device: &str) {
    make_cable();
    let pool = crate::support::pool(16_383);
    let mut port: Port = open(device).unwrap();
    let queues = port.start(PortOptions::default(), &pool).unwrap();
    let mut left = End { port, queues, pool };
    let mut right = End::open("right");
    wait_for_link(&left, true);

    ip("link delete left");
    assert!(!left.port.link().up && !left.port.needs_restart());
    make_cable();
    wait_until("the port notices", || left.port.needs_restart());
    assert!(!left.port.link().up);
    let End { mut port, queues, pool } = left;
    assert!(port.restart(PortOptions::default(), &pool).is_err());
    drop(queues);
    left = End { queues: port.restart(PortOptions::default(), &pool).unwrap(), port, pool };
    wait_for_link(&left, true);
    wait_for_link(&right, true);
    right.assert_reaches(&mut left, &[frame(70)]);
    left.assert_reaches(&mut right, &[frame(71)]);
}

#[test]
fn a_pcap_port_restarts_on_a_new_interface() {
    isolated("interfaces::a_pcap_port_restarts_on_a_new_interface", || {
        assert_restarts_on_a_new_interface("net_pcap0,iface=left");
    });
}

#[test]
#[ignore = "only the machine's root can load an XDP program"]
fn an_af_xdp_port_restarts_on_a_new_interface() {
    isolated("interfaces::an_af_xdp_port_restarts_on_a_new_interface", || {
        assert_restarts_on_a_new_interface("net_af_xdp0,iface=left");
    });
}
