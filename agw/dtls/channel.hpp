#pragma once

#include <array>
#include <list>
#include <map>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "agw/dtls/association.hpp"
#include "agw/dtls/budget.hpp"
#include "common/address.hpp"
#include "common/metrics.hpp"
#include "common/time.hpp"

namespace limen::agw::dtls {

// What a channel asks its owner to do: first to take up `established`, and then the rest.
struct Effects {
  struct Transmission {
    Endpoint to;
    Bytes datagram;
  };

  struct Establishment {
    Endpoint peer;
    std::optional<SrtpKeys> keys;
  };

  std::optional<Establishment> established;
  std::optional<Failure> failure;  // The keys in force go with it.
  std::vector<Transmission> transmissions;
  std::vector<Bytes> data;  // From the verified peer.
  bool refused = false;     // The datagram was of no use.
};

// DTLS on one port: the association in force, the handshakes that may replace it, and the one that
// it has replaced while signalling may yet return to that.
//
// Only a certificate says who the phone is: its ClientHello may beat its answer, or come through a
// NAT. So each source gets a handshake of its own, and the first to match a fingerprint wins. Any
// source but the expected one is a stranger until then: its failure is not the channel's, and it
// is sent little more than it has sent.
class Channel {
 public:
  static constexpr std::size_t kMaxAttempts = 8;
  static constexpr std::size_t kMaxAttemptsForEachHost = 2;
  static constexpr std::size_t kAmplification = 3;  // As in RFC 9000 8.
  static constexpr Duration kFirstWait = std::chrono::milliseconds(400);
  static constexpr Duration kLongestWait = std::chrono::seconds(3);

  // `pending` counts the handshakes of all channels. It and `context` outlive the channel.
  Channel(const Context& context, Tally& pending,
          std::shared_ptr<const certificate::Certificate> certificate, Purpose purpose);
  Channel(const Channel&) = delete;
  Channel& operator=(const Channel&) = delete;
  ~Channel();

  // Before anything else: an earlier process made this generation's association. Its SRTP keys are
  // all that is left, so its records, a close_notify among them, can no longer be read. A
  // fallback is resumed first.
  void resume(std::uint32_t generation) {
    fallback_ = std::exchange(current_, Verified{generation});
    agreement_.generation = generation;
    state_ = State::kEstablished;
  }

  [[nodiscard]] Effects agree(const Agreement& agreement, Instant now);
  // Says where the peer is expected. It never ends an association (RFC 8842 4).
  [[nodiscard]] Effects expect(const std::optional<Endpoint>& peer, Instant now);
  // A passive peer may be opening its NAT from `source` (RFC 5763 6.7.2).
  [[nodiscard]] Effects knock(const Endpoint& source, Instant now);
  [[nodiscard]] Effects receive(const Endpoint& source, ByteView datagram, Instant now);
  [[nodiscard]] Effects wake(Instant now);
  // The record that carries `data` to the verified peer, if there is one.
  [[nodiscard]] std::optional<Bytes> seal(ByteView data);

  // Takes the association out of force, because the bearer's other port has failed.
  void retire();

  [[nodiscard]] State state() const { return state_; }
  // The generation whose keys serve, and that whose keys must be kept beside them.
  [[nodiscard]] std::optional<std::uint32_t> in_force() const { return generation_of(current_); }
  [[nodiscard]] std::optional<std::uint32_t> set_aside() const { return generation_of(fallback_); }
  // When wake() next has something to do.
  [[nodiscard]] std::optional<Instant> deadline() const;

 private:
  using Random = std::array<std::uint8_t, 32>;

  struct Attempt {
    std::unique_ptr<Association> association;
    Endpoint source;
    std::optional<Random> hello;  // The client's, if the gateway is the server.
    Instant started;
    std::optional<Instant> retransmit_at;
    Duration wait = kFirstWait;
    std::size_t credit = 0;   // In bytes.
    std::vector<Bytes> held;  // Until the source has the credit.

    [[nodiscard]] bool finished() const {
      return association->phase() == Association::Phase::kFinished;
    }
  };

  using Attempts = std::list<Attempt>;

  struct Verified {
    std::uint32_t generation = 0;
    std::unique_ptr<Association> association;  // Null if resumed or closed.
    std::optional<Random> hello;
    bool closed = false;
  };

  [[nodiscard]] static std::optional<std::uint32_t> generation_of(
      const std::optional<Verified>& verified) {
    return verified ? std::optional(verified->generation) : std::nullopt;
  }
  [[nodiscard]] static std::optional<Random> client_random(ByteView datagram);

  [[nodiscard]] bool connects() const;
  [[nodiscard]] std::span<const Fingerprint> wanted() const;
  [[nodiscard]] Attempts::iterator find(const Endpoint& source);
  [[nodiscard]] Budget* budget_of(const Endpoint& source, Instant now);
  [[nodiscard]] bool make_room(const Endpoint& source, Instant now);
  Attempts::iterator begin(const Endpoint& source, const std::optional<Random>& hello, Instant now);
  template <typename Condition>
  void abandon(Condition condition);

  void feed(Attempt& attempt, ByteView datagram, Instant now);
  void feed_current(Verified& current, const Endpoint& source, ByteView datagram);
  void feed_fallback(ByteView datagram);
  void return_to(std::uint32_t generation);
  void release_held(Attempt& attempt);
  void judge();
  void adopt(Attempt& attempt);
  void fail(Failure failure);
  [[nodiscard]] Effects conclude(Instant now);

  const Context& context_;
  Tally& pending_;
  std::shared_ptr<const certificate::Certificate> certificate_;
  Purpose purpose_;

  Agreement agreement_;
  State state_ = State::kPending;  // Of the agreement's generation.
  std::optional<Endpoint> peer_;
  std::optional<Instant> give_up_at_;
  std::optional<Instant> connect_at_;  // While no handshake may begin.
  std::optional<Failure> strangers_failure_;
  Budget peers_budget_;
  std::map<IpAddress, Budget> strangers_budgets_;  // Of at most kMaxAttempts hosts.

  std::optional<Verified> current_;  // Perhaps of an earlier generation.
  std::optional<Verified> fallback_;
  Attempts attempts_;  // Oldest first.
  Effects effects_;
};

}  // namespace limen::agw::dtls
