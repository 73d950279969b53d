// What crosses the plane, and by which ports and cores.

#include <set>

#include <catch2/catch.hpp>

#include "tests/agw/pipeline/memory_rig.hpp"

namespace limen::agw::pipeline {
namespace {

using namespace std::chrono_literals;

TEST_CASE_METHOD(SrtpRig, "SRTP from the phone is RTP in the core, and the other way round") {
  const Sent up = relay(access, kPhone, phone.seal(rtp(1))).value();
  CHECK(up.payload == rtp(1));
  CHECK(up.from.port == core.port);
  CHECK(up.to == kFarEnd);
  const Sent down = relay(core, kFarEnd, rtp(2)).value();
  CHECK(phone.open(down.payload) == rtp(2));
  CHECK(down.from.port == access.port);
  CHECK(down.to == kPhone);
  CHECK(relay(rtcp_port(access), kPhoneRtcp, phone.seal(rtcp(), true)).value().payload == rtcp());
  CHECK(phone.open(relay(rtcp_port(core), kFarEndRtcp, rtcp()).value().payload, true) == rtcp());

  const Statistics statistics = plane.remove(access).statistics;
  CHECK(statistics.packets_received == 2);
  CHECK(statistics.packets_sent == 2);
  CHECK(statistics.octets_received == 182 + 22);
  CHECK(statistics.octets_sent == 182 + 22);
}

TEST_CASE_METHOD(SrtpRig, "bursts of good and bad packets in both directions keep their order") {
  for (std::uint16_t number = 1; number <= 40; ++number) {
    const Bytes sealed = phone.seal(rtp(number));
    queue(access, kPhone, sealed);
    queue(access, kPhone, sealed);
    queue(access, kPhone, rtp(number + 100));
    queue(core, kFarEnd, rtp(number));
    queue(core, kFarEnd, {});
  }
  const std::vector<Sent> sent = run();
  REQUIRE(sent.size() == 80);
  for (std::uint16_t number = 1; number <= 40; ++number) {
    CHECK(sent[2 * number - 2].payload == rtp(number));
    CHECK(phone.open(sent[2 * number - 1].payload) == rtp(number));
  }
  CHECK(drops(access) == Drops{{"replay", 40}, {"authentication", 40}});
  CHECK(drops(core) == Drops{{"malformed", 40}});
  CHECK_THAT(metrics(), Catch::Contains(R"(dropped_total{core="0",reason="replay"} 40)"));
}

TEST_CASE("nothing passes on an SRTP termination in a direction that has no key") {
  Rig rig(Transport::kSrtp);
  Phone phone;
  CHECK_FALSE(rig.admits(kPhone));
  CHECK_FALSE(rig.to_phone());
  CHECK_FALSE(rig.relay(rtcp_port(rig.core), kFarEndRtcp, rtcp()));
  rig.plane.modify(rig.access, {.sender = phone.keys_for(rig.engine).sender});
  CHECK(rig.to_phone());
  CHECK_FALSE(rig.relay(rig.access, kPhone, phone.seal(rtp(1))));
  CHECK(rig.drops(rig.access) == Drops{{"no_key", 2}});
  CHECK(rig.drops(rig.core) == Drops{{"no_key", 2}});
}

TEST_CASE_METHOD(Rig, "gates stop media by direction, and never RTCP") {
  const auto [mode, receives, sends] = GENERATE(table<StreamMode, bool, bool>({
      {StreamMode::kInactive, false, false},
      {StreamMode::kSendOnly, false, true},
      {StreamMode::kReceiveOnly, true, false},
      {StreamMode::kSendReceive, true, true},
  }));
  plane.modify(access, {.control = LocalControl{mode}});
  CHECK(admits(kPhone) == receives);
  CHECK(to_phone().has_value() == sends);
  CHECK(relay(rtcp_port(access), kPhoneRtcp, rtcp()));
  CHECK(relay(rtcp_port(core), kFarEndRtcp, rtcp()));
  CHECK(drops(access) == (receives ? Drops{} : Drops{{"gate_closed", 1}}));
}

TEST_CASE_METHOD(Rig, "RTCP goes where each side wants it") {
  SECTION("the port above") {
    const Sent sent = relay(rtcp_port(core), kFarEndRtcp, rtcp()).value();
    CHECK(sent.to == kPhoneRtcp);
    CHECK(sent.from.port == access.port + 1);
  }
  SECTION("an address of its own") {
    plane.modify(access, {RemoteDescriptor{kPhone, at("192.0.2.21:5555")}});
    CHECK(relay(rtcp_port(core), kFarEndRtcp, rtcp()).value().to == at("192.0.2.21:5555"));
  }
  SECTION("multiplexed on one side only") {
    plane.modify(access, {RemoteDescriptor{kPhone, {}, true}});
    const Sent down = relay(rtcp_port(core), kFarEndRtcp, rtcp()).value();
    CHECK(down.to == kPhone);
    CHECK(down.from.port == access.port);
    const Sent up = relay(access, kPhone, rtcp()).value();
    CHECK(up.to == kFarEndRtcp);
    CHECK(up.from.port == core.port + 1);
  }
  SECTION("nowhere without RTCP handling, unless multiplexed") {
    plane.remove(access);
    access = plane.add({kAccess, Transport::kRtp}, open_to(kPhone), core, now).value();
    CHECK_FALSE(relay(rtcp_port(access), kPhoneRtcp, rtcp()));
    CHECK_FALSE(relay(rtcp_port(core), kFarEndRtcp, rtcp()));
    plane.modify(access, {RemoteDescriptor{kPhone, {}, true}});
    CHECK(relay(rtcp_port(core), kFarEndRtcp, rtcp()));
  }
  SECTION("nowhere above port 65535") {
    plane.modify(access, open_to(at("192.0.2.20:65535")));
    CHECK_FALSE(relay(rtcp_port(core), kFarEndRtcp, rtcp()));
  }
  SECTION("media cannot pass a gate by the RTCP port") {
    CHECK_FALSE(relay(rtcp_port(access), kPhoneRtcp, rtp(1)));
  }
}

TEST_CASE_METHOD(Rig, "the policer admits its burst, and then its rate") {
  // Each is 200 bytes of IPv4: three at once, then one every 20 ms.
  const LocalControl policed{.policing = TrafficPolicing{10'000, 600}};
  const auto admitted = [&] {
    int count = 0;
    while (count < 100 && admits(kPhone)) {
      ++count;
    }
    return count;
  };
  control(policed);
  CHECK(admitted() == 3);
  control(policed);
  now += 19ms;
  CHECK(admitted() == 0);
  now += 1ms;
  CHECK(admitted() == 1);
  now += 24h * 365;
  CHECK(admitted() == 3);
  CHECK(drops(access) == Drops{{"policed", 4}});
}

TEST_CASE_METHOD(SrtpRig, "forged packets do not spend the real sender's rate") {
  control({.policing = TrafficPolicing{1, 210}});
  for (int forged = 0; forged < 10; ++forged) {
    CHECK_FALSE(admits(kPhone));
  }
  CHECK(relay(access, kPhone, phone.seal(rtp(1))));
  CHECK_FALSE(relay(access, kPhone, phone.seal(rtp(2))));
  CHECK(drops(access) == Drops{{"authentication", 10}, {"policed", 1}});
}

TEST_CASE_METHOD(Rig, "the mark is the realm's, the termination's, or the packet's own") {
  CHECK(relay(access, kPhone, rtp(1), 8).value().dscp == 34);
  CHECK(relay(core, kFarEnd, rtp(1), 8).value().dscp == 46);
  control({.dscp = 0});
  CHECK(relay(core, kFarEnd, rtp(2), 8).value().dscp == 0);
  control({.copy_dscp = true});
  CHECK(relay(core, kFarEnd, rtp(3), 8).value().dscp == 8);
}

TEST_CASE("opaque UDP passes unread, and joins only its own kind") {
  Rig rig(Transport::kUdp);
  for (const Bytes& payload : {Bytes{}, Bytes{22, 254, 253}, rtcp(), Bytes(io::kMaxPayload, 1)}) {
    const Sent sent = rig.relay(rig.access, kPhone, payload).value();
    CHECK(sent.payload == payload);
    CHECK(sent.to == kFarEnd);
  }
  CHECK(rig.relay(rtcp_port(rig.access), kPhoneRtcp, {1}).value().to == kFarEndRtcp);
  CHECK(rig.plane.add({kCore, Transport::kUdp}, {}, rig.access, {}).error() ==
        AddError::kContextFull);
  rig.plane.remove(rig.core);
  CHECK(rig.plane.add({kCore, Transport::kRtp}, {}, rig.access, {}).error() ==
        AddError::kCannotConvert);
}

TEST_CASE_METHOD(Rig, "what cannot be relayed is counted where it arrived") {
  network.arrive({.local = {access.address, access.port}, .fault = io::Fault::kFragment}, {});
  queue(access, kPhone, Bytes(io::kMaxPayload + 1, 0x80));
  queue(access, kPhone, Bytes(11, 0x80));
  queue(access, kPhone, Bytes(20, 0));
  CHECK(run().empty());
  network.fail_sending(io::Fault::kNoRoute);
  CHECK_FALSE(admits(kPhone));
  CHECK(plane.remove(core).statistics.packets_sent == 0);
  CHECK_FALSE(admits(kPhone));
  CHECK(drops(access) == Drops{{"fragment", 1},
                               {"oversize", 1},
                               {"malformed", 2},
                               {"no_route", 1},
                               {"no_destination", 1}});
  CHECK_FALSE(to_phone());
  CHECK_THAT(metrics(), Catch::Contains(R"(reason="no_termination"} 1)"));
}

TEST_CASE_METHOD(Rig, "a phone cannot aim media at the host, the core realm or a group") {
  const auto [target, reason] = GENERATE(table<std::string, std::string>({
      {"127.0.0.1:53", "forbidden_destination"},
      {"10.0.0.11:5060", "forbidden_destination"},
      {"10.0.0.11:30000", "forbidden_destination"},
      {"198.51.100.11:30000", "forbidden_destination"},
      {"198.51.100.30:6000", "forbidden_destination"},
      {"224.0.0.1:4000", "no_destination"},
      {"0.0.0.0:4000", "no_destination"},
      {"[2001:db8::20]:4000", "no_destination"},
  }));
  plane.modify(access, open_to(at(target)));
  CHECK_FALSE(to_phone());
  CHECK(drops(core) == Drops{{reason, 1}});
}

TEST_CASE_METHOD(Rig, "a latched source is held to the realm's destinations too") {
  control({.latching = true});
  CHECK(admits(kFarEnd));
  CHECK_FALSE(to_phone());
  CHECK(drops(core) == Drops{{"forbidden_destination", 1}});
}

TEST_CASE("two phones of one gateway reach each other, on one core or two") {
  Rig rig(Transport::kSrtp, GENERATE(1, 2));
  Phone alice;
  Phone bob;
  const Handle bob_access = rig.add(kAccess, Transport::kSrtp, open_to(kNat));
  Change filtered = open_to(rig.plane.connection_address(rig.core));
  filtered.control->source_filter = SourceFilter{.port_filtering = true};
  const Handle bob_core = rig.add(kCore, Transport::kRtp, filtered, bob_access);
  rig.plane.modify(rig.core, open_to(rig.plane.connection_address(bob_core)));
  rig.plane.modify(rig.access, alice.keys_for(rig.engine));
  rig.plane.modify(bob_access, bob.keys_for(rig.engine));

  const Sent to_bob = rig.relay(rig.access, kPhone, alice.seal(rtp(1))).value();
  CHECK(to_bob.to == kNat);
  CHECK(bob.open(to_bob.payload) == rtp(1));
  const Sent to_alice = rig.relay(rtcp_port(bob_access), kNat, bob.seal(rtcp(), true)).value();
  CHECK(to_alice.to == kPhoneRtcp);
  CHECK(alice.open(to_alice.payload, true) == rtcp());
  CHECK_THAT(rig.metrics(),
             Catch::Contains(fmt::format(R"(steered_total{{core="0"}} {})", rig.cores - 1)));
}

TEST_CASE_METHOD(Rig, "media that is aimed in a circle goes round only a few times") {
  plane.modify(access, open_to(plane.connection_address(access)));
  plane.modify(core, open_to(plane.connection_address(core)));
  CHECK_FALSE(admits(kPhone));
  CHECK(drops(access) == Drops{{"loop", 1}});
  CHECK(plane.status(access).statistics.packets_received == 3);
}

TEST_CASE("a core that falls behind loses only the busiest port's packets") {
  Rig rig(Transport::kRtp, 2);
  const Handle flooded = rig.add(kAccess, Transport::kRtp, open_to(kPhone));
  const Handle calm = rig.add(kCore, Transport::kRtp, open_to(kFarEnd), flooded);
  for (std::uint16_t number = 0; number < 1000; ++number) {
    rig.queue(flooded, kPhone, rtp(number));
    if (number % 10 == 0) {
      rig.queue(calm, kFarEnd, rtp(number));
    }
  }
  while (rig.plane.poll(0, rig.now) > 0) {
  }
  const auto sent = rig.run();
  CHECK(std::ranges::count(sent, kPhone, &MemoryDriver::Sent::to) == 100);
  CHECK(std::ranges::count(sent, kFarEnd, &MemoryDriver::Sent::to) == 349);
  CHECK_THAT(rig.metrics(), Catch::Contains(R"({core="0",reason="queue_full"} 651)"));
}

TEST_CASE_METHOD(Rig, "a flood is held to its allowance, and for a second beyond its end") {
  const auto [source, share] = GENERATE(std::pair(kPhone, 1), std::pair(kStranger, 10));
  const auto relayed_of = [&, from = source](int count) {
    std::size_t relayed = 0;
    for (int number = 1; number <= count; ++number) {
      // Those that the guard times are of a kind that is dropped early.
      queue(access, from, number % 256 == 0 ? Bytes(io::kMaxPayload + 1) : rtp(1));
      relayed += run().size();
    }
    return relayed;
  };
  now += std::chrono::hours(1);
  CHECK(relayed_of(8 * 256) == Approx(2 * 256 + 512).margin(8));
  now += std::chrono::milliseconds(10);
  CHECK(relayed_of(256) == 200U / share);
  now += std::chrono::seconds(1);
  CHECK(relayed_of(256) == 255);
}

TEST_CASE("ports are even, never shared, spread over the cores, and reused last") {
  Rig rig(Transport::kRtp, 2);
  CHECK(rig.plane.connection_address(rig.core).address == ip("198.51.100.11"));
  CHECK(rig.access.port / 2 % 2 == rig.core.port / 2 % 2);
  CHECK(rig.admits(kPhone));
  rig.plane.remove(rig.access);
  rig.plane.remove(rig.core);
  std::vector<std::uint16_t> ports;
  while (const auto added = rig.plane.add({kCore, Transport::kRtp}, {}, {}, {})) {
    ports.push_back(added->port);
    CHECK(rig.plane.status(*added).statistics.packets_sent == 0);
    CHECK_FALSE(rig.plane.status(*added).remote);
  }
  CHECK(rig.plane.free_port_pairs(kCore) == 0);
  CHECK(std::set(ports.begin(), ports.end()) ==
        std::set<std::uint16_t>{30000, 30002, 30004, 30006, 30008, 30010, 30012, 30014});
  CHECK(ports[0] / 2 % 2 != ports[1] / 2 % 2);
  CHECK(ports[6] == rig.core.port);
}

TEST_CASE_METHOD(Rig, "a termination gets the IP version it prefers, if the realm has it") {
  const auto is_v4 = [&](std::size_t realm, IpVersion version) {
    const Handle added = plane.add({realm, Transport::kRtp, version}, {}, {}, now).value();
    return plane.connection_address(added).address.is_v4();
  };
  CHECK(is_v4(kAccess, IpVersion::kAny));
  CHECK_FALSE(is_v4(kAccess, IpVersion::kV6));
  CHECK(is_v4(kCore, IpVersion::kV6));
}

}  // namespace
}  // namespace limen::agw::pipeline
