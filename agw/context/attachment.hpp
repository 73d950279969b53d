#pragma once

#include <cstddef>
#include <memory>
#include <optional>
#include <utility>
#include <variant>
#include <vector>

#include "agw/context/bearer.hpp"
#include "agw/context/forwarder.hpp"
#include "agw/context/sdes_keys.hpp"

namespace limen::agw::context {

// A termination's place in the plane that carries its transport: datagrams or TCP.
class Attachment {
 public:
  using Handle = std::variant<pipeline::Handle, stream::Handle>;
  struct HandleHash {
    std::size_t operator()(const Handle& handle) const {
      if (const auto* const datagrams = std::get_if<pipeline::Handle>(&handle)) {
        return std::size_t{datagrams->address} << 16 | datagrams->port;
      }
      return static_cast<std::size_t>(*std::get_if<stream::Handle>(&handle));
    }
  };

  // A command that has passed every check.
  struct Change {
    const Descriptors& descriptors;
    SdesKeys::Change keys;
    BearerTerms terms;
  };

  struct Place {
    std::size_t realm = 0;
    TransportProtocol transport = TransportProtocol::kRtpSavp;
    pipeline::IpVersion ip_version = pipeline::IpVersion::kV4;
    const Bearer& bearer;
    std::optional<Handle> peer;  // Of a transport that this one can join.
    std::optional<Handle> bundle_with;
    bundle::Member member = 0;
    std::optional<Endpoint> resumed_at;
  };

  // An error's text lacks the realm's name.
  [[nodiscard]] static Outcome<std::unique_ptr<Attachment>> open(const Planes& planes,
                                                                 const Place& place,
                                                                 const Change& initial,
                                                                 Instant now);
  virtual ~Attachment() = default;

  virtual void modify(const Change& change) = 0;
  virtual void set_control(const pipeline::LocalControl& control) = 0;
  // Returns the last status. Only handle() and the destructor may follow.
  virtual pipeline::TerminationStatus remove() = 0;

  [[nodiscard]] virtual Handle handle() const = 0;
  [[nodiscard]] virtual Endpoint connection_address() const = 0;
  [[nodiscard]] virtual pipeline::TerminationStatus status() const = 0;
  [[nodiscard]] virtual Instant last_activity() const = 0;
};

struct FailureReport {
  Attachment::Handle termination;
  std::optional<std::uint32_t> generation;  // Unset for the one in force.
  BearerFailure failure;
};

// What has failed in either plane since the last call.
[[nodiscard]] std::vector<FailureReport> take_failures(const Planes& planes);

}  // namespace limen::agw::context
