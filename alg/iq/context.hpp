#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "alg/iq/generations.hpp"
#include "alg/iq/link.hpp"
#include "alg/per_side.hpp"
#include "common/state/slot.hpp"

namespace limen::alg::iq {

class Gateway;

using Completion = std::function<void(Result<void, Error>)>;

// A completion to call `count` times. The last call runs `done`, with the first refusal if any, or
// else with the error of a command that got no answer.
[[nodiscard]] Completion gather(std::size_t count, Completion done);

[[nodiscard]] constexpr std::uint32_t termination_id(Side side) {
  return side == Side::kAccess ? 1 : 2;
}

// One stream's two terminations at a gateway, released when the last owner lets go. A command in
// flight is an owner too, so a release never overtakes a reservation.
class Context : public std::enable_shared_from_this<Context> {
 public:
  enum class Trouble : std::uint8_t { kInactivity, kFailure, kGatewayLost, kConnectionEnded };
  using Listener = std::function<void(const Context&, Trouble, std::string_view cause)>;

  Context(std::shared_ptr<Gateway> gateway, std::uint64_t id, std::string call_id);
  Context(const Context&) = delete;
  Context& operator=(const Context&) = delete;
  ~Context();

  [[nodiscard]] std::uint64_t id() const { return id_; }
  [[nodiscard]] const std::shared_ptr<Gateway>& gateway() const { return gateway_; }
  [[nodiscard]] const ConnectionPoint& local(Side side) const { return terminations_[side].local; }
  // It will never carry media again.
  [[nodiscard]] bool failed() const { return failed_; }
  // A TCP connection or (D)TLS session has ended, and no new generation has been asked for since.
  [[nodiscard]] bool connection_ended() const;
  // The gateway has confirmed both terminations.
  [[nodiscard]] bool reserved() const;
  // For the next Renewal.
  [[nodiscard]] std::uint32_t abandoned() const;
  [[nodiscard]] bool emergency() const { return emergency_; }

  void reserve(const PerSide<Reserve>& reservations, Completion done);
  // The same, on the bearer of the access termination of `lender`.
  void join(const Context& lender, PerSide<Reserve> reservations, Completion done);
  // Commands the terminations that are not yet as `wanted`. With none, `done` runs at once.
  void configure(PerSide<Descriptors> wanted, Completion done, Renewal renewal = {});

  // The gateway may not be as it was last asked, so the next `configure` tells it in full.
  void doubt();
  // The gateway reports a silence once. After this it counts from now, and reports again.
  void watch_again();
  // Repeats each latest command that got no answer.
  void reconcile();
  void describe(state::Archive& field);

  void listen(Listener listener) { listener_ = std::move(listener); }
  void report(Trouble trouble, std::string_view cause);
  // The gateway does not hold it, by its audit or by its reply to a command.
  void report_lost();
  // Of any kind but a heartbeat.
  void report(const Notification& notification);

 private:
  struct Termination {
    ConnectionPoint local;
    Transport transport = Transport::kRtpSavp;
    std::optional<std::uint32_t> ended_generation;
    Descriptors asked;    // By the latest command,
    bool certain = true;  // which is known to have succeeded.
    bool rekeying = false;
    bool unanswered = false;  // The latest command.
    std::uint64_t sequence = 0;

    void describe(state::Archive& field);
  };
  void release();
  void add(Side side, const Reserve& reservation, const Completion& done);
  void modify(Side side, const Descriptors& wanted, const Completion& done);

  std::shared_ptr<Gateway> gateway_;
  std::uint64_t id_;
  std::string call_id_;
  PerSide<Termination> terminations_;
  Listener listener_;
  Generations generations_;
  bool emergency_ = false;
  bool failed_ = false;
  bool released_ = false;
};

}  // namespace limen::alg::iq
