#include "alg/media/supervision.hpp"

#include <algorithm>
#include <tuple>

namespace limen::alg::media {
namespace {

// Fax has no RTCP, and its receiver is silent for a whole page, which may take minutes.
constexpr int kFaxPatience = 15;

bool is_active(const Stream& stream) {
  const auto is_inactive = [&](Side side) {
    return stream.ends[side] && !stream.ends[side]->sends && !stream.ends[side]->receives;
  };
  return stream.works() && std::ranges::none_of(kSides, is_inactive);
}

}  // namespace

const Stream* main_stream(const Streams& streams) {
  const bool only_fax = std::ranges::all_of(
      streams, [](const Stream& stream) { return stream.profile.is_fax() || !is_active(stream); });
  const auto main = std::ranges::max_element(streams, {}, [&](const Stream& stream) {
    return std::tuple(stream.works(), stream.profile.is_fax() == only_fax, stream.media == "audio",
                      stream.profile.has_rtcp);
  });
  return main != streams.end() && main->works() ? &*main : nullptr;
}

bool expects_media(const Stream& stream) {
  const auto is_off_hold = [&](Side side) {
    return stream.ends[side] && stream.ends[side]->sends && stream.ends[side]->receives;
  };
  return stream.profile.is_steady() && std::ranges::all_of(kSides, is_off_hold);
}

std::optional<Duration> tolerated_silence(const Terms& terms, const Profile& profile) {
  if (!terms.settings.inactivity) {
    return std::nullopt;
  }
  const int ordinary = profile.is_fax() ? kFaxPatience : 1;
  return std::min(
      *terms.settings.inactivity * (terms.call.emergency ? iq::kEmergencyPatience : ordinary),
      iq::kMaxEventPeriod);
}

bool keeps_call(const Terms& terms, const Profile& profile, bool main,
                std::optional<Duration> silence) {
  if (main) {
    return profile.is_fax() && !silence;  // It was never used, so the call is on hold.
  }
  return silence && silence < tolerated_silence(terms, profile);
}

}  // namespace limen::alg::media
