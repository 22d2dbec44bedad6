//! Ryu's sample applications for spanning tree, link aggregation and IGMP, as Ryu ships them.

use std::path::Path;
use std::process::Command;

use crate::support::{Host, Process, Sandbox, Switch, run, shipped, wait_until};

const CONTROLLER: &str = "--controller tcp:127.0.0.1:6653";
/// Ryu's web server, which these applications do not use, imports a name that eventlet has dropped.
const MANAGER: &str = "import eventlet.wsgi
eventlet.wsgi.ALREADY_HANDLED = None
from ryu.cmd import manager
manager.main()";

fn ryu(sandbox: &Sandbox, application: &str) -> Process {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR"));
    run(Command::new(shipped("scripts/install-venv")).arg("ryu").arg(folder));
    sandbox.run("sysctl -qw net.ipv6.conf.default.disable_ipv6=1");
    let mut manager = sandbox.command(folder.join("ryu-venv/bin/python"));
    manager.args(["-c", MANAGER, "--ofp-listen-host=127.0.0.1"]);
    let mut manager = Process::spawn(manager.arg(format!("ryu.app.{application}")));
    manager.wait_for(&format!("instantiating app ryu.app.{application}"));
    manager
}

fn cable(sandbox: &Sandbox, near: &str, far: &str) {
    sandbox.run(&format!("ip link add {near} up type veth peer name {far}; ip link set {far} up"));
}

fn assert_no_failure(ryu: &Process) {
    assert!(!ryu.output().contains("Traceback"));
}

#[test]
fn spanning_tree_keeps_one_port_of_a_ring_blocked() {
    let sandbox = Sandbox::isolated();
    let ryu = ryu(&sandbox, "simple_switch_stp_13");
    let names = ["s1", "s2", "s3"];
    let hosts = [("h1", "10.0.0.1"), ("h2", "10.0.0.2"), ("h3", "10.0.0.3")]
        .map(|(name, address)| Host::on_veth(&sandbox, name, address));
    for n in 1..=3 {
        cable(&sandbox, &format!("out{n}"), &format!("in{}", n % 3 + 1));
    }
    let switches = [1, 2, 3].map(|n| {
        let ports = format!("--port 1=h{n} --port 2=in{n} --port 3=out{n}");
        Switch::start(&sandbox, names[n - 1], &format!("{ports} --dpid {n} {CONTROLLER}"))
    });
    // A port forwards 30 s after it starts to listen. A blocked one that heard no BPDU for 20 s
    // would have started to listen again by then.
    hosts[0].ping(&hosts[2]);
    hosts[1].ping(&hosts[2]);
    let ports: String = switches.iter().map(|switch| switch.ofctl("dump-ports-desc", "")).collect();
    assert_eq!(ports.matches("NO_FWD").count(), 1, "{ports}");
    assert!(!ryu.output().contains("Wait BPDU timer is exceeded"));
    assert_no_failure(&ryu);
}

#[test]
fn lacp_aggregates_two_links_to_open_vswitch() {
    let sandbox = Sandbox::isolated();
    let ryu = ryu(&sandbox, "simple_switch_lacp_13");
    let one = Host::on_veth(&sandbox, "h1", "10.0.0.1");
    let two = Host::on_veth(&sandbox, "h2", "10.0.0.2");
    cable(&sandbox, "ours1", "theirs1");
    cable(&sandbox, "ours2", "theirs2");
    let ports = "--port 1=ours1 --port 2=ours2 --port 3=h1";
    let switch = Switch::start(&sandbox, "s", &format!("{ports} --dpid 1 {CONTROLLER}"));
    switch.wait_for_rule("actions=CONTROLLER");

    let ovs = |script: &str| {
        sandbox.run(&format!("export OVS_RUNDIR=$PWD OVS_DBDIR=$PWD OVS_LOGDIR=$PWD\n{script}"))
    };
    ovs("ovsdb-tool create
         ovsdb-server --remote=punix:db.sock --detach >/dev/null 2>&1
         ovs-vswitchd --disable-system --pidfile --detach >/dev/null 2>&1
         ovs-vsctl add-br peer -- set bridge peer datapath_type=netdev -- add-port peer h2 \
             -- add-bond peer bond theirs1 theirs2 lacp=active other_config:lacp-time=fast");
    wait_until("both links are in the aggregate", || {
        ovs("ovs-appctl lacp/show").matches("current attached").count() == 2
    });
    two.ping(&one);
    assert_no_failure(&ryu);
}

#[test]
fn igmp_sends_a_group_to_its_member_alone() {
    let sandbox = Sandbox::isolated();
    let ryu = ryu(&sandbox, "simple_switch_igmp_13");
    let [member, server, _other] = [("h1", "10.0.0.1"), ("h2", "10.0.0.2"), ("h3", "10.0.0.3")]
        .map(|(name, address)| Host::on_veth(&sandbox, name, address));
    // The application's query reaches the hosts, and is all that makes them speak IGMPv2.
    let ports = "--port 1=h1 --port 2=h2 --port 3=h3";
    let switch = Switch::start(&sandbox, "s", &format!("{ports} --dpid 1 {CONTROLLER}"));
    wait_until("the query has come", || member.can("grep -q 'eth0.*V2' /proc/net/igmp"));

    member.run("ip address add 225.0.0.9/32 dev eth0 autojoin");
    member.run("sysctl -qw net.ipv4.icmp_echo_ignore_broadcasts=0");
    switch.wait_for_rule("nw_dst=225.0.0.9");
    let ping = "ping -c 1 -W 1 -I eth0 225.0.0.9";
    wait_until("the member answers", || server.can(ping));
    let received = switch.traffic(3).1;
    server.run("ping -c 20 -i 0.01 -I eth0 225.0.0.9");
    assert!(switch.traffic(3).1 < received + 10, "the group reaches a host that has not joined");
    assert_no_failure(&ryu);
}
