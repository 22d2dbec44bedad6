//! Ports on veth interfaces, with the kernel's offloads left on.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::os::fd::AsRawFd;
use std::sync::mpsc;

use dpdk::Burst;

use crate::namespace::{host, ip, isolated};
use crate::support::{End, PATIENCE, frame, frames, open, wait_until};

fn cable() -> (End, End) {
    ip("link add left mtu 9000 type veth peer name right mtu 9000");
    ip("link set left up");
    ip("link set right up");
    let (left, right) = (End::open("left"), End::open("right"));
    wait_until("the link is up", || left.port.link().up && right.port.link().up);
    (left, right)
}

/// Runs `server` on host 1 and, once it says that it is ready, `client` on host 2. Forwards
/// between the two until the server returns what it received.
fn exchange<T: Send + 'static>(
    server: impl FnOnce(mpsc::Sender<()>) -> T + Send + 'static,
    client: impl FnOnce() + Send + 'static,
) -> T {
    let (ready, wait) = mpsc::channel();
    let ports_ready = ready.clone();
    let (done, linger) = mpsc::channel::<()>();
    let server = host(1, move || server(ready));
    host(2, move || {
        wait.iter().take(2).for_each(drop);
        client();
        linger.recv().ok();
    });
    let mut ends = [End::open("veth1"), End::open("veth2")];
    ports_ready.send(()).unwrap();
    wait_until("the server has it all", || {
        for (from, to) in [(0, 1), (1, 0)] {
            let mut burst = Burst::new();
            while ends[from].queues.rx[0].receive(&mut burst) > 0 {
                assert!(burst.iter().all(|frame| ends[to].queues.tx[0].carries(frame)));
                ends[to].queues.tx[0].transmit(&mut burst);
            }
        }
        server.is_finished()
    });
    drop(done);
    assert!(ends.iter().all(|end| end.port.stats().rx_errors == 0));
    server.join().unwrap()
}

fn assert_tcp_passes(address: &'static str) {
    const LEN: usize = 2_000_001;
    let server = move |ready: mpsc::Sender<()>| {
        let listener = TcpListener::bind("[::]:5001").unwrap();
        ready.send(()).unwrap();
        let mut received = Vec::new();
        listener.accept().unwrap().0.read_to_end(&mut received).unwrap();
        (received, std::fs::read_to_string("/proc/thread-self/net/snmp").unwrap())
    };
    let client = move || TcpStream::connect(address).unwrap().write_all(&frame(LEN)).unwrap();
    let (received, snmp) = exchange(server, client);
    assert!(received == frame(LEN));
    // Retransmission would hide bad segments. The last TCP counter is InCsumErrors.
    let tcp_counters = snmp.lines().rfind(|line| line.starts_with("Tcp:")).unwrap();
    assert!(tcp_counters.ends_with(" 0"), "{tcp_counters}");
}

#[test]
fn tcp_over_ipv4_passes_with_offloads_on() {
    isolated("af_packet::tcp_over_ipv4_passes_with_offloads_on", || {
        assert_tcp_passes("10.0.0.1:5001")
    });
}

#[test]
fn tcp_over_ipv6_passes_with_offloads_on() {
    isolated("af_packet::tcp_over_ipv6_passes_with_offloads_on", || {
        assert_tcp_passes("[fd00::1]:5001")
    });
}

#[test]
#[allow(unsafe_code)]
fn a_segmented_udp_send_arrives_as_datagrams() {
    isolated("af_packet::a_segmented_udp_send_arrives_as_datagrams", || {
        let server = |ready: mpsc::Sender<()>| {
            let (socket, mut buffer) = (UdpSocket::bind("10.0.0.1:5001").unwrap(), [0; 4000]);
            socket.set_read_timeout(Some(PATIENCE)).unwrap();
            ready.send(()).unwrap();
            [(); 3].map(|()| socket.recv(&mut buffer).map(|len| buffer[..len].to_vec()).unwrap())
        };
        let client = || {
            let (socket, size) = (UdpSocket::bind("10.0.0.2:0").unwrap(), 1000);
            let (fd, size) = (socket.as_raw_fd(), std::ptr::from_ref::<i32>(&size).cast());
            // SAFETY: the option's value is the four bytes at `size`.
            let status = unsafe { libc::setsockopt(fd, libc::SOL_UDP, libc::UDP_SEGMENT, size, 4) };
            assert_eq!(status, 0);
            socket.send_to(&frame(2501), "10.0.0.1:5001").unwrap();
        };
        assert!(exchange(server, client).iter().eq(frame(2501).chunks(1000)));
    });
}

