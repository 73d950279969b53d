#include "alg/iq/generations.hpp"

#include <algorithm>

namespace limen::alg::iq {
namespace {

bool contradicts(const Settled& settled, const Settled& wanted) {
  const auto differs = [](const auto& one, const auto& other) {
    const std::remove_cvref_t<decltype(one)> unknown{};
    return one != unknown && other != unknown && one != other;
  };
  return differs(settled.bearer.tcp, wanted.bearer.tcp) ||
         differs(settled.bearer.tls, wanted.bearer.tls) ||
         differs(settled.bearer.answer, wanted.bearer.answer) ||
         differs(settled.fingerprints, wanted.fingerprints);
}

bool continues(const PerSide<Settled>& settled, const PerSide<Settled>& wanted,
               std::uint32_t offset) {
  return wanted.access.bearer.generation + offset == settled.access.bearer.generation &&
         std::ranges::none_of(kSides,
                              [&](Side side) { return contradicts(settled[side], wanted[side]); });
}

}  // namespace

Settled Settled::in(const Descriptors& descriptors) {
  return {descriptors.bearer,
          descriptors.remote ? descriptors.remote->fingerprints : std::vector<Fingerprint>{}};
}

void Generations::follow(const PerSide<Settled>& present, const PerSide<Settled>& wanted,
                         Renewal renewal) {
  abandoned_ = renewal.abandoned;
  if (fallback_ && continues(fallback_->settled, wanted, fallback_->offset)) {
    abandoned_ = std::max(abandoned_, present.access.bearer.generation);
    offset_ = fallback_->offset;
    fallback_.reset();
    return;
  }
  if (!renewal.tentative) {
    fallback_.reset();
  }
  if (continues(present, wanted, offset_)) {
    return;
  }
  if (renewal.tentative && !fallback_) {
    fallback_ = {present, offset_};
  }
  const std::uint32_t next = wanted.access.bearer.generation + offset_;
  offset_ += std::max({next, present.access.bearer.generation + 1, abandoned_ + 1}) - next;
}

void Generations::renumber(BearerControl& wanted) const {
  wanted.generation += offset_;
  if (fallback_) {
    wanted.fallback = fallback_->settled.access.bearer.generation;
  }
}

}  // namespace limen::alg::iq
