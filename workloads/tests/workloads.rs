//! The workloads are what the results say they are.

use std::collections::{HashMap, HashSet};
use std::io::Write;

use classifier::Isa;
use flow::{Key, Match, TableId};
use openflow::{FlowCommand, FlowMod, syntax};
use workloads::{
    Filter, Header, Kind, Lookups, Oracle, Ports, Prefix, RuleSet, Skew, Traffic, Workload,
};

const TRAFFIC: [Traffic; 4] =
    [Traffic::Ordinary, Traffic::Zipf, Traffic::EveryMask, Traffic::NearMisses];

fn set(kind: Kind) -> RuleSet {
    RuleSet::generate(kind, 300, 7).unwrap()
}

/// A filter that makes 1,800 rules.
const WIDEST: &str = "@10.0.0.0/8 0.0.0.0/0 1 : 65534 1 : 65534 0x00/0x00";

fn read(bytes: &[u8]) -> Result<RuleSet, String> {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes).unwrap();
    RuleSet::read(file.path()).map_err(|error| format!("{error:#}"))
}

fn scan<'a>(rules: &'a [FlowMod], key: &Key) -> &'a FlowMod {
    rules.iter().filter(|rule| rule.matches.matches(key)).max_by_key(|rule| rule.priority).unwrap()
}

fn mask(matches: &Match) -> Vec<u64> {
    matches.terms().map(|(_, term)| term.mask).collect()
}

#[test]
fn the_masks_of_a_port_range_take_each_of_its_ports_once() {
    for (ports, count) in
        [(Ports::ANY, 1), (Ports(1024, 65535), 6), (Ports(1, 65534), 30), (Ports(80, 80), 1)]
    {
        let masks = ports.masks();
        assert_eq!(masks.len(), count);
        for port in 0..=u16::MAX {
            let takers = masks.iter().filter(|(value, mask)| port & mask == *value).count();
            assert_eq!(takers, usize::from((ports.0..=ports.1).contains(&port)), "{port}");
        }
    }
}

#[test]
fn a_classbench_file_is_read_plain_or_gzipped() {
    let text =
        b"# a comment\n@10.1.2.3/8\t0.0.0.0/0\t0 : 65535\t20:23\t0x00/0x00\t0x1000/0x1000\t\r\n\n";
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(text).unwrap();
    for bytes in [&text[..], &packer.finish().unwrap()] {
        let rules = read(bytes).unwrap().rules();
        let rules: Vec<_> =
            rules.iter().map(|rule| syntax::Text(&rule.matches).to_string()).collect();
        let expected = [
            "tcp,ip_src=10.0.0.0/8,tcp_dst=0x14/0xfffc",
            "udp,ip_src=10.0.0.0/8,udp_dst=0x14/0xfffc",
            "",
        ];
        assert_eq!(rules, expected);
    }
}

#[test]
fn no_filter_is_lost_to_line_ends_comments_or_letter_case() {
    let plain = format!("{WIDEST}\n@10.1.0.0/16 0.0.0.0/0 0 : 1 0 : 1 0x06/0xff\n");
    let expected = read(plain.as_bytes()).unwrap();
    assert_eq!(expected.filters().len(), 2);
    for text in [
        plain.replace('\n', "\r"),
        plain.replace('\n', "# a comment @ its end\r\n\r\n\u{feff}"),
        plain.to_uppercase(),
    ] {
        assert_eq!(read(text.as_bytes()).unwrap().filters(), expected.filters(), "{text:?}");
    }
}

#[test]
fn a_small_packed_file_cannot_unpack_past_the_limit() {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(&vec![b' '; 1 << 20]).unwrap();
    let error = read(&packer.finish().unwrap().repeat(257)).unwrap_err();
    assert!(error.contains("larger than 256 MiB"), "{error}");
}

