//! Meters in the form that lcores run. All lcores draw on the same buckets.

use std::cmp::Reverse;
use std::time::Duration;

use flow::{BandKind, Counts, Meter, MeterUnit, Time};

use crate::counters::SharedTraffic;
use crate::pace::Pace;

/// The burst of a band that names none, as a time at its rate. A TCP sender that loses a whole window
/// is silent for 200 ms or 400, and the bucket must save up all that for the flow to reach the rate.
const DEFAULT_BURST: Duration = Duration::from_millis(500);

/// The traffic of a meter since it was last set.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MeterCounts {
    /// All that reached the meter.
    pub total: Counts,
    /// What each band applied to.
    pub bands: Vec<Counts>,
}

#[derive(Debug)]
pub(crate) struct MeterEntry {
    unit: MeterUnit,
    /// From the highest rate to the lowest.
    bands: Box<[BandEntry]>,
    traffic: SharedTraffic,
}

#[derive(Debug)]
struct BandEntry {
    /// Its place in the controller's list.
    position: usize,
    kind: BandKind,
    rate: u32,
    pace: Pace,
    traffic: SharedTraffic,
}

impl MeterEntry {
    pub fn new(meter: &Meter, lcores: usize) -> Self {
        // A pace counts bytes or packets.
        let scale = match meter.unit {
            MeterUnit::Kilobits => 1000.0 / 8.0,
            MeterUnit::Packets => 1.0,
        };
        let bands = meter.bands.iter().enumerate().map(|(position, band)| {
            let rate = f64::from(band.rate) * scale;
            let pace = match band.burst {
                1.. if meter.burst => Pace::new(rate, f64::from(band.burst) * scale),
                _ => Pace::over(rate, DEFAULT_BURST),
            };
            let traffic = SharedTraffic::new(lcores);
            BandEntry { position, kind: band.kind, rate: band.rate, pace, traffic }
        });
        let mut bands: Box<[_]> = bands.collect();
        bands.sort_by_key(|band| Reverse(band.rate));
        Self { unit: meter.unit, bands, traffic: SharedTraffic::new(lcores) }
    }

    /// Counts a packet, and returns what the band that applies to it does.
    pub fn measure(&self, lcore: usize, bytes: usize, now: Time) -> Option<BandKind> {
        self.traffic.count(lcore, bytes);
        let units = match self.unit {
            MeterUnit::Kilobits => bytes,
            MeterUnit::Packets => 1,
        };
        // A packet over one rate takes no tokens from the lower ones, or they would fall short.
        let band = self.bands.iter().find(|band| band.rate == 0 || !band.pace.admit(units, now))?;
        band.traffic.count(lcore, bytes);
        Some(band.kind)
    }

    pub fn counts(&self) -> MeterCounts {
        let mut bands = vec![Counts::default(); self.bands.len()];
        for band in &self.bands {
            bands[band.position] = band.traffic.get();
        }
        MeterCounts { total: self.traffic.get(), bands }
    }
}