#[test]
fn jumbo_frames_pass_and_do_not_echo() {
    isolated("af_packet::jumbo_frames_pass_and_do_not_echo", || {
        let (mut left, mut right) = cable();
        assert_eq!(left.port.mtu(), 9000);
        left.assert_reaches(&mut right, &frames());
        right.assert_reaches(&mut left, &frames());
        assert!(left.poll().is_empty() && right.poll().is_empty());
    });
}

#[test]
fn vlan_tags_survive_with_their_type() {
    isolated("af_packet::vlan_tags_survive_with_their_type", || {
        let (mut left, mut right) = cable();
        let tagged = |tags: &[u8]| [&frame(60)[..12], tags, &frame(60)[12..]].concat();
        let tags: [&[u8]; 3] =
            [&[0x81, 0, 0xa0, 7], &[0x81, 0, 0, 0], &[0x88, 0xa8, 0, 1, 0x81, 0, 0, 2]];
        left.assert_reaches(&mut right, &tags.map(tagged));
    });
}

#[test]
fn the_link_follows_the_interface_and_traffic_resumes() {
    isolated("af_packet::the_link_follows_the_interface_and_traffic_resumes", || {
        let (mut left, mut right) = cable();
        for (state, up) in [("down", false), ("up", true)] {
            ip(&format!("link set right {state}"));
            wait_until("the link follows", || {
                left.port.link().up == up && right.port.link().up == up
            });
        }
        left.assert_reaches(&mut right, &[frame(60)]);
        right.assert_reaches(&mut left, &[frame(60)]);
    });
}

#[test]
fn frames_sent_while_the_interface_is_down_are_counted_and_gone() {
    isolated("af_packet::frames_sent_while_the_interface_is_down_are_counted_and_gone", || {
        let (mut left, mut right) = cable();
        ip("link set left down");
        left.send(&frames());
        assert_eq!(left.port.stats().tx_errors, frames().len() as u64);
        ip("link set left up");
        wait_until("the link is back", || left.port.link().up && right.port.link().up);
        left.assert_reaches(&mut right, &[frame(61)]);
    });
}

#[test]
fn the_name_of_dpdks_driver_means_the_same_port() {
    isolated("af_packet::the_name_of_dpdks_driver_means_the_same_port", || {
        ip("link add left address 02:00:00:00:00:07 type veth peer name right");
        ip("link set left up");
        ip("link set right up");
        let (mut left, mut right) = (End::open("net_af_packet0,iface=left"), End::open("right"));
        assert_eq!((left.port.name(), left.port.mac()), ("left", [2, 0, 0, 0, 0, 7]));
        wait_until("the link is up", || left.port.link().up && right.port.link().up);
        left.assert_reaches(&mut right, &[60, 1514].map(frame));
        right.assert_reaches(&mut left, &[60, 1514].map(frame));
    });
}

#[test]
fn the_interface_is_promiscuous_only_while_the_port_is_open() {
    isolated("af_packet::the_interface_is_promiscuous_only_while_the_port_is_open", || {
        let ends = cable();
        assert!(ip("-details link show left").contains("promiscuity 1"));
        drop(ends);
        assert!(ip("-details link show left").contains("promiscuity 0"));
    });
}

#[test]
fn a_missing_interface_is_named() {
    isolated("af_packet::a_missing_interface_is_named", || {
        let error = open("eth9").unwrap_err().to_string();
        assert!(error.contains("eth9") && error.contains("no interface has that name"), "{error}");
    });
}
