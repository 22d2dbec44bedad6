//! The flags of `flowtier run`.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use datapath::{BitRate, PortConfig, QueueConfig};
use dpdk::Device;
use flow::PortNo;
use ofagent::{Controller, FailMode, Listen, TlsFiles};
use switch::Idle;
use tracing::level_filters::LevelFilter;

use super::tables::TableArgs;
use crate::values::{self, CpuList};

#[derive(clap::Args)]
pub struct Args {
    /// A TOML file with a key for any other flag; a flag replaces its key
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// Check the settings and the files that they name, and start nothing
    #[arg(long)]
    pub check: bool,
    /// Give up root for this user once the ports and listeners are open
    #[arg(long, value_name = "NAME")]
    pub user: Option<String>,
    /// Stop after this long; otherwise SIGINT or SIGTERM stops the switch
    #[arg(long, value_name = "SECONDS", value_parser = values::seconds)]
    pub duration: Option<Duration>,
    /// Write the report here at the end
    #[arg(long, value_name = "DIR")]
    pub report: Option<PathBuf>,
    /// Serve /metrics for Prometheus, and /api for scripts and for `show` and `trace`
    #[arg(long, value_name = "IP:PORT")]
    pub admin: Option<SocketAddr>,
    /// The bearer token that --admin asks for; needed off loopback
    #[arg(long, value_name = "FILE")]
    pub admin_token: Option<PathBuf>,
    /// off, error, warn, info, debug or trace
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    pub log_level: LevelFilter,
    /// How the log is written
    #[arg(long, value_name = "FORMAT", default_value = "text", ignore_case = true)]
    pub log_format: crate::log::Format,

    /// A port and its PCI address, interface name or vdev: 1=net_pcap0,rx_pcap=a.pcap
    #[arg(long, value_name = "N=DEVICE", value_parser = values::port, help_heading = "Ports")]
    pub port: Vec<(PortNo, Device)>,
    /// The most that a port sends, in bit/s: 2=100M
    #[arg(long, value_name = "N=RATE", value_parser = values::port_rate, help_heading = "Ports")]
    port_rate: Vec<(PortNo, BitRate)>,
    /// An output queue of a port: 2=1,min=10M,max=50M
    #[arg(long, value_name = "N=ID[,min=RATE][,max=RATE]", value_parser = values::queue)]
    #[arg(help_heading = "Ports")]
    queue: Vec<(PortNo, QueueConfig)>,
    /// The longest payload [default: 1500 on NICs, 9216 on virtual devices]
    #[arg(long, value_name = "BYTES", value_parser = clap::value_parser!(u16).range(68..))]
    #[arg(help_heading = "Ports")]
    mtu: Option<u16>,
    /// The CPUs that poll the ports: 1 or 2-4,7 [default: the last]
    #[arg(long, value_name = "LIST", help_heading = "Ports")]
    lcores: Option<CpuList>,
    /// Let an idle lcore sleep for up to this long at a time [default: never]
    #[arg(long, value_name = "MICROSECONDS", value_parser = clap::value_parser!(u64).range(..=1_000_000))]
    #[arg(help_heading = "Ports")]
    idle_sleep: Option<u64>,

    #[command(flatten)]
    pub tables: TableArgs,
    /// Make the NICs the fast tier: they name each packet's rule (mark), or also carry it out (full)
    #[arg(long, value_name = "MODE", conflicts_with = "profile", help_heading = "Tables")]
    offload: Option<offload::Mode>,

    /// Connect to tcp:HOST[:PORT], ssl:HOST[:PORT] or unix:PATH
    #[arg(long, value_name = "TARGET", help_heading = "OpenFlow")]
    controller: Vec<Controller>,
    /// Listen on ptcp:PORT[:IP], pssl:PORT[:IP] or punix:PATH; loopback unless an IP is given
    #[arg(long, value_name = "TARGET", help_heading = "OpenFlow")]
    listen: Vec<Listen>,
    /// The datapath id [default: the first port's Ethernet address]
    #[arg(long, value_name = "HEX", value_parser = values::dpid, help_heading = "OpenFlow")]
    dpid: Option<u64>,
    /// With no controller: keep to the rules (secure), or act as an Ethernet switch (standalone)
    #[arg(long, value_name = "MODE", default_value_t, help_heading = "OpenFlow")]
    fail_mode: FailMode,
    /// The switch's private key for TLS, in PEM
    #[arg(long, value_name = "FILE", help_heading = "OpenFlow")]
    private_key: Option<PathBuf>,
    /// The switch's certificate for TLS, in PEM
    #[arg(long, value_name = "FILE", help_heading = "OpenFlow")]
    certificate: Option<PathBuf>,
    /// The authority that must have signed a TLS peer's certificate, in PEM
    #[arg(long, value_name = "FILE", help_heading = "OpenFlow")]
    ca_cert: Option<PathBuf>,

    /// Passed to DPDK; they replace the defaults where they clash
    #[arg(last = true, value_name = "EAL ARGUMENTS", help_heading = "DPDK")]
    pub eal: Vec<String>,
}

impl Args {
    pub fn switch(&self) -> anyhow::Result<switch::Config> {
        let defaults = switch::Config::default();
        let mut config = switch::Config {
            lcores: self.lcores.clone().map_or(defaults.lcores, |list| list.0),
            idle: match self.idle_sleep {
                None | Some(0) => Idle::Poll,
                Some(longest) => Idle::Sleep(Duration::from_micros(longest)),
            },
            mtu: self.mtu,
            offload: self.offload,
            agent: ofagent::Config {
                dpid: self.dpid,
                software: Some(format!("flowtier {}", env!("FLOWTIER_VERSION"))),
                controllers: self.controller.clone(),
                listeners: self.listen.clone(),
                tls: self.tls()?,
                fail_mode: self.fail_mode,
                ..defaults.agent
            },
            ..defaults
        };
        self.tables.configure(&mut config)?;
        Ok(config)
    }

    pub fn devices(&self) -> impl Iterator<Item = &Device> + Clone {
        self.port.iter().map(|(_, device)| device)
    }

    /// The settings of each `--port`, in order.
    pub fn ports(&self) -> anyhow::Result<Vec<PortConfig>> {
        let mut ports: Vec<_> =
            self.port.iter().map(|(number, _)| PortConfig::new(*number)).collect();
        let find = |flag: &str, number: PortNo| {
            let position = self.port.iter().position(|port| port.0 == number);
            position
                .with_context(|| format!("{flag} names port {number}; add --port {number}=DEVICE"))
        };
        for &(number, rate) in &self.port_rate {
            let earlier = ports[find("--port-rate", number)?].rate.replace(rate);
            ensure!(earlier.is_none(), "--port-rate is given twice for port {number}");
        }
        for &(number, queue) in &self.queue {
            values::add_queue(&mut ports[find("--queue", number)?], queue)?;
        }
        for (count, device) in self.devices().enumerate() {
            self.devices().take(count).try_for_each(|earlier| device.check_beside(earlier))?;
        }
        Ok(ports)
    }

    fn tls(&self) -> anyhow::Result<Option<TlsFiles>> {
        match (self.private_key.clone(), self.certificate.clone(), self.ca_cert.clone()) {
            (Some(private_key), Some(certificate), Some(ca_cert)) => {
                Ok(Some(TlsFiles { private_key, certificate, ca_cert }))
            }
            (None, None, None) => Ok(None),
            _ => bail!("TLS needs all of --private-key, --certificate and --ca-cert"),
        }
    }
}
