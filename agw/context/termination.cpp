#include "agw/context/termination.hpp"

#include <algorithm>
#include <utility>

#include "agw/context/transport.hpp"

namespace limen::agw::context {
namespace {

// The preferred version if the realm has it, and otherwise that of its first address.
bool chooses_ipv4(const io::Realm& realm, pipeline::IpVersion preferred) {
  const auto found = std::ranges::find_if(realm.addresses, [&](const io::RealmAddress& address) {
    return preferred ==
           (address.local.is_v4() ? pipeline::IpVersion::kV4 : pipeline::IpVersion::kV6);
  });
  return (found != realm.addresses.end() ? *found : realm.addresses.front()).local.is_v4();
}

Outcome<void> check_addresses(const Descriptors& descriptors, bool ipv4) {
  std::vector<IpAddress> addresses;
  if (const auto& remote = descriptors.remote) {
    for (const auto& endpoint : {remote->connection_address, remote->rtcp_address}) {
      if (endpoint) {
        addresses.push_back(endpoint->address);
      }
    }
  }
  if (descriptors.control && descriptors.control->source_filter) {
    const pipeline::SourceFilter& filter = *descriptors.control->source_filter;
    if (filter.prefix_length > (ipv4 ? 32 : 128)) {
      return refusal(ErrorCode::kUnsupportedValue, "prefix_length {} is longer than the address",
                     filter.prefix_length);
    }
    if (filter.address) {
      addresses.push_back(*filter.address);
    }
  }
  for (const IpAddress& address : addresses) {
    if (address.is_v4() != ipv4) {
      return refusal(ErrorCode::kUnsupportedValue, "{} cannot be reached from an IPv{} termination",
                     address.text(), ipv4 ? 4 : 6);
    }
  }
  return {};
}

// A failure to establish is reported on request (TS 23.334 clause 8), and any other always.
bool is_requested(Observed failure, const RequestedEvents& events) {
  switch (failure) {
    case Observed::kFingerprintMismatch:
    case Observed::kHandshakeTimeout:
    case Observed::kHandshakeFailed:
      return events.tls_failure;
    case Observed::kTcpEstablishmentFailed:
      return events.tcp_failure;
    default:
      return true;
  }
}

}  // namespace

Termination::Termination(Environment& environment, const ContextId& context,
                         const AddCommand& command, std::size_t realm)
    : environment_(environment),
      context_(context),
      number_(command.termination.number),
      add_digest_(command.digest),
      realm_(realm),
      transport_(command.transport),
      keys_(environment.sending_keys, add_digest_) {
  environment_.census.of(realm_, transport_).add();
}

// NOLINTNEXTLINE(bugprone-exception-escape): to compare two variants of integers cannot throw.
Termination::~Termination() {
  environment_.census.of(realm_, transport_).subtract();
  if (attachment_) {
    std::erase(bearer_->users, this);
    environment_.may_fail.erase(attachment_->handle());
  }
}

Outcome<void> Termination::choose_bearer(const AddCommand& command, const Termination* lender) {
  if (command.rtcp_handling &&
      (uses_tcp(transport_) || transport_ == TransportProtocol::kDtlsUdptl)) {
    return refusal(ErrorCode::kConflictingValues, "this transport has no RTCP");
  }
  if (lender == nullptr) {
    ipv4_ = chooses_ipv4(environment_.realms[realm_], command.preferred_ip_version);
    bearer_ = std::make_shared<Bearer>(Bearer{.rtcp_handling = command.rtcp_handling});
    if (uses_certificate(transport_)) {
      // RFC 7345 4.1 requires RSA suites.
      bearer_->certificate =
          environment_.planes.certificate(transport_ == TransportProtocol::kDtlsUdptl);
    }
    if (uses_dtls(transport_)) {
      environment_.journal.keep(bearer_->certificate);
    }
    return {};
  }
  if (!uses_dtls_srtp(transport_) || !uses_dtls_srtp(lender->transport_) ||
      lender->realm_ != realm_) {
    return refusal(ErrorCode::kConflictingValues,
                   "only DTLS-SRTP terminations of one realm can be bundled");
  }
  if (lender->bearer_->users.size() >= bundle::kMaxMembers) {
    return refusal(ErrorCode::kInsufficientResources, "the bearer has {} terminations",
                   bundle::kMaxMembers);
  }
  ipv4_ = lender->ipv4_;
  bearer_ = lender->bearer_;
  while (std::ranges::count(bearer_->users, member_, &Termination::member_) != 0) {
    ++member_;
  }
  return {};
}

Outcome<Attachment::Change> Termination::prepare(const Descriptors& descriptors, bool rekey) const {
  auto terms = check_elements(descriptors, transport_)
                   .and_then([&] { return check_addresses(descriptors, ipv4_); })
                   .and_then([&] { return bearer_->terms.amended_by(descriptors); });
  if (!terms) {
    return tl::unexpected(terms.error());
  }
  auto keys = keys_.prepare(descriptors, rekey, environment_.engine);
  if (!keys) {
    return tl::unexpected(keys.error());
  }
  return Attachment::Change{descriptors, std::move(*keys), std::move(*terms)};
}

void Termination::commit(Attachment::Change change) {
  const Descriptors& descriptors = change.descriptors;
  if (descriptors.control) {
    control_ = *descriptors.control;
    bearer_->path.follow(control_);
  }
  fingerprint_requested_ |= descriptors.fingerprint_request;
  if (descriptors.remote) {
    bearer_->path.remote = descriptors.remote;
    bundled_ =
        descriptors.bundled ? std::make_unique<bundle::Media>(*descriptors.bundled) : nullptr;
  }
  const bool withheld = bearer_->withholds_failure();
  bearer_->adopt(std::move(change.terms));
  if (withheld) {
    notify_failure();
  }
  if (change.keys.local.context || change.keys.remote.context) {
    keys_.commit(std::move(change.keys));
    keys_expired_ = false;
    check_key_expiry();
  }
  if (descriptors.events) {
    request(*descriptors.events);
  }
}

Outcome<void> Termination::open(const AddCommand& command, const Termination* peer,
                                const Termination* lender) {
  if (peer != nullptr && !can_join(transport_, peer->transport_)) {
    return refusal(ErrorCode::kConflictingValues,
                   "RTP, other datagrams and TCP each join only their own kind");
  }
  auto change =
      choose_bearer(command, lender).and_then([&] { return prepare(command.descriptors, false); });
  if (!change) {
    return tl::unexpected(change.error());
  }
  return attach(*change, peer, lender, std::nullopt).map([&] { commit(std::move(*change)); });
}

Outcome<void> Termination::attach(const Attachment::Change& initial, const Termination* peer,
                                  const Termination* lender,
                                  const std::optional<Endpoint>& resumed_at) {
  const auto handle_of = [](const Termination* other) {
    return other != nullptr ? std::optional(other->attachment_->handle()) : std::nullopt;
  };
  auto attachment =
      Attachment::open(environment_.planes,
                       {.realm = realm_,
                        .transport = transport_,
                        .ip_version = ipv4_ ? pipeline::IpVersion::kV4 : pipeline::IpVersion::kV6,
                        .bearer = *bearer_,
                        .peer = handle_of(peer),
                        .bundle_with = handle_of(lender),
                        .member = member_,
                        .resumed_at = resumed_at},
                       initial, environment_.timers.now());
  if (!attachment) {
    return refusal(attachment.error().code, "{} in realm {}", attachment.error().text,
                   environment_.realms[realm_].name);
  }
  attachment_ = std::move(*attachment);
  if (uses_dtls(transport_) || uses_tcp(transport_)) {
    environment_.may_fail.emplace(attachment_->handle(), this);
  }
  bearer_->users.push_back(this);
  return {};
}

Outcome<void> Termination::modify(const ModifyCommand& command) {
  if (command.sequence <= sequence_) {
    return {};
  }
  if (command.stream_mode) {
    control_.stream_mode = *command.stream_mode;
    attachment_->set_control(control_);
    bearer_->path.follow(control_);
  } else {
    auto change = prepare(command.descriptors, command.rekey);
    if (!change) {
      return tl::unexpected(change.error());
    }
    attachment_->modify(*change);
    commit(std::move(*change));
  }
  sequence_ = command.sequence;
  return {};
}

TerminationState Termination::close() {
  TerminationState last = describe({});
  last.status = attachment_->remove();
  return last;
}

LocalConnectionPoint Termination::local() const {
  LocalConnectionPoint point{.connection_address = attachment_->connection_address()};
  if (bearer_->rtcp_handling) {
    point.rtcp_port = static_cast<std::uint16_t>(point.connection_address.port + 1);
  }
  if (fingerprint_requested_) {
    point.fingerprint = bearer_->certificate->fingerprint();
  }
  return point;
}

TerminationState Termination::describe(const pipeline::TerminationStatus& status) const {
  return {.number = number_,
          .realm = environment_.realms[realm_].name,
          .transport = transport_,
          .local = local(),
          .stream_mode = control_.stream_mode,
          .suite = keys_.local_suite(),
          .status = status,
          .mid = bundled_ ? bundled_->mid : ""};
}

TerminationState Termination::state() const { return describe(attachment_->status()); }

Instant Termination::last_activity() const { return attachment_->last_activity(); }

Notification Termination::notification(Observed event) const {
  return {event, {context_, number_}};
}

// Silence counts from the request at the earliest, so a call that leaves hold gets the whole time.
void Termination::request(const RequestedEvents& events) {
  const bool heartbeat_changed = events.heartbeat != events_.heartbeat;
  const bool failure_was_notified = failure_notification().has_value();
  events_ = events;
  if (const auto failure = failure_notification(); failure && !failure_was_notified) {
    environment_.notify(*failure);
  }
  if (heartbeat_changed) {
    schedule_heartbeat(events_.heartbeat);
  }
  silent_since_.reset();
  inactivity_timer_ =
      events.media_inactivity
          ? environment_.timers.after(*events.media_inactivity, [this] { check_inactivity(); })
          : Timer();
}

void Termination::schedule_heartbeat(std::optional<Duration> delay) {
  heartbeat_timer_.cancel();
  if (delay) {
    heartbeat_timer_ = environment_.timers.after(*delay, [this] {
      environment_.notify(notification(Observed::kHeartbeat));
      schedule_heartbeat(events_.heartbeat);
    });
  }
}

void Termination::check_inactivity() {
  const Instant last = last_activity();
  Duration wait = last + *events_.media_inactivity - environment_.timers.now();
  if (wait <= Duration::zero()) {
    wait = *events_.media_inactivity;
    if (std::exchange(silent_since_, last) != last) {
      environment_.notify(notification(Observed::kMediaInactivity));
    }
  }
  inactivity_timer_ = environment_.timers.after(wait, [this] { check_inactivity(); });
}

void Termination::check_key_expiry() {
  if (!keys_expired_ && keys_.expired()) {
    keys_expired_ = true;
    environment_.notify(notification(Observed::kKeyExpired));
  }
}

void Termination::fail(const FailureReport& report) {
  if (report.generation && *report.generation != bearer_->terms.control.generation) {
    return;
  }
  bearer_->failure = report.failure;
  notify_failure();
}

void Termination::notify_failure() const {
  for (const Termination* const user : bearer_->users) {
    if (const auto failure = user->failure_notification()) {
      environment_.notify(*failure);
    }
  }
}

std::optional<Notification> Termination::failure_notification() const {
  const auto& failure = bearer_->failure;
  if (!failure || bearer_->withholds_failure() || !is_requested(failure->event, events_)) {
    return std::nullopt;
  }
  return Notification{
      failure->event, {context_, number_}, bearer_->terms.control.generation, failure->text};
}

std::vector<Notification> Termination::standing_notifications() const {
  std::vector<Notification> standing;
  if (silent_since_ && *silent_since_ == last_activity()) {
    standing.push_back(notification(Observed::kMediaInactivity));
  }
  if (keys_expired_) {
    standing.push_back(notification(Observed::kKeyExpired));
  }
  if (auto failure = failure_notification()) {
    standing.push_back(std::move(*failure));
  }
  return standing;
}

}  // namespace limen::agw::context
