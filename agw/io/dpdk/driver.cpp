#include "agw/io/dpdk/driver.hpp"

#include <algorithm>
#include <thread>

#include "agw/io/dpdk/frame_port.hpp"
#include "agw/io/kernel/reserved_ports.hpp"
#include "agw/io/kernel/untracked_ports.hpp"
#include "common/log.hpp"

namespace limen::agw::io::dpdk {
namespace {

// For a core's cache of the pool, its burst, and what waits in rings between cores.
constexpr unsigned kBuffersPerCore = 2048;

constexpr int kBusyQueueAttempts = 8;
constexpr std::chrono::milliseconds kBusyQueuePause{150};

unsigned buffers_for(const IoSettings& settings, std::span<const kernel::Interface> interfaces) {
  unsigned buffers = settings.cores * kBuffersPerCore;
  for (const kernel::Interface& interface : interfaces) {
    buffers += Link::queues_wanted(settings, interface) * Link::kBuffersPerQueue;
  }
  return buffers;
}

std::vector<kernel::SlowPath> open_slow_paths(const AddressPlan& plan) {
  std::vector<kernel::SlowPath> paths;
  for (const LocalAddress& address : plan.addresses()) {
    paths.emplace_back(address.ip);
  }
  return paths;
}

void refuse_unused_ports(const IoSettings& settings,
                         std::span<const kernel::Interface> interfaces) {
  for (const auto& [name, port] : settings.interfaces) {
    if (std::ranges::count(interfaces, name, &kernel::Interface::name) == 0) {
      throw std::runtime_error("io.interfaces names " + name + ", but no realm is on it");
    }
  }
}

class DpdkDriver final : public Driver {
 public:
  DpdkDriver(const IoSettings& settings, std::span<const Realm> realms)
      : plan_(realms, settings.cores),
        interfaces_(kernel::find_interfaces(realms, plan_)),
        slow_paths_(open_slow_paths(plan_)),
        untracked_(plan_),
        next_hops_(plan_, interfaces_) {
    refuse_unused_ports(settings, interfaces_);
    kernel::reserve_media_ports(realms);
    open_links(settings);
    for (unsigned core = 0; core < plan_.cores(); ++core) {
      ports_.emplace_back(Fabric{plan_, *pool_, links_, slow_paths_, next_hops_, ports_}, core);
    }
    for (const Link& link : links_) {
      log::info("media on {} by {}, with {} queue(s)", link.interface().name, name(settings.driver),
                link.queues());
    }
  }

  Port& port(unsigned core) override { return ports_.at(core); }

  void collect(Metrics& metrics) const override {
    for (std::size_t link = 0; link < links_.size(); ++link) {
      const std::string& interface = links_[link].interface().name;
      count_missed(metrics, interface, links_[link].missed());
      metrics.counter("limen_agw_packets_shed_total",
                      "Packets for a flooded port that were kept out of the receive queues.",
                      links_[link].shed(), {{"interface", interface}});
      std::uint64_t lost = 0;
      for (const FramePort& port : ports_) {
        lost += port.lost(link);
      }
      metrics.counter("limen_agw_frames_unsent_total",
                      "Frames from the kernel or another core that a port would not take.", lost,
                      {{"interface", interface}});
    }
    for (std::size_t core = 0; core < ports_.size(); ++core) {
      metrics.counter("limen_agw_packets_slow_path_total", "Packets sent through the kernel.",
                      ports_[core].sent_by_kernel(), {{"core", std::to_string(core)}});
    }
  }

 private:
  void open_links(const IoSettings& settings) {
    const unsigned buffers = buffers_for(settings, interfaces_);
    start_eal(settings, buffers);
    for (int attempt = 1; links_.empty(); ++attempt) {
      // A new pool each time, since a queue that fails to open keeps the buffers it took.
      pool_.emplace(settings.driver, buffers);
      try {
        for (const kernel::Interface& interface : interfaces_) {
          links_.emplace_back(settings, interface, plan_, *pool_);
        }
      } catch (const QueueBusy&) {
        if (attempt == kBusyQueueAttempts) {
          throw;
        }
        links_.clear();
        std::this_thread::sleep_for(kBusyQueuePause);
      }
    }
  }

  AddressPlan plan_;
  std::vector<kernel::Interface> interfaces_;
  std::vector<kernel::SlowPath> slow_paths_;
  kernel::UntrackedPorts untracked_;
  kernel::NextHops next_hops_;
  std::optional<BufferPool> pool_;
  std::deque<Link> links_;
  std::deque<FramePort> ports_;
};

}  // namespace

std::unique_ptr<Driver> open_driver(const IoSettings& settings, std::span<const Realm> realms) {
  return std::make_unique<DpdkDriver>(settings, realms);
}

}  // namespace limen::agw::io::dpdk
