//! The packets that are sent through a rule set.

use rand::rngs::SmallRng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use rand_distr::Zipf;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::header::has_ports;
use crate::{Filter, Header, Ports, RuleSet};

/// How the packets of a trace are chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Traffic {
    /// Each packet is a new flow, from inside a random filter.
    Ordinary,
    /// Those flows, with the n-th as popular as 1/n.
    Zipf,
    /// Each mask among the rules gets as many flows, however few rules have it.
    EveryMask,
    /// Each flow leaves a filter at one random bit of every field that the filter fixes. A flow
    /// cache needs a mask for each combination of those bits, and a search cannot end early.
    NearMisses,
}

impl Traffic {
    /// Its name in results.
    pub fn name(self) -> &'static str {
        match self {
            Traffic::Ordinary => "ordinary traffic",
            Traffic::Zipf => "Zipf traffic",
            Traffic::EveryMask => "every mask",
            Traffic::NearMisses => "near misses",
        }
    }

    /// `count` packets, or fewer if the filters hold too few flows.
    pub fn headers(self, set: &RuleSet, count: usize, seed: u64) -> Vec<Header> {
        let rng = &mut SmallRng::seed_from_u64(seed);
        let filters = set.filters();
        match self {
            Traffic::Ordinary => distinct(count, || pick(filters, rng).draw(rng)),
            Traffic::NearMisses => distinct(count, || near_miss(pick(filters, rng), rng)),
            Traffic::EveryMask => {
                let groups = by_mask(filters);
                let mut turns = groups.iter().cycle();
                let mut draw = || pick(turns.next().expect("a set has a filter"), rng).draw(rng);
                let mut headers: Vec<_> = (0..count).map(|_| draw()).collect();
                headers.shuffle(rng);
                headers
            }
            Traffic::Zipf => {
                let flows = Traffic::Ordinary.headers(set, count, seed);
                let Ok(ranks) = Zipf::new(flows.len() as f64, 1.0) else { return flows };
                rng.sample_iter(ranks).take(count).map(|rank| flows[rank as usize - 1]).collect()
            }
        }
    }
}

/// Traffic that favours a few filters. Each packet is drawn anew from inside its filter, so a cache
/// of flows cannot stand in for a cache of rules.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Skew {
    /// How many filters are favoured. The seed chooses them.
    pub filters: usize,
    /// Their share of the packets, from 0 to 1. The others come from any filter.
    pub share: f64,
}

impl Skew {
    /// `count` packets.
    pub fn headers(self, set: &RuleSet, count: usize, seed: u64) -> Vec<Header> {
        let rng = &mut SmallRng::seed_from_u64(seed);
        let hot: Vec<Filter> =
            set.filters().choose_multiple(rng, self.filters.max(1)).copied().collect();
        let draw = |_| {
            let filters = if rng.random::<f64>() < self.share { &hot } else { set.filters() };
            pick(filters, rng).draw(rng)
        };
        (0..count).map(draw).collect()
    }
}

/// Up to `count` different results of `draw`.
pub(crate) fn distinct(count: usize, draw: impl FnMut() -> Header) -> Vec<Header> {
    const TRIES: usize = 8;
    let mut seen = FxHashSet::default();
    let drawn = std::iter::repeat_with(draw).take(TRIES * count);
    drawn.filter(|header| seen.insert(*header)).take(count).collect()
}

pub(crate) fn pick<'a, T>(items: &'a [T], rng: &mut SmallRng) -> &'a T {
    items.choose(rng).expect("there is something to pick")
}

/// The filters, cut into pieces of one mask each and grouped by that mask.
fn by_mask(filters: &[Filter]) -> Vec<Vec<Filter>> {
    let mut groups: FxHashMap<_, Vec<Filter>> = FxHashMap::default();
    for filter in filters.iter().flat_map(|filter| filter.by_protocol()) {
        let lengths = filter.networks.map(|network| network.bits());
        let [sources, destinations] = filter.ports.map(Ports::masks);
        for &from in &sources {
            for &to in &destinations {
                let ports = [from, to].map(|(value, mask)| Ports(value, value | !mask));
                let mask = (lengths, from.1, to.1, filter.protocol.is_some());
                groups.entry(mask).or_default().push(Filter { ports, ..filter });
            }
        }
    }
    groups.into_values().collect()
}

fn near_miss(filter: &Filter, rng: &mut SmallRng) -> Header {
    let mut header = filter.draw(rng);
    for side in 0..2 {
        // One more choice than there are bits leaves the field as it is.
        let fixed = filter.networks[side].bits();
        let bit = rng.random_range(0..=fixed);
        header.addresses[side] ^= if bit < fixed { 1 << (31 - bit) } else { 0 };
        if filter.ports[side] != Ports::ANY && has_ports(header.protocol) {
            header.ports[side] ^= 1u16.checked_shl(rng.random_range(0..=16)).unwrap_or(0);
        }
    }
    header
}
