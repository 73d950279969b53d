#pragma once

#include <compare>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "agw/io/frame.hpp"

struct mnl_socket;
struct nlmsghdr;

namespace limen::agw::io::kernel {

struct NeighbourKey {
  int interface = 0;
  IpAddress address;

  auto operator<=>(const NeighbourKey&) const = default;
};

struct Neighbour {
  enum class State : std::uint8_t {
    kUnknown,    // No entry, or the kernel is asking.
    kReachable,  // Also one that needs no confirming.
    kStale,      // Usable, but the kernel checks it only if told that it is in use.
    kFailed,
  };

  NeighbourKey key;
  State state = State::kUnknown;
  MacAddress mac{};
};

struct UnicastRoute {
  NeighbourKey next_hop;
  std::optional<unsigned> mtu;
};

// Where the kernel would put a packet.
struct Egress {
  bool local = false;  // It would stay on this host.
  int interface = 0;
};

// The kernel's routing and neighbour tables, over rtnetlink. For one thread.
class Netlink {
 public:
  struct News {
    std::vector<Neighbour> neighbours;
    bool routes_changed = false;
    bool incomplete = false;  // Some was lost, so nothing learnt before can be trusted.
  };

  enum class Interest : std::uint8_t { kAnswers, kAnswersAndNews };

  // Throws std::runtime_error with the cause.
  explicit Netlink(Interest interest = Interest::kAnswersAndNews);

  // Nothing unless there is a route to one host. It allocates nothing.
  [[nodiscard]] std::optional<Egress> egress(const IpAddress& from, const IpAddress& to);
  [[nodiscard]] std::optional<UnicastRoute> route(const IpAddress& from, const IpAddress& to);
  [[nodiscard]] Neighbour neighbour(const NeighbourKey& key);
  // Has the kernel resolve or confirm an entry, as sending through it would.
  void use(const NeighbourKey& key);
  [[nodiscard]] std::vector<Neighbour> permanent_neighbours(int interface);
  void make_permanent(const Neighbour& neighbour);

  // Readable when there is news.
  [[nodiscard]] int news_descriptor() const;
  [[nodiscard]] News read_news();

 private:
  using Socket = std::unique_ptr<mnl_socket, int (*)(mnl_socket*)>;

  [[nodiscard]] nlmsghdr* begin_request(std::uint16_t type, std::uint16_t flags);
  [[nodiscard]] nlmsghdr* begin_neighbour_request(std::uint16_t type, std::uint16_t flags,
                                                  const NeighbourKey& key, std::uint8_t use);
  // Null if the kernel answers with an error, or a bare acknowledgement.
  const nlmsghdr* ask(const nlmsghdr* request);
  [[nodiscard]] const nlmsghdr* ask_route(const IpAddress& from, const IpAddress& to);

  Socket requests_;
  Socket news_;
  std::uint32_t sequence_ = 0;
  std::vector<char> buffer_;
};

}  // namespace limen::agw::io::kernel
