#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "agw/io/kernel/interface.hpp"

struct bpf_object;

// The BPF programs that split an interface's frames between the gateway and the kernel, and shed
// those of a flooded port. Each function throws std::runtime_error with the cause. The caller has
// claimed the interface.
namespace limen::agw::io::kernel {

// For af_packet. While it lives, the kernel's own stack sees no media on the interface.
class PacketFilter {
 public:
  PacketFilter(const Interface& interface, const AddressPlan& plan, std::uint32_t port_packet_rate);
  PacketFilter(const PacketFilter&) = delete;
  PacketFilter& operator=(const PacketFilter&) = delete;
  ~PacketFilter();

  // Makes a packet socket receive nothing else.
  void attach_to(int socket) const;
  // In packets. From any thread.
  [[nodiscard]] std::uint64_t shed() const;

 private:
  [[nodiscard]] int program(const char* name) const;

  int interface_index_;
  std::unique_ptr<bpf_object, void (*)(bpf_object*)> object_;
};

// For af_xdp, whose driver insists on loading and attaching the program itself.
class XdpFilter {
 public:
  // Removes the program that a killed gateway left, and refuses anyone else's.
  explicit XdpFilter(Interface interface);

  // Where the driver finds the program.
  [[nodiscard]] std::string path() const;
  // Once the driver has attached it. Until then it passes everything to the kernel.
  void take_media(const AddressPlan& plan, std::uint32_t port_packet_rate);
  // In packets. From any thread.
  [[nodiscard]] std::uint64_t shed() const;

 private:
  [[nodiscard]] UniqueFd open_map(std::string_view name) const;

  Interface interface_;
  UniqueFd file_;
  UniqueFd shed_;
};

}  // namespace limen::agw::io::kernel
