#include "agw/io/dpdk/link.hpp"

#include <algorithm>
#include <filesystem>

#include <linux/if_packet.h>
#include <rte_dev.h>
#include <rte_ethdev.h>
#include <sys/un.h>

#include "agw/io/kernel/netlink.hpp"
#include "agw/io/system.hpp"
#include "common/text.hpp"

namespace limen::agw::io::dpdk {
namespace {

constexpr std::uint16_t kDescriptors = Link::kBuffersPerQueue / 2;
// More than a full ring takes, or af_packet's transmit would wait for the kernel without limit.
constexpr int kPacketSendBuffer = kDescriptors * 4096;

// DPDK keeps its sockets to itself, but a core needs them to sleep on. They show as the process's
// new AF_PACKET and AF_XDP sockets, in the order of their queues.
std::vector<int> raw_sockets() {
  std::vector<int> found;
  for (const auto& entry : std::filesystem::directory_iterator("/proc/self/fd")) {
    const auto fd = static_cast<int>(*parse_number<unsigned>(entry.path().filename().native()));
    int domain = 0;
    socklen_t size = sizeof(domain);
    if (getsockopt(fd, SOL_SOCKET, SO_DOMAIN, &domain, &size) == 0 &&
        (domain == AF_PACKET || domain == AF_XDP)) {
      found.push_back(fd);
    }
  }
  std::ranges::sort(found);
  return found;
}

const InterfaceSettings& port_settings(const IoSettings& settings, const std::string& interface) {
  const auto found = settings.interfaces.find(interface);
  if (found == settings.interfaces.end()) {
    throw std::runtime_error(fmt::format("a realm is on {}, but io.interfaces gives it no {} port",
                                         interface, name(settings.driver)));
  }
  return found->second;
}

// A killed gateway leaves its socket file, and DPDK would not bind over it.
void remove_if_abandoned(const std::filesystem::path& path) {
  const UniqueFd probe(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  sockaddr_un name{.sun_family = AF_UNIX};
  path.native().copy(name.sun_path, sizeof(name.sun_path) - 1);
  // A living listener refuses this for its type instead, and is not disturbed.
  if (std::filesystem::is_socket(path) &&
      connect(probe.get(), reinterpret_cast<const sockaddr*>(&name), sizeof(name)) < 0 &&
      errno == ECONNREFUSED) {
    std::filesystem::remove(path);
  }
}

// To set an interface's MAC address, as af_packet does when it starts, empties its neighbour table.
// Some container networks reach their router by a permanent entry alone.
class KeptNeighbours {
 public:
  explicit KeptNeighbours(const kernel::Interface& interface)
      : entries_(netlink_.permanent_neighbours(interface.index)) {}
  KeptNeighbours(const KeptNeighbours&) = delete;
  KeptNeighbours& operator=(const KeptNeighbours&) = delete;
  ~KeptNeighbours() {
    for (const kernel::Neighbour& entry : entries_) {
      netlink_.make_permanent(entry);
    }
  }

 private:
  kernel::Netlink netlink_{kernel::Netlink::Interest::kAnswers};
  std::vector<kernel::Neighbour> entries_;
};

}  // namespace

Link::Device::Device(const std::string& arguments) {
  const std::string name = arguments.substr(0, arguments.find(','));
  if (is_virtual(name) && rte_eth_dev_get_port_by_name(name.c_str(), &port_id_) != 0) {
    rte_dev_probe(arguments.c_str());
  }
  if (rte_eth_dev_get_port_by_name(name.c_str(), &port_id_) != 0) {
    throw std::runtime_error(fmt::format("DPDK cannot open the device `{}`", arguments));
  }
}

Link::Device::~Device() {
  rte_eth_dev_info info{};
  rte_eth_dev_info_get(port_id_, &info);
  rte_eth_dev_stop(port_id_);
  rte_eth_dev_close(port_id_);
  rte_dev_remove(info.device);
}

unsigned Link::queues_wanted(const IoSettings& settings, const kernel::Interface& interface) {
  const auto given = settings.interfaces.find(interface.name);
  if (given != settings.interfaces.end() && given->second.queues) {
    return *given->second.queues;
  }
  if (settings.driver == DriverKind::kAfXdp) {
    return kernel::receive_queues(interface);  // Media may arrive on any of them.
  }
  return settings.driver == DriverKind::kMemif ? 1 : settings.cores;
}

Link::Link(const IoSettings& settings, const kernel::Interface& interface, const AddressPlan& plan,
           const BufferPool& pool)
    : interface_(interface),
      driver_(settings.driver),
      queues_(static_cast<std::uint16_t>(queues_wanted(settings, interface))),
      mac_(kernel::mac_address(interface)),
      claim_(kernel::claim(interface)),
      earlier_sockets_(raw_sockets()),
      device_(prepare(settings, plan)) {
  configure();
  set_up_queues(pool);
  const KeptNeighbours kept(interface_);
  check(rte_eth_dev_start(port_id()), "start");

  if (packet_filter_ || xdp_filter_) {
    std::ranges::set_difference(raw_sockets(), earlier_sockets_, std::back_inserter(sockets_));
    check(sockets_.size() == queues_ ? 0 : -EBADF, "find the sockets of");
  }
  if (packet_filter_) {
    for (const int socket : sockets_) {
      packet_filter_->attach_to(socket);
      enlarge_send_buffer(socket, kPacketSendBuffer);
    }
  } else if (xdp_filter_) {
    xdp_filter_->take_media(plan, settings.port_packet_rate);
  } else if (driver_ == DriverKind::kPci) {
    join_tap_to_device();
    if (settings.flow_rules && plan.cores() > 1 && queues_ >= plan.cores()) {
      flow_rules_ = std::make_unique<FlowRules>(port_id(), interface_, plan);
    }
  }
}

void Link::steer(LocalPort media) const {
  if (flow_rules_) {
    flow_rules_->steer(media);
  }
}

void Link::join_tap_to_device() {
  // A virtual function may not be allowed another address, so the TAP takes the device's.
  rte_ether_addr own{};
  check(rte_eth_macaddr_get(port_id(), &own), "read the MAC address of");
  if (rte_is_valid_assigned_ether_addr(&own) != 0) {
    std::ranges::copy(own.addr_bytes, mac_.begin());
    kernel::set_mac_address(interface_, mac_);
  }
  // For neighbour discovery. A port that cannot filter gets multicast anyway.
  const int result = rte_eth_allmulticast_enable(port_id());
  check(result == -ENOTSUP ? 0 : result, "receive multicast on");
}

// Readies the kernel's side, and returns the device's arguments.
std::string Link::prepare(const IoSettings& settings, const AddressPlan& plan) {
  if (driver_ == DriverKind::kAfPacket) {
    packet_filter_.emplace(interface_, plan, settings.port_packet_rate);
    // Not bypassing the qdisc keeps tc and tcpdump working. A frame must fit in a buffer.
    return fmt::format(
        "net_af_packet{},iface={},qpairs={},blocksz={},framesz={},framecnt={},qdisc_bypass=0",
        interface_.index, interface_.name, queues_, 1 << 16, RTE_MBUF_DEFAULT_DATAROOM,
        kDescriptors);
  }
  if (driver_ == DriverKind::kAfXdp) {
    xdp_filter_.emplace(interface_);
    // busy_budget keeps its default: at 0 an empty receive may block for a second.
    return fmt::format("net_af_xdp{},iface={},queue_count={},xdp_prog={}", interface_.index,
                       interface_.name, queues_, xdp_filter_->path());
  }
  const InterfaceSettings& port = port_settings(settings, interface_.name);
  tap_ = kernel::attach_tap(interface_);
  if (driver_ == DriverKind::kPci) {
    return port.device;
  }
  remove_if_abandoned(port.socket);
  return fmt::format("net_memif{},role=server,id={},socket={},socket-abstract=no", interface_.index,
                     port.id, port.socket.native());
}

void Link::configure() {
  rte_eth_dev_info info{};
  check(rte_eth_dev_info_get(port_id(), &info), "query");
  queues_ = std::min({queues_, info.max_rx_queues, info.max_tx_queues});
  rte_eth_conf settings{};
  const std::uint64_t hash = info.flow_type_rss_offloads & (RTE_ETH_RSS_IP | RTE_ETH_RSS_UDP);
  if (queues_ > 1 && hash != 0) {
    settings.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
    settings.rx_adv_conf.rss_conf.rss_hf = hash;
  }
  check(rte_eth_dev_configure(port_id(), queues_, queues_, &settings), "configure");
}

void Link::set_up_queues(const BufferPool& pool) {
  std::uint16_t receiving = kDescriptors;
  std::uint16_t sending = kDescriptors;
  check(rte_eth_dev_adjust_nb_rx_tx_desc(port_id(), &receiving, &sending), "size the queues of");
  for (std::uint16_t queue = 0; queue < queues_; ++queue) {
    const int result =
        rte_eth_rx_queue_setup(port_id(), queue, receiving, SOCKET_ID_ANY, nullptr, pool.get());
    if (result < 0 && xdp_filter_) {
      throw QueueBusy(fmt::format(
          "cannot open an AF_XDP socket on queue {} of {}: another program has it, or the gateway "
          "lacks one of CAP_NET_RAW, CAP_NET_ADMIN, CAP_SYS_ADMIN and CAP_IPC_LOCK",
          queue, interface_.name));
    }
    check(result, "set up a receive queue of");
    check(rte_eth_tx_queue_setup(port_id(), queue, sending, SOCKET_ID_ANY, nullptr),
          "set up a transmit queue of");
  }
}

void Link::check(int result, std::string_view what) const {
  if (result < 0) {
    cannot(fmt::format("{} the {} port for {}", what, name(driver_), interface_.name), -result);
  }
}

void Link::clear_error(std::uint16_t queue) const {
  if (socket(queue) >= 0) {
    int error = 0;
    socklen_t size = sizeof(error);
    getsockopt(socket(queue), SOL_SOCKET, SO_ERROR, &error, &size);
  }
}

std::uint64_t Link::shed() const {
  if (xdp_filter_) {
    return xdp_filter_->shed();
  }
  return packet_filter_ ? packet_filter_->shed() : 0;
}

std::uint64_t Link::missed() const {
  if (!packet_filter_) {
    rte_eth_stats statistics{};
    rte_eth_stats_get(port_id(), &statistics);
    return statistics.imissed + statistics.rx_nombuf;
  }
  // DPDK does not count what a packet socket's ring refused. Reading the count resets it.
  for (const int socket : sockets_) {
    tpacket_stats statistics{};
    socklen_t size = sizeof(statistics);
    getsockopt(socket, SOL_PACKET, PACKET_STATISTICS, &statistics, &size);
    socket_drops_ += statistics.tp_drops;
  }
  return socket_drops_;
}

}  // namespace limen::agw::io::dpdk
