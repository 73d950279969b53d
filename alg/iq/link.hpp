#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <variant>
#include <vector>

#include "common/address.hpp"
#include "common/fingerprint.hpp"
#include "common/result.hpp"
#include "common/sdes.hpp"
#include "common/time.hpp"

namespace limen::iq::v1 {
class ContextState;
}

// Iq in the ALG's own types. proto/limen/iq/v1/iq.proto explains the fields and numbers the enums.
namespace limen::alg::iq {

enum class Transport : std::uint8_t {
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
enum class IpVersion : std::uint8_t { kAny, kV4, kV6 };
enum class StreamMode : std::uint8_t { kInactive = 1, kSendOnly, kReceiveOnly, kSendReceive };

// The gateway ends DTLS or TLS.
[[nodiscard]] constexpr bool has_certificate(Transport transport) {
  return transport >= Transport::kDtlsSavp && transport != Transport::kTcp;
}

[[nodiscard]] constexpr bool is_tcp(Transport transport) {
  return transport == Transport::kTcp || transport == Transport::kTcpTls;
}

// The gateway's roles.
enum class TcpRole : std::uint8_t { kUnknown, kActive, kPassive };
enum class TlsRole : std::uint8_t { kUnknown, kClient, kServer };

struct BearerControl {
  std::uint32_t generation = 0;  // Rises for a new DTLS association or TCP connection.
  TcpRole tcp = TcpRole::kUnknown;
  TlsRole tls = TlsRole::kUnknown;
  std::size_t answer = 0;  // Not sent. Tells apart the answers of forks, which number alike.
  std::optional<std::uint32_t> fallback;  // The generation that a refusal would return to.

  bool operator==(const BearerControl&) const = default;
};

struct IceCredentials {
  std::string ufrag;
  std::string password;

  bool operator==(const IceCredentials&) const = default;
};

// The most that every gateway accepts.
inline constexpr std::size_t kMaxMidSize = 32;
inline constexpr std::size_t kMaxSsrcs = 32;
inline constexpr std::size_t kMaxUriMappings = 8;
inline constexpr std::size_t kMaxUriSize = 1024;

struct BundledMedia {
  std::string mid;
  std::uint8_t mid_extension_id = 0;
  std::vector<std::uint8_t> payload_types;
  std::vector<std::uint32_t> ssrcs;

  bool operator==(const BundledMedia&) const = default;
};

struct RemoteDescriptor {
  std::optional<Endpoint> address;
  std::optional<Endpoint> rtcp;
  bool rtcp_mux = false;
  std::optional<SdesAttribute> sdes;
  std::vector<Fingerprint> fingerprints;
  std::optional<IceCredentials> ice;
  std::optional<BundledMedia> bundled;

  bool operator==(const RemoteDescriptor&) const = default;
};

struct SourceFilter {
  std::optional<IpAddress> address;  // Empty for the remote descriptor's.
  bool port = false;

  bool operator==(const SourceFilter&) const = default;
};

struct Policing {
  std::uint32_t bytes_per_second = 0;
  std::uint32_t burst_bytes = 0;

  bool operator==(const Policing&) const = default;
};

struct Marking {
  enum class Kind : std::uint8_t { kRealm, kCopy, kSet };
  Kind kind = Kind::kRealm;
  std::uint8_t code_point = 0;

  bool operator==(const Marking&) const = default;
};

struct UriMapping {
  std::string received;
  std::string sent;

  bool operator==(const UriMapping&) const = default;
};

// Of the frames that arrive at a termination.
struct MsrpPathRewriting {
  std::vector<UriMapping> to_path;
  std::vector<UriMapping> from_path;

  bool operator==(const MsrpPathRewriting&) const = default;
};

struct LocalControl {
  StreamMode mode = StreamMode::kInactive;
  bool latching = false;
  std::optional<SourceFilter> filter;
  std::optional<Policing> policing;
  Marking marking;
  std::optional<MsrpPathRewriting> msrp;

