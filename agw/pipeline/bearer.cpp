#include "agw/pipeline/bearer.hpp"

#include <algorithm>
#include <numeric>

#include "agw/pipeline/saved.hpp"
#include "agw/srtp/receiver.hpp"

namespace limen::agw::pipeline {

void Bearer::save_in(SavedBearer& saved, Instant now) {
  if (const auto memory = saved.ice.load(); memory && uses_ice()) {
    agent_.recall(*memory, now);
    for (const std::size_t component : {0, 1}) {
      carrier_->take_path(component, agent_.selected(component).value_or(Endpoint{}));
    }
  }
  if (const auto memory = saved.bundle.load()) {
    bundle_.recall(*memory);
    shared_ = true;
  }
  saved_ = &saved;
}

void Bearer::store_bundle() {
  if (saved_ != nullptr) {
    saved_->bundle.store(bundle_.memory());
  }
}

void Bearer::store_ice() {
  if (saved_ != nullptr) {
    saved_->ice.store(agent_.memory());
  }
}

void Bearer::enrol(bundle::Member member, Termination& user, bundle::Media& media) {
  users_[member] = &user;
  shared_ = shared_ || member != 0;
  bundle_.describe(member, media);
  save_bundle();
}

void Bearer::dismiss(bundle::Member member) {
  users_[member] = nullptr;
  bundle_.leave(member);
  save_bundle();
}

void Bearer::restart_ice(std::unique_ptr<ice::Credentials>& credentials) {
  credentials = agent_.restart(std::move(credentials));
  carrier_->leave_paths_to_ice(agent_.enabled());
  for (const std::size_t component : {0, 1}) {
    if (const auto& selected = agent_.selected(component)) {
      carrier_->take_path(component, *selected);
    }
  }
  store_ice();
}

std::optional<ice::Response> Bearer::answer_check(const io::Datagram& datagram,
                                                  const ice::Binding& request, Instant now) {
  const std::size_t component = datagram.local.port % 2;
  auto response = agent_.answer(component, request, datagram.source, now);
  if (const auto& selected = agent_.selected(component)) {
    carrier_->take_path(component, *selected);
  }
  if (response) {
    store_ice();
  }
  return response;
}

void Bearer::hear(const io::Datagram& datagram, Instant now) {
  const std::size_t component = datagram.local.port % 2;
  const std::optional<Endpoint> before = agent_.selected(component);
  agent_.hear(component, datagram.source, now);
  if (agent_.selected(component) != before) {
    carrier_->take_path(component, datagram.source);
    store_ice();
  }
}

std::optional<Instant> Bearer::review_consent(Duration timeout, Instant now) {
  if (carrier_ == nullptr) {
    return now + timeout;
  }
  Instant oldest = agent_.last_consent(0).value_or(now);
  if (carrier_->rtcp_component() == 1) {
    oldest = std::min(oldest, agent_.last_consent(1).value_or(now));
  }
  if (now < oldest + timeout) {
    return oldest + timeout;
  }
  agent_.expire();
  store_ice();
  carrier_->take_path(0, {});
  carrier_->take_path(1, {});
  return std::nullopt;
}

void Bearer::update(std::size_t component, const Bulletin& bulletin) {
  if (bulletin.number < last_bulletins_[component]) {
    return;
  }
  last_bulletins_[component] = bulletin.number;
  const srtp::Receiver* const former = standings_[component].receiver;
  if (carrier_ != nullptr && former != nullptr && bulletin.standing.receiver != nullptr) {
    bulletin.standing.receiver->succeed(*former);
  }
  standings_[component] = bulletin.standing;
  if (bulletin.peer && carrier_ != nullptr && !uses_ice()) {
    carrier_->latch_on_peer(component, *bulletin.peer);
  }
}

void Bearer::describe(TerminationStatus& status) const {
  status.remote = carrier_->remote();
  status.bearer_state = agent_.expired() ? dtls::State::kFailed : standings_[0].state;
  status.crypto_suite = standings_[0].suite;
}

bool Bearer::admits_media(const io::Datagram& datagram) const {
  return uses_ice() ? agent_.is_valid(datagram.local.port % 2, datagram.source)
                    : carrier_->admits_source(datagram);
}

Bearer::Trust Bearer::trust_in(const io::Datagram& datagram) const {
  const std::size_t component = datagram.local.port % 2;
  if (uses_ice()) {
    return agent_.is_valid(component, datagram.source) ? Trust::kExpected : Trust::kNone;
  }
  const Flow& flow = carrier_->flow(component);
  if (datagram.source == flow.route.remote) {
    return Trust::kExpected;
  }
  const Standing& standing = standings_[component];
  const bool pending = standing.state == dtls::State::kPending;
  // A ClientHello may beat the answer that names its source, which for a new association is
  // likely to be another port of the same host (RFC 8842 5.1).
  const bool early = pending && !standing.answered;
  const bool same_host = datagram.source.address == flow.route.remote.address;
  const bool may_latch = flow.latch != Flow::Latch::kOff &&
                         (pending || flow.latch != Flow::Latch::kFixed) &&
                         carrier_->passes_filter(component, datagram.source);
  return early || same_host || may_latch ? Trust::kStranger : Trust::kNone;
}

// Strangers are grouped by host, so that one who floods is unlikely to starve a phone behind a NAT.
bool Bearer::may_post(Trust trust, const IpAddress& source, Instant now) {
  if (trust == Trust::kExpected) {
    return expected_.take(1, now);
  }
  const auto& bytes = source.mapped();
  auto& bucket = strangers_[std::accumulate(bytes.begin(), bytes.end(), 0U) % kStrangerGroups];
  if (!bucket) {
    bucket.emplace(kStrangersRate);
  }
  return bucket->take(1, now);
}

}  // namespace limen::agw::pipeline
