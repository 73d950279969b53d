#include "agw/io/kernel/netlink.hpp"

#include <algorithm>
#include <cstring>
#include <map>

#include <libmnl/libmnl.h>
#include <linux/rtnetlink.h>

#include "agw/io/system.hpp"

namespace limen::agw::io::kernel {
namespace {

constexpr std::size_t kBufferSize = 32768;
constexpr int kNewsPerRead = 256;

using Bytes = std::span<const std::uint8_t>;

class Attributes {
 public:
  explicit Attributes(Bytes bytes) {
    mnl_attr_parse_payload(bytes.data(), bytes.size(), &Attributes::add, this);
  }
  Attributes(const nlmsghdr& message, unsigned header_size) {
    mnl_attr_parse(&message, header_size, &Attributes::add, this);
  }

  // Empty if absent.
  [[nodiscard]] Bytes bytes(std::uint16_t type) const {
    const auto found = by_type_.find(type);
    return found == by_type_.end() ? Bytes() : found->second;
  }

  template <typename Value>
  [[nodiscard]] std::optional<Value> value(std::uint16_t type) const {
    Value found{};
    if (bytes(type).size() != sizeof(found)) {
      return std::nullopt;
    }
    std::memcpy(&found, bytes(type).data(), sizeof(found));
    return found;
  }

  [[nodiscard]] std::optional<IpAddress> address(std::uint16_t type, std::size_t skip = 0) const {
    const Bytes found = bytes(type);
    if (found.size() != skip + 4 && found.size() != skip + 16) {
      return std::nullopt;
    }
    return IpAddress::from_bytes(found.subspan(skip));
  }

 private:
  static int add(const nlattr* attribute, void* self) noexcept {
    static_cast<Attributes*>(self)->by_type_[mnl_attr_get_type(attribute)] = {
        static_cast<const std::uint8_t*>(mnl_attr_get_payload(attribute)),
        mnl_attr_get_payload_len(attribute)};
    return MNL_CB_OK;
  }

  std::map<std::uint16_t, Bytes> by_type_;
};

std::uint8_t family_of(const IpAddress& address) { return address.is_v4() ? AF_INET : AF_INET6; }

void put_address(nlmsghdr* message, std::uint16_t type, const IpAddress& address) {
  mnl_attr_put(message, type, address.bytes().size(), address.bytes().data());
}

std::optional<Neighbour> read_neighbour(const nlmsghdr& message) {
  const auto& header = *static_cast<const ndmsg*>(mnl_nlmsg_get_payload(&message));
  const Attributes attributes(message, sizeof(header));
  const auto address = attributes.address(NDA_DST);
  if (!address || header.ndm_family != family_of(*address) || (header.ndm_flags & NTF_PROXY) != 0) {
    return std::nullopt;
  }
  Neighbour neighbour{{header.ndm_ifindex, *address}};
  const auto mac = attributes.value<MacAddress>(NDA_LLADDR);
  if (message.nlmsg_type == RTM_DELNEIGH) {
    return neighbour;
  }
  if ((header.ndm_state & NUD_FAILED) != 0) {
    neighbour.state = Neighbour::State::kFailed;
  } else if (mac && (header.ndm_state & ~NUD_INCOMPLETE) != 0) {
    // Marking an entry as used would take it from the routing daemon that keeps it.
    const bool ages = (header.ndm_flags & NTF_EXT_LEARNED) == 0;
    neighbour.state = header.ndm_state == NUD_STALE && ages ? Neighbour::State::kStale
                                                            : Neighbour::State::kReachable;
    neighbour.mac = *mac;
  }
  return neighbour;
}

mnl_socket* open_socket() {
  mnl_socket* const opened = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC | SOCK_NONBLOCK);
  if (opened == nullptr) {
    cannot("open a netlink socket", errno);
  }
  return opened;
}

}  // namespace

