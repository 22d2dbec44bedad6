//! What a fabric has done, as a report.

use fabric::{Fabric, Kind};
use report::{Delivery, Figure, Latency, Packets, Report, Run};

/// The share of late events above which real time is not to be trusted.
const TOO_LATE: f64 = 0.05;

pub fn report(fabric: &mut Fabric, run: Run) -> Report {
    let modelled = ["latency", "figures", "packets"].map(String::from).into();
    let mut report = Report::new(Run { duration: run.elapsed(), modelled, ..run });
    for kind in Kind::ALL {
        let (mut samples, mut delivery) = (report::histogram(), Delivery::default());
        for (_, outcome) in fabric.streams().filter(|(stream, _)| stream.kind == kind) {
            outcome
                .times
                .iter()
                .flatten()
                .for_each(|time| samples.saturating_record(time.as_nanos() as u64));
            let (sent, lost) = (outcome.times.len() as u64, outcome.lost() as u64);
            delivery = delivery
                + Delivery {
                    sent,
                    lost,
                    duplicated: outcome.duplicated,
                    reordered: outcome.reordered,
                    ..Delivery::default()
                };
        }
        report
            .latency
            .extend(Latency::new(&samples).map(|own| (kind.name().into(), own.among(delivery))));
        if delivery.sent > 0 {
            let meaning = format!("Of {} that were sent", report::units::count(delivery.sent));
            report.figures.insert(
                format!("lost_{}", kind.name()),
                Figure::new(delivery.lost as f64, "", meaning),
            );
        }
    }
    let (mut packets, mut inserted) = (Packets::default(), 0);
    for switch in 0..fabric.topology().switches.len() {
        let tables = fabric.agent(switch).tables();
        let totals = tables.control().monitor().totals();
        inserted += tables.insertion_counts().added;
        (packets.rx, packets.tx) = (packets.rx + totals.rx, packets.tx + totals.tx);
        (packets.injected, packets.copied) =
            (packets.injected + totals.injected, packets.copied + totals.copied);
        packets.to_controller += totals.to_controller;
        totals.dropped.iter().for_each(|(reason, count)| {
            *packets.dropped.entry(reason.name().into()).or_default() += count
        });
    }
    report.packets = Some(packets);
    let own = [
        (
            "dropped_on_links",
            "frames that met a full queue or a cut link",
            fabric.dropped_on_links(),
        ),
        ("inserted_flows", "rules that switches added by themselves", inserted),
    ];
    let of_controller =
        fabric.network().map(|network| network.counters().each()).into_iter().flatten();
    for (key, meaning, count) in of_controller.chain(own) {
        report.figures.insert(key.into(), Figure::new(count as f64, "", meaning));
    }
    if fabric.lateness() > TOO_LATE {
        let percent = 100.0 * fabric.lateness();
        report.notes.push(format!("The machine could not keep up: {percent:.0}% of the events were over 1 ms late. Lower the rates."));
    }
    report
}
