#pragma once

#include "alg/media/stream.hpp"

// What an offer and its answer make of one m-line.
namespace limen::alg::media {

// An m-line with all that it inherits.
struct Described {
  const Terms& terms;
  Side from;
  const sdp::Section& session;
  sdp::Section section;
  bool dialog_uses_dtls = false;
};

// `established` is the stream that the m-line had so far; one that is not live if it is new.
[[nodiscard]] Verdict<Stream> read_offered_stream(const Described& offer,
                                                  const Stream& established);
[[nodiscard]] Stream declined_stream(const Described& offer, const Stream& established);
[[nodiscard]] Verdict<> read_answered_stream(const Described& answer, Stream& stream);
// For a phone behind a NAT, whose public address may have changed since its description.
void follow_nat(const CallInfo& call, Stream& stream);

}  // namespace limen::alg::media
