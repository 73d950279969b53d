#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "agw/io/driver.hpp"
#include "agw/io/ring.hpp"

namespace limen::agw::pipeline {

// Carries datagrams to the core that owns their port, through a ring for each pair of cores.
// A core passes only its own number as `from` or `core`.
class Steering {
 public:
  Steering(io::Driver& driver, unsigned cores);

  // False if the ring has no room for it, and the buffer is still the caller's. The last quarter is
  // closed to a port that brings most of the packets, so that its flood leaves room for the others.
  [[nodiscard]] bool hand_over(unsigned from, unsigned to, const io::Datagram& datagram);
  // Wakes the cores that `from` has handed something since the last call.
  void announce(unsigned from);

  [[nodiscard]] std::span<io::Datagram> take(unsigned core, unsigned sender,
                                             std::span<io::Datagram> room) {
    return lanes_[core * cores_ + sender].ring.pop(room);
  }
  [[nodiscard]] bool has_mail(unsigned core) const;

 private:
  struct alignas(io::kCacheLine) Unannounced {
    std::uint64_t cores = 0;  // A bit for each.
  };

  static constexpr std::size_t kCapacity = 512;

  struct Lane {
    io::Ring<io::Datagram, kCapacity> ring;
    // The sender's. Boyer and Moore's majority vote, with a bound on the lead.
    std::uint32_t leader = 0;
    std::uint32_t lead = 0;

    // Whether the datagram's port is well in the lead.
    [[nodiscard]] bool vote(const io::Datagram& datagram);
  };

  io::Driver& driver_;
  unsigned cores_;
  std::vector<Lane> lanes_;
  std::vector<Unannounced> unannounced_;
};

}  // namespace limen::agw::pipeline
