#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <string_view>

namespace limen::agw::pipeline {

// Why a packet was not relayed; docs/forwarding.md explains each.
enum class Drop : std::uint8_t {
  kMalformedFrame,
  kFragment,
  kOversize,
  kNoTermination,
  kMalformed,
  kSourceFiltered,
  kNoKey,
  kUnknownMki,
  kAuthentication,
  kReplay,
  kTooManySsrcs,
  kKeyExpired,
  kEngineFailed,
  kPoliced,
  kGateClosed,
  kNoDestination,
  kLoop,
  kNoRoute,
  kQueueFull,
  kStunRefused,
  kDtlsRefused,
  kUnknownStream,
  kForbiddenDestination,
  kFlood,
  kConsumed,  // No loss, and never counted: the gateway itself has answered it or taken it on.
  kNone,      // It goes on. GCC makes slower code of a std::optional.
};

// As Iq and the metrics spell them, in the order of Drop.
inline constexpr auto kDropNames = std::to_array<std::string_view>({
    "malformed_frame",
    "fragment",
    "oversize",
    "no_termination",
    "malformed",
    "source_filtered",
    "no_key",
    "unknown_mki",
    "authentication",
    "replay",
    "too_many_ssrcs",
    "key_expired",
    "engine_failed",
    "policed",
    "gate_closed",
    "no_destination",
    "loop",
    "no_route",
    "queue_full",
    "stun_refused",
    "dtls_refused",
    "unknown_stream",
    "forbidden_destination",
    "flood",
});

inline constexpr std::size_t kDropReasons = kDropNames.size();
static_assert(kDropReasons == static_cast<std::size_t>(Drop::kConsumed));

}  // namespace limen::agw::pipeline
