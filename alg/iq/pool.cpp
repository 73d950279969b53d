#include "alg/iq/pool.hpp"

#include <algorithm>
#include <set>
#include <tuple>

#include <fmt/core.h>

#include "alg/iq/gateway.hpp"
#include "alg/iq/metered_link.hpp"
#include "common/log.hpp"

namespace limen::alg::iq {
namespace {

Result<void, Error> check_realms(const Gateway& gateway, const PerSide<Reserve>& context) {
  for (const Side side : kSides) {
    if (!gateway.has_realm(context[side].realm)) {
      return tl::unexpected(
          Error{kServiceUnavailable,
                fmt::format("the media gateway has no realm {}", context[side].realm)});
    }
  }
  return {};
}

}  // namespace

struct GatewayPool::Attempt {
  Order order;
  Reserved done;
  std::set<std::string> tried;
  Error error{kServiceUnavailable, "no media gateway is in service"};
};

GatewayPool::GatewayPool(const Settings& settings, Post post, TimerQueue& timers)
    : client_(std::make_unique<Client>(settings, std::move(post), timers)),
      entries_(settings.gateways),
      roster_(std::bind_front(&Client::connect, client_.get()), timers, settings.gateway_timeout) {
  last_context_id_ = std::max(last_context_id_, settings.last_context_id);
  for (const std::string& entry : entries_) {
    if (const auto address = Endpoint::parse(entry)) {
      roster_.list(address->text(), {address->text()});
    }
  }
  log::info("this ALG is {} on Iq", settings.alg_id);
}

GatewayPool::GatewayPool(const std::vector<std::string>& gateways, const Connect& connect,
                         TimerQueue& timers)
    : entries_(gateways),
      roster_([connect](const std::string& name, const std::string&) { return connect(name); },
              timers, kDefaultGatewayTimeout) {
  for (const std::string& name : gateways) {
    roster_.list(name, {name});
  }
}

std::shared_ptr<Gateway> GatewayPool::gateway(const std::string& name) {
  if (const auto known = roster_.members().find(name); known != roster_.members().end()) {
    return known->second.gateway;
  }
  const std::string port = name.substr(name.find_last_not_of("0123456789"));
  const auto entry = std::ranges::find_if(entries_, [&](const std::string& each) {
    return each.ends_with(port) && !Endpoint::parse(each);
  });
  return entry == entries_.end() ? nullptr : roster_.find_or_add(name, *entry).gateway;
}

void GatewayPool::shutdown(Duration patience) {
  if (client_) {
    client_->finish_commands(patience);
  }
}

void GatewayPool::reserve(Order order, Reserved done) {
  for (PerSide<Reserve>& context : order.contexts) {
    context.access.call_id = context.core.call_id = order.call_id;
  }
  try_next(std::make_shared<Attempt>(Attempt{std::move(order), std::move(done)}));
}

// One that drains or is congested still serves the calls that it has, and emergency calls.
std::shared_ptr<Gateway> GatewayPool::choose(Attempt& attempt) const {
  const Order& order = attempt.order;
  const auto merit = [](const Roster::Member& member) {
    return std::tuple(member.gateway->in_service(), member.listed(), member.room());
  };
  const bool may_drain = order.gateway || order.contexts.front().access.emergency;
  const Roster::Member* best = nullptr;
  for (const auto& [name, member] : roster_.members()) {
    const Gateway& gateway = *member.gateway;
    if (attempt.tried.contains(name) || (order.gateway && order.gateway != member.gateway) ||
        !(gateway.in_service() || (may_drain && gateway.reachable()))) {
      continue;
    }
    if (const auto realms = check_realms(gateway, order.contexts.front()); !realms) {
      attempt.error = attempt.tried.empty() ? realms.error() : attempt.error;
    } else if (!may_drain && member.link->congested()) {
      attempt.error = {kServiceUnavailable, "the media gateway is overloaded"};
    } else if (best == nullptr || merit(member) > merit(*best)) {
      best = &member;
    }
  }
  return best != nullptr ? best->gateway : nullptr;
}

void GatewayPool::try_next(const std::shared_ptr<Attempt>& attempt) {
  const auto gateway = choose(*attempt);
  if (!gateway) {
    attempt->done(tl::unexpected(attempt->error));
    return;
  }
  attempt->tried.insert(gateway->name());

  const Order& order = attempt->order;
  const auto contexts = std::make_shared<Contexts>();
  const auto conclude = [this, attempt, contexts, gateway](const Result<void, Error>& result) {
    const std::string& call_id = attempt->order.call_id;
    if (!result) {
      log::warning({.call_id = call_id, .gateway = gateway->name()}, "not reserved: {}",
                   result.error().text);
      contexts->clear();
      attempt->error = result.error();
      try_next(attempt);
      return;
    }
    for (const auto& context : *contexts) {
      context->listen(attempt->order.listener);
      log::info({call_id, context->id(), gateway->name()}, "reserved access {} and core {}",
                context->local(Side::kAccess).address.text(),
                context->local(Side::kCore).address.text());
    }
    attempt->done(std::move(*contexts));
  };
  // A bearer must exist before another termination can share it.
  const Completion bearers =
      gather(order.contexts.size() - order.bundles.size(),
             [attempt, contexts, conclude](const Result<void, Error>& result) {
               if (result && !attempt->order.bundles.empty()) {
                 reserve_bundled(attempt->order, *contexts, conclude);
               } else {
                 conclude(result);
               }
             });
  for (std::size_t index = 0; index < order.contexts.size(); ++index) {
    contexts->push_back(std::make_shared<Context>(gateway, ++last_context_id_, order.call_id));
    if (const auto lender = order.lenders.find(index); lender != order.lenders.end()) {
      contexts->back()->join(*lender->second, order.contexts[index], bearers);
    } else if (!order.bundles.contains(index)) {
      contexts->back()->reserve(order.contexts[index], bearers);
    }
  }
}

void GatewayPool::reserve_bundled(const Order& order, const Contexts& contexts, Completion done) {
  const Completion all = gather(order.bundles.size(), std::move(done));
  for (const auto& [member, lender] : order.bundles) {
    contexts[member]->join(*contexts[lender], order.contexts[member], all);
  }
}

}  // namespace limen::alg::iq
