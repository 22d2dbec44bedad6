//! The TCAM, when full: the lcores' search of it, and the work of the agent's model.

use classifier::{Classifier, Forest, Hit, Lanes};
use criterion::{Criterion, Throughput};
use flow::{BURST, Keys, Rank, RuleId, TableId};
use tcam_model::{Design, Entry, Role, Tcam};
use workloads::{IN_PORT, Kind};

/// The decision trees that lcores search, beside the software table's partitions on the same rules.
pub fn search(criterion: &mut Criterion) {
    const FILTERS: usize = 1000;
    let mut group = criterion.benchmark_group("tcam");
    for kind in Kind::ALL {
        let workload = super::generated(kind, FILTERS);
        let mut trees = Forest::default();
        let mut partitions = Classifier::default();
        for (rule, id) in workload.rules.iter().zip(0..) {
            let hit = Hit::new(Rank { priority: rule.priority, id: RuleId(id) }, 0);
            trees.insert(&rule.matches, hit);
            partitions.insert(&rule.matches, hit);
        }
        trees.tune();
        partitions.tune();
        let mut keys = Keys::default();
        let mut bursts = Vec::new();
        for frames in workload.frames.chunks_exact(BURST) {
            for (lane, frame) in frames.iter().enumerate() {
                keys.set(lane, &flow::packet::key(frame, IN_PORT));
            }
            bursts.push(keys.clone());
        }

        let mut bursts = bursts.iter().cycle();
        let mut hits = [Hit::NONE; BURST];
        let all = Lanes::first(BURST);
        group.throughput(Throughput::Elements(BURST as u64));
        group.bench_function(format!("{}/trees", workload.name), |bencher| {
            bencher.iter(|| Some(trees.lookup(bursts.next()?, all, &mut hits)));
        });
        group.bench_function(format!("{}/partitions", workload.name), |bencher| {
            bencher.iter(|| Some(partitions.lookup(bursts.next()?, all, &mut hits)));
        });
    }
}

pub fn lookup_and_write(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("tcam");
    group.throughput(Throughput::Elements(1));
    for filters in [200, 1500] {
        let workload = super::generated(Kind::Acl, filters);
        let entry = |(rule, id): (&openflow::FlowMod, u32)| Entry {
            table: rule.table,
            rank: Rank { priority: rule.priority, id: RuleId(id) },
            matches: rule.matches.clone(),
            width: 1,
            role: Role::Rule,
        };
        let entries: Vec<_> = workload.rules.iter().zip(0..).map(entry).collect();
        let mut tcam = Tcam::new(Design::plain(entries.len()));
        entries.iter().for_each(|entry| tcam.write(entry.clone()).expect("there is a slot"));
        let keys: Vec<_> = workload.frames.iter().map(|f| flow::packet::key(f, IN_PORT)).collect();

        let mut keys = keys.iter().cycle();
        group.bench_function(format!("{filters} filters/lookup"), |bencher| {
            bencher.iter(|| tcam.lookup(TableId(0), keys.next()?).map(|entry| entry.rank));
        });
        let mut entries = entries.iter().cycle();
        group.bench_function(format!("{filters} filters/erase and write"), |bencher| {
            bencher.iter(|| {
                let entry = entries.next()?;
                tcam.erase(entry.table, entry.rank).map(|entry| tcam.write(entry))
            });
        });
    }
}
