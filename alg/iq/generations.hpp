#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "alg/iq/link.hpp"
#include "alg/per_side.hpp"
#include "common/state/slot.hpp"

namespace limen::alg::iq {

// What holds for a whole generation of one termination's bearer, once it is known.
struct Settled {
  BearerControl bearer;
  std::vector<Fingerprint> fingerprints;

  [[nodiscard]] static Settled in(const Descriptors& descriptors);
  void describe(state::Archive& field);
};

// How a bearer is to be replaced, if that is due.
struct Renewal {
  bool tentative = false;  // A re-INVITE that is still open may undo it.
  // The highest generation whose return may not have arrived, so that it must not be used again.
  std::uint32_t abandoned = 0;
};

// Turns a dialog's generations of one context into the gateway's. A dialog returns to earlier ones,
// on a rollback or with another fork. A gateway returns only to the fallback that it was told of.
class Generations {
 public:
  // `present` is what the gateway was last asked, and `wanted` is in the dialog's numbers.
  void follow(const PerSide<Settled>& present, const PerSide<Settled>& wanted, Renewal renewal);
  [[nodiscard]] std::uint32_t abandoned() const { return abandoned_; }
  // Of what follow() was last given.
  void renumber(BearerControl& wanted) const;
  void skip(std::uint32_t count) { offset_ += count; }

  void describe(state::Archive& field);

 private:
  struct Fallback {
    PerSide<Settled> settled;
    std::uint32_t offset = 0;

    void describe(state::Archive& field);
  };

  std::uint32_t offset_ = 0;  // From the dialog's numbers to the gateway's.
  std::optional<Fallback> fallback_;
  std::uint32_t abandoned_ = 0;
};

}  // namespace limen::alg::iq
