//! Tap ports, seen from the kernel's side through an af_packet port.

use dpdk::{Mbuf, PortOptions, PortStats, Refusal};

use crate::namespace::{Elsewhere, ip, isolated};
use crate::support::{End, frame, frames, open, wait_until};

#[test]
fn tap_carries_jumbo_frames_both_ways() {
    isolated("tap::tap_carries_jumbo_frames_both_ways", || {
        let mut tap = End::open("net_tap0,iface=tap0");
        ip("link set tap0 mtu 9000");
        let mut kernel = End::open("tap0");
        assert_eq!((tap.port.name(), tap.port.link().up), ("tap0", true));
        tap.assert_reaches(&mut kernel, &frames());
        kernel.assert_reaches(&mut tap, &frames());

        let pool = tap.pool.clone();
        drop((kernel, tap));
        assert!(!ip("link").contains("tap0"));
        assert_eq!(pool.in_use(), 0);
    });
}

#[test]
fn a_frame_over_the_mtu_stays_behind_and_holds_up_no_other() {
    isolated("tap::a_frame_over_the_mtu_stays_behind_and_holds_up_no_other", || {
        let options = PortOptions { mtu: Some(2000), tx_queues: 2, rx_queues: 1 };
        let mut tap = End::start(open("net_tap0,iface=tap0").unwrap(), options);
        let mut burst = tap.burst(&[60, 3000, 2014].map(frame));
        let queue = &mut tap.queues.tx[1];
        assert_eq!(queue.transmit(&mut burst), 2);
        assert_eq!(burst.iter().map(Mbuf::to_vec).collect::<Vec<_>>(), [frame(3000)]);
        assert!(!queue.carries(&burst[0]));
    });
}

#[test]
fn the_link_is_the_taps_own_whatever_its_name_and_namespace() {
    isolated("tap::the_link_is_the_taps_own_whatever_its_name_and_namespace", || {
        let mut tap = End::open("net_tap0,iface=tap0");
        let elsewhere = Elsewhere::new();
        ip(&format!("link set tap0 netns {}", elsewhere.id()));
        assert!(!tap.port.link().up);
        elsewhere.ip("link set tap0 name eth0 up");
        assert!(tap.port.link().up);
        tap.send(&[frame(60)]);

        elsewhere.ip("link delete eth0");
        assert!(!tap.port.link().up && !tap.port.needs_restart());
        let mut burst = tap.burst(&[frame(60)]);
        assert_eq!(tap.queues.tx[0].send(&mut burst), Err(Refusal::LinkDown));
        assert_eq!(tap.port.stats(), PortStats::default());

        ip("tuntap add tap0 mode tap multi_queue");
        wait_until("the port notices", || tap.port.needs_restart());
        let End { mut port, queues, pool } = tap;
        drop(queues);
        let queues = port.restart(PortOptions::default(), &pool).unwrap();
        let mut kernel = End::open("tap0");
        wait_until("the link is up", || kernel.port.link().up);
        End { port, queues, pool }.assert_reaches(&mut kernel, &[frame(60)]);
    });
}
