#pragma once

#include <cstdint>
#include <map>
#include <stdexcept>
#include <string>
#include <string_view>
#include <utility>

#include "tests/alg/media/call_rig.hpp"
#include "tests/alg/media/model_peer.hpp"

namespace limen::alg::media::model {

// Far cheaper than an assertion of Catch2, of which there would be millions.
inline void expect(bool holds, std::string_view what) {
  if (!holds) {
    throw std::runtime_error("expected that " + std::string(what));
  }
}

// Holds a gateway to what the two ends believe. It knows only their SDP and the gateway's state.
class Oracle {
 public:
  Oracle(const iq::FakeGateway& gateway, bool end_to_end)
      : gateway_(gateway), end_to_end_(end_to_end) {}

  // Returns the number of live streams.
  std::size_t check(const PerSide<Peer>& peers);

  // For each termination: how often its peer had renewed, and the generation then.
  std::map<std::pair<std::uint64_t, Side>, std::pair<int, std::uint32_t>> generations;

 private:
  using Termination = iq::FakeGateway::Termination;

  [[nodiscard]] std::uint64_t context_at(const std::string& access_address) const;
  void check_keys(std::uint64_t context, const iq::Descriptors& access, const Line& phone);
  void check_bearer(std::uint64_t context, Side side, const Termination& termination,
                    const Line& line);

  const iq::FakeGateway& gateway_;
  bool end_to_end_;
  std::map<std::string, std::uint64_t> key_owners_;
};

}  // namespace limen::alg::media::model
