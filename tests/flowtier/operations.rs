//! What an operator does around a switch: checks, reloads, metrics, logs and captures.

use std::fs;
use std::io::{Read, Write};

use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketOption;
use pcap_file::pcapng::{Block, PcapNgReader};

use crate::cli::{PORTS, get, start};
use crate::support::{
    FLOWTIER, Host, Process, Sandbox, Switch, assert_balanced, run, shipped, wait_until,
};

#[test]
fn check_finds_what_would_stop_a_start_and_opens_nothing() {
    let sandbox = Sandbox::open();
    sandbox.write("good", "in_port=1 actions=2\nin_port=2 actions=1");
    sandbox.write("bad", "actions=2\nactions=group:7");
    let flags = "--check --port 1=0000:ee:1f.7 --port 2=net_pcap0,tx_pcap=out --listen punix:sock";
    let said = start(&sandbox, &format!("{flags} --report report --flows good")).finish();
    assert!(said.contains("Ports: 2. Rules: 2."), "{said}");
    assert!(["out", "sock", "report"].iter().all(|name| !sandbox.path(name).exists()));
    for (mistake, cause) in [
        ("--flows bad", "bad:2: "),
        ("--flows good --tcam-entries 0 --sw-rules 1", "good:2: "),
        ("--port 2=net_null0", "port 2 is given twice"),
        ("--listen pssl:0", "uses TLS"),
        ("--admin 192.0.2.1:0", "--admin-token"),
        ("--lcores 999", "999"),
    ] {
        let errors = start(&sandbox, &format!("{flags} {mistake}")).fail();
        assert!(errors.contains(cause), "{mistake}: {errors}");
    }
}

#[test]
fn the_packaged_configuration_is_good_as_it_is_and_so_is_each_line_of_it() {
    let (sandbox, example) = (Sandbox::open(), shipped("contrib/debian/flowtier.toml"));
    start(&sandbox, &format!("--check --config {}", example.display())).finish();
    let example = fs::read_to_string(example).unwrap();
    let is_setting = |line: &&str| line.starts_with(|c: char| c.is_ascii_lowercase());
    for line in example.lines().filter_map(|line| line.strip_prefix('#')).filter(is_setting) {
        sandbox.write("a.toml", line);
        let mut check = sandbox.command(FLOWTIER);
        let output = check.args(["run", "--check", "--config", "a.toml"]).output().unwrap();
        // A line may need others beside it, or a file. Only one that cannot be read names this file.
        let errors = String::from_utf8_lossy(&output.stderr);
        assert!(!errors.contains("a.toml"), "{line}: {errors}");
    }
}

#[test]
fn sighup_takes_new_flows_and_settings_under_traffic_and_a_bad_reload_takes_none() {
    let sandbox = Sandbox::open();
    sandbox.write("a.toml", "flows = 'flows'");
    sandbox.write("flows", "cookie=1,in_port=1 actions=2\ncookie=2,in_port=9 actions=2");
    let switch = Switch::start(
        &sandbox,
        "s",
        &format!("{PORTS} --port 3=net_null2,no-rx=1 --config a.toml"),
    );
    switch.ofctl("add-flow", "cookie=3,in_port=8,actions=2");
    let rules = || run(&mut switch.client("show rules"));

    sandbox.write("a.toml", "flows = 'flows'\npin = 'software=in_port=1'\nmtu = 1400");
    sandbox.write("flows", "cookie=1,in_port=1 actions=3");
    switch.signal("HUP");
    assert!(switch.wait_for_log("reloaded", 1).contains("`mtu` takes a restart"));
    wait_until("port 3 has packets", || switch.traffic(3).1 > 0);
    let has = |words: [&str; 3]| words.map(|word| rules().contains(word));
    assert_eq!(has(["pinned", "cookie=0x2", "cookie=0x3"]), [true, false, true]);

    let bad = [
        ("flows", "in_port=1 actions=2\nactions=group:7", "flows:2: "),
        ("a.toml", "pin = 3", "a.toml: "),
    ];
    for (file, text, cause) in bad {
        sandbox.write(file, text);
        switch.signal("HUP");
        switch.wait_for_log(&format!("nothing has changed: {cause}"), 1);
        assert_eq!(has(["pinned", "in_port=1 actions=output:3", "cookie=0x3"]), [true; 3]);
    }
    let packets = switch.stop().packets.unwrap();
    assert_eq!(packets.rx, packets.tx);
}

