#include "agw/context/attachment.hpp"

#include "agw/context/transport.hpp"

namespace limen::agw::context {
namespace {

template <typename Wanted>
std::optional<Wanted> handle_as(const std::optional<Attachment::Handle>& handle) {
  return handle ? std::optional(std::get<Wanted>(*handle)) : std::nullopt;
}

// For the AddError of either plane.
template <typename AddError>
tl::unexpected<Error> refusal_for(AddError error) {
  if (error == AddError::kContextFull) {
    return refusal(ErrorCode::kContextFull, "the context has two terminations");
  }
  if (error == AddError::kCannotOpen) {
    return refusal(ErrorCode::kInsufficientResources, "cannot open ports");
  }
  if (error == AddError::kNoPorts) {
    return refusal(ErrorCode::kInsufficientResources, "no free ports");
  }
  return refusal(ErrorCode::kConflictingValues, "the bearer's core cannot serve this context");
}

tl::unexpected<Error> datagram_refusal_for(pipeline::AddError error) {
  if (error == pipeline::AddError::kPortGone) {
    return refusal(ErrorCode::kInsufficientResources, "its port cannot be had again");
  }
  if (error == pipeline::AddError::kAssociationLost) {
    return refusal(ErrorCode::kInternalFailure, "its DTLS association cannot go on");
  }
  return refusal_for(error);
}

pipeline::Transport kind_of(TransportProtocol transport) {
  if (uses_dtls(transport)) {
    return uses_dtls_srtp(transport) ? pipeline::Transport::kDtlsSrtp
                                     : pipeline::Transport::kDtlsUdptl;
  }
  if (uses_sdes(transport)) {
    return pipeline::Transport::kSrtp;
  }
  return transport == TransportProtocol::kUdp ? pipeline::Transport::kUdp
                                              : pipeline::Transport::kRtp;
}

dtls::Role dtls_role_of(Role role) {
  if (role == Role::kUnknown) {
    return dtls::Role::kUnknown;
  }
  return role == Role::kEstablish ? dtls::Role::kClient : dtls::Role::kServer;
}

class DatagramAttachment final : public Attachment {
 public:
  DatagramAttachment(Forwarder& plane, TransportProtocol transport)
      : plane_(plane), transport_(transport) {}

  Outcome<void> add(const Place& place, const Change& initial, Instant now) {
    const auto handle =
        plane_.add({.realm = place.realm,
                    .transport = kind_of(transport_),
                    .preferred_ip_version = place.ip_version,
                    .rtcp_handling = place.bearer.rtcp_handling,
                    .certificate = place.bearer.certificate,
                    .bundle_with = handle_as<pipeline::Handle>(place.bundle_with),
                    .member = place.member,
                    .resumed_at = place.resumed_at},
                   translate(initial), handle_as<pipeline::Handle>(place.peer), now);
    if (!handle) {
      return datagram_refusal_for(handle.error());
    }
    handle_ = *handle;
    return {};
  }

  void modify(const Change& change) override { plane_.modify(handle_, translate(change)); }
  void set_control(const pipeline::LocalControl& control) override {
    plane_.modify(handle_, {.control = control});
  }
  pipeline::TerminationStatus remove() override { return plane_.remove(handle_); }

  Handle handle() const override { return handle_; }
  Endpoint connection_address() const override { return plane_.connection_address(handle_); }
  pipeline::TerminationStatus status() const override { return plane_.status(handle_); }
  Instant last_activity() const override { return plane_.last_activity(handle_); }

 private:
  [[nodiscard]] pipeline::Change translate(const Change& change) const {
    const Descriptors& descriptors = change.descriptors;
    pipeline::Change result{.remote = descriptors.remote,
                            .control = descriptors.control,
                            .sender = change.keys.local.context,
                            .receiver = change.keys.remote.context};
    if (uses_dtls(transport_)) {
      result.dtls = {.generation = change.terms.control.generation,
                     .role = dtls_role_of(change.terms.control.tls_role),
                     .remote_fingerprints = change.terms.remote_fingerprints,
                     .fallback = change.terms.fallback_generation()};
      result.ice = change.terms.ice;
    }
    if (uses_dtls_srtp(transport_) && descriptors.remote) {
      result.bundled = descriptors.bundled.value_or(bundle::Media{});
    }
    return result;
  }

  Forwarder& plane_;
  TransportProtocol transport_;
  pipeline::Handle handle_;
};

pipeline::TerminationStatus common_form(const stream::TerminationStatus& status) {
  pipeline::TerminationStatus result{
      .remote = status.remote,
      .statistics = {.octets_received = status.octets_received, .octets_sent = status.octets_sent}};
  if (status.state == stream::BearerState::kEstablished) {
    result.bearer_state = dtls::State::kEstablished;
  } else if (status.state == stream::BearerState::kFailed) {
    result.bearer_state = dtls::State::kFailed;
  }
  return result;
}

class StreamAttachment final : public Attachment {
 public:
  explicit StreamAttachment(StreamForwarder& plane) : plane_(plane) {}

