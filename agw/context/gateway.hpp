#pragma once

#include <array>
#include <cstddef>
#include <deque>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "agw/context/release_record.hpp"
#include "agw/context/settings.hpp"
#include "agw/context/termination.hpp"
#include "common/metrics.hpp"
#include "common/settings.hpp"

namespace limen::agw::context {

// H.248's root: the contexts of every ALG, and Iq's procedures on them. A command that fails
// changes nothing. It belongs to the thread that advances `timers`.
class Gateway {
 public:
  static constexpr std::size_t kMaxPageSize = 256;
  static constexpr std::size_t kMaxSubscribers = 1024;

  Gateway(const Settings& settings, std::vector<io::Realm> realms, Planes planes,
          const srtp::Engine& engine, TimerQueue& timers, Journal journal = Journal());

  // Takes up `saved`, the contexts that an earlier process left in the journal. Once, before any
  // command, and before the forwarding plane has started.
  struct Resumed {
    std::size_t contexts = 0;
    std::size_t lost = 0;
  };
  Resumed resume(std::deque<SavedContext> saved, const std::shared_ptr<void>& leftovers);

  [[nodiscard]] Outcome<LocalConnectionPoint> add(const AddCommand& command);
  [[nodiscard]] Outcome<LocalConnectionPoint> modify(const ModifyCommand& command);
  [[nodiscard]] std::vector<TerminationState> subtract(const TerminationId& id);
  [[nodiscard]] AuditPage audit(const AuditCommand& command) const;

  // Delivers a ServiceChange, and then each notification that still stands.
  [[nodiscard]] Outcome<void> subscribe(const std::string& alg, Subscriber& subscriber);
  void unsubscribe(const std::string& alg, Subscriber& subscriber);

  // Refuses new calls but for emergencies, and stops when the last context is released or its time
  // is over. A second call sets the times anew.
  void drain(const DrainSettings& limits);
  void stop();
  [[nodiscard]] bool stopped() const { return service_ == ServiceChangeMethod::kForced; }

  // Any thread may call these.
  [[nodiscard]] std::uint32_t capacity() const { return settings_.capacity; }
  [[nodiscard]] bool in_service() const { return figures_.in_service.value() != 0; }
  void collect(Metrics& metrics) const;

 private:
  class Resumption;

  struct Context {
    std::vector<std::unique_ptr<Termination>> terminations;  // One or two.
    bool emergency = false;
    // Of a resumed one. However late a command is retried, its key must find its indexes.
    std::shared_ptr<void> leftovers;
    std::string call_id;

    [[nodiscard]] Termination* find(std::uint32_t number) const;
  };
  using Contexts = std::map<ContextId, Context>;

  // Known while it has a subscriber, or has contexts and was heard within the orphan timeout.
  struct Alg {
    std::vector<Subscriber*> subscribers;
    Instant last_heard;
  };

  struct Figures {
    Tally in_service;
    Tally contexts;
    Tally subscribers;
    Tally contexts_created;
    Tally contexts_collected;
    Tally contexts_resumed;
    Tally contexts_lost;
    std::array<Tally, kObservedNames.size()> notifications;
  };

  [[nodiscard]] Outcome<std::size_t> admit(const AddCommand& command, const Context* context) const;
  [[nodiscard]] Outcome<Termination*> find(const TerminationId& id) const;
  // Null without `bundle_with`.
  [[nodiscard]] Outcome<Termination*> find_lender(const AddCommand& command) const;
  [[nodiscard]] std::vector<TerminationState> release(Contexts::iterator context,
                                                      std::uint32_t number);
  [[nodiscard]] GatewayState state() const;
  [[nodiscard]] bool has_call_of(const AddCommand& command) const;
  [[nodiscard]] log::Subject subject_of(const ContextId& id) const;
  // Releases it unasked, and tells its ALG.
  void give_up(Contexts::iterator context);
  void save(const ContextId& id);
  void save(const Termination& changed, const ContextId& id);
  void remember_release(const TerminationId& id);
  void forget_losses(Instant before);
  void hear_from(const std::string& alg);
  void notify(const Notification& notification);
  void announce(ServiceChangeMethod method);
  void watch_keys();
  void watch_bearers();
  void collect_orphans();
  void schedule_collection();

  const Settings settings_;
  ServiceChangeMethod service_ = ServiceChangeMethod::kRestart;
  Environment environment_;
  Contexts contexts_;
  std::map<std::string, Alg> algs_;
  ReleaseRecord released_;
  std::map<ContextId, Loss> losses_;
  std::uint64_t expiries_seen_ = 0;
  Figures figures_;
  Timer key_timer_;
  Timer bearer_timer_;
  Timer orphan_timer_;
  Timer drain_timer_;
};

// About how many bytes Gateway::resume() will allocate.
[[nodiscard]] std::size_t heap_for(const std::deque<SavedContext>& contexts);
// The connection address of each of their DTLS terminations.
[[nodiscard]] std::vector<Endpoint> bearers_of(const std::deque<SavedContext>& contexts);

}  // namespace limen::agw::context
