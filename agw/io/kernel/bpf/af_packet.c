// A packet socket gets a copy of every frame, and the kernel gets the frame. These programs give
// the socket only the media, and the kernel only the rest.

#include "port_share.h"
// After the kernel's types.
#include <linux/if_packet.h>
#include <linux/pkt_cls.h>

// The kernel empties a program array when its last descriptor closes. So the classifier that a
// killed gateway leaves on the interface drops nothing.
struct {
  __uint(type, BPF_MAP_TYPE_PROG_ARRAY);
  __uint(max_entries, 1);
  __type(key, __u32);
  __type(value, __u32);
} while_running SEC(".maps");

static __always_inline int load(void* frame, __u32 offset, void* to, __u32 size) {
  // Without CAP_PERFMON, Linux 7.3's verifier does not take the helper to have filled the stack.
  __builtin_memset(to, 0, size);
  return bpf_skb_load_bytes(frame, offset, to, size) == 0;
}

static __always_inline int is_incoming_media(struct __sk_buff* frame, struct media_frame* media) {
  return frame->pkt_type == PACKET_HOST && !frame->vlan_present && is_media(frame, media);
}

SEC("socket")
int limen_copy(struct __sk_buff* frame) {
  struct media_frame media;
  return is_incoming_media(frame, &media) && is_within_share(frame, &media) ? frame->len : 0;
}

// Runs after the copy is taken. Without it the kernel would answer media with "port unreachable".
SEC("tc")
int limen_ingress(struct __sk_buff* frame) {
  bpf_tail_call(frame, &while_running, 0);
  return TC_ACT_UNSPEC;
}

SEC("tc")
int limen_discard(struct __sk_buff* frame) {
  struct media_frame media;
  return is_incoming_media(frame, &media) ? TC_ACT_SHOT : TC_ACT_UNSPEC;
}
