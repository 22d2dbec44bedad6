//! Busy traffic reaches the lcores' TCAM in pieces and paths, however its rules overlap.

use std::collections::HashSet;
use std::net::Ipv4Addr;

use flow::packet::build::Frame;
use flow::{PortNo, TableId, Tier};
use placement::{Config, Policy, Reason};
use rand::prelude::*;
use workloads::{Kind, RuleSet, Skew, Workload};

use super::rig::Rig;

const BROAD: &str = "cookie=1,priority=1,ip actions=2";

/// Sends `frames` from port 1, in bursts that are too short for a bypass. Returns their ports.
fn send(rig: &mut Rig, frames: &[Vec<u8>]) -> Vec<u32> {
    rig.tables.commit();
    let sent = frames
        .chunks(16)
        .flat_map(|burst| rig.datapath.receive(PortNo(1), burst.to_vec(), rig.now));
    sent.map(|sent| sent.port.0).collect()
}

/// Sends `frames` over and over for 1.6 seconds, and returns the TCAM's share of them after that.
fn settled_share(rig: &mut Rig, frames: &[Vec<u8>]) -> f64 {
    let send_paced = |rig: &mut Rig, frames| {
        send(rig, frames);
        rig.wait(2);
    };
    frames.chunks(50).cycle().take(800).for_each(|frames| send_paced(rig, frames));
    rig.fast_share(|rig| frames.chunks(50).for_each(|frames| send_paced(rig, frames)))
}

fn to(address: [u8; 4]) -> Vec<u8> {
    Frame::new().udp(1, 2).ipv4([192, 0, 2, 1], address).build()
}

/// A broad rule beneath up to 10,000 for random prefixes of this length in 10.0.0.0/8.
struct Crowd {
    rig: Rig,
    len: u32,
    prefixes: HashSet<u32>,
}

impl Crowd {
    fn new(config: Config, len: u32, rng: &mut StdRng) -> Self {
        let mut rig = Rig::sized(config, &[BROAD]);
        let prefixes: Vec<u32> = (0..10_000).map(|_| address(10, rng) >> (32 - len)).collect();
        for prefix in &prefixes {
            let network = Ipv4Addr::from(prefix << (32 - len));
            rig.flow(&format!("cookie=2,priority=9,ip,nw_dst={network}/{len} actions=3")).unwrap();
        }
        Self { rig, len, prefixes: prefixes.into_iter().collect() }
    }

    /// Flows to random addresses of a /8, none of which meets a higher rule.
    fn flows(&self, count: usize, first_byte: u8, rng: &mut StdRng) -> Vec<Vec<u8>> {
        let addresses = std::iter::repeat_with(|| address(first_byte, rng));
        let free =
            addresses.filter(|address| !self.prefixes.contains(&(address >> (32 - self.len))));
        free.take(count).map(|address| to(address.to_be_bytes())).collect()
    }
}

fn address(first_byte: u8, rng: &mut StdRng) -> u32 {
    u32::from(first_byte) << 24 | rng.random_range(0..1 << 24)
}

fn scattered(count: usize, rng: &mut StdRng) -> Vec<Vec<u8>> {
    (0..count).map(|_| to(address(10, rng).to_be_bytes())).collect()
}

#[test]
fn a_busy_rule_beneath_10_000_idle_ones_reaches_the_tcam_and_keeps_its_counters() {
    let rng = &mut StdRng::seed_from_u64(1);
    // 10,000 hosts set a seventh of a cover map, and no match tells scattered flows from them.
    let cases =
        [(32, 20, 10, 0.99), (32, 2000, 11, 0.99), (32, 2000, 10, 0.8), (24, 2000, 10, 0.99)];
    for (len, flows, first_byte, least) in cases {
        let crowd = Crowd::new(Config::default(), len, rng);
        let frames = crowd.flows(flows, first_byte, rng);
        let mut rig = crowd.rig;
        let share = settled_share(&mut rig, &frames);
        assert!(share > least, "{share} of {flows} flows to {first_byte}/8, among /{len} rules");

        let lookups = rig.tables.control().monitor().table(TableId(0)).lookups;
        assert_eq!(rig.dump()[0].counts.packets, lookups);
        let placed = rig.placed(1);
        assert_eq!((placed.tier, placed.reason), (Tier::Tcam, Reason::Pieces));
    }
}

#[test]
fn a_new_higher_rule_takes_its_packets_from_a_piece_at_once() {
    let rng = &mut StdRng::seed_from_u64(2);
    let mut rig = Crowd::new(Config::default(), 32, rng).rig;
    let mut frames = scattered(500, rng);
    for host in 0..5 {
        let address = [10, 50 * host, 7, 8];
        frames.push(to(address));
        assert!(settled_share(&mut rig, &frames) > 0.8);
        assert_eq!(send(&mut rig, &[to(address)]), [2]);
        rig.flow(&format!("priority=5,ip,nw_dst=10.{}.7.8 actions=4", 50 * host)).unwrap();
        assert_eq!(send(&mut rig, &[to(address)]), [4]);
    }
}

