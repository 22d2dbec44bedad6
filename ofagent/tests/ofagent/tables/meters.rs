//! The meter table.

use flow::MeterId;
use openflow::RemovedReason;
use openflow::error::MeterModFailed;

use super::rig::{Rig, refused};

const TWO_PACKETS: &str = "pktps,burst,bands=type=drop,rate=1,burst_size=2";

fn metered() -> Rig {
    let mut rig = Rig::new(&["cookie=2,tcp actions=2"]);
    rig.meter(&format!("meter=1,{TWO_PACKETS}")).unwrap();
    rig.flow("cookie=1,send_flow_rem,udp actions=meter:1,2").unwrap();
    rig
}

#[test]
fn each_bad_request_has_its_error() {
    let mut rig = metered();
    let cases = [
        (format!("meter=1,{TWO_PACKETS}"), MeterModFailed::MeterExists),
        (format!("modify meter=2,{TWO_PACKETS}"), MeterModFailed::UnknownMeter),
        (
            format!("meter=2,kbps,bands={}", "type=drop,rate=1 ".repeat(17)),
            MeterModFailed::OutOfBands,
        ),
    ];
    for (request, error) in cases {
        assert_eq!(rig.meter(&request), refused(error), "{request}");
    }
    assert_eq!(
        rig.tables.meter_stats(MeterId(0), rig.now),
        Err(MeterModFailed::InvalidMeter.into())
    );
}

#[test]
fn a_meter_limits_its_rules_until_it_is_modified() {
    let mut rig = metered();
    let passed = (0..10).flat_map(|_| rig.send(53)).count() as u64;
    let stats = &rig.tables.meter_stats(MeterId(1), rig.now).unwrap()[0];
    assert!((2..=3).contains(&passed));
    assert_eq!((stats.flows, stats.counts.packets, stats.bands[0].packets), (1, 10, 10 - passed));

    rig.meter("modify meter=1,pktps,bands=type=drop,rate=1000000").unwrap();
    assert_eq!((0..10).flat_map(|_| rig.send(53)).count(), 10);
}

#[test]
fn deleting_all_meters_removes_their_rules_and_spares_the_virtual_one() {
    let mut rig = metered();
    rig.meter(&format!("meter=controller,{TWO_PACKETS}")).unwrap();
    rig.meter("delete meter=all").unwrap();
    assert_eq!((rig.removed(), rig.cookies()), (vec![(1, RemovedReason::Delete)], vec![2]));
    let left = rig.tables.meter_configs(MeterId::ALL).unwrap();
    assert_eq!(left.iter().map(|config| config.id).collect::<Vec<_>>(), [MeterId::CONTROLLER]);

    rig.meter("delete meter=controller").unwrap();
    assert_eq!(rig.tables.meter_configs(MeterId::ALL), Ok(vec![]));
}
