//! A switch's counters, gathered into a report.

use datapath::{Monitor, Path, Totals};
use ofagent::{Handle, Ports as _, Snapshot};
use report::{Report, Run, Tiers};

use crate::Error;
use crate::ports::Ports;

/// Looks at a running switch from any thread.
#[derive(Clone)]
pub struct Observer {
    pub(crate) monitor: Monitor,
    pub(crate) agent: Handle,
    pub(crate) ports: Ports,
    pub(crate) lcores: Vec<usize>,
    pub(crate) tcam_entries: usize,
    pub(crate) modelled: Vec<String>,
}

impl Observer {
    /// The datapath's counters.
    pub fn monitor(&self) -> &Monitor {
        &self.monitor
    }

    /// The agent, which knows the tables and the connections.
    pub fn agent(&self) -> &Handle {
        &self.agent
    }

    /// The report of `run` so far.
    pub fn report(&self, run: Run) -> Result<Report, Error> {
        Ok(self.report_with(run, &self.agent.snapshot()?))
    }

    /// The rules in each tier, and all their moves so far.
    pub fn tiers(&self) -> Result<Tiers, Error> {
        Ok(tiers(&self.agent.snapshot()?))
    }

    /// The packets that the switch and its drivers have lost, and all that they have met.
    pub(crate) fn loss(&self) -> (u64, u64) {
        let Totals { rx, injected, copied, dropped, .. } = self.monitor.totals();
        let dpdk::PortStats { missed, rx_errors, tx_errors, no_mbuf } = self.ports.losses();
        let in_drivers = missed + rx_errors + tx_errors + no_mbuf;
        let in_switch: u64 = dropped.iter().map(|(_, count)| count).sum();
        (in_switch + in_drivers, rx + injected + copied + in_drivers)
    }

    pub(crate) fn report_with(&self, run: Run, snapshot: &Snapshot) -> Report {
        let mut report = Report::new(Run {
            duration: run.elapsed(),
            dpdk_version: dpdk::Eal::version(),
            vector_code: classifier::Isa::best().name().to_owned(),
            clock: "tsc".to_owned(),
            modelled: [&self.modelled[..], &run.modelled].concat(),
            ..run
        });
        report.packets = Some(packets(self.monitor.totals()));
        for path in Path::ALL {
            report.set_latency(path.name(), &self.monitor.latency(path));
        }
        let counts = snapshot.placement;
        report.placement = Some(report::Placement {
            tcam_rules: counts.tcam_rules,
            software_rules: counts.software_rules,
            demotions: counts.demotions,
            promotions: counts.promotions,
            rejected: counts.rejected,
            tcam_entries: self.tcam_entries as u64,
            cover_entries: counts.covers,
            used_slots: counts.used_slots,
            slot_moves: counts.slot_moves,
            software_load_pps: counts.software_load.0.round() as u64,
            overloaded: counts.is_overloaded,
            overloads: counts.overloads,
            inactive_rules: snapshot.cache.inactive_rules,
            revivals: snapshot.cache.revivals,
            inserted_flows: snapshot.insertions.added,
            uninserted_flows: snapshot.insertions.limited + snapshot.insertions.refused,
        });
        let (capacity, in_use) = dpdk::Mempool::census();
        report.mbufs = Some(report::Mbufs { capacity: capacity as u64, in_use: in_use as u64 });
        report.offload = snapshot.offload.map(|counts| report::Offload {
            marking_flows: counts.marking_flows,
            switching_flows: counts.switching_flows,
            refusals: counts.refusals,
            switched_packets: self.monitor.of_nics().map_or(0, |nics| nics.totals().rx),
        });
        report.ports = self.monitor.ports().iter().map(|port| self.port(port.number)).collect();
        let lcores = self.lcores.iter().zip(self.monitor.per_lcore()).map(|(&cpu, monitor)| {
            let Totals { rx, tx, .. } = monitor.totals();
            report::Lcore { cpu: cpu as u32, rx, tx, busy_ns: monitor.busy().as_nanos() as u64 }
        });
        report.lcores = lcores.collect();
        report
    }

    pub(crate) fn port(&self, number: flow::PortNo) -> report::Port {
        let (counts, started) =
            (self.monitor.port(number).unwrap_or_default(), self.ports.get(number));
        report::Port {
            number: number.0,
            device: started.as_ref().map(|own| own.device.clone()).unwrap_or_default(),
            rx_packets: counts.rx.packets,
            rx_bytes: counts.rx.bytes,
            tx_packets: counts.tx.packets,
            tx_bytes: counts.tx.bytes,
            driver_drops: self.driver_drops(number),
            link_up: Some(self.ports.link(number).up),
            driver: started.iter().flat_map(|own| own.port.extended_stats()).collect(),
        }
    }

    fn driver_drops(&self, number: flow::PortNo) -> u64 {
        let lost = self.ports.errors(number);
        lost.rx_missed + lost.rx_errors + lost.tx_errors
    }
}

pub(crate) fn tiers(snapshot: &Snapshot) -> Tiers {
    let placement::Counts { tcam_rules, software_rules, demotions, promotions, .. } =
        snapshot.placement;
    Tiers { tcam_rules, software_rules, demotions, promotions }
}

fn packets(totals: Totals) -> report::Packets {
    let Totals { rx, injected, copied, tx, to_controller, dropped } = totals;
    let dropped = dropped.into_iter().map(|(reason, count)| (reason.name().to_owned(), count));
    report::Packets { rx, injected, copied, tx, to_controller, dropped: dropped.collect() }
}
