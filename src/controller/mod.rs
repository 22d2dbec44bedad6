//! `flowtier controller`: the built-in controller, for any OpenFlow 1.3 switches.

mod policy;
mod routes;

use std::io::Write;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use controller::Server;
use ofagent::Listen;
use tokio::signal::unix::{SignalKind, signal};

pub use self::policy::PolicyArgs;
use crate::api::Api;
use crate::values::seconds;

#[derive(clap::Args)]
pub struct Args {
    /// Where switches connect; loopback unless an IP is given
    #[arg(long, value_name = "ptcp:PORT[:IP]", default_value = "ptcp:6653", value_parser = tcp)]
    listen: SocketAddr,
    /// Serve the aggregates, the topology and the counters over HTTP here
    #[arg(long, value_name = "IP:PORT")]
    admin: Option<SocketAddr>,
    /// The file with the token that those requests must bear; needed off loopback
    #[arg(long, value_name = "FILE", requires = "admin")]
    admin_token: Option<PathBuf>,
    /// Stop after this long; otherwise SIGINT or SIGTERM stops the controller
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    duration: Option<Duration>,
    #[command(flatten)]
    policy: PolicyArgs,
    #[command(flatten)]
    hybrid: policy::HybridArgs,
}

pub fn run(args: Args) -> Result<()> {
    let policy = args.policy.policy(Vec::new(), args.hybrid.tables()?)?;
    ensure!(
        !policy.options().timely.same_path,
        "--same-path chooses the route of control traffic, which only `flowtier fabric` can"
    );
    let server = Server::bind(args.listen, policy).with_context(|| {
        format!("cannot listen on {} (--listen chooses another address)", args.listen)
    })?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let counters = runtime.block_on(async {
        let (mut interrupt, mut terminate) =
            (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        let handle = Arc::new(server.spawn()?);
        if let Some(address) = args.admin {
            tokio::spawn(
                Api::bind(address, args.admin_token.as_deref())
                    .await?
                    .serve(routes::routes(handle.clone())),
            );
        }
        // Whoever waits for this line may send a signal at once, so it comes after the handlers.
        tracing::info!("listening on {}", handle.address());
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
            () = tokio::time::sleep(args.duration.unwrap_or(Duration::MAX)) => {}
        }
        anyhow::Ok(handle.counters())
    })?;
    crate::log::flush();
    // Whoever started the controller may have closed its output long ago.
    write!(std::io::stdout(), "{counters}").ok();
    Ok(())
}

fn tcp(text: &str) -> Result<SocketAddr> {
    match text.parse()? {
        Listen::Tcp(address) => Ok(address),
        _ => bail!("the controller listens only on TCP; use ptcp:PORT[:IP]"),
    }
}
