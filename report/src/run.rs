//! The circumstances of a run: what a reader needs to judge its numbers or to repeat it.

use std::fs;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use crate::clock;

/// What ran, where and when. Text that is not known is empty.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Run {
    /// The subcommand, such as `run` or `demo`.
    pub command: String,
    /// The version of flowtier.
    pub flowtier_version: String,
    /// The version of DPDK.
    pub dpdk_version: String,
    /// When the run began.
    #[serde(with = "rfc3339")]
    pub started: SystemTime,
    /// How long it lasted.
    #[serde(rename = "duration_ns", with = "nanoseconds")]
    pub duration: Duration,
    /// The processor's name.
    pub cpu_model: String,
    /// How many CPUs the process could use.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cpus: Option<u64>,
    /// The version of Linux.
    #[serde(default)]
    pub kernel: String,
    /// The vector code that lookups used, such as `avx2`.
    pub vector_code: String,
    /// The clock that timed packets, such as `tsc`.
    pub clock: String,
    /// How the switch under test described itself.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub switch: String,
    /// The seed of the generated rules and traffic, if there were any.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub seed: Option<u64>,
    /// Whether it ended before it had measured all that it was asked to.
    #[serde(default)]
    pub interrupted: bool,
    /// The settings in force.
    pub config: serde_json::Value,
    /// The results that a device model touched, as dotted keys of the report: `figures.top_rate`,
    /// `latency.software`, or a whole section such as `packets`. Empty when all is measured.
    pub modelled: Vec<String>,
}

impl Run {
    /// A run of `command` that starts now, on this machine, with this release.
    pub fn start(command: &str) -> Self {
        let cpuinfo = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let kernel = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
        Self {
            command: command.to_owned(),
            flowtier_version: env!("CARGO_PKG_VERSION").to_owned(),
            dpdk_version: String::new(),
            started: clock::now(),
            duration: Duration::ZERO,
            cpu_model: cpu_model(&cpuinfo).unwrap_or_default().to_owned(),
            cpus: std::thread::available_parallelism().ok().map(|cpus| cpus.get() as u64),
            kernel: kernel.trim().to_owned(),
            vector_code: String::new(),
            clock: String::new(),
            switch: String::new(),
            seed: None,
            interrupted: false,
            config: serde_json::Value::Null,
            modelled: Vec::new(),
        }
    }

    /// How long ago a run of this process [started](Run::start), by the monotonic clock.
    pub fn elapsed(&self) -> Duration {
        clock::now().duration_since(self.started).unwrap_or_default()
    }

    /// Whether `modelled` names the dotted `key`, a section that holds it, or a part of it.
    pub(crate) fn is_modelled(&self, key: &str) -> bool {
        let holds = |section: &str, part: &str| {
            part.strip_prefix(section).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
        };
        self.modelled.iter().any(|name| holds(name, key) || holds(key, name))
    }
}

fn cpu_model(cpuinfo: &str) -> Option<&str> {
    let line = cpuinfo.lines().find(|line| line.starts_with("model name"))?;
    Some(line.split_once(':')?.1.trim())
}

mod rfc3339 {
    use std::time::SystemTime;

    use serde::{Deserialize, Deserializer, Serializer, de::Error};

    pub fn serialize<S: Serializer>(time: &SystemTime, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&humantime::format_rfc3339(*time))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<SystemTime, D::Error> {
        let text = String::deserialize(deserializer)?;
        humantime::parse_rfc3339(&text)
            .map_err(|cause| Error::custom(format!("{text:?} is not an RFC 3339 time: {cause}")))
    }
}

mod nanoseconds {
    use std::time::Duration;

    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(span: &Duration, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u64(span.as_nanos().try_into().unwrap_or(u64::MAX))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
        u64::deserialize(deserializer).map(Duration::from_nanos)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cpu_model_is_the_first_model_name() {
        let cpuinfo = "model\t\t: 85\nmodel name\t: Xeon: Gold\nmodel name\t: other\n";
        assert_eq!(cpu_model(cpuinfo), Some("Xeon: Gold"));
        assert_eq!(cpu_model("processor : 0\n"), None);
    }

    #[test]
    fn a_modelled_key_covers_what_it_holds_but_not_a_longer_name() {
        let modelled = vec!["latency".into(), "figures.rate".into()];
        let run = Run { modelled, ..Run::start("run") };
        assert!(run.is_modelled("latency.tcam"));
        assert!(run.is_modelled("figures.rate") && run.is_modelled("figures"));
        assert!(!run.is_modelled("figures.rate_limit"));
    }
}
