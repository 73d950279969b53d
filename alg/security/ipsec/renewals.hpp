#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <map>
#include <set>
#include <utility>
#include <vector>

#include "common/time.hpp"

namespace limen::alg::security::ipsec {

// When each set's lifetime in the kernel is to start again: four times in a lifetime, and a few
// sets at a time.
class Renewals {
 public:
  using Id = std::uint32_t;

  static constexpr std::size_t kBatch = 16;
  static constexpr std::chrono::milliseconds kPause{10};  // Between batches.
  // The kernel holds an entry against the wall clock one second after each write to it.
  static constexpr std::chrono::seconds kExposure{2};

  explicit Renewals(Duration lifetime) : period_(lifetime / 4) {}

  void add_new(Id id, Instant now);
  // Due at once, since some of its lifetime is spent.
  void add_adopted(Id id, Instant now);
  // It has been written to out of its turn.
  void note_write(Id id, Instant now);
  void remove(Id id);

  // The wall clock was set since the last batch, so the writes around then are to be repeated.
  void on_clock_step();

  // The caller renews these now.
  [[nodiscard]] std::vector<Id> take_batch(Instant now);
  // No set that is added later is due sooner, unless it is adopted.
  [[nodiscard]] Instant next_batch(Instant now) const;

 private:
  void schedule(Id id, Instant due);

  Duration period_;
  std::map<Id, Instant> due_;
  std::set<std::pair<Instant, Id>> queue_;
  std::map<Id, Instant> written_;  // Since kExposure before the last batch.
  std::set<Id> repeats_;
};

}  // namespace limen::alg::security::ipsec
