// Whom a termination hears: source filtering and latching.

#include <catch2/catch.hpp>

#include "tests/agw/pipeline/memory_rig.hpp"

namespace limen::agw::pipeline {
namespace {

using namespace std::chrono_literals;

TEST_CASE_METHOD(Rig, "source filtering") {
  SECTION("is off unless asked for") { CHECK(admits(kStranger)); }
  SECTION("by the remote address, which it follows") {
    control({.source_filter = SourceFilter{}});
    CHECK(admits(at("192.0.2.20:9")));
    CHECK_FALSE(admits(at("192.0.2.21:4000")));
    plane.modify(access, {RemoteDescriptor{kNat}});
    CHECK(admits(kNat));
    CHECK_FALSE(admits(kPhone));
    plane.modify(access, {RemoteDescriptor{}});
    CHECK_FALSE(admits(kNat));
    CHECK(drops(access) == Drops{{"source_filtered", 3}});
  }
  SECTION("by port, each flow by its own") {
    control({.source_filter = SourceFilter{.port_filtering = true}});
    CHECK(admits(kPhone));
    CHECK_FALSE(admits(kPhoneRtcp));
    CHECK(relay(rtcp_port(access), kPhoneRtcp, rtcp()));
    CHECK_FALSE(relay(rtcp_port(access), kPhone, rtcp()));
  }
  SECTION("by network") {
    control({.source_filter = SourceFilter{ip("203.0.113.0"), 26}});
    CHECK(admits(kNat));
    CHECK_FALSE(admits(kStranger));
    CHECK_FALSE(admits(kPhone));
  }
}

TEST_CASE_METHOD(Rig, "latching") {
  control({.latching = true});
  CHECK(to_phone().value().to == kPhone);

  SECTION("sends to the former binding when the remote end returns to its former address") {
    REQUIRE(admits(kNat));
    plane.modify(access, {RemoteDescriptor{at("192.0.2.20:5000")}});
    if (GENERATE(false, true)) {
      REQUIRE(admits(kStranger));
    }
    plane.modify(access, {RemoteDescriptor{kPhone}});
    CHECK(to_phone().value().to == kNat);
    control({.latching = true, .source_filter = SourceFilter{}});
    CHECK(to_phone().value().to == kPhone);
  }
  SECTION("finds a binding that has served two addresses by either of them") {
    const Endpoint second = at("192.0.2.20:5000");
    REQUIRE(admits(kNat));
    plane.modify(access, {RemoteDescriptor{second}});
    REQUIRE(admits(kNat));
    now += 2s;
    REQUIRE(admits(kNat));
    plane.modify(access, {RemoteDescriptor{at("192.0.2.20:6000")}});
    plane.modify(access, {RemoteDescriptor{GENERATE(true, false) ? second : kPhone}});
    CHECK(to_phone().value().to == kNat);
  }
  SECTION("follows a move that was refused at first") {
    const Endpoint moved = at("192.0.2.20:5000");
    REQUIRE(admits(kPhone));
    plane.modify(access, {RemoteDescriptor{moved}});
    REQUIRE(admits(kPhone));
    now += std::chrono::seconds(2);
    REQUIRE(admits(kPhone));
    plane.modify(access, {RemoteDescriptor{kPhone}});
    plane.modify(access, {RemoteDescriptor{moved}});
    CHECK(to_phone().value().to == moved);
  }
  SECTION("takes the first source, and admits no other, even in the same burst") {
    queue(access, kNat, rtp(1));
    queue(access, kStranger, rtp(2));
    CHECK(run().size() == 1);
    CHECK_FALSE(admits(kPhone));
    CHECK(to_phone().value().to == kNat);
    CHECK(plane.status(access).remote == kNat);
  }
  SECTION("works behind a closed gate") {
    plane.modify(access, {.control = LocalControl{StreamMode::kSendOnly, true}});
    CHECK_FALSE(admits(kNat));
    CHECK(to_phone().value().to == kNat);
  }
  SECTION("keeps RTP and RTCP apart") {
    const Endpoint nat_rtcp = at("203.0.113.5:50123");
    CHECK(relay(access, nat_rtcp, rtcp()));
    CHECK(admits(kNat));
    CHECK(relay(rtcp_port(core), kFarEndRtcp, rtcp()).value().to == kPhoneRtcp);
    CHECK(relay(rtcp_port(access), nat_rtcp, rtcp()));
    CHECK(relay(rtcp_port(core), kFarEndRtcp, rtcp()).value().to == nat_rtcp);
    CHECK(to_phone().value().to == kNat);
  }
  SECTION("outlasts a repeated remote descriptor, and ends when turned off") {
    CHECK(admits(kNat));
    plane.modify(access, {RemoteDescriptor{kPhone}});
    control({.latching = true, .dscp = 10});
    CHECK(to_phone().value().to == kNat);
    control({});
    CHECK(to_phone().value().to == kPhone);
  }
}

TEST_CASE_METHOD(Rig, "a changed remote address latches anew") {
  const Endpoint moved = at("203.0.113.9:62000");
  control({.latching = true});
  CHECK(admits(kNat));
  plane.modify(access, {RemoteDescriptor{at("10.1.1.1:4000")}});
  CHECK(admits(kNat));
  CHECK(to_phone().value().to == kNat);

  SECTION("and the last packets from the old source do not lock the new one out") {
    CHECK(admits(moved));
    CHECK_FALSE(admits(kNat));
    CHECK(to_phone().value().to == moved);
  }
  SECTION("on the old source, if that goes on sending") {
    now += 3s;
    CHECK(admits(kNat));
    CHECK_FALSE(admits(moved));
  }
}

TEST_CASE_METHOD(SrtpRig,
                 "only a packet that authenticates takes the latch or counts as activity") {
  const Instant added = now;
  const Bytes replayed = phone.seal(rtp(1));
  CHECK(relay(access, kPhone, replayed));
  control({.latching = true});
  now += 5s;
  CHECK_FALSE(admits(kStranger));
  CHECK_FALSE(relay(access, kStranger, replayed));
  CHECK(to_phone().value().to == kPhone);
  CHECK(plane.last_activity(access) == added);
  CHECK(relay(access, kNat, phone.seal(rtp(2))));
  CHECK(to_phone().value().to == kNat);
  CHECK(plane.last_activity(access) == now);
}

const Endpoint kRebound = at("203.0.113.5:61002");

TEST_CASE_METHOD(SrtpRig, "an SRTP latch follows the newest packet that authenticates") {
  control({.latching = true});
  const Bytes delayed = phone.seal(rtp(1));
  const Bytes replayed = phone.seal(rtp(2));
  CHECK(relay(access, kNat, replayed));
  CHECK(relay(access, kRebound, phone.seal(rtp(3))));
  CHECK(to_phone().value().to == kRebound);

  SECTION("and no forged, replayed or delayed one, however long the silence") {
    now += 1min;
    CHECK_FALSE(admits(kStranger));
    CHECK_FALSE(relay(access, kStranger, replayed));
    CHECK(relay(access, kNat, delayed));
    CHECK(to_phone().value().to == kRebound);
  }
  SECTION("within the source filter") {
    control({.latching = true, .source_filter = SourceFilter{kNat.address}});
    CHECK_FALSE(relay(access, kStranger, phone.seal(rtp(4))));
    CHECK(to_phone().value().to == kRebound);
    CHECK(relay(access, kNat, phone.seal(rtp(5))));
    CHECK(to_phone().value().to == kNat);
  }
  SECTION("so copies of another stream under the same key do not lock the phone out") {
    const auto of_other_stream = [&](std::uint16_t number) {
      Bytes packet = rtp(number);
      packet[8] = 9;
      return phone.seal(packet);
    };
    CHECK(relay(access, kStranger, of_other_stream(500)));
    CHECK(to_phone().value().to == kRebound);
    CHECK(relay(access, kStranger, of_other_stream(501)));
    CHECK(relay(access, kRebound, phone.seal(rtp(4))));
    CHECK(to_phone().value().to == kRebound);
  }
  SECTION("but multiplexed RTCP only once the source is silent") {
    plane.modify(access, {RemoteDescriptor{kPhone, {}, true}});
    CHECK(relay(access, kNat, phone.seal(rtcp(), true)));
    CHECK(relay(access, kNat, phone.seal(rtcp(), true)));
    CHECK(to_phone().value().to == kRebound);
    now += 3s;
    CHECK(relay(access, kNat, phone.seal(rtcp(), true)));
    CHECK(to_phone().value().to == kNat);
  }
  SECTION("and RTCP's own latch does likewise") {
    CHECK(relay(rtcp_port(access), kNat, phone.seal(rtcp(), true)));
    CHECK(relay(rtcp_port(access), kStranger, phone.seal(rtcp(), true)));
    CHECK(relay(rtcp_port(core), kFarEndRtcp, rtcp()).value().to == kStranger);
    CHECK(to_phone().value().to == kRebound);
  }
}

TEST_CASE("without authentication, a latch moves only from a source that has fallen silent") {
  Rig rig(GENERATE(Transport::kRtp, Transport::kUdp));
  rig.control({.latching = true});
  for (int packet = 0; packet < 3; ++packet) {
    CHECK(rig.admits(kNat));
    rig.now += 2999ms;
    CHECK_FALSE(rig.admits(kRebound));
  }
  rig.now += 1ms;

  SECTION("to another port of its host, and to no stranger") {
    CHECK_FALSE(rig.admits(kStranger));
    CHECK(rig.admits(kRebound));
    CHECK(rig.to_phone().value().to == kRebound);
  }
  SECTION("to any host within a source filter") {
    rig.control({.latching = true, .source_filter = SourceFilter{ip("203.0.113.0"), 24}});
    CHECK_FALSE(rig.admits(kPhone));
    CHECK(rig.admits(kStranger));
    CHECK(rig.to_phone().value().to == kStranger);
  }
  SECTION("and back at once if it had only paused") {
    CHECK(rig.admits(kRebound));
    CHECK(rig.admits(kNat));
    CHECK_FALSE(rig.admits(kRebound));
    CHECK(rig.to_phone().value().to == kNat);
  }
  SECTION("which RTCP, being rare, is given longer to prove") {
    CHECK(rig.relay(rtcp_port(rig.access), kNat, rtcp()));
    rig.now += 14s;
    CHECK_FALSE(rig.relay(rtcp_port(rig.access), kRebound, rtcp()));
    rig.now += 1s;
    CHECK(rig.relay(rtcp_port(rig.access), kRebound, rtcp()));
  }
}

}  // namespace
}  // namespace limen::agw::pipeline
