//! A rule set and its traffic, moved to IPv6.
//!
//! An IPv4 address becomes bits 32 to 63 of an address in 2001:db8::/32, the prefix for
//! documentation. So a host becomes a /64, and rules overlap just as they did.

use flow::{Field, FieldMatch, Match, ether_type, ip_proto};
use openflow::FlowMod;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::{RuleSet, Traffic, Workload};

const PREFIX: u128 = 0x2001_0db8 << 96;
const PREFIX_MASK: u128 = (u32::MAX as u128) << 96;
const SUBNET_SHIFT: u32 = 64;

impl Workload {
    /// The rules of `set` and `packets` of ordinary traffic, in IPv6 with random interface ids.
    pub fn ipv6(set: &RuleSet, packets: usize, seed: u64) -> Self {
        let rng = &mut SmallRng::seed_from_u64(seed);
        let mut frames = Vec::new();
        for header in Traffic::Ordinary.headers(set, packets, seed) {
            let [source, destination] = header.addresses.map(|address| {
                PREFIX | u128::from(address) << SUBNET_SHIFT | u128::from(rng.random::<u64>())
            });
            frames.push(header.frame().ipv6(source, destination).build());
        }
        let translate = |rule: FlowMod| FlowMod { matches: translate(&rule.matches), ..rule };
        let rules = set.rules().into_iter().map(translate).collect();
        Self { name: format!("{} in IPv6", set.name), rules, frames }
    }
}

fn translate(matches: &Match) -> Match {
    let subnet = |field: Field, network: FieldMatch| {
        let value = PREFIX | network.value << SUBNET_SHIFT;
        FieldMatch::masked(field, value, PREFIX_MASK | network.mask << SUBNET_SHIFT)
    };
    let conditions = matches.fields().map(|condition| match condition.field {
        Field::EthType => FieldMatch::exact(Field::EthType, ether_type::IPV6),
        Field::Ipv4Src => subnet(Field::Ipv6Src, condition),
        Field::Ipv4Dst => subnet(Field::Ipv6Dst, condition),
        Field::IpProto if condition.value == ip_proto::ICMP.into() => {
            FieldMatch::exact(Field::IpProto, ip_proto::ICMPV6)
        }
        _ => condition,
    });
    Match::new(conditions).expect("a filter's other fields suit both versions")
}
