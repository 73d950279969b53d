#pragma once

#include <array>
#include <atomic>
#include <cstddef>
#include <optional>
#include <thread>
#include <unordered_map>
#include <vector>

#include "agw/io/port_hash.hpp"
#include "agw/ledger/shelf.hpp"
#include "agw/pipeline/association_keys.hpp"

namespace limen::agw::pipeline {

// What an earlier process left of one DTLS port.
struct Bequest {
  Bequest() = default;
  // Its keys will be saved in `slot`, unless that is empty.
  explicit Bequest(ledger::Slot slot);
  // The slot is empty if there was none.
  [[nodiscard]] static Bequest of(const Endpoint& local, ledger::Shelf& bearers,
                                  const srtp::Engine& engine);

  ledger::Slot saved;                   // SavedBearer.
  std::array<AssociationKeys, 2> keys;  // By component.
};

// Takes up the bequests of many ports on a thread of its own, ahead of the one that resumes their
// calls. To derive their keys is a quarter of that work, and every call is silent meanwhile.
class Heritage {
 public:
  // `ports` are connection addresses, in the order of need. The shelf and the engine outlive it.
  Heritage(const std::vector<Endpoint>& ports, ledger::Shelf& bearers, const srtp::Engine& engine);

  // Waits until it is ready. Each is given out once.
  [[nodiscard]] std::optional<Bequest> take(const Endpoint& local);

 private:
  std::unordered_map<Endpoint, std::size_t, io::PortHash> places_;
  std::vector<Bequest> bequests_;  // The thread's, but for the first `ready_`.
  std::atomic<std::size_t> ready_ = 0;
  std::jthread thread_;
};

}  // namespace limen::agw::pipeline
