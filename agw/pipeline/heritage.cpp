#include "agw/pipeline/heritage.hpp"

namespace limen::agw::pipeline {

Bequest::Bequest(ledger::Slot slot) : saved(std::move(slot)) {
  if (auto* const bearer = static_cast<SavedBearer*>(saved.cold())) {
    keys = {AssociationKeys(bearer->keys[0]), AssociationKeys(bearer->keys[1])};
  }
}

Bequest Bequest::of(const Endpoint& local, ledger::Shelf& bearers, const srtp::Engine& engine) {
  Bequest bequest(bearers.inherit(name_of_port(local)));
  for (AssociationKeys& component : bequest.keys) {
    component.resume(engine);
  }
  return bequest;
}

Heritage::Heritage(const std::vector<Endpoint>& ports, ledger::Shelf& bearers,
                   const srtp::Engine& engine) {
  std::vector<Endpoint> distinct;  // A bundle's is named for each of its users.
  places_.reserve(ports.size());
  for (const Endpoint& local : ports) {
    if (places_.emplace(local, distinct.size()).second) {
      distinct.push_back(local);
    }
  }
  bequests_.resize(distinct.size());
  thread_ = std::jthread([this, distinct = std::move(distinct), &bearers, &engine] {
    for (std::size_t place = 0; place < distinct.size(); ++place) {
      bequests_[place] = Bequest::of(distinct[place], bearers, engine);
      ready_.store(place + 1, std::memory_order_release);
      ready_.notify_one();
    }
  });
}

std::optional<Bequest> Heritage::take(const Endpoint& local) {
  const auto found = places_.extract(local);
  if (!found) {
    return std::nullopt;
  }
  for (std::size_t ready = 0; (ready = ready_.load(std::memory_order_acquire)) <= found.mapped();) {
    ready_.wait(ready, std::memory_order_relaxed);
  }
  return std::move(bequests_[found.mapped()]);
}

}  // namespace limen::agw::pipeline
