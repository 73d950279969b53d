#include "alg/security/ipsec/set_table.hpp"

#include <algorithm>
#include <cerrno>
#include <utility>
#include <vector>

#include "alg/security/ipsec/saved.hpp"
#include "common/log.hpp"

namespace limen::alg::security::ipsec {
namespace {

// How often a clash with an SA that the kernel already has is met with another SPI or mark.
constexpr int kMostAttempts = 256;

auto outbound_name(const Sa& sa) { return std::tuple(sa.link.remote.address, sa.spi, sa.mark); }

}  // namespace

// It records each step of its installation, so that its end undoes a partial one as well.
class SetTable::Set final : public SaSet, public std::enable_shared_from_this<Set> {
 public:
  explicit Set(SetTable& owner) : table(&owner) {}
  Set(const Set&) = delete;
  Set& operator=(const Set&) = delete;
  ~Set() override {
    if (table != nullptr) {
      table->dismantle(*this);
    }
  }

  [[nodiscard]] Mechanism server_entry() const override { return ours.mechanism(); }
  [[nodiscard]] Endpoint server() const override { return links.front().local; }
  [[nodiscard]] transport::Flow towards_phone(transport::Protocol protocol) const override {
    return {Side::kAccess, protocol, links.back().local, links.back().remote};
  }
  [[nodiscard]] std::string saved() const override { return SavedSet{ours, sas}.bytes(); }

