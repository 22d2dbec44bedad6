//! Criterion benchmarks of the stages of the datapath, each on one thread and without DPDK's ports.

mod classifier;
mod parser;
mod pipeline;
mod tcam;

use std::time::Duration;

use criterion::Criterion;
use workloads::{Kind, RuleSet, Traffic, Workload};

const SEED: u64 = 1;
const PACKETS: usize = 65_536;

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(20)
        .warm_up_time(Duration::from_millis(500))
        .measurement_time(Duration::from_secs(2))
        .configure_from_args();
    let tables = one_table_workloads();
    parser::parse(&mut criterion);
    classifier::lookup(&mut criterion, &tables);
    classifier::update(&mut criterion, &tables);
    tcam::search(&mut criterion);
    tcam::lookup_and_write(&mut criterion);
    pipeline::forward(&mut criterion, &tables);
    criterion.final_summary();
}

fn one_table_workloads() -> Vec<Workload> {
    let sets = Kind::ALL.map(|kind| generated(kind, 10_000));
    std::iter::once(Workload::exact(PACKETS, SEED)).chain(sets).collect()
}

fn generated(kind: Kind, filters: usize) -> Workload {
    let set = RuleSet::generate(kind, filters, SEED).expect("the size is a valid one");
    Workload::filtered(&set, Traffic::Ordinary, PACKETS, SEED)
}
