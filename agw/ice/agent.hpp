#pragma once

#include <array>
#include <cstddef>
#include <memory>
#include <optional>
#include <string>

#include "agw/ice/parameters.hpp"
#include "agw/ice/stun.hpp"
#include "common/time.hpp"

namespace limen::agw::ice {

// What authenticates the checks of one ICE session.
struct Credentials {
  // Null for parameters that say there is no ICE.
  [[nodiscard]] static std::unique_ptr<Credentials> of(const Parameters& parameters);

  [[nodiscard]] bool authenticate(const Binding& request);

  std::string local_ufrag;
  std::string remote_ufrag;
  Password password;
};

// A lite agent (RFC 8445 2.5), which is always the controlled one. It neither allocates nor frees,
// so a forwarding core can run it. Component 0 is RTP's, and 1 is RTCP's.
class Agent {
 public:
  static constexpr std::size_t kMaxPaths = 8;

  struct Seen {
    TransactionId transaction{};
    Endpoint source;
  };

  // The session that the last restart replaced.
  struct Former {
    std::uint32_t ufrags = 0;  // A hash of both.
    std::array<Endpoint, 2> selected;
  };

  // What checks have taught it, in a fixed layout. A port of 0 is no endpoint.
  struct Memory {
    struct Component {
      std::array<Endpoint, kMaxPaths> paths;
      Endpoint selected;
      Endpoint unproved;
      std::uint16_t nominated = 0;
    };

    std::array<Component, 2> components;
    Former former;
    std::array<Seen, 16> seen;
    std::uint16_t seen_count = 0;
    std::uint8_t current_used = 0;
    std::uint8_t expired = 0;
  };

  // Starts, restarts or, with null, ends ICE. Until the new session nominates, the old one's path
  // and credentials serve (RFC 8445 9). A return to those takes that path again. Returns
  // credentials for the caller to free.
  [[nodiscard]] std::unique_ptr<Credentials> restart(std::unique_ptr<Credentials> credentials);
  [[nodiscard]] bool enabled() const { return current_ != nullptr; }

  // Nothing for a request that does not authenticate, which changes nothing.
  [[nodiscard]] std::optional<Response> answer(std::size_t component, const Binding& request,
                                               const Endpoint& source, Instant now);

  // For media that has authenticated. It renews consent, and proves a nomination from its source.
  void hear(std::size_t component, const Endpoint& source, Instant now);

  // Whether a check from `source` has succeeded.
  [[nodiscard]] bool is_valid(std::size_t component, const Endpoint& source) const;
  // Where to send: the last nomination that took effect or, until there is one, the path checked
  // last.
  [[nodiscard]] const std::optional<Endpoint>& selected(std::size_t component) const {
    return components_[component].selected;
  }

  // When the peer was last heard on the component's selected path.
  [[nodiscard]] std::optional<Instant> last_consent(std::size_t component) const;
  // Forgets every path, and refuses every check until a restart (RFC 7675 5.1).
  void expire();
  [[nodiscard]] bool expired() const { return expired_; }

  [[nodiscard]] Memory memory() const;
  // For an agent that has only been started. The peer gets the whole time to renew its consent.
  void recall(const Memory& memory, Instant now);

 private:
  struct Path {
    Endpoint source;
    Instant checked;
  };

  struct Component {
    std::array<Path, kMaxPaths> paths{};
    std::optional<Endpoint> selected;
    std::optional<Endpoint> unproved;  // Nominated while the selected path was alive.
    bool nominated = false;
    Instant consent;

    void validate(const Endpoint& source, Instant now);
    // `restarted`: no earlier nomination under these credentials could have been copied.
    void choose(const Endpoint& source, bool nominates, bool restarted, Instant now);
  };

  enum class Novelty : std::uint8_t { kNew, kRetransmission, kCopy };

  void undo_restart();
  [[nodiscard]] Novelty remember(const TransactionId& transaction, const Endpoint& source);

  std::unique_ptr<Credentials> current_;
  std::unique_ptr<Credentials> previous_;
  Former former_;
  bool current_used_ = false;
  bool previous_serves_ = false;
  bool expired_ = false;
  std::array<Component, 2> components_;
  decltype(Memory::seen) seen_{};
  std::size_t seen_count_ = 0;
};

}  // namespace limen::agw::ice
