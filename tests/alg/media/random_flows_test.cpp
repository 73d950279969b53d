// Seeded sequences of offers and answers between two model peers, judged by an oracle.

#include <array>
#include <random>

#include <catch2/catch.hpp>
#include <fmt/core.h>

#include "common/log.hpp"
#include "tests/alg/media/model_oracle.hpp"

namespace limen::alg::media::model {
namespace {

enum class Scheme : std::uint8_t { kPlain, kEndToEnd, kSdes, kDtls };
using Peers = PerSide<Peer>;
using Tallies = std::map<std::string, int>;

CallInfo info_for(Scheme scheme) {
  using enum security::MediaMechanism;
  CallInfo info = CallRig::agreed();
  info.mediasec = {};
  if (scheme >= Scheme::kSdes) {
    info.mediasec = {scheme == Scheme::kSdes ? kSdesSrtp : kDtlsSrtp, kUdptlDtls, kMsrpTls,
                     kBfcpTls};
  }
  return info;
}

class RandomCall {
 public:
  RandomCall(Scheme scheme, unsigned seed, Tallies& tallies)
      : scheme_(scheme), dice_(seed), tallies_(tallies), rig_("{}", info_for(scheme)) {
    peers_.access = {.host = "198.51.100.7", .requests_e2ae = scheme >= Scheme::kSdes};
    peers_.core = {.host = "10.2.2.2"};
  }

  void run(int steps) {
    for (unsigned count = 1 + roll(3); count > 0; --count) {
      add_stream();
    }
    if (roll(3) == 0) {
      fork();
    } else {
      succeed(any_side(), roll(kWaysToStart));
    }
    for (check_all(); steps > 0; --steps) {
      step(any_side());
      check_all();
    }
    expect(rig_.lost.empty(), "the call goes on");
    rig_.session.reset();
    rig_.gateway.run();
    expect(rig_.gateway.terminations.empty(), "nothing is left reserved");
  }

  std::string story;

 private:
  static constexpr unsigned kWaysToStart = 7;

  // Not by a distribution, whose numbers differ between libraries.
  unsigned roll(std::size_t sides) { return static_cast<unsigned>(dice_() % sides); }
  Side any_side() { return roll(2) == 0 ? kPhone : kCore; }
  void tell(const std::string& event) {
    story.append(event).append("\n");
    ++tallies_[event];
  }
  void check_all() {
    expect(oracle_.check(peers_) == rig_.gateway.contexts(), "each context has its stream");
    for (const auto& [id, termination] : rig_.gateway.terminations) {
      expect(!termination.fallback, "no bearer is kept beyond its INVITE");
    }
  }

  void step(Side offerer) {
    story += offerer == kPhone ? "The phone:\n" : "The core:\n";
    const Peers before = peers_;
    const auto generations = oracle_.generations;
    const unsigned fate = roll(10);
    const bool undone = fate == 0;
    for (unsigned count = roll(3); count > 0; --count) {
      change(offerer, true);
    }
    if ((undone || fate > 3) && roll(3) == 0) {
      change(opposite(offerer), false);
    }
    if (fate > 3) {
      return succeed(offerer, roll(kWaysToStart + 1));
    }
    undone ? fail_after_answers(offerer) : fail(offerer);
    peers_ = before;
    oracle_.generations = generations;
  }

  Line new_line(Side side, Kind kind) {
    constexpr std::array kSetups{"actpass", "active", "passive"};
    Line line{.kind = kind, .port = 2 * ++serial_, .secret = ++serial_};
    line.preferred_setup = kSetups.at(roll(3));
    if (scheme_ == Scheme::kEndToEnd && line.is_rtp()) {
      line.guard = Guard::kSdes;
    } else if (scheme_ >= Scheme::kSdes && side == kPhone) {
      const bool sdes = line.is_rtp() && scheme_ == Scheme::kSdes;
      line.guard = sdes ? Guard::kSdes : Guard::kDtls;
      line.guard = line.is_tcp() ? Guard::kTls : line.guard;
    }
    return line;
  }

  void put_stream(std::size_t at, Kind kind) {
    for (const Side side : kSides) {
      peers_[side].lines.resize(std::max(peers_[side].lines.size(), at + 1));
      peers_[side].lines[at] = new_line(side, kind);
    }
  }

  void add_stream() {
    std::size_t at = 0;
    while (at < peers_.core.lines.size() &&
           (peers_.core.lines[at].live || peers_.access.lines[at].live)) {
      ++at;
    }
    put_stream(at, static_cast<Kind>(roll(5)));
  }

