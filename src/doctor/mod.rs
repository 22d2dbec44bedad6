//! `flowtier doctor`: what a `run` needs of this machine, and the command that provides it. It
//! only reads.

mod checks;
mod drivers;
mod system;
#[cfg(test)]
mod tests;

use std::fmt;
use std::io::Write;
use std::process::ExitCode;

use anyhow::{Result, anyhow};

pub use self::checks::MELLANOX_NEEDS;
use self::checks::Wishes;
use self::system::System;
use crate::run::Args;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Grade {
    Good,
    /// The switch runs, and could run better or do more.
    Advice,
    /// The switch does not start.
    Fault,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Finding {
    grade: Grade,
    subject: String,
    text: String,
    fix: Option<String>,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let findings = examine(args)?;
    let text: String = findings.iter().map(|finding| format!("{finding}\n")).collect();
    // A reader such as `head` may have gone.
    std::io::stdout().write_all(text.as_bytes()).ok();
    let is_ready = findings.iter().all(|finding| finding.grade != Grade::Fault);
    Ok(if is_ready { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// Puts the faults of the machine, if it has any, in place of what DPDK says of a failed start.
pub fn explain(error: anyhow::Error, args: &Args) -> anyhow::Error {
    let is_dpdks =
        error.is::<dpdk::Error>() || matches!(error.downcast_ref(), Some(switch::Error::Dpdk(_)));
    let findings = examine(args).ok().filter(|_| is_dpdks).into_iter().flatten();
    let faults = findings.filter(|finding| finding.grade == Grade::Fault);
    let faults: String = faults.map(|fault| format!("\n{fault}")).collect();
    if faults.is_empty() {
        return error;
    }
    tracing::debug!(target: "dpdk", "{error:#}");
    anyhow!("this machine is not ready; `--log-level debug` adds DPDK's own words{faults}")
}

/// The PCI addresses of this machine's NVIDIA (Mellanox) NICs.
pub fn mellanox_nics() -> Vec<String> {
    let system = System::this();
    system.nics().into_iter().filter(|address| system.is_mellanox(address)).collect()
}

fn examine(args: &Args) -> Result<Vec<Finding>> {
    let has_no_hugepages = args.eal.iter().any(|argument| argument == "--no-huge");
    let eal = crate::run::eal_options(args);
    let wishes = Wishes {
        probing_cpu: eal.probing_cpu(),
        loads_other_drivers: eal.loads_other_drivers(),
        devices: eal.devices,
        lcores: args.switch()?.lcores,
        has_no_hugepages,
    };
    Ok(checks::all(&System::this(), &wishes))
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let grade = match self.grade {
            Grade::Good => "ok",
            Grade::Advice => "advice",
            Grade::Fault => "FAULT",
        };
        write!(f, "{grade:7}{}: {}", self.subject, self.text)?;
        self.fix.iter().try_for_each(|fix| write!(f, "\n       $ {fix}"))
    }
}
