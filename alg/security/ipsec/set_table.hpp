#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <set>
#include <tuple>
#include <vector>

#include "alg/security/ipsec/kernel.hpp"
#include "alg/security/ipsec/kernel_database.hpp"
#include "alg/security/ipsec/parameters.hpp"
#include "alg/security/ipsec/pools.hpp"
#include "alg/security/ipsec/renewals.hpp"
#include "common/timer_queue.hpp"

namespace limen::alg::security::ipsec {

// The sets that live, with their ports, SPIs and marks. It does no I/O but through `kernel`.
class SetTable : public KernelDatabase {
 public:
  SetTable(std::unique_ptr<Kernel> kernel, const TimerQueue& timers, Settings settings);
  SetTable(const SetTable&) = delete;
  SetTable& operator=(const SetTable&) = delete;
  ~SetTable() override;

  [[nodiscard]] Result<Mechanism> choose(std::span<const Mechanism> security_client,
                                         bool behind_nat) const override;
  [[nodiscard]] Result<std::shared_ptr<SaSet>> install(const Peer& peer, const Mechanism& chosen,
                                                       const AkaKeys& keys,
                                                       const SaSet* current) override;
  [[nodiscard]] std::shared_ptr<SaSet> adopt(std::string_view saved) override;
  void remove_leftovers() override { kernel_->remove_unclaimed(); }
  [[nodiscard]] std::shared_ptr<void> on_loss(Lost lost) override;
  [[nodiscard]] bool is_protected_port(std::uint16_t port) const override;
  [[nodiscard]] std::shared_ptr<SaSet> find(const transport::Flow& flow) const override;
  [[nodiscard]] std::shared_ptr<void> on_release(Abort abort) override;
  void collect(Metrics& metrics) const override;

  // Points each set whose phone has been heard from another port of its NAT at that port (M.7.2).
  void follow_nat() const;

  // Keeps the kernel from collecting the sets. The owner calls it once it has adopted any, at each
  // `next_batch`, and when the wall clock steps.
  void renew_batch(Instant now, bool clock_stepped);
  [[nodiscard]] Instant next_batch(Instant now) const { return renewals_.next_batch(now); }

 private:
  class Set;

  Result<void> build(Set& set, const Peer& peer, const Parameters& offered, const AkaKeys& keys,
                     const SaSet* current);
  Result<void> add_both_ways(Set& set, Sa sa, const Parameters& offered, const AkaKeys& keys);
  Result<void> add_inbound(Set& set, Sa sa, const EspKeys& keys, const Parameters& offered);
  Result<void> add_outbound(Set& set, Sa sa, const EspKeys& keys);
  void renew(Set& set);
  void withdraw(Set& set);
  void dismantle(Set& set);
  void report(const KernelResult& result, std::string_view action, const Sa& sa) const;

  std::unique_ptr<Kernel> kernel_;
  const TimerQueue& timers_;
  Settings settings_;
  PortPool server_ports_;
  PortPool client_ports_;
  SpiPool spis_;
  std::map<Link, Set*> by_link_;
  std::map<std::uint32_t, Set*> by_spi_;
  // Destination, SPI and mark. The kernel's EEXIST is not enough: once it has collected a set's SA,
  // that set would renew or remove another's of the same name.
  std::set<std::tuple<IpAddress, std::uint32_t, std::uint32_t>> outbound_;
  mutable Renewals renewals_;  // By the SPI of a set's first SA.
  std::weak_ptr<Abort> abort_;
  std::weak_ptr<Lost> on_loss_;

  Tally living_;
  std::vector<Tally> installed_;  // In the order of the settings' algorithms.
  Tally refused_;
  Tally renewed_;
  Tally lost_;
  mutable Tally nat_ports_learned_;
  mutable Tally kernel_errors_;
};

}  // namespace limen::alg::security::ipsec
