#include "alg/security/ipsec/settings.hpp"

#include <algorithm>
#include <limits>

#include <fmt/core.h>

#include "common/text.hpp"

namespace limen::alg::security::ipsec {
namespace {

// An old set, its successor and an attempt beside them each need a port of their own.
constexpr int kFewestPorts = 3;
constexpr int kMostPorts = 64;
constexpr std::uint32_t kFirstUnreservedSpi = 256;  // RFC 4303 2.1.
// The kernel counts in whole seconds, and a set is renewed after each quarter.
constexpr std::chrono::seconds kLeastOrphanTimeout{8};

std::vector<AlgorithmPair> read_algorithms(const config::Value& list) {
  std::vector<AlgorithmPair> pairs;
  for (const config::Value& item : list.items()) {
    const std::string text = item.text();
    const auto names = split(text, '/');
    const auto pair = AlgorithmPair::parse(names.front(), names.back());
    if (names.size() != 2 || !pair) {
      item.expected("an alg/ealg pair, one of " + listed(all_pairs()));
    }
    if (std::ranges::find(pairs, *pair) != pairs.end()) {
      item.fail(fmt::format("{} is listed twice", pair->text()));
    }
    pairs.push_back(*pair);
  }
  if (pairs.empty()) {
    list.expected("at least one alg/ealg pair");
  }
  return pairs;
}

config::PortRange read_pool(const config::Value& value) {
  const config::PortRange range = value.port_range();
  const int count = range.last - range.first + 1;
  if (range.first < 1024 || count < kFewestPorts || count > kMostPorts) {
    value.expected(fmt::format("{} to {} ports, from 1024 up", kFewestPorts, kMostPorts));
  }
  return range;
}

SpiRange read_spis(const config::Value& value) {
  const std::string text = value.text();
  const auto ends = split(text, '-');
  const auto first = parse_number<std::uint32_t>(ends.front());
  const auto last = parse_number<std::uint32_t>(ends.back());
  if (ends.size() != 2 || !first || !last || *first < kFirstUnreservedSpi || *first >= *last) {
    value.expected("a range within 256-4294967295");
  }
  return {*first, *last};
}

void check_ports(const Settings& settings, const config::Value& ipsec,
                 std::span<const std::uint16_t> taken) {
  const config::PortRange& server = settings.server_ports;
  const config::PortRange& client = settings.client_ports;
  if (server.first <= client.last && client.first <= server.last) {
    ipsec.fail(fmt::format("server_ports {}-{} and client_ports {}-{} overlap", server.first,
                           server.last, client.first, client.last));
  }
  std::vector<std::uint16_t> others{kEncapsulationPort, 5060, 5061};  // TS 33.203 7.1.
  others.insert(others.end(), taken.begin(), taken.end());
  for (const std::uint16_t port : others) {
    if (settings.is_protected_port(port)) {
      ipsec[server.contains(port) ? "server_ports" : "client_ports"].fail(
          fmt::format("port {} has another use and cannot be a protected port", port));
    }
  }
}

}  // namespace

Settings read_settings(const config::Value& ipsec, std::span<const std::uint16_t> taken) {
  const config::Value keys = ipsec.with_keys({"algorithms", "server_ports", "client_ports", "spis",
                                              "nat_traversal", "socket_mark", "orphan_timeout"});
  Settings settings;
  if (const auto algorithms = keys["algorithms"]) {
    settings.algorithms = read_algorithms(algorithms);
  }
  if (const auto ports = keys["server_ports"]) {
    settings.server_ports = read_pool(ports);
  }
  if (const auto ports = keys["client_ports"]) {
    settings.client_ports = read_pool(ports);
  }
  if (const auto spis = keys["spis"]) {
    settings.spis = read_spis(spis);
  }
  if (const auto nat_traversal = keys["nat_traversal"]) {
    settings.nat_traversal = nat_traversal.boolean();
  }
  if (const auto mark = keys["socket_mark"]) {
    settings.socket_mark = mark.number(0, std::numeric_limits<std::uint32_t>::max());
  }
  if (const auto timeout = keys["orphan_timeout"]) {
    settings.orphan_timeout =
        std::chrono::ceil<std::chrono::seconds>(timeout.duration(kLeastOrphanTimeout));
  }
  check_ports(settings, keys, taken);
  return settings;
}

std::vector<Mechanism> allowed_entries(const Settings& settings) {
  std::vector<Mechanism> entries;
  entries.reserve(settings.algorithms.size());
  for (const auto& [alg, ealg] : settings.algorithms) {
    entries.push_back({std::string(kMechanism),
                       {{"alg", std::string(name(alg))}, {"ealg", std::string(name(ealg))}}});
  }
  return entries;
}

std::vector<Endpoint> protected_endpoints(const Settings& settings,
                                          std::span<const IpAddress> addresses) {
  std::vector<Endpoint> endpoints;
  for (const IpAddress& address : addresses) {
    for (const config::PortRange& pool : {settings.server_ports, settings.client_ports}) {
      for (unsigned port = pool.first; port <= pool.last; ++port) {
        endpoints.push_back({address, static_cast<std::uint16_t>(port)});
      }
    }
  }
  return endpoints;
}

std::vector<transport::Listener> protected_listeners(const Settings& settings,
                                                     std::span<const IpAddress> addresses) {
  std::vector<transport::Listener> listeners;
  for (const Endpoint& endpoint : protected_endpoints(settings, addresses)) {
    for (const auto protocol : {transport::Protocol::kUdp, transport::Protocol::kTcp}) {
      transport::Listener& listener = listeners.emplace_back();
      listener.protocol = protocol;
      listener.endpoint = endpoint;
      listener.connect_from_port = true;
      listener.mark = settings.socket_mark;
      // A connection that outlived the process would outlive the policies, and resend in clear.
      listener.reset_on_close = true;
    }
  }
  return listeners;
}

}  // namespace limen::alg::security::ipsec
