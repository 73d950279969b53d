#pragma once

#include <array>
#include <cstdint>

#include "agw/bundle/bundle.hpp"
#include "agw/ice/agent.hpp"
#include "agw/ledger/cell.hpp"
#include "agw/ledger/shelf.hpp"
#include "common/address.hpp"

// What the forwarding plane learns from packets, and a restart could not learn from signalling. It
// is written when it changes, by the thread that changes it.
namespace limen::agw::pipeline {

// Of the slots of a connection address.
[[nodiscard]] ledger::Name name_of_port(const Endpoint& local);

struct SavedFlow {
  Endpoint signalled;  // The latch counts only while this is still the remote descriptor's.
  Endpoint remote;
  std::uint16_t latch = 0;

  bool operator==(const SavedFlow&) const = default;
};

struct SavedFlows : ledger::Cell<std::array<SavedFlow, 2>> {
  static const ledger::Layout kLayout;
};

// Of one component's DTLS-SRTP association.
struct SavedKeys {
  static constexpr std::size_t kRoom = 46;

  std::uint32_t generation = 0;
  std::uint32_t suite = 0;
  std::array<std::uint8_t, kRoom> local{};
  std::array<std::uint8_t, kRoom> remote{};
};

// Of two, the higher generation is in force, and the other is its fallback.
using SavedAssociations = std::array<ledger::Cell<SavedKeys>, 2>;

struct SavedBearer {
  static const ledger::Layout kLayout;

  std::array<SavedAssociations, 2> keys;  // By component. The handshake thread's.
  ledger::Cell<ice::Agent::Memory> ice;
  ledger::Cell<bundle::Bundle::Memory> bundle;
};

}  // namespace limen::agw::pipeline
