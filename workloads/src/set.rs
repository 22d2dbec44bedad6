//! An ordered list of filters, generated or from a ClassBench file.

use std::cmp::Reverse;
use std::io::{self, BufRead, BufReader};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use flate2::bufread::MultiGzDecoder;
use flow::Match;
use input::Limit;
use openflow::FlowMod;

use crate::workload::forward;
use crate::{Filter, Kind};

const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];

/// At least one filter. The first that takes a packet wins.
#[derive(Clone, Debug)]
pub struct RuleSet {
    /// Its name in results.
    pub name: String,
    filters: Vec<Filter>,
    priorities: Vec<u16>,
}

impl RuleSet {
    /// The most rules that a file may make. One filter's port ranges can make 1,800.
    pub const MOST_RULES: usize = 1 << 23;

    /// A set of these filters.
    pub fn new(name: &str, filters: Vec<Filter>) -> Result<Self> {
        ensure!(!filters.is_empty(), "there is no filter");
        let priorities = priorities(&filters).context(
            "the order of these filters takes more than OpenFlow's 65,535 priorities; use fewer",
        )?;
        Ok(Self { name: name.into(), filters, priorities })
    }

    /// A set of this kind and size.
    pub fn generate(kind: Kind, filters: usize, seed: u64) -> Result<Self> {
        Self::new(kind.name(), kind.filters(filters, seed))
    }

    /// The filters of all `sets` in one, those with the longest prefixes first.
    pub fn merged(sets: &[RuleSet]) -> Result<Self> {
        let mut filters: Vec<Filter> = sets.iter().flat_map(RuleSet::filters).copied().collect();
        filters
            .sort_by_key(|filter| Reverse(filter.networks[0].bits() + filter.networks[1].bits()));
        // Of two rules with one match and priority, the later would replace the earlier.
        let mut seen = rustc_hash::FxHashSet::default();
        filters.retain(|filter| seen.insert(*filter));
        let names: Vec<&str> = sets.iter().map(|set| set.name.as_str()).collect();
        Self::new(&names.join("+"), filters)
    }

    /// Reads a ClassBench file, plain or gzipped.
    pub fn read(path: &Path) -> Result<Self> {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let read = || Self::parse(name.trim_end_matches(".gz"), &read_text(path)?);
        read().with_context(|| path.display().to_string())
    }

    /// The set in the text of a ClassBench file.
    pub fn parse(name: &str, text: &str) -> Result<Self> {
        let (mut filters, mut rules, most) = (Vec::new(), 0, Self::MOST_RULES);
        for (number, line) in input::lines(text) {
            let filter: Filter = line.parse().with_context(|| format!("line {number}"))?;
            rules += filter.rule_count();
            ensure!(rules <= most, "line {number}: the filters make over {most} rules; use fewer");
            filters.push(filter);
        }
        Self::new(name, filters)
    }

    /// The filters, in order.
    pub fn filters(&self) -> &[Filter] {
        &self.filters
    }

    /// The rules of every filter, then one that takes what they leave. All forward their packets.
    /// A rule's cookie is its filter's position, counted from 1.
    pub fn rules(&self) -> Vec<FlowMod> {
        let mut rules = Vec::new();
        for ((filter, &priority), cookie) in self.filters.iter().zip(&self.priorities).zip(1..) {
            rules.extend(filter.matches().into_iter().map(|m| forward(priority, m, cookie)));
        }
        rules.push(forward(0, Match::default(), self.filters.len() as u64 + 1));
        rules
    }
}

fn read_text(path: &Path) -> io::Result<String> {
    let mut file = BufReader::new(input::open(path, Limit::CLASSBENCH)?);
    if file.fill_buf()?.starts_with(&GZIP_MAGIC) {
        input::read_from(MultiGzDecoder::new(file), Limit::CLASSBENCH)
    } else {
        input::read_from(file, Limit::CLASSBENCH)
    }
}

/// Falling priorities above 0: one for each filter if there are enough, or else one for each run
/// of filters that do not overlap.
fn priorities(filters: &[Filter]) -> Option<Vec<u16>> {
    const LONGEST_RUN: usize = 64;
    if let Ok(count) = u16::try_from(filters.len()) {
        return Some((1..=count).rev().collect());
    }
    let (mut priority, mut run) = (u16::MAX, Vec::new());
    let assign = |filter: &Filter| {
        if run.len() == LONGEST_RUN || run.iter().any(|earlier| filter.may_overlap(earlier)) {
            run.clear();
            priority -= 1;
        }
        run.push(*filter);
        (priority > 0).then_some(priority)
    };
    filters.iter().map(assign).collect()
}
