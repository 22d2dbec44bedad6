//! Starting and stopping.

use std::sync::{Arc, Mutex};

use datapath::{Lcore, Patchbay};
use dpdk::{Mempool, Tsc};
use ofagent::{Agent, Listen, Stopped};
use report::{Report, Run};

use crate::history::Recording;
use crate::lcores::Lcores;
use crate::ports::Ports;
use crate::supervisor::Supervisor;
use crate::{Config, Error, Observer, Operator, PortSpec};

/// A switch that is forwarding. It stops when dropped.
pub struct Switch {
    /// It needs the lcores and the agent, so it stops first.
    supervisor: Supervisor,
    lcores: Lcores,
    agent: Agent,
    operator: Operator,
    recording: Option<Recording>,
}

impl Switch {
    /// Starts the ports, loads the files, opens the listeners, and only then reads packets.
    pub fn start(config: Config, ports: Vec<PortSpec>, pool: &Mempool) -> Result<Self, Error> {
        if config.lcores.is_empty() {
            return Err(Error::NoLcore);
        }
        let (ports, queues) = Ports::start(ports, &config, pool)?;
        let (control, mut idle_lcores) =
            Lcore::deal(config.lcores.len(), queues, config.software, pool);
        let monitor = control.monitor().clone();
        let patchbay = Patchbay::new(&mut idle_lcores, &monitor.ports());

        let agent = off_lcores(&config, || start_agent(&config, control, &ports))?;

        let mut lcores = Lcores::default();
        for (&cpu, lcore) in config.lcores.iter().zip(idle_lcores) {
            lcores.spawn(cpu, lcore, config.idle)?;
        }
        let observer = Observer {
            monitor,
            agent: agent.handle(),
            ports,
            lcores: config.lcores.clone(),
            tcam_entries: config.placement.tcam.slots,
            modelled: config.modelled(),
        };
        let (config, patchbay) = (Arc::new(config), Arc::new(Mutex::new(patchbay)));
        let operator = Operator { observer, config, patchbay, is_capturing: Arc::default() };
        let supervise = || Supervisor::start(operator.clone()).map_err(Error::Thread);
        let supervisor = off_lcores(&operator.config, supervise)?;
        Ok(Self { supervisor, lcores, agent, operator, recording: None })
    }

    /// Gives the final report a timeline from now on. A thread reads the counters for it, on the
    /// CPUs of the one that calls this.
    pub fn record_timeline(&mut self) {
        self.recording.get_or_insert_with(|| Recording::start(self.operator.observer.clone()));
    }

    /// The addresses that it listens on.
    pub fn listening(&self) -> &[Listen] {
        self.agent.listening()
    }

    /// Its counters.
    pub fn observer(&self) -> &Observer {
        &self.operator.observer
    }

    /// The way to change its ports, reload its files and capture its frames.
    pub fn operator(&self) -> &Operator {
        &self.operator
    }

    /// Fails if one of its threads has ended.
    pub fn check(&self) -> Result<(), Error> {
        if !self.agent.is_running() {
            return Err(Stopped.into());
        }
        self.lcores.check()
    }

    /// Stops forwarding, closes the connections, and returns the report of `run`.
    pub fn stop(mut self, run: Run) -> Result<Report, Error> {
        drop(self.supervisor);
        self.lcores.stop();
        let history = self.recording.map(Recording::finish);
        let snapshot = self.agent.stop()?;
        let mut report = self.operator.observer.report_with(run, &snapshot);
        if let Some(mut history) = history {
            history.close_interval(&self.operator.observer, &snapshot);
            report.timeline = history.intervals;
        }
        Ok(report)
    }
}

/// Runs `start` on the spare CPUs. The threads that it starts inherit those, and so compete with no lcore.
fn off_lcores<T>(config: &Config, start: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
    let own_cpus = dpdk::cpu::allowed();
    dpdk::cpu::confine(&config.spare_cpus())?;
    let started = start();
    dpdk::cpu::confine(&own_cpus)?;
    started
}

fn start_agent(config: &Config, control: datapath::Control, ports: &Ports) -> Result<Agent, Error> {
    let numbers = control.monitor().ports().into_iter().map(|port| port.number);
    let nics = numbers.filter_map(|number| config.offload.and_then(|_| ports.probe(number)));
    let clock = Tsc::get();
    let tables = config.tables_over(control, nics.collect(), clock.now())?;
    Ok(Agent::start(config.agent.clone(), tables, ports.clone(), move || clock.now())?)
}
