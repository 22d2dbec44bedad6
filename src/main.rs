//! The `flowtier` command.

#![forbid(unsafe_code)]

mod api;
mod capture;
mod client;
mod controller;
mod demo;
mod doctor;
mod experiment;
mod explain;
mod fabric;
mod log;
mod manual;
mod port;
mod profile;
mod progress;
mod report;
mod run;
mod stress;
mod values;

use std::process::ExitCode;

use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser, Subcommand};
use tracing::level_filters::LevelFilter;

/// An OpenFlow 1.3 switch on DPDK, with a TCAM before a software table.
#[derive(Parser)]
#[command(version = env!("FLOWTIER_VERSION"))]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Show the switch at work on generated traffic; needs no root, hugepages or NIC
    Demo(demo::Args),
    /// Run the switch on NICs or virtual devices
    Run(Box<run::Args>),
    /// Check that this machine is ready for a `run` with these flags, and say how to make it so
    Doctor(Box<run::Args>),
    /// List a running switch's rules, tables, ports or drops
    Show(explain::ShowArgs),
    /// Follow one packet through a running switch's tables, without sending it
    Trace(explain::TraceArgs),
    /// Add a port to a running switch, or remove one
    Port(port::Args),
    /// Save the frames that cross a running switch's ports, as pcapng
    Capture(capture::Args),
    /// List the device profiles, or print one
    Profile(profile::Args),
    /// Find a switch's limits; with no arguments, those of an embedded flowtier
    Stress(Box<stress::Args>),
    /// Show a saved report, compare two, or hold one to thresholds
    Report(report::Args),
    /// Repeat a paper's experiment, or compare the placement policies
    Experiment(experiment::Args),
    /// Run the built-in controller, for one switch or a network
    Controller(Box<controller::Args>),
    /// Run a network of switches, links and hosts in one process
    Fabric(Box<fabric::Args>),
    /// Print a shell's completions
    Completions {
        /// Which shell
        shell: clap_complete::Shell,
    },
    /// Write the manual pages into a folder
    #[command(hide = true)]
    ManPages { folder: std::path::PathBuf },
}

fn main() -> ExitCode {
    match dispatch(&Cli::command().get_matches()) {
        Ok(status) => {
            log::flush();
            status
        }
        Err(error) => {
            log::conclude(&format!("flowtier: {error:#}"));
            ExitCode::FAILURE
        }
    }
}

fn dispatch(matches: &ArgMatches) -> anyhow::Result<ExitCode> {
    let own = matches.subcommand().map_or(matches, |(_, own)| own);
    let outcome = match Cli::from_arg_matches(matches)?.command {
        Command::Demo(args) => {
            log_from(LevelFilter::WARN);
            demo::run(args)
        }
        Command::Run(_) => {
            let settings = run::Settings::new(own)?;
            log::start(settings.args.log_level, settings.args.log_format);
            run::run(settings)
        }
        Command::Doctor(_) => return doctor::run(&run::Settings::new(own)?.args),
        Command::Port(args) => port::run(args),
        Command::Capture(args) => capture::run(args),
        Command::Completions { shell } => manual::completions(Cli::command(), shell),
        Command::ManPages { folder } => manual::pages(Cli::command(), &folder),
        Command::Show(args) => explain::show(args),
        Command::Trace(args) => explain::trace(args),
        Command::Profile(args) => profile::run(args),
        Command::Stress(args) => {
            log_from(LevelFilter::ERROR);
            stress::run(*args)
        }
        Command::Report(args) => return report::run(args),
        Command::Experiment(args) => {
            log_from(LevelFilter::ERROR);
            experiment::run(args)
        }
        Command::Controller(args) => {
            log_from(LevelFilter::INFO);
            controller::run(*args)
        }
        Command::Fabric(args) => {
            log_from(LevelFilter::WARN);
            fabric::run(*args, own)
        }
    };
    outcome.map(|()| ExitCode::SUCCESS)
}

fn log_from(level: LevelFilter) {
    log::start(level, log::Format::Text);
}
