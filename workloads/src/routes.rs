//! A full IPv4 routing table.

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::traffic::pick;
use crate::workload::{forward, frames};
use crate::{Filter, Prefix, Workload};

/// The lengths of routes, each with its rough share of the Internet's table in per cent.
const LENGTHS: [(u8, usize); 10] =
    [(24, 60), (23, 10), (22, 12), (21, 5), (20, 5), (19, 3), (18, 2), (17, 1), (16, 1), (14, 1)];

impl Workload {
    /// Up to `routes` random routes, and `packets` to random ones of them. A longer prefix has a
    /// higher priority, and a route's cookie is its length.
    pub fn routes(routes: usize, packets: usize, seed: u64) -> Self {
        let rng = &mut SmallRng::seed_from_u64(seed);
        let lengths: Vec<u8> = LENGTHS.iter().flat_map(|&(len, share)| vec![len; share]).collect();
        let mut seen = rustc_hash::FxHashSet::default();
        let mut filters = Vec::new();
        for _ in 0..routes {
            let destination = Prefix::new(rng.random(), *pick(&lengths, rng));
            if seen.insert(destination) {
                filters.push(Filter { networks: [Prefix::new(0, 0), destination], ..Filter::ANY });
            }
        }
        let mut rules = Vec::new();
        for filter in &filters {
            let len = filter.networks[1].bits();
            rules.extend(
                filter.matches().into_iter().map(|own| forward(len.into(), own, len.into())),
            );
        }
        let headers: Vec<_> = (0..packets).map(|_| pick(&filters, rng).draw(rng)).collect();
        Self { name: "routes".into(), rules, frames: frames(&headers) }
    }
}
