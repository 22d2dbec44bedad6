//! A mock NIC behind ports 1 to 3 of a datapath that is driven by hand.

use std::time::{Duration, Instant};

use datapath::{Manual, Marked, Sent};
use dpdk::{Port, PortOptions};
use flow::{PortNo, Time};
use mock_nic::{Board, Faults, Model, Outcome, Traits};
use ofagent::tables::Tables;
use offload::{Mirror, Mode, Nic};

pub const PORTS: u32 = 3;
/// A driver that fails at everything, now and then.
pub const FLAKY: Faults = Faults { create: 0.1, destroy: 0.2, query: 0.2, is_stalled: false };

/// Makes a new board the fast tier of `tables`.
pub fn attach(tables: &mut Tables, mode: Mode, traits: Traits) -> Board {
    attach_board(tables, mode, Board::new(traits, PORTS as usize))
}

/// The same for a board that behaves as a real driver does.
pub fn attach_model(tables: &mut Tables, mode: Mode, model: Model) -> Board {
    attach_board(tables, mode, Board::of_model(model, PORTS as usize))
}

fn attach_board(tables: &mut Tables, mode: Mode, (board, mut ports): (Board, Vec<Port>)) -> Board {
    ports
        .iter_mut()
        .for_each(|port| drop(port.start(PortOptions::default(), board.pool()).unwrap()));
    let engines: Vec<_> = ports.iter().filter_map(Port::flow_engine).collect();
    let mut mirror = Mirror::new(mode).unwrap();
    for (engine, number) in engines.iter().zip(1..) {
        let nic = Nic::probe(PortNo(number), engine.clone(), &engines).unwrap();
        mirror.attach(nic, tables.control(), Time(0));
    }
    tables.set_fast_tier(Box::new(mirror));
    board
}

/// What the board does with a frame by itself, or else the frame as an lcore gets it.
pub fn arrive(board: &Board, port: u32, frame: Vec<u8>) -> Result<Vec<Sent>, Marked> {
    match board.classify(port as usize - 1, frame) {
        Outcome::Delivered(frame, mark) => Err(Marked { frame, mark }),
        Outcome::Dropped => Ok(Vec::new()),
        Outcome::Forwarded(port, frame) => Ok(vec![Sent { port: PortNo(port as u32 + 1), frame }]),
    }
}

/// The frames that leave for one that arrives.
pub fn receive(
    board: &Board,
    datapath: &mut Manual,
    port: u32,
    frame: Vec<u8>,
    now: Time,
) -> Vec<Sent> {
    arrive(board, port, frame)
        .unwrap_or_else(|marked| datapath.receive_marked(PortNo(port), [marked], now))
}

/// Commits until the drivers' thread, if there is one, has nothing left to do.
pub fn settle(tables: &mut Tables) {
    commit_until(tables, |tables| tables.fast_tier_as().is_none_or(Mirror::is_settled));
}

/// Waits as a barrier does.
pub fn barrier(tables: &mut Tables) {
    tables.commit();
    let checkpoint = tables.fast_tier().checkpoint();
    commit_until(tables, |tables| tables.fast_tier().is_in_force(checkpoint));
}

/// Commits until the tables are in some state. No virtual time passes.
pub fn commit_until(tables: &mut Tables, is_done: impl Fn(&Tables) -> bool) {
    let start = Instant::now();
    tables.commit();
    while !is_done(tables) {
        assert!(start.elapsed() < Duration::from_secs(60), "the drivers' thread is stuck");
        std::thread::yield_now();
        tables.commit();
    }
}

/// Lets time pass, in which the drivers keep up and fetch their counters once a second.
pub fn wait(board: &Board, tables: &mut Tables, now: &mut Time, millis: u64) {
    for _ in 0..millis / 100 {
        *now = *now + Duration::from_millis(100);
        if (now.0 / 100_000_000).is_multiple_of(10) {
            board.fetch_counters();
        }
        tables.tick(*now);
        settle(tables);
    }
}
