//! Rules, with a trace to send through them.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use flow::{Action, Instructions, Match, PortNo, TableId};
use openflow::FlowMod;
use openflow::syntax::Text;
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::SliceRandom;

use crate::traffic::distinct;
use crate::{Filter, Header, Hits, Oracle, RuleSet, Skew, Traffic};

/// The port that every packet comes in on.
pub const IN_PORT: PortNo = PortNo(1);
/// The port that every packet leaves by.
pub const OUT_PORT: PortNo = PortNo(2);

/// Rules, and short frames that they all forward from [`IN_PORT`] to [`OUT_PORT`].
#[derive(Clone, Debug)]
pub struct Workload {
    /// Its name in results.
    pub name: String,
    /// The rules.
    pub rules: Vec<FlowMod>,
    /// The trace.
    pub frames: Vec<Vec<u8>>,
}

impl Workload {
    /// One rule that takes everything, and one flow: what the pipeline costs at least.
    pub fn wire(seed: u64) -> Self {
        const FRAMES: usize = 1024;
        let rules = vec![forward(1, Match::default(), 1)];
        Self { name: "wire".into(), rules, frames: frames(&random_flows(1, seed).repeat(FRAMES)) }
    }

    /// A five-tuple rule for each of `flows`, as a reactive controller leaves a table.
    pub fn exact(flows: usize, seed: u64) -> Self {
        let mut headers = random_flows(flows, seed);
        // In the order of insertion, the rules' memory would be read from end to end.
        headers.shuffle(&mut SmallRng::seed_from_u64(seed));
        let rules = exact_rules(flows, seed).collect();
        Self { name: "exact".into(), rules, frames: frames(&headers) }
    }

    /// The rules of `set`, and `packets` of `traffic`.
    pub fn filtered(set: &RuleSet, traffic: Traffic, packets: usize, seed: u64) -> Self {
        let name = match traffic {
            Traffic::Ordinary => set.name.clone(),
            _ => format!("{}, {}", set.name, traffic.name()),
        };
        Self { name, rules: set.rules(), frames: frames(&traffic.headers(set, packets, seed)) }
    }

    /// The rules of `set`, and `packets` that favour a few of its filters.
    pub fn skewed(set: &RuleSet, skew: Skew, packets: usize, seed: u64) -> Self {
        let name = format!("{}, {:.0}% in {} filters", set.name, 100.0 * skew.share, skew.filters);
        Self { name, rules: set.rules(), frames: frames(&skew.headers(set, packets, seed)) }
    }

    /// What the rules must have counted after one pass of the trace.
    pub fn expected_hits(&self) -> Hits {
        let keys = self.frames.iter().map(|frame| flow::packet::key(frame, IN_PORT));
        Oracle::new(&self.rules).hits(keys)
    }

    /// Writes the rules in `ovs-ofctl` syntax.
    pub fn write_flows(&self, path: &Path) -> io::Result<()> {
        let mut file = BufWriter::new(File::create(path)?);
        self.rules.iter().try_for_each(|rule| writeln!(file, "{}", Text(rule)))?;
        file.flush()
    }
}

/// `count` different five-tuple rules.
pub fn exact_rules(count: usize, seed: u64) -> impl Iterator<Item = FlowMod> {
    let matches = random_flows(count, seed).into_iter().flat_map(|h| Filter::exact(&h).matches());
    matches.zip(1..).map(|(matches, cookie)| forward(100, matches, cookie))
}

/// Writes Ethernet frames as a capture file.
pub fn write_pcap(frames: &[Vec<u8>], path: &Path) -> io::Result<()> {
    const MAGIC: u32 = 0xa1b2_c3d4;
    const VERSION_2_4: u32 = 4 << 16 | 2;
    const ETHERNET: u32 = 1;
    let header = [MAGIC, VERSION_2_4, 0, 0, u16::MAX.into(), ETHERNET];
    let mut bytes = header.map(u32::to_le_bytes).concat();
    for frame in frames {
        let len = frame.len() as u32;
        bytes.extend([0, 0, len, len].map(u32::to_le_bytes).as_flattened());
        bytes.extend(frame);
    }
    std::fs::write(path, bytes)
}

pub(crate) fn forward(priority: u16, matches: Match, cookie: u64) -> FlowMod {
    let output = Instructions::apply([Action::output(OUT_PORT)]);
    FlowMod { cookie, ..FlowMod::add(TableId(0), priority, matches, output) }
}

fn random_flows(count: usize, seed: u64) -> Vec<Header> {
    let rng = &mut SmallRng::seed_from_u64(seed);
    distinct(count, || Filter::ANY.draw(rng))
}

pub(crate) fn frames(headers: &[Header]) -> Vec<Vec<u8>> {
    headers.iter().map(|header| header.frame().build()).collect()
}
