//! `flowtier port`: the ports of a running switch.

use anyhow::Result;
use dpdk::Device;
use flow::PortNo;
use ureq::http::Method;

use crate::client::Client;
use crate::values;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    change: Change,
    #[command(flatten)]
    client: Client,
}

#[derive(clap::Subcommand)]
enum Change {
    /// Open a device as a port, until it is removed or the switch stops
    Add {
        /// As for `run --port`: 3=net_vhost0,iface=/run/vm1.sock
        #[arg(value_name = "N=DEVICE", value_parser = values::port)]
        port: (PortNo, Device),
        /// The most that the port sends, in bit/s: 100M
        #[arg(long, value_name = "RATE")]
        rate: Option<String>,
        /// An output queue for set_queue: 1,min=10M,max=50M; may repeat
        #[arg(long, value_name = "ID[,min=RATE][,max=RATE]")]
        queue: Vec<String>,
    },
    /// Close a port's device; the rules that name the port stay
    Remove {
        /// The port's number
        #[arg(value_name = "N", value_parser = values::port_number)]
        port: PortNo,
    },
}

pub fn run(Args { change, client }: Args) -> Result<()> {
    let route = |port| format!("ports/{port}");
    match change {
        Change::Add { port: (port, device), rate, queue } => {
            let mut query = vec![("device", device.to_string())];
            query.extend(rate.map(|rate| ("rate", rate)));
            query.extend((!queue.is_empty()).then(|| ("queues", queue.join(";"))));
            client.change(Method::PUT, &route(port), query)
        }
        Change::Remove { port } => client.change(Method::DELETE, &route(port), Vec::new()),
    }
}
