#include "agw/context/gateway.hpp"

#include <algorithm>
#include <tuple>
#include <utility>

#include "agw/context/transport.hpp"
#include "common/log.hpp"

namespace limen::agw::context {
namespace {

using namespace std::chrono_literals;

constexpr Duration kKeyCheckInterval = 200ms;
constexpr Duration kBearerCheckInterval = 25ms;
constexpr Duration kLongestOrphanCheckInterval = 10s;

}  // namespace

Termination* Gateway::Context::find(std::uint32_t number) const {
  const auto found = std::ranges::find(terminations, number, &Termination::number);
  return found == terminations.end() ? nullptr : found->get();
}

Gateway::Gateway(const Settings& settings, std::vector<io::Realm> realms, Planes planes,
                 const srtp::Engine& engine, TimerQueue& timers, Journal journal)
    : settings_(settings),
      environment_{.realms = std::move(realms),
                   .planes = std::move(planes),
                   .engine = engine,
                   .timers = timers,
                   .notify = [this](const Notification& what) { notify(what); },
                   .journal = std::move(journal)},
      released_([this](const TerminationId& id) { environment_.journal.erase_release(id); }) {
  environment_.census = Census(environment_.realms.size());
  figures_.in_service.set(1);
  watch_keys();
  watch_bearers();
  schedule_collection();
}

// Returns the realm's index. `context` is null for a new one.
Outcome<std::size_t> Gateway::admit(const AddCommand& command, const Context* context) const {
  if (released_.covers(command.termination)) {
    return refusal(ErrorCode::kIncorrectIdentifier, "the termination has been released");
  }
  const auto& realms = environment_.realms;
  const auto realm = std::ranges::find(realms, command.realm, &io::Realm::name);
  if (realm == realms.end()) {
    return refusal(ErrorCode::kUnsupportedValue, "no IP realm \"{:.64}\"", command.realm);
  }
  if (context != nullptr && context->terminations.size() == 2) {
    return refusal(ErrorCode::kContextFull, "the context has two terminations");
  }
  if (context == nullptr && !in_service() &&
      (stopped() || !(command.emergency || has_call_of(command)))) {
    return refusal(ErrorCode::kServiceUnavailable, "the gateway is going out of service");
  }
  const bool emergency = command.emergency || (context != nullptr && context->emergency);
  const std::size_t reserve = emergency ? 0 : settings_.emergency_reserve;
  if (context == nullptr && contexts_.size() + reserve >= settings_.capacity) {
    return refusal(ErrorCode::kInsufficientResources, "the gateway is full, with {} contexts",
                   contexts_.size());
  }
  // A realm too small for every context keeps back its share of the reserve.
  const std::size_t index = realm - realms.begin();
  const Planes& planes = environment_.planes;
  const std::size_t free = uses_tcp(command.transport) ? planes.streams.free_ports(index)
                                                       : planes.datagrams.free_port_pairs(index);
  if (free <= std::min(reserve, reserve * port_pairs_of(*realm) / settings_.capacity)) {
    return refusal(ErrorCode::kInsufficientResources, "no free ports in realm {}", realm->name);
  }
  return index;
}

bool Gateway::has_call_of(const AddCommand& command) const {
  const std::string& alg = command.termination.context.alg;
  return !command.call_id.empty() &&
         std::any_of(contexts_.lower_bound({alg}), contexts_.upper_bound({alg, UINT64_MAX}),
                     [&](const auto& each) { return each.second.call_id == command.call_id; });
}

log::Subject Gateway::subject_of(const ContextId& id) const {
  const auto context = contexts_.find(id);
  return {.call_id = context == contexts_.end() ? std::string_view() : context->second.call_id,
          .context = id.number,
          .alg_id = id.alg};
}

Outcome<Termination*> Gateway::find(const TerminationId& id) const {
  const auto context = contexts_.find(id.context);
  if (context == contexts_.end()) {
    return refusal(ErrorCode::kUnknownContext, "no context {}", id.context.number);
  }
  Termination* const termination = context->second.find(id.number);
  if (termination == nullptr) {
    return refusal(ErrorCode::kUnknownTermination, "no termination {} in context {}", id.number,
                   id.context.number);
  }
  return termination;
}

Outcome<Termination*> Gateway::find_lender(const AddCommand& command) const {
  if (!command.bundle_with) {
    return nullptr;
  }
  const ContextId& own = command.termination.context;
  const ContextId& other = command.bundle_with->context;
  if (other.alg != own.alg || other.number == own.number) {
    return refusal(ErrorCode::kConflictingValues,
                   "bundle_with must name another context of the same ALG");
  }
  return find(*command.bundle_with);
}

Outcome<LocalConnectionPoint> Gateway::add(const AddCommand& command) {
  const TerminationId& id = command.termination;
  auto context = contexts_.find(id.context);
  const bool is_new = context == contexts_.end();
  if (const Termination* const known = is_new ? nullptr : context->second.find(id.number)) {
    if (!known->was_made_by(command)) {
      return refusal(ErrorCode::kTerminationExists, "another command made this termination");
    }
    return known->local();
  }
  const auto realm = admit(command, is_new ? nullptr : &context->second);
  if (!realm) {
    return tl::unexpected(realm.error());
  }
  const auto lender = find_lender(command);
  if (!lender) {
    return tl::unexpected(lender.error());
  }

  context = contexts_.try_emplace(id.context).first;
  auto& terminations = context->second.terminations;
  auto termination = std::make_unique<Termination>(environment_, context->first, command, *realm);
  const Termination* const peer = is_new ? nullptr : terminations[0].get();
  if (const auto opened = termination->open(command, peer, *lender); !opened) {
    if (is_new) {
      contexts_.erase(context);
    }
    return tl::unexpected(opened.error());
  }
  LocalConnectionPoint local = termination->local();
  terminations.push_back(std::move(termination));
  context->second.emergency |= command.emergency;
  hear_from(id.context.alg);
  figures_.contexts.set(contexts_.size());
  figures_.contexts_created.add(is_new ? 1 : 0);
  if (is_new) {
    context->second.call_id = command.call_id;
  }
  save(*terminations.back(), id.context);
  log::info(subject_of(id.context), "reserved {} in realm {} for termination {}",
            local.connection_address.text(), command.realm, id.number);
  return local;
}

Outcome<LocalConnectionPoint> Gateway::modify(const ModifyCommand& command) {
  return find(command.termination).and_then([&](Termination* termination) {
    hear_from(command.termination.context.alg);
    // The record names the former keys until it is replaced.
    const auto former_keys = termination->hold_keys();
    return termination->modify(command).map([&] {
      save(*termination, command.termination.context);
      return termination->local();
    });
  });
}

std::vector<TerminationState> Gateway::subtract(const TerminationId& id) {
  remember_release(id);
  if (losses_.erase(id.context) != 0) {
    environment_.journal.erase_loss(id.context);
  }
  const auto context = contexts_.find(id.context);
  if (context == contexts_.end()) {
    return {};
  }
  log::info(subject_of(id.context), "releasing {}",
            id.number == TerminationId::kWildcard ? "the context"
                                                  : fmt::format("termination {}", id.number));
  return release(context, id.number);
}

std::vector<TerminationState> Gateway::release(Contexts::iterator context, std::uint32_t number) {
  auto& terminations = context->second.terminations;
  std::vector<std::unique_ptr<Termination>> leaving;
  for (auto& termination : terminations) {
    if (number == TerminationId::kWildcard || number == termination->number()) {
      leaving.push_back(std::move(termination));
    }
  }
  std::erase(terminations, nullptr);
  save(context->first);  // While all that the former record names is still there.
  std::vector<TerminationState> released;
  released.reserve(leaving.size());
  for (auto& termination : leaving) {
    released.push_back(std::exchange(termination, nullptr)->close());
  }
  if (terminations.empty()) {
    contexts_.erase(context);
  }
  figures_.contexts.set(contexts_.size());
  if (service_ == ServiceChangeMethod::kGraceful && contexts_.empty()) {
    announce(ServiceChangeMethod::kForced);
  }
  return released;
}

GatewayState Gateway::state() const {
  GatewayState state{.instance_id = environment_.journal.instance_id(),
                     .contexts = static_cast<std::uint32_t>(contexts_.size()),
                     .capacity = settings_.capacity,
                     .in_service = in_service(),
                     .resumed = environment_.journal.is_inherited()};
  for (const io::Realm& realm : environment_.realms) {
    state.realms.push_back(realm.name);
  }
  return state;
}

AuditPage Gateway::audit(const AuditCommand& command) const {
  const ContextId& scope = command.scope;
  const std::size_t limit = std::min<std::size_t>(command.page_size, kMaxPageSize);
  AuditPage page{.gateway = state()};
  auto next = command.after && *command.after >= scope ? contexts_.upper_bound(*command.after)
                                                       : contexts_.lower_bound(scope);
  const auto in_scope = [&] {
    return next != contexts_.end() && (scope.alg.empty() || scope.alg == next->first.alg) &&
           (scope.number == 0 || scope.number == next->first.number);
  };
  for (; page.contexts.size() < limit && in_scope(); ++next) {
    page.contexts.push_back({.id = next->first, .call_id = next->second.call_id});
    for (const auto& termination : next->second.terminations) {
      page.contexts.back().terminations.push_back(termination->state());
    }
  }
  page.more = limit != 0 && in_scope();
  return page;
}

Outcome<void> Gateway::subscribe(const std::string& alg, Subscriber& subscriber) {
  if (figures_.subscribers.value() >= kMaxSubscribers) {
    return refusal(ErrorCode::kInsufficientResources, "{} subscriptions are open", kMaxSubscribers);
  }
  algs_[alg].subscribers.push_back(&subscriber);
  figures_.subscribers.add();
  log::info("ALG {} subscribed", alg);
  subscriber.deliver(ServiceChange{service_, state()});
  for (auto next = contexts_.lower_bound({alg}); next != contexts_.end() && next->first.alg == alg;
       ++next) {
    for (const auto& termination : next->second.terminations) {
      for (const Notification& notification : termination->standing_notifications()) {
        subscriber.deliver(notification);
      }
    }
  }
  for (auto next = losses_.lower_bound({alg}); next != losses_.end() && next->first.alg == alg;
       ++next) {
    for (const Notification& notification : next->second.notifications) {
      subscriber.deliver(notification);
    }
  }
  return {};
}

void Gateway::unsubscribe(const std::string& alg, Subscriber& subscriber) {
  const auto known = algs_.find(alg);
  if (known != algs_.end() && std::erase(known->second.subscribers, &subscriber) != 0) {
    figures_.subscribers.subtract();
    hear_from(alg);
    log::info("ALG {} unsubscribed", alg);
  }
}

void Gateway::hear_from(const std::string& alg) {
  algs_[alg].last_heard = environment_.timers.now();
}

void Gateway::notify(const Notification& notification) {
  const auto kind = static_cast<std::size_t>(notification.event);
  figures_.notifications[kind].add();
  if (notification.event != Observed::kHeartbeat) {
    log::info(subject_of(notification.termination.context), "termination {}: {}{}{}",
              notification.termination.number, kObservedNames[kind],
              notification.text.empty() ? "" : ": ", notification.text);
  }
  if (const auto alg = algs_.find(notification.termination.context.alg); alg != algs_.end()) {
    for (Subscriber* const subscriber : alg->second.subscribers) {
      subscriber->deliver(notification);
    }
  }
}

void Gateway::announce(ServiceChangeMethod method) {
  service_ = method;
  figures_.in_service.set(0);
  drain_timer_.cancel();
  if (stopped()) {
    environment_.journal.close();  // The ALGs are told that the contexts are lost.
  }
  const Event event = ServiceChange{method, state()};
  for (const auto& [name, alg] : algs_) {
    for (Subscriber* const subscriber : alg.subscribers) {
      subscriber->deliver(event);
    }
  }
}

void Gateway::drain(const DrainSettings& limits) {
  if (stopped() || contexts_.empty() ||
      std::max(limits.timeout, limits.emergency_timeout) == Duration::zero()) {
    return stop();
  }
  log::info("draining {} contexts", contexts_.size());
  if (in_service()) {
    announce(ServiceChangeMethod::kGraceful);
  }
  const Duration overtime = limits.emergency_timeout - limits.timeout;
  drain_timer_ = environment_.timers.after(limits.timeout, [this, overtime] {
    const auto is_emergency = [](const auto& each) { return each.second.emergency; };
    if (overtime <= Duration::zero() || std::ranges::none_of(contexts_, is_emergency)) {
      return stop();
    }
    for (auto next = contexts_.begin(); next != contexts_.end();) {
      if (const auto context = next++; !is_emergency(*context)) {
        give_up(context);
      }
    }
    log::warning("the drain goes on for {} contexts of emergency calls", contexts_.size());
    drain_timer_ = environment_.timers.after(overtime, [this] { stop(); });
  });
}

void Gateway::stop() {
  if (!stopped()) {
    announce(ServiceChangeMethod::kForced);
  }
}

void Gateway::give_up(Contexts::iterator context) {
  for (const auto& termination : context->second.terminations) {
    notify({Observed::kBearerReleased, {context->first, termination->number()}});
  }
  std::ignore = release(context, TerminationId::kWildcard);
}

void Gateway::watch_keys() {
  const std::uint64_t expiries = environment_.engine.expiries();
  if (std::exchange(expiries_seen_, expiries) != expiries) {
    for (const auto& [id, context] : contexts_) {
      std::ranges::for_each(context.terminations, &Termination::check_key_expiry);
    }
  }
  key_timer_ = environment_.timers.after(kKeyCheckInterval, [this] { watch_keys(); });
}

void Gateway::watch_bearers() {
  for (const FailureReport& report : take_failures(environment_.planes)) {
    if (const auto found = environment_.may_fail.find(report.termination);
        found != environment_.may_fail.end()) {
      found->second->fail(report);
    }
  }
  bearer_timer_ = environment_.timers.after(kBearerCheckInterval, [this] { watch_bearers(); });
}

// A context goes only when both its ALG and its media have been silent for the whole timeout.
void Gateway::collect_orphans() {
  const Instant now = environment_.timers.now();
  const Instant long_ago = now - settings_.orphan_timeout;
  released_.forget_old(now);
  forget_losses(long_ago);
  environment_.journal.erase_unused_certificates();
  std::erase_if(algs_, [&](const auto& alg) {
    const auto first = contexts_.lower_bound({alg.first});
    const bool has_contexts = first != contexts_.end() && first->first.alg == alg.first;
    return alg.second.subscribers.empty() && (!has_contexts || alg.second.last_heard <= long_ago);
  });
  for (auto next = contexts_.begin(); next != contexts_.end();) {
    if (algs_.contains(next->first.alg)) {
      next = contexts_.upper_bound({next->first.alg, UINT64_MAX});
      continue;
    }
    const auto context = next++;
    if (std::ranges::all_of(context->second.terminations, [&](const auto& termination) {
          return termination->last_activity() <= long_ago;
        })) {
      give_up(context);
      figures_.contexts_collected.add();
    }
  }
  schedule_collection();
}

void Gateway::schedule_collection() {
  orphan_timer_ =
      environment_.timers.after(std::min(settings_.orphan_timeout / 4, kLongestOrphanCheckInterval),
                                [this] { collect_orphans(); });
}

void Gateway::collect(Metrics& metrics) const {
  metrics.gauge("limen_agw_in_service", "1 while new contexts are taken",
                figures_.in_service.value());
  metrics.gauge("limen_agw_contexts", "Contexts held", figures_.contexts.value());
  metrics.gauge("limen_agw_context_capacity", "The most contexts that can be held",
                settings_.capacity);
  metrics.gauge("limen_agw_draining", "1 once a drain has begun", in_service() ? 0 : 1);
  environment_.census.collect(metrics, environment_.realms);
  metrics.gauge("limen_agw_iq_subscriptions", "Open event streams", figures_.subscribers.value());
  metrics.counter("limen_agw_contexts_created_total", "Contexts created",
                  figures_.contexts_created.value());
  metrics.counter("limen_agw_contexts_collected_total", "Silent contexts of a lost ALG, released",
                  figures_.contexts_collected.value());
  metrics.counter("limen_agw_contexts_resumed_total", "Contexts that went on after a restart",
                  figures_.contexts_resumed.value());
  metrics.counter("limen_agw_contexts_lost_total", "Saved contexts that could not be resumed",
                  figures_.contexts_lost.value());
  for (std::size_t kind = 0; kind < kObservedNames.size(); ++kind) {
    metrics.counter("limen_agw_notifications_total", "Events observed on terminations",
                    figures_.notifications[kind].value(), {{"event", kObservedNames[kind]}});
  }
}

}  // namespace limen::agw::context
