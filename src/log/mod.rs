//! The log on standard error. DPDK's lines are part of it, under the target `dpdk`.

use std::io::IsTerminal;

use tracing::level_filters::LevelFilter;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    /// Lines for people
    Text,
    /// A JSON object on each line
    Json,
}

pub fn start(level: LevelFilter, format: Format) {
    let log = tracing_subscriber::fmt().with_writer(std::io::stderr).with_max_level(level);
    // A closed log is no reason to stop switching, and the complaint about it would panic.
    let log = log.log_internal_errors(false);
    match format {
        Format::Text => log.with_target(false).with_ansi(std::io::stderr().is_terminal()).init(),
        Format::Json => log.json().flatten_event(true).init(),
    }
}
