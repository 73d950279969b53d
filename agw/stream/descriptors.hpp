#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string_view>
#include <vector>

#include "agw/certificate/certificate.hpp"
#include "agw/pipeline/descriptors.hpp"
#include "agw/stream/msrp_rewriter.hpp"
#include "common/address.hpp"
#include "common/fingerprint.hpp"

// What the control plane tells the stream plane about a termination, and what it hears back.
namespace limen::agw::stream {

// Names a termination. No value is used twice.
enum class Handle : std::uint64_t {};

// What is fixed for a termination's life.
struct Reservation {
  std::size_t realm = 0;  // An index into the realms.
  pipeline::IpVersion preferred_ip_version = pipeline::IpVersion::kAny;
  // Set for TCP/TLS, and null for TCP.
  std::shared_ptr<const certificate::Certificate> certificate;
};

// The gateway's part. To establish is to connect, or to be the TLS client.
enum class Role : std::uint8_t { kUnknown, kEstablish, kAwait };

// All that may change. A termination holds what connects to it until enough of this is known.
struct Configuration {
  // Another value closes the connection and starts again on the same port. Within one, the rest
  // may be filled in or changed, but a connection that has been admitted stays.
  std::uint32_t generation = 0;
  Role tcp_role = Role::kUnknown;
  Role tls_role = Role::kUnknown;
  std::optional<Endpoint> remote;  // Dialled, or the source to expect.
  std::vector<Fingerprint> remote_fingerprints;
  // kInactive holds bytes back. Any other mode passes both ways, as responses must come back. A
  // listener admits only sources within the filter; without one, TCP admits the remote address, or
  // any if latching, and TCP/TLS leaves it to the certificate. Ports and policing do not apply.
  pipeline::LocalControl control;
  // For what arrives here. It must be set before the connection's first byte passes.
  std::optional<PathRewriting> path_rewriting;
  // An earlier generation, whose joined connections stay open for a later configuration to return
  // to. While there is one, no time-out runs.
  std::optional<std::uint32_t> fallback;

  bool operator==(const Configuration&) const = default;
};

enum class FailureCause : std::uint8_t {
  kTcpEstablishment,     // Refused, forbidden, or not made in time.
  kFingerprintMismatch,  // Or no certificate.
  kHandshakeTimeout,
  kHandshakeFailed,
  kConnectionEnded,  // Closed, broken or stalled, after it was established.
  kMalformedMsrp,
};

inline constexpr std::array<std::string_view, 6> kFailureNames{
    "tcp_establishment", "fingerprint_mismatch", "handshake_timeout",
    "handshake_failed",  "connection_ended",     "malformed_msrp"};

// At most one for each generation of a termination. When a stream ends, it names the end that
// closed first.
struct Failure {
  Handle termination{};
  std::uint32_t generation = 0;
  FailureCause cause = FailureCause::kTcpEstablishment;
};

enum class BearerState : std::uint8_t { kPending, kEstablished, kFailed };

struct TerminationStatus {
  BearerState state = BearerState::kPending;
  std::optional<Endpoint> remote;  // The connected peer, or else the signalled address.
  // Relayed octets, without TLS's own.
  std::uint64_t octets_received = 0;
  std::uint64_t octets_sent = 0;
};

}  // namespace limen::agw::stream
