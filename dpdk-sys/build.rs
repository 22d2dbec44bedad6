//! Finds the installed DPDK, generates its bindings and compiles its inline functions.

use std::path::{Path, PathBuf};
use std::{env, panic, process};

const HEADER: &str = "src/dpdk.h";
const OLDEST_DPDK: &str = "22.11";

/// The oldest CPU that DPDK supports. pkg-config's own `-march` may be `native`, and would tie the
/// binary to the machine that built it.
const C_FLAGS: [&str; 4] =
    ["-march=corei7", "-D_GNU_SOURCE", "-DALLOW_EXPERIMENTAL_API", "-includerte_config.h"];

const FUNCTIONS: &[&str] = &[
    "shim_.*",
    "rte_dev_(name|probe|remove)",
    "rte_eal_(init|has_hugepages|has_pci)",
    "rte_eth_(rx|tx)_(burst|queue_setup)",
    "rte_eth_(from_rings|macaddr_get|promiscuous_enable|stats_get)",
    "rte_eth_dev_(adjust_nb_rx_tx_desc|close|configure|info_get|is_valid_port|socket_id)",
    "rte_eth_dev_(set_link_down|set_link_up|start|stop)",
    "rte_eth_(find_next_of|read_clock|rx_metadata_negotiate|xstats_get|xstats_get_names)",
    "rte_eth_iterator_(cleanup|init|next)",
    "rte_flow_(create|destroy|pick_transfer_proxy|validate)",
    "rte_flow_action_handle_(create|destroy|query)",
    "rte_mbuf_dyn_rx_timestamp_register",
    "rte_(log_cur_msg_loglevel|strerror|version)",
    "rte_mempool_(create_empty|free|in_use_count|obj_iter)",
    "rte_mempool_populate_(default|iova)",
    "rte_pktmbuf_(alloc|alloc_bulk|free|free_bulk|init|pool_init)",
    "rte_ring_(create|dequeue|free)",
    "rte_thread_(register|unregister)",
    "rte_eth_(allmulticast_enable|dev_callback_register|dev_reset|dev_set_mtu|tx_prepare)",
];

const CONSTANTS: &[&str] = &[
    "SHIM_.*",
    "RING_F_.*",
    "RTE_EAL_PMD_PATH",
    "RTE_MEMPOOL_F_NO_IOVA_CONTIG",
    "RTE_LOG_(ERR|WARNING|NOTICE|INFO)",
    "RTE_(MAX_ETHPORTS|PKTMBUF_HEADROOM|PMD_RING_MAX_RX_RINGS)",
];

fn main() {
    println!("cargo::rerun-if-changed={HEADER}");
    let dpdk = pkg_config::Config::new().atleast_version(OLDEST_DPDK).probe("libdpdk");
    let dpdk = dpdk.unwrap_or_else(|error| {
        fail(&format!("DPDK {OLDEST_DPDK} or later"), "libdpdk-dev pkg-config", &error.to_string())
    });
    // Drivers are plug-ins, which pkg-config leaves out; this one has an API of its own.
    println!("cargo::rustc-link-lib=rte_net_ring");

    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    let wrappers = out.join("inline.c");
    generate(&dpdk.include_paths, &wrappers)
        .write_to_file(out.join("bindings.rs"))
        .expect("OUT_DIR is writable");
    cc::Build::new()
        .file(wrappers)
        .include(".")
        .includes(&dpdk.include_paths)
        .flags(C_FLAGS)
        .opt_level(3)
        .warnings(false)
        .compile("dpdk_inline");
}

fn generate(includes: &[PathBuf], wrappers: &Path) -> bindgen::Bindings {
    // bindgen panics when it cannot load libclang.
    if panic::catch_unwind(bindgen::clang_version).is_err() {
        fail("libclang", "libclang-dev", "bindgen could not load it");
    }
    bindgen::builder()
        .header(HEADER)
        .clang_args(C_FLAGS)
        .clang_args(includes.iter().map(|path| format!("-I{}", path.display())))
        .allowlist_function(FUNCTIONS.join("|"))
        .allowlist_var(CONSTANTS.join("|"))
        .allowlist_type("shim_.*|rte_pktmbuf_pool_private|rte_flow_query_count")
        .allowlist_type("rte_flow_action_(count|ethdev|jump|mark|queue|rss)|rte_flow_item_ethdev")
        .wrap_static_fns(true)
        .wrap_static_fns_path(wrappers)
        .derive_default(true)
        .generate_comments(false)
        .prepend_enum_name(false)
        .generate()
        .unwrap_or_else(|error| {
            fail("DPDK's and clang's headers", "libdpdk-dev libclang-dev", &error.to_string())
        })
}

fn fail(needed: &str, packages: &str, cause: &str) -> ! {
    eprintln!("{}\n", cause.trim());
    eprintln!("flowtier needs {needed}. On Debian, run `make build` or `apt install {packages}`.");
    process::exit(1)
}
