#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <optional>

#include "agw/context/journal.hpp"
#include "agw/settings.hpp"
#include "common/state/directory.hpp"
#include "common/state/store.hpp"

namespace limen::agw {

// The gateway's files in `state_dir`. Without that key each part is null, and nothing is kept.
class RestartState {
 public:
  struct Records {
    context::Journal journal;  // It must go before this object does.
    std::deque<context::SavedContext> contexts;
  };

  // Takes the folder for this process. Throws if it cannot be used.
  explicit RestartState(const Settings& settings);

  // Opens the files: once, and before any other call. If one is damaged, all are set aside.
  [[nodiscard]] Records load();

  [[nodiscard]] const srtp::Ledgers& ledgers() const { return ledgers_; }
  [[nodiscard]] const pipeline::Shelves& shelves() const { return shelves_; }

  // Runs `take_up`. A state that has killed several starts in a row there is set aside by the next.
  void resume(const std::function<void()>& take_up);

  // A command that was under way at the kill may have left packet indexes that no record names.
  // They are erased when the last copy of the result goes, which must be before this object does.
  [[nodiscard]] std::shared_ptr<void> hold_leftover_indexes() const;

  // Any thread may call it.
  void collect(Metrics& metrics) const;

 private:
  void discard_leftover_indexes() const;
  [[nodiscard]] Result<void> open_files();

  std::size_t capacity_;
  std::optional<state::Directory> directory_;
  std::optional<state::Store> store_;
  srtp::Ledgers ledgers_;
  pipeline::Shelves shelves_;
};

}  // namespace limen::agw
