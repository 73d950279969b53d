#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <unordered_map>
#include <vector>

#include "alg/iq/link.hpp"
#include "common/metrics.hpp"
#include "common/timer_queue.hpp"

namespace limen::alg::iq {

class Context;

// One gateway as this ALG knows it: whether it takes new contexts, and which ones it holds.
class Gateway {
 public:
  struct Options {
    Duration patience;  // For an unreachable gateway to return, before its calls are ended.
    // Whether this ALG knows the context under another of the gateway's addresses. May be empty.
    std::function<bool(std::uint64_t context)> held_elsewhere;
  };

  Gateway(std::string name, std::unique_ptr<Link> link, TimerQueue& timers, Options options);
  Gateway(const Gateway&) = delete;
  Gateway& operator=(const Gateway&) = delete;

  // These three are safe on any thread.
  [[nodiscard]] const std::string& name() const { return name_; }
  [[nodiscard]] bool in_service() const { return in_service_; }
  void collect(Metrics& metrics) const;

  // Also true while it drains.
  [[nodiscard]] bool reachable() const { return reachability_ == Reachability::kUp; }
  [[nodiscard]] bool has_realm(const std::string& realm) const;
  [[nodiscard]] std::size_t load() const { return contexts_.size(); }
  [[nodiscard]] bool holds(std::uint64_t context) const { return contexts_.contains(context); }

  void send(const Command& command, Link::Done done);
  void inspect(std::uint64_t context, Link::Inspected done);

  void adopt(Context& context);
  void release(std::uint64_t context, const std::string& call_id);

  // Drops the link, and with it whatever its commands in flight keep alive.
  void close();

 private:
  enum class Reachability : std::uint8_t { kUnknown, kUp, kDown };

  void subscribe();
  void handle(const ServiceChange& change);
  void handle(const Notification& notification);
  void handle(const SubscriptionEnded& ended);
  void lose_contexts(std::string_view cause);
  // In order.
  [[nodiscard]] std::vector<std::uint64_t> context_ids() const;
  [[nodiscard]] Context* find(std::uint64_t id) const;

  void give_up(bool on_emergencies);
  void audit_soon();
  void audit();
  void agree(const std::vector<std::uint64_t>& expected, std::vector<std::uint64_t> held);
  bool release_if_orphan(std::uint64_t id);

  std::string name_;
  std::unique_ptr<Link> link_;
  TimerQueue& timers_;
  Options options_;
  Timer resubscription_;
  Timer giving_up_;
  Timer next_audit_;
  std::uint64_t audit_serial_ = 0;
  std::atomic<bool> in_service_ = false;
  Reachability reachability_ = Reachability::kUnknown;
  std::string instance_id_;
  std::vector<std::string> realms_;
  std::unordered_map<std::uint64_t, Context*> contexts_;
  // The Call-ID of each context whose release got no answer, until the next audit.
  std::unordered_map<std::uint64_t, std::string> unreleased_;

  Tally context_count_;
  Tally succeeded_;
  Tally refused_;
  Tally unanswered_;
  Tally orphans_;
  Tally audits_;
};

}  // namespace limen::alg::iq
