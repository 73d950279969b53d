#pragma once

#include <optional>

#include "alg/media/stream.hpp"
#include "alg/media/terms.hpp"

// Which silence ends a call. docs/media.md gives the rules.
namespace limen::alg::media {

// The one that the gateway watches: of those that work, the first audio, or else the first RTP.
// A fax may lie idle beside any other, so it counts only when they are all inactive.
[[nodiscard]] const Stream* main_stream(const Streams& streams);

// Whether silence from the phone would be a sign that it is gone.
[[nodiscard]] bool expects_media(const Stream& stream);

// Empty if there is no end to it.
[[nodiscard]] std::optional<Duration> tolerated_silence(const Terms& terms, const Profile& profile);

// Whether a stream speaks for a call of several, whose `main` one has fallen silent. `silence`
// is empty if the phone has never sent on it.
[[nodiscard]] bool keeps_call(const Terms& terms, const Profile& profile, bool main,
                              std::optional<Duration> silence);

}  // namespace limen::alg::media
