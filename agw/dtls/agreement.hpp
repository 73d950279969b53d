#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "common/fingerprint.hpp"

// What signalling tells DTLS, and what it hears back.
namespace limen::agw::dtls {

// The gateway's own. While it is unknown the gateway listens (RFC 8842 5.2).
enum class Role : std::uint8_t { kUnknown, kClient, kServer };

// What offer and answer have settled so far. The time limit runs once both the role and the
// fingerprints are known, and there is no fallback.
struct Agreement {
  // Another one asks for a new association. The old keys serve until that is made, or fails.
  std::uint32_t generation = 0;
  Role role = Role::kUnknown;
  std::vector<Fingerprint> remote_fingerprints;
  // An earlier generation, whose association is kept for the next agreement to return to.
  std::optional<std::uint32_t> fallback;

  bool operator==(const Agreement&) const = default;
};

enum class State : std::uint8_t { kPending, kEstablished, kFailed };

enum class Cause : std::uint8_t {
  kFingerprintMismatch,
  kHandshakeTimeout,
  kHandshakeFailed,
  kConsentExpired,
  kConnectionEnded,
};

struct Failure {
  Cause cause = Cause::kHandshakeFailed;
  std::string text;
};

}  // namespace limen::agw::dtls
