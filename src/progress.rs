//! What the commands that measure have in common: a progress bar, an early end that keeps the
//! results, and a report.

use std::io::Write;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use report::{Progress, Report, Watch};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

const BAR: &str = "{spinner} {elapsed:>3} [{bar:24}] {prefix}{wide_msg}";
const STEPS: u64 = 1000;
/// Drawing takes the generator's core, so it is done seldom.
const REDRAW: Duration = Duration::from_millis(200);
/// The time left is not guessed from less than this share of the work.
const BASIS: f64 = 0.05;
const BETWEEN_SAVES: Duration = Duration::from_secs(10);

struct Terminal<'a> {
    bar: ProgressBar,
    is_interrupted: Arc<AtomicBool>,
    folder: Option<&'a Path>,
    saved: Mutex<Instant>,
}

impl Watch for Terminal<'_> {
    fn tell(&self, Progress { doing, done }: Progress) {
        if done >= BASIS {
            let left = self.bar.elapsed().mul_f64((1.0 - done).max(0.0) / done);
            self.bar.set_prefix(format!("{:#} left, ", indicatif::HumanDuration(left)));
        }
        self.bar.set_position((done * STEPS as f64) as u64);
        self.bar.set_message(doing);
    }

    fn is_interrupted(&self) -> bool {
        self.is_interrupted.load(Relaxed)
    }

    fn keep(&self, so_far: &Report) {
        if let Some(mut saved) =
            self.saved.lock().ok().filter(|saved| saved.elapsed() > BETWEEN_SAVES)
        {
            // The last write will say what is wrong.
            self.folder.map(|folder| so_far.write(folder));
            *saved = Instant::now();
        }
    }
}

/// Runs `work` behind a bar on standard error, which stays hidden unless that is a terminal. Its
/// results go to `folder` now and then. SIGINT or SIGTERM asks it to end, and a second one kills it.
pub fn watch<T>(folder: Option<&Path>, work: impl FnOnce(&dyn Watch) -> T) -> Result<T> {
    let is_interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        flag::register_conditional_default(signal, is_interrupted.clone())?;
        flag::register(signal, is_interrupted.clone())?;
    }
    let bar = ProgressBar::new(STEPS)
        .with_style(ProgressStyle::with_template(BAR)?.progress_chars("=> "))
        .with_finish(ProgressFinish::AndClear);
    if !bar.is_hidden() {
        bar.enable_steady_tick(REDRAW);
    }
    Ok(work(&Terminal { bar, is_interrupted, folder, saved: Mutex::new(Instant::now()) }))
}

/// Writes a report, if there is a folder for it, and prints its summary.
pub fn conclude(report: &Report, folder: Option<&Path>) -> Result<()> {
    let written = folder.map(|folder| report.write(folder).map(|()| folder));
    crate::log::flush();
    // A closed output is no reason to lose the report.
    let mut out = std::io::stdout();
    writeln!(out, "{}", report.summary()).ok();
    if let Some(folder) = written.transpose()? {
        writeln!(out, "Report: {}", folder.join(report::HTML_FILE).display()).ok();
    }
    Ok(())
}

/// Runs `work` as [`watch`] does, and concludes with its report.
pub fn measure(
    folder: &Path,
    work: impl FnOnce(&dyn Watch) -> Result<Report, lab::Error>,
) -> Result<()> {
    let report = watch(Some(folder), work)??;
    conclude(&report, Some(folder))?;
    check_whole(&report)
}

/// Fails if a measurement was cut short, so that no script takes its report for a whole one.
pub fn check_whole(report: &Report) -> Result<()> {
    ensure!(!report.run.interrupted, "interrupted; the report holds what was measured until then");
    Ok(())
}