  void change(Side side, bool offers) {
    Peer& peer = peers_[side];
    std::vector<std::size_t> live;
    for (std::size_t i = 0; i < peer.lines.size(); ++i) {
      if (peer.lines[i].live && peers_[opposite(side)].lines[i].live) {
        live.push_back(i);
      }
    }
    const std::size_t at = live.at(roll(live.size()));
    Line& line = peer.lines[at];
    const bool has_bearer = line.is_tcp() || line.guard == Guard::kDtls;
    const unsigned what = roll(offers ? 7 : 4);
    if (what == 0) {
      tell("holds or resumes");
      peer.holding = !peer.holding;
    } else if (what == 1) {
      tell("moves a stream");
      line.port = 2 * ++serial_;
      line.renews = line.renews || line.is_tcp();
    } else if (what == 2) {
      tell("changes keys");
      line.secret = ++serial_;
      line.renews = line.renews || has_bearer;
      sent_[side].clear();
    } else if (what == 3 && live.size() > 1) {
      tell("removes a stream");
      line.live = false;
    } else if (what == 4 && live.size() < 6) {
      tell("adds a stream");
      add_stream();
    } else if (what == 5 && scheme_ == Scheme::kSdes && line.guard == Guard::kSdes) {
      tell("changes the suite");
      line.gcm = !line.gcm;
      line.secret = ++serial_;
    } else if (what == 6 && scheme_ != Scheme::kEndToEnd && line.kind != Kind::kVideo &&
               !line.is_tcp() && !line.seen.address.empty()) {
      tell("switches between audio and fax");
      put_stream(at, line.kind == Kind::kFax ? Kind::kAudio : Kind::kFax);
    }
  }

  // The version rises only if the description has changed (RFC 3264 8).
  std::string stamped(Side side, const std::string& rest) {
    versions_[side] += std::exchange(sent_[side], rest) == rest ? 0 : 1;
    return fmt::format("v=0\r\no=- 1 {} IN IP4 192.0.2.9\r\n{}", versions_[side], rest);
  }
  std::string offer_of(Side side) { return stamped(side, peers_[side].offer()); }
  std::string answer_of(Side side, const std::string& offer) {
    return stamped(side, peers_[side].answer(offer));
  }

  std::string arrived(Side to, const Outcome& outcome) {
    expect(outcome.has_value(), "it passes, and not " + verdict(outcome));
    const std::string& sdp = *outcome;
    if (sdp.empty()) {
      return sdp;
    }
    const bool has_stream = sdp.find("\na=") != std::string::npos;
    expect(!has_stream || sdp.find(peers_[opposite(to)].host) == std::string::npos,
           "no real address shows");
    if (to == kCore && scheme_ != Scheme::kEndToEnd) {
      for (const char* secret : {"inline:", "fingerprint", "tls-id", "3ge2ae"}) {
        expect(sdp.find(secret) == std::string::npos, "the core sees no protection");
      }
    }
    std::string& last = received_[rig_.tag][to];
    expect(last == sdp || lines_starting("o=", last) != lines_starting("o=", sdp),
           "a changed description has another version");
    return last = sdp;
  }
  std::string request(Side from, const char* method, const std::string& body = {}) {
    return arrived(opposite(from), rig_.request(from, method, body));
  }
  std::string respond(Side from, int status, const std::string& body = {},
                      const char* method = "INVITE") {
    return arrived(opposite(from), rig_.respond(from, status, body, method));
  }

  // Returns the answer as it was sent.
  std::string answer_in(int status, Side offerer, const std::string& offer,
                        const char* method = "INVITE") {
    std::string answer = answer_of(opposite(offerer), offer);
    peers_[offerer].take_answer(respond(opposite(offerer), status, answer, method));
    oracle_.check(peers_);
    return answer;
  }
  std::string exchange(Side offerer, const char* method, int status) {
    return answer_in(status, offerer, request(offerer, method, offer_of(offerer)), method);
  }

  void meet_preconditions(Side offerer, const char* method) {
    peers_.access.awaits_bearer = peers_.core.awaits_bearer = true;
    exchange(offerer, "INVITE", 183);
    peers_.access.awaits_bearer = peers_.core.awaits_bearer = false;
    exchange(offerer, method, 200);
  }

  void succeed(Side offerer, unsigned way) {
    constexpr std::array kWays{"INVITE",
                               "early answer",
                               "early answer, repeated",
                               "offer in PRACK",
                               "preconditions and UPDATE",
                               "late offer",
                               "late offer in 183",
                               "UPDATE"};
    tell(kWays.at(way));
    const Side answerer = opposite(offerer);
    if (way == 0 || way == kWaysToStart) {
      exchange(offerer, way == 0 ? "INVITE" : "UPDATE", 200);
    } else if (way <= 2) {
      const std::string answer = exchange(offerer, "INVITE", 183);
      respond(answerer, 200, way == 2 ? answer : "");
    } else if (way <= 4) {
      meet_preconditions(offerer, way == 3 ? "PRACK" : "UPDATE");
      exchange(answerer, "UPDATE", 200);
      respond(answerer, 200);
    } else {
      return succeed_late(offerer, way == 6);
    }
    if (way != kWaysToStart) {
      request(offerer, "ACK");
    }
  }

