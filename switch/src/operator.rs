//! Changes to a running switch that OpenFlow has no message for.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use datapath::{Control, Patchbay, PortConfig};
use dpdk::{Device, Mempool};
use flow::PortNo;
use ofagent::tables::Reloaded;
use offload::Mirror;

use crate::{Config, Error, Observer, PortSpec};

/// How long the removal of a port waits for its NIC's flows to go and their counters to be read.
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
    /// Opens a device and gives it a port number.
    pub fn open_port(&self, number: PortNo, device: &Device) -> Result<(), Error> {
        self.check_vacant(number)?;
        self.add_port(PortSpec::open(PortConfig::new(number), device)?)
    }

    /// Starts a port, with a pool of its own and no output queues, and tells the controllers.
    pub fn add_port(&self, spec: PortSpec) -> Result<(), Error> {
        let (Observer { agent, ports, .. }, number) = (&self.observer, spec.config.number);
        let mut patchbay = self.patchbay();
        self.check_vacant(number)?;
        let mbufs = self.config.mbufs(std::slice::from_ref(&spec));
        let pool = Mempool::on_node(mbufs, spec.port.numa_node())?;
        let queues = ports.add(spec, &self.config, &pool)?;
        let Some(position) = agent.with_tables(move |tables, _| tables.add_port(number))? else {
            ports.remove(number);
            return Err(Error::TooManyPorts);
        };
        patchbay.plug(position, queues)?;
        let nic = self.config.offload.and_then(|_| ports.probe(number));
        Ok(agent.call(move |protocol, now| {
            if let Some(nic) = nic {
                let attach =
                    |nics: &mut Mirror, control: &Control, now| nics.attach(nic, control, now);
                protocol.tables().with_fast_tier(attach);
            }
            protocol.open_port(number, now);
        })?)
    }

    /// Removes a port, tells the controllers, and closes its device. The rules that name it stay.
    pub fn remove_port(&self, number: PortNo) -> Result<(), Error> {
        let (Observer { agent, ports, .. }, mut patchbay) = (&self.observer, self.patchbay());
        let position = agent.call(move |protocol, now| protocol.remove_port(number, now))?;
        patchbay.unplug(position.ok_or(Error::NoSuchPort(number))?)?;
        let is_held = || {
            agent.with_tables(move |tables, _| {
                tables.fast_tier_as::<Mirror>().is_some_and(|nics| nics.holds(number))
            })
        };
        let start = Instant::now();
        while is_held()? && start.elapsed() < NIC_PATIENCE {
            std::thread::sleep(Duration::from_millis(10));
        }
        ports.remove(number);
        tracing::info!("port {number} is removed");
        Ok(())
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

    fn check_vacant(&self, number: PortNo) -> Result<(), Error> {
        self.observer.ports.get(number).map_or(Ok(()), |_| Err(Error::DuplicatePort(number)))
    }
}