Netlink::Netlink(Interest interest)
    : requests_(open_socket(), mnl_socket_close),
      news_(interest == Interest::kAnswers ? nullptr : open_socket(), mnl_socket_close),
      buffer_(kBufferSize) {
  must(mnl_socket_bind(requests_.get(), 0, MNL_SOCKET_AUTOPID), "bind a netlink socket");
  if (!news_) {
    return;
  }
  must(mnl_socket_bind(news_.get(), 0, MNL_SOCKET_AUTOPID), "bind a netlink socket");
  for (int group : {RTNLGRP_LINK, RTNLGRP_NEIGH, RTNLGRP_IPV4_IFADDR, RTNLGRP_IPV4_ROUTE,
                    RTNLGRP_IPV4_RULE, RTNLGRP_IPV6_ROUTE, RTNLGRP_IPV6_RULE, RTNLGRP_NEXTHOP}) {
    must(mnl_socket_setsockopt(news_.get(), NETLINK_ADD_MEMBERSHIP, &group, sizeof(group)),
         "follow the kernel's routes and neighbours");
  }
}

nlmsghdr* Netlink::begin_request(std::uint16_t type, std::uint16_t flags) {
  std::fill_n(buffer_.begin(), 256, 0);  // libmnl leaves padding as it finds it.
  nlmsghdr* const request = mnl_nlmsg_put_header(buffer_.data());
  request->nlmsg_type = type;
  request->nlmsg_flags = NLM_F_REQUEST | flags;
  request->nlmsg_seq = ++sequence_;
  return request;
}

// The kernel has answered by the time the request is sent, so this never waits.
const nlmsghdr* Netlink::ask(const nlmsghdr* request) {
  if (mnl_socket_sendto(requests_.get(), request, request->nlmsg_len) < 0) {
    return nullptr;
  }
  const auto* const reply = reinterpret_cast<const nlmsghdr*>(buffer_.data());
  while (mnl_socket_recvfrom(requests_.get(), buffer_.data(), buffer_.size()) > 0) {
    if (reply->nlmsg_seq == sequence_) {
      return reply->nlmsg_type == NLMSG_ERROR ? nullptr : reply;
    }
  }
  return nullptr;
}

const nlmsghdr* Netlink::ask_route(const IpAddress& from, const IpAddress& to) {
  nlmsghdr* const request = begin_request(RTM_GETROUTE, 0);
  const auto bits = static_cast<std::uint8_t>(8 * to.bytes().size());
  *static_cast<rtmsg*>(mnl_nlmsg_put_extra_header(request, sizeof(rtmsg))) = {
      .rtm_family = family_of(to), .rtm_dst_len = bits, .rtm_src_len = bits};
  put_address(request, RTA_SRC, from);
  put_address(request, RTA_DST, to);
  return ask(request);
}

std::optional<Egress> Netlink::egress(const IpAddress& from, const IpAddress& to) {
  const nlmsghdr* const reply = ask_route(from, to);
  if (reply == nullptr) {
    return std::nullopt;
  }
  const auto type = static_cast<const rtmsg*>(mnl_nlmsg_get_payload(reply))->rtm_type;
  Egress egress{.local = type == RTN_LOCAL};
  const auto read_interface = [](const nlattr* attribute, void* interface) {
    if (mnl_attr_get_type(attribute) == RTA_OIF) {
      *static_cast<int*>(interface) = static_cast<int>(mnl_attr_get_u32(attribute));
    }
    return MNL_CB_OK;
  };
  mnl_attr_parse(reply, sizeof(rtmsg), read_interface, &egress.interface);
  return egress.local || type == RTN_UNICAST ? std::optional(egress) : std::nullopt;
}

std::optional<UnicastRoute> Netlink::route(const IpAddress& from, const IpAddress& to) {
  const nlmsghdr* const reply = ask_route(from, to);
  if (reply == nullptr ||
      static_cast<const rtmsg*>(mnl_nlmsg_get_payload(reply))->rtm_type != RTN_UNICAST) {
    return std::nullopt;
  }
  const Attributes attributes(*reply, sizeof(rtmsg));
  if (!attributes.bytes(RTA_ENCAP).empty()) {
    return std::nullopt;  // Only the kernel can put the packet in its tunnel.
  }
  const IpAddress via = attributes.address(RTA_VIA, sizeof(sa_family_t)).value_or(to);
  return UnicastRoute{
      {attributes.value<int>(RTA_OIF).value_or(0), attributes.address(RTA_GATEWAY).value_or(via)},
      Attributes(attributes.bytes(RTA_METRICS)).value<unsigned>(RTAX_MTU)};
}

