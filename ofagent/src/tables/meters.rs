//! The meter table (OpenFlow 1.3.5, section 6.6). Every meter that a rule names exists.
//!
//! The slow path that `OFPM_SLOWPATH` limits is the way from an lcore to the agent. The software
//! table is no slow path in that sense: a packet's fate must not depend on its rule's tier.

use flow::{Meter, MeterId, Time};
use openflow::error::MeterModFailed;
use openflow::{Error, MeterConfig, MeterFeatures, MeterMod, MeterStats, RemovedReason};

use super::Tables;
use super::journal::Done;

const MAX_METERS: u32 = 1 << 18;
/// An lcore goes through all of a meter's bands for each packet.
const MAX_BANDS: u8 = 16;

pub(super) struct MeterEntry {
    pub meter: Meter,
    added: Time,
}

impl Tables {
    /// The counters of a meter, or of all.
    pub fn meter_stats(&self, id: MeterId, now: Time) -> Result<Vec<MeterStats>, Error> {
        let stats = |(id, entry): (MeterId, &MeterEntry)| {
            let counts = self.control().meter_counts(id).unwrap_or_default();
            MeterStats {
                id,
                flows: self.rules.using_meter(id).count() as u32,
                counts: counts.total,
                duration: now - entry.added,
                bands: counts.bands,
            }
        };
        Ok(self.meters_named(id)?.map(stats).collect())
    }

    /// The settings of a meter, or of all.
    pub fn meter_configs(&self, id: MeterId) -> Result<Vec<MeterConfig>, Error> {
        let meters = self.meters_named(id)?;
        Ok(meters.map(|(id, entry)| MeterConfig { id, meter: entry.meter.clone() }).collect())
    }

    /// What meters can do.
    pub fn meter_features(&self) -> MeterFeatures {
        MeterFeatures::complete(MAX_METERS, MAX_BANDS)
    }

    pub(super) fn change_meters(&mut self, request: &MeterMod, now: Time) -> Result<(), Error> {
        let (id, meter, is_add) = match request {
            MeterMod::Add(id, meter) => (*id, meter, true),
            MeterMod::Modify(id, meter) => (*id, meter, false),
            MeterMod::Delete(id) => return self.delete_meters(*id),
        };
        let is_full = self.meters.len() >= MAX_METERS as usize;
        match (is_add, self.meters.get(&id)) {
            _ if !is_ordinary(id) && !is_virtual(id) => Err(MeterModFailed::InvalidMeter),
            (true, Some(_)) => Err(MeterModFailed::MeterExists),
            (true, None) if is_full => Err(MeterModFailed::OutOfMeters),
            (false, None) => Err(MeterModFailed::UnknownMeter),
            _ if meter.bands.len() > MAX_BANDS.into() => Err(MeterModFailed::OutOfBands),
            _ => Ok(()),
        }?;
        let before = self.meters.insert(id, MeterEntry { meter: meter.clone(), added: now });
        self.journal.push(Done::Meter(id, before.map(Box::new)));
        Ok(())
    }

    /// A virtual meter goes only when it is named.
    fn delete_meters(&mut self, named: MeterId) -> Result<(), Error> {
        let ids = self.meters_named(named)?.map(|(id, _)| id);
        for id in ids.filter(|&id| id == named || is_ordinary(id)).collect::<Vec<_>>() {
            let users: Vec<_> = self.rules.using_meter(id).collect();
            self.withdraw(users, RemovedReason::Delete);
            let before = self.meters.remove(&id);
            self.journal.push(Done::Meter(id, before.map(Box::new)));
        }
        Ok(())
    }

    /// The meters that a request means by `id`.
    fn meters_named(
        &self,
        id: MeterId,
    ) -> Result<impl Iterator<Item = (MeterId, &MeterEntry)>, MeterModFailed> {
        let ids = match id {
            MeterId::ALL => MeterId(1)..=MeterId::CONTROLLER,
            _ if is_ordinary(id) || is_virtual(id) => id..=id,
            _ => return Err(MeterModFailed::InvalidMeter),
        };
        Ok(self.meters.range(ids).map(|(&id, entry)| (id, entry)))
    }
}

/// Whether a rule may name this meter.
pub(super) fn is_ordinary(id: MeterId) -> bool {
    (MeterId(1)..=MeterId::MAX).contains(&id)
}

fn is_virtual(id: MeterId) -> bool {
    matches!(id, MeterId::CONTROLLER | MeterId::SLOWPATH)
}
