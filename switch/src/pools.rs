//! The pools of mbufs, and which port has a claim on how much of each.
//!
//! A pool cannot grow, and is never freed. So ports that are added later share pools as those of
//! the start do, and a port that goes leaves its part to the next.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use dpdk::Mempool;

/// What a pool keeps for later ports. A kernel interface on one lcore needs 64.
pub(crate) const FOR_LATER_PORTS: usize = 2048;

#[derive(Debug, Default)]
pub(crate) struct Pools(Vec<Arc<Budget>>);

#[derive(Debug)]
struct Budget {
    pool: Mempool,
    unclaimed: AtomicUsize,
}

/// A port's part of a pool, which is free again when this is dropped.
#[derive(Debug)]
pub(crate) struct Claim {
    budget: Arc<Budget>,
    mbufs: usize,
}

impl Pools {
    /// Takes in a pool, of which `overhead` mbufs are needed whatever ports it serves.
    pub fn add(&mut self, pool: Mempool, overhead: usize) {
        let unclaimed = pool.capacity().saturating_sub(overhead).into();
        self.0.push(Arc::new(Budget { pool, unclaimed }));
    }

    /// Whether a port on this NUMA node has a pool to receive into.
    pub fn serves(&self, node: Option<u32>) -> bool {
        self.on(node).next().is_some()
    }

    /// Claims `mbufs` in a pool on `node` that has so many left.
    pub fn claim(&mut self, mbufs: usize, node: Option<u32>) -> Option<Claim> {
        let budget = self.on(node).find(|budget| budget.unclaimed.load(Relaxed) >= mbufs)?;
        Some(Claim::new(budget, mbufs))
    }

    /// Claims as many of `mbufs` as the first pool on `node` has left.
    pub fn claim_up_to(&mut self, mbufs: usize, node: Option<u32>) -> Option<Claim> {
        let budget = self.on(node).next()?;
        Some(Claim::new(budget, mbufs.min(budget.unclaimed.load(Relaxed))))
    }

    fn on(&self, node: Option<u32>) -> impl Iterator<Item = &Arc<Budget>> {
        self.0.iter().filter(move |budget| node.is_none() || budget.pool.node() == node)
    }
}

impl Claim {
    fn new(budget: &Arc<Budget>, mbufs: usize) -> Self {
        budget.unclaimed.fetch_sub(mbufs, Relaxed);
        Self { budget: budget.clone(), mbufs }
    }

    pub fn pool(&self) -> &Mempool {
        &self.budget.pool
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.budget.unclaimed.fetch_add(self.mbufs, Relaxed);
    }
}
