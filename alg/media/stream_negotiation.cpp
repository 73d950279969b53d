#include "alg/media/stream_negotiation.hpp"

#include "alg/media/bundle.hpp"
#include "alg/media/protection_choice.hpp"
#include "common/text.hpp"

namespace limen::alg::media {
namespace {

using Kind = Profile::Kind;
using Payload = Profile::Payload;

// What the gateway will make of the m-line under that protection.
Profile relayed_profile(const sdp::Section& section, const Protection& protection) {
  Profile profile = Profile::of(section.protocol());
  if (std::holds_alternative<DtlsProtection>(protection) && profile.has_rtcp) {
    profile.kind = Kind::kRtp;
  }
  return profile;
}

// A re-offer keeps its stream's protection, but may name a protocol that this cannot serve.
bool suits_protection(const Stream& stream) {
  const Profile& profile = stream.profile;
  if (stream.uses<TlsProtection>()) {
    return profile.kind == Kind::kTcp &&
           (profile.payload == Payload::kMsrp || profile.payload == Payload::kBfcp);
  }
  const bool fax = profile.kind == Kind::kDatagram && profile.payload == Payload::kUdptl;
  return profile.kind == Kind::kRtp || (fax && stream.uses<DtlsProtection>()) ||
         stream.uses<NoProtection, EndToEndProtection>();
}

// Its peer dials `a=path`, and the frames that would have to follow a new path cannot be read.
bool must_go_direct(const Stream& stream, const sdp::Section& offer) {
  return stream.profile.payload == Payload::kMsrp && stream.uses<EndToEndProtection>() &&
         offer.attribute("msrp-cema") == nullptr;
}

bool can_reach(const iq::ConnectionPoint& local, const End& end) {
  return !end.media || end.media->address.is_v4() == local.address.address.is_v4();
}

// A termination's transport is fixed. Feedback makes no difference to a relay.
bool has_transport_of(const Stream& established, const Stream& offered) {
  // A DTLS association that the phone has closed cannot be taken up again.
  const bool closed =
      established.context && !established.tcp && established.context->connection_ended();
  return established.context && !established.context->failed() && !closed &&
         established.protection.index() == offered.protection.index() &&
         established.profile.kind == offered.profile.kind &&
         established.profile.payload == offered.profile.payload;
}

// A phone whose SDP names another network than its signalling comes from is behind a NAT.
bool is_behind_nat(const IpAddress& signalled, const IpAddress& observed) {
  return !observed.is_unspecified() && signalled.is_v4() == observed.is_v4() &&
         !IpNetwork{observed, observed.is_v4() ? 24U : 64U}.contains(signalled);
}

std::optional<IpAddress> nat_of(const CallInfo& call, const IpAddress& signalled,
                                const std::optional<End>& before) {
  if (before && before->last_address == signalled && !before->nat) {
    return std::nullopt;  // Its signalling may have moved, but its media has not.
  }
  for (const IpAddress& observed : {call.phone_address, call.other_phone_address}) {
    if (is_behind_nat(signalled, observed)) {
      return observed;
    }
  }
  return std::nullopt;
}

// Takes in where the describing side is, and how it is to be reached.
Verdict<> read_end(const Described& described, bool is_answer, Stream& stream) {
  const auto& [terms, from, session, section, uses_dtls] = described;
  if (from == Side::kAccess && stream.uses<DtlsProtection>()) {
    stream.ice.read(section, is_answer);
    stream.bundled = read_bundled_media(section);
    stream.bundled.mid = stream.mid.access;
  }
  auto end = End::read(session, section, from == Side::kAccess && stream.ice.in_use());
  if (!end) {
    return tl::unexpected(end.error());
  }
  if (stream.tcp) {
    const bool ended = stream.context && stream.context->connection_ended();
    if (auto read = is_answer ? stream.tcp->read_answer(from, session, section)
                              : stream.tcp->read_offer(from, session, section, ended);
        !read) {
      return read;
    }
    if (const auto listening = stream.tcp->address_of(from)) {
      end->media = listening;
      end->last_address = listening->address;
    }
  }
  if (!end->last_address && stream.ends[from]) {
    end->last_address = stream.ends[from]->last_address;
  }
  if (from == Side::kAccess && end->last_address &&
      stream.uses<NoProtection, EndToEndProtection>()) {
    end->nat = nat_of(terms.call, *end->last_address, stream.ends[from]);
  }
  stream.ends[from] = *end;
  return {};
}

void read_mid(const Described& described, const Stream& established, Stream& stream) {
  const bool needed = described.terms.call.websocket || stream.uses<DtlsProtection>() ||
                      !established.mid.access.empty();
  stream.mid = established.mid;
  if (needed) {
    stream.mid[described.from] = described.section.value_of("mid");
  }
}

void propose_to_other_side(const Described& offer, Stream& stream) {
  const Side to = opposite(offer.from);
  const bool to_browser =
      to == Side::kAccess && offer.terms.call.websocket && stream.uses<DtlsProtection>();
  // The gateway translates between the two forms, so a side that multiplexes may go on doing so.
  stream.rtcp_mux[offer.from] = !stream.tcp && offer.section.attribute("rtcp-mux") != nullptr;
  stream.rtcp_mux[to] = stream.rtcp_mux[offer.from] || (stream.rtcp_mux[to] && !stream.opaque()) ||
                        (to_browser && stream.profile.has_rtcp);
  if (to_browser) {
    stream.ice.propose();
  }
}

// The established stream as the offer changes it, or else `fresh`, which needs a context.
Verdict<Stream> place(const Described& offer, const Stream& established, Stream fresh) {
  if (has_transport_of(established, fresh)) {
    Stream stream = established;
    stream.media = fresh.media;
    stream.profile = fresh.profile;
    stream.mid = fresh.mid;
    if (const auto read = read_end(offer, false, stream); !read) {
      return tl::unexpected(read.error());
    }
    if (can_reach(stream.local[offer.from], *stream.ends[offer.from])) {
      return stream;
    }
  }
  if (fresh.profile.kind == Kind::kTcp) {
    fresh.tcp.emplace(fresh.profile.payload, !fresh.uses<EndToEndProtection>());
  }
  return read_end(offer, false, fresh).map([&] { return std::move(fresh); });
}

std::string protocol_for_other_side(const Described& offer, const Protection& protection) {
  return std::visit(
      [&](const auto& policy) {
        return policy.protocol_for(offer.terms, opposite(offer.from), offer.section.protocol());
      },
      protection);
}

}  // namespace

Verdict<Stream> read_offered_stream(const Described& offer, const Stream& established) {
  const auto& [terms, from, session, section, uses_dtls] = offer;
  Stream fresh{.live = true, .media = to_lower(section.media())};
  const Payload payload = Profile::of(section.protocol()).payload;
  fresh.protection = choose_protection(terms, from, section, nullptr, uses_dtls);
  // Other media in the same place, such as fax for audio, may be protected in another way.
  const bool replaces = established.profile.payload != payload &&
                        established.media != fresh.media &&
                        fresh.uses<SdesProtection, DtlsProtection, TlsProtection>();
  if (established.live && !replaces) {
    fresh.protection = choose_protection(terms, from, section, &established.protection, uses_dtls);
  }
  fresh.profile = relayed_profile(section, fresh.protection);
  read_mid(offer, established, fresh);
  if (payload == Payload::kSctp && (terms.call.websocket || uses_dtls)) {
    return not_acceptable(Warning::kTransportProtocol, "a data channel cannot be carried");
  }
  if (!suits_protection(fresh)) {
    return not_acceptable(Warning::kTransportProtocol,
                          "a stream protected to the access edge must keep its protocol");
  }
  if (must_go_direct(fresh, section)) {
    fresh.profile.kind = Kind::kOther;
  }

  auto stream = fresh.anchored() ? place(offer, established, std::move(fresh)) : std::move(fresh);
  if (!stream) {
    return stream;
  }
  propose_to_other_side(offer, *stream);
  stream->protocol[from] = section.protocol();
  // With DTLS each side has a profile of its own, which a re-offer does not disturb.
  if (!stream->context || !stream->uses<DtlsProtection>()) {
    stream->protocol[opposite(from)] = protocol_for_other_side(offer, stream->protection);
  }
  return std::visit(
             [&](auto& policy) {
               return policy.read_offer(offer.terms, offer.from, offer.section);
             },
             stream->protection)
      .map([&] { return std::move(*stream); });
}

// Each side goes on seeing the protocol that it would see if the stream were live.
Stream declined_stream(const Described& offer, const Stream& established) {
  Stream stream{.media = to_lower(offer.section.media()), .protocol = established.protocol};
  read_mid(offer, established, stream);
  if (offer.dialog_uses_dtls) {
    stream.mid[offer.from] = offer.section.value_of("mid");
  }
  if (stream.protocol[offer.from] != offer.section.protocol()) {
    stream.protocol[offer.from] = offer.section.protocol();
    stream.protocol[opposite(offer.from)] = protocol_for_other_side(
        offer,
        choose_protection(offer.terms, offer.from, offer.section, nullptr, offer.dialog_uses_dtls));
  }
  return stream;
}

Verdict<> read_answered_stream(const Described& answer, Stream& stream) {
  const Side from = answer.from;
  const Profile profile = relayed_profile(answer.section, stream.protection);
  if (profile.payload != stream.profile.payload ||
      (stream.anchored() && profile.kind != stream.profile.kind)) {
    return not_acceptable(Warning::kTransportProtocol, "the answer's protocol is not the offer's");
  }
  if (stream.anchored()) {
    if (auto read = read_end(answer, true, stream); !read) {
      return read;
    }
    if (!can_reach(stream.local[from], *stream.ends[from])) {
      return not_acceptable(Warning::kAddressFormat, "the answer's IP version is not the offer's");
    }
    stream.rtcp_mux[from] =
        stream.rtcp_mux[from] && answer.section.attribute("rtcp-mux") != nullptr;
    if (stream.opaque()) {
      stream.rtcp_mux[opposite(from)] = stream.rtcp_mux[from];
    }
  }
  return std::visit(
      [&](auto& policy) { return policy.read_answer(answer.terms, from, answer.section); },
      stream.protection);
}

void follow_nat(const CallInfo& call, Stream& stream) {
  if (std::optional<End>& end = stream.ends.access; end && end->nat && end->last_address) {
    end->nat = nat_of(call, *end->last_address, end);
  }
}

}  // namespace limen::alg::media
