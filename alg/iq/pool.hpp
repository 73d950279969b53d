#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "alg/iq/client.hpp"
#include "alg/iq/context.hpp"
#include "alg/iq/link.hpp"
#include "alg/iq/roster.hpp"
#include "alg/iq/settings.hpp"
#include "common/metrics.hpp"
#include "common/timer_queue.hpp"

namespace limen::alg::iq {

// Places calls on the gateways of `iq.gateways`. It belongs to the signalling thread, and outlives
// its contexts.
class GatewayPool {
 public:
  using Connect = std::function<std::unique_ptr<Link>(const std::string& gateway)>;

  // Over gRPC, with the entries that are addresses; the roster is told of the others. Throws if a
  // TLS file cannot be used.
  GatewayPool(const Settings& settings, Post post, TimerQueue& timers);
  GatewayPool(const std::vector<std::string>& gateways, const Connect& connect, TimerQueue& timers);

  [[nodiscard]] Roster& roster() { return roster_; }
  // By its name, for a call that outlived a restart: DNS may no longer list it, or not yet. Null if
  // no entry of `iq.gateways` can have led to it.
  [[nodiscard]] std::shared_ptr<Gateway> gateway(const std::string& name);

  // These two are safe on any thread.
  [[nodiscard]] bool ready() const { return roster_.ready(); }
  void collect(Metrics& metrics) const { roster_.collect(metrics); }

  // Once the loop has stopped and the sessions are gone: blocks until their releases have been
  // answered, or for `patience` at most.
  void shutdown(Duration patience = std::chrono::seconds(1));

  struct Order {
    std::string call_id;
    std::vector<PerSide<Reserve>> contexts;  // At least one.
    std::shared_ptr<Gateway> gateway;        // Where the call already is, if anywhere.
    Context::Listener listener;
    // By index in `contexts`: whose access termination shares the bearer of which other one, itself
    // not listed here.
    std::map<std::size_t, std::size_t> bundles;
    // Likewise, where that other one runs already.
    std::map<std::size_t, std::shared_ptr<const Context>> lenders;
  };
  using Contexts = std::vector<std::shared_ptr<Context>>;
  using Reserved = std::function<void(Result<Contexts, Error>)>;

  // All of the order on one gateway, or none of it. `done` may run inside this call.
  void reserve(Order order, Reserved done);

 private:
  struct Attempt;
  // Null if none is left to try.
  [[nodiscard]] std::shared_ptr<Gateway> choose(Attempt& attempt) const;
  void try_next(const std::shared_ptr<Attempt>& attempt);
  static void reserve_bundled(const Order& order, const Contexts& contexts, Completion done);

  std::unique_ptr<Client> client_;
  std::vector<std::string> entries_;
  Roster roster_;
  // Counting on from the time of day keeps clear of the ids that an earlier run used.
  std::uint64_t last_context_id_ =
      std::chrono::system_clock::now().time_since_epoch() / std::chrono::microseconds(1);
};

}  // namespace limen::alg::iq