#[test]
fn promtool_accepts_the_metrics_and_the_log_is_json_with_dpdks_lines_in_it() {
    let sandbox = Sandbox::open();
    sandbox.write("flows", "in_port=1 actions=2,9");
    let flags =
        format!("{PORTS} --flows flows --offload mark --log-format json -- --log-level=info");
    let switch = Switch::start(&sandbox, "s", &flags);
    wait_until("packets have left", || switch.traffic(2).1 > 100_000);
    let reply = get(&switch.admin(), "/metrics", "");
    let metrics = reply.split_once("\r\n\r\n").unwrap().1;
    sandbox.write("metrics", metrics);
    assert_eq!(sandbox.run("promtool check metrics <metrics"), "");
    for name in [
        "port_rx_packets_total{port=\"1\"}",
        "port_link_up{port=\"2\"}",
        "port_driver{port=\"1\",name=\"rx_good_packets\"}",
        "dropped_packets_total{reason=\"no_such_port\"}",
        "rules{tier=\"software\"}",
        "demotions_total",
        "nic_refusals_total",
        "lcore_busy_seconds_total{",
        "latency_seconds_count{path=\"software\"}",
    ] {
        let line = metrics.lines().find(|line| line.starts_with(&format!("flowtier_{name}")));
        let value = line.and_then(|line| line.rsplit(' ').next()?.parse::<f64>().ok());
        assert!(value > Some(0.0), "{name}: {line:?}");
    }
    let log = switch.wait_for_log("takes no flows", 2);
    let lines: Vec<serde_json::Value> =
        log.lines().map(|line| serde_json::from_str(line).expect(line)).collect();
    assert!(lines.iter().any(|line| line["target"] == "dpdk"));
    assert!(lines.iter().any(|line| line["device"] == "net_null0" && line["rx_queues"] == 1));
}

/// The interface, the direction, the length and the bytes of each frame.
fn captured(sandbox: &Sandbox, name: &str) -> Vec<(u32, u32, u32, Vec<u8>)> {
    let (mut reader, mut frames) =
        (PcapNgReader::new(fs::File::open(sandbox.path(name)).unwrap()).unwrap(), Vec::new());
    while let Some(block) = reader.next_block() {
        if let Block::EnhancedPacket(packet) = block.unwrap() {
            let EnhancedPacketOption::Flags(direction) = packet.options[0] else {
                panic!("no direction")
            };
            frames.push((
                packet.interface_id,
                direction,
                packet.original_len,
                packet.data.to_vec(),
            ));
        }
    }
    frames
}

#[test]
fn a_capture_has_each_frame_as_it_came_and_as_it_left_and_tcpdump_reads_it() {
    let sandbox = Sandbox::isolated();
    let hosts =
        [Host::on_veth(&sandbox, "h1", "10.0.0.1"), Host::on_veth(&sandbox, "h2", "10.0.0.2")];
    sandbox.write("flows", "arp actions=flood\nicmp actions=dec_ttl,flood");
    let switch = Switch::start(&sandbox, "s", "--port 1=h1 --port 2=h2 --flows flows");
    let mut capture =
        Process::spawn(&mut switch.client("capture all.pcapng --snap-len 64 --duration 2"));
    capture.wait_for("capturing");
    assert!(Process::spawn(&mut switch.client("capture other")).fail().contains("another capture"));
    hosts[0].ping(&hosts[1]);
    capture.finish();

    let frames = captured(&sandbox, "all.pcapng");
    let pings = frames.iter().filter(|frame| frame.2 == 1514);
    let seen: Vec<_> =
        pings.map(|(port, way, _, bytes)| (*port, *way, bytes.len(), bytes[22])).collect();
    assert_eq!(seen, [(0, 1, 64, 64), (1, 2, 64, 63), (1, 1, 64, 64), (0, 2, 64, 63)]);
    let text = sandbox.run("tcpdump -Z root -n -tttt -r - <all.pcapng; date +%Y-");
    assert!(text.contains("10.0.0.1 > 10.0.0.2: ICMP echo request"), "{text}");
    assert!(text.lines().any(|line| line.len() == 5 && text.starts_with(line)), "{text}");
}

