#include "agw/iq/reading.hpp"

#include <algorithm>
#include <cctype>
#include <chrono>

#include "common/secret.hpp"

namespace limen::agw::iq {
namespace {

using namespace std::chrono_literals;

constexpr std::uint32_t kMaxDscp = 63;
constexpr std::chrono::milliseconds kShortestInterval = 10ms;
constexpr std::chrono::seconds kLongestInterval = 7 * 24h;
// RFC 8839 5.4.
constexpr std::size_t kShortestUfrag = 4;
constexpr std::size_t kShortestPassword = 22;
constexpr std::size_t kLongestIceCredential = 256;
constexpr std::size_t kMaxMidSize = 32;
constexpr int kMaxSsrcs = 32;
constexpr int kPayloadTypes = 128;

IpAddress read_ip_address(const std::string& text) {
  const auto address = IpAddress::parse(text);
  if (!address || address->is_unspecified() || address->is_multicast()) {
    refuse(ErrorCode::kUnsupportedValue, "\"{:.64}\" is not a unicast IP address", text);
  }
  return *address;
}

Endpoint read_endpoint(const pb::TransportAddress& address) {
  if (address.port() == 0 || address.port() > UINT16_MAX) {
    refuse(ErrorCode::kUnsupportedValue, "port {} is not from 1 to 65535", address.port());
  }
  return {read_ip_address(address.ip_address()), static_cast<std::uint16_t>(address.port())};
}

SdesAttribute read_sdes(const pb::CryptographicSdesAttribute& message) {
  if (message.crypto_suite() == pb::CRYPTO_SUITE_UNSPECIFIED) {
    refuse(ErrorCode::kInformationMissing, "crypto_suite is not set");
  }
  SdesAttribute attribute{.suite = static_cast<CryptoSuite>(message.crypto_suite()),
                          .unencrypted_srtcp = message.unencrypted_srtcp(),
                          .window_size_hint = message.window_size_hint()};
  for (const pb::KeyParameter& key : message.key_parameters()) {
    attribute.keys.push_back({.key_and_salt = SecretBytes(bytes_of(key.key_and_salt())),
                              .lifetime = key.lifetime(),
                              .mki = {key.mki().begin(), key.mki().end()}});
  }
  return attribute;
}

pipeline::LocalControl read_control(const pb::LocalControl& message) {
  pipeline::LocalControl control{.stream_mode = read_stream_mode(message.stream_mode()),
                                 .latching = message.latching_requirement(),
                                 .copy_dscp = message.copy_diffserv_code_point()};
  if (message.has_remote_source_filtering()) {
    const auto& filter = message.remote_source_filtering();
    control.source_filter = {.prefix_length = filter.prefix_length(),
                             .port_filtering = filter.port_filtering()};
    if (!filter.address().empty()) {
      control.source_filter->address = read_ip_address(filter.address());
    }
  }
  if (message.has_traffic_policing()) {
    const auto& policing = message.traffic_policing();
    if (policing.sustainable_data_rate() == 0 || policing.maximum_burst_size() == 0) {
      refuse(ErrorCode::kInformationMissing, "traffic_policing needs a rate and a burst size");
    }
    control.policing = {policing.sustainable_data_rate(), policing.maximum_burst_size()};
  }
  if (message.has_diffserv_code_point()) {
    if (message.diffserv_code_point() > kMaxDscp) {
      refuse(ErrorCode::kUnsupportedValue, "diffserv_code_point {} is above {}",
             message.diffserv_code_point(), kMaxDscp);
    }
    control.dscp = static_cast<std::uint8_t>(message.diffserv_code_point());
  }
  return control;
}

Duration read_interval(const google::protobuf::Duration& message, std::string_view name) {
  const std::chrono::seconds seconds(message.seconds());
  const std::chrono::nanoseconds rest(message.nanos());
  if (seconds < 0s || seconds > kLongestInterval || seconds + rest < kShortestInterval) {
    refuse(ErrorCode::kUnsupportedValue, "{} is not from {} ms to {} s", name,
           kShortestInterval.count(), kLongestInterval.count());
  }
  return seconds + rest;
}

context::RequestedEvents read_events(const pb::RequestedEvents& message) {
  context::RequestedEvents events{
      .tls_failure = message.notify_dtls_session_establishment_failure(),
      .tcp_failure = message.notify_tcp_connection_establishment_failure()};
  if (message.has_notify_termination_heartbeat()) {
    events.heartbeat =
        read_interval(message.notify_termination_heartbeat(), "notify_termination_heartbeat");
  }
  if (message.has_media_inactivity_detection_time()) {
    events.media_inactivity =
        read_interval(message.media_inactivity_detection_time(), "media_inactivity_detection_time");
  }
  return events;
}

context::Role read_role(bool establish, bool await) {
  if (establish) {
    return context::Role::kEstablish;
  }
  return await ? context::Role::kAwait : context::Role::kUnknown;
}

context::BearerControl read_bearer(const pb::BearerControl& message) {
  return {.generation = message.generation(),
          .tcp_role = read_role(message.establish_tcp_connection(), message.await_tcp_connection()),
          .tls_role = read_role(message.establish_dtls_session(), message.await_dtls_session())};
}

std::vector<Fingerprint> read_fingerprints(const pb::RemoteDescriptor& message) {
  if (std::cmp_greater(message.remote_certificate_fingerprint_size(), kMaxFingerprints)) {
    refuse(ErrorCode::kUnsupportedValue, "more than {} certificate fingerprints", kMaxFingerprints);
  }
  std::vector<Fingerprint> fingerprints;
  for (const pb::CertificateFingerprint& each : message.remote_certificate_fingerprint()) {
    if (each.hash_function() == pb::HASH_FUNCTION_UNSPECIFIED) {
      refuse(ErrorCode::kInformationMissing, "hash_function is not set");
    }
    fingerprints.push_back({static_cast<HashFunction>(each.hash_function()),
                            {each.value().begin(), each.value().end()}});
    if (const auto valid = validate(fingerprints.back()); !valid) {
      refuse(ErrorCode::kUnsupportedValue, "{}", valid.error());
    }
  }
  return fingerprints;
}

void require_ice_characters(const std::string& text, std::size_t shortest, std::string_view name) {
  const auto is_ice_char = [](unsigned char c) {
    return std::isalnum(c) != 0 || c == '+' || c == '/';
  };
  if (text.size() < shortest || text.size() > kLongestIceCredential ||
      !std::ranges::all_of(text, is_ice_char)) {
    refuse(ErrorCode::kUnsupportedValue, "the local ICE {} is not {} to {} of A-Z a-z 0-9 + /",
           name, shortest, kLongestIceCredential);
  }
}

context::IceCredentials read_local_ice(const pb::IceCredentials& message) {
  require_ice_characters(message.ufrag(), kShortestUfrag, "ufrag");
  require_ice_characters(message.password(), kShortestPassword, "password");
  return {message.ufrag(), SecretBytes(bytes_of(message.password()))};
}

// The peer chose it and it is only compared, so any characters will do.
std::string read_remote_ufrag(const pb::IceCredentials& message) {
  if (message.ufrag().empty() || message.ufrag().size() > kLongestIceCredential) {
    refuse(ErrorCode::kUnsupportedValue, "the remote ICE ufrag is not 1 to {} bytes",
           kLongestIceCredential);
  }
  return message.ufrag();
}

bundle::Media read_bundled(const pb::BundledMedia& message) {
  if (message.mid().size() > kMaxMidSize || message.mid_extension_id() > UINT8_MAX) {
    refuse(ErrorCode::kUnsupportedValue,
           "a mid has up to {} bytes, and its extension id is 1 to 255", kMaxMidSize);
  }
  if (message.ssrcs_size() > kMaxSsrcs || message.payload_types_size() > kPayloadTypes) {
    refuse(ErrorCode::kUnsupportedValue, "more than {} SSRCs or {} payload types", kMaxSsrcs,
           kPayloadTypes);
  }
  bundle::Media media{.mid = message.mid(),
                      .mid_extension_id = static_cast<std::uint8_t>(message.mid_extension_id()),
                      .ssrcs = {message.ssrcs().begin(), message.ssrcs().end()}};
  for (const std::uint32_t type : message.payload_types()) {
    if (type >= kPayloadTypes) {
      refuse(ErrorCode::kUnsupportedValue, "payload type {} is above 127", type);
    }
    media.payload_types.push_back(static_cast<std::uint8_t>(type));
  }
  return media;
}

stream::PathRewriting read_rewriting(const pb::MsrpPathRewriting& message) {
  const auto read_mappings = [](const auto& mappings) {
    std::vector<stream::UriMapping> read;
    for (const pb::MsrpUriMapping& mapping : mappings) {
      read.push_back({mapping.received(), mapping.sent()});
    }
    return read;
  };
  stream::PathRewriting rewriting{read_mappings(message.to_path()),
                                  read_mappings(message.from_path())};
  if (const auto valid = stream::validate(rewriting); !valid) {
    refuse(ErrorCode::kUnsupportedValue, "{}", valid.error());
  }
  return rewriting;
}

void read_local(const pb::LocalDescriptor& message, context::Descriptors& descriptors) {
  if (message.has_local_cryptographic_sdes_attribute()) {
    descriptors.local_sdes = read_sdes(message.local_cryptographic_sdes_attribute());
  }
  descriptors.fingerprint_request = message.local_certificate_fingerprint_request();
  descriptors.local_ice = message.has_local_ice_credentials()
                              ? read_local_ice(message.local_ice_credentials())
                              : context::IceCredentials{};
}

// From a Reservation or a Configure, which name these alike.
template <typename Holder>
context::Descriptors read_held_descriptors(const Holder& message) {
  context::Descriptors descriptors;
  if (message.has_local()) {
    read_local(message.local(), descriptors);
  }
  if (message.has_local_control()) {
    descriptors.control = read_control(message.local_control());
  }
  if (message.local_control().has_msrp_path_rewriting()) {
    descriptors.path_rewriting = read_rewriting(message.local_control().msrp_path_rewriting());
  }
  if (message.has_events()) {
    descriptors.events = read_events(message.events());
  }
  if (message.has_bearer_control()) {
    descriptors.bearer = read_bearer(message.bearer_control());
    if (message.bearer_control().has_fallback_generation()) {
      descriptors.fallback_generation = message.bearer_control().fallback_generation();
    }
  }
  return descriptors;
}

}  // namespace

pipeline::StreamMode read_stream_mode(pb::StreamMode mode) {
  switch (mode) {
    case pb::STREAM_MODE_SEND_ONLY:
      return pipeline::StreamMode::kSendOnly;
    case pb::STREAM_MODE_RECEIVE_ONLY:
      return pipeline::StreamMode::kReceiveOnly;
    case pb::STREAM_MODE_SEND_RECEIVE:
      return pipeline::StreamMode::kSendReceive;
    default:
      return pipeline::StreamMode::kInactive;
  }
}

context::Descriptors read_descriptors(const pb::Reservation& message) {
  return read_held_descriptors(message);
}

context::Descriptors read_descriptors(const pb::ConfigureAgwConnectionPointRequest& message) {
  return read_held_descriptors(message);
}

void read_remote(const pb::RemoteDescriptor& message, context::Descriptors& descriptors) {
  descriptors.remote = {.rtcp_mux = message.rtcp_mux()};
  if (message.has_connection_address()) {
    descriptors.remote->connection_address = read_endpoint(message.connection_address());
  }
  if (message.has_explicit_rtcp_transport_address()) {
    descriptors.remote->rtcp_address = read_endpoint(message.explicit_rtcp_transport_address());
  }
  if (message.has_remote_cryptographic_sdes_attribute()) {
    descriptors.remote_sdes = read_sdes(message.remote_cryptographic_sdes_attribute());
  }
  descriptors.remote_fingerprints = read_fingerprints(message);
  if (message.has_remote_ice_credentials()) {
    descriptors.remote_ufrag = read_remote_ufrag(message.remote_ice_credentials());
  }
  if (message.has_bundled_media()) {
    descriptors.bundled = read_bundled(message.bundled_media());
  }
}

}  // namespace limen::agw::iq
