#include "alg/security/ipsec/set_table.hpp"

#include <algorithm>
#include <cerrno>
#include <map>
#include <set>
#include <tuple>
#include <utility>

#include <catch2/catch.hpp>

#include "common/text.hpp"

namespace limen::alg::security::ipsec {
namespace {

using Catch::Contains;

const IpAddress kEdge = *IpAddress::parse("192.0.2.10");
const IpAddress kPhone = *IpAddress::parse("192.0.2.20");

// Keyed as Linux keys them.
struct Databases {
  std::map<std::tuple<IpAddress, std::uint32_t, std::uint32_t>, Sa> sas;
  std::map<std::pair<Link, Direction>, Sa> policies;
  std::set<std::string> keys;
  std::vector<NatMapping> mappings;
  int additions_until_refusal = -1;
  int renewals_until_refusal = -1;
  int renewed_sas = 0;
  bool has_collected = false;  // Otherwise nothing is removed that is not there.
};

class FakeKernel final : public Kernel {
 public:
  explicit FakeKernel(Databases& databases) : databases_(databases) {}

  KernelResult add_sa(const Sa& sa, const EspKeys& keys) override {
    databases_.keys.insert(to_hex(keys.encryption.reveal()));
    return add(databases_.sas, key_of(sa), sa);
  }
  KernelResult remove_sa(const Sa& sa) override {
    return removal(databases_.sas.erase(key_of(sa)), ESRCH);
  }
  KernelResult renew_sa(const Sa& sa) override {
    if (!databases_.sas.contains(key_of(sa))) {
      return tl::unexpected(KernelError{ESRCH, "gone"});
    }
    if (databases_.renewals_until_refusal-- == 0) {
      return tl::unexpected(KernelError{ENOMEM, "no memory"});
    }
    ++databases_.renewed_sas;
    databases_.sas.at(key_of(sa)).nat_port = sa.nat_port;
    return {};
  }
  KernelResult add_policy(const Sa& sa) override {
    CHECK(databases_.sas.contains(key_of(sa)));
    return add(databases_.policies, std::pair(sa.link, sa.direction), sa);
  }
  KernelResult remove_policy(const Sa& sa) override {
    return removal(databases_.policies.erase({sa.link, sa.direction}), ENOENT);
  }
  KernelResult renew_policy(const Sa& sa) override {
    databases_.policies[{sa.link, sa.direction}] = sa;
    return {};
  }
  bool claim(std::span<Sa> sas) override {
    return std::ranges::all_of(sas,
                               [&](const Sa& sa) { return databases_.sas.contains(key_of(sa)); });
  }
  void remove_unclaimed() override {}
  std::vector<NatMapping> take_mappings() override {
    return std::exchange(databases_.mappings, {});
  }

 private:
  static decltype(Databases::sas)::key_type key_of(const Sa& sa) {
    const bool inbound = sa.direction == Direction::kInbound;
    return {(inbound ? sa.link.local : sa.link.remote).address, sa.spi, sa.mark};
  }

  [[nodiscard]] KernelResult removal(std::size_t erased, int otherwise) const {
    CHECK((erased == 1 || databases_.has_collected));
    return erased == 1 ? KernelResult() : tl::unexpected(KernelError{otherwise, "gone"});
  }

  template <typename Key>
  KernelResult add(std::map<Key, Sa>& entries, const Key& key, const Sa& sa) {
    if (databases_.additions_until_refusal-- == 0) {
      return tl::unexpected(KernelError{ENOMEM, "no memory"});
    }
    if (!entries.emplace(key, sa).second) {
      return tl::unexpected(KernelError{EEXIST, "exists"});
    }
    return {};
  }

  Databases& databases_;
};

struct Rig {
  explicit Rig(const Settings& settings = {})
      : table(std::make_unique<SetTable>(std::make_unique<FakeKernel>(kernel), timers, settings)) {}

