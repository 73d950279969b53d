#include "alg/security/ipsec/kernel_database.hpp"

#include <algorithm>
#include <cerrno>
#include <cstddef>
#include <filesystem>
#include <fstream>
#include <map>
#include <stdexcept>
#include <utility>
#include <vector>

#include <netinet/udp.h>
#include <sys/un.h>

#include "alg/security/ipsec/clock_steps.hpp"
#include "alg/security/ipsec/set_table.hpp"
#include "alg/security/ipsec/xfrm.hpp"
#include "common/log.hpp"
#include "common/socket.hpp"

namespace limen::alg::security::ipsec {
namespace {

// An abstract socket's name is as wide as the SA database, one network namespace, and dies with
// its process. Whoever holds it may take Limen's entries for that address to be leftovers.
UniqueFd claim_address(const IpAddress& address) {
  const std::string name = std::string(1, '\0') + "limen/ipsec/" + address.text();
  sockaddr_un place{.sun_family = AF_UNIX};
  name.copy(place.sun_path, sizeof(place.sun_path));
  const auto size = static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + name.size());
  UniqueFd socket(::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
  if (!socket || ::bind(socket.get(), reinterpret_cast<const sockaddr*>(&place), size) != 0) {
    throw std::runtime_error(
        fmt::format("cannot serve ipsec-3gpp on {}: {}", address.text(),
                    errno == EADDRINUSE ? "another ims-alg does" : error_text(errno)));
  }
  return socket;
}

// Tries each pair, which also loads its modules before any phone has to wait for them.
void check_esp(Kernel& kernel, const Settings& settings, const IpAddress& address) {
  std::vector<AlgorithmPair> missing;
  KernelError last;
  for (const AlgorithmPair& pair : settings.algorithms) {
    const Endpoint nowhere{address, settings.server_ports.first};
    const Sa probe{.link = {nowhere, nowhere}, .spi = 255, .algorithms = pair};  // A reserved SPI.
    const auto tried = kernel.add_sa(probe, throwaway_keys(pair)).and_then([&] {
      return kernel.remove_sa(probe);
    });
    if (tried) {
      continue;
    }
    last = tried.error();
    if (last.number == EPROTONOSUPPORT || last.number == EAFNOSUPPORT) {
      throw std::runtime_error(fmt::format(
          "ipsec-3gpp needs ESP, and this kernel has no ESP for {}; load it, or take ipsec-3gpp "
          "out of sec_agree.mechanisms",
          address.is_v4() ? "IPv4 (module esp4, CONFIG_INET_ESP)"
                          : "IPv6 (module esp6, CONFIG_INET6_ESP)"));
    }
    missing.push_back(pair);
  }
  if (!missing.empty()) {
    throw std::runtime_error(
        fmt::format("ipsec-3gpp: this kernel has no ESP with {}: {}; load the modules, or choose "
                    "others in sec_agree.ipsec.algorithms",
                    listed(missing), last.text));
  }
}

// These settings let IPv4 packets pass every policy. Linux turns them on for `lo`.
void check_policies_apply(const IpAddress& address) {
  if (!address.is_v4()) {
    return;
  }
  std::error_code unreadable;
  for (const auto& entry :
       std::filesystem::directory_iterator("/proc/sys/net/ipv4/conf", unreadable)) {
    const std::string interface = entry.path().filename();
    if (interface == "lo" && !address.is_loopback()) {
      continue;
    }
    for (const char* const setting : {"disable_policy", "disable_xfrm"}) {
      if (std::ifstream(entry.path() / setting).get() != '1') {
        continue;
      }
      const std::string problem =
          fmt::format("net.ipv4.conf.{}.{} is 1, which lets clear packets pass the protected ports",
                      interface, setting);
      if (interface == "all" || interface == "lo") {
        throw std::runtime_error("ipsec-3gpp: " + problem);
      }
      log::warning("ipsec: {}; no phone must be reached that way", problem);
    }
  }
}

// The kernel takes ESP and keep-alives off this socket. Nobody reads the rest, so it overflows.
UniqueFd open_encapsulation(const IpAddress& address) {
  const Endpoint endpoint{address, kEncapsulationPort};
  const SocketAddress place(endpoint);
  const int encapsulation = UDP_ENCAP_ESPINUDP;
  const int least = 0;
  UniqueFd socket(::socket(place.family(), SOCK_DGRAM | SOCK_CLOEXEC, 0));
  if (!socket || ::setsockopt(socket.get(), SOL_UDP, UDP_ENCAP, &encapsulation, sizeof(int)) != 0 ||
      ::setsockopt(socket.get(), SOL_SOCKET, SO_RCVBUF, &least, sizeof(int)) != 0 ||
      ::bind(socket.get(), place.get(), place.size()) != 0) {
    throw std::runtime_error(
        fmt::format("cannot receive ESP in UDP on {}, as sec_agree.ipsec.nat_traversal asks: {}",
                    endpoint.text(), error_text(errno)));
  }
  return socket;
}

// XFRM as this process's own for its access addresses. A predecessor's sets wait to be claimed
// or removed, and at last nothing is left.
class Tenancy final : public Xfrm {
 public:
  Tenancy(std::span<const IpAddress> addresses, std::chrono::seconds lifetime)
      : Xfrm(lifetime), addresses_(addresses.begin(), addresses.end()) {
    for (const IpAddress& address : addresses_) {
      sockets_.push_back(claim_address(address));
    }
    // Blocks and probes are made anew, before any protected port listens.
    const auto removed = remove_all(addresses_, [this](const Name& entry, auto encapsulation) {
      const bool of_a_set = entry.source.port != 0 && entry.destination.port != 0 &&
                            entry.source != entry.destination;
      return of_a_set && unclaimed_.emplace(entry, encapsulation).second;
    });
    if (!removed) {
      throw std::runtime_error("cannot remove the SAs of an earlier run: " + removed.error().text);
    }
  }
  Tenancy(const Tenancy&) = delete;
  Tenancy& operator=(const Tenancy&) = delete;
  ~Tenancy() override {
    if (const auto removed = remove_all(addresses_, [](auto&&...) { return false; }); !removed) {
      log::error("ipsec: cannot remove the policies: {}", removed.error().text);
    }
  }

