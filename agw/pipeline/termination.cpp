#include "agw/pipeline/termination.hpp"

#include <memory>

#include "agw/pipeline/bearer.hpp"
#include "agw/pipeline/saved.hpp"
#include "agw/srtp/receiver.hpp"

namespace limen::agw::pipeline {

void Termination::open(io::kernel::DestinationPolicy& destinations, io::LocalPort local,
                       const Reservation& reservation, std::uint8_t realm_dscp, Instant now) {
  rest_->destinations = &destinations;
  local_ = local;
  transport_ = reservation.transport;
  rtcp_handling_ = reservation.rtcp_handling;
  rest_->realm_dscp = realm_dscp;
  dscp_ = realm_dscp;
  v4_ = destinations.plan()[local.address].ip.is_v4();
  rest_->opened = now;
  last_activity_.set(now.time_since_epoch().count());
}

void Termination::join(Termination& peer) {
  peer_ = &peer;
  peer.peer_ = this;
}

void Termination::use(Bearer& bearer, std::uint8_t member) {
  rest_->bearer = &bearer;
  rest_->member = member;
  if (&bearer.carrier() != this) {
    local_ = {};
  }
}

void Termination::save_flows_in(SavedFlows& saved) {
  const auto found = saved.load();
  for (std::size_t index = 0; found && index < found->size(); ++index) {
    const SavedFlow& kept = (*found)[index];
    const auto latch = static_cast<Flow::Latch>(kept.latch);
    if (flow(index).latch == Flow::Latch::kWaiting &&
        kept.signalled == rest_->history[index].signalled &&
        (latch == Flow::Latch::kFixed || latch == Flow::Latch::kProvisional)) {
      aim(flow(index), kept.remote);
      flow(index).latch = latch;
      heard(index) = milliseconds(last_activity());
    }
  }
  rest_->saved = &saved;
  save_flows();
}

void Termination::save_flows() const {
  if (rest_->saved == nullptr) {
    return;
  }
  const auto keep = [this](std::size_t index) {
    return SavedFlow{rest_->history[index].signalled, flow(index).route.remote,
                     static_cast<std::uint16_t>(flow(index).latch)};
  };
  if (const std::array flows{keep(kMedia), keep(kRtcp)}; flows != rest_->saved->load()) {
    rest_->saved->store(flows);
  }
}

void Termination::leave_context() {
  if (peer_ != nullptr) {
    std::exchange(peer_, nullptr)->peer_ = nullptr;
  }
}

void Termination::close() {
  leave_context();
  // The routes stay where they are.
  std::unique_ptr<Rest> rest = std::move(rest_);
  *rest = {};
  std::destroy_at(this);
  ::new (this) Termination(std::move(rest));
}

void Termination::apply(const Change& change) {
  if (change.control) {
    apply(*change.control);
  }
  (rest_->bearer == nullptr ? *this : rest_->bearer->carrier()).apply_to_flows(change);
  if (change.sender && is_protected()) {
    sender_ = change.sender.get();
  }
  if (change.receiver && is_protected()) {
    if (receiver_ != nullptr) {
      change.receiver->succeed(*receiver_);
    }
    receiver_ = change.receiver.get();
  }
}

void Termination::apply(const LocalControl& control) {
  mode_ = control.stream_mode;
  dscp_ = control.copy_dscp ? kCopyDscp : control.dscp.value_or(rest_->realm_dscp) & io::kMaxDscp;
  policed_ = control.policing.has_value();
  if (policed_ && *control.policing != allowance_.limits()) {
    allowance_ = Allowance(*control.policing);
  }
}

void Termination::apply_to_flows(const Change& change) {
  if (change.control) {
    rest_->source_filter = change.control->source_filter;
    filtered_ = rest_->source_filter.has_value();
    if (std::exchange(rest_->latching, change.control->latching) != change.control->latching) {
      rest_->history[kMedia].former_signalled = rest_->history[kRtcp].former_signalled = {};
      restart_flow(kMedia);
      restart_flow(kRtcp);
    }
  }
  if (change.remote) {
    apply(*change.remote);
  }
  for (const std::size_t index : {kMedia, kRtcp}) {
    update_filter(index);
    const Endpoint& signalled = rest_->history[index].signalled;
    if (Flow& each = flow(index); each.latch == Flow::Latch::kWaiting &&
                                  each.route.remote != signalled &&
                                  !passes_filter(index, each.route.remote)) {
      aim(each, signalled);
    }
  }
  save_flows();
}

void Termination::leave_paths_to_ice(bool ice) {
  if (std::exchange(rest_->ice, ice) != ice) {
    media_ = rest_->rtcp = {};
    restart_flow(kMedia);
    restart_flow(kRtcp);
  }
}

void Termination::take_path(std::size_t index, const Endpoint& remote) {
  if (remote != flow(index).route.remote) {
    aim(flow(index), remote);
  }
}

void Termination::latch_on_peer(std::size_t index, const Endpoint& verified) {
  if (rest_->latching && passes_filter(index, verified)) {
    take_path(index, verified);
    flow(index).latch = Flow::Latch::kFixed;
    save_flows();
  }
}

void Termination::apply(const RemoteDescriptor& remote) {
  const Endpoint media = remote.connection_address.value_or(Endpoint{});
  const Endpoint rtcp = remote.separate_rtcp_address();
  const bool moved = rest_->history[kMedia].signalled != media;
  if (moved) {
    resignal(kMedia, media);
  }
  if (rest_->history[kRtcp].signalled != rtcp || moved) {
    resignal(kRtcp, rtcp);
  }
  rtcp_mux_ = remote.rtcp_mux;
}

// An end that returns to its former address, as after a refusal, is behind the same NAT binding.
void Termination::resignal(std::size_t index, const Endpoint& signalled) {
  FlowHistory& history = rest_->history[index];
  const Endpoint binding = history.former_source;
  auto& [first, latest] = history.former_signalled;
  const bool returns = signalled.port != 0 && (signalled == first || signalled == latest);
  if (flow(index).latch == Flow::Latch::kFixed) {
    first = flow(index).route.remote == binding ? first : history.signalled;
    // A source that merely went on sending does not belong to an address that was refused.
    latest = returns ? first : history.signalled;
  }
  history.signalled = signalled;
  restart_flow(index);
  if (returns && flow(index).latch == Flow::Latch::kWaiting) {
    aim(flow(index), binding);
  }
}

void Termination::restart_flow(std::size_t index) {
  if (rest_->ice) {
    return;
  }
  Flow& restarted = flow(index);
  if (restarted.latch == Flow::Latch::kFixed) {
    rest_->history[index].former_source = restarted.route.remote;
  }
  rest_->history[index].displaced = {};
  restarted.latch = rest_->latching ? Flow::Latch::kWaiting : Flow::Latch::kOff;
  aim(restarted, rest_->history[index].signalled);
}

void Termination::aim(Flow& flow, const Endpoint& remote) {
  flow.route = {remote, {}};
  flow.reach = rest_->destinations->reach(local_.address, remote);
  filter_admits_remote_ = rest_->filter[kMedia].admits(media_.route.remote);
}

void Termination::update_filter(std::size_t index) {
  if (!rest_->source_filter) {
    return;
  }
  const Endpoint& signalled = rest_->history[index].signalled;
  const bool needs_signalled =
      !rest_->source_filter->address || rest_->source_filter->port_filtering;
  const IpAddress address = rest_->source_filter->address.value_or(signalled.address);
  rest_->filter[index] = {
      .network = {address, rest_->source_filter->prefix_length},
      .has_network = !needs_signalled || signalled.port != 0,
      .port = rest_->source_filter->port_filtering ? signalled.port : std::uint16_t{0},
  };
  filter_admits_remote_ = rest_->filter[kMedia].admits(media_.route.remote);
}

bool Termination::Filter::admits(const Endpoint& source) const {
  return has_network && (port == 0 || source.port == port) &&
         (io::same(source.address, network.address) ||
          (network.prefix_length != 0 && network.contains(source.address)));
}

[[gnu::noinline]] bool Termination::passes_guard(const io::Datagram& datagram, Duration interval,
                                                 Instant now) {
  FloodGuard& guard = rest_->guard;
  if (received_.packets % FloodGuard::kSample == 0) {
    guard.sample(interval, now);
  }
  flooded_ = guard.is_flooded(now);
  return !flooded_ ||
         guard.admits(io::same(datagram.source, flow(datagram.local.port % 2).route.remote),
                      interval, now);
}

[[gnu::noinline]] bool Termination::admits_other_source(const io::Datagram& datagram) const {
  const std::size_t index = datagram.local.port % 2;
  const Flow& arrival = flow(index);
  return (arrival.latch == Flow::Latch::kFixed &&
          io::same(datagram.source, arrival.route.remote)) ||
         passes_filter(index, datagram.source);
}

[[gnu::noinline]] bool Termination::follow_other_source(const io::Datagram& datagram, bool rtcp,
                                                        srtp::Recency recency, Instant now) {
  const std::size_t index = datagram.local.port % 2;
  const bool fixed = flow(index).latch == Flow::Latch::kFixed;
  const bool beside_media = rtcp && index == kMedia;
  const bool authentic = recency != srtp::Recency::kUnknown;
  if (beside_media && !rtcp_mux_) {
    return authentic || !fixed;  // Stray RTCP says nothing about where media should go.
  }
  if (!authentic) {
    if (fixed && !displace(index, datagram.source, now)) {
      return false;
    }
    latch(index, datagram.source, now);
    return true;
  }
  // The first packet of a stream may be a copy from another port under the same key, and the newest
  // SRTCP packet may be older than much media. Neither outweighs a source that is still heard.
  const bool conclusive = recency == srtp::Recency::kNewest && !beside_media;
  if (conclusive || (recency != srtp::Recency::kLate && (!fixed || is_silent(index, now)))) {
    latch(index, datagram.source, now);
  }
  return true;
}

// Whether a source that proves nothing takes a fixed latch.
bool Termination::displace(std::size_t index, const Endpoint& source, Instant now) {
  FlowHistory& history = rest_->history[index];
  // A NAT's old binding never speaks again, so this source had only paused.
  if (source == history.displaced) {
    history.displaced = {};
    return true;
  }
  const Endpoint& latched = flow(index).route.remote;
  // Without a filter anybody could take the media of a phone that is only listening.
  const bool plausible =
      filtered_ ? rest_->filter[index].admits(source)
                : source.address == latched.address || source.address == history.signalled.address;
  if (!plausible || !is_silent(index, now)) {
    return false;
  }
  if (history.displaced.port == 0) {
    history.displaced = latched;
  }
  return true;
}

void Termination::latch(std::size_t index, const Endpoint& source, Instant now) {
  Flow& latching = flow(index);
  FlowHistory& history = rest_->history[index];
  if (latching.latch == Flow::Latch::kWaiting) {
    history.provisional_until = now + kProvisionalLatchTime;
  }
  if (source != latching.route.remote) {
    aim(latching, source);
  }
  const bool provisional = source == history.former_source && source != history.signalled &&
                           now < history.provisional_until;
  latching.latch = provisional ? Flow::Latch::kProvisional : Flow::Latch::kFixed;
  heard(index) = milliseconds(now);
  save_flows();
}

// A route that was missing may have come.
[[gnu::noinline]] void Termination::reconsider(Flow& flow) {
  flow.reach = rest_->destinations->reach(local_.address, flow.route.remote);
}

std::optional<Endpoint> Termination::remote() const {
  return media_.route.remote.port == 0 ? std::nullopt : std::optional(media_.route.remote);
}

TerminationStatus Termination::status() const {
  const Volume received = received_.plus(rest_->received);
  const Volume sent = sent_.plus(rest_->sent);
  TerminationStatus status{remote(),
                           {received.packets, received.octets, sent.packets, sent.octets,
                            rest_->dropped, rest_->reception.lost(), Reception::jitter(cadence_)}};
  if (last_activity() != rest_->opened) {
    status.statistics.last_admitted = last_activity();
  }
  if (rest_->bearer != nullptr) {
    rest_->bearer->describe(status);
  }
  return status;
}

}  // namespace limen::agw::pipeline
