//! The files that device arguments name. No port may cost the user one of them.

use std::fs;
use std::os::unix::fs::{FileTypeExt, symlink};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;

use dpdk::PortOptions;
use tempfile::TempDir;

use crate::support::{End, frame, open, pool};

/// The devices that serve a socket. `NAME` keeps those of parallel tests apart.
const SERVERS: [&str; 2] =
    ["net_vhost_NAME,iface=PATH", "net_memif_NAME,role=server,socket-abstract=no,socket=PATH"];

fn servers(name: &str, path: &Path) -> [String; 2] {
    SERVERS.map(|device| device.replace("NAME", name).replace("PATH", path.to_str().unwrap()))
}

fn refusal(device: &str) -> String {
    let start = |mut port: dpdk::Port| port.start(PortOptions::default(), &pool(1023));
    open(device).and_then(start).unwrap_err().to_string()
}

fn is_socket(path: &Path) -> bool {
    fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket())
}

#[test]
fn a_file_a_link_and_a_live_socket_at_a_servers_path_all_stay() {
    let folder = TempDir::new().unwrap();
    let [file, link, live] = ["file", "link", "live"].map(|name| folder.path().join(name));
    fs::write(&file, "data").unwrap();
    symlink("nowhere", &link).unwrap();
    let listener = UnixListener::bind(&live).unwrap();
    listener.set_nonblocking(true).unwrap();
    for (path, cause) in [(&file, "not a socket"), (&link, "not a socket"), (&live, "in use")] {
        for device in servers("stay", path) {
            let error = refusal(&device);
            assert!(error.contains(cause), "{error}");
        }
    }
    assert_eq!(fs::read(&file).unwrap(), b"data");
    assert!(link.is_symlink());
    assert!(listener.accept().is_err(), "the other server was disturbed");
    UnixStream::connect(&live).unwrap();
}

#[test]
fn a_stale_socket_is_replaced_and_the_new_one_goes_with_its_port() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("socket");
    for device in servers("stale", &path) {
        drop(UnixListener::bind(&path).unwrap());
        let server = End::open(&device);
        assert!(input::remove_stale_socket(&path).is_err(), "{device} does not listen");
        drop(server);
        assert!(!path.exists(), "{device}");
    }
}

#[test]
fn a_closing_port_spares_whatever_its_path_leads_to_by_then() {
    let folder = TempDir::new().unwrap();
    let [public, moved, private] = ["public", "moved", "private"].map(|n| folder.path().join(n));
    fs::create_dir(&private).unwrap();
    fs::write(private.join("name"), "secret").unwrap();
    for device in servers("swap", &public.join("name")) {
        fs::create_dir(&public).unwrap();
        let server = End::open(&device);
        fs::rename(&public, &moved).unwrap();
        symlink(&private, &public).unwrap();
        fs::remove_file(moved.join("name")).unwrap();
        fs::write(moved.join("name"), "data").unwrap();
        drop(server);
        assert_eq!(fs::read(private.join("name")).unwrap(), b"secret", "{device}");
        assert_eq!(fs::read(moved.join("name")).unwrap(), b"data", "{device}");
        fs::remove_file(&public).unwrap();
        fs::remove_dir_all(&moved).unwrap();
    }
}

/// The driver files both under one name, and has the last to close unlink it.
#[test]
fn a_memif_client_does_not_unlink_the_name_of_an_abstract_server() {
    let folder = TempDir::new().unwrap();
    let file = folder.path().join("file");
    fs::write(&file, "data").unwrap();
    let server = open(&format!("net_memif_abstract,role=server,socket={}", file.display()));
    let client = open(&format!("net_memif_heir,socket-abstract=no,socket={}", file.display()));
    drop(server.unwrap());
    drop(client.unwrap());
    assert!(file.is_file());
}

#[test]
fn memif_ports_share_a_socket_and_vhost_ports_do_not() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("socket");
    let [vhost, memif] = servers("first", &path);
    let [other_vhost, other_memif] = servers("second", &path);
    let first = End::open(&memif);
    let second = End::open(&format!("{other_memif},id=1"));
    drop(first);
    assert!(is_socket(&path));
    drop(second);
    assert!(!path.exists());

    let _first = open(&vhost).unwrap();
    assert!(refusal(&other_vhost).contains("another port has that socket"));
}

#[test]
fn tx_pcap_keeps_each_earlier_capture_and_overwrites_no_other_file() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("out.pcap");
    let device = format!("net_pcap_keep,tx_pcap={}", path.display());
    let mut captures = Vec::new();
    for len in [60, 61, 62] {
        End::open(&device).send(&[frame(len)]);
        captures.push(fs::read(&path).unwrap());
    }
    let read = |name| fs::read(folder.path().join(name)).unwrap();
    assert_eq!(["out.pcap.~1~", "out.pcap.~2~", "out.pcap"].map(read)[..], captures);

    let error = refusal(&format!("{device},rx_pcap={}/./out.pcap", folder.path().display()));
    assert!(error.contains("in use"), "{error}");
    fs::write(&path, "a thesis").unwrap();
    assert!(refusal(&device).contains("not a capture"));
    assert_eq!(read("out.pcap"), b"a thesis");
}
