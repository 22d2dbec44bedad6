//! What the fast tier is worth: flowtier with its default TCAM, against the same build with none.

use std::thread::sleep;
use std::time::Duration;

use anyhow::Result;
use workloads::{RuleSet, Skew, Workload};

use super::bench::{PACKETS, Staged};
use super::{Bench, Sink};
use crate::peers::{Contender, Flowtier};
use crate::results::{Figure, Line, Target};

const HOT: Skew = Skew { filters: 500, share: 1.0 };
/// The share of the packets that those filters get, and the gain that the TCAM should bring then.
const TARGETS: [(f64, f64); 3] = [(1.0, 1.5), (0.9, 1.3), (0.0, 0.95)];
/// The time that placement gets before a switch is timed.
const SETTLE: Duration = Duration::from_secs(3);
/// The TCAM's share is taken over the last part of the first second.
const SHARE_START: Duration = Duration::from_millis(800);
const SHARE_WINDOW: Duration = Duration::from_millis(200);

pub fn against_no_tcam(bench: &Bench, sink: Sink) -> Result<()> {
    let set = RuleSet::merged(&bench.sets)?;
    let window = bench.options.window;
    let stage = |skew| Staged::new(Workload::skewed(&set, skew, PACKETS, bench.options.seed));
    for (share, target) in TARGETS {
        let staged = stage(Skew { share, ..HOT })?;
        let wrong_rules = bench.wrong_rules(&staged)?;
        let settled = |flags| -> Result<Flowtier> {
            let mut flowtier = bench.flowtier(&staged.looping(), Some(&staged), flags)?;
            flowtier.rate(SETTLE).map(|_| flowtier)
        };
        let mut with_tcam = settled(&[])?;
        let mut without = settled(&["--tcam-entries=0"])?;
        let rounds = bench.rounds(|| Ok((with_tcam.rate(window)?, without.rate(window)?)))?;
        sink(
            Line::new(staged.label(), "no TCAM", Target::AtLeast(target), rounds)
                .checked(wrong_rules),
        );
    }

    let staged = stage(HOT)?;
    let rounds = bench.rounds(|| early_share(bench, &staged))?;
    let work = format!("the TCAM's packets after one second of {}", staged.label());
    sink(Line::new(work, "all packets", Target::AtLeast(0.95), rounds));
    Ok(())
}

/// The packets that a new switch's TCAM serves at the end of its first second, and all its packets.
fn early_share(bench: &Bench, staged: &Staged) -> Result<(Figure, Figure)> {
    let admin =
        format!("127.0.0.1:{}", std::net::TcpListener::bind("127.0.0.1:0")?.local_addr()?.port());
    let flowtier = bench.flowtier(&staged.looping(), Some(staged), &["--admin", &admin])?;
    // It reads no packet before it listens, so any doubt about the start counts against it.
    sleep(SHARE_START.saturating_sub(flowtier.not_ready.elapsed()));
    let before = Lookups::of(bench, &admin)?;
    sleep((SHARE_START + SHARE_WINDOW).saturating_sub(flowtier.not_ready.elapsed()));
    let after = Lookups::of(bench, &admin)?;
    let millions = |packets: u64| Figure::new(packets as f64 / 1e6, "M");
    Ok((millions(after.tcam_hits - before.tcam_hits), millions(after.lookups - before.lookups)))
}

/// What `flowtier show tables` says of the only table.
#[derive(serde::Deserialize)]
struct Lookups {
    lookups: u64,
    tcam_hits: u64,
}

impl Lookups {
    fn of(bench: &Bench, admin: &str) -> Result<Self> {
        let mut show = crate::process::command(bench.options.flowtier());
        let json =
            crate::process::output(show.args(["show", "tables", "--json", "--admin", admin]))?;
        let [table] = serde_json::from_str(&json)?;
        Ok(table)
    }
}
