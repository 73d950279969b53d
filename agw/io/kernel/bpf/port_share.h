// Holds each media port to a share of the receive queue, which all calls have in common.
//
// A port has two allowances. One is for its incumbent: the source that came first, for as long as
// that goes on sending. The other is for all the rest. So a call outlasts a flood at its own port.
// CPUs may race for an entry, which costs only precision.

#pragma once

#include "media_ports.h"

enum {
  kAddresses = 4,  // Any further one has the entries of an earlier one too.
  kBurst = 512,    // Twice this is half a queue.
  kSilence = 30,  // Seconds. On hold there is only RTCP, or ICE's checks.
};

struct port_share {
  __u32 incumbent;
  __u32 heard;   // In seconds.
  __u64 due[2];  // In nanoseconds: when each allowance would have been spent, at the port's rate.
};

struct {
  __uint(type, BPF_MAP_TYPE_ARRAY);
  __uint(max_entries, kAddresses << 16);
  __type(key, __u32);
  __type(value, struct port_share);
} port_shares SEC(".maps");

struct {
  __uint(type, BPF_MAP_TYPE_ARRAY);
  __uint(max_entries, 1);
  __type(key, __u32);
  __type(value, __u64);
} packets_shed SEC(".maps");

// A hash of the source's address and port.
static __always_inline __u32 source_of(void* frame, __u32 udp) {
  struct address address = {};
  __be16 type = 0;
  __be16 port = 0;
  load(frame, 2 * ETH_ALEN, &type, sizeof(type));
  if (type == bpf_htons(ETH_P_IP)) {
    load(frame, ETH_HLEN + __builtin_offsetof(struct iphdr, saddr), &address, sizeof(__be32));
  } else {
    load(frame, ETH_HLEN + __builtin_offsetof(struct ipv6hdr, saddr), &address, sizeof(address));
  }
  load(frame, udp, &port, sizeof(port));
  __u32 hash = port;
#pragma unroll
  for (int word = 0; word < 4; ++word) {
    hash = (hash * 0x9e3779b1) ^ address.words[word];
  }
  return hash;
}

static __always_inline int take(__u64* due, __u64 interval, __u64 now) {
  if (*due > now + kBurst * interval) {
    return 0;
  }
  *due = (*due > now ? *due : now) + interval;
  return 1;
}

// Counts a frame that is not.
static __always_inline int is_within_share(void* frame, const struct media_frame* media) {
  const __u32 key = (media->address->number % kAddresses) << 16 | media->port;
  struct port_share* share = bpf_map_lookup_elem(&port_shares, &key);
  if (!share) {
    return 1;
  }
  const __u64 now = bpf_ktime_get_ns();
  const __u32 second = now / 1000000000;
  const __u32 source = source_of(frame, media->udp);
  const int incumbent = source == share->incumbent || share->heard == 0 || second > share->heard + kSilence;
  if (incumbent) {
    share->incumbent = source;
    share->heard = second;
  }
  if (take(incumbent ? &share->due[0] : &share->due[1], media->address->interval, now)) {
    return 1;
  }
  const __u32 first = 0;
  __u64* shed = bpf_map_lookup_elem(&packets_shed, &first);
  if (shed) {
    __sync_fetch_and_add(shed, 1);
  }
  return 0;
}
