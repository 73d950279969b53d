#include "alg/media/terminations.hpp"

#include <algorithm>

#include "alg/media/supervision.hpp"

namespace limen::alg::media {
namespace {

// For what b= lines tend to leave out: IPv6, SRTP tags, RTCP and DTMF.
constexpr std::uint64_t kAllowanceBytesPerSecond = 8000;
constexpr std::uint64_t kBurstSeconds = 2;
constexpr std::uint64_t kLeastBurstBytes = 65536;

bool flows_from(Side side, const Stream& stream) {
  const auto& source = stream.ends[side];
  const auto& sink = stream.ends[opposite(side)];
  if (!source || !sink) {
    return false;
  }
  // A DTLS handshake or a floor request needs both directions, whatever the media's is.
  return stream.profile.kind != Profile::Kind::kRtp || (source->sends && sink->receives);
}

iq::StreamMode mode(Side side, const Stream& stream) {
  const bool sends = flows_from(opposite(side), stream);
  if (flows_from(side, stream)) {
    return sends ? iq::StreamMode::kSendReceive : iq::StreamMode::kReceiveOnly;
  }
  return sends ? iq::StreamMode::kSendOnly : iq::StreamMode::kInactive;
}

std::optional<iq::SourceFilter> filter(const Terms& terms, Side side, const Stream& stream) {
  const SourceFiltering setting = terms.settings.sides[side].source_filter;
  const bool automatic = setting == SourceFiltering::kAuto && side == Side::kAccess;
  // Protection that ends at the gateway proves its source better than any address does.
  if (setting == SourceFiltering::kOff ||
      (automatic && stream.uses<SdesProtection, DtlsProtection, TlsProtection>())) {
    return std::nullopt;
  }
  const std::optional<End>& end = stream.ends[side];
  if (!end || !end->last_address) {
    return iq::SourceFilter{};
  }
  if (automatic && end->nat) {
    return iq::SourceFilter{.address = end->nat};
  }
  if (!end->media) {
    return iq::SourceFilter{.address = end->last_address};
  }
  return iq::SourceFilter{.port = setting == SourceFiltering::kAddressAndPort && !stream.tcp};
}

// b= states what its author will receive (RFC 3264 5.1), so it limits the other side.
std::optional<iq::Policing> policing(const Settings& settings, Side side, const Stream& stream) {
  const std::optional<End>& sink = stream.ends[opposite(side)];
  if (!settings.sides[side].policing || stream.tcp || !sink || !sink->kilobits_per_second) {
    return std::nullopt;
  }
  const std::uint64_t declared = std::uint64_t{*sink->kilobits_per_second} * 1000 / 8;
  const std::uint64_t rate =
      declared * (100 + settings.policing_headroom) / 100 + kAllowanceBytesPerSecond;
  const std::uint64_t burst = std::max(rate * kBurstSeconds, kLeastBurstBytes);
  if (burst > UINT32_MAX) {
    return std::nullopt;
  }
  return iq::Policing{static_cast<std::uint32_t>(rate), static_cast<std::uint32_t>(burst)};
}

iq::Marking marking(const Settings& settings, const Stream& stream) {
  if (stream.media == "audio") {
    return settings.audio_marking;
  }
  return stream.media == "video" ? settings.video_marking : settings.other_marking;
}

iq::IpVersion ip_version(const Terms& terms, Side side, const Stream& stream) {
  std::optional<IpAddress> remote =
      stream.ends[side] ? stream.ends[side]->last_address : std::nullopt;
  if (!remote && side == Side::kAccess) {
    remote = terms.call.phone_address;
  }
  if (!remote) {
    return iq::IpVersion::kAny;
  }
  return remote->is_v4() ? iq::IpVersion::kV4 : iq::IpVersion::kV6;
}

}  // namespace

PerSide<iq::Reserve> reservations_for(const Terms& terms, const Stream& stream) {
  const auto descriptors = descriptors_for(terms, stream, false);
  PerSide<iq::Reserve> reservations;
  for (const Side side : kSides) {
    reservations[side] = {.realm = terms.settings.sides[side].realm,
                          .transport = stream.transport(side),
                          .ip_version = ip_version(terms, side, stream),
                          .rtcp = stream.profile.has_rtcp,
                          .emergency = terms.call.emergency,
                          .descriptors = descriptors[side]};
  }
  return reservations;
}

PerSide<iq::Descriptors> descriptors_for(const Terms& terms, const Stream& stream,
                                         bool supervised) {
  const Settings& settings = terms.settings;
  PerSide<iq::Descriptors> descriptors;
  for (const Side side : kSides) {
    if (const std::optional<End>& end = stream.ends[side]) {
      const bool mux = stream.rtcp_mux[side];
      descriptors[side].remote = {
          .address = end->media,
          .rtcp = mux || !stream.profile.has_rtcp ? std::nullopt : end->rtcp,
          .rtcp_mux = mux};
    }
    descriptors[side].control = {.mode = mode(side, stream),
                                 .latching = settings.sides[side].latching,
                                 .filter = filter(terms, side, stream),
                                 .policing = policing(settings, side, stream),
                                 .marking = marking(settings, stream)};
  }
  std::visit([&](const auto& policy) { policy.fill(descriptors.access); }, stream.protection);
  stream.ice.fill(descriptors.access);
  if (stream.tcp) {
    stream.tcp->fill(stream.faces(), stream.uses<TlsProtection>(), descriptors);
  }
  if (!stream.bundle.empty() && descriptors.access.remote) {
    descriptors.access.remote->bundled = stream.bundled;
  }
  if (supervised && expects_media(stream)) {
    descriptors.access.inactivity = tolerated_silence(terms, stream.profile);
  }
  return descriptors;
}

}  // namespace limen::alg::media
