// Which silence ends a call.

#include <catch2/catch.hpp>

#include "tests/alg/media/call_rig.hpp"

namespace limen::alg::media {
namespace {

using namespace std::chrono_literals;

// A fax, and then `other`, whose port is {}.
void set_up_fax_and(CallRig& call, const std::string& other, const std::string& direction) {
  const auto streams = [&](const std::string& port) -> Lines {
    return {"m=image " + port + "0 udptl t38",
            std::string(other).replace(other.find("{}"), 2, port + "2"), direction};
  };
  call.exchange(kPhone, phone_sdp(streams("400")), core_sdp(streams("600")));
}

TEST_CASE("a fax may be silent for longer than a voice") {
  const auto [setting, tolerated] = GENERATE(table<std::string, std::optional<Duration>>(
      {{"{}", 15min}, {"{inactivity: 2h}", 24h}, {"{inactivity: off}", std::nullopt}}));
  CallRig call(setting);
  call.exchange(kPhone, phone_sdp({"m=image 4000 udptl t38"}),
                core_sdp({"m=image 6000 udptl t38"}));
  CHECK(call.at(kPhone).inactivity == tolerated);
}

TEST_CASE("the silence of a fax counts only while no other stream is active") {
  const auto [other, direction, fax_counts, other_counts] =
      GENERATE(table<std::string, std::string, bool, bool>({
          {"m=application {} UDP/BFCP *", "a=sendrecv", false, false},
          {"m=video {} RTP/AVP 34", "a=sendrecv", false, true},
          {"m=audio {} RTP/AVP 8", "a=sendrecv", false, true},
          {"m=audio {} RTP/AVP 8", "a=inactive", true, false},
      }));
  CAPTURE(other, direction);
  CallRig call;
  set_up_fax_and(call, other, direction);
  CHECK(call.at(kPhone, 0).inactivity.has_value() == fax_counts);
  CHECK(call.at(kPhone, 1).inactivity.has_value() == other_counts);
}

TEST_CASE(
    "an emergency call is marked as one, and outlasts an hour of silence or of an absent gateway") {
  CallInfo info = CallRig::agreed();
  info.emergency = true;
  CallRig call("{}", info);
  call.establish();
  CHECK(call.termination(kPhone).reservation.emergency);
  CHECK(call.termination(kCore).reservation.emergency);
  CHECK(call.at(kPhone).inactivity == 1h);

  call.gateway.disconnect();
  const Instant cut = call.timers.now();
  call.timers.advance_to(cut + 59min);
  CHECK(call.lost.empty());
  call.timers.advance_to(cut + 1h);
  CHECK_FALSE(call.lost.empty());
}

TEST_CASE_METHOD(CallRig, "a silent stream ends the call only if no other speaks for it") {
  using Silence = Result<std::optional<Duration>, iq::Error>;
  const Silence unused = std::nullopt;
  const Silence unknown = tl::unexpected(iq::Error{});
  const auto after = [](Duration time) { return Silence(time); };
  const auto [audio, of_fax, of_audio, ends] =
      GENERATE_COPY(table<std::string, Silence, Silence, bool>({
          {"a=sendrecv", after(14min), after(1min), false},
          {"a=sendrecv", unknown, after(1min), false},
          {"a=sendrecv", after(15min), after(1min), true},
          {"a=sendrecv", unused, unused, true},
          {"a=inactive", unused, after(15min), false},
          {"a=inactive", after(15min), after(59s), false},
          {"a=inactive", after(15min), after(1min), true},
      }));
  set_up_fax_and(*this, "m=audio {} RTP/AVP 8", audio);
  gateway.commands.clear();
  notify(iq::Notification::Kind::kInactivity, audio == "a=inactive" ? 0 : 1);
  gateway.report_silences({of_fax, of_audio});

  CHECK(lost == (ends ? "media inactivity" : ""));
  const auto asked_again = gateway.received<iq::Configure>();
  REQUIRE(asked_again.size() == (ends ? 0 : 1));
  CHECK((ends || asked_again[0].descriptors.inactivity));
}

TEST_CASE_METHOD(CallRig, "a hold that comes while the gateway is asked keeps the call") {
  const std::string audio = "m=audio {} RTP/AVP 8";
  set_up_fax_and(*this, audio, "a=sendrecv");
  notify(iq::Notification::Kind::kInactivity, 1);
  set_up_fax_and(*this, audio, "a=inactive");
  gateway.report_silences({std::nullopt, std::nullopt});
  CHECK(lost.empty());
}

}  // namespace
}  // namespace limen::alg::media
