#pragma once

#include <compare>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "agw/context/digest.hpp"
#include "agw/pipeline/descriptors.hpp"
#include "agw/stream/descriptors.hpp"
#include "common/fingerprint.hpp"
#include "common/sdes.hpp"
#include "common/time.hpp"

// Iq's commands and replies, free of protobuf. proto/limen/iq/v1/iq.proto explains each field.
namespace limen::agw::context {

struct ContextId {
  std::string alg;
  std::uint64_t number = 0;

  auto operator<=>(const ContextId&) const = default;
};

struct TerminationId {
  static constexpr std::uint32_t kWildcard = 0;

  ContextId context;
  std::uint32_t number = kWildcard;

  auto operator<=>(const TerminationId&) const = default;
};

// Numbered as in Iq.
enum class TransportProtocol : std::uint8_t {
  kRtpAvp = 1,
  kRtpAvpf,
  kRtpSavp,
  kRtpSavpf,
  kUdp,
  kDtlsSavp,
  kDtlsSavpf,
  kDtlsUdptl,
  kTcp,
  kTcpTls,
};

using stream::Role;

struct BearerControl {
  std::uint32_t generation = 0;
  Role tcp_role = Role::kUnknown;
  Role tls_role = Role::kUnknown;
};

struct IceCredentials {
  std::string ufrag;  // Empty for no ICE.
  SecretBytes password;
};

struct RequestedEvents {
  std::optional<Duration> heartbeat;
  std::optional<Duration> media_inactivity;
  bool tls_failure = false;
  bool tcp_failure = false;
};

// Each that is set replaces the one in force.
struct Descriptors {
  std::optional<SdesAttribute> local_sdes;
  std::optional<SdesAttribute> remote_sdes;
  std::optional<pipeline::RemoteDescriptor> remote;
  std::optional<pipeline::LocalControl> control;
  std::optional<RequestedEvents> events;
  std::optional<BearerControl> bearer;
  bool fingerprint_request = false;
  std::optional<IceCredentials> local_ice;
  std::vector<Fingerprint> remote_fingerprints;
  // These two are part of `remote`, and replaced with it.
  std::string remote_ufrag;
  std::optional<bundle::Media> bundled;
  // This is part of `bearer`.
  std::optional<std::uint32_t> fallback_generation;
  // This is part of `control`.
  std::optional<stream::PathRewriting> path_rewriting;
};

// Reserve, and Reserve and Configure AGW Connection Point.
struct AddCommand {
  TerminationId termination;
  Digest digest{};  // Of the whole request: a retry has the same.
  std::string realm;
  TransportProtocol transport = TransportProtocol::kRtpSavp;
  pipeline::IpVersion preferred_ip_version = pipeline::IpVersion::kAny;
  bool rtcp_handling = false;
  bool emergency = false;
  Descriptors descriptors;
  std::optional<TerminationId> bundle_with;
  std::string call_id;
};

// Configure AGW Connection Point, and Change Through-Connection.
struct ModifyCommand {
  TerminationId termination;
  std::uint64_t sequence = 0;
  Descriptors descriptors;
  std::optional<pipeline::StreamMode> stream_mode;  // If set, all that changes.
  bool rekey = false;
};

struct AuditCommand {
  ContextId scope;  // An empty ALG for all of them; the number 0 for all of one's contexts.
  std::uint32_t page_size = 0;
  std::optional<ContextId> after;
};

struct LocalConnectionPoint {
  Endpoint connection_address;
  std::uint16_t rtcp_port = 0;
  std::optional<Fingerprint> fingerprint;

  bool operator==(const LocalConnectionPoint&) const = default;
};

struct TerminationState {
  std::uint32_t number = 0;
  std::string realm;
  TransportProtocol transport = TransportProtocol::kRtpSavp;
  LocalConnectionPoint local;
  pipeline::StreamMode stream_mode = pipeline::StreamMode::kInactive;
  std::optional<CryptoSuite> suite;
  pipeline::TerminationStatus status;
  std::string mid;
};

struct ContextState {
  ContextId id;
  std::vector<TerminationState> terminations;
  std::string call_id;
};

struct GatewayState {
  std::string instance_id;
  std::vector<std::string> realms;
  std::uint32_t contexts = 0;
  std::uint32_t capacity = 0;
  bool in_service = false;
  bool resumed = false;  // From the state of an earlier process.
};

struct AuditPage {
  GatewayState gateway;
  std::vector<ContextState> contexts;
  bool more = false;
};

}  // namespace limen::agw::context