  bool operator==(const LocalControl&) const = default;
};

// Of heartbeats and inactivity detection. Every gateway accepts this much.
inline constexpr Duration kMaxEventPeriod = std::chrono::hours(24);

// How many times longer than another an emergency call waits for its media or its gateway.
inline constexpr int kEmergencyPatience = 60;

// All that can change about a termination.
struct Descriptors {
  std::optional<SdesAttribute> local_sdes;
  std::optional<RemoteDescriptor> remote;
  LocalControl control;
  std::optional<Duration> inactivity;
  BearerControl bearer;
  std::optional<IceCredentials> local_ice;

  bool operator==(const Descriptors&) const = default;
};

// Reserve AGW Connection Point, or Reserve and Configure where the remote end is known.
struct Reserve {
  std::string realm;
  Transport transport = Transport::kRtpSavp;
  IpVersion ip_version = IpVersion::kAny;
  bool rtcp = false;
  bool emergency = false;
  Descriptors descriptors;
  std::uint64_t bundle_with = 0;  // The context whose termination on this side lends its bearer.
  std::string call_id;
};

struct Configure {
  std::uint64_t sequence = 0;
  Descriptors descriptors;
  bool rekey = false;
  Transport transport = Transport::kRtpSavp;  // As reserved. It decides which events to ask for.
};

struct ChangeThroughConnection {
  std::uint64_t sequence = 0;
  StreamMode mode = StreamMode::kInactive;
};

struct Release {};

struct TerminationId {
  std::uint64_t context = 0;
  std::uint32_t termination = 0;  // 0 for all of the context's.
};

struct Command {
  TerminationId target;
  std::variant<Reserve, Configure, ChangeThroughConnection, Release> action;
};

struct ConnectionPoint {
  Endpoint address;
  std::uint16_t rtcp_port = 0;
  std::optional<Fingerprint> fingerprint;  // Of the gateway's certificate, where it has one.
};

struct Reply {
  ConnectionPoint local;   // After Reserve.
  std::string statistics;  // After Release, for the log.
};

// The H.248.8 error codes that the ALG tells apart.
inline constexpr unsigned kUnknownContext = 411;
inline constexpr unsigned kUnsupportedValue = 449;
inline constexpr unsigned kConflictingValues = 473;
inline constexpr unsigned kServiceUnavailable = 503;
inline constexpr unsigned kInsufficientResources = 510;

struct Error {
  unsigned code = 0;  // Of H.248.8. 0 if none came, and the command may or may not have run.
  std::string text;
};

struct ServiceChange {
  enum class Method : std::uint8_t { kRestart = 1, kGraceful, kForced };
  Method method = Method::kRestart;
  std::string instance_id;
  std::vector<std::string> realms;
};

struct Notification {
  enum class Kind : std::uint8_t { kHeartbeat, kInactivity, kFailure, kConnectionEnded };
  Kind kind = Kind::kHeartbeat;
  TerminationId source;
  std::string text;
  std::optional<std::uint32_t> generation;  // Where only that one of the bearer has failed.
};

struct SubscriptionEnded {
  std::string cause;
};

using Event = std::variant<ServiceChange, Notification, SubscriptionEnded>;

struct Inspection {
  std::uint32_t contexts = 0;  // Of every ALG.
  std::uint32_t capacity = 0;
  std::shared_ptr<const limen::iq::v1::ContextState> context;  // Null if the gateway lacks it.
  std::optional<Duration> silence;  // Of its access side. Empty if nothing was ever admitted.
};

// The way to one gateway. Callbacks run, and are destroyed, on the signalling thread, and never
// inside the call that was given them.
class Link {
 public:
  virtual ~Link() = default;

  using Done = std::function<void(Result<Reply, Error>)>;
  virtual void send(const Command& command, Done done) = 0;

  // Asks for the gateway's load and, unless `context` is 0, for that context's state.
  using Inspected = std::function<void(Result<Inspection, Error>)>;
  virtual void inspect(std::uint64_t context, Inspected done) = 0;

  // Asks for the id of each context that the gateway holds for this ALG.
  using Audited = std::function<void(Result<std::vector<std::uint64_t>, Error>)>;
  virtual void audit(Audited done) = 0;

  // Reports events up to a SubscriptionEnded, after which it may be called again.
  virtual void subscribe(std::function<void(const Event&)> on_event) = 0;
};

}  // namespace limen::alg::iq
