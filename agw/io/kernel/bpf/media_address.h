// What the gateway tells its filters about one of its addresses. It is C++ too.

#pragma once

#include <linux/types.h>

struct media_address {
  __u8 ports[65536 / 8];  // A bit for each.
  __u32 number;           // Among the interface's addresses.
  __u32 interval;         // Nanoseconds for one packet, at a port's highest rate.
};
