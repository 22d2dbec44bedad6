//! Changes to a running switch that OpenFlow has no message for.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use datapath::{Control, Patchbay, PortConfig};
use dpdk::{Device, Queues};
use flow::PortNo;
use ofagent::tables::Reloaded;
use offload::Mirror;

use crate::{Config, Error, Observer, PortSpec};

/// How long the removal or restart of a port waits for its NIC's flows to go and their counters to be read.
const NIC_PATIENCE: Duration = Duration::from_secs(15);

/// Changes a running switch from any thread. Each call blocks until its change is in force, and no
/// packet of another port waits for it.
#[derive(Clone)]
pub struct Operator {
    pub(crate) observer: Observer,
    pub(crate) config: Arc<Config>,
    /// Its lock keeps changes of ports to one at a time.
    pub(crate) patchbay: Arc<Mutex<Patchbay>>,
    pub(crate) is_capturing: Arc<AtomicBool>,
}

impl Operator {
    /// Opens a device and gives it a port number. If a port of that number was there at the start,
    /// this one gets its rate and output queues.
    pub fn open_port(&self, number: PortNo, device: &Device) -> Result<(), Error> {
        self.open_port_with(self.observer.ports.configured(number), device)
    }

    /// Opens a device as a port with these settings.
    pub fn open_port_with(&self, config: PortConfig, device: &Device) -> Result<(), Error> {
        self.check_vacant(config.number)?;
        self.observer.ports.check_beside(device)?;
        self.add_port(PortSpec::open(config, device)?)
    }

    /// Starts a port, and tells the controllers.
    pub fn add_port(&self, spec: PortSpec) -> Result<(), Error> {
        let Observer { agent, ports, .. } = &self.observer;
        let config = spec.config.clone();
        let number = config.number;
        let mut patchbay = self.patchbay();
        self.check_vacant(number)?;
        let queues = ports.add(spec, &self.config)?;
        let shape = config.clone();
        let Some(position) = agent.with_tables(|tables, _| tables.add_port_with(shape))? else {
            ports.remove(number);
            return Err(Error::TooManyPorts);
        };
        patchbay.plug_with(position, config, queues)?;
        self.attach_nic(number)?;
        Ok(agent.call(move |protocol, now| protocol.open_port(number, now))?)
    }

    /// Removes a port, tells the controllers, and closes its device. The rules that name it stay.
    pub fn remove_port(&self, number: PortNo) -> Result<(), Error> {
        let Observer { agent, ports, .. } = &self.observer;
        let mut patchbay = self.patchbay();
        let position = agent.call(move |protocol, now| protocol.remove_port(number, now))?;
        patchbay.unplug(position.ok_or(Error::NoSuchPort(number))?)?;
        self.await_nic_release(number)?;
        ports.remove(number);
        tracing::info!("port {number} is removed");
        Ok(())
    }

    /// Starts a port's device anew. To the controllers, only its link goes down and up.
    pub(crate) fn restart_port(&self, number: PortNo) -> Result<(), Error> {
        let Observer { agent, ports, monitor, .. } = &self.observer;
        let mut patchbay = self.patchbay();
        let started = ports.get(number).ok_or(Error::NoSuchPort(number))?;
        let position = monitor.position(number).ok_or(Error::NoSuchPort(number))?;
        patchbay.replace_queues(position, Queues { rx: Vec::new(), tx: Vec::new() })?;
        agent.with_tables(move |tables, _| tables.release_device(number))?;
        self.await_nic_release(number)?;
        let queues = started.port.restart(self.config.port_options(), started.mbufs.pool())?;
        patchbay.replace_queues(position, queues)?;
        self.attach_nic(number)
    }

    /// Takes the files, pins and placement settings of `config`: all of them, or none.
    pub fn reload(&self, config: &Config) -> Result<Reloaded, Error> {
        let (contents, origins) = config.files.read_all()?;
        let Config { placement, pins, insert_rate, .. } = config.clone();
        let outcome = self.observer.agent.with_tables(move |tables, now| {
            let outcome = tables.reload(&contents, placement, pins, now);
            // A million requests take a while to free, which the agent has not.
            (outcome.inspect(|_| tables.set_insert_rate(insert_rate)), contents)
        })?;
        outcome.0.map_err(|(misfit, error)| origins.blame(misfit, &error))
    }

    pub(crate) fn patchbay(&self) -> MutexGuard<'_, Patchbay> {
        self.patchbay.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Makes a port's NIC a part of the fast tier, if NICs are that and this one takes flows.
    fn attach_nic(&self, number: PortNo) -> Result<(), Error> {
        let Some(nic) = self.config.offload.and_then(|_| self.observer.ports.probe(number)) else {
            return Ok(());
        };
        let attach = |nics: &mut Mirror, control: &Control, now| nics.attach(nic, control, now);
        self.observer.agent.with_tables(move |tables, _| {
            tables.with_fast_tier(attach);
            tables.restate_port(number);
        })?;
        Ok(())
    }

    /// Waits for a NIC's flows to go and their counters to be read.
    fn await_nic_release(&self, number: PortNo) -> Result<(), Error> {
        let is_held = || {
            self.observer.agent.with_tables(move |tables, _| {
                tables.fast_tier_as::<Mirror>().is_some_and(|nics| nics.holds(number))
            })
        };
        let start = Instant::now();
        while is_held()? && start.elapsed() < NIC_PATIENCE {
            std::thread::sleep(Duration::from_millis(10));
        }
        Ok(())
    }

    fn check_vacant(&self, number: PortNo) -> Result<(), Error> {
        self.observer.ports.get(number).map_or(Ok(()), |_| Err(Error::DuplicatePort(number)))
    }
}
