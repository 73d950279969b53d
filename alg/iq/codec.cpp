#include "alg/iq/codec.hpp"

#include <algorithm>
#include <limits>

#include <fmt/core.h>

#include "alg/iq/context.hpp"
#include "common/secret.hpp"
#include "common/text.hpp"

namespace limen::alg::iq {
namespace {

constexpr std::size_t kLongestCallId = 240;

void encode(Duration duration, google::protobuf::Duration& out) {
  using namespace std::chrono_literals;
  out.set_seconds(duration / 1s);
  out.set_nanos(static_cast<std::int32_t>(duration % 1s / 1ns));
}

void encode(const Endpoint& endpoint, pb::TransportAddress& out) {
  out.set_ip_address(endpoint.address.text());
  out.set_port(endpoint.port);
}

void encode(const std::vector<UriMapping>& mappings,
            google::protobuf::RepeatedPtrField<pb::MsrpUriMapping>& out) {
  for (const UriMapping& mapping : mappings) {
    pb::MsrpUriMapping& added = *out.Add();
    added.set_received(mapping.received);
    added.set_sent(mapping.sent);
  }
}

void encode(const BundledMedia& media, pb::BundledMedia& out) {
  out.set_mid(media.mid);
  out.set_mid_extension_id(media.mid_extension_id);
  out.mutable_payload_types()->Add(media.payload_types.begin(), media.payload_types.end());
  out.mutable_ssrcs()->Add(media.ssrcs.begin(), media.ssrcs.end());
}

void encode(const BearerControl& bearer, pb::BearerControl& out) {
  out.set_generation(bearer.generation);
  if (bearer.fallback) {
    out.set_fallback_generation(*bearer.fallback);
  }
  if (bearer.tcp == TcpRole::kActive) {
    out.set_establish_tcp_connection(true);
  } else if (bearer.tcp == TcpRole::kPassive) {
    out.set_await_tcp_connection(true);
  }
  if (bearer.tls == TlsRole::kClient) {
    out.set_establish_dtls_session(true);
  } else if (bearer.tls == TlsRole::kServer) {
    out.set_await_dtls_session(true);
  }
}

void encode(const LocalControl& control, pb::LocalControl& out) {
  out.set_stream_mode(static_cast<pb::StreamMode>(control.mode));
  out.set_latching_requirement(control.latching);
  if (control.filter) {
    auto& filter = *out.mutable_remote_source_filtering();
    filter.set_address(control.filter->address ? control.filter->address->text() : "");
    filter.set_port_filtering(control.filter->port);
  }
  if (control.policing) {
    out.mutable_traffic_policing()->set_sustainable_data_rate(control.policing->bytes_per_second);
    out.mutable_traffic_policing()->set_maximum_burst_size(control.policing->burst_bytes);
  }
  if (control.marking.kind == Marking::Kind::kSet) {
    out.set_diffserv_code_point(control.marking.code_point);
  } else if (control.marking.kind == Marking::Kind::kCopy) {
    out.set_copy_diffserv_code_point(true);
  }
  if (control.msrp) {
    encode(control.msrp->to_path, *out.mutable_msrp_path_rewriting()->mutable_to_path());
    encode(control.msrp->from_path, *out.mutable_msrp_path_rewriting()->mutable_from_path());
  }
}

std::optional<Fingerprint> decode_fingerprint(const pb::CertificateFingerprint& message) {
  if (message.hash_function() == pb::HASH_FUNCTION_UNSPECIFIED ||
      !pb::HashFunction_IsValid(message.hash_function())) {
    return std::nullopt;
  }
  Fingerprint fingerprint{static_cast<HashFunction>(message.hash_function()),
                          {message.value().begin(), message.value().end()}};
  return validate(fingerprint) ? std::optional(std::move(fingerprint)) : std::nullopt;
}

Result<Reply, Error> decode_local(const pb::LocalConnectionPoint& local) {
  const auto address = IpAddress::parse(local.connection_address().ip_address());
  const std::uint32_t port = local.connection_address().port();
  if (!address || port == 0 || port > UINT16_MAX || local.rtcp_port() > UINT16_MAX) {
    return tl::unexpected(Error{.text = "the reply has no local connection address"});
  }
  return Reply{.local = {{*address, static_cast<std::uint16_t>(port)},
                         static_cast<std::uint16_t>(local.rtcp_port()),
                         decode_fingerprint(local.local_certificate_fingerprint())}};
}

Notification notification(Notification::Kind kind, const pb::TerminationId& source,
                          std::string text = {}) {
  return {kind, {source.context_id(), source.termination_id()}, std::move(text)};
}

Notification decode_failure(const pb::TerminationFailure& failure) {
  const pb::FailureCause cause = failure.cause();
  Notification decoded = notification(cause == pb::FAILURE_CAUSE_CONNECTION_ENDED
                                          ? Notification::Kind::kConnectionEnded
                                          : Notification::Kind::kFailure,
                                      failure.termination(), failure.text());
  if (cause >= pb::FAILURE_CAUSE_FINGERPRINT_MISMATCH &&
      cause <= pb::FAILURE_CAUSE_CONNECTION_ENDED) {
    decoded.generation = failure.generation();
  }
  return decoded;
}

std::optional<Event> decode_service_change(const pb::ServiceChange& change) {
  if (change.method() < pb::SERVICE_CHANGE_METHOD_RESTART ||
      change.method() > pb::SERVICE_CHANGE_METHOD_FORCED) {
    return std::nullopt;
  }
  const auto& realms = change.gateway().ip_realm_identifiers();
  return ServiceChange{static_cast<ServiceChange::Method>(change.method()),
                       change.gateway().instance_id(),
                       {realms.begin(), realms.end()}};
}

}  // namespace

Encoder::~Encoder() {
  for (std::string* key : keys_) {
    wipe(*key);
  }
}

template <typename Message>
void Encoder::fill_local(const Descriptors& descriptors, Transport transport, Message& out) {
  if (descriptors.local_sdes) {
    fill(*descriptors.local_sdes,
         *out.mutable_local()->mutable_local_cryptographic_sdes_attribute());
  }
  if (has_certificate(transport)) {
    out.mutable_local()->set_local_certificate_fingerprint_request(true);
    out.mutable_events()->set_notify_dtls_session_establishment_failure(true);
  }
  if (has_certificate(transport) || is_tcp(transport)) {
    encode(descriptors.bearer, *out.mutable_bearer_control());
  }
  if (descriptors.local_ice) {
    fill(*descriptors.local_ice, *out.mutable_local()->mutable_local_ice_credentials());
  }
  out.mutable_events()->set_notify_tcp_connection_establishment_failure(is_tcp(transport));
  encode(descriptors.control, *out.mutable_local_control());
  encode(settings_.heartbeat, *out.mutable_events()->mutable_notify_termination_heartbeat());
  if (descriptors.inactivity) {
    encode(*descriptors.inactivity,
           *out.mutable_events()->mutable_media_inactivity_detection_time());
  }
}

void Encoder::fill(const Reserve& command, pb::ReserveAgwConnectionPointRequest& request) {
  fill_target(*request.mutable_termination());
  fill(command, *request.mutable_reservation());
}

void Encoder::fill(const Reserve& command,
                   pb::ReserveAndConfigureAgwConnectionPointRequest& request) {
  fill_target(*request.mutable_termination());
  fill(command, *request.mutable_reservation());
  fill(*command.descriptors.remote, *request.mutable_remote());
}

void Encoder::fill(const Configure& command, pb::ConfigureAgwConnectionPointRequest& request) {
  fill_target(*request.mutable_termination());
  request.set_command_sequence(command.sequence);
  request.set_rekey(command.rekey);
  fill_local(command.descriptors, command.transport, request);
  if (command.descriptors.remote) {
    fill(*command.descriptors.remote, *request.mutable_remote());
  }
}

void Encoder::fill(const ChangeThroughConnection& command,
                   pb::ChangeThroughConnectionRequest& request) {
  fill_target(*request.mutable_termination());
  request.set_command_sequence(command.sequence);
  request.set_stream_mode(static_cast<pb::StreamMode>(command.mode));
}

void Encoder::fill(const Release& /*command*/, pb::ReleaseAgwTerminationRequest& request) {
  fill_target(*request.mutable_termination());
}

void Encoder::fill_target(pb::TerminationId& out) const {
  out.set_alg_id(settings_.alg_id);
  out.set_context_id(target_.context);
  out.set_termination_id(target_.termination);
}

void Encoder::fill(const Reserve& command, pb::Reservation& out) {
  out.set_ip_realm_identifier(command.realm);
  out.set_transport(static_cast<pb::TransportProtocol>(command.transport));
  out.set_preferred_ip_version(static_cast<pb::IpVersion>(command.ip_version));
  out.set_rtcp_handling(command.rtcp);
  out.set_emergency_call_indicator(command.emergency);
  // The second pass mends a character that the cut has split.
  out.set_call_id(printable(printable(command.call_id).substr(0, kLongestCallId)));
  fill_local(command.descriptors, command.transport, out);
  if (command.bundle_with != 0) {
    fill_target(*out.mutable_bundle_with());
    out.mutable_bundle_with()->set_context_id(command.bundle_with);
  }
}

void Encoder::fill(const RemoteDescriptor& remote, pb::RemoteDescriptor& out) {
  if (remote.address) {
    encode(*remote.address, *out.mutable_connection_address());
  }
  if (remote.rtcp_mux) {
    out.set_rtcp_mux(true);
  } else if (remote.rtcp) {
    encode(*remote.rtcp, *out.mutable_explicit_rtcp_transport_address());
  }
  if (remote.sdes) {
    fill(*remote.sdes, *out.mutable_remote_cryptographic_sdes_attribute());
  }
  for (const Fingerprint& fingerprint : remote.fingerprints) {
    auto& added = *out.add_remote_certificate_fingerprint();
    added.set_hash_function(static_cast<pb::HashFunction>(fingerprint.hash_function));
    added.mutable_value()->assign(fingerprint.digest.begin(), fingerprint.digest.end());
  }
  if (remote.ice) {
    fill(*remote.ice, *out.mutable_remote_ice_credentials());
  }
  if (remote.bundled) {
    encode(*remote.bundled, *out.mutable_bundled_media());
  }
}

void Encoder::fill(const IceCredentials& credentials, pb::IceCredentials& out) {
  out.set_ufrag(credentials.ufrag);
  out.set_password(credentials.password);
  keys_.push_back(out.mutable_password());
}

void Encoder::fill(const SdesAttribute& attribute, pb::CryptographicSdesAttribute& out) {
  out.set_crypto_suite(static_cast<pb::CryptoSuite>(attribute.suite));
  out.set_unencrypted_srtcp(attribute.unencrypted_srtcp);
  out.set_window_size_hint(attribute.window_size_hint);
  for (const MasterKey& key : attribute.keys) {
    auto& parameter = *out.add_key_parameters();
    const auto secret = key.key_and_salt.reveal();
    keys_.push_back(parameter.mutable_key_and_salt());
    keys_.back()->resize(secret.size());
    std::ranges::copy(secret, keys_.back()->begin());
    parameter.set_lifetime(key.lifetime);
    parameter.mutable_mki()->assign(key.mki.begin(), key.mki.end());
  }
}

Result<Reply, Error> decode(const pb::ReserveAgwConnectionPointResponse& response) {
  return decode_local(response.local());
}

Result<Reply, Error> decode(const pb::ReserveAndConfigureAgwConnectionPointResponse& response) {
  return decode_local(response.local());
}

Reply decode(const pb::ConfigureAgwConnectionPointResponse& /*response*/) { return {}; }

Reply decode(const pb::ChangeThroughConnectionResponse& /*response*/) { return {}; }

Reply decode(const pb::ReleaseAgwTerminationResponse& response) {
  std::vector<std::string> summaries;
  for (const pb::TerminationState& termination : response.released()) {
    const pb::Statistics& statistics = termination.statistics();
    std::string summary = fmt::format("{} received {}, sent {}", termination.ip_realm_identifier(),
                                      statistics.packets_received(), statistics.packets_sent());
    for (const auto& [reason, count] : statistics.packets_dropped()) {
      summary += count == 0 ? "" : fmt::format(", dropped {} {}", count, reason);
    }
    summaries.push_back(std::move(summary));
  }
  return {.statistics = join(summaries, "; ")};
}

Result<Reply, Error> decode(const pb::CommandReply& reply) {
  switch (reply.result_case()) {
    case pb::CommandReply::kReserveAgwConnectionPoint:
      return decode(reply.reserve_agw_connection_point());
    case pb::CommandReply::kReserveAndConfigureAgwConnectionPoint:
      return decode(reply.reserve_and_configure_agw_connection_point());
    case pb::CommandReply::kConfigureAgwConnectionPoint:
      return decode(reply.configure_agw_connection_point());
    case pb::CommandReply::kChangeThroughConnection:
      return decode(reply.change_through_connection());
    case pb::CommandReply::kReleaseAgwTermination:
      return decode(reply.release_agw_termination());
    default:
      return tl::unexpected(Error{reply.error().code(), reply.error().text()});
  }
}

Inspection decode(const pb::AuditValueResponse& response) {
  Inspection found{response.gateway().contexts(), response.gateway().context_capacity()};
  if (response.contexts().empty()) {
    return found;
  }
  found.context = std::make_shared<const pb::ContextState>(response.contexts(0));
  for (const pb::TerminationState& each : found.context->terminations()) {
    if (each.termination_id() == termination_id(Side::kAccess) && each.statistics().has_silence()) {
      constexpr std::int64_t kLongest = std::numeric_limits<std::int32_t>::max();
      found.silence = std::chrono::seconds(
          std::clamp<std::int64_t>(each.statistics().silence().seconds(), 0, kLongest));
    }
  }
  return found;
}

std::optional<Event> decode(const pb::SubscribeResponse& response) {
  using Kind = Notification::Kind;
  switch (response.event_case()) {
    case pb::SubscribeResponse::kServiceChange:
      return decode_service_change(response.service_change());
    case pb::SubscribeResponse::kTerminationHeartbeat:
      return notification(Kind::kHeartbeat, response.termination_heartbeat().termination());
    case pb::SubscribeResponse::kMediaInactivity:
      return notification(Kind::kInactivity, response.media_inactivity().termination());
    case pb::SubscribeResponse::kTerminationFailure:
      return decode_failure(response.termination_failure());
    default:
      return std::nullopt;
  }
}

}  // namespace limen::alg::iq
