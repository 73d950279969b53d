#include "tests/alg/media/model_oracle.hpp"

#include <fmt/core.h>

namespace limen::alg::media::model {
namespace {

void check_gate(iq::StreamMode mode, const Line& line, const Peer& near, const Peer& far) {
  using enum iq::StreamMode;
  const bool ready = !near.awaits_bearer && !far.awaits_bearer;
  expect(
      (mode == kSendReceive || mode == kSendOnly) == (!line.is_rtp() || (ready && !near.holding)),
      "an end is sent media just if it wants it");
  expect(
      (mode == kSendReceive || mode == kReceiveOnly) == (!line.is_rtp() || (ready && !far.holding)),
      "an end's media is taken just if the other wants it");
}

std::string key_in(const std::string& crypto) { return crypto.substr(crypto.find("inline:")); }

}  // namespace

std::size_t Oracle::check(const PerSide<Peer>& peers) {
  std::size_t live = 0;
  for (std::size_t i = 0; i < peers.access.lines.size(); ++i) {
    const Line& phone = peers.access.lines[i];
    const Line& core = peers.core.lines.at(i);
    expect(phone.live == core.live, "both ends have the same streams");
    if (!phone.live) {
      continue;
    }
    ++live;
    const std::uint64_t context = context_at(phone.seen.address);
    for (const Side side : kSides) {
      const Line& line = peers[side].lines[i];
      const Termination& termination = gateway_.terminations.at({context, side == kPhone ? 1 : 2});
      expect(line.seen.protocol == line.protocol(), "an end sees its own protocol");
      expect(termination.local.address.text() == line.seen.address, "both ends name one context");
      expect(termination.now.remote->address->text() ==
                 fmt::format("{}:{}", peers[side].host, line.port),
             "the gateway sends to where an end listens");
      check_gate(termination.now.control.mode, line, peers[side], peers[opposite(side)]);
      check_bearer(context, side, termination, line);
    }
    const iq::Descriptors& access = gateway_.terminations.at({context, 1}).now;
    if (phone.guard == Guard::kSdes && end_to_end_) {
      expect(phone.their_crypto() == core.crypto() && core.their_crypto() == phone.crypto() &&
                 !access.local_sdes && !access.remote->sdes,
             "only the ends have each other's keys");
    } else if (phone.guard == Guard::kSdes) {
      check_keys(context, access, phone);
    }
  }
  return live;
}

std::uint64_t Oracle::context_at(const std::string& access_address) const {
  const Endpoint wanted = endpoint(access_address);
  for (const auto& [id, termination] : gateway_.terminations) {
    if (termination.local.address == wanted) {
      return id.first;
    }
  }
  throw std::runtime_error("the gateway has nothing at " + access_address);
}

void Oracle::check_keys(std::uint64_t context, const iq::Descriptors& access, const Line& phone) {
  expect(access.remote->sdes == attribute_of(phone.crypto()), "the gateway has the phone's key");
  expect(access.local_sdes == attribute_of(phone.their_crypto()), "the phone has the gateway's");
  expect(phone.their_crypto().starts_with("a=crypto:" + phone.tag + ' '), "the tags are equal");
  expect(key_owners_.emplace(key_in(phone.their_crypto()), context).first->second == context,
         "no key serves two contexts");
}

void Oracle::check_bearer(std::uint64_t context, Side side, const Termination& termination,
                          const Line& line) {
  const iq::BearerControl& bearer = termination.now.bearer;
  const bool dials = line.role == "active";
  if (line.is_tcp()) {
    expect(bearer.tcp == (dials ? iq::TcpRole::kPassive : iq::TcpRole::kActive), "one end dials");
  }
  if (line.guard == Guard::kDtls || line.guard == Guard::kTls) {
    const bool is_client = line.kind == Kind::kFloor ? line.offered : dials;
    expect(bearer.tls == (is_client ? iq::TlsRole::kServer : iq::TlsRole::kClient),
           "one end is the client");
    expect(termination.now.remote->fingerprints ==
               std::vector{Fingerprint::parse(line.fingerprint()).value()},
           "the gateway has the phone's fingerprint");
    expect(line.seen.value("fingerprint") == gateway_.fingerprint.text(), "the phone has ours");
  } else if (!line.is_tcp()) {
    return;
  }
  const std::pair now{line.renewals, bearer.generation};
  const auto before =
      std::exchange(generations.emplace(std::pair(context, side), now).first->second, now);
  expect(before.first == now.first ? before.second == now.second : before.second < now.second,
         "a bearer is renewed just when its peer renews it");
}

}  // namespace limen::alg::media::model
