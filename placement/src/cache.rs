//! The account of the idle-expired rules that stay in vacant space, after the caching paper.
//!
//! An *inactive* rule keeps its place in its tier, so the packet that revives it is an ordinary one.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use flow::{Match, RuleId, TableId, Time};
use rustc_hash::FxHashMap;

use crate::Tiers;
use crate::index::{Index, Query};

/// How many rules may be inactive. The default allows none.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CacheSize {
    /// No more than this.
    pub rules: Option<usize>,
    /// No more than this share of the least room that active rules have left during `window`.
    pub weight: Option<f64>,
    /// How far back that looks.
    pub window: Duration,
}

impl Default for CacheSize {
    fn default() -> Self {
        Self { rules: None, weight: None, window: Duration::from_secs(5) }
    }
}

/// The inactive rules.
#[derive(Debug)]
pub struct Cache {
    size: CacheSize,
    limit: usize,
    last_used: BTreeMap<RuleId, Time>,
    by_use: BTreeSet<(Time, RuleId)>,
    tables: FxHashMap<TableId, Index>,
    /// The vacancies of the window that no later one is below, so the least is first.
    vacancies: VecDeque<(Time, usize)>,
}

impl Cache {
    /// An empty cache, whose limit is 0 until it has heard of the vacancy.
    pub fn new(size: CacheSize) -> Self {
        let (last_used, by_use, tables, vacancies) = Default::default();
        Self { size, limit: 0, last_used, by_use, tables, vacancies }
    }

    /// Takes another size, by which the next vacancy sets the limit.
    pub fn resize(&mut self, size: CacheSize) {
        self.size = size;
    }

    /// How many rules are inactive.
    pub fn len(&self) -> usize {
        self.last_used.len()
    }

    /// Whether none is.
    pub fn is_empty(&self) -> bool {
        self.last_used.is_empty()
    }

    /// How many may be.
    pub fn limit(&self) -> usize {
        self.limit
    }

    /// Sets the limit by the room that the active rules leave now.
    pub fn note_vacancy(&mut self, vacancy: usize, now: Time) {
        let CacheSize { rules, weight, window } = self.size;
        while self.vacancies.back().is_some_and(|&(_, earlier)| earlier >= vacancy) {
            self.vacancies.pop_back();
        }
        self.vacancies.push_back((now, vacancy));
        while self.vacancies.front().is_some_and(|&(when, _)| now - when > window) {
            self.vacancies.pop_front();
        }
        let least = self.vacancies.front().map_or(vacancy, |&(_, least)| least);
        let weighted = weight.map(|weight| (least as f64 * weight) as usize);
        self.limit = rules.into_iter().chain(weighted).min().unwrap_or(0);
    }

    /// When an inactive rule had its last packet.
    pub fn last_used(&self, id: RuleId) -> Option<Time> {
        self.last_used.get(&id).copied()
    }

    /// Notes that a rule is inactive.
    pub fn insert(&mut self, id: RuleId, last_used: Time, tiers: &Tiers) {
        self.remove(id, tiers);
        self.last_used.insert(id, last_used);
        self.by_use.insert((last_used, id));
        self.tables.entry(tiers.rule(id).table).or_default().insert(id, tiers.rules());
    }

    /// Forgets a rule, and returns when it had its last packet if it was inactive.
    pub fn remove(&mut self, id: RuleId, tiers: &Tiers) -> Option<Time> {
        let last_used = self.last_used.remove(&id)?;
        self.by_use.remove(&(last_used, id));
        self.tables.get_mut(&tiers.rule(id).table)?.remove(id, tiers.rules());
        Some(last_used)
    }

    /// The inactive rules, the least recently used first.
    pub fn by_use(&self) -> impl Iterator<Item = RuleId> {
        self.by_use.iter().map(|&(_, id)| id)
    }

    /// The inactive rules by id, starting at `first`.
    pub fn by_id(&self, first: RuleId) -> impl Iterator<Item = RuleId> {
        self.last_used.range(first..).map(|(&id, _)| id)
    }

    /// The inactive rules that could win packets of a rule with this priority and match.
    pub fn over(
        &self,
        table: TableId,
        priority: u16,
        matches: &Match,
        tiers: &Tiers,
    ) -> Vec<RuleId> {
        let query = Query::overlapping(matches, priority..=u16::MAX);
        self.tables.get(&table).map_or(Vec::new(), |index| index.all(&query, tiers.rules()))
    }
}
