//! `flowtier demo`, `flowtier controller`, and the built-in controller against the switch.

use std::net::SocketAddr;
use std::ops::Range;
use std::path::Path;
use std::process::Command;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use controller::Mode;
use datapath::DropReason;
use dpdk::{Eal, EalOptions, Mempool, Port};
use flow::{PortNo, Pps, TableId};
use lab::{Testbed, Tester, schedule};
use report::Delivery;
use report::Report;
use switch::{Idle, PortSpec, Switch};

use crate::support::{FLOWTIER, Process};

/// Only a broken switch keeps a test waiting so long.
const PATIENCE: Duration = Duration::from_secs(120);

fn flowtier(subcommand: &str) -> Command {
    let mut command = Command::new(FLOWTIER);
    command.arg(subcommand);
    command
}

/// Runs a demo that writes to `folder`, checks all that holds on any machine, and returns its report.
fn check_demo(demo: &mut Command, folder: &Path) -> Report {
    let output = demo.output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stderr), "", "it is quiet off a terminal");
    assert!(output.status.success());
    let text = String::from_utf8(output.stdout).unwrap();
    for part in ["rules in the TCAM", "rules in software", "Loss", "Latency", "report.html"] {
        assert!(text.contains(part), "no `{part}` in:\n{text}");
    }
    assert!(folder.join(report::HTML_FILE).is_file());
    let json = std::fs::read(folder.join(report::JSON_FILE)).unwrap();
    let report: Report = serde_json::from_slice(&json).unwrap();
    assert!(report.run.modelled.is_empty());

    let figure = |name: &str| report.figures[name].measured;
    for mode in ["reactive", "pard", "pard_mt"] {
        assert!(figure(&format!("first_packet_{mode}_ns")) > 0.0, "{text}");
        assert_eq!(figure(&format!("lost_{mode}")), 0.0, "{text}");
    }
    assert_eq!([figure("lost_migrating"), figure("total_duplicated")], [0.0; 2], "{text}");

    let packets = report.packets.as_ref().unwrap();
    assert_eq!([packets.rx, packets.tx], [figure("total_sent") as u64; 2], "{text}");
    let went = packets.tx + packets.to_controller + packets.dropped.values().sum::<u64>();
    assert_eq!(packets.rx + packets.injected + packets.copied, went, "{text}");
    assert!(report.latency.keys().eq(["controller", "software", "speculated", "tcam"]), "{text}");
    assert_eq!(report.latency.values().map(|path| path.count).sum::<u64>(), packets.tx, "{text}");

    let placement = report.placement.unwrap();
    assert!((1..=placement.tcam_entries).contains(&placement.tcam_rules), "{text}");
    assert!(placement.software_rules > 0 && placement.demotions > 0, "{text}");
    assert_eq!(placement.rejected, 0, "{text}");

    let [rate, share] = &report.charts[..] else { panic!("{:?}", report.charts) };
    let values = |chart: &report::Chart, phase: usize| {
        Vec::from_iter(chart.series[phase].points.iter().map(|&[_, value]| value))
    };
    assert!((0..3).all(|phase| values(rate, phase).iter().any(|&mpps| mpps > 0.0)), "{rate:?}");
    assert!(values(share, 0).iter().all(|&share| share < 5.0), "pinned to software: {share:?}");
    assert!(values(share, 1).iter().any(|&share| share > 0.0), "{share:?}");
    assert!(folder.join("plot-migration_rate.svg").is_file());
    report
}

#[test]
fn the_demo_delivers_every_packet_and_reports_all_four_paths() {
    let folder = tempfile::tempdir().unwrap();
    check_demo(flowtier("demo").arg("--report").arg(folder.path()), folder.path());
}

#[test]
fn the_demo_runs_on_one_cpu_and_reports_to_the_working_directory() {
    let folder = tempfile::tempdir().unwrap();
    let on_one_cpu = thread::spawn(move || {
        dpdk::cpu::pin(dpdk::cpu::allowed()[0]).unwrap();
        check_demo(flowtier("demo").current_dir(&folder), &folder.path().join("flowtier-report"))
    });
    assert_eq!(on_one_cpu.join().unwrap().run.config["lcore_sleeps"], true);
}

#[test]
fn the_demo_refuses_a_report_folder_that_is_a_file_before_it_starts() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let output = flowtier("demo").arg("--report").arg(file.path()).output().unwrap();
    assert!(!output.status.success() && output.stdout.is_empty());
    assert!(String::from_utf8_lossy(&output.stderr).contains("give --report another folder"));
}

/// A switch that leaves the CPUs to other tests while it is idle.
fn modest() -> switch::Config {
    switch::Config { idle: Idle::Sleep(Duration::from_micros(200)), ..switch::Config::default() }
}

fn testbed(mode: Mode) -> Testbed {
    let testbed = Testbed::start(modest()).unwrap();
    testbed.program(Testbed::policy(mode, 0).unwrap()).unwrap();
    testbed
}

/// Sends a packet of each flow, and checks that each arrives once.
#[track_caller]
fn deliver(tester: &mut Tester, flows: Range<u32>) {
    let sent = flows.len() as u64;
    let outcome = tester.run(schedule::one_each(flows, Pps(20_000.0), 1), PATIENCE);
    assert_eq!(outcome.delivery, Delivery { sent, ..Delivery::default() });
}