  Outcome<void> add(const Place& place, const Change& initial) {
    merge(initial);
    const auto handle = plane_.add({.realm = place.realm,
                                    .preferred_ip_version = place.ip_version,
                                    .certificate = place.bearer.certificate},
                                   configuration_, handle_as<stream::Handle>(place.peer));
    if (!handle) {
      return refusal_for(handle.error());
    }
    handle_ = *handle;
    return {};
  }

  void modify(const Change& change) override {
    merge(change);
    plane_.modify(handle_, configuration_);
  }
  void set_control(const pipeline::LocalControl& control) override {
    configuration_.control = control;
    plane_.modify(handle_, configuration_);
  }
  pipeline::TerminationStatus remove() override { return common_form(plane_.remove(handle_)); }

  Handle handle() const override { return handle_; }
  Endpoint connection_address() const override { return plane_.connection_address(handle_); }
  pipeline::TerminationStatus status() const override {
    return common_form(plane_.status(handle_));
  }
  Instant last_activity() const override { return plane_.last_activity(handle_); }

 private:
  void merge(const Change& change) {
    configuration_.generation = change.terms.control.generation;
    configuration_.fallback = change.terms.fallback_generation();
    configuration_.tcp_role = change.terms.control.tcp_role;
    configuration_.tls_role = change.terms.control.tls_role;
    configuration_.remote_fingerprints = change.terms.remote_fingerprints;
    if (const auto& remote = change.descriptors.remote) {
      configuration_.remote = remote->connection_address;
    }
    if (const auto& control = change.descriptors.control) {
      configuration_.control = *control;
      configuration_.path_rewriting = change.descriptors.path_rewriting;
    }
  }

  StreamForwarder& plane_;
  stream::Handle handle_{};
  stream::Configuration configuration_;
};

Observed observed_for(dtls::Cause cause) {
  switch (cause) {
    case dtls::Cause::kFingerprintMismatch:
      return Observed::kFingerprintMismatch;
    case dtls::Cause::kHandshakeTimeout:
      return Observed::kHandshakeTimeout;
    case dtls::Cause::kHandshakeFailed:
      return Observed::kHandshakeFailed;
    case dtls::Cause::kConsentExpired:
      return Observed::kConsentExpired;
    case dtls::Cause::kConnectionEnded:
      break;
  }
  return Observed::kConnectionEnded;
}

BearerFailure failure_for(stream::FailureCause cause) {
  switch (cause) {
    case stream::FailureCause::kTcpEstablishment:
      return {Observed::kTcpEstablishmentFailed, "the TCP connection could not be established"};
    case stream::FailureCause::kFingerprintMismatch:
      return {Observed::kFingerprintMismatch,
              "the peer's certificate is missing or does not match its fingerprint"};
    case stream::FailureCause::kHandshakeTimeout:
      return {Observed::kHandshakeTimeout, "the TLS handshake timed out"};
    case stream::FailureCause::kHandshakeFailed:
      return {Observed::kHandshakeFailed, "the TLS handshake failed"};
    case stream::FailureCause::kMalformedMsrp:
      return {Observed::kConnectionEnded, "the peer sent a malformed MSRP frame"};
    case stream::FailureCause::kConnectionEnded:
      break;
  }
  return {Observed::kConnectionEnded, "the TCP connection ended"};
}

}  // namespace

Outcome<std::unique_ptr<Attachment>> Attachment::open(const Planes& planes, const Place& place,
                                                      const Change& initial, Instant now) {
  using Opened = std::unique_ptr<Attachment>;
  if (uses_tcp(place.transport)) {
    auto attachment = std::make_unique<StreamAttachment>(planes.streams);
    return attachment->add(place, initial).map([&] { return Opened(std::move(attachment)); });
  }
  auto attachment = std::make_unique<DatagramAttachment>(planes.datagrams, place.transport);
  return attachment->add(place, initial, now).map([&] { return Opened(std::move(attachment)); });
}

std::vector<FailureReport> take_failures(const Planes& planes) {
  std::vector<FailureReport> reports;
  for (const auto& [termination, failure] : planes.datagrams.take_failures()) {
    reports.push_back({termination, std::nullopt, {observed_for(failure.cause), failure.text}});
  }
  for (const stream::Failure& failure : planes.streams.take_failures()) {
    reports.push_back({failure.termination, failure.generation, failure_for(failure.cause)});
  }
  return reports;
}

}  // namespace limen::agw::context
