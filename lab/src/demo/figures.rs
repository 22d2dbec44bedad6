//! The demo's results under their names in the report. Scripts depend on those names.

use std::collections::BTreeMap;

use controller::Mode;
use report::{Delivery, Figure, Latency};

use super::first_packets::FirstPackets;
use super::migration::Migration;
use super::speed::Speed;

pub fn all(
    first_packets: &FirstPackets,
    migration: Option<&Migration>,
) -> BTreeMap<String, Figure> {
    let mut figures = BTreeMap::new();
    let mut add = |name: &str, measured: f64, unit: &str, description: &str| {
        figures.insert(name.to_owned(), Figure::new(measured, unit, description));
    };

    for (mode, outcome) in first_packets {
        let (key, title) = names(*mode);
        let latency = Latency::new(&outcome.latency);
        // A mode that delivered nothing has no latency, least of all one of zero.
        let [p50, p99] = latency.map_or([f64::NAN; 2], |l| [l.p50_ns as f64, l.p99_ns as f64]);
        let lost = outcome.delivery.lost as f64;
        add(&format!("first_packet_{key}_ns"), p50, "ns", &format!("Median, {title}"));
        let tail = format!("99th percentile, {title}");
        add(&format!("first_packet_tail_{key}_ns"), p99, "ns", &tail);
        add(&format!("lost_{key}"), lost, "", &format!("First packets lost, {title}"));
    }

    let Some(Migration { filled, shifted, delivery }) = migration else { return figures };
    add("lost_migrating", delivery.lost as f64, "", "Packets lost as rules migrated");
    for (name, share, description) in [
        ("tcam_filled_rules", filled.of_rules, "TCAM's share of the rules"),
        ("tcam_filled_traffic", filled.of_packets, "TCAM's share of the packets"),
        ("tcam_shifted_rules", shifted.of_rules, "Of the rules, after the shift"),
        ("tcam_shifted_traffic", shifted.of_packets, "Of the packets, after the shift"),
    ] {
        add(name, 100.0 * share, "%", description);
    }

    let deliveries = first_packets.iter().map(|(_, outcome)| outcome.delivery);
    let Delivery { sent, duplicated, reordered, .. } = deliveries.chain([*delivery]).sum();
    add("total_sent", sent as f64, "", "Packets that the generator sent");
    add("total_duplicated", duplicated as f64, "", "Packets that arrived again");
    add("total_reordered", reordered as f64, "", "Packets overtaken in their flow");
    figures
}

/// What migration is worth on the large table.
pub fn of_speed(speed: &Speed) -> impl Iterator<Item = (String, Figure)> {
    let pinned = speed.pinned.settled();
    let migrating = speed.migrating.settled();
    let shifted = speed.shifted.settled();
    let figures = [
        ("large_table_off_pps", pinned.pps(), "pps", "Rate with migration off"),
        ("large_table_on_pps", migrating.pps(), "pps", "Rate with migration on"),
        (
            "large_table_on_gain",
            migrating.pps() / pinned.pps(),
            "",
            "Rate with it on, over rate with it off",
        ),
        (
            "large_table_on_share",
            100.0 * migrating.tcam_share(),
            "%",
            "TCAM's share with migration on",
        ),
        ("large_table_shifted_pps", shifted.pps(), "pps", "Rate after the busy rules changed"),
        (
            "large_table_shifted_share",
            100.0 * shifted.tcam_share(),
            "%",
            "TCAM's share after they changed",
        ),
    ];
    let named = |(name, value, unit, meaning): (&str, _, _, _)| {
        (name.into(), Figure::new(value, unit, meaning))
    };
    figures.into_iter().map(named)
}

/// A mode's part in the name of a figure, and in its description.
fn names(mode: Mode) -> (&'static str, &'static str) {
    match mode {
        Mode::Reactive => ("reactive", "reactive"),
        Mode::PardSt => ("pard", "PARD-ST"),
        Mode::Multipath => ("multipath", "multipath"),
        Mode::PardMt => ("pard_mt", "PARD-MT"),
    }
}
