#include "agw/pipeline/steering.hpp"

#include <algorithm>
#include <bit>

namespace limen::agw::pipeline {

Steering::Steering(io::Driver& driver, unsigned cores)
    : driver_(driver), cores_(cores), lanes_(std::size_t{cores} * cores), unannounced_(cores) {}

bool Steering::hand_over(unsigned from, unsigned to, const io::Datagram& datagram) {
  unannounced_[from].cores |= std::uint64_t{1} << to;
  Lane& lane = lanes_[to * cores_ + from];
  const bool crowds = lane.vote(datagram) && lane.ring.size() >= kCapacity / 4 * 3;
  return !crowds && lane.ring.push(datagram);
}

bool Steering::Lane::vote(const io::Datagram& datagram) {
  constexpr std::uint32_t kClearLead = 16;
  const std::uint32_t pair = std::uint32_t{datagram.local.address} << 16 | datagram.local.port / 2U;
  leader = lead == 0 ? pair : leader;
  lead = pair == leader ? std::min(lead + 1, 4 * kClearLead) : lead - 1;
  return pair == leader && lead >= kClearLead;
}

void Steering::announce(unsigned from) {
  for (std::uint64_t& left = unannounced_[from].cores; left != 0; left &= left - 1) {
    driver_.port(std::countr_zero(left)).doorbell().ring();
  }
}

bool Steering::has_mail(unsigned core) const {
  return !std::ranges::all_of(std::span(lanes_).subspan(core * cores_, cores_),
                              [](const Lane& lane) { return lane.ring.empty(); });
}

}  // namespace limen::agw::pipeline
