#pragma once

#include <algorithm>
#include <cstdint>
#include <utility>

#include "common/time.hpp"

namespace limen::agw::pipeline {

// Bounds the work that one termination can ask of its core, before any cipher has run. A calm one
// is only timed, once in kSample packets. In a flood the remote end and the strangers each have an
// allowance, so that the call itself outlasts a flood from elsewhere.
class FloodGuard {
 public:
  static constexpr std::uint32_t kSample = 256;
  static constexpr int kBurst = 512;  // A large key frame.
  // They need only enough for a NAT's new binding to be found.
  static constexpr int kStrangersShare = 10;
  static constexpr Duration kCalm = std::chrono::seconds(1);

  // `interval` is the time for one packet at the highest rate.
  void sample(Duration interval, Instant now) {
    if (now - std::exchange(sampled_, now) < kSample * interval) {
      flooded_until_ = now + kCalm;
    }
  }
  [[nodiscard]] bool is_flooded(Instant now) const { return now < flooded_until_; }

  [[nodiscard]] bool admits(bool from_remote, Duration interval, Instant now) {
    Instant& due = from_remote ? remotes_due_ : strangers_due_;
    const Duration cost = from_remote ? interval : kStrangersShare * interval;
    if (due > now + kBurst * cost) {
      return false;
    }
    due = std::max(due, now) + cost;
    return true;
  }

 private:
  Instant sampled_;
  Instant flooded_until_;
  // When each would have spent what it was admitted, at its rate.
  Instant remotes_due_;
  Instant strangers_due_;
};

}  // namespace limen::agw::pipeline
