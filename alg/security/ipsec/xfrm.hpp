#pragma once

#include <chrono>
#include <cstddef>
#include <functional>
#include <optional>
#include <span>
#include <vector>

#include "alg/security/ipsec/kernel.hpp"
#include "alg/security/ipsec/netlink.hpp"

namespace limen::alg::security::ipsec {

// Linux's SA and policy databases. An entry is Limen's if it has Limen's request ID (an SA) or one
// of its two priorities (a policy), and is one ALG's by its access address.
class Xfrm : public Kernel {
 public:
  // Throws if the kernel has no XFRM, or the process may not use it.
  explicit Xfrm(std::chrono::seconds lifetime);

  [[nodiscard]] KernelResult add_sa(const Sa& sa, const EspKeys& keys) override;
  [[nodiscard]] KernelResult remove_sa(const Sa& sa) override;
  [[nodiscard]] KernelResult renew_sa(const Sa& sa) override;
  [[nodiscard]] KernelResult add_policy(const Sa& sa) override;
  [[nodiscard]] KernelResult remove_policy(const Sa& sa) override;
  [[nodiscard]] KernelResult renew_policy(const Sa& sa) override;
  [[nodiscard]] std::vector<NatMapping> take_mappings() override;

  // Readable while mappings wait.
  [[nodiscard]] int mapping_descriptor() const { return events_.descriptor(); }

  // Lets nothing reach or leave `local` but what the policy of an SA admits. It has no lifetime,
  // since a process that stands still cannot renew one, and its sockets stay open.
  [[nodiscard]] KernelResult block(const Endpoint& local);

  // What tells one SA or policy from the others. An end that matches anything has port 0.
  struct Name {
    Endpoint source;
    Endpoint destination;
    std::uint32_t mark = 0;
    std::optional<std::uint32_t> spi;  // Empty for a policy.

    [[nodiscard]] static Name of_sa(const Sa& sa);
    [[nodiscard]] static Name of_policy(const Sa& sa);
    auto operator<=>(const Name&) const = default;
  };
  // The UDP ports around an SA's ESP.
  struct Encapsulation {
    std::uint16_t source = 0;
    std::uint16_t destination = 0;
  };
  using Keep = std::function<bool(const Name&, std::optional<Encapsulation>)>;

  // Removes every entry of Limen's for `addresses` that is not to be kept, and counts them.
  [[nodiscard]] Result<std::size_t, KernelError> remove_all(std::span<const IpAddress> addresses,
                                                            const Keep& keep);

 private:
  KernelResult write_sa(std::uint16_t type, const Sa& sa, const EspKeys& keys);
  KernelResult write_policy(std::uint16_t type, const Sa& sa);

  std::chrono::seconds lifetime_;
  NetlinkSocket commands_;
  NetlinkSocket events_;
};

}  // namespace limen::alg::security::ipsec
