//! Running a group on one packet.

use flow::packet::{self, Buffer};
use flow::{GroupId, GroupKind};

use super::Pass;
use super::actions::Stopped;
use super::flight::{Context, Flight, Subject};
use crate::group::{BucketEntry, GroupEntry};
use crate::{DropReason, MAX_GROUP_DEPTH, Visit, Wire};

/// Chained groups multiply, and an lcore must get back to its ports: it considers this many buckets
/// for a packet, in all tables together.
const MAX_BUCKETS: u16 = 65_000;

impl<W: Wire> Pass<'_, W> {
    /// Runs the group's buckets, each on the packet as it is now. `last` says that nothing will
    /// look at the packet afterwards, so that the last bucket needs no copy.
    #[inline(never)]
    pub(super) fn run_group(&mut self, id: GroupId, subject: &mut Subject<W::Packet>, last: bool) {
        let Some(group) = self.state.groups.get(&id) else { return };
        let depth = subject.context.depth;
        if !subject.flight.may_enter(group, depth) {
            return self.lose(subject.flight, DropReason::TooManyBuckets);
        }
        if !W::TRACES {
            group.traffic.count(self.lcore.index, subject.packet.frame_len());
        }
        let flight = &mut *subject.flight;
        let chosen = match group.kind {
            GroupKind::All | GroupKind::Indirect => Some(&group.buckets[..]),
            GroupKind::Select => self
                .select(id, group, subject.packet.head(), flight, depth)
                .map(std::slice::from_ref),
            GroupKind::FastFailover => {
                let live = group.buckets.iter().find(|bucket| self.is_live(bucket, flight, depth));
                live.map(std::slice::from_ref)
            }
        };
        let Some(buckets) = chosen else {
            return self.lose(subject.flight, DropReason::NoLiveBucket);
        };
        for (index, bucket) in buckets.iter().enumerate() {
            if subject.flight.copies == Flight::STOPPED {
                break;
            }
            if W::TRACES {
                let position = group.buckets.iter().position(|own| std::ptr::eq(own, bucket));
                self.wire.note(Visit::Bucket(id, position.unwrap_or(index)));
            } else {
                bucket.traffic.count(self.lcore.index, subject.packet.frame_len());
            }
            self.run_bucket(bucket, subject, last && index + 1 == buckets.len());
        }
    }

    fn run_bucket(&mut self, bucket: &BucketEntry, subject: &mut Subject<W::Packet>, last: bool) {
        let (outer, queue) = (subject.context, subject.flight.queue);
        subject.context = Context { applying: false, depth: outer.depth + 1, ..outer };
        if last || !bucket.edits {
            let (Ok(()) | Err(Stopped)) = self.run_list(&bucket.ops, subject, last);
        } else if let Some(mut copy) = subject.packet.duplicate() {
            // An earlier output goes first, so that packets leave in the order of their actions.
            self.send_copy(subject.packet, subject.flight);
            let mut flight = Flight { exit: None, ..*subject.flight };
            let mut inner = Subject::new(&mut copy, &mut flight, subject.context);
            let (Ok(()) | Err(Stopped)) = self.run_list(&bucket.ops, &mut inner, true);
            subject.flight.accounted = flight.accounted;
            subject.flight.copies = flight.copies;
            subject.flight.buckets = flight.buckets;
            if let Some(exit) = flight.exit {
                self.send(copy, exit, &flight);
            }
        } else {
            self.lose(subject.flight, DropReason::NoBuffer);
        }
        subject.context = outer;
        subject.flight.queue = queue;
    }

    /// Chooses a bucket by weight. A flow keeps its bucket for as long as that is live.
    fn select<'g>(
        &self,
        id: GroupId,
        group: &'g GroupEntry,
        frame: &[u8],
        flight: &mut Flight,
        depth: u8,
    ) -> Option<&'g BucketEntry> {
        // The group is mixed in, or chained groups would all make the same choice.
        let flow = u64::from(packet::flow_hash(frame)) << 32 | u64::from(id.0);
        let first = draw(group.buckets.iter(), flow, |_| true)?;
        if self.is_live(first, flight, depth) {
            return Some(first);
        }
        draw(group.buckets.iter(), !flow, |bucket| self.is_live(bucket, flight, depth))
    }

    /// A bucket is live if it watches nothing, or something that it watches is live.
    fn is_live(&self, bucket: &BucketEntry, flight: &mut Flight, depth: u8) -> bool {
        let state = self.state;
        if bucket.watch_port.and_then(|port| state.ports.get(port)).is_some_and(|p| p.is_live()) {
            return true;
        }
        let Some(watched) = bucket.watch_group else { return bucket.watch_port.is_none() };
        let group = state.groups.get(&watched).filter(|group| flight.may_enter(group, depth));
        group.is_some_and(|group| {
            group.buckets.iter().any(|bucket| self.is_live(bucket, flight, depth + 1))
        })
    }
}

impl Flight {
    /// Charges the packet for the buckets of a group inside `depth` others, and returns whether it
    /// is within its limits.
    fn may_enter(&mut self, group: &GroupEntry, depth: u8) -> bool {
        let buckets = group.buckets.len().try_into().unwrap_or(u16::MAX);
        self.buckets = self.buckets.saturating_add(buckets);
        self.buckets <= MAX_BUCKETS && usize::from(depth) < MAX_GROUP_DEPTH
    }
}

/// One of the `eligible` buckets, each with a chance in proportion to its weight.
fn draw<'g>(
    buckets: impl Iterator<Item = &'g BucketEntry> + Clone,
    seed: u64,
    mut eligible: impl FnMut(&BucketEntry) -> bool,
) -> Option<&'g BucketEntry> {
    let mut weight = |bucket: &BucketEntry| u64::from(bucket.weight) * u64::from(eligible(bucket));
    let total: u64 = buckets.clone().map(&mut weight).sum();
    let mixed = (seed ^ seed >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mixed = (mixed ^ mixed >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let (point, mut reached) = (((mixed >> 32) * total) >> 32, 0);
    buckets.into_iter().find(|bucket| {
        reached += weight(bucket);
        point < reached
    })
}
