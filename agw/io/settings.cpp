#include "agw/io/settings.hpp"

#include <algorithm>
#include <array>

#include <fmt/core.h>
#include <net/if.h>
#include <sched.h>
#include <sys/un.h>

namespace limen::agw::io {
namespace {

constexpr std::array<std::string_view, 5> kDriverNames{"socket", "af_packet", "af_xdp", "memif",
                                                       "pci"};
constexpr unsigned kMaxQueues = 128;

void refuse_unless(const config::Value& key, DriverKind driver, DriverKind needed) {
  if (key && driver != needed) {
    key.fail(fmt::format("only the {} driver has this key", name(needed)));
  }
}

InterfaceSettings read_interface(const config::Value& value, DriverKind driver) {
  const auto keys = value.with_keys({"queues", "device", "socket", "id"});
  refuse_unless(keys["device"], driver, DriverKind::kPci);
  refuse_unless(keys["socket"], driver, DriverKind::kMemif);
  refuse_unless(keys["id"], driver, DriverKind::kMemif);

  InterfaceSettings interface;
  if (const auto queues = keys["queues"]) {
    interface.queues = queues.number(1, kMaxQueues);
  }
  if (driver == DriverKind::kPci) {
    interface.device = keys["device"].text();
  }
  if (driver == DriverKind::kMemif) {
    interface.socket = std::filesystem::absolute(keys["socket"].path());
    const std::string& path = interface.socket.native();
    if (path.size() >= sizeof(sockaddr_un::sun_path) || path.find(',') != std::string::npos) {
      keys["socket"].expected("a path of at most 107 bytes in all, with no comma");
    }
    interface.id = keys["id"] ? keys["id"].number(0, UINT32_MAX) : 0;
  }
  return interface;
}

void read_interfaces(const config::Value& value, IoSettings& io) {
  for (const auto& [interface, keys] : value.entries()) {
    if (interface.empty() || interface.size() >= IFNAMSIZ) {
      keys.fail("expected the name of a network interface");
    }
    io.interfaces[interface] = read_interface(keys, io.driver);
  }
  if (io.interfaces.empty() && (io.driver == DriverKind::kMemif || io.driver == DriverKind::kPci)) {
    value.expected(fmt::format("a {} port for each TAP interface", name(io.driver)));
  }
}

// The last of those that the process may use, since a host's own work gathers on the first.
std::vector<unsigned> choose_cpus(const config::Value& cpus, unsigned cores) {
  cpu_set_t allowed{};
  sched_getaffinity(0, sizeof(allowed), &allowed);  // A failure leaves it empty.
  std::vector<unsigned> chosen;
  for (unsigned cpu = CPU_SETSIZE; cpu-- > 0 && chosen.size() < cores;) {
    if (CPU_ISSET(cpu, &allowed)) {
      chosen.push_back(cpu);
    }
  }
  if (chosen.size() < cores) {
    cpus.fail(fmt::format("{} cores cannot each have one of {} CPUs", cores, chosen.size()));
  }
  return chosen;
}

void read_cores(const config::Value& keys, IoSettings& io) {
  const auto cpus = keys["cpus"];
  const bool automatic = cpus && cpus.items().size() == 1 && cpus.items()[0].text() == "auto";
  if (cpus && !automatic) {
    for (const auto& item : cpus.items()) {
      const unsigned cpu = item.number(0, CPU_SETSIZE - 1);
      if (std::ranges::count(io.cpus, cpu) > 0) {
        item.fail("the CPU is given twice");
      }
      io.cpus.push_back(cpu);
    }
    if (io.cpus.empty() || io.cpus.size() > kMaxCores) {
      cpus.expected(fmt::format("from 1 to {} CPUs", kMaxCores));
    }
    io.cores = static_cast<unsigned>(io.cpus.size());
  }
  if (const auto cores = keys["cores"]) {
    io.cores = cores.number(1, kMaxCores);
    if (!io.cpus.empty() && io.cores != io.cpus.size()) {
      cores.expected(fmt::format("{}, one for each of `cpus`", io.cpus.size()));
    }
  }
  if (automatic) {
    io.cpus = choose_cpus(cpus, io.cores);
  }
}

std::vector<RealmAddress> read_addresses(const config::Value& realm) {
  std::vector<RealmAddress> addresses;
  if (!realm["address"] || realm["address"].items().empty()) {
    realm["address"].expected("an address of this host, or a list of them");
  }
  for (const auto& item : realm["address"].items()) {
    const IpAddress address = item.address();
    if (std::ranges::count(addresses, address, &RealmAddress::local) > 0) {
      item.fail("the address is given twice");
    }
    addresses.push_back({address, address});
  }
  if (const auto advertised = realm["advertised_address"]) {
    const auto items = advertised.items();
    if (items.size() != addresses.size()) {
      advertised.expected(fmt::format("one for each address, {} in all", addresses.size()));
    }
    for (std::size_t i = 0; i < items.size(); ++i) {
      addresses[i].advertised = items[i].address();
      if (addresses[i].advertised.is_v4() != addresses[i].local.is_v4()) {
        items[i].expected("an address of the same IP version as " + addresses[i].local.text());
      }
    }
  }
  return addresses;
}

// Narrows the range to whole pairs: RTP on the even port, RTCP on the next (RFC 3550 11).
config::PortRange read_port_pairs(const config::Value& value) {
  const config::PortRange range = value.port_range();
  const unsigned first = (range.first + 1U) & ~1U;
  const unsigned end = (range.last + 1U) & ~1U;
  if (first >= end) {
    value.expected("a range with at least one even port and the odd port above it");
  }
  return {static_cast<std::uint16_t>(first), static_cast<std::uint16_t>(end - 1)};
}

std::vector<IpNetwork> read_networks(const config::Value& value) {
  std::vector<IpNetwork> networks;
  for (const auto& item : value.items()) {
    networks.push_back(item.network());
  }
  if (networks.empty()) {
    value.expected("a network, or a list of them");
  }
  return networks;
}

bool share_ports(const Realm& a, const Realm& b) {
  const auto same_address = [](const RealmAddress& x, const RealmAddress& y) {
    return x.local == y.local;
  };
  return a.ports.first <= b.ports.last && b.ports.first <= a.ports.last &&
         std::ranges::find_first_of(a.addresses, b.addresses, same_address) != a.addresses.end();
}

}  // namespace

std::string_view name(DriverKind kind) { return kDriverNames.at(static_cast<std::size_t>(kind)); }

IoSettings read_io_settings(const config::Value& io) {
  const auto keys = io.with_keys({"driver", "cores", "cpus", "idle", "huge_pages", "flow_rules",
                                  "port_packet_rate", "eal_arguments", "interfaces"});
  IoSettings settings;
  if (const auto driver = keys["driver"]) {
    settings.driver = static_cast<DriverKind>(driver.one_of(kDriverNames));
  }
  read_cores(keys, settings);
  if (const auto idle = keys["idle"]) {
    settings.spin = idle.choice<bool>({{"sleep", false}, {"spin", true}});
  }
  if (const auto rate = keys["port_packet_rate"]) {
    settings.port_packet_rate = rate.number(100, kUnlimitedPacketRate);
  }
  settings.huge_pages =
      keys["huge_pages"] ? keys["huge_pages"].boolean() : settings.driver == DriverKind::kPci;
  refuse_unless(keys["flow_rules"], settings.driver, DriverKind::kPci);
  settings.flow_rules = !keys["flow_rules"] || keys["flow_rules"].boolean();
  if (const auto arguments = keys["eal_arguments"]) {
    for (const auto& item : arguments.items()) {
      settings.eal_arguments.push_back(item.text());
    }
  }
  read_interfaces(keys["interfaces"], settings);
  return settings;
}

std::vector<Realm> read_realms(const config::Value& realms) {
  std::vector<Realm> found;
  std::size_t addresses = 0;
  for (const auto& [realm_name, value] : realms.entries()) {
    const auto keys = value.with_keys({"address", "advertised_address", "ports", "dscp",
                                       "interface", "destinations", "excluded_destinations"});
    Realm realm{realm_name, read_addresses(keys), read_port_pairs(keys["ports"])};
    if (const auto dscp = keys["dscp"]) {
      realm.dscp = static_cast<std::uint8_t>(dscp.number(0, kMaxDscp));
    }
    if (const auto interface = keys["interface"]) {
      realm.interface = interface.text();
    }
    if (const auto destinations = keys["destinations"]) {
      realm.destinations = read_networks(destinations);
    }
    if (const auto excluded = keys["excluded_destinations"]) {
      realm.excluded_destinations = read_networks(excluded);
    }
    for (const Realm& other : found) {
      if (share_ports(realm, other)) {
        keys["ports"].fail(
            fmt::format("the range overlaps that of realm {}, on the same address", other.name));
      }
    }
    addresses += realm.addresses.size();
    if (addresses > kMaxAddresses) {
      keys["address"].fail(fmt::format("the realms have more than {} addresses", kMaxAddresses));
    }
    found.push_back(std::move(realm));
  }
  if (found.empty()) {
    realms.expected("at least one realm, with its address and ports");
  }
  return found;
}

}  // namespace limen::agw::io