#[test]
fn a_few_flows_get_a_piece_each_where_no_cover_map_fits() {
    let rng = &mut StdRng::seed_from_u64(6);
    let crowd = Crowd::new(Config::with_slots(200), 32, rng);
    let frames = crowd.flows(25, 10, rng);
    let mut rig = crowd.rig;
    // A first cut by few samples finds no flow twice, and the rule pauses after that search.
    let shares = [(); 4].map(|()| settled_share(&mut rig, &frames));
    assert!(shares[3] > 0.95, "{shares:?}");
}

#[test]
fn the_papers_policy_cuts_no_pieces() {
    let rng = &mut StdRng::seed_from_u64(3);
    let mut rig = Crowd::new(Config { policy: Policy::Paper, ..Config::default() }, 32, rng).rig;
    settled_share(&mut rig, &scattered(20, rng));
    assert_eq!(rig.tables.placement().tiers().cuts().count(), 0);
}

#[test]
fn the_papers_policy_leaves_a_new_rule_amid_a_crowd_in_software() {
    let config = Config { policy: Policy::Paper, ..Config::with_slots(64) };
    let mut rig = Crowd::new(config, 24, &mut StdRng::seed_from_u64(7)).rig;
    rig.flow("cookie=3,priority=5,ip,nw_dst=10.7.4.0/23 actions=2").unwrap();
    let placed = rig.placed(3);
    assert_eq!((placed.tier, placed.reason), (Tier::Software, Reason::Overlaps));
}

#[test]
fn more_slots_serve_no_fewer_packets_and_every_rule_counts_its_own() {
    let sets = Kind::ALL.map(|kind| RuleSet::generate(kind, 1000, 5).unwrap());
    let skew = Skew { filters: 100, share: 1.0 };
    let workload = Workload::skewed(&RuleSet::merged(&sets).unwrap(), skew, 8000, 5);
    let run = |slots| {
        let mut rig = Rig::sized(Config::with_slots(slots), &[]);
        workload.rules.iter().for_each(|rule| rig.tables.flow_mod(rule, rig.now).unwrap());
        let share = settled_share(&mut rig, &workload.frames);
        let counts = rig.dump().into_iter().map(|rule| (rule.cookie, rule.counts));
        (share, Vec::from_iter(counts))
    };
    let (_, expected) = run(0);
    let mut shares = Vec::new();
    for slots in [64, 128, 512, 2048, 8192] {
        let (share, counts) = run(slots);
        assert!(counts == expected, "the counters with {slots} slots");
        shares.push(share);
    }
    // Placement goes by samples, so two shares that are as good as equal may be in either order.
    assert!(shares.is_sorted_by(|fewer, more| *more > fewer - 0.005), "{shares:?}");
    assert!(shares[3] > 0.95, "{shares:?}");
}

/// Three tables, whose rules have the cookies 1 to 3.
const ROUTER: [&str; 3] = [
    "cookie=1,in_port=1 actions=write_metadata:4/0xf,goto_table:1",
    "cookie=2,table=1,metadata=4,ip,nw_dst=10.0.0.0/8 actions=dec_ttl,goto_table:2",
    "cookie=3,table=2,ip actions=set_field:02:00:00:00:00:09->eth_dst,output:2",
];

#[test]
fn a_busy_path_is_one_entry_and_counts_in_each_of_its_rules_and_tables() {
    let mut rig = Rig::new(&ROUTER);
    let frames = scattered(50, &mut StdRng::seed_from_u64(4));
    settled_share(&mut rig, &frames);
    let cuts: Vec<_> = rig.tables.placement().tiers().cuts().collect();
    let [(id, path)] = cuts[..] else { panic!("{cuts:?}") };
    assert_eq!((path.rules.len(), path.slots()), (3, 1));

    let before = rig.tables.fast_tier().read_cut(id, rig.tables.control()).packets;
    assert_eq!(send(&mut rig, &frames), [2; 50]);
    assert_eq!(rig.tables.fast_tier().read_cut(id, rig.tables.control()).packets, before + 50);

    let sent = 801 * 50 + 50;
    assert!(rig.dump().iter().all(|rule| rule.counts.packets == sent));
    let monitor = rig.tables.control().monitor();
    assert!((0..3).all(|table| monitor.table(TableId(table)).matched == sent));
}

#[test]
fn a_path_keeps_its_rules_from_idling_out_and_goes_when_it_is_idle() {
    let mut rig = Rig::new(&ROUTER);
    rig.flow(&format!("idle_timeout=1,{}", ROUTER[2])).unwrap();
    let frames = scattered(50, &mut StdRng::seed_from_u64(5));
    (0..2).for_each(|_| _ = settled_share(&mut rig, &frames));
    assert_eq!(rig.cookies(), [1, 2, 3]);
    rig.wait(1500);
    assert_eq!(rig.cookies(), [1, 2]);
    assert_eq!(rig.tables.placement().tiers().cuts().count(), 0);
}

#[test]
fn a_path_gives_its_slot_to_a_rule_that_has_no_other_place() {
    let mut rig = Rig::sized(Config { software_rules: 0, ..Config::with_slots(4) }, &ROUTER);
    settled_share(&mut rig, &[to([10, 0, 0, 1])]);
    assert_eq!(rig.flow("cookie=4,table=3,ip actions=2"), Ok(()));
    assert_eq!(send(&mut rig, &[to([10, 0, 0, 1])]), [2]);
}
