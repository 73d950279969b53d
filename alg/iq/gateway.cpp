#include "alg/iq/gateway.hpp"

#include <algorithm>

#include "alg/iq/context.hpp"
#include "common/log.hpp"

namespace limen::alg::iq {
namespace {

constexpr Duration kResubscriptionDelay = std::chrono::milliseconds(100);
constexpr std::size_t kMaxUnreleased = 65536;  // Heartbeats expose the rest.

}  // namespace

Gateway::Gateway(std::string name, std::unique_ptr<Link> link, TimerQueue& timers, Options options)
    : name_(std::move(name)),
      link_(std::move(link)),
      timers_(timers),
      options_(std::move(options)) {
  subscribe();
}

void Gateway::collect(Metrics& metrics) const {
  const Metrics::Labels labels{{"gateway", name_}};
  metrics.gauge("limen_alg_gateway_in_service", "1 while the gateway takes new calls.",
                in_service() ? 1 : 0, labels);
  metrics.gauge("limen_alg_gateway_contexts", "Contexts that this ALG holds at the gateway.",
                context_count_.value(), labels);
  metrics.counter("limen_alg_gateway_orphans_total",
                  "Contexts that no call owned, found by a heartbeat or an audit and released.",
                  orphans_.value(), labels);
  metrics.counter("limen_alg_gateway_audits_total", "Audits completed.", audits_.value(), labels);
  for (const auto& [result, tally] : {std::pair{"ok", &succeeded_}, std::pair{"refused", &refused_},
                                      std::pair{"unanswered", &unanswered_}}) {
    metrics.counter("limen_alg_iq_commands_total", "Iq commands, by result.", tally->value(),
                    {{"gateway", name_}, {"result", result}});
  }
}

bool Gateway::has_realm(const std::string& realm) const {
  return std::ranges::find(realms_, realm) != realms_.end();
}

void Gateway::inspect(std::uint64_t context, Link::Inspected done) {
  if (link_) {
    link_->inspect(context, std::move(done));
  }
}

void Gateway::send(const Command& command, Link::Done done) {
  if (!link_) {
    return;
  }
  link_->send(command, [this, done = std::move(done)](Result<Reply, Error> result) {
    if (result) {
      succeeded_.add();
    } else {
      (result.error().code == 0 ? unanswered_ : refused_).add();
      if (result.error().code == 0 && reachable()) {
        audit_soon();  // Iq may recover without the subscription ever breaking.
      }
    }
    done(std::move(result));
  });
}

void Gateway::adopt(Context& context) {
  contexts_.emplace(context.id(), &context);
  context_count_.set(contexts_.size());
}

void Gateway::release(std::uint64_t context, const std::string& call_id) {
  contexts_.erase(context);
  context_count_.set(contexts_.size());
  send({{context}, Release{}}, [this, context, call_id](const Result<Reply, Error>& reply) {
    if (reply) {
      log::info({call_id, context, name_}, "context released: {}",
                reply->statistics.empty() ? "it was gone" : reply->statistics);
      return;
    }
    log::warning({call_id, context, name_}, "context not released yet: {}", reply.error().text);
    if (reply.error().code == 0 && unreleased_.size() < kMaxUnreleased) {
      unreleased_.emplace(context, call_id);
    }
  });
}

void Gateway::close() {
  resubscription_.cancel();
  giving_up_.cancel();
  next_audit_.cancel();
  ++audit_serial_;
  in_service_ = false;
  link_.reset();
}

void Gateway::subscribe() {
  link_->subscribe([this](const Event& event) {
    std::visit([this](const auto& each) { handle(each); }, event);
  });
}

void Gateway::handle(const ServiceChange& change) {
  using Method = ServiceChange::Method;
  // Contexts that are older than the first instance came from `state_dir`, and the audit judges
  // them.
  const bool restarted = !instance_id_.empty() && instance_id_ != change.instance_id;
  instance_id_ = change.instance_id;
  realms_ = change.realms;
  const bool returned = std::exchange(reachability_, Reachability::kUp) != Reachability::kUp;
  giving_up_.cancel();
  in_service_ = change.method == Method::kRestart;
  log::info("gateway {} is {}", name_, in_service_ ? "in service" : "out of service");
  if (restarted) {
    unreleased_.clear();
    lose_contexts("the media gateway restarted");
  } else if (change.method == Method::kForced) {
    lose_contexts("the media gateway went out of service");
  }
  if (returned && change.method != Method::kForced) {
    audit();
  }
}

void Gateway::handle(const Notification& notification) {
  const auto found = contexts_.find(notification.source.context);
  if (found == contexts_.end()) {
    if (notification.kind == Notification::Kind::kHeartbeat) {
      release_if_orphan(notification.source.context);
    }
  } else if (notification.kind != Notification::Kind::kHeartbeat) {
    found->second->report(notification);
  }
}

// Calls go on: their media does not need Iq, and the next ServiceChange tells whether it survived.
void Gateway::handle(const SubscriptionEnded& ended) {
  in_service_ = false;
  if (std::exchange(reachability_, Reachability::kDown) != Reachability::kDown) {
    log::warning("gateway {} is unreachable: {}", name_, ended.cause);
    giving_up_ = timers_.after(options_.patience, [this] { give_up(false); });
  }
  ++audit_serial_;
  next_audit_.cancel();
  resubscription_ = timers_.after(kResubscriptionDelay, [this] { subscribe(); });
}

void Gateway::lose_contexts(std::string_view cause) {
  for (const std::uint64_t id : context_ids()) {  // A report may end any number of them.
    if (Context* context = find(id)) {
      context->report(Context::Trouble::kGatewayLost, cause);
    }
  }
}

std::vector<std::uint64_t> Gateway::context_ids() const {
  std::vector<std::uint64_t> ids;
  ids.reserve(contexts_.size());
  for (const auto& entry : contexts_) {
    ids.push_back(entry.first);
  }
  std::ranges::sort(ids);
  return ids;
}

Context* Gateway::find(std::uint64_t id) const {
  const auto found = contexts_.find(id);
  return found == contexts_.end() ? nullptr : found->second;
}

}  // namespace limen::alg::iq
