// Tells the frames for a media port from the rest.

#pragma once

#include <linux/bpf.h>
// This needs the kernel's types first.
#include <bpf/bpf_helpers.h>

#include "media_address.h"
#include "udp_destination.h"

struct {
  __uint(type, BPF_MAP_TYPE_HASH);
  __uint(map_flags, BPF_F_NO_PREALLOC);
  __uint(max_entries, 256);
  __type(key, struct address);
  __type(value, struct media_address);
} media_ports SEC(".maps");

struct media_frame {
  const struct media_address* address;
  __u32 udp;  // The header's offset.
  __u16 port;
};

static __always_inline int is_media(void* frame, struct media_frame* found) {
  struct address destination;
  __be16 port;
  found->udp = find_destination(frame, &destination, &port);
  if (found->udp == 0) {
    return 0;
  }
  found->address = bpf_map_lookup_elem(&media_ports, &destination);
  found->port = bpf_ntohs(port);
  return found->address && (found->address->ports[found->port / 8] >> (found->port % 8) & 1);
}
