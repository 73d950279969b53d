#include "alg/security/ipsec/renewals.hpp"

#include <algorithm>

namespace limen::alg::security::ipsec {

void Renewals::add_new(Id id, Instant now) {
  schedule(id, now + period_);
  note_write(id, now);
}

void Renewals::add_adopted(Id id, Instant now) { schedule(id, now); }

void Renewals::note_write(Id id, Instant now) { written_[id] = now; }

void Renewals::remove(Id id) {
  if (const auto known = due_.extract(id)) {
    queue_.erase({known.mapped(), id});
  }
  written_.erase(id);
  repeats_.erase(id);
}

void Renewals::on_clock_step() {
  for (const auto& [id, when] : written_) {
    repeats_.insert(id);
  }
}

std::vector<Renewals::Id> Renewals::take_batch(Instant now) {
  std::erase_if(written_, [&](const auto& write) { return write.second < now - kExposure; });
  // Larger only if a round must be, to fit into a period even when each pause is four times as
  // long.
  const std::size_t most = std::max<std::size_t>(kBatch, 4 * kPause * due_.size() / period_ + 1);

  // Each kind has a share of its own, so that neither can starve the other.
  std::vector<Id> batch;
  while (batch.size() < most && !repeats_.empty()) {
    batch.push_back(*repeats_.begin());
    add_new(batch.back(), now);
  }
  for (std::size_t taken = 0; taken < most && !queue_.empty() && queue_.begin()->first <= now;
       ++taken) {
    batch.push_back(queue_.begin()->second);
    add_new(batch.back(), now);
  }
  return batch;
}

Instant Renewals::next_batch(Instant now) const {
  if (!repeats_.empty()) {
    return now + kPause;
  }
  return std::max<Instant>(now + kPause, queue_.empty() ? now + period_ : queue_.begin()->first);
}

void Renewals::schedule(Id id, Instant due) {
  remove(id);
  due_[id] = due;
  queue_.emplace(due, id);
}

}  // namespace limen::alg::security::ipsec
