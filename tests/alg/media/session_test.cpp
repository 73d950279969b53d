// Call flows, and what the gateway holds after each step.

#include <catch2/catch.hpp>

#include "tests/alg/media/call_rig.hpp"

namespace limen::alg::media {
namespace {

using Catch::Contains;
using Catch::StartsWith;
using iq::StreamMode;
using Kind = iq::Notification::Kind;

const Lines kPhoneVideo{crypto('A'), "m=video 4002 RTP/SAVP 96", kRequested, crypto('B')};
const Lines kCoreVideo{"m=video 6002 RTP/AVP 96"};

std::string core_audio_at(int port) {
  return core_sdp({"m=audio " + std::to_string(port) + " RTP/AVP 8"});
}

std::uint16_t core_port(const CallRig& call) { return call.at(kCore).remote->address->port; }

TEST_CASE_METHOD(CallRig, "early media starts with the 183, whose answer the 200 may repeat") {
  REQUIRE(request(kPhone, "INVITE", phone_audio()));
  REQUIRE(respond(kCore, 180));
  CHECK(at(kPhone).control.mode == StreamMode::kInactive);
  const std::string early = respond(kCore, 183, core_audio()).value();
  CHECK(at(kPhone).control.mode == StreamMode::kSendReceive);
  CHECK(at(kPhone).local_sdes == attribute_of(lines_starting("a=crypto", early).at(0)));
  CHECK_FALSE(at(kPhone).inactivity);

  const int port = GENERATE(0, 6000, 6100);
  CHECK(respond(kCore, 200, port == 0 ? "" : core_audio_at(port)).value() ==
        (port == 0 ? "" : early));
  CHECK(core_port(*this) == std::max(port, 6000));
  CHECK(at(kPhone).inactivity == std::chrono::seconds(60));
}

TEST_CASE_METHOD(CallRig, "a late offer is answered in the ACK") {
  REQUIRE(request(kPhone, "INVITE"));
  const Lines ours = lines_starting("a=crypto", respond(kCore, 200, core_audio()).value());
  REQUIRE(ours.size() == 6);
  CHECK(request(kPhone, "ACK", phone_audio()).value() ==
        sdp_at("10.1.1.1", {"m=audio 30000 RTP/AVP 8"}));
  CHECK(at(kPhone).local_sdes == attribute_of(ours[0]));

  // The gateway must go on sending with the key that the phone has seen.
  REQUIRE(request(kPhone, "INVITE"));
  CHECK(lines_starting("a=crypto", respond(kCore, 200, core_audio()).value()) == Lines{ours[0]});
  REQUIRE(request(kPhone, "ACK", phone_audio({crypto('B')})));
  CHECK(at(kPhone).local_sdes == attribute_of(ours[0]));
  CHECK(at(kPhone).remote->sdes == attribute_of(crypto('B')));
}

TEST_CASE_METHOD(CallRig, "an offer in a reliable 183 is answered in the PRACK") {
  REQUIRE(request(kCore, "INVITE"));
  const std::string offer = respond(kPhone, 183, phone_audio()).value();
  CHECK_THAT(request(kCore, "PRACK", core_audio()).value(), Contains("a=crypto:1"));
  CHECK(at(kCore).control.mode == StreamMode::kSendReceive);
  REQUIRE(respond(kPhone, 200, "", "PRACK"));
  CHECK(respond(kPhone, 200, phone_audio()).value() == offer);
  CHECK(request(kCore, "ACK"));
  CHECK(gateway.received<iq::Reserve>().size() == 2);
}

TEST_CASE_METHOD(CallRig, "preconditions open the gates by an offer in PRACK or UPDATE") {
  REQUIRE(request(kPhone, "INVITE", phone_audio({crypto('A'), "a=inactive"})));
  REQUIRE(respond(kCore, 183, core_audio({"a=inactive"})));
  CHECK(at(kPhone).control.mode == StreamMode::kInactive);
  const std::string method = GENERATE("PRACK", "UPDATE");
  REQUIRE(request(kPhone, method, phone_audio()));
  REQUIRE(respond(kCore, 200, core_audio(), method));
  CHECK(at(kPhone).control.mode == StreamMode::kSendReceive);

  REQUIRE(respond(kCore, 200, core_audio({"a=inactive"})));
  CHECK(at(kPhone).control.mode == StreamMode::kSendReceive);
}

TEST_CASE_METHOD(CallRig, "stray SDP changes nothing, and shows no real address") {
  const std::string offer = request(kPhone, "INVITE", phone_audio()).value();
  REQUIRE(respond(kCore, 200, core_audio()));
  CHECK(request(kPhone, "ACK", phone_audio({crypto('B')})).value() == offer);
  CHECK(at(kPhone).remote->sdes == attribute_of(crypto('A')));
}

TEST_CASE("a first offer that gets no answer is refused at the 200 or the ACK") {
  CallRig early;
  REQUIRE(early.request(kPhone, "INVITE", phone_audio()));
  CHECK(verdict(early.respond(kCore, 200)) == "488 the offer got no answer");
  CHECK(early.gateway.terminations.empty());

  CallRig late;
  REQUIRE(late.request(kPhone, "INVITE"));
  REQUIRE(late.respond(kCore, 200, core_audio()));
  CHECK(verdict(late.request(kPhone, "ACK")) == "488 the offer got no answer");
  CHECK(late.gateway.terminations.empty());
}

TEST_CASE_METHOD(CallRig, "media follows the latest fork to answer, then the first to accept") {
  REQUIRE(request(kPhone, "INVITE", phone_audio(kPhoneVideo)));
  const std::string first = respond(kCore, 183, core_audio({"m=video 0 RTP/AVP 96"})).value();
  tag = "fork-b";
  const std::string other = core_sdp({"m=audio 7000 RTP/AVP 8", "m=video 7002 RTP/AVP 96"});
  const std::string second = respond(kCore, 183, other).value();
  CHECK(lines_starting("a=crypto", second).at(0) == lines_starting("a=crypto", first).at(0));
  CHECK(core_port(*this) == 7000);

  tag = "fork-a";
  REQUIRE(respond(kCore, 200));
  CHECK(core_port(*this) == 6000);
  CHECK(gateway.contexts() == 1);

  gateway.commands.clear();
  tag = GENERATE("fork-b", "fork-c");
  CHECK(respond(kCore, 200, other).value() == second);
  CHECK(respond(kCore, 487));
  CHECK(gateway.commands.empty());
}

TEST_CASE_METHOD(CallRig, "forks that make late offers each get contexts until one wins") {
  REQUIRE(request(kPhone, "INVITE"));
  REQUIRE(respond(kCore, 183, core_audio()));
  tag = "fork-b";
  REQUIRE(respond(kCore, 183, core_audio_at(7000)));
  CHECK(gateway.contexts() == 2);
  REQUIRE(respond(kCore, 200, core_audio_at(7000)));
  REQUIRE(request(kPhone, "ACK", phone_audio()));
  CHECK(core_port(*this) == 7000);

  tag = "fork-c";
  CHECK_THAT(respond(kCore, 200, core_audio_at(8000)).value(), Contains("m=audio 0 RTP/SAVP 8"));
  CHECK(gateway.contexts() == 1);
}

TEST_CASE_METHOD(CallRig, "a 200 without SDP under a new tag keeps the early answer") {
  REQUIRE(request(kPhone, "INVITE", phone_audio()));
  REQUIRE(respond(kCore, 183, core_audio()));
  tag = "fork-b";
  REQUIRE(respond(kCore, 200));
  exchange(kCore, core_audio_at(7000), phone_audio());
  CHECK(core_port(*this) == 7000);
  CHECK(gateway.received<iq::Reserve>().size() == 2);
}

TEST_CASE_METHOD(CallRig, "forks are bounded, but never so that the call cannot be accepted") {
  REQUIRE(request(kPhone, "INVITE", phone_audio()));
  for (int fork = 1; fork <= 17; ++fork) {
    tag = std::to_string(fork);
    CHECK(respond(kCore, 183, core_audio()).has_value() == (fork <= 16));
  }
  CHECK(respond(kCore, 200, core_audio()));
}

TEST_CASE_METHOD(CallRig, "hold closes gates and suspends supervision until the call resumes") {
  establish();
  SECTION("by direction") {
    exchange(kPhone, phone_audio({crypto('A'), "a=sendonly"}), core_audio({"a=recvonly"}));
    CHECK(at(kPhone).control.mode == StreamMode::kReceiveOnly);
    CHECK(gateway.received<iq::ChangeThroughConnection>().at(0).mode == StreamMode::kSendOnly);
  }
  SECTION("by direction at session level") {
    exchange(kCore, core_sdp({"a=inactive", "m=audio 6000 RTP/AVP 8"}), phone_audio());
    CHECK(at(kPhone).control.mode == StreamMode::kInactive);
  }
  SECTION("by 0.0.0.0") {
    exchange(kCore, sdp_at("0.0.0.0", {"m=audio 6000 RTP/AVP 8"}), phone_audio());
    CHECK(at(kCore).control.mode == StreamMode::kReceiveOnly);
    CHECK_FALSE(at(kCore).remote->address);
    CHECK(at(kCore).control.filter->address == IpAddress::parse("10.2.2.2"));
  }
  CHECK_FALSE(at(kPhone).inactivity);
  notify(Kind::kInactivity);
  REQUIRE(lost.empty());

  establish();
  CHECK(at(kPhone).control.mode == StreamMode::kSendReceive);
  CHECK(at(kCore).control.mode == StreamMode::kSendReceive);
  notify(Kind::kInactivity);
  CHECK(lost == "media inactivity");
  CHECK(gateway.terminations.empty());
}

TEST_CASE_METHOD(CallRig, "the version rises when Limen changes what its author only repeated") {
  const auto origin = [](const std::string& sdp) { return lines_starting("o=", sdp).at(0); };
  const std::string answer = phone_sdp({"m=audio 4000 RTP/SAVP 8", crypto('A')});
  CHECK(origin(exchange(kCore, core_audio(), answer).first) == "o=- 1 1 IN IP4 192.0.2.9");
  for (int refresh = 0; refresh < 2; ++refresh) {  // Six a=crypto lines have become one.
    const auto [to_phone, to_core] = exchange(kCore, core_audio(), answer);
    CHECK(origin(to_phone) == "o=- 1 2 IN IP4 192.0.2.9");
    CHECK(origin(to_core) == "o=- 1 1 IN IP4 192.0.2.9");
  }
}

TEST_CASE_METHOD(CallRig, "a hold by 0.0.0.0 reaches the other side as a direction") {
  establish();
  const auto offer =
      request(kCore, "INVITE", sdp_at("0.0.0.0", {"m=audio 6000 RTP/AVP 8", "a=sendrecv"}));
  CHECK(lines_starting("a=send", offer.value()) == Lines{"a=sendonly"});
}

TEST_CASE_METHOD(CallRig, "a request for e2ae at session level is not taken for end to end") {
  const auto offer =
      request(kPhone, "INVITE", phone_sdp({kRequested, "m=audio 4000 RTP/SAVP 8", crypto('A')}));
  CHECK(offer.value() == sdp_at("10.1.1.1", {"m=audio 30000 RTP/AVP 8"}));
}

TEST_CASE_METHOD(CallRig, "re-offers add, move and remove streams") {
  establish();
  exchange(kPhone, phone_audio(kPhoneVideo), core_audio(kCoreVideo));
  CHECK(at(kPhone, 1).remote->sdes == attribute_of(crypto('B')));

  const auto [offer, answer] =
      exchange(kCore, core_sdp({"m=audio 7000 RTP/AVP 8", "m=video 0 RTP/AVP 96"}),
               phone_audio({crypto('A'), "m=video 4002 RTP/SAVP 96", crypto('B')}));
  CHECK(lines_starting("m=", offer) == Lines{"m=audio 20000 RTP/SAVP 8", "m=video 0 RTP/SAVP 96"});
  CHECK(lines_starting("m=", answer) == Lines{"m=audio 30000 RTP/AVP 8", "m=video 0 RTP/AVP 96"});
  CHECK(core_port(*this) == 7000);
  CHECK(gateway.contexts() == 1);
}

TEST_CASE_METHOD(CallRig, "a re-offer that fails in any way leaves the call as it was") {
  establish();
  const PerSide<iq::Descriptors> before{at(kPhone), at(kCore)};
  const std::string moved = core_sdp({"m=audio 7000 RTP/AVP 8", kCoreVideo[0]});
  REQUIRE(request(kPhone, "INVITE",
                  phone_audio({crypto('C'), kPhoneVideo[1], kRequested, crypto('B')})));
  REQUIRE(gateway.contexts() == 2);

  SECTION("refused by the core") { CHECK(respond(kCore, 488)); }
  SECTION("refused after a provisional answer") {
    REQUIRE(respond(kCore, 183, moved));
    CHECK(respond(kCore, 500));
  }
  SECTION("answered with other m-lines") {
    CHECK_FALSE(respond(kCore, 200, core_sdp({kCoreVideo[0], "m=audio 7000 RTP/AVP 8"})));
  }
  SECTION("half applied by the gateway") {
    gateway.obstacle = [failed = false](const iq::Command& command) mutable {
      const bool fail = command.target.termination == 2 && !std::exchange(failed, true);
      return fail ? std::optional(iq::Error{iq::kUnsupportedValue, "no"}) : std::nullopt;
    };
    CHECK(verdict(respond(kCore, 200, moved)) == "488 the media gateway refuses the SDP: no");
  }
  CHECK(gateway.contexts() == 1);
  CHECK(at(kPhone) == before.access);
  CHECK(at(kCore) == before.core);
  CHECK_NOTHROW(establish());
}

TEST_CASE_METHOD(CallRig, "a re-INVITE that fails undoes the UPDATE inside it too") {
  establish();
  REQUIRE(request(kPhone, "INVITE", phone_audio()));
  REQUIRE(respond(kCore, 183, core_audio()));
  REQUIRE(request(kCore, "UPDATE", core_audio_at(7000)));
  REQUIRE(respond(kPhone, 200, phone_audio(), "UPDATE"));
  CHECK(core_port(*this) == 7000);
  REQUIRE(respond(kCore, 487));
  CHECK(core_port(*this) == 6000);
}

TEST_CASE_METHOD(CallRig, "a new stream that cannot be had does not cost the call its audio") {
  establish();
  std::string to_core;
  SECTION("no capacity for an offer in a 200") {
    gateway.refuse<iq::Reserve>({iq::kInsufficientResources, "510 no ports"});
    REQUIRE(request(kCore, "INVITE"));
    to_core = respond(kPhone, 200, phone_audio(kPhoneVideo)).value();
    REQUIRE(request(kCore, "ACK", core_audio({"m=video 0 RTP/AVP 96"})));
  }
  SECTION("an answer in clear") {
    to_core = exchange(kCore, core_audio(kCoreVideo),
                       phone_audio({crypto('A'), "m=video 4002 RTP/AVP 96"}))
                  .second;
  }
  CHECK(lines_starting("m=", to_core) == Lines{"m=audio 30000 RTP/AVP 8", "m=video 0 RTP/AVP 96"});
  CHECK(gateway.contexts() == 1);
  CHECK(at(kPhone).control.mode == StreamMode::kSendReceive);
}

TEST_CASE_METHOD(CallRig, "crossing offers get 491, and the first goes on") {
  establish();
  REQUIRE(request(kPhone, "INVITE", phone_audio({crypto('B')})));
  const std::string method = GENERATE("INVITE", "UPDATE");
  CHECK_THAT(verdict(request(kCore, method, core_audio_at(7000))), StartsWith("491"));
  CHECK(respond(kPhone, 491, "", method));
  CHECK_THAT(verdict(request(kPhone, "UPDATE", phone_audio())), StartsWith("500"));
  CHECK(request(kCore, "UPDATE"));

  REQUIRE(respond(kCore, 200, core_audio()));
  CHECK(at(kPhone).remote->sdes == attribute_of(crypto('B')));
}

TEST_CASE_METHOD(CallRig, "a failed INVITE frees the gateway before the session ends") {
  REQUIRE(request(kPhone, "INVITE", phone_audio(kPhoneVideo)));
  REQUIRE(respond(kCore, 183, core_audio(kCoreVideo)));
  CHECK(respond(kCore, 486));
  CHECK(gateway.terminations.empty());
}

TEST_CASE_METHOD(CallRig, "no gateway and no capacity each give a 503 that says so") {
  SECTION("no gateway") {
    gateway.disconnect();
    CHECK(verdict(request(kPhone, "INVITE", phone_audio())) ==
          "503 no media gateway is in service");
  }
  SECTION("no capacity") {
    gateway.refuse<iq::Reserve>({iq::kInsufficientResources, "510 no ports"});
    CHECK_THAT(verdict(request(kPhone, "INVITE", phone_audio())),
               StartsWith("503 no media gateway has capacity"));
  }
  Metrics metrics;
  anchor.collect(metrics);
  CHECK_THAT(metrics.text(), Contains("limen_alg_media_refusals_total{status=\"503\"} 1"));
}

TEST_CASE_METHOD(CallRig,
                 "while Iq is down a refresh passes, and a change is refused as an offer") {
  establish();
  gateway.disconnect();
  gateway.commands.clear();
  for (const Lines& change : {Lines{crypto('B')}, Lines{crypto('A'), "a=sendonly"}}) {
    CHECK(verdict(request(kPhone, "UPDATE", phone_audio(change))) ==
          "503 the media gateway does not answer");
  }
  CHECK_NOTHROW(establish());
  CHECK(gateway.commands.empty());
}

TEST_CASE_METHOD(CallRig, "an answer waits for Iq only in a call that has media") {
  const bool running = GENERATE(false, true);
  if (running) {
    establish();
  }
  REQUIRE(request(kPhone, "INVITE", phone_audio({crypto('B')})));
  gateway.disconnect();
  gateway.refuse<iq::Configure>({});
  const Outcome answer = respond(kCore, 200, core_audio());
  if (!running) {
    CHECK(verdict(answer) == "503 the media gateway does not answer");
    return;
  }
  REQUIRE(answer);
  CHECK(at(kPhone).remote->sdes == attribute_of(crypto('A')));
  gateway.obstacle = nullptr;
  timers.advance_to(timers.now() + std::chrono::seconds(1));
  gateway.announce();
  notify(Kind::kInactivity);  // The phone has been sending under a key that the gateway lacks.
  gateway.report_contexts();
  gateway.run();
  CHECK(at(kPhone).remote->sdes == attribute_of(crypto('B')));
  CHECK(lost.empty());
  notify(Kind::kInactivity);
  CHECK(lost == "media inactivity");
}

TEST_CASE_METHOD(CallRig, "an answer for a stream that the gateway has lost costs only that one") {
  exchange(kPhone, phone_audio(kPhoneVideo), core_audio(kCoreVideo));
  const std::uint64_t video = gateway.terminations.rbegin()->first.first;
  gateway.obstacle = [video](const iq::Command& command) {
    const bool gone =
        command.target.context == video && std::holds_alternative<iq::Configure>(command.action);
    return gone ? std::optional(iq::Error{iq::kUnknownContext, "no context"}) : std::nullopt;
  };
  REQUIRE(request(kPhone, "INVITE", phone_audio(kPhoneVideo)));
  CHECK(respond(kCore, 200, core_sdp({"m=audio 7000 RTP/AVP 8", "m=video 7002 RTP/AVP 96"})));
  CHECK(at(kCore).remote->address->port == 7000);
  CHECK(gateway.contexts() == 1);
  CHECK(lost.empty());
}

TEST_CASE_METHOD(CallRig, "a draining gateway still serves changes to its calls") {
  establish();
  gateway.announce(iq::ServiceChange::Method::kGraceful);
  exchange(kCore, core_audio_at(7000), phone_audio());
  CHECK(core_port(*this) == 7000);
}

TEST_CASE_METHOD(CallRig, "a session destroyed at any moment leaves nothing reserved") {
  const int steps = GENERATE(range(0, 12));
  std::vector<int> completed;
  for (const int status : {0, 180, 183, 200}) {
    const std::string answer = status == 180 ? "" : core_audio(kCoreVideo);
    session->process({.from = status == 0 ? kPhone : kCore,
                      .method = "INVITE",
                      .status = status,
                      .callee_tag = status == 0 ? "" : tag,
                      .content_type = content_type,
                      .body = status == 0 ? phone_audio(kPhoneVideo) : answer},
                     [&completed, status](const Outcome&) { completed.push_back(status); });
  }
  for (int step = 0; step < steps; ++step) {
    gateway.step();
  }
  session.reset();
  gateway.run();
  CHECK(gateway.terminations.empty());

  // Four reservations, four Configures for the answer, and one that starts supervision.
  std::vector<int> expected{0, 180, 183, 200};
  expected.resize((steps >= 4 ? 2 : 0) + (steps >= 8 ? 1 : 0) + (steps >= 9 ? 1 : 0));
  CHECK(completed == expected);
}

TEST_CASE_METHOD(CallRig, "a completion may destroy its session") {
  int completions = 0;
  for (const char* method : {"INVITE", "UPDATE"}) {
    session->process({.method = method, .content_type = content_type, .body = phone_audio()},
                     [&](const Outcome&) {
                       ++completions;
                       session.reset();
                     });
  }
  gateway.run();
  CHECK(completions == 1);
  CHECK(gateway.terminations.empty());
}

TEST_CASE_METHOD(CallRig, "the call is lost with its audio or its gateway, not with its video") {
  exchange(kPhone, phone_audio(kPhoneVideo), core_audio(kCoreVideo));
  CHECK_FALSE(at(kPhone, 1).inactivity);
  notify(Kind::kFailure, 1);
  REQUIRE(lost.empty());
  SECTION("audio") {
    notify(Kind::kFailure, 0);
    CHECK(lost == "media failure: key expired");
  }
  SECTION("gateway") {
    gateway.announce(iq::ServiceChange::Method::kRestart, "second");
    CHECK(lost == "the media gateway restarted");
  }
}

TEST_CASE("the access side latches, and filters in a way that suits a NAT") {
  using Filter = std::optional<iq::SourceFilter>;
  const Lines plain{"m=audio 4000 RTP/AVP 8"};
  const Filter signalling = iq::SourceFilter{IpAddress::parse("198.51.100.7")};
  const auto [settings, offer, filter] = GENERATE_COPY(table<std::string, std::string, Filter>({
      {"{}", phone_audio(), std::nullopt},
      {"{}", sdp_at("198.51.100.8", plain), iq::SourceFilter{}},
      {"{}", sdp_at("192.168.1.2", plain), signalling},
      {"{access: {source_filter: address_and_port}}", phone_audio(),
       iq::SourceFilter{.port = true}},
      {"{access: {source_filter: off}}", phone_sdp(plain), std::nullopt},
  }));
  CallRig call(settings);
  call.exchange(kPhone, offer, core_audio());
  CHECK(call.at(kPhone).control.filter == filter);
  CHECK(call.at(kPhone).control.latching);
  CHECK(call.at(kCore).control.filter == iq::SourceFilter{});
  CHECK_FALSE(call.at(kCore).control.latching);
}

TEST_CASE_METHOD(CallRig, "the filter follows the phone's latest address of its media's version") {
  const std::string offer = sdp_at("192.168.1.2", {"m=audio 4000 RTP/AVP 8"});
  for (const auto& [signalling, expected] : {std::pair{"2001:db8::7", "198.51.100.7"},
                                             {"203.0.113.9", "203.0.113.9"},
                                             {"2001:db8::8", "203.0.113.9"}}) {
    session->follow_phone(*IpAddress::parse(signalling));
    exchange(kPhone, offer, core_audio());
    CHECK(at(kPhone).control.filter == iq::SourceFilter{IpAddress::parse(expected)});
  }
}

TEST_CASE_METHOD(CallRig, "media that has not moved keeps its filter when signalling moves") {
  const Lines audio{"m=audio 4000 RTP/AVP 8"};
  exchange(kPhone, phone_sdp(audio), core_audio());
  session->follow_phone(*IpAddress::parse("203.0.113.9"));
  exchange(kPhone, phone_sdp(audio), core_audio());
  CHECK(at(kPhone).control.filter == iq::SourceFilter{});
  exchange(kPhone, sdp_at("192.168.1.2", audio), core_audio());
  CHECK(at(kPhone).control.filter == iq::SourceFilter{IpAddress::parse("203.0.113.9")});
}

TEST_CASE_METHOD(CallRig,
                 "the filter follows a NAT that changes its address while the call rings") {
  REQUIRE(request(kPhone, "INVITE", sdp_at("192.168.1.2", {"m=audio 4000 RTP/AVP 8"})));
  REQUIRE(respond(kCore, 183, core_audio()));
  session->follow_phone(*IpAddress::parse("203.0.113.9"));
  REQUIRE(respond(kCore, 200));
  CHECK(at(kPhone).control.filter == iq::SourceFilter{IpAddress::parse("203.0.113.9")});
}

TEST_CASE("the phone is policed by what the core will receive, and packets are marked by kind") {
  CallRig call("{policing_headroom: 50, dscp: {audio: 46, video: copy}}");
  call.exchange(
      kPhone,
      phone_audio({"b=AS:9000", crypto('A'), "m=video 4002 RTP/AVP 96", "m=text 4004 RTP/AVP 98"}),
      core_audio({"b=AS:80", "b=RS:0", kCoreVideo[0], "b=TIAS:2000000", "m=text 6004 RTP/AVP 98"}));
  CHECK(call.at(kPhone, 0).control.policing == iq::Policing{23000, 65536});
  CHECK(call.at(kPhone, 1).control.policing == iq::Policing{383000, 766000});
  CHECK_FALSE(call.at(kPhone, 2).control.policing);
  CHECK_FALSE(call.at(kCore, 0).control.policing);
  CHECK(call.at(kCore, 0).control.marking == iq::Marking{iq::Marking::Kind::kSet, 46});
  CHECK(call.at(kCore, 1).control.marking.kind == iq::Marking::Kind::kCopy);
  CHECK(call.at(kCore, 2).control.marking.kind == iq::Marking::Kind::kRealm);
}

}  // namespace
}  // namespace limen::alg::media
