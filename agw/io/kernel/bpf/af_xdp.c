// Gives the gateway its media, and the kernel everything else: ARP, neighbour discovery, SIP.

#include "port_share.h"

// DPDK finds this map by its name, and puts each queue's socket in it.
struct {
  __uint(type, BPF_MAP_TYPE_XSKMAP);
  __uint(max_entries, 128);
  __type(key, __u32);
  __type(value, __u32);
} xsks_map SEC(".maps");

static __always_inline int load(void* frame, __u32 offset, void* to, __u32 size) {
  const struct xdp_md* context = frame;
  const void* start = (void*)(long)context->data + offset;
  if (start + size > (void*)(long)context->data_end) {
    return 0;
  }
  __builtin_memcpy(to, start, size);
  return 1;
}

// Once the gateway is dead its sockets leave the map, and this passes everything.
SEC("xdp")
int limen_media(struct xdp_md* context) {
  struct media_frame media;
  if (!is_media(context, &media) ||
      bpf_redirect_map(&xsks_map, context->rx_queue_index, XDP_PASS) != XDP_REDIRECT) {
    return XDP_PASS;
  }
  return is_within_share(context, &media) ? XDP_REDIRECT : XDP_DROP;
}
