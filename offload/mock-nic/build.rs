//! Binds the drivers' side of `rte_flow`.

use std::path::PathBuf;

fn main() {
    println!("cargo::rerun-if-changed=include");
    let dpdk = pkg_config::Config::new().cargo_metadata(false).probe("libdpdk").expect("DPDK");
    let out = PathBuf::from(std::env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    bindgen::builder()
        .header_contents("driver.h", "#include <rte_config.h>\n#include <rte_flow_driver.h>")
        .clang_args(["-march=corei7", "-DALLOW_EXPERIMENTAL_API", "-Iinclude"])
        .clang_args(dpdk.include_paths.iter().map(|path| format!("-I{}", path.display())))
        .allowlist_type("rte_flow_(ops|query_count|item_ethdev)")
        .allowlist_type("rte_flow_action_(ethdev|jump|mark|queue|rss|set_ipv4|set_mac|set_tp)")
        .allowlist_function("rte_flow_(error_set|validate)|rte_eth_dev_get_name_by_port")
        .allowlist_function("rte_dev_driver|rte_eth_dev_info_get")
        .derive_default(true)
        .generate_comments(false)
        .prepend_enum_name(false)
        .generate()
        .expect("DPDK's headers")
        .write_to_file(out.join("bindings.rs"))
        .expect("OUT_DIR is writable");
}
