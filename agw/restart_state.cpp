#include "agw/restart_state.hpp"

#include <algorithm>
#include <stdexcept>

#include "common/state/attempts.hpp"
#include "common/text.hpp"

namespace limen::agw {
namespace {

// These bound the files, which grow only as they are used.
constexpr std::size_t kSlotsForEachContext = 4;
constexpr std::size_t kRecordBytesForEachContext = 4096;
constexpr std::size_t kOtherRecordBytes = std::size_t{32} << 20;

state::Owner owner_of(std::span<const io::Realm> realms) {
  std::vector<std::string> addresses;
  for (const io::Realm& realm : realms) {
    for (const io::RealmAddress& address : realm.addresses) {
      addresses.push_back(address.local.text());
    }
  }
  std::ranges::sort(addresses);
  return {"ims-agw", join(addresses, " ")};
}

}  // namespace

RestartState::RestartState(const Settings& settings) : capacity_(settings.contexts.capacity) {
  if (settings.process.state_dir) {
    directory_.emplace(*settings.process.state_dir, owner_of(settings.plane.realms));
  }
}

RestartState::Records RestartState::load() {
  if (!directory_) {
    return {context::Journal()};
  }
  if (const auto opened = open_files(); !opened) {
    directory_->set_aside(opened.error());
    if (const auto again = open_files(); !again) {
      throw std::runtime_error("state_dir cannot be emptied: " + again.error());
    }
  }
  Records records{context::Journal(&*store_)};
  state::prepare_attempt(*store_, [&] { records.contexts = records.journal.contexts(); });
  return records;
}

Result<void> RestartState::open_files() {
  store_.emplace(*directory_, "contexts",
                 kOtherRecordBytes + capacity_ * kRecordBytesForEachContext);
  const std::size_t slots = capacity_ * kSlotsForEachContext;
  return state::check_attempts(*store_)
      .and_then([&] { return srtp::Ledgers::open(*directory_, slots); })
      .and_then([&](srtp::Ledgers ledgers) {
        ledgers_ = std::move(ledgers);
        return pipeline::Shelves::open(*directory_, slots);
      })
      .map([&](pipeline::Shelves shelves) { shelves_ = std::move(shelves); });
}

void RestartState::resume(const std::function<void()>& take_up) {
  store_ ? state::attempt(*store_, take_up) : take_up();
}

std::shared_ptr<void> RestartState::hold_leftover_indexes() const {
  return {nullptr, [this](void*) { discard_leftover_indexes(); }};
}

void RestartState::discard_leftover_indexes() const {
  if (directory_) {
    for (const auto& shelf : ledgers_.all()) {
      shelf->discard_leftovers();
    }
  }
}

void RestartState::collect(Metrics& metrics) const {
  if (directory_) {
    store_->collect(metrics);
    shelves_.flows->collect(metrics);
    shelves_.bearers->collect(metrics);
    for (const auto& shelf : ledgers_.all()) {
      shelf->collect(metrics);
    }
  }
}

}  // namespace limen::agw
