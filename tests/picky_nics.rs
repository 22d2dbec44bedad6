//! Ports on a mock driver that has the demands of real NICs' drivers.
//!
//! The tests have a process of their own, since the mock probes its device behind the crate's back.

use std::time::{Duration, Instant};

use dpdk::{Burst, Mbuf, Mempool, Port, PortOptions, Queues, Refusal};
use flow::PortNo;
use flow::packet::Buffer;
use mock_nic::{LONGEST_PREPARED, Offers, PickyNic};
use switch::{Config, Idle, PortSpec, Switch};

const JUMBO: PortOptions = PortOptions { rx_queues: 1, tx_queues: 1, mtu: Some(9100) };

fn start(nic: &PickyNic, options: PortOptions) -> (Port, Queues, Mempool) {
    let pool = Mempool::new(1023).unwrap();
    let mut port = Port::open(nic.device()).unwrap();
    let queues = port.start(options, &pool).unwrap();
    (port, queues, pool)
}

fn receive(queues: &mut Queues) -> Vec<Vec<u8>> {
    let mut burst = Burst::new();
    queues.rx[0].receive(&mut burst);
    burst.iter().map(Mbuf::to_vec).collect()
}

fn wait_until(what: &str, mut done: impl FnMut() -> bool) {
    let start = Instant::now();
    while !done() {
        assert!(start.elapsed() < Duration::from_secs(60), "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

#[test]
fn a_short_frame_is_padded_and_keeps_its_place() {
    let nic = PickyNic::new("net_ice", Offers::default());
    let (_port, mut queues, pool) = start(&nic, PortOptions::default());
    let frames = [vec![1; 60], vec![2; 14], vec![3; 16], vec![4; 17]];
    let mut burst = frames.iter().map(|frame| pool.alloc_from(frame).unwrap()).collect();
    assert_eq!(queues.tx[0].send(&mut burst), Ok(()));
    let padded = |frame: &Vec<u8>| [&frame[..], &vec![0; 60 - frame.len()]].concat();
    let expected = [frames[0].clone(), padded(&frames[1]), padded(&frames[2]), frames[3].clone()];
    assert_eq!(receive(&mut queues), expected);
}

#[test]
fn a_chain_with_an_empty_segment_is_repacked_and_what_the_driver_refuses_is_not_sent() {
    let nic = PickyNic::new("net_ice", Offers::default());
    let (_port, mut queues, pool) = start(&nic, JUMBO);
    let mut hollow = pool.alloc_from(&[7; 3000]).unwrap();
    hollow.shrink_front(hollow.head().len());
    let refused = pool.alloc_from(&vec![8; LONGEST_PREPARED as usize + 1]).unwrap();
    let rest = hollow.to_vec();
    let mut burst = Burst::from_iter([hollow, refused]);
    assert_eq!(queues.tx[0].send(&mut burst), Err(Refusal::Rejected));
    assert_eq!((receive(&mut queues), burst.len()), (vec![rest], 1));
    assert!(!nic.record().is_hung);
}

#[test]
fn each_driver_gets_queue_counts_that_it_can_work_with() {
    for (driver, rss, asked, given) in [
        ("net_virtio", false, (3, 3), (3, 3)),
        ("net_virtio", false, (1, 3), (3, 3)),
        ("net_virtio", true, (1, 3), (3, 3)),
        ("net_vmxnet3", true, (6, 6), (4, 6)),
        ("net_ice", true, (6, 6), (6, 6)),
        ("net_ice", false, (6, 6), (1, 6)),
    ] {
        let nic = PickyNic::new(driver, Offers { rss, ..Offers::default() });
        let options = PortOptions { rx_queues: asked.0, tx_queues: asked.1, mtu: None };
        let (_port, queues, _) = start(&nic, options);
        assert_eq!((queues.rx.len(), queues.tx.len()), given, "{driver}, RSS {rss}");
    }
}

#[test]
fn a_nic_is_told_its_mtu_and_receives_every_multicast() {
    let nic = PickyNic::new("net_iavf", Offers::default());
    assert!(!nic.has_all_multicast());
    let _started = start(&nic, JUMBO);
    assert_eq!((nic.record().mtu, nic.has_all_multicast()), (JUMBO.mtu, true));
}

#[test]
fn timestamps_are_asked_for_only_where_the_clock_can_be_read() {
    for clock in [false, true] {
        let nic = PickyNic::new("net_ice", Offers { clock, ..Offers::default() });
        let mut port = Port::open(nic.device()).unwrap().with_timestamps();
        port.start(PortOptions::default(), &Mempool::new(1023).unwrap()).unwrap();
        assert_eq!(nic.stamps_frames(), clock);
    }
}

#[test]
fn a_virtual_function_is_down_until_its_reset_succeeds_and_then_forwards_again() {
    let nic = PickyNic::new("net_iavf", Offers::default());
    let folder = tempfile::tempdir().unwrap();
    let flows = folder.path().join("flows");
    std::fs::write(&flows, "in_port=1 actions=2").unwrap();
    let mut config = Config { idle: Idle::Sleep(Duration::from_micros(200)), ..Config::default() };
    config.files.flows = Some(flows);
    let shaped = datapath::PortConfig {
        rate: Some(datapath::BitRate(1_000_000)),
        ..datapath::PortConfig::new(PortNo(2))
    };
    let source = Port::open(&"net_null0".parse().unwrap()).unwrap();
    let ports =
        vec![PortSpec::new(PortNo(1), source), PortSpec::open(shaped, nic.device()).unwrap()];
    let pool = Mempool::new(config.mbufs(&ports)).unwrap();
    let switch = Switch::start(config, ports, &pool).unwrap();
    let port = || switch.observer().ports().pop().unwrap().counters;
    wait_until("frames pass", || port().rx_packets > 0);

    nic.lose_physical_function(u32::MAX);
    assert_eq!(port().link_up, Some(false));
    wait_until("a reset has failed", || nic.record().failing_resets < u32::MAX);
    assert_eq!(port().link_up, Some(false));
    let before = port().rx_packets;
    nic.lose_physical_function(0);
    wait_until("frames pass again", || port().rx_packets > before + 2000);
    assert_eq!((port().link_up, nic.record().mtu), (Some(true), Some(1500)));

    let packets = switch.stop(report::Run::start("test")).unwrap().packets.unwrap();
    assert_eq!(packets.rx, packets.tx + packets.dropped.values().sum::<u64>());
}
