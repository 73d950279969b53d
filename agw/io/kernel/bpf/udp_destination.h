// Finds where a frame is going, as FrameReader does in the gateway. It is C++ too, so that a fuzzer
// can hold the two together.

#pragma once

#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
// This needs the kernel's types first.
#include <bpf/bpf_endian.h>

struct address {
  __u32 words[4];  // IPv4 in its mapped form.
};

// Copies from the frame, and returns whether it was long enough. Each kind of program has its own.
static __always_inline int load(void* frame, __u32 offset, void* to, __u32 size);

// Each returns the offset of the UDP header, or 0 if the frame has none.
static __always_inline __u32 find_udp_in_v4(void* frame, struct address* destination) {
  struct iphdr ip;
  if (!load(frame, ETH_HLEN, &ip, sizeof(ip)) || ip.protocol != IPPROTO_UDP ||
      (ip.frag_off & bpf_htons(0x1fff)) != 0) {
    return 0;
  }
  const struct address mapped = {{0, 0, bpf_htonl(0xffff), ip.daddr}};
  *destination = mapped;
  return ETH_HLEN + ip.ihl * 4;
}

static __always_inline __u32 find_udp_in_v6(void* frame, struct address* destination) {
  struct ipv6hdr ip;
  struct {
    __u8 next_header;
    __u8 reserved;
    __be16 offset;
    __be32 identification;
  } fragment;
  const __u32 end = ETH_HLEN + sizeof(ip);
  if (!load(frame, ETH_HLEN, &ip, sizeof(ip))) {
    return 0;
  }
  __builtin_memcpy(destination, &ip.daddr, sizeof(*destination));
  if (ip.nexthdr == IPPROTO_UDP) {
    return end;
  }
  const int is_first_fragment =
      ip.nexthdr == IPPROTO_FRAGMENT && load(frame, end, &fragment, sizeof(fragment)) &&
      fragment.next_header == IPPROTO_UDP && (fragment.offset & bpf_htons(0xfff8)) == 0;
  return is_first_fragment ? end + sizeof(fragment) : 0;
}

// Returns the offset of the UDP header, or 0 unless the frame shows a UDP port.
static __always_inline __u32 find_destination(void* frame, struct address* address, __be16* port) {
  __be16 type;
  if (!load(frame, 2 * ETH_ALEN, &type, sizeof(type))) {
    return 0;
  }
  const __u32 udp = type == bpf_htons(ETH_P_IP)     ? find_udp_in_v4(frame, address)
                    : type == bpf_htons(ETH_P_IPV6) ? find_udp_in_v6(frame, address)
                                                    : 0;
  return udp != 0 && load(frame, udp + sizeof(*port), port, sizeof(*port)) ? udp : 0;
}