  [[nodiscard]] Result<std::shared_ptr<SaSet>> attempt(const SaSet* current = nullptr) const {
    return table->install({kEdge, kPhone, phone.mode == Mode::kUdpTunnel}, phone.mechanism(),
                          {SecretBytes::random(16), SecretBytes::random(key_size)}, current);
  }
  [[nodiscard]] std::shared_ptr<SaSet> install(const SaSet* current = nullptr) const {
    return attempt(current).value();
  }
  [[nodiscard]] std::shared_ptr<SaSet> find(std::uint16_t ours, std::uint16_t phones) const {
    return table->find({.local = {kEdge, ours}, .remote = {kPhone, phones}});
  }
  [[nodiscard]] std::uint32_t spi(std::uint16_t ours, std::uint16_t phones, Direction way) const {
    return kernel.policies.at({{{kEdge, ours}, {kPhone, phones}}, way}).spi;
  }
  [[nodiscard]] std::size_t count_on_nat_port(std::uint16_t port) const {
    return std::ranges::count(kernel.sas, port, [](const auto& sa) { return sa.second.nat_port; });
  }
  [[nodiscard]] bool is_empty() const { return kernel.sas.empty() && kernel.policies.empty(); }
  [[nodiscard]] std::string metrics() const {
    Metrics metrics;
    table->collect(metrics);
    return metrics.text();
  }
  void run_next_batch() {
    timers.advance_to(table->next_batch(timers.now()));
    table->renew_batch(timers.now(), /*clock_stepped=*/false);
  }

