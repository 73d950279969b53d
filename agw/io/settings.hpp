#pragma once

#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "common/address.hpp"
#include "common/config.hpp"

// The `io` and `realms` keys of the configuration; docs/forwarding.md describes each.
namespace limen::agw::io {

enum class DriverKind : std::uint8_t { kSocket, kAfPacket, kAfXdp, kMemif, kPci };

[[nodiscard]] std::string_view name(DriverKind kind);

inline constexpr unsigned kMaxCores = 64;
inline constexpr std::size_t kMaxAddresses = 256;  // Over all realms.
inline constexpr std::uint8_t kMaxDscp = 63;

// The DPDK port that goes with one kernel interface.
struct InterfaceSettings {
  std::optional<unsigned> queues;
  std::string device;            // pci: DPDK's name for the device, and any arguments.
  std::filesystem::path socket;  // memif: where the gateway listens.
  std::uint32_t id = 0;          // memif.
};

// More than any core takes in.
inline constexpr std::uint32_t kUnlimitedPacketRate = 1'000'000'000;

struct IoSettings {
  DriverKind driver = DriverKind::kSocket;
  unsigned cores = 1;
  std::vector<unsigned> cpus;  // One for each core, or none to leave it to the scheduler.
  bool spin = false;
  std::uint32_t port_packet_rate = 20'000;  // A second. Beyond it a port counts as flooded.
  bool huge_pages = false;
  bool flow_rules = true;
  std::vector<std::string> eal_arguments;
  std::map<std::string, InterfaceSettings> interfaces;
};

struct RealmAddress {
  IpAddress local;
  IpAddress advertised;  // The same, unless a one-to-one NAT stands in front.
};

struct Realm {
  std::string name;
  std::vector<RealmAddress> addresses;  // Never empty. Each has the whole range of ports.
  config::PortRange ports;              // From an even port to an odd one.
  std::uint8_t dscp = 46;               // Expedited Forwarding (RFC 4594 4.1).
  std::string interface;                // Empty for the one that has each address.
  std::vector<IpNetwork> destinations;  // The only ones to send to. Empty to go by the routes.
  std::vector<IpNetwork> excluded_destinations;  // Unless `destinations` has a longer prefix.

  [[nodiscard]] std::size_t port_pairs() const { return (ports.last - ports.first + 1U) / 2; }
};

// Each takes the value of its own key, and throws config::Error. `io` may be absent.
[[nodiscard]] IoSettings read_io_settings(const config::Value& io);
[[nodiscard]] std::vector<Realm> read_realms(const config::Value& realms);

}  // namespace limen::agw::io
