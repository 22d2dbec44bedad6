//! The ports that need no privilege: capture files and memif.

use std::fs;

use flow::packet::build::Frame;

use crate::support::{Sandbox, Switch, wait_until};

const FILE_HEADER: [u32; 6] = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, 1];
const RECORD_HEADER: usize = 16;

fn write_capture(sandbox: &Sandbox, name: &str, frames: &[Vec<u8>]) {
    let mut file = FILE_HEADER.map(u32::to_le_bytes).concat();
    for frame in frames {
        file.extend([0, 0, frame.len() as u32, frame.len() as u32].map(u32::to_le_bytes).concat());
        file.extend(frame);
    }
    sandbox.write(name, file);
}

/// The frames that have been written in full.
fn read_capture(sandbox: &Sandbox, name: &str) -> Vec<Vec<u8>> {
    let file = fs::read(sandbox.path(name)).unwrap();
    let mut rest = file.get(size_of_val(&FILE_HEADER)..).unwrap_or_default();
    let next = || {
        let (header, after) = rest.split_at_checked(RECORD_HEADER)?;
        let len = u32::from_ne_bytes(*header[8..].first_chunk()?);
        let (frame, after) = after.split_at_checked(len as usize)?;
        rest = after;
        Some(frame.to_vec())
    };
    std::iter::from_fn(next).collect()
}

fn assert_captures(sandbox: &Sandbox, name: &str, frames: &[Vec<u8>]) {
    wait_until(&format!("{name} is full"), || read_capture(sandbox, name).len() >= frames.len());
    assert!(read_capture(sandbox, name) == frames, "{name} holds other frames");
}

/// Frames of every size, jumbo included, that differ in their contents.
fn series(frame: &Frame) -> Vec<Vec<u8>> {
    let lengths = [64, 65, 590, 1514, 2049, 9000].into_iter().cycle();
    let build = |(number, len)| frame.clone().payload([number]).pad_to(len).build();
    (0..120_u8).zip(lengths).map(build).collect()
}

fn assert_sorts_a_capture(flags: &str, path: &str) {
    let sandbox = Sandbox::open();
    let (web, dns) = (Frame::new().tcp(40_000, 80), Frame::new().udp(40_000, 53));
    let kinds = [&web, &dns, &Frame::new().tcp(40_000, 23)].map(series);
    let mixed = (0..120).flat_map(|index| kinds.iter().map(move |kind| kind[index].clone()));
    write_capture(&sandbox, "in.pcap", &mixed.collect::<Vec<_>>());
    sandbox.write(
        "flows",
        "table=0,priority=2,tcp,tp_dst=23 actions=drop
         table=0,priority=1,ip actions=goto_table:1
         table=1,tcp actions=dec_ttl,set_field:10.0.0.9->ip_dst,output:2
         table=1,udp actions=push_vlan:0x8100,set_field:4103->vlan_vid,output:3",
    );
    let ports = "--port 1=net_pcap0,rx_pcap=in.pcap --port 2=net_pcap1,tx_pcap=web.pcap \
                 --port 3=net_pcap2,tx_pcap=dns.pcap";
    let switch = Switch::start(&sandbox, "switch", &format!("{ports} --flows flows {flags}"));

    let routed = web.ttl(63).ipv4([10, 0, 0, 1], [10, 0, 0, 9]);
    assert_captures(&sandbox, "web.pcap", &series(&routed));
    let tag = |frame: &Vec<u8>| [&frame[..12], &[0x81, 0, 0, 7], &frame[12..]].concat();
    assert_captures(&sandbox, "dns.pcap", &kinds[1].iter().map(tag).collect::<Vec<_>>());
    wait_until("the rest is dropped", || switch.packets_of_rules_with("actions=drop") == 120);

    let report = switch.stop();
    let packets = report.packets.unwrap();
    assert_eq!((packets.rx, packets.tx, packets.dropped.values().sum()), (360, 240, 120_u64));
    assert_eq!(report.latency[path].count, 240);
}

#[test]
fn a_capture_is_filtered_rewritten_and_sorted_by_the_tcam() {
    assert_sorts_a_capture("", "tcam");
}

#[test]
fn the_software_table_does_the_same_with_no_tcam() {
    assert_sorts_a_capture("--tcam-entries 0", "software");
}

#[test]
fn frames_cross_memif_to_another_switch_and_come_back() {
    let sandbox = Sandbox::open();
    let memif = |role| {
        let socket = sandbox.path("memif");
        format!("--port '1=net_memif0,role={role},socket={},socket-abstract=no'", socket.display())
    };
    let server = Switch::start(&sandbox, "server", &memif("server"));
    let flags = memif("client") + " --port 2=net_pcap0,tx_pcap=out.pcap";
    let client = Switch::start(&sandbox, "client", &flags);
    server.ofctl("add-flow", "in_port=1,ip,actions=dec_ttl,in_port");
    client.ofctl("add-flow", "in_port=1,actions=output:2");
    for switch in [&server, &client] {
        wait_until("memif connects", || !switch.describe_port(1).contains("LINK_DOWN"));
    }

    for frame in &series(&Frame::new())[..6] {
        let hex: String = frame.iter().map(|byte| format!("{byte:02x}")).collect();
        client.ofctl("packet-out", &format!("in_port=controller,packet={hex},actions=output:1"));
    }
    assert_captures(&sandbox, "out.pcap", &series(&Frame::new().ttl(63))[..6]);

    client.stop();
    wait_until("the server notices", || server.describe_port(1).contains("LINK_DOWN"));
    let packets = server.stop().packets.unwrap();
    assert_eq!((packets.rx, packets.tx), (6, 6));
}