  Databases kernel;
  TimerQueue timers;
  std::unique_ptr<SetTable> table;
  Parameters phone{.spi_c = 1001, .spi_s = 1002, .port_c = 6101, .port_s = 6100};
  std::size_t key_size = 16;
};

Parameters ours(const std::shared_ptr<SaSet>& set) {
  return Parameters::parse(set->server_entry()).value();
}

}  // namespace

TEST_CASE("a set is the four SAs of TS 33.203 7.1 for as long as it is held") {
  Rig rig;
  auto set = rig.install();
  const Parameters edge = ours(set);
  CHECK(rig.spi(edge.port_s, 6101, Direction::kInbound) == edge.spi_s);
  CHECK(rig.spi(edge.port_s, 6101, Direction::kOutbound) == 1001);
  CHECK(rig.spi(edge.port_c, 6100, Direction::kOutbound) == 1002);
  CHECK(rig.spi(edge.port_c, 6100, Direction::kInbound) == edge.spi_c);
  CHECK(set->server() == Endpoint{kEdge, edge.port_s});
  const transport::Flow flow = set->towards_phone(transport::Protocol::kTcp);
  CHECK(Link{flow.local, flow.remote} == Link{{kEdge, edge.port_c}, {kPhone, 6100}});
  CHECK(rig.find(edge.port_s, 6101) == set);
  CHECK(rig.find(edge.port_c, 6100) == set);
  CHECK(rig.find(edge.port_s, 6100) == nullptr);

  set.reset();
  CHECK(rig.is_empty());
  CHECK(rig.find(edge.port_s, 6101) == nullptr);
}

TEST_CASE("each SA of a set with unique salts has its own") {
  Rig rig;
  rig.phone.algorithms = {Integrity::kNull, Encryption::kGcmUs};
  const auto set = rig.install();
  CHECK(rig.kernel.keys.size() == 4);
}

TEST_CASE("our SPIs are neither the phone's nor another program's, and return to their pool") {
  Rig rig({.spis = {1000, 1004}});
  rig.kernel.sas[{kEdge, 1003, 0}] = {};
  auto set = rig.install();
  CHECK(std::set{ours(set).spi_c, ours(set).spi_s} == std::set{1000U, 1004U});
  CHECK(rig.attempt().error() == "no SPI is free");
  set.reset();
  CHECK(rig.attempt());
}

TEST_CASE("attempts that repeat a living set's ports and SPIs leave it able to renew") {
  Rig rig;
  const auto living = rig.install();
  std::vector<std::shared_ptr<SaSet>> attempts(6);
  std::ranges::generate(attempts, [&] { return rig.install(); });
  CHECK(rig.kernel.sas.size() == 7 * 4);
  CHECK_THAT(rig.attempt().error(), Contains("too many SAs already lead to 192.0.2.20:6101"));
  CHECK(rig.find(ours(living).port_s, 6101) == living);

  rig.phone.port_c = 6103;
  CHECK(rig.attempt(living.get()));
  attempts.clear();
  CHECK(rig.kernel.sas.size() == 4);
}

TEST_CASE("outbound SAs with one SPI are told apart by subsets of the sockets' mark") {
  Rig rig({.socket_mark = 0x50});
  std::vector<std::shared_ptr<SaSet>> sets;
  for (const std::uint32_t mark : {0x00, 0x10, 0x40, 0x50}) {
    sets.push_back(rig.install());
    CHECK(rig.kernel.sas.contains({kPhone, 1001, mark}));
  }
  CHECK_THAT(rig.attempt().error(), Contains("SPI 1001"));
  CHECK(rig.kernel.sas.size() == 4 * 4);
}

TEST_CASE("a re-authentication keeps our server port and changes our client port") {
  Rig rig;
  auto first = rig.install();
  const auto current = rig.install();
  first.reset();
  rig.timers.advance_to(rig.timers.now() + PortPool::kRest);
  rig.phone.port_c = 6103;
  const auto next = rig.install(current.get());
  CHECK(ours(next).port_s == ours(current).port_s);
  CHECK(ours(next).port_c != ours(current).port_c);
}

TEST_CASE("the ports of an ended set rest before another set has them") {
  Rig rig;
  const Parameters first = ours(rig.install());
  const auto second = rig.install();
  CHECK(rig.find(first.port_s, 6101) == nullptr);
  CHECK(rig.find(first.port_c, 6100) == nullptr);
  rig.timers.advance_to(rig.timers.now() + PortPool::kRest);
  CHECK(ours(rig.install()).port_s == first.port_s);
}

TEST_CASE("an installation that fails at any step leaves nothing") {
  Rig rig({.spis = {2000, 2001}});
  rig.kernel.additions_until_refusal = GENERATE(range(0, 8));
  CHECK_THAT(rig.attempt().error(), Contains("the kernel refused") && Contains("no memory"));
  CHECK(rig.is_empty());
  CHECK(rig.attempt());
}

TEST_CASE("short keys and pairs that are not allowed install nothing") {
  Rig rig({.algorithms = {{Integrity::kHmacSha1, Encryption::kAesCbc}}});
  CHECK_THAT(rig.attempt().error(), Contains("is allowed with"));
  rig.phone.algorithms.ealg = Encryption::kAesCbc;
  rig.key_size = 15;
  CHECK_THAT(rig.attempt().error(), Contains("16 bytes"));
  CHECK(rig.is_empty());
  CHECK_THAT(rig.metrics(), Contains("limen_alg_ipsec_sets_refused_total 2"));
}

TEST_CASE("connections are aborted while their SAs are still there") {
  Rig rig;
  std::vector<std::uint16_t> aborted;
  auto hook = rig.table->on_release([&](const Endpoint& local, const Endpoint& remote) {
    CHECK(rig.kernel.policies.size() == 4);
    CHECK(rig.find(local.port, remote.port) == nullptr);
    aborted.push_back(remote.port);
  });
  rig.install().reset();
  hook.reset();
  rig.install().reset();
  CHECK(aborted == std::vector<std::uint16_t>{6101, 6100});
}

TEST_CASE("a set that outlives its table is out of the kernel all the same") {
  Rig rig;
  const auto set = rig.install();
  rig.table.reset();
  CHECK(rig.is_empty());
}

TEST_CASE("a set is renewed while it is held, also after a renewal that was refused") {
  Rig rig;
  auto set = rig.install();
  rig.kernel.renewals_until_refusal = 0;
  rig.run_next_batch();
  CHECK(rig.kernel.renewed_sas == 3);
  CHECK_THAT(rig.metrics(), Contains("limen_alg_ipsec_kernel_errors_total 1"));
  rig.run_next_batch();
  CHECK(rig.kernel.renewed_sas == 7);

  set.reset();
  rig.run_next_batch();
  CHECK(rig.kernel.renewed_sas == 7);
  CHECK(rig.is_empty());
}

TEST_CASE("an adopted set is renewed at once") {
  Rig before;
  const auto left = before.install();
  Rig rig;
  rig.kernel = before.kernel;
  const auto set = rig.table->adopt(left->saved());
  rig.table->renew_batch(rig.timers.now(), /*clock_stepped=*/false);
  CHECK(rig.kernel.renewed_sas == 4);
}

TEST_CASE("policies that a step of the clock has ended are put back") {
  Rig rig;
  const auto set = rig.install();
  rig.kernel.policies.clear();
  rig.table->renew_batch(rig.timers.now(), /*clock_stepped=*/true);
  CHECK(rig.kernel.policies.size() == 4);
}

TEST_CASE("a set that lacks any of its SAs is reported once, and the rest of it is removed") {
  Rig rig;
  auto set = rig.install();
  const SaSet* const held = set.get();
  const bool released = GENERATE(false, true);
  std::vector<const SaSet*> lost;
  const auto hook = rig.table->on_loss([&](const SaSet& each) {
    lost.push_back(&each);
    if (released) {
      set.reset();
    }
  });
  rig.kernel.has_collected = true;
  rig.kernel.sas.erase(std::next(rig.kernel.sas.begin(), GENERATE(range(0, 4))));
  rig.run_next_batch();
  rig.run_next_batch();
  CHECK(lost == std::vector{held});
  CHECK(rig.is_empty());
  CHECK_THAT(rig.metrics(), Contains("limen_alg_ipsec_sets_lost_total 1") &&
                                Contains("limen_alg_ipsec_sets 0") &&
                                Contains("limen_alg_ipsec_kernel_errors_total 0"));
}

TEST_CASE("the end of a collected set is no error, and spares a later set with its SPIs") {
  Rig rig;
  auto collected = rig.install();
  rig.kernel = {.has_collected = true};
  if (GENERATE(false, true)) {
    rig.run_next_batch();
  }
  const auto later = rig.install();
  collected.reset();
  CHECK(rig.kernel.sas.size() == 4);
  CHECK(rig.kernel.policies.size() == 4);
  CHECK_THAT(rig.metrics(), Contains("limen_alg_ipsec_kernel_errors_total 0"));
}

TEST_CASE("a set follows its own NAT port, but no other address") {
  Rig rig;
  rig.phone.mode = Mode::kUdpTunnel;
  const auto set = rig.install();
  const auto neighbour = rig.install();
  const Parameters edge = ours(set);

  rig.kernel.mappings = {{edge.spi_s, kEdge, {kPhone, 40'000}},
                         {edge.spi_c, kEdge, {kPhone, 40'001}},
                         {edge.spi_s, kEdge, {*IpAddress::parse("192.0.2.99"), 40'002}},
                         {7, kEdge, {kPhone, 40'003}}};
  CHECK(rig.find(edge.port_s, 6101) == set);
  CHECK(rig.count_on_nat_port(40'001) == 4);
  CHECK(rig.count_on_nat_port(kEncapsulationPort) == 4);

  const auto renewed = rig.install(set.get());
  CHECK(rig.count_on_nat_port(40'001) == 8);
}

}  // namespace limen::alg::security::ipsec
