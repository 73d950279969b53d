// DTLS, ICE, BUNDLE and TCP: what the system tests cannot see from outside, or seldom meet.

#include <catch2/catch.hpp>

#include "tests/alg/media/call_rig.hpp"

namespace limen::alg::media {
namespace {

std::string fingerprint_line(std::uint8_t seed) {
  return "a=fingerprint:" + Fingerprint::of(std::array{seed}).text();
}

CallInfo browser() {
  CallInfo call = CallRig::agreed();
  call.mediasec = {};
  call.websocket = true;
  return call;
}

CallInfo rcs_client() {
  CallInfo call = CallRig::agreed();
  call.mediasec = {security::MediaMechanism::kMsrpTls, security::MediaMechanism::kBfcpTls};
  return call;
}

// As a browser with max-bundle writes it, before it has gathered a candidate.
std::string bundle_offer(const std::string& ufrag = "abcd", const std::string& group = "a v d") {
  return sdp_at(
      "0.0.0.0",
      {"a=group:BUNDLE " + group, "m=audio 9 UDP/TLS/RTP/SAVPF 8", "a=mid:a", "a=rtcp-mux",
       "a=ice-ufrag:" + ufrag, "a=ice-pwd:0123456789012345678901", "a=setup:actpass",
       fingerprint_line(1), "a=extmap:4 urn:ietf:params:rtp-hdrext:sdes:mid",
       "m=video 0 UDP/TLS/RTP/SAVPF 96 97", "a=mid:v", "a=bundle-only", "a=ssrc:7 cname:x",
       "m=application 0 UDP/DTLS/SCTP webrtc-datachannel", "a=mid:d", "a=bundle-only"});
}

std::string plain_answer() {
  return core_audio({"m=video 6002 RTP/AVP 96", "m=application 0 UDP/DTLS/SCTP 0"});
}

std::string chat(const std::string& protocol, const std::string& host, Lines more) {
  more.insert(more.begin(),
              {"m=message 2855 " + protocol + " *", "a=path:msrp://" + host + ":2855/s;tcp"});
  return sdp_at(host, more);
}

}  // namespace

TEST_CASE("a browser's bundle is one bearer on the access side, and plain streams in the core") {
  CallRig call("{}", browser());
  const auto [offer, answer] = call.exchange(kPhone, bundle_offer(), plain_answer());
  CHECK(offer == sdp_at("10.1.1.1",
                        {"m=audio 30000 RTP/AVP 8", "a=mid:a", "a=rtcp-mux",
                         "m=video 30002 RTP/AVP 96 97", "a=mid:v", "a=ssrc:7 cname:x", "a=rtcp-mux",
                         "m=application 0 UDP/DTLS/SCTP webrtc-datachannel", "a=mid:d"}));
  CHECK(lines_starting("m=", answer) == Lines{"m=audio 20000 UDP/TLS/RTP/SAVPF 8",
                                              "m=video 20000 UDP/TLS/RTP/SAVPF 96",
                                              "m=application 0 UDP/DTLS/SCTP 0"});
  CHECK(lines_starting("a=mid", answer) == Lines{"a=mid:a", "a=mid:v", "a=mid:d"});
  CHECK(lines_starting("a=group", answer) == Lines{"a=group:BUNDLE a v"});
  const Lines ufrags = lines_starting("a=ice-ufrag", answer);
  CHECK(ufrags == Lines(2, ufrags.at(0)));
  CHECK(call.at(kPhone, 0).control.mode == iq::StreamMode::kSendReceive);
  CHECK(call.at(kPhone, 0).remote->bundled == iq::BundledMedia{"a", 4, {8}});
  CHECK(call.at(kPhone, 1).remote->bundled == iq::BundledMedia{"v", 0, {96, 97}, {7}});

  SECTION("an offer of the core keeps the group, the mids and the profile") {
    const std::string again = call.request(kCore, "INVITE", plain_answer()).value();
    for (const char* kept : {"m=", "a=mid", "a=group", "a=ice-", "a=fingerprint"}) {
      CHECK(lines_starting(kept, again) == lines_starting(kept, answer));
    }
  }
  SECTION("a stream that a re-offer takes out of the group gets a bearer of its own") {
    std::string apart = bundle_offer("abcd", "a");
    apart.replace(apart.find("m=video 0"), 9, "m=video 9");
    apart.replace(apart.find("a=bundle-only"), 13,
                  "a=ice-ufrag:efgh\r\na=ice-pwd:9876543210987654321098\r\n" + fingerprint_line(1));
    const std::string later = call.exchange(kPhone, apart, plain_answer()).second;
    CHECK(lines_starting("a=group", later) == Lines{"a=group:BUNDLE a"});
    CHECK(lines_starting("m=audio", later) == lines_starting("m=audio", answer));
    CHECK(lines_starting("m=video", later) ==
          Lines{fmt::format("m=video {} UDP/TLS/RTP/SAVPF 96",
                            call.termination(kPhone, 1).local.address.port)});
    CHECK(call.termination(kPhone, 1).local.address != call.termination(kPhone, 0).local.address);
    CHECK(call.gateway.contexts() == 2);
  }
  SECTION("an ICE restart renews our credentials for all, and keeps the association") {
    const Lines renewed = lines_starting(
        "a=ice-ufrag", call.exchange(kPhone, bundle_offer("efgh"), plain_answer()).second);
    CHECK(renewed == Lines(2, renewed.at(0)));
    CHECK(renewed != ufrags);
    CHECK(call.at(kPhone, 1).bearer == iq::BearerControl{.tls = iq::TlsRole::kServer});
  }
}

TEST_CASE("feedback reaches the core only where the operator says so") {
  CallRig call("{dtls: {keep_feedback: true}}", browser());
  CHECK(lines_starting("m=audio", call.request(kPhone, "INVITE", bundle_offer()).value()) ==
        Lines{"m=audio 30000 RTP/AVPF 8"});
}

TEST_CASE("a DTLS stream cannot be answered in clear, nor without a fingerprint") {
  const std::string answer = GENERATE(
      phone_sdp({"m=audio 4000 RTP/AVP 8", fingerprint_line(1)}),
      phone_sdp({"m=audio 4000 UDP/TLS/RTP/SAVPF 8", "a=setup:active"}),
      phone_sdp({"m=audio 4000 UDP/TLS/RTP/SAVPF 8", "a=setup:actpass", fingerprint_line(1)}));
  CallRig call("{}", browser());
  REQUIRE(call.request(kCore, "INVITE", core_audio()));
  CHECK_THAT(verdict(call.respond(kPhone, 200, answer)), Catch::StartsWith("488"));
}

TEST_CASE("a failed stream is released, and the call ends with the last of them") {
  CallRig call;
  call.exchange(kPhone, phone_audio({crypto('A'), "m=video 4002 RTP/AVP 96"}),
                core_audio({"m=video 6002 RTP/AVP 96"}));
  call.notify(iq::Notification::Kind::kFailure);
  CHECK(call.lost.empty());
  REQUIRE(call.gateway.contexts() == 1);
  CHECK(call.at(kPhone).inactivity);
  call.notify(iq::Notification::Kind::kFailure);
  CHECK_FALSE(call.lost.empty());
}

TEST_CASE("an MSRP re-offer without a=connection keeps its connection while the path stays") {
  CallRig call("{}", rcs_client());
  const std::string offer = chat("TCP/TLS/MSRP", "198.51.100.7", {fingerprint_line(1), kRequested});
  call.exchange(kPhone, offer, chat("TCP/MSRP", "10.2.2.2", {}));
  call.exchange(kPhone, offer, chat("TCP/MSRP", "10.2.2.2", {}));
  CHECK(call.at(kPhone).bearer.generation == 0);
  CHECK(call.at(kPhone).bearer.tls == iq::TlsRole::kServer);
  call.exchange(kPhone, offer, chat("TCP/MSRP", "10.2.2.3", {}));
  CHECK(call.at(kPhone).bearer.generation == 1);
  CHECK(call.at(kCore).bearer.generation == 1);

  REQUIRE(call.request(kPhone, "INVITE", offer));
  REQUIRE(call.respond(kCore, 183, chat("TCP/MSRP", "10.2.2.4", {})));
  CHECK(call.at(kCore).bearer.fallback == 1);
  const bool has_fallback = GENERATE(true, false);
  for (auto& [id, termination] : call.gateway.terminations) {
    termination.fallback = has_fallback ? termination.fallback : std::nullopt;
  }
  REQUIRE(call.respond(kCore, 488));
  CHECK(call.lost.empty());
  CHECK(call.at(kCore).remote->address == endpoint("10.2.2.3:2855"));
  CHECK(call.at(kCore).bearer.generation == call.at(kPhone).bearer.generation);
  CHECK((has_fallback ? call.at(kCore).bearer.generation == 1
                      : call.at(kCore).bearer.generation > 2));
}

TEST_CASE("a generation is not used again while the return from it may not have arrived") {
  CallRig call("{}", rcs_client());
  const std::string offer = chat("TCP/MSRP", "198.51.100.7", {});
  call.exchange(kPhone, offer, chat("TCP/MSRP", "10.2.2.2", {}));
  REQUIRE(call.request(kPhone, "INVITE", offer));
  REQUIRE(call.respond(kCore, 183, chat("TCP/MSRP", "10.2.2.3", {})));
  call.gateway.refuse<iq::Configure>({});
  REQUIRE(call.respond(kCore, 488));
  call.gateway.obstacle = nullptr;
  REQUIRE(call.at(kCore).bearer.generation == 1);
  call.exchange(kPhone, offer, chat("TCP/MSRP", "10.2.2.3", {}));
  CHECK(call.at(kCore).bearer.generation == 2);
}

TEST_CASE("a refusal restores a bundle's bearer through a stream that the answer had left out") {
  CallRig call("{}", browser());
  call.exchange(kPhone, bundle_offer(), plain_answer());
  const auto before = call.at(kPhone, 0);
  REQUIRE(call.request(kPhone, "INVITE", bundle_offer("efgh")));
  std::string answer = plain_answer();
  REQUIRE(call.respond(kCore, 183, answer.replace(answer.find("m=audio 6000"), 12, "m=audio 0")));
  call.gateway.terminations.begin()->second.now.local_ice = call.at(kPhone, 1).local_ice;
  REQUIRE(call.at(kPhone, 0).local_ice != before.local_ice);
  REQUIRE(call.respond(kCore, 488));
  CHECK(call.at(kPhone, 0) == before);
}

TEST_CASE("the fork that accepts gets connections of its own") {
  CallRig call("{}", rcs_client());
  REQUIRE(call.request(kPhone, "INVITE", chat("TCP/MSRP", "198.51.100.7", {"a=setup:actpass"})));
  REQUIRE(call.respond(kCore, 183, chat("TCP/MSRP", "10.2.2.2", {"a=setup:passive"})));
  call.tag = "fork-b";
  const std::string setup = GENERATE("a=setup:passive", "a=setup:active");
  REQUIRE(call.respond(kCore, 200, chat("TCP/MSRP", "10.2.2.3", {setup})));
  CHECK(call.at(kPhone).bearer.generation == 1);
  CHECK(call.at(kCore).bearer.generation == 1);
}

TEST_CASE("forks that both dial from port 9 are told apart by their origin or their address") {
  const Lines dialling{"m=application 9 TCP/BFCP *", "a=setup:active"};
  const std::string first = core_sdp(dialling);
  const auto edited = [&](std::string_view origin) {
    return std::string(first).replace(first.find("o=- 1 1"), origin.size(), origin);
  };
  const auto [second, generation] = GENERATE_COPY(table<std::string, std::uint32_t>(
      {{edited("o=- 1 2"), 0}, {edited("o=- 2 1"), 1}, {sdp_at("10.2.2.3", dialling), 1}}));
  CallRig call("{}", rcs_client());
  REQUIRE(call.request(kPhone, "INVITE",
                       phone_sdp({"m=application 5000 TCP/BFCP *", "a=setup:actpass"})));
  REQUIRE(call.respond(kCore, 183, first));
  call.tag = "fork-b";
  REQUIRE(call.respond(kCore, 200, second));
  CHECK(call.at(kCore).bearer.generation == generation);
}

TEST_CASE("a session refresh keeps the connection, though it still says new") {
  CallRig call;
  const Lines floor{"m=application 5000 TCP/BFCP *", "a=connection:new"};
  for (int exchange = 0; exchange < 2; ++exchange) {
    call.exchange(kPhone, phone_sdp(floor), core_sdp(floor));
    CHECK(call.at(kCore).bearer.generation == 0);
  }
}

TEST_CASE("a path does not change under a connection that is kept") {
  CallRig call("{}", rcs_client());
  const std::string core = chat("TCP/MSRP", "10.2.2.2", {"a=setup:passive"});
  const auto first =
      call.exchange(kPhone, chat("TCP/MSRP", "198.51.100.7", {"a=msrp-cema"}), core).first;
  const auto later =
      call.exchange(kCore, core, chat("TCP/MSRP", "198.51.100.7", {"a=setup:active"})).second;
  CHECK(lines_starting("a=path", later) == lines_starting("a=path", first));
}

TEST_CASE("end-to-end MSRP is never rewritten") {
  CallRig call("{}", rcs_client());
  const auto answer = call.exchange(kPhone, chat("TCP/TLS/MSRP", "198.51.100.7", {"a=msrp-cema"}),
                                    chat("TCP/TLS/MSRP", "10.2.2.2", {}))
                          .second;
  CHECK(lines_starting("a=path", answer) == Lines{"a=path:msrp://10.2.2.2:2855/s;tcp"});
  CHECK_FALSE(call.at(kPhone).control.msrp);
}

TEST_CASE("with CEMA turned off, a phone is never shown the core's own path") {
  CallRig call("{msrp: {cema: false}}", rcs_client());
  const std::string offer =
      call.request(kCore, "INVITE", chat("TCP/MSRP", "10.2.2.2", {"a=msrp-cema"})).value();
  CHECK_THAT(lines_starting("a=path", offer).at(0),
             Catch::StartsWith("a=path:msrps://") && !Catch::Contains("10.2.2.2"));
  CHECK(lines_starting("a=msrp-cema", offer).empty());
}

TEST_CASE("no handshake line reaches the core from a phone that declines everything") {
  CallRig call("{}", browser());
  const auto answer =
      call.exchange(kCore, core_audio(),
                    phone_sdp({fingerprint_line(1), "a=setup:active", "a=ice-pwd:secret",
                               "m=audio 0 UDP/TLS/RTP/SAVPF 8"}))
          .second;
  CHECK(lines_starting("a=", answer).empty());
}

TEST_CASE("an association that the phone has closed is not offered again") {
  CallRig call("{}", browser());
  const auto answer = call.exchange(kPhone, bundle_offer("abcd", "a"), plain_answer()).second;
  call.notify(iq::Notification::Kind::kConnectionEnded);
  const std::string offer = call.request(kCore, "INVITE", plain_answer()).value();
  CHECK(lines_starting("m=audio", offer) != lines_starting("m=audio", answer));
}

TEST_CASE("an answerer without CEMA that would dial past the gateway keeps its path") {
  CallRig call("{}", rcs_client());
  const std::string answer =
      call.exchange(kPhone, chat("TCP/MSRP", "198.51.100.7", {"a=msrp-cema", "a=setup:actpass"}),
                    chat("TCP/MSRP", "10.2.2.2", {"a=setup:active"}))
          .second;
  CHECK(lines_starting("a=path", answer) == Lines{"a=path:msrp://10.2.2.2:2855/s;tcp"});
}

TEST_CASE("the operator can withdraw the exception for RCS clients") {
  CallRig call("{msrp: {without_agreement: false}}");
  CHECK_THAT(verdict(call.request(
                 kPhone, "INVITE",
                 chat("TCP/TLS/MSRP", "198.51.100.7", {fingerprint_line(1), kRequested}))),
             Catch::StartsWith("488"));
}

}  // namespace limen::alg::media
