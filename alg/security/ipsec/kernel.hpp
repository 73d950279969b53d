#pragma once

#include <cerrno>
#include <compare>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "alg/security/ipsec/algorithms.hpp"
#include "alg/security/ipsec/key_expansion.hpp"
#include "common/address.hpp"
#include "common/result.hpp"

namespace limen::alg::security::ipsec {

// One of our protected ports and one of a phone's. Two SAs cover it, for UDP and TCP alike.
struct Link {
  Endpoint local;
  Endpoint remote;

  auto operator<=>(const Link&) const = default;
};

enum class Direction : std::uint8_t { kInbound, kOutbound };

struct Sa {
  Direction direction = Direction::kInbound;
  Link link;
  std::uint32_t spi = 0;
  AlgorithmPair algorithms;
  // For a UDP-encapsulated tunnel: the port on the NAT. Without it, transport mode.
  std::optional<std::uint16_t> nat_port;
  // The kernel knows an SA by destination, SPI and mark, and phones choose the first two. An
  // outbound SA with a mark serves only sockets whose own mark has all of its bits.
  std::uint32_t mark = 0;
};

// An authentic packet on the inbound SA `spi` came from another source than the SA names.
struct NatMapping {
  std::uint32_t spi = 0;
  IpAddress local;
  Endpoint source;
};

struct KernelError {
  int number = 0;  // As errno.
  std::string text;

  // The kernel has no such SA, or no such policy.
  [[nodiscard]] bool is_gone() const { return number == ESRCH || number == ENOENT; }
};

using KernelResult = Result<void, KernelError>;

// What sets need of the kernel's SA and policy databases. The kernel collects an entry that has not
// been added or renewed for `Settings::orphan_timeout`.
class Kernel {
 public:
  virtual ~Kernel() = default;

  // EEXIST if the SA's destination, SPI and mark are taken.
  [[nodiscard]] virtual KernelResult add_sa(const Sa& sa, const EspKeys& keys) = 0;
  [[nodiscard]] virtual KernelResult remove_sa(const Sa& sa) = 0;
  // Also sets the port on the NAT. Keeps the keys, the sequence number and the replay window.
  [[nodiscard]] virtual KernelResult renew_sa(const Sa& sa) = 0;

  // The policy admits the SA's link, in its direction, on that SA alone.
  [[nodiscard]] virtual KernelResult add_policy(const Sa& sa) = 0;
  [[nodiscard]] virtual KernelResult remove_policy(const Sa& sa) = 0;
  // In one step, and also if it is gone.
  [[nodiscard]] virtual KernelResult renew_policy(const Sa& sa) = 0;

  // Whether a predecessor left all of these, each with its policy. If so they are ours from now on,
  // and each `nat_port` is set to the kernel's.
  [[nodiscard]] virtual bool claim(std::span<Sa> sas) = 0;
  virtual void remove_unclaimed() = 0;

  // Those reported since the last call, in order.
  [[nodiscard]] virtual std::vector<NatMapping> take_mappings() = 0;
};

}  // namespace limen::alg::security::ipsec
