//! Listening and dialling.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::os::unix::net::UnixListener;

use ofagent::{Config, Controller, Stopped};
use openflow::{Header, Hello, Message, syntax};
use tempfile::TempDir;

use super::{DEADLINE, Switch, assert_has, wait_for};
use crate::log;

pub fn send(stream: &mut impl Write, messages: impl IntoIterator<Item = Message>) {
    let mut bytes = Vec::new();
    messages.into_iter().for_each(|message| message.encode(1, &mut bytes).unwrap());
    stream.write_all(&bytes).unwrap();
}

pub fn receive(stream: &mut impl Read) -> Message {
    let mut frame = vec![0; Header::LEN];
    stream.read_exact(&mut frame).unwrap();
    frame.resize(Header::decode(&frame).unwrap().length.into(), 0);
    stream.read_exact(&mut frame[Header::LEN..]).unwrap();
    Message::decode(&frame).unwrap()
}

fn greet(stream: &mut (impl Read + Write)) {
    send(stream, [Message::Hello(Hello::OURS), Message::FeaturesRequest]);
    assert_eq!(receive(stream), Message::Hello(Hello::OURS));
    assert!(matches!(receive(stream), Message::FeaturesReply(_)));
}

pub fn flow(text: &str) -> Message {
    Message::FlowMod(syntax::flow(text).unwrap())
}

fn dialling(controller: Controller) -> Switch {
    Switch::start(Config { controllers: vec![controller], ..Config::default() }).unwrap()
}

pub fn client(switch: &Switch) -> TcpStream {
    let mut stream =
        TcpStream::connect(switch.agent.listening()[0].socket_addr().unwrap()).unwrap();
    stream.set_read_timeout(Some(DEADLINE)).unwrap();
    greet(&mut stream);
    stream
}

#[test]
fn the_switch_returns_to_a_controller_that_hung_up_and_has_kept_its_rules() {
    let controller = TcpListener::bind("127.0.0.1:0").unwrap();
    controller.set_nonblocking(true).unwrap();
    let switch = dialling(controller.local_addr().unwrap().into());
    for rule in [Some(flow("actions=controller")), None] {
        let (mut stream, _) = wait_for(|| controller.accept().ok());
        stream.set_read_timeout(Some(DEADLINE)).unwrap();
        greet(&mut stream);
        send(&mut stream, rule.into_iter().chain([Message::BarrierRequest]));
        assert_eq!(receive(&mut stream), Message::BarrierReply);
        switch.forward();
        assert!(matches!(receive(&mut stream), Message::PacketIn(_)));
    }
}

#[test]
fn a_controller_that_starts_late_is_found() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("controller");
    let _switch = dialling(Controller::Unix(path.clone()));
    wait_for(|| log::about(path.to_str().unwrap()).find("will keep trying"));
    let controller = UnixListener::bind(&path).unwrap();
    controller.set_nonblocking(true).unwrap();
    let (mut stream, _) = wait_for(|| controller.accept().ok());
    stream.set_read_timeout(Some(DEADLINE)).unwrap();
    greet(&mut stream);
}

#[test]
fn one_switch_reaches_another_over_ipv6() {
    let listener = match Switch::listening_on("ptcp:0:[::1]") {
        Ok(switch) => switch,
        // Many containers have no IPv6. The error must then name the address.
        Err(error) if TcpListener::bind("[::1]:0").is_err() => {
            return assert_has(&error.to_string(), &["cannot listen on ptcp:0:[::1]"]);
        }
        Err(error) => panic!("{error}"),
    };
    let dialler = dialling(listener.agent.listening()[0].socket_addr().unwrap().into());
    let connection = wait_for(|| dialler.agent.snapshot().unwrap().connections.pop());
    assert_has(&connection.peer, &["tcp:[::1]:"]);
}

#[test]
fn a_unix_listener_replaces_only_a_dead_socket_and_removes_its_own() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("switch");
    let listen = || Switch::listening_on(&format!("punix:{}", path.display()));
    drop(UnixListener::bind(&path).unwrap());
    // A child that another test has just forked may keep the socket alive for a moment.
    let switch = wait_for(|| listen().ok());
    assert!(listen().is_err());
    assert_has(&switch.ofctl("show", &[]), &["n_tables:254"]);
    drop(switch);
    assert!(!path.exists());
    std::fs::write(&path, "precious").unwrap();
    assert!(listen().is_err());
    assert_eq!(std::fs::read_to_string(&path).unwrap(), "precious");
}

#[test]
fn a_port_that_is_taken_is_named() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let listener = format!("ptcp:{}", taken.local_addr().unwrap().port());
    let error = Switch::listening_on(&listener).err().unwrap();
    assert_has(&error.to_string(), &[&listener, "in use"]);
}

#[test]
fn a_pipeline_longer_than_every_buffer_is_carried_out_after_its_sender_has_finished() {
    let switch = Switch::listening_on("ptcp:0").unwrap();
    let mut stream = client(&switch);
    let rules = (0..20_000).map(|port| flow(&format!("udp,udp_dst={port} actions=2")));
    send(&mut stream, rules.chain([Message::BarrierRequest]));
    stream.shutdown(Shutdown::Write).unwrap();
    assert_eq!(receive(&mut stream), Message::BarrierReply);
    assert_eq!(stream.read(&mut [0]).unwrap(), 0);
    let rules = switch.agent.snapshot().unwrap().placement;
    assert_eq!(rules.tcam_rules + rules.software_rules, 20_000);
}

#[test]
fn a_handle_changes_the_tables_until_the_agent_stops_and_hangs_up() {
    let switch = Switch::listening_on("ptcp:0").unwrap();
    let (mut stream, handle) = (client(&switch), switch.agent.handle());
    let rule = syntax::flow("actions=2,controller").unwrap();
    handle.with_tables(move |tables, now| tables.flow_mod(&rule, now)).unwrap().unwrap();
    assert_eq!(switch.forward(), [2]);
    assert_eq!(switch.agent.stop().unwrap().packet_ins.sent, 1);
    assert!(matches!(receive(&mut stream), Message::PacketIn(_)));
    assert_eq!((stream.read(&mut [0]).unwrap(), handle.snapshot()), (0, Err(Stopped)));
}