  SetTable* table;  // Null once it is dismantled.
  Parameters ours;
  std::vector<Link> links;   // At our server port, then at our client port.
  std::vector<Sa> sas;       // Inbound, then outbound, for each link.
  std::size_t policies = 0;  // So many of the SAs have theirs.
  bool withdrawn = false;    // From the kernel.
};

SetTable::SetTable(std::unique_ptr<Kernel> kernel, const TimerQueue& timers, Settings settings)
    : kernel_(std::move(kernel)),
      timers_(timers),
      settings_(std::move(settings)),
      server_ports_(settings_.server_ports),
      client_ports_(settings_.client_ports),
      spis_(settings_.spis),
      renewals_(settings_.orphan_timeout),
      installed_(settings_.algorithms.size()) {}

SetTable::~SetTable() {
  while (!by_link_.empty()) {
    dismantle(*by_link_.begin()->second);
  }
}

Result<Mechanism> SetTable::choose(std::span<const Mechanism> security_client,
                                   bool behind_nat) const {
  return choose_entry(settings_, security_client, behind_nat);
}

Result<std::shared_ptr<SaSet>> SetTable::install(const Peer& peer, const Mechanism& chosen,
                                                 const AkaKeys& keys, const SaSet* current) {
  auto set = std::make_shared<Set>(*this);
  const auto built = choose({&chosen, 1}, peer.behind_nat)
                         .and_then(Parameters::parse)
                         .and_then([&](const Parameters& offered) {
                           return build(*set, peer, offered, keys, current);
                         });
  if (!built) {
    refused_.add();
    return tl::unexpected(built.error());
  }
  renewals_.add_new(set->sas.front().spi, timers_.now());
  const auto rank = std::ranges::find(settings_.algorithms, set->ours.algorithms);
  installed_[rank - settings_.algorithms.begin()].add();
  living_.set(by_spi_.size() / 2);
  return set;
}

std::shared_ptr<SaSet> SetTable::adopt(std::string_view saved) {
  auto found = SavedSet::read(saved, settings_);
  if (!found) {
    return nullptr;
  }
  // An emergency call may share the SAs of a registration.
  if (const auto known = by_link_.find(found->sas.front().link); known != by_link_.end()) {
    return known->second->ours == found->ours ? known->second->shared_from_this() : nullptr;
  }
  if (!kernel_->claim(found->sas)) {
    return nullptr;
  }
  auto set = std::make_shared<Set>(*this);
  set->ours = found->ours;
  set->sas = std::move(found->sas);
  set->policies = set->sas.size();
  for (const Sa& sa : set->sas) {
    if (sa.direction == Direction::kInbound) {
      (set->links.empty() ? server_ports_ : client_ports_).take_over(sa.link);
      spis_.take_over(sa.spi);
      set->links.push_back(sa.link);
      by_link_[sa.link] = by_spi_[sa.spi] = set.get();
    } else {
      outbound_.insert(outbound_name(sa));
    }
  }
  renewals_.add_adopted(set->sas.front().spi, timers_.now());
  living_.set(by_spi_.size() / 2);
  return set;
}

Result<void> SetTable::build(Set& set, const Peer& peer, const Parameters& offered,
                             const AkaKeys& keys, const SaSet* current) {
  if (keys.ck.size() != kAkaKeySize || keys.ik.size() != kAkaKeySize) {
    return failure("ck and ik must have {} bytes each", kAkaKeySize);
  }
  const auto* const previous = dynamic_cast<const Set*>(current);
  const bool renews = previous != nullptr && previous->links.front().remote.address == peer.phone;
  std::optional<std::uint16_t> nat_port;
  if (peer.behind_nat) {
    // A guess, until the first protected packet shows the port.
    nat_port =
        renews ? previous->sas.front().nat_port.value_or(kEncapsulationPort) : kEncapsulationPort;
  }

  for (const bool server : {true, false}) {
    PortPool::Request request{.local = peer.local,
                              .remote = {peer.phone, server ? offered.port_c : offered.port_s},
                              .reauthentication = renews};
    if (renews && server) {
      request.preferred = previous->server().port;
    }
    const auto link = (server ? server_ports_ : client_ports_).take(request, timers_.now());
    if (!link) {
      return failure("too many SAs already lead to {}", request.remote.text());
    }
    set.links.push_back(*link);
    by_link_[*link] = &set;
  }
  for (const Link& link : set.links) {
    const Sa sa{.link = link, .algorithms = offered.algorithms, .nat_port = nat_port};
    if (auto added = add_both_ways(set, sa, offered, keys); !added) {
      return added;
    }
  }
  for (; set.policies < set.sas.size(); ++set.policies) {
    if (const auto added = kernel_->add_policy(set.sas[set.policies]); !added) {
      return failure("the kernel refused a policy: {}", added.error().text);
    }
  }
  set.ours = {.algorithms = offered.algorithms,
              .mode = offered.mode,
              .spi_c = set.sas[2].spi,
              .spi_s = set.sas[0].spi,
              .port_c = set.links.back().local.port,
              .port_s = set.links.front().local.port};
  return {};
}

Result<void> SetTable::add_both_ways(Set& set, Sa sa, const Parameters& offered,
                                     const AkaKeys& keys) {
  const bool at_our_server = sa.link == set.links.front();
  const Sender phone{.pcscf = false, .server_port = !at_our_server};
  if (auto added = add_inbound(set, sa, expand_keys(sa.algorithms, keys, phone), offered); !added) {
    return added;
  }
  const Sender pcscf{.pcscf = true, .server_port = at_our_server};
  sa.direction = Direction::kOutbound;
  sa.spi = at_our_server ? offered.spi_c : offered.spi_s;
  return add_outbound(set, sa, expand_keys(sa.algorithms, keys, pcscf));
}

Result<void> SetTable::add_inbound(Set& set, Sa sa, const EspKeys& keys,
                                   const Parameters& offered) {
  std::vector<std::uint32_t> avoided{offered.spi_c, offered.spi_s};
  for (int attempt = 0; attempt < kMostAttempts; ++attempt) {
    const auto spi = spis_.take(avoided);
    if (!spi) {
      break;
    }
    sa.spi = *spi;
    const auto added = kernel_->add_sa(sa, keys);
    if (added) {
      set.sas.push_back(sa);
      by_spi_[sa.spi] = &set;
      return {};
    }
    spis_.release(sa.spi);
    if (added.error().number != EEXIST) {
      return failure("the kernel refused an SA: {}", added.error().text);
    }
    avoided.push_back(sa.spi);  // Another program's.
  }
  return failure("no SPI is free");
}

Result<void> SetTable::add_outbound(Set& set, Sa sa, const EspKeys& keys) {
  for (int attempt = 0; attempt < kMostAttempts; ++attempt) {
    if (!outbound_.contains(outbound_name(sa))) {
      const auto added = kernel_->add_sa(sa, keys);
      if (added) {
        set.sas.push_back(sa);
        outbound_.insert(outbound_name(sa));
        return {};
      }
      if (added.error().number != EEXIST) {
        return failure("the kernel refused an SA: {}", added.error().text);
      }
    }
    // The next subset of the sockets' mark.
    sa.mark = (sa.mark - settings_.socket_mark) & settings_.socket_mark;
    if (sa.mark == 0) {
      break;
    }
  }
  return failure("too many SAs already lead to SPI {} at {}", sa.spi,
                 sa.link.remote.address.text());
}

void SetTable::renew_batch(Instant now, bool clock_stepped) {
  if (clock_stepped) {
    renewals_.on_clock_step();
  }
  for (const std::uint32_t spi : renewals_.take_batch(now)) {
    // The loss of one set may have ended another.
    if (const auto found = by_spi_.find(spi); found != by_spi_.end()) {
      renew(*found->second->shared_from_this());
    }
  }
}

void SetTable::renew(Set& set) {
  for (const Sa& sa : set.sas) {
    const auto renewed = kernel_->renew_sa(sa);
    if (!renewed && renewed.error().is_gone()) {
      log::warning("ipsec: the kernel no longer has SA {} of {}", sa.spi, sa.link.remote.text());
      lost_.add();
      withdraw(set);
      if (const auto lost = on_loss_.lock()) {
        (*lost)(set);
      }
      return;
    }
    report(renewed, "renew", sa);
    report(kernel_->renew_policy(sa), "renew the policy of", sa);
  }
  renewed_.add();
}

void SetTable::withdraw(Set& set) {
  if (std::exchange(set.withdrawn, true)) {
    return;
  }
  for (const Sa& sa : std::span(set.sas).first(set.policies)) {
    report(kernel_->remove_policy(sa), "remove the policy of", sa);
  }
  for (const Sa& sa : set.sas) {
    report(kernel_->remove_sa(sa), "remove", sa);
    if (sa.direction == Direction::kInbound) {
      renewals_.remove(sa.spi);
      by_spi_.erase(sa.spi);
    } else {
      outbound_.erase(outbound_name(sa));
    }
  }
  living_.set(by_spi_.size() / 2);
}

void SetTable::dismantle(Set& set) {
  set.table = nullptr;
  for (const Link& link : set.links) {
    by_link_.erase(link);
    (&link == &set.links.front() ? server_ports_ : client_ports_).release(link, timers_.now());
  }
  // Connections go first, so that their resets are still protected.
  if (const auto abort = abort_.lock()) {
    for (const Link& link : set.links) {
      (*abort)(link.local, link.remote);
    }
  }
  withdraw(set);
  for (const Sa& sa : set.sas) {
    if (sa.direction == Direction::kInbound) {
      spis_.release(sa.spi);
    }
  }
}

bool SetTable::is_protected_port(std::uint16_t port) const {
  return settings_.is_protected_port(port);
}

std::shared_ptr<SaSet> SetTable::find(const transport::Flow& flow) const {
  const auto found = by_link_.find({flow.local, flow.remote});
  if (found == by_link_.end()) {
    return nullptr;
  }
  // The event loop may hand over a message before the report of the port that it came from.
  if (found->second->ours.mode == Mode::kUdpTunnel) {
    follow_nat();
  }
  return found->second->shared_from_this();
}

void SetTable::follow_nat() const {
  std::map<Set*, std::uint16_t> latest;
  for (const NatMapping& mapping : kernel_->take_mappings()) {
    const auto found = by_spi_.find(mapping.spi);
    if (found == by_spi_.end()) {
      continue;
    }
    // The public address is in the selectors and in the registration, so only the port may move.
    const Link& link = found->second->links.front();
    if (mapping.local == link.local.address && mapping.source.address == link.remote.address) {
      latest[found->second] = mapping.source.port;
    }
  }
  for (const auto& [set, port] : latest) {
    if (set->sas.front().nat_port.value_or(port) == port) {
      continue;
    }
    for (Sa& sa : set->sas) {
      sa.nat_port = port;
      report(kernel_->renew_sa(sa), "update", sa);
    }
    renewals_.note_write(set->sas.front().spi, timers_.now());
    nat_ports_learned_.add();
  }
}

std::shared_ptr<void> SetTable::on_release(Abort abort) {
  auto handle = std::make_shared<Abort>(std::move(abort));
  abort_ = handle;
  return handle;
}

std::shared_ptr<void> SetTable::on_loss(Lost lost) {
  auto handle = std::make_shared<Lost>(std::move(lost));
  on_loss_ = handle;
  return handle;
}

void SetTable::report(const KernelResult& result, std::string_view action, const Sa& sa) const {
  if (!result && !result.error().is_gone()) {
    kernel_errors_.add();
    log::error("ipsec: cannot {} SA {} of {}: {}", action, sa.spi, sa.link.remote.text(),
               result.error().text);
  }
}

void SetTable::collect(Metrics& metrics) const {
  metrics.gauge("limen_alg_ipsec_sets", "Sets of four SAs in the kernel.", living_.value());
  for (std::size_t rank = 0; rank < installed_.size(); ++rank) {
    const AlgorithmPair& pair = settings_.algorithms[rank];
    metrics.counter("limen_alg_ipsec_sets_installed_total", "Sets installed.",
                    installed_[rank].value(), {{"alg", name(pair.alg)}, {"ealg", name(pair.ealg)}});
  }
  metrics.counter("limen_alg_ipsec_sets_refused_total", "Sets that could not be installed.",
                  refused_.value());
  metrics.counter("limen_alg_ipsec_sets_renewed_total",
                  "Times that a set's lifetime in the kernel was started again.", renewed_.value());
  metrics.counter("limen_alg_ipsec_sets_lost_total",
                  "Sets that were in use, and found to be gone from the kernel.", lost_.value());
  metrics.counter("limen_alg_ipsec_nat_ports_learned_total",
                  "Times that a set was pointed at another port of its NAT.",
                  nat_ports_learned_.value());
  metrics.counter("limen_alg_ipsec_kernel_errors_total",
                  "Updates and removals that the kernel refused.", kernel_errors_.value());
}

}  // namespace limen::alg::security::ipsec
