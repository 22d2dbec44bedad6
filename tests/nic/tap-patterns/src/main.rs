//! Checks our `rte_flow` patterns against a driver and a classifier that we did not write.
//!
//! DPDK's net_tap turns a flow into a rule of the kernel's flower classifier. For each match below,
//! its pattern gets a drop action. Then a frame of that match arrives, and a copy of it for every bit
//! with that one bit flipped. The kernel must drop exactly those that the switch's own
//! parser and match accept. So each field is where we say, and so is each bit of its mask.
//!
//! It needs root and the flower classifier, and `make test-nic` runs it in its guest.

mod tap;

use std::ops::Range;
use std::process::ExitCode;

use dpdk::rte_flow::Pattern;
use flow::packet::{ETHERNET_LEN, example_of_len, key};
use flow::{Field, Match, PortNo, ether_type};

use self::tap::Tap;

const PORT: PortNo = PortNo(1);
/// Longer than the headers of any case.
const FRAME_LEN: usize = 80;
const VLAN_TAG_LEN: usize = 4;

const TAKEN: &[&str] = &[
    "eth_src=02:12:34:56:78:9a",
    "eth_dst=02:12:34:56:78:9a",
    "eth_src=02:12:30:00:00:0a/ff:ff:f0:00:00:0f",
    "eth_dst=01:00:00:00:00:00/01:00:00:00:00:00",
    "arp",
    "eth_type=0x88cc",
    "ip",
    "ipv6",
    // net_tap takes other VLAN matches too, and mistranslates them. It needs an Ethernet type, keeps
    // only the low four bits of an id and no mask, and keeps a priority only beside an id.
    "ip,dl_vlan=13",
    "arp,dl_vlan=5",
    "ip,dl_vlan=5,dl_vlan_pcp=6",
    "ip,vlan_vid=0x1000/0x1000",
    "ip,nw_src=10.1.2.3",
    "ip,nw_dst=10.1.2.3",
    "ip,nw_src=10.1.128.0/17",
    "ip,nw_dst=10.0.2.1/255.0.15.1",
    "ip,nw_proto=47",
    "icmp",
    "sctp",
    "tcp",
    "udp",
    "tcp,tp_src=258",
    "tcp,tp_dst=258",
    "udp,tp_src=258",
    "udp,tp_dst=258",
    "ipv6,ipv6_src=2001:db8:1:2:3:4:5:6",
    "ipv6,ipv6_dst=2001:db8:1:2:3:4:5:6",
    "ipv6,ipv6_src=2001:db8:8000::/33",
    "ipv6,ipv6_dst=2001::6/ffff::f",
    "ipv6,nw_proto=47",
    "icmp6",
    "tcp6,tp_src=258,tp_dst=443",
    "udp6,tp_src=258,tp_dst=53",
    "tcp,eth_src=02:00:00:00:00:07,dl_vlan=9,nw_src=10.1.0.0/16,nw_dst=192.0.2.1,tp_dst=80",
];

/// What net_tap cannot match. If a release takes one of these, it belongs above.
const REFUSED: &[&str] = &[
    "ip,ip_dscp=33",
    "ip,ip_ecn=1",
    "ipv6,ip_dscp=33",
    "ipv6,ip_ecn=1",
    "ipv6,ipv6_label=0x80001",
    "tcp,tp_dst=0x100/0xff00",
    "udp,tp_src=0x100/0xff00",
    "sctp,tp_dst=9",
    "icmp,icmp_type=3",
    "icmp6,icmp_code=1",
];

fn main() -> Result<ExitCode, dpdk::Error> {
    let mut tap = Tap::open()?;
    let taken = TAKEN.iter().map(|text| (text, check_taken(&mut tap, &parse(text))));
    let mut outcomes: Vec<_> = taken.collect();
    outcomes.extend(REFUSED.iter().map(|text| (text, check_refused(&tap, &parse(text)))));
    for (text, outcome) in &outcomes {
        match outcome {
            Ok(result) => println!("ok: {text}: {result}"),
            Err(fault) => println!("WRONG: {text}: {fault}"),
        }
    }
    let is_right = outcomes.iter().all(|(_, outcome)| outcome.is_ok());
    Ok(if is_right { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn parse(text: &str) -> Match {
    openflow::syntax::matches(text).expect(text)
}

fn pattern(matches: &Match) -> Pattern {
    Pattern::new(matches).expect("rte_flow has its fields")
}

fn check_refused(tap: &Tap, matches: &Match) -> Result<String, String> {
    match tap.drop_flow(&pattern(matches)) {
        None => Ok("net_tap refuses it".into()),
        Some(_) => Err("net_tap takes it".into()),
    }
}

fn check_taken(tap: &mut Tap, matches: &Match) -> Result<String, String> {
    let frame = example_of_len(matches, PORT, FRAME_LEN).expect("a frame of the match");
    if !tap.passes(&frame) {
        return Err("its frame is lost without any flow".into());
    }
    let _flow = tap.drop_flow(&pattern(matches)).ok_or("net_tap refuses it")?;
    if tap.passes(&frame) {
        return Err("its frame is not dropped".into());
    }
    let mut misses = 0;
    let mut wrong_bits = Vec::new();
    let bits = bits_to_flip(&frame);
    for &bit in &bits {
        let mut flipped = frame.clone();
        flipped[bit / 8] ^= 0x80 >> (bit % 8);
        let is_miss = !matches.matches(&key(&flipped, PORT));
        misses += usize::from(is_miss);
        if tap.passes(&flipped) != is_miss {
            wrong_bits.push(format!("{}.{}", bit / 8, bit % 8));
        }
    }
    if !wrong_bits.is_empty() {
        return Err(format!("the kernel disagrees at byte.bit {}", wrong_bits.join(" ")));
    }
    Ok(format!("{misses} of {} bits matter", bits.len()))
}

/// Every bit of a frame but those of IP that are in no match field, and that parsers treat differently.
fn bits_to_flip(frame: &[u8]) -> Vec<usize> {
    // The switch finds no IP header if the version is wrong, and flower does not look.
    const VERSION: Range<usize> = 0..4;
    // Nor does flower heed a length that cuts off the transport header.
    const TOTAL_LENGTH: Range<usize> = 16..32;
    // The switch reads the ports of a first fragment, and flower does not. NICs differ too, which is
    // why flows that drop or forward leave fragments out.
    const MORE_FRAGMENTS: Range<usize> = 50..51;

    let fields = key(frame, PORT);
    let skipped: &[_] = match fields.get(Field::EthType) as u16 {
        ether_type::IPV4 => &[VERSION, TOTAL_LENGTH, MORE_FRAGMENTS],
        ether_type::IPV6 => &[VERSION],
        _ => &[],
    };
    let tag_len = if fields.get(Field::VlanVid) == 0 { 0 } else { VLAN_TAG_LEN };
    let is_skipped = |bit: usize| {
        let within_ip = bit.checked_sub(8 * (ETHERNET_LEN + tag_len));
        within_ip.is_some_and(|bit| skipped.iter().any(|bits| bits.contains(&bit)))
    };
    (0..8 * frame.len()).filter(|&bit| !is_skipped(bit)).collect()
}
