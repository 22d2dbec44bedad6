//! Plans for the software tables and trees for the TCAM, made on other threads so that no flow-mod
//! waits for them. Without a thread a table goes without, which costs only speed.

use std::collections::VecDeque;
use std::thread::{self, JoinHandle};

use classifier::{Forest, Plan};
use flow::{TableId, Tier};

use crate::state::{Change, State};

/// With more changes than this between two looks, a plan would be outdated before it was made.
const FLOOD: usize = 256;
/// How many looks in a row a flood may put off.
const MAX_DELAYS: usize = 50;
/// After a compilation, the next waits one look for each so many entries. While rules migrate all
/// the time, compiling then takes about a tenth of a CPU.
const ENTRIES_PER_LOOK: usize = 128;

#[derive(Debug, Default)]
pub(crate) struct Tuner {
    software: Jobs<Plan>,
    tcam: Jobs<Forest>,
    /// Since the last look.
    software_changes: usize,
    delays: usize,
    /// The looks until the next compilation may start.
    rest: usize,
}

/// The tables of one tier that wait for a thread, and the one that has it.
#[derive(Debug)]
struct Jobs<T> {
    changed: VecDeque<TableId>,
    running: Option<(TableId, JoinHandle<T>)>,
}

impl Tuner {
    pub fn note_change(&mut self, tier: Tier, table: TableId) {
        match tier {
            Tier::Tcam => self.tcam.note_change(table),
            Tier::Software => {
                self.software_changes += 1;
                self.software.note_change(table);
            }
        }
    }

    /// Whether to tune now, or to wait for a flood of changes to end.
    pub fn is_due(&mut self) -> bool {
        self.rest = self.rest.saturating_sub(1);
        let waits = std::mem::take(&mut self.software_changes) > FLOOD && self.delays < MAX_DELAYS;
        self.delays = if waits { self.delays + 1 } else { 0 };
        !waits
    }

    /// The outcomes of the jobs that have ended, or of all if the caller will `wait`.
    pub fn finish(&mut self, wait: bool) -> impl Iterator<Item = Change> + use<> {
        let regroup = |(table, plan)| Change::Regroup(table, Box::new(plan));
        let adopt = |(table, forest)| Change::AdoptTrees(table, Box::new(forest));
        self.software.finish(wait).map(regroup).into_iter().chain(self.tcam.finish(wait).map(adopt))
    }

    /// Starts on the next tables that need it, at once if the caller is in a `hurry`. Returns
    /// whether any job runs.
    pub fn start(&mut self, state: &State, hurry: bool) -> bool {
        self.software.start(|table| {
            let survey = state.tables[table.index()].survey()?;
            Some(|| survey.plan())
        });
        if self.rest == 0 || hurry {
            self.tcam.start(|table| {
                let entries = state.tcam.tables.get(table.index())?;
                let snapshot = entries.snapshot()?;
                self.rest = entries.len() / ENTRIES_PER_LOOK;
                Some(|| snapshot.compile())
            });
        }
        self.software.running.is_some() || self.tcam.running.is_some()
    }
}

impl<T> Default for Jobs<T> {
    fn default() -> Self {
        Self { changed: VecDeque::new(), running: None }
    }
}

impl<T: Send + 'static> Jobs<T> {
    fn note_change(&mut self, table: TableId) {
        if self.changed.back() != Some(&table) && !self.changed.contains(&table) {
            self.changed.push_back(table);
        }
    }

    /// Runs the job of the next changed table that has one, unless a job is running.
    fn start<Job>(&mut self, mut job_for: impl FnMut(TableId) -> Option<Job>)
    where
        Job: FnOnce() -> T + Send + 'static,
    {
        while self.running.is_none()
            && let Some(table) = self.changed.pop_front()
        {
            let spawn = |job| thread::Builder::new().name("planner".into()).spawn(job).ok();
            self.running = job_for(table).and_then(spawn).map(|planner| (table, planner));
        }
    }

    fn finish(&mut self, wait: bool) -> Option<(TableId, T)> {
        let (table, planner) =
            self.running.take_if(|(_, planner)| wait || planner.is_finished())?;
        Some((table, planner.join().ok()?))
    }
}