nlmsghdr* Netlink::begin_neighbour_request(std::uint16_t type, std::uint16_t flags,
                                           const NeighbourKey& key, std::uint8_t use) {
  nlmsghdr* const request = begin_request(type, flags);
  *static_cast<ndmsg*>(mnl_nlmsg_put_extra_header(request, sizeof(ndmsg))) = {
      .ndm_family = family_of(key.address), .ndm_ifindex = key.interface, .ndm_flags = use};
  put_address(request, NDA_DST, key.address);
  return request;
}

Neighbour Netlink::neighbour(const NeighbourKey& key) {
  const nlmsghdr* const reply = ask(begin_neighbour_request(RTM_GETNEIGH, 0, key, 0));
  return (reply != nullptr ? read_neighbour(*reply) : std::nullopt).value_or(Neighbour{key});
}

void Netlink::use(const NeighbourKey& key) {
  ask(begin_neighbour_request(RTM_NEWNEIGH, NLM_F_ACK | NLM_F_CREATE, key, NTF_USE));
}

std::vector<Neighbour> Netlink::permanent_neighbours(int interface) {
  nlmsghdr* const request = begin_request(RTM_GETNEIGH, NLM_F_DUMP);
  mnl_nlmsg_put_extra_header(request, sizeof(ndmsg));
  mnl_attr_put_u32(request, NDA_IFINDEX, interface);
  must(mnl_socket_sendto(requests_.get(), request, request->nlmsg_len), "ask for the neighbours");
  std::vector<Neighbour> found;
  const auto note = [](const nlmsghdr* message, void* list) {
    const auto neighbour = read_neighbour(*message);
    if (neighbour && neighbour->state == Neighbour::State::kReachable &&
        static_cast<const ndmsg*>(mnl_nlmsg_get_payload(message))->ndm_state == NUD_PERMANENT) {
      static_cast<std::vector<Neighbour>*>(list)->push_back(*neighbour);
    }
    return MNL_CB_OK;
  };
  for (int more = MNL_CB_OK; more == MNL_CB_OK;) {
    const auto size = must(mnl_socket_recvfrom(requests_.get(), buffer_.data(), buffer_.size()),
                           "read the neighbours");
    more = mnl_cb_run(buffer_.data(), size, sequence_, 0, note, &found);
  }
  return found;
}

void Netlink::make_permanent(const Neighbour& neighbour) {
  nlmsghdr* const request = begin_neighbour_request(
      RTM_NEWNEIGH, NLM_F_ACK | NLM_F_CREATE | NLM_F_REPLACE, neighbour.key, 0);
  static_cast<ndmsg*>(mnl_nlmsg_get_payload(request))->ndm_state = NUD_PERMANENT;
  mnl_attr_put(request, NDA_LLADDR, neighbour.mac.size(), neighbour.mac.data());
  ask(request);
}

int Netlink::news_descriptor() const { return mnl_socket_get_fd(news_.get()); }

Netlink::News Netlink::read_news() {
  News news;
  for (int reads = 0; reads < kNewsPerRead; ++reads) {
    auto left = static_cast<int>(mnl_socket_recvfrom(news_.get(), buffer_.data(), buffer_.size()));
    if (left < 0 && errno == EAGAIN) {
      break;
    }
    news.incomplete |= left < 0;
    for (const auto* message = reinterpret_cast<const nlmsghdr*>(buffer_.data());
         mnl_nlmsg_ok(message, left); message = mnl_nlmsg_next(message, &left)) {
      if (message->nlmsg_type != RTM_NEWNEIGH && message->nlmsg_type != RTM_DELNEIGH) {
        // RTM_GETNEIGH asks a user-space resolver for help, and changes nothing.
        news.routes_changed |= message->nlmsg_type != RTM_GETNEIGH;
      } else if (const auto neighbour = read_neighbour(*message)) {
        news.neighbours.push_back(*neighbour);
      }
    }
  }
  return news;
}

}  // namespace limen::agw::io::kernel
