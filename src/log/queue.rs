//! The lines that wait for the log's reader.
//!
//! `tracing-appender` has such a queue, but cannot be flushed before a summary or keep a last error
//! when it is full. And if its reader has stalled, it complains on standard output at the exit,
//! which blocks when that is the same pipe.

use std::collections::VecDeque;
use std::io::{ErrorKind, Write};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// The most bytes that wait.
const CAPACITY: usize = 512 << 10;
/// The pause before another try at a destination that is full and set not to block.
const RETRY: Duration = Duration::from_millis(10);

#[derive(Default)]
pub struct Queue {
    state: Mutex<State>,
    pushed: Condvar,
    written: Condvar,
}

#[derive(Default)]
struct State {
    entries: VecDeque<Entry>,
    bytes: usize,
    /// How many entries were ever added, and how many of them have been written.
    added: u64,
    done: u64,
}

enum Entry {
    Line(Vec<u8>),
    /// So many lines were lost at this point.
    Gap(u64),
}

impl Queue {
    /// Adds a line, or counts it as lost. Returns whether it is the next to be written.
    pub fn push(&self, line: &[u8]) -> bool {
        let mut state = self.lock();
        let is_next = state.done == state.added;
        // After a loss half the queue must be free, or a slow reader would get a gap for each line.
        let is_losing = matches!(state.entries.back(), Some(Entry::Gap(_)));
        let capacity = if is_losing { CAPACITY / 2 } else { CAPACITY };
        if state.bytes + line.len() <= capacity {
            state.add(Entry::Line(line.to_vec()));
        } else if let Some(Entry::Gap(lost)) = state.entries.back_mut() {
            *lost += 1;
        } else {
            state.add(Entry::Gap(1));
        }
        self.pushed.notify_one();
        is_next
    }

    /// Adds a line that must not be lost.
    pub fn push_beyond_limit(&self, line: &[u8]) {
        self.lock().add(Entry::Line(line.to_vec()));
        self.pushed.notify_one();
    }

    /// Waits until the lines so far are written, and returns whether they are. It gives up once
    /// none has been written for `patience`.
    pub fn drain(&self, patience: Duration) -> bool {
        let mut state = self.lock();
        let last = state.added;
        while state.done < last {
            let before = state.done;
            let wait = self.written.wait_timeout_while(state, patience, |now| now.done == before);
            state = wait.unwrap_or_else(PoisonError::into_inner).0;
            if state.done == before {
                return false;
            }
        }
        true
    }

    /// Writes the lines as they come, for good. `report_loss` is called in place of lost ones.
    pub fn write_to(&self, mut destination: impl Write, mut report_loss: impl FnMut(u64)) {
        loop {
            match self.pop() {
                Entry::Line(line) => write_line(&mut destination, &line),
                Entry::Gap(lost) => report_loss(lost),
            }
            self.lock().done += 1;
            self.written.notify_all();
        }
    }

    fn pop(&self) -> Entry {
        let mut state = self.lock();
        loop {
            if let Some(entry) = state.entries.pop_front() {
                state.bytes -= entry.len();
                return entry;
            }
            state = self.pushed.wait(state).unwrap_or_else(PoisonError::into_inner);
        }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn add(&mut self, entry: Entry) {
        self.bytes += entry.len();
        self.added += 1;
        self.entries.push_back(entry);
    }
}

impl Entry {
    fn len(&self) -> usize {
        match self {
            Entry::Line(line) => line.len(),
            Entry::Gap(_) => 0,
        }
    }
}

/// A destination that is closed or has failed has no reader to tell.
fn write_line(destination: &mut impl Write, mut line: &[u8]) {
    while !line.is_empty() {
        match destination.write(line) {
            Ok(len @ 1..) => line = &line[len..],
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) if error.kind() == ErrorKind::WouldBlock => std::thread::sleep(RETRY),
            Ok(0) | Err(_) => return,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader};
    use std::sync::Arc;

    use super::*;

    #[test]
    fn a_stalled_reader_later_gets_the_first_lines_the_count_of_the_rest_and_the_last_words() {
        const LINES: u64 = 100_000;
        let (reader, writer) = std::io::pipe().unwrap();
        let queue = Arc::new(Queue::default());
        for nth in 0..LINES {
            queue.push(format!("line {nth:020}\n").as_bytes());
        }
        queue.push_beyond_limit(b"the error\n");
        let own = queue.clone();
        std::thread::spawn(move || {
            own.write_to(&writer, |lost| writeln!(&writer, "lost {lost}").unwrap());
        });
        assert!(!queue.drain(Duration::from_millis(10)));

        let lines = BufReader::new(reader).lines().map(Result::unwrap);
        let mut lines: Vec<_> = lines.take_while(|line| line != "the error").collect();
        let lost = lines.pop().unwrap();
        assert_eq!(lost, format!("lost {}", LINES - lines.len() as u64));
        assert!(lines.iter().enumerate().all(|(nth, line)| *line == format!("line {nth:020}")));
        assert!(queue.drain(Duration::from_secs(60)));
    }
}
