#include "alg/security/ipsec/renewals.hpp"

#include <algorithm>

#include <catch2/catch.hpp>

namespace limen::alg::security::ipsec {
namespace {

using namespace std::chrono_literals;
using Ids = std::vector<Renewals::Id>;

constexpr Instant kStart{};

struct Round {
  std::size_t largest_batch = 0;
  Duration length{};
};

// Until each of so many adopted sets has been renewed.
Round first_round(Duration lifetime, Renewals::Id count, bool clock_keeps_stepping = false) {
  Renewals renewals(lifetime);
  std::set<Renewals::Id> waiting;
  for (Renewals::Id id = 0; id < count; ++id) {
    renewals.add_adopted(id, kStart);
    waiting.insert(id);
  }
  Round round;
  for (Instant now = kStart; !waiting.empty() && now < kStart + lifetime;
       now = renewals.next_batch(now)) {
    if (clock_keeps_stepping) {
      renewals.on_clock_step();
    }
    const Ids batch = renewals.take_batch(now);
    for (const Renewals::Id id : batch) {
      waiting.erase(id);
    }
    round = {std::max(round.largest_batch, batch.size()), now - kStart};
  }
  CHECK(waiting.empty());
  return round;
}

TEST_CASE("a set is due after each quarter of its lifetime, until it is removed") {
  Renewals renewals(1h);
  CHECK(renewals.next_batch(kStart) == kStart + 15min);
  renewals.add_new(1, kStart);
  renewals.add_new(2, kStart + 1min);
  CHECK(renewals.take_batch(kStart + 14min).empty());
  CHECK(renewals.take_batch(kStart + 15min) == Ids{1});
  CHECK(renewals.next_batch(kStart + 15min) == kStart + 16min);
  renewals.remove(2);
  CHECK(renewals.next_batch(kStart + 15min) == kStart + 30min);
  CHECK(renewals.take_batch(kStart + 30min) == Ids{1});
}

TEST_CASE("100,000 sets that are due at once are renewed in small batches") {
  const Round round = first_round(1h, 100'000);
  CHECK(round.largest_batch == Renewals::kBatch);
  CHECK(round.length == (100'000 / Renewals::kBatch - 1) * Renewals::kPause);
}

TEST_CASE("batches grow where small ones would let sets expire") {
  CHECK(first_round(8s, 20'000).length < 2s);
}

TEST_CASE("a clock that keeps stepping holds up no set's renewal") {
  const Round round = first_round(1h, 1'000, /*clock_keeps_stepping=*/true);
  CHECK(round.largest_batch == 2 * Renewals::kBatch);
  CHECK(round.length == first_round(1h, 1'000).length);
}

TEST_CASE("a step of the clock repeats the latest writes, however late it is noticed") {
  Renewals renewals(1h);
  for (const Renewals::Id id : {1, 2}) {
    renewals.add_new(id, kStart);
  }
  renewals.add_new(3, kStart + 59s);
  CHECK(renewals.take_batch(kStart + 60s).empty());
  renewals.note_write(2, kStart + 61s);
  renewals.add_new(4, kStart + 61s);
  renewals.add_new(5, kStart + 61s);

  renewals.on_clock_step();
  renewals.remove(5);
  CHECK(renewals.take_batch(kStart + 5min) == Ids{2, 3, 4});
  CHECK(renewals.next_batch(kStart + 5min) == kStart + 15min);
}

}  // namespace
}  // namespace limen::alg::security::ipsec
