//! The log on standard error. DPDK's lines are part of it, under the target `dpdk`.
//!
//! A thread of its own writes the lines, so a log that nobody reads holds up nothing else. The
//! lines that do not fit in its [`Queue`] are lost, and the log says how many once it is read again.

mod queue;

use std::backtrace::{Backtrace, BacktraceStatus};
use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Duration;

use nix::fcntl::{FcntlArg, fcntl};
use nix::sys::stat::fstat;
use tracing::level_filters::LevelFilter;
use tracing::{Dispatch, Level, Metadata, dispatcher};
use tracing_subscriber::fmt::MakeWriter;

use self::queue::Queue;

/// How long the last lines wait for a reader that takes none of them.
const EXIT_PATIENCE: Duration = Duration::from_secs(2);
/// How long the thread that logs an error waits for it to be written. DPDK may abort next.
const ERROR_PATIENCE: Duration = Duration::from_millis(20);
/// The largest pipe that Linux gives any user. It holds a full queue besides its usual 64 KiB.
const LARGEST_PIPE: i32 = 1 << 20;

static QUEUE: OnceLock<Arc<Queue>> = OnceLock::new();

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    /// Lines for people
    Text,
    /// A JSON object on each line
    Json,
}

pub fn start(level: LevelFilter, format: Format) {
    let log = match spawn_writer(format) {
        Ok(queue) => {
            log_panics();
            subscriber(level, format, Lines(QUEUE.get_or_init(|| queue)))
        }
        // Without a thread or a file descriptor, a log that can block is better than none.
        Err(_) => subscriber(level, format, io::stderr),
    };
    dispatcher::set_global_default(log).expect("the log is started once");
}

/// Writes the program's last words after the rest of the log, however full that is.
pub fn conclude(text: &str) {
    match QUEUE.get() {
        Some(queue) => queue.push_beyond_limit(format!("{text}\n").as_bytes()),
        None => drop(writeln!(io::stderr(), "{text}")),
    }
    flush();
}

/// Waits until the lines so far are written, or their reader has plainly stopped. After that, a
/// summary on a standard output that shares the log's destination does not block either.
pub fn flush() {
    let Some(queue) = QUEUE.get() else { return };
    // A larger pipe keeps the lines for a reader that comes only after the exit.
    if fcntl(io::stderr(), FcntlArg::F_GETPIPE_SZ).is_ok_and(|size| size < LARGEST_PIPE) {
        fcntl(io::stderr(), FcntlArg::F_SETPIPE_SZ(LARGEST_PIPE)).ok();
    }
    if !queue.drain(EXIT_PATIENCE)
        && is_same_file(io::stdout().as_fd(), io::stderr().as_fd())
        && let Ok(null) = File::options().write(true).open("/dev/null")
    {
        nix::unistd::dup2_stdout(null).ok();
    }
}

fn subscriber<W>(level: LevelFilter, format: Format, writer: W) -> Dispatch
where
    W: for<'a> MakeWriter<'a> + Send + Sync + 'static,
{
    let log = tracing_subscriber::fmt().with_writer(writer).with_max_level(level);
    // A closed log is no reason to stop switching, and the complaint about it would panic.
    let log = log.log_internal_errors(false);
    match format {
        Format::Text => log.with_target(false).with_ansi(io::stderr().is_terminal()).into(),
        Format::Json => log.json().flatten_event(true).into(),
    }
}

fn spawn_writer(format: Format) -> io::Result<Arc<Queue>> {
    // Writing through `io::stderr` would hold its lock, for which other threads would wait.
    let file = Arc::new(File::from(io::stderr().as_fd().try_clone_to_owned()?));
    // The count of lost lines bypasses the queue and the log's level.
    let direct = subscriber(LevelFilter::WARN, format, file.clone());
    let report_loss = move |lost_lines: u64| {
        dispatcher::with_default(&direct, || {
            tracing::warn!(lost_lines, "the log was not read fast enough, and has lost lines");
        });
    };
    let queue = Arc::new(Queue::default());
    let own = queue.clone();
    thread::Builder::new().name("log".into()).spawn(move || own.write_to(&*file, report_loss))?;
    Ok(queue)
}

/// The usual hook writes to standard error itself. A thread that hung there would never be missed.
fn log_panics() {
    std::panic::set_hook(Box::new(|panic| {
        let mut text = format!("thread '{}' {panic}", thread::current().name().unwrap_or("?"));
        let backtrace = Backtrace::capture();
        if backtrace.status() == BacktraceStatus::Captured {
            text = format!("{text}\n{backtrace}");
        }
        conclude(&text);
    }));
}

fn is_same_file(one: BorrowedFd, other: BorrowedFd) -> bool {
    let identity = |fd| fstat(fd).map(|file| (file.st_dev, file.st_ino));
    identity(one) == identity(other)
}

/// Gives `tracing` a [`Line`] for each event.
struct Lines(&'static Queue);

/// Takes one event, which `tracing` writes in one call.
struct Line {
    queue: &'static Queue,
    is_error: bool,
}

impl MakeWriter<'_> for Lines {
    type Writer = Line;

    fn make_writer(&self) -> Line {
        Line { queue: self.0, is_error: false }
    }

    fn make_writer_for(&self, event: &Metadata<'_>) -> Line {
        Line { queue: self.0, is_error: *event.level() == Level::ERROR }
    }
}

impl Write for Line {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let is_next = self.queue.push(line);
        // Behind other lines it does not wait, so a stalled log costs one such wait in all.
        if self.is_error && is_next {
            self.queue.drain(ERROR_PATIENCE);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
