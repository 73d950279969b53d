#pragma once

#include <map>
#include <optional>
#include <set>
#include <string>

#include "alg/media/dialog.hpp"

namespace limen::alg::media {

// The dialogs that a call's first INVITE makes. The media follows the fork that answered last, and
// then the first that accepts the call. If that fork ends, another that has come as far takes over.
class Forks {
 public:
  // A copy of the dialog that the signal belongs to.
  [[nodiscard]] Verdict<Dialog> dialog_for(const Signal& signal, bool has_sdp) const;
  // Takes that copy back once the signal has passed.
  void keep(const Signal& signal, Dialog::Role role, Dialog dialog);
  // The signal's transaction has failed.
  void roll_back(const Signal& signal);
  [[nodiscard]] static bool ends_fork(const Signal& signal);
  void end(const std::string& callee_tag);

  [[nodiscard]] bool confirmed() const { return confirmed_; }
  [[nodiscard]] bool confirms(const Signal& signal) const;
  [[nodiscard]] bool has_lost(const Signal& signal) const;
  [[nodiscard]] bool follows(const Signal& signal) const { return followed_ == signal.callee_tag; }
  // Whether the gateway must follow the signal's dialog as the signal leaves it.
  [[nodiscard]] bool takes_effect(const Signal& signal, Dialog::Role role) const;
  // Whether a re-INVITE may yet undo what the gateway follows, and whether the signal ends that.
  [[nodiscard]] bool tentative() const;
  [[nodiscard]] bool settles(const Signal& signal) const;
  // What the gateway follows now. Empty before any answer.
  [[nodiscard]] const Streams& streams() const;

  [[nodiscard]] bool negotiating() const;
  void describe(state::Archive& field, iq::SavedContexts& contexts);

 private:
  [[nodiscard]] bool starts_call(const Signal& signal) const;

  std::optional<Transaction> first_invite_;
  Dialog origin_;  // As the first INVITE left it.
  std::map<std::string, Dialog> dialogs_;
  std::optional<std::string> followed_;
  std::set<std::string> accepted_;  // Those of `dialogs_` that sent 2xx too late.
  std::set<std::string> ended_;     // A response may still come from them.
  bool confirmed_ = false;
};

}  // namespace limen::alg::media
