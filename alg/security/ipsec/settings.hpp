#pragma once

#include <chrono>
#include <cstdint>
#include <span>
#include <vector>

#include "alg/security/ipsec/algorithms.hpp"
#include "alg/security/mechanism.hpp"
#include "alg/transport/settings.hpp"
#include "common/address.hpp"
#include "common/config.hpp"

namespace limen::alg::security::ipsec {

// Where ESP in UDP arrives (RFC 3948; TS 33.203 M.7.2).
inline constexpr std::uint16_t kEncapsulationPort = 4500;

struct SpiRange {
  std::uint32_t first = 0x1'0000;
  std::uint32_t last = 0x7fff'ffff;
};

// docs/ipsec.md describes each key.
struct Settings {
  std::vector<AlgorithmPair> algorithms = all_pairs();  // In order of preference.
  config::PortRange server_ports{5100, 5107};
  config::PortRange client_ports{5110, 5117};
  SpiRange spis;
  bool nat_traversal = true;
  std::uint32_t socket_mark = 0xf;
  std::chrono::seconds orphan_timeout = std::chrono::hours(1);

  [[nodiscard]] bool is_protected_port(std::uint16_t port) const {
    return server_ports.contains(port) || client_ports.contains(port);
  }
};

// Reads `sec_agree.ipsec`, which may be absent. `taken` are the access side's other ports.
[[nodiscard]] Settings read_settings(const config::Value& ipsec,
                                     std::span<const std::uint16_t> taken);

// One entry for each allowed pair, without SPIs or ports: for the Security-Server of a 421 or 494.
[[nodiscard]] std::vector<Mechanism> allowed_entries(const Settings& settings);

// Each protected port of each access address.
[[nodiscard]] std::vector<Endpoint> protected_endpoints(const Settings& settings,
                                                        std::span<const IpAddress> addresses);

// UDP and TCP on each of those.
[[nodiscard]] std::vector<transport::Listener> protected_listeners(
    const Settings& settings, std::span<const IpAddress> addresses);

}  // namespace limen::alg::security::ipsec