#[test]
fn a_bad_file_is_refused_with_its_line_and_cause() {
    for (text, cause) in [
        ("", "no filter"),
        (&[WIDEST; 2].join(" "), "line 1: there are two filters"),
        (&[WIDEST; 5000].join("\n"), "line 4661: the filters make over 8388608 rules"),
        ("\nhello", "line 2: expected a filter"),
        ("@10.0.0.0/33 0.0.0.0/0 0 : 1 0 : 1 0x06/0xFF", "`10.0.0.0/33` is not an IPv4 prefix"),
        ("@10.0.0.0/8 0.0.0.0/0 9 : 1 0 : 1 0x06/0xFF", "run backwards"),
        ("@10.0.0.0/8 0.0.0.0/0 0 : 65536 0 : 1 0x06/0xFF", "`65536` is not a port"),
        ("@10.0.0.0/8 0.0.0.0/0 0 : 1 0 : 1 0x06/0x0F", "neither one protocol"),
    ] {
        let error = read(text.as_bytes()).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn generated_filters_follow_the_seed_and_print_as_they_parse() {
    for kind in Kind::ALL {
        assert_eq!(set(kind).filters(), set(kind).filters());
        assert_ne!(set(kind).filters(), RuleSet::generate(kind, 300, 8).unwrap().filters());
        for filter in set(kind).filters() {
            assert_eq!(filter.to_string().parse::<Filter>().unwrap(), *filter);
        }
    }
}

#[test]
fn a_set_with_more_filters_than_priorities_keeps_overlapping_ones_in_order() {
    let host = |address| Filter { networks: [Prefix::new(address, 32); 2], ..Filter::ANY };
    let filters = (0..70_000).map(host).chain([Filter::ANY]).collect();
    let rules = RuleSet::new("long", filters).unwrap().rules();
    let [.., last_host, any, catch_all] = &rules[..] else { panic!("too few rules") };
    assert!(last_host.priority > any.priority && any.priority > catch_all.priority);
    assert!(RuleSet::new("nested", vec![Filter::ANY; 70_000]).is_err());
}

#[test]
fn the_oracle_and_the_timed_lookups_agree_with_a_linear_scan() {
    for (set, traffic) in Kind::ALL.into_iter().flat_map(|kind| TRAFFIC.map(|t| (set(kind), t))) {
        let rules = set.rules();
        let keys: Vec<_> = traffic.headers(&set, 150, 1).iter().map(Header::key).collect();
        let (oracle, lookups) =
            (Oracle::new(&rules), Lookups::new(&rules, keys.clone(), Isa::best()));
        let winners = lookups.winners();
        assert_eq!(winners.len(), 150);
        for (key, winner) in keys.iter().zip(winners) {
            assert_eq!(oracle.winner(TableId(0), key), Some(scan(&rules, key)));
            assert_eq!(&rules[winner.unwrap()], scan(&rules, key));
        }
    }
}

#[test]
fn each_kind_of_traffic_has_its_character() {
    let set = set(Kind::Acl);
    let rules = set.rules();
    let oracle = Oracle::new(&rules);
    let [ordinary, zipf, every_mask, near_misses] = TRAFFIC.map(|t| t.headers(&set, 600, 1));
    let flows = |headers: &[Header]| headers.iter().collect::<HashSet<_>>().len();
    let winners = |headers: &[Header]| -> Vec<_> {
        headers.iter().map(|header| oracle.winner(TableId(0), &header.key()).unwrap()).collect()
    };
    let masks =
        |headers| winners(headers).iter().map(|r| mask(&r.matches)).collect::<HashSet<_>>().len();
    let misses = |headers| winners(headers).iter().filter(|rule| rule.priority == 0).count();
    assert_eq!((flows(&ordinary), misses(&ordinary)), (600, 0));
    assert!(flows(&zipf) < 300);
    assert!(masks(&every_mask) > masks(&ordinary));
    assert!(misses(&near_misses) > 300);
}

#[test]
fn every_packet_crosses_all_five_tables_and_most_are_routed() {
    let workload = Workload::five_tables(200, 1);
    let (mut by_table, mut routed) = ([0; 5], 0);
    for (cookie, packets) in workload.expected_hits() {
        let rule = &workload.rules[cookie as usize - 1];
        by_table[rule.table.index()] += packets;
        routed += if rule.table == TableId(3) && rule.priority > 0 { packets } else { 0 };
    }
    assert_eq!(by_table, [200; 5]);
    assert!((120..180).contains(&routed), "{routed}");
}

#[test]
fn churn_deletes_only_what_it_added_and_all_of_that() {
    let workload = Workload::filtered(&set(Kind::Firewall), Traffic::Ordinary, 1, 1);
    let identity = |rule: &FlowMod| (rule.priority, rule.matches.clone());
    let before: HashSet<_> = workload.rules.iter().map(identity).collect();
    let (mut table, changes) = (before.clone(), workload.churn(3000, 1));
    assert_eq!(changes.len(), 3000);
    for change in &changes {
        match change.command {
            FlowCommand::Add => assert!(table.insert(identity(change))),
            _ => assert!(table.remove(&identity(change))),
        }
    }
    assert_eq!(table, before);
}

fn keys(workload: &Workload) -> impl Iterator<Item = Key> {
    workload.frames.iter().map(|frame| flow::packet::key(frame, workloads::IN_PORT))
}

#[test]
fn skewed_traffic_favours_a_few_filters_with_packets_that_differ() {
    let set = RuleSet::merged(&Kind::ALL.map(set)).unwrap();
    let busiest_share = |share| {
        let workload = Workload::skewed(&set, Skew { filters: 10, share }, 1000, 3);
        assert!(workload.frames.iter().collect::<HashSet<_>>().len() > 500);
        let mut packets = HashMap::<u64, usize>::new();
        keys(&workload)
            .for_each(|key| *packets.entry(scan(&workload.rules, &key).cookie).or_default() += 1);
        let mut packets: Vec<usize> = packets.into_values().collect();
        packets.sort_unstable();
        packets.iter().rev().take(10).sum::<usize>() as f64 / 1000.0
    };
    assert!(busiest_share(1.0) > 0.9 && busiest_share(0.0) < 0.3);
}

#[test]
fn each_packet_in_ipv6_meets_the_filter_that_it_meets_in_ipv4() {
    let set = set(Kind::ALL[0]);
    let cookies = |workload: Workload| {
        Vec::from_iter(keys(&workload).map(|key| scan(&workload.rules, &key).cookie))
    };
    let ipv4 = Workload::filtered(&set, Traffic::Ordinary, 500, 3);
    assert_eq!(cookies(Workload::ipv6(&set, 500, 3)), cookies(ipv4));
}

#[test]
fn most_routes_are_24_bits_long_and_every_packet_has_one() {
    let workload = Workload::routes(2000, 300, 3);
    let longest = workload.rules.iter().filter(|rule| rule.priority == 24).count();
    assert!((1100..1300).contains(&longest), "{longest}");
    assert!(keys(&workload).all(|key| scan(&workload.rules, &key).priority >= 14));
}
