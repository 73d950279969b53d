#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>
#include <stdexcept>
#include <vector>

#include "agw/io/dpdk/eal.hpp"
#include "agw/io/dpdk/flow_rules.hpp"
#include "agw/io/kernel/interface.hpp"
#include "agw/io/kernel/media_filter.hpp"

namespace limen::agw::io::dpdk {

// The kernel lets go of a dead process's AF_XDP queue a moment after its death.
class QueueBusy : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// A running DPDK port, and the kernel interface that has its addresses: the same device for
// af_packet and af_xdp, and for memif and pci a TAP that gets all but the media.
class Link {
 public:
  // As many as each queue can hold, receiving and sending.
  static constexpr unsigned kBuffersPerQueue = 4096;

  // The most queues that the link will have.
  [[nodiscard]] static unsigned queues_wanted(const IoSettings& settings,
                                              const kernel::Interface& interface);

  // Throws std::runtime_error with the cause.
  Link(const IoSettings& settings, const kernel::Interface& interface, const AddressPlan& plan,
       const BufferPool& pool);

  [[nodiscard]] const kernel::Interface& interface() const { return interface_; }
  [[nodiscard]] std::uint16_t port_id() const { return device_.port_id(); }
  [[nodiscard]] std::uint16_t queues() const { return queues_; }
  [[nodiscard]] const MacAddress& mac() const { return mac_; }
  // -1 if the kernel shares the device.
  [[nodiscard]] int tap() const { return tap_.get(); }
  // Readable when the queue has frames. -1 if it can only be polled.
  [[nodiscard]] int socket(std::uint16_t queue) const {
    return sockets_.empty() ? -1 : sockets_[queue];
  }

  // On the control thread, before the port's first packet.
  void steer(LocalPort media) const;
  // When its interface goes down a socket holds an error, and is of no use until that is read.
  void clear_error(std::uint16_t queue) const;
  // Frames that a flooded port lost to the kernel's filter. From any thread.
  [[nodiscard]] std::uint64_t shed() const;
  // Frames that found the receive queues full. From any thread.
  [[nodiscard]] std::uint64_t missed() const;

 private:
  class Device {
   public:
    // `arguments` are DPDK's: the device's name, then its options.
    explicit Device(const std::string& arguments);
    Device(const Device&) = delete;
    Device& operator=(const Device&) = delete;
    ~Device();

    [[nodiscard]] std::uint16_t port_id() const { return port_id_; }

   private:
    std::uint16_t port_id_ = 0;
  };

  [[nodiscard]] std::string prepare(const IoSettings& settings, const AddressPlan& plan);
  void configure();
  void set_up_queues(const BufferPool& pool);
  void join_tap_to_device();
  void check(int result, std::string_view what) const;

  const kernel::Interface& interface_;
  DriverKind driver_;
  std::uint16_t queues_;
  MacAddress mac_;
  UniqueFd claim_;
  UniqueFd tap_;
  std::optional<kernel::PacketFilter> packet_filter_;
  std::optional<kernel::XdpFilter> xdp_filter_;
  std::vector<int> earlier_sockets_;
  std::vector<int> sockets_;  // DPDK's, by queue.
  mutable std::atomic<std::uint64_t> socket_drops_{0};
  Device device_;  // It is made from the above, and closes before them.
  std::unique_ptr<FlowRules> flow_rules_;
};

}  // namespace limen::agw::io::dpdk