#[test]
fn in_every_mode_only_a_flows_first_packet_reaches_the_controller() {
    // The mode, its standing rules, its packet-outs, and its lookups in the second table.
    for (mode, standing, packet_outs, second_table) in
        [(Mode::Reactive, 2, 100, 0), (Mode::PardSt, 2, 0, 0), (Mode::PardMt, 3, 0, 200)]
    {
        let mut testbed = testbed(mode);
        let observer = testbed.switch.observer().clone();
        deliver(&mut testbed.tester, 0..100);
        let installed = || Ok(observer.agent().snapshot()?.placement.tcam_rules == standing + 100);
        testbed.wait_for("a rule for each flow", installed).unwrap();
        deliver(&mut testbed.tester, 0..100);
        testbed.settle().unwrap();

        let counters = testbed.controller.counters();
        assert_eq!((counters.packet_ins, counters.detailed_rules), (100, 100), "{mode}");
        assert_eq!((counters.packet_outs, counters.errors), (packet_outs, 0), "{mode}");
        let report = testbed.switch.stop(report::Run::start("test")).unwrap();
        let first = if mode == Mode::Reactive { "controller" } else { "speculated" };
        let paths = report.latency.iter().map(|(path, latency)| (path.as_str(), latency.count));
        assert_eq!(Vec::from_iter(paths), [(first, 100), ("tcam", 100)], "{mode}");
        assert_eq!(observer.monitor().table(TableId(1)).lookups, second_table, "{mode}");
    }
}

#[test]
fn a_full_controller_queue_neither_delays_nor_drops_the_forwarded_copy() {
    const FLOWS: u32 = 6000;
    for mode in [Mode::PardSt, Mode::PardMt] {
        let mut testbed = testbed(mode);
        let observer = testbed.switch.observer().clone();
        let ((frozen, is_frozen), (thaw, is_thawed)) = (mpsc::channel(), mpsc::channel::<()>());
        let agent = observer.agent().clone();
        let freezer = thread::spawn(move || {
            agent.with_tables(move |_, _| frozen.send(()).map(|()| is_thawed.recv()))
        });
        is_frozen.recv().unwrap();

        // Nothing leaves the queue until all have arrived, so none can have waited for it.
        deliver(&mut testbed.tester, 0..FLOWS);
        assert_eq!(testbed.controller.counters().packet_ins, 0);
        drop(thaw);
        assert!(freezer.join().unwrap().is_ok());

        testbed.settle().unwrap();
        let told = testbed.controller.counters().packet_ins;
        drop(testbed);
        let untold = u64::from(FLOWS) - told;
        let dropped = observer.monitor().totals().dropped;
        assert_eq!(dropped, [(DropReason::ControllerQueueFull, untold)], "{mode}");
    }
}

#[test]
fn new_flows_are_forwarded_after_the_controller_has_gone() {
    for mode in [Mode::PardSt, Mode::PardMt] {
        let Testbed { mut tester, switch: _switch, controller } = testbed(mode);
        controller.stop();
        deliver(&mut tester, 0..100);
    }
}

#[test]
fn the_controller_command_serves_a_switch_and_prints_its_counters_on_sigterm() {
    let flags = "--listen ptcp:0 --mode reactive --aggregate udp,actions=output:7 --duration 600";
    let mut controller = Process::spawn(flowtier("controller").args(flags.split(' ')));
    controller.wait_for("listening on");
    let log = controller.output();
    let address: SocketAddr = log.split_whitespace().find_map(|word| word.parse().ok()).unwrap();
    assert!(address.ip().is_loopback());

    Eal::init(&EalOptions::default()).unwrap();
    let [(generator, input), (output, sink)] = [(); 2].map(|()| Port::pair().unwrap());
    let mut tester = Tester::new(generator, sink).unwrap();
    let ports = vec![PortSpec::new(PortNo(1), input), PortSpec::new(PortNo(7), output)];
    let mut config = modest();
    config.agent.controllers.push(address.into());
    let pool = Mempool::new(config.mbufs(&ports)).unwrap();
    let _switch = Switch::start(config, ports, &pool).unwrap();
    controller.wait_for("is programmed");
    deliver(&mut tester, 0..25);

    let counters = controller.terminate();
    for line in [" 25  packet-outs\n", " 25  detailed rules\n"] {
        assert!(counters.contains(line), "{counters}");
    }
}

#[test]
fn the_controller_command_names_what_is_wrong_with_its_flags() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let listen_there = format!("--listen=ptcp:{}", taken.local_addr().unwrap().port());
    for (flags, cause) in [
        (&["--mode=pard"][..], "use reactive, pard-st, pard-mt or multipath"),
        (&["--aggregate=ip,actions=flood"], "is not an aggregate"),
        (&["--aggregate=ip,actions=1", "--aggregate=udp,actions=2"], "narrower one first"),
        (&["--same-path"], "only `flowtier fabric` can"),
        (&["--hardware-table=1", "--software-table=0", "--profile=pica8"], "must come before"),
        (&["--listen=pssl:0"], "only on TCP"),
        (&[&listen_there], "cannot listen on 127.0.0.1"),
    ] {
        let mut command = flowtier("controller");
        if !flags[0].starts_with("--listen") {
            command.arg("--listen=ptcp:0");
        }
        let output = command.arg("--duration=0").args(flags).output().unwrap();
        let complaint = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && complaint.contains(cause), "{flags:?}: {complaint}");
    }
}
