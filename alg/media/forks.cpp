#include "alg/media/forks.hpp"

#include <algorithm>

namespace limen::alg::media {
namespace {

constexpr std::size_t kMaxForks = 16;
constexpr int kEarlyDialogTerminated = 199;  // RFC 6228.

}  // namespace

Verdict<Dialog> Forks::dialog_for(const Signal& signal, bool has_sdp) const {
  if (starts_call(signal)) {
    return origin_;
  }
  const auto found = dialogs_.find(signal.callee_tag);
  if (found != dialogs_.end()) {
    return found->second;
  }
  // Some cores give their early answer under one tag, and accept without SDP under another.
  if (confirms(signal) && !has_sdp && followed_) {
    return dialogs_.at(*followed_);
  }
  if (has_sdp && dialogs_.size() >= kMaxForks && !confirms(signal)) {
    return tl::unexpected(Refusal{.status = 500, .text = "the call has too many forks"});
  }
  return origin_;
}

void Forks::keep(const Signal& signal, Dialog::Role role, Dialog dialog) {
  if (starts_call(signal)) {
    first_invite_ = Transaction::of(signal);
    origin_ = std::move(dialog);
    return;
  }
  if (takes_effect(signal, role)) {
    followed_ = signal.callee_tag;
  }
  if (confirms(signal)) {
    confirmed_ = true;
    origin_.release_contexts();
    for (auto& entry : dialogs_) {
      entry.second.release_contexts();
    }
  }
  if (role != Dialog::Role::kNone || follows(signal) || dialogs_.contains(signal.callee_tag)) {
    dialogs_.insert_or_assign(signal.callee_tag, std::move(dialog));
    if (has_lost(signal) && signal.status / 100 == 2 && Transaction::of(signal) == first_invite_) {
      accepted_.insert(signal.callee_tag);
    }
  }
}

bool Forks::ends_fork(const Signal& signal) {
  return signal.method == "BYE" || (signal.status == kEarlyDialogTerminated && signal.body.empty());
}

void Forks::end(const std::string& callee_tag) {
  ended_.insert(callee_tag);
  if (followed_ == callee_tag) {
    const auto heir = std::ranges::find_if(dialogs_, [&](const auto& entry) {
      return !ended_.contains(entry.first) &&
             (confirmed_ ? accepted_.contains(entry.first) : !entry.second.established().empty());
    });
    if (heir == dialogs_.end()) {
      return;  // A 2xx under another tag may still rely on its answer.
    }
    heir->second.inherit_contexts(dialogs_.at(callee_tag));
    followed_ = heir->first;
  }
  dialogs_.erase(callee_tag);
  accepted_.erase(callee_tag);
}

void Forks::roll_back(const Signal& signal) {
  const Transaction transaction = Transaction::of(signal);
  const auto found = dialogs_.find(signal.callee_tag);
  if (transaction == first_invite_ && !confirmed_) {
    *this = {};
  } else if (found != dialogs_.end()) {
    found->second.roll_back(transaction);
  }
}

bool Forks::confirms(const Signal& signal) const {
  return !confirmed_ && signal.status / 100 == 2 && Transaction::of(signal) == first_invite_;
}

bool Forks::has_lost(const Signal& signal) const { return confirmed_ && !follows(signal); }

bool Forks::takes_effect(const Signal& signal, Dialog::Role role) const {
  return confirms(signal) || (role == Dialog::Role::kAnswer && !has_lost(signal) &&
                              (follows(signal) || !ended_.contains(signal.callee_tag)));
}

bool Forks::tentative() const {
  return confirmed_ && followed_ && dialogs_.at(*followed_).inviting();
}

bool Forks::settles(const Signal& signal) const {
  return signal.status / 100 == 2 && signal.method == "INVITE" && follows(signal) && tentative();
}

const Streams& Forks::streams() const {
  return (followed_ ? dialogs_.at(*followed_) : origin_).established();
}

bool Forks::negotiating() const { return followed_ && dialogs_.at(*followed_).negotiating(); }

bool Forks::starts_call(const Signal& signal) const {
  return !confirmed_ && signal.status == 0 && signal.method == "INVITE" &&
         signal.callee_tag.empty();
}

}  // namespace limen::alg::media
