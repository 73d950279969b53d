#include "agw/ice/agent.hpp"

#include <algorithm>
#include <utility>

namespace limen::agw::ice {
namespace {

std::uint32_t hash_ufrags(const Credentials& credentials) {
  return static_cast<std::uint32_t>(
      std::hash<std::string>()(credentials.local_ufrag + ':' + credentials.remote_ufrag));
}

std::optional<Endpoint> if_any(const Endpoint& endpoint) {
  return endpoint.port == 0 ? std::nullopt : std::optional(endpoint);
}

}  // namespace

std::unique_ptr<Credentials> Credentials::of(const Parameters& parameters) {
  if (parameters.local_ufrag.empty()) {
    return nullptr;
  }
  return std::make_unique<Credentials>(Credentials{parameters.local_ufrag, parameters.remote_ufrag,
                                                   Password(parameters.local_password.reveal())});
}

// A check may come before the answer that has the remote ufrag (RFC 8445 7.3).
bool Credentials::authenticate(const Binding& request) {
  const std::size_t colon = request.username.find(':');
  return colon != std::string_view::npos && request.username.substr(0, colon) == local_ufrag &&
         (remote_ufrag.empty() || request.username.substr(colon + 1) == remote_ufrag) &&
         request.is_signed_with(password);
}

std::unique_ptr<Credentials> Agent::restart(std::unique_ptr<Credentials> credentials) {
  if (!credentials) {
    expire();
    expired_ = false;
    return std::exchange(current_, nullptr);
  }
  if (former_.selected[0].port != 0 && former_.ufrags == hash_ufrags(*credentials)) {
    undo_restart();
    return std::exchange(current_, std::move(credentials));
  }
  const bool same_local = current_ && current_->local_ufrag == credentials->local_ufrag;
  const bool only_completes = same_local && current_->remote_ufrag.empty();
  std::swap(current_, credentials);
  expired_ = expired_ && same_local;
  // Credentials that no check has used, as between a restart's offer and its answer, just go.
  if (!only_completes && std::exchange(current_used_, false)) {
    std::swap(previous_, credentials);
    previous_serves_ = true;
    former_ = {hash_ufrags(*previous_),
               {components_[0].selected.value_or(Endpoint{}),
                components_[1].selected.value_or(Endpoint{})}};
  }
  return credentials;
}

// The restart's offer was refused in the end. The peer goes on as before, and nominates nothing.
void Agent::undo_restart() {
  for (std::size_t index = 0; index < components_.size(); ++index) {
    components_[index].selected = if_any(former_.selected[index]);
    components_[index].unproved.reset();
  }
  former_ = {};
  previous_serves_ = false;
  current_used_ = true;
}

std::optional<Response> Agent::answer(std::size_t component, const Binding& request,
                                      const Endpoint& source, Instant now) {
  const bool is_current = !expired_ && current_->authenticate(request);
  if (!is_current && !(previous_serves_ && previous_->authenticate(request))) {
    return std::nullopt;
  }
  const Novelty novelty = remember(request.transaction, source);
  if (novelty == Novelty::kCopy) {
    return std::nullopt;
  }
  const auto signed_by_us = [&](Response response) {
    response.sign((is_current ? current_ : previous_)->password);
    return response;
  };
  if (request.unknown_count > 0) {
    return signed_by_us(Response::unknown_attributes(request));
  }
  if (request.ice_controlled) {
    return signed_by_us(Response::role_conflict(request));  // RFC 8445 6.1.1.
  }
  if (Component& checked = components_[component]; novelty == Novelty::kNew) {
    checked.validate(source, now);
    checked.choose(source, request.use_candidate, is_current && previous_serves_, now);
    current_used_ = current_used_ || is_current;
    if (is_current && request.use_candidate && component == 0) {
      previous_serves_ = false;
    }
  }
  return signed_by_us(Response::success(request, source));
}

// MESSAGE-INTEGRITY does not cover the source address, so whoever sees a check can send a copy.
Agent::Novelty Agent::remember(const TransactionId& transaction, const Endpoint& source) {
  const auto seen = std::span(seen_).first(std::min(seen_count_, seen_.size()));
  if (const auto found = std::ranges::find(seen, transaction, &Seen::transaction);
      found != seen.end()) {
    return found->source == source ? Novelty::kRetransmission : Novelty::kCopy;
  }
  seen_[seen_count_++ % seen_.size()] = {transaction, source};
  return Novelty::kNew;
}

void Agent::Component::validate(const Endpoint& source, Instant now) {
  auto* path = std::ranges::find(paths, source, &Path::source);
  if (path == paths.end()) {
    path = std::ranges::min_element(paths, {}, [](const Path& other) {
      return std::pair(other.source.port != 0, other.checked);
    });
  }
  *path = {source, now};
}

// A copy of a nomination too old to be remembered authenticates as well. So a living path is left
// only for one that media has come from, which a stranger cannot make.
void Agent::Component::choose(const Endpoint& source, bool nominates, bool restarted, Instant now) {
  constexpr Duration kSilence = std::chrono::seconds(10);
  if (nominates && source != selected) {
    unproved = source;
  }
  if (!nominated || (source == unproved && (restarted || now - consent > kSilence))) {
    selected = source;
    unproved.reset();
  }
  nominated = nominated || nominates;
  consent = source == selected ? now : consent;
}

void Agent::hear(std::size_t component, const Endpoint& source, Instant now) {
  Component& heard = components_[component];
  if (source == heard.unproved) {
    heard.selected = std::exchange(heard.unproved, std::nullopt);
  }
  heard.consent = source == heard.selected ? now : heard.consent;
}

bool Agent::is_valid(std::size_t component, const Endpoint& source) const {
  const Component& checked = components_[component];
  return source == checked.selected ||
         std::ranges::find(checked.paths, source, &Path::source) != checked.paths.end();
}

std::optional<Instant> Agent::last_consent(std::size_t component) const {
  const Component& checked = components_[component];
  return checked.selected ? std::optional(checked.consent) : std::nullopt;
}

Agent::Memory Agent::memory() const {
  // Only whether the ring has filled, and where it goes on, matter.
  const std::size_t count = std::min(seen_count_, seen_.size() + seen_count_ % seen_.size());
  Memory memory{.former = former_,
                .seen = seen_,
                .seen_count = static_cast<std::uint16_t>(count),
                .current_used = current_used_,
                .expired = expired_};
  for (std::size_t index = 0; index < components_.size(); ++index) {
    const Component& component = components_[index];
    Memory::Component& kept = memory.components[index];
    std::ranges::transform(component.paths, kept.paths.begin(), &Path::source);
    kept.selected = component.selected.value_or(Endpoint{});
    kept.unproved = component.unproved.value_or(Endpoint{});
    kept.nominated = component.nominated ? 1 : 0;
  }
  return memory;
}

void Agent::recall(const Memory& memory, Instant now) {
  former_ = memory.former;
  seen_ = memory.seen;
  seen_count_ = memory.seen_count;
  current_used_ = memory.current_used != 0;
  expired_ = memory.expired != 0;
  for (std::size_t index = 0; index < components_.size(); ++index) {
    Component& component = components_[index];
    const Memory::Component& kept = memory.components[index];
    std::ranges::transform(kept.paths, component.paths.begin(),
                           [&](const Endpoint& source) { return Path{source, now}; });
    component.selected = if_any(kept.selected);
    component.unproved = if_any(kept.unproved);
    component.nominated = kept.nominated != 0;
    component.consent = now;
  }
}

void Agent::expire() {
  components_ = {};
  former_ = {};
  current_used_ = false;
  previous_serves_ = false;
  expired_ = true;
}

}  // namespace limen::agw::ice
