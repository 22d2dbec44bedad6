//! `flowtier run`: the switch, from its flags to its report.

mod admin;
mod args;
mod reload;
mod settings;
mod tables;
mod user;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use dpdk::{Eal, EalOptions, Mempool};
use report::{Report, Run};
use switch::{PortSpec, Switch};
use tokio::signal::unix::{SignalKind, signal};

pub use self::args::Args;
pub use self::settings::Settings;
pub use self::tables::TableArgs;
use self::user::User;
use crate::api::Api;

const HEALTH_CHECKS: Duration = Duration::from_secs(1);

pub fn run(settings: Settings) -> Result<()> {
    let (folder, settings) = (settings.args.report.clone(), &Arc::new(settings));
    let user = settings.args.user.as_deref().map(User::find).transpose()?;
    if settings.args.check {
        return check(&settings.args);
    }
    if let Some(folder) = &folder {
        let is_new = !folder.exists();
        report::prepare(folder)?;
        user.iter().filter(|_| is_new).try_for_each(|user| user.give(folder))?;
    }
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (report, health) = runtime.block_on(operate(settings, user))?;
    // A reload that waits for a file must not hold up the exit.
    runtime.shutdown_background();
    crate::progress::conclude(&report, folder.as_deref())?;
    Ok(health?)
}

fn check(args: &Args) -> Result<()> {
    if let Some(address) = args.admin {
        Api::token(address, args.admin_token.as_deref())?;
    }
    let rules = args.switch()?.check(&args.ports()?)?;
    println!("The settings are good. Ports: {}. Rules: {rules}.", args.port.len());
    Ok(())
}

/// Runs the switch until it is told to stop, or one of its threads fails.
async fn operate(
    settings: &Arc<Settings>,
    user: Option<User>,
) -> Result<(Report, Result<(), switch::Error>)> {
    let args = &settings.args;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let hangups = signal(SignalKind::hangup())?;
    let admin = match args.admin {
        Some(address) => Some(Api::bind(address, args.admin_token.as_deref()).await?),
        None => None,
    };
    let config = args.switch()?;
    let lcores = config.lcores.clone();
    let switch = start(args, config).map_err(|error| crate::doctor::explain(error, args))?;
    if let Some(user) = user {
        user.assume(args)?;
        args.report.as_deref().map(report::prepare).transpose()?;
    }
    let run = Run { config: settings.json.clone(), ..Run::start("run") };
    if let Some(admin) = admin {
        tokio::spawn(admin.serve(admin::routes(&switch, run.clone(), args.admin_token.is_some())));
    }
    tokio::spawn(reload::on_each(hangups, settings.clone(), switch.operator().clone()));
    tracing::info!("forwarding on CPUs {lcores:?}");
    let health = tokio::select! {
        _ = interrupt.recv() => Ok(()),
        _ = terminate.recv() => Ok(()),
        () = tokio::time::sleep(args.duration.unwrap_or(Duration::MAX)) => Ok(()),
        error = failure(&switch) => Err(error),
    };
    Ok((switch.stop(run)?, health))
}

/// How a run with these arguments starts DPDK.
pub fn eal_options(args: &Args) -> EalOptions {
    EalOptions {
        devices: args.devices().cloned().collect(),
        arguments: args.eal.clone(),
        ..EalOptions::default()
    }
}

fn start(args: &Args, config: switch::Config) -> Result<Switch> {
    let ports = args.ports()?;
    Eal::init(&eal_options(args))?;
    let ports =
        ports.into_iter().zip(args.devices()).map(|(port, device)| PortSpec::open(port, device));
    let ports = ports.collect::<Result<Vec<_>, _>>()?;
    if ports.is_empty() {
        tracing::warn!("the switch has no ports; add some with --port N=DEVICE");
    }
    let pool = Mempool::on_node(config.mbufs(&ports), ports.iter().find_map(PortSpec::numa_node))?;
    let spare_cpus = config.spare_cpus();
    let mut switch = Switch::start(config, ports, &pool)?;
    dpdk::cpu::confine(&spare_cpus)?;
    if args.report.is_some() {
        switch.record_timeline();
    }
    Ok(switch)
}

async fn failure(switch: &Switch) -> switch::Error {
    loop {
        tokio::time::sleep(HEALTH_CHECKS).await;
        if let Err(error) = switch.check() {
            return error;
        }
    }
}
