//! A worker from receive to transmit, with counters and histograms, on buffers that it reuses.

use criterion::{Criterion, Throughput};
use datapath::{Burst, Config, Control, PortConfig, Wire, Worker};
use dpdk::Tsc;
use flow::{BURST, Rank, RuleId, Time};
use workloads::{IN_PORT, OUT_PORT, Workload};

use super::{PACKETS, SEED};

pub fn forward(criterion: &mut Criterion, one_table: &[Workload]) {
    let others = [Workload::wire(SEED), Workload::five_tables(PACKETS, SEED)];
    let mut group = criterion.benchmark_group("pipeline");
    for workload in others.iter().chain(one_table) {
        let mut switch = None;
        group.throughput(Throughput::Elements(workload.frames.len() as u64));
        group.bench_function(&workload.name, |bencher| {
            let (_, worker) = switch.get_or_insert_with(|| loaded(workload));
            let mut wire = Loop { clock: Tsc::get(), buffers: vec![Vec::new(); BURST] };
            bencher.iter(|| pass(worker, &mut wire, &workload.frames));
        });
    }
}

fn loaded(workload: &Workload) -> (Control, Worker<Vec<u8>>) {
    let ports = [IN_PORT, OUT_PORT].map(PortConfig::new).into();
    let (mut control, mut workers) = datapath::new(Config { lcores: 1, ports, software: None });
    for (rule, id) in workload.rules.iter().zip((0..).map(RuleId)) {
        let rank = Rank { priority: rule.priority, id };
        control.add_software_rule(rule.table, rank, &rule.matches, &rule.instructions);
    }
    control.settle();
    (control, workers.remove(0))
}

/// Frames are copied in, as a pcap port would, because rules rewrite them.
fn pass(worker: &mut Worker<Vec<u8>>, wire: &mut Loop, frames: &[Vec<u8>]) {
    let mut burst = Burst::new();
    for frames in frames.chunks(BURST) {
        burst.extend(frames.iter().map_while(|frame| wire.allocate(frame)));
        worker.receive(0, &mut burst, wire);
        assert_eq!(wire.buffers.len(), BURST, "every frame must be sent");
    }
}

/// Takes the buffers of sent frames back.
struct Loop {
    clock: Tsc,
    buffers: Vec<Vec<u8>>,
}

impl Wire for Loop {
    type Packet = Vec<u8>;

    fn now(&self) -> Time {
        self.clock.now()
    }

    fn allocate(&mut self, frame: &[u8]) -> Option<Vec<u8>> {
        let mut buffer = self.buffers.pop()?;
        frame.clone_into(&mut buffer);
        Some(buffer)
    }

    fn transmit(&mut self, _port: usize, burst: &mut Burst<Vec<u8>>) {
        self.buffers.extend(burst.drain(..));
    }
}