  bool claim(std::span<Sa> sas) override {
    const auto is_whole = [this](const Sa& sa) {
      return unclaimed_.contains(Name::of_sa(sa)) && unclaimed_.contains(Name::of_policy(sa));
    };
    if (!std::ranges::all_of(sas, is_whole)) {
      return false;
    }
    for (Sa& sa : sas) {
      if (const auto ports = unclaimed_[Name::of_sa(sa)]) {
        sa.nat_port = sa.direction == Direction::kInbound ? ports->source : ports->destination;
      }
      unclaimed_.erase(Name::of_sa(sa));
      unclaimed_.erase(Name::of_policy(sa));
    }
    return true;
  }

  void remove_unclaimed() override {
    if (unclaimed_.empty()) {
      return;
    }
    const auto removed = remove_all(
        addresses_, [this](const Name& entry, auto) { return !unclaimed_.contains(entry); });
    unclaimed_.clear();
    if (removed) {
      log::warning("ipsec: removed {} SAs and policies that an earlier run left", *removed);
    } else {
      log::error("ipsec: cannot remove the SAs of an earlier run: {}", removed.error().text);
    }
  }

  void prepare(const Settings& settings) {
    for (const IpAddress& address : addresses_) {
      check_esp(*this, settings, address);
      check_policies_apply(address);
      if (settings.nat_traversal) {
        sockets_.push_back(open_encapsulation(address));
      }
    }
    for (const Endpoint& endpoint : protected_endpoints(settings, addresses_)) {
      if (const auto blocked = block(endpoint); !blocked) {
        throw std::runtime_error(
            fmt::format("cannot protect {}: {}", endpoint.text(), blocked.error().text));
      }
    }
  }

 private:
  std::vector<IpAddress> addresses_;
  std::vector<UniqueFd> sockets_;
  std::map<Name, std::optional<Encapsulation>> unclaimed_;
};

class WatchedTable final : public SetTable {
 public:
  WatchedTable(std::unique_ptr<Kernel> kernel, int mappings, transport::EventLoop& loop,
               const Settings& settings)
      : SetTable(std::move(kernel), loop.timers(), settings),
        timers_(loop.timers()),
        mappings_watch_(loop.watch(mappings, [this] { follow_nat(); })),
        steps_watch_(loop.watch(steps_.descriptor(), [this] { take_turn(); })),
        next_turn_(timers_.after({}, [this] { take_turn(); })) {}

 private:
  // By the clock itself: after a stall the timers' time lags, and would run all batches in a row.
  void take_turn() {
    const Instant now = Clock::now();
    renew_batch(now, steps_.take());
    next_turn_ = timers_.after(next_batch(Clock::now()) - timers_.now(), [this] { take_turn(); });
  }

  TimerQueue& timers_;
  ClockSteps steps_;
  std::shared_ptr<void> mappings_watch_;
  std::shared_ptr<void> steps_watch_;
  Timer next_turn_;
};

}  // namespace

std::unique_ptr<KernelDatabase> KernelDatabase::open(transport::EventLoop& loop,
                                                     const Settings& settings,
                                                     std::span<const IpAddress> addresses) {
  auto kernel = std::make_unique<Tenancy>(addresses, settings.orphan_timeout);
  kernel->prepare(settings);
  const int mappings = kernel->mapping_descriptor();
  return std::make_unique<WatchedTable>(std::move(kernel), mappings, loop, settings);
}

}  // namespace limen::alg::security::ipsec