#[test]
fn a_capture_that_cannot_keep_up_or_loses_its_reader_costs_no_packet() {
    let sandbox = Sandbox::open();
    sandbox.write("flows", "in_port=1 actions=2");
    let switch = Switch::start(&sandbox, "s", &format!("{PORTS} --flows flows"));
    run(&mut switch.client("capture - | head -c 100 >/dev/null"));
    let mut next = switch.client("capture out --port 2 --count 1000");
    wait_until("the first capture has ended", || next.output().unwrap().status.success());
    assert!(
        Process::spawn(&mut switch.client("capture out --port 7")).fail().contains("no port 7")
    );
    let frames = captured(&sandbox, "out");
    assert!(frames.len() == 1000 && frames.iter().all(|frame| (frame.0, frame.1) == (0, 2)));
    let report = switch.stop();
    assert_balanced(&report);
    assert!(report.packets.unwrap().dropped.is_empty());
}

/// With no frame to send, the switch learns that the reader has gone from the connection alone.
#[test]
fn a_capture_of_idle_ports_ends_with_its_reader() {
    let sandbox = Sandbox::open();
    let switch = Switch::start(&sandbox, "s", "--port 1=net_ring0");
    let mut reader = std::net::TcpStream::connect(switch.admin()).unwrap();
    let request =
        "POST /api/capture HTTP/1.1\r\nhost: localhost\r\ntransfer-encoding: chunked\r\n\r\n";
    for part in [request, "0\r\n\r\n"] {
        reader.write_all(part.as_bytes()).unwrap();
        std::thread::sleep(std::time::Duration::from_millis(200));
    }
    // Unread bytes would make the close a reset, which the server does notice.
    let mut reply = Vec::new();
    while !String::from_utf8_lossy(&reply).contains("net_ring0") {
        let mut piece = [0; 4096];
        let len = reader.read(&mut piece).unwrap();
        assert_ne!(len, 0);
        reply.extend(&piece[..len]);
    }
    drop(reader);
    let mut next = switch.client("capture out --duration 0.01");
    wait_until("another capture starts", || next.output().unwrap().status.success());
}

#[test]
fn doctor_names_the_fault_that_a_failed_start_names() {
    let sandbox = Sandbox::isolated();
    let fail = |command| {
        Process::spawn(sandbox.command(FLOWTIER).args([command, "--port=1=absent0"])).fail()
    };
    for said in [fail("doctor"), fail("run")] {
        assert!(
            said.contains("FAULT  absent0: no interface has that name\n       $ ip link"),
            "{said}"
        );
    }
    assert!(
        run(sandbox.command(FLOWTIER).args(["doctor", "--port=1=lo"]))
            .contains("permissions: none")
    );
}

#[test]
fn every_thread_gives_up_root_and_the_switch_goes_on() {
    let sandbox = Sandbox::open();
    if sandbox.run("id -u").trim() != "0" {
        let errors = start(&sandbox, "--user root --duration 0").fail();
        return assert!(errors.contains("needs a start as root"), "{errors}");
    }
    sandbox.run("chmod 755 .; echo actions=2 >flows");
    let switch = Switch::start(&sandbox, "s", &format!("{PORTS} --flows flows --user nobody"));
    let held = sandbox.run("grep -hE '^(Uid|CapPrm)' /proc/$(cat s.pid)/task/*/status | sort -u");
    assert_eq!(held, "CapPrm:\t0000000000000000\nUid:\t65534\t65534\t65534\t65534\n");
    let before = switch.traffic(2).1;
    wait_until("more packets leave", || switch.traffic(2).1 > before);
    assert_balanced(&switch.stop());
}

#[test]
fn the_manual_pages_and_completions_know_every_command() {
    let sandbox = Sandbox::open();
    run(sandbox.command(FLOWTIER).args(["man-pages", "man"]));
    assert!(
        fs::read_to_string(sandbox.path("man/flowtier-run.1")).unwrap().contains(r"tcam\-entries")
    );
    sandbox.write("script", run(sandbox.command(FLOWTIER).args(["completions", "bash"])));
    let ask = "source ./script; COMP_WORDS=(flowtier doc); COMP_CWORD=1; _flowtier flowtier doc flowtier; echo $COMPREPLY";
    assert_eq!(run(sandbox.command("bash").args(["-c", ask])), "doctor\n");
}