  void succeed_late(Side offerer, bool early) {
    const Side answerer = opposite(offerer);
    request(answerer, "INVITE");
    if (!peers_.core.lines.front().seen.address.empty() && roll(4) == 0) {
      tell("an UPDATE crosses a late offer");
      cross(any_side(), answerer, "UPDATE");
    }
    const std::string offer = respond(offerer, early ? 183 : 200, offer_of(offerer));
    peers_[offerer].take_answer(
        request(answerer, early ? "PRACK" : "ACK", answer_of(answerer, offer)));
    if (early) {
      oracle_.check(peers_);
      respond(offerer, 200, "", "PRACK");
      respond(offerer, 200);
      request(answerer, "ACK");
    }
  }

  void cross(Side from, Side first, const char* method) {
    const int status = from == first ? 500 : 491;
    const Outcome outcome = rig_.request(from, method, offer_of(from));
    expect(!outcome && outcome.error().status == status, "an overlapping offer is refused");
    respond(opposite(from), status, "", method);
  }

  void fail(Side offerer) {
    const unsigned way = roll(4);
    const char* const method = roll(2) == 0 ? "INVITE" : "UPDATE";
    if (way == 0) {
      tell("no capacity");
      add_stream();
      rig_.gateway.refuse<iq::Reserve>({iq::kInsufficientResources, "510 full"});
      const Outcome outcome = rig_.request(offerer, method, offer_of(offerer));
      expect(!outcome && outcome.error().status == 503, "a full gateway gives 503");
      rig_.gateway.obstacle = nullptr;
    } else {
      tell(way == 1 ? "glare" : "refused");
      request(offerer, method, offer_of(offerer));
    }
    if (way == 1) {
      cross(opposite(offerer), offerer, roll(2) == 0 ? "INVITE" : "UPDATE");
    }
    respond(opposite(offerer), way == 1 ? 491 : 488, "", method);
  }

  void fail_after_answers(Side offerer) {
    tell("refused after answers");
    if (roll(2) == 0) {
      exchange(offerer, "INVITE", 183);
    } else {
      meet_preconditions(offerer, "UPDATE");
    }
    respond(opposite(offerer), 487);
  }

  // The phone calls. Each fork has its own ports and keys, and only "a" takes the TCP streams.
  void fork() {
    const std::string offer = request(kPhone, "INVITE", offer_of(kPhone));
    std::map<std::string, Peers> forks{{"a", peers_}, {"b", peers_}};
    for (Line& line : forks["b"].core.lines) {
      line.port = 2 * ++serial_;
      line.secret = ++serial_;
      line.live = !line.is_tcp();
    }
    const auto turn_to = [&](const std::string& tag) {
      forks[rig_.tag] = peers_;
      peers_ = forks[rig_.tag = tag];
    };
    const bool a_first = roll(2) == 0;
    for (const char* tag : {a_first ? "a" : "b", a_first ? "b" : "a"}) {
      turn_to(tag);
      answer_in(183, kPhone, offer);
    }
    turn_to("b");
    const bool all_in_b = std::ranges::all_of(peers_.core.lines, &Line::live);
    const unsigned way = roll(all_in_b ? 4 : 3);
    constexpr std::array kWays{"a fork loses", "a fork ends by 199", "a second fork accepts",
                               "the second fork to accept is kept"};
    tell(kWays.at(way));
    if (way % 2 == 1) {
      respond(kCore, way == 1 ? 199 : 200);
    }
    turn_to("a");
    if (way == 1) {
      oracle_.check(peers_);
    }
    respond(kCore, 200);
    request(kPhone, "ACK");
    if (way >= 2) {
      turn_to("b");
      respond(kCore, 200);
      request(kPhone, "BYE");
      turn_to("a");
    }
  }

  Scheme scheme_;
  std::mt19937 dice_;
  Tallies& tallies_;
  CallRig rig_;
  Oracle oracle_{rig_.gateway, scheme_ == Scheme::kEndToEnd};
  Peers peers_;
  int serial_ = 1000;
  PerSide<int> versions_;
  PerSide<std::string> sent_;
  std::map<std::string, PerSide<std::string>> received_;  // By fork.
};

TEST_CASE("after any sequence of offers and answers, both ends and the gateway agree") {
  constexpr unsigned kSeeds = 3000;
  constexpr int kSteps = 8;
  log::set_level(log::Level::kError);
  Tallies tallies;
  for (unsigned seed = 0; seed < kSeeds; ++seed) {
    RandomCall call(static_cast<Scheme>(seed % 4), seed, tallies);
    try {
      call.run(kSteps);
    } catch (const std::exception& error) {
      FAIL("seed " << seed << ": " << error.what() << ", after\n" << call.story);
    }
  }
  CHECK(tallies.size() == 24);
  for (const auto& [event, count] : tallies) {
    CAPTURE(event);
    CHECK(count >= 30);
  }
}

}  // namespace
}  // namespace limen::alg::media::model
