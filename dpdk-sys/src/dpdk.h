/* The DPDK headers to bind, and what bindgen cannot reach in them: macros and thread-locals. */

#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>

#include <rte_dev.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_eth_ring.h>
#include <rte_ethdev.h>
#include <rte_flow.h>
#include <rte_lcore.h>
#include <rte_log.h>
#include <rte_mbuf.h>
#include <rte_mbuf_dyn.h>
#include <rte_mempool.h>
#include <rte_ring.h>
#include <rte_version.h>

static const uint64_t SHIM_RX_OFFLOAD_SCATTER = RTE_ETH_RX_OFFLOAD_SCATTER;
static const uint64_t SHIM_RX_OFFLOAD_TIMESTAMP = RTE_ETH_RX_OFFLOAD_TIMESTAMP;
static const uint64_t SHIM_TX_OFFLOAD_MULTI_SEGS = RTE_ETH_TX_OFFLOAD_MULTI_SEGS;
static const uint64_t SHIM_RSS_FLOWS = RTE_ETH_RSS_IP | RTE_ETH_RSS_TCP | RTE_ETH_RSS_UDP;

static const uint64_t SHIM_RX_HAS_MARK = RTE_MBUF_F_RX_FDIR_ID;
static const uint64_t SHIM_RX_METADATA_MARK = RTE_ETH_RX_METADATA_USER_MARK;
static const uint16_t SHIM_NO_SWITCH_DOMAIN = RTE_ETH_DEV_SWITCH_DOMAIN_ID_INVALID;

#ifdef RTE_HAS_LIBARCHIVE
static const bool SHIM_READS_COMPRESSED_FIRMWARE = true;
#else
static const bool SHIM_READS_COMPRESSED_FIRMWARE = false;
#endif

/*
 * The fields of an mbuf that flowtier uses. Releases nest them in different anonymous unions, which
 * changes their names in Rust and not their places.
 */
struct shim_mbuf {
	void *buf_addr;
	uint64_t unused0;
	uint16_t data_off;
	uint16_t unused1;
	uint16_t nb_segs;
	uint16_t unused2;
	uint64_t ol_flags;
	uint32_t unused3;
	uint32_t pkt_len;
	uint16_t data_len;
	uint16_t unused4[3];
	uint32_t mark;
	uint16_t unused5;
	uint16_t buf_len;
	struct rte_mempool *pool;
	struct shim_mbuf *next;
};

#define SHIM_SAME_PLACE(ours, theirs)                                                    \
	_Static_assert(offsetof(struct shim_mbuf, ours) == offsetof(struct rte_mbuf, theirs), \
		       "this DPDK keeps an mbuf's " #theirs " elsewhere; build it with enable_iova_as_pa")
SHIM_SAME_PLACE(buf_addr, buf_addr);
SHIM_SAME_PLACE(data_off, data_off);
SHIM_SAME_PLACE(nb_segs, nb_segs);
SHIM_SAME_PLACE(ol_flags, ol_flags);
SHIM_SAME_PLACE(pkt_len, pkt_len);
SHIM_SAME_PLACE(data_len, data_len);
SHIM_SAME_PLACE(mark, hash.fdir.hi);
SHIM_SAME_PLACE(buf_len, buf_len);
SHIM_SAME_PLACE(pool, pool);
SHIM_SAME_PLACE(next, next);

/* A pattern's items are built as 64 bytes that begin with the header as it is on the wire. */
#define SHIM_IS_ITEM(name, first)                                     \
	_Static_assert(offsetof(struct rte_flow_item_##name, first) == 0 && \
		       sizeof(struct rte_flow_item_##name) <= 64, "the " #name " item has changed")
SHIM_IS_ITEM(eth, hdr);
SHIM_IS_ITEM(vlan, hdr);
SHIM_IS_ITEM(ipv4, hdr);
SHIM_IS_ITEM(ipv6, hdr);
SHIM_IS_ITEM(tcp, hdr);
SHIM_IS_ITEM(udp, hdr);
SHIM_IS_ITEM(sctp, hdr);
SHIM_IS_ITEM(icmp, hdr);
SHIM_IS_ITEM(icmp6, type);

/* A link, whose fields releases nest differently too. */
struct shim_link {
	uint32_t speed;
	uint8_t is_up;
	uint8_t is_full_duplex;
};

static inline int shim_link_get_nowait(uint16_t port, struct shim_link *ours)
{
	struct rte_eth_link link = { 0 };
	int status = rte_eth_link_get_nowait(port, &link);

	*ours = (struct shim_link){ link.link_speed, link.link_status, link.link_duplex };
	return status;
}

static inline int shim_errno(void)
{
	return rte_errno;
}

/* Hands every log message to `write`, on the thread that logs it. */
static inline int shim_redirect_log(cookie_write_function_t *write)
{
	FILE *stream = fopencookie(NULL, "w", (cookie_io_functions_t){ .write = write });

	return stream == NULL ? -1 : rte_openlog_stream(stream);
}
