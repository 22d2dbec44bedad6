//! Peers of an agent that is in the middle of a large change. Here that lasts until the test ends it.

use std::net::TcpStream;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use datapath::Manual;
use flow::Time;
use ofagent::tables::Tables;
use ofagent::{Agent, Config, Timing, VirtualPorts};
use openflow::{Hello, Message};

use super::connections::{client, flow, receive, send};
use super::{DEADLINE, Switch};

/// Runs `peers` while the agent's thread is held in a job.
fn while_busy<T>(switch: &Switch, peers: impl FnOnce() -> T) -> T {
    let agent = switch.agent.handle();
    let (begin, begun) = mpsc::channel();
    let (end, ended) = mpsc::channel::<()>();
    let job = thread::spawn(move || {
        agent.call(move |_, _| {
            begin.send(()).unwrap();
            ended.recv().unwrap_err();
        })
    });
    begun.recv().unwrap();
    let outcome = peers();
    drop(end);
    job.join().unwrap().unwrap();
    outcome
}

fn echo(stream: &mut TcpStream, data: u8) {
    send(stream, [Message::EchoRequest(vec![data])]);
    assert_eq!(receive(stream), Message::EchoReply(vec![data]));
}

#[test]
fn an_echo_overtakes_the_requests_that_wait_and_those_keep_their_order() {
    let switch = Switch::listening_on("ptcp:0:127.0.0.1").unwrap();
    let mut stream = client(&switch);
    while_busy(&switch, || {
        // More than is read ahead in any case.
        send(&mut stream, std::iter::repeat_n(flow("actions=2"), 10_000));
        send(&mut stream, [flow("actions=3"), Message::BarrierRequest]);
        echo(&mut stream, 1);
        echo(&mut stream, 2);
        assert!(switch.forward().is_empty());
        assert!(switch.agent.is_running());
    });
    assert_eq!(receive(&mut stream), Message::BarrierReply);
    assert_eq!(switch.forward(), [3]);
    // No reply comes twice.
    echo(&mut stream, 3);
}

#[test]
fn a_new_peer_is_greeted_and_its_echoes_are_answered() {
    let switch = Switch::listening_on("ptcp:0:127.0.0.1").unwrap();
    let mut stream = while_busy(&switch, || {
        let address = switch.agent.listening()[0].socket_addr().unwrap();
        let mut stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(DEADLINE)).unwrap();
        send(&mut stream, [Message::Hello(Hello::OURS), Message::FeaturesRequest]);
        assert_eq!(receive(&mut stream), Message::Hello(Hello::OURS));
        echo(&mut stream, 1);
        stream
    });
    assert!(matches!(receive(&mut stream), Message::FeaturesReply(_)));
}

#[test]
fn the_time_of_a_large_change_does_not_count_as_a_peers_silence() {
    let nanoseconds = Arc::new(AtomicU64::new(0));
    let clock = nanoseconds.clone();
    let (control, _datapath) = Manual::new(1..=3);
    let tables = Tables::new(control, placement::Config::default());
    let timing = Timing { probe: Duration::from_secs(1), ..Timing::default() };
    let listeners = vec!["ptcp:0:127.0.0.1".parse().unwrap()];
    let config = Config { listeners, timing, ..Config::default() };
    let clock = move || Time(clock.load(Relaxed));
    let agent = Agent::start(config, tables, VirtualPorts, clock).unwrap();
    let mut stream = TcpStream::connect(agent.listening()[0].socket_addr().unwrap()).unwrap();
    stream.set_read_timeout(Some(DEADLINE)).unwrap();
    send(&mut stream, [Message::Hello(Hello::OURS), Message::BarrierRequest]);
    assert_eq!(receive(&mut stream), Message::Hello(Hello::OURS));
    assert_eq!(receive(&mut stream), Message::BarrierReply);

    // Time passes only within these jobs: enough for a probe, and then for giving up on it.
    for _ in 0..3 {
        let nanoseconds = nanoseconds.clone();
        agent.handle().call(move |_, _| nanoseconds.fetch_add(60_000_000_000, Relaxed)).unwrap();
    }
    assert_eq!(agent.snapshot().unwrap().connections.len(), 1);
}
