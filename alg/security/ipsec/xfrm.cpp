#include "alg/security/ipsec/xfrm.hpp"

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>
#include <ctime>
#include <stdexcept>
#include <string_view>

#include <netinet/in.h>
#include <netinet/udp.h>
// After netinet/in.h, whose types the kernel's headers then leave alone.
#include <linux/xfrm.h>

#include "alg/security/ipsec/settings.hpp"

namespace limen::alg::security::ipsec {
namespace {

constexpr std::uint32_t kRequestId = 0x4c49'4d4e;  // "LIMN"
// The lower number wins. Both come before what IKE daemons install.
constexpr std::uint32_t kSetPriority = 0x4c4;
constexpr std::uint32_t kBlockPriority = 0x4c5;
constexpr std::uint32_t kReplayWindow = 64;  // RFC 4303 3.4.3.

constexpr xfrm_lifetime_cfg kUnlimited{XFRM_INF, XFRM_INF, XFRM_INF, XFRM_INF, 0, 0, 0, 0};

// Only for what a vanished process leaves: expiry is the SIP layer's job (TS 33.203 7.1).
xfrm_lifetime_cfg limited_to(std::chrono::seconds lifetime) {
  xfrm_lifetime_cfg limits = kUnlimited;
  limits.hard_add_expires_seconds = lifetime.count();
  return limits;
}

std::uint16_t family_of(const IpAddress& address) { return address.is_v4() ? AF_INET : AF_INET6; }

xfrm_address_t to_kernel(const IpAddress& address) {
  xfrm_address_t result{.a6 = {}};
  std::memcpy(&result, address.bytes().data(), address.bytes().size());
  return result;
}

IpAddress from_kernel(const xfrm_address_t& address, std::uint16_t family) {
  return IpAddress::from_bytes(
      {reinterpret_cast<const std::uint8_t*>(&address), family == AF_INET ? 4U : 16U});
}

const Endpoint& source_of(const Sa& sa) {
  return sa.direction == Direction::kInbound ? sa.link.remote : sa.link.local;
}

const Endpoint& destination_of(const Sa& sa) {
  return sa.direction == Direction::kInbound ? sa.link.local : sa.link.remote;
}

std::uint8_t direction_of(const Sa& sa) {
  return sa.direction == Direction::kInbound ? XFRM_POLICY_IN : XFRM_POLICY_OUT;
}

std::uint8_t mode_of(const Sa& sa) { return sa.nat_port ? XFRM_MODE_TUNNEL : XFRM_MODE_TRANSPORT; }

xfrm_id id_of(const Sa& sa) {
  return {to_kernel(destination_of(sa).address), htonl(sa.spi), IPPROTO_ESP};
}

xfrm_usersa_id user_id_of(const Sa& sa) {
  const xfrm_id id = id_of(sa);
  return {id.daddr, id.spi, family_of(sa.link.local.address), id.proto};
}

// A null end matches anything. No protocol is named, so that one SA serves UDP and TCP (7.1).
void select(xfrm_selector& selector, const Endpoint* source, const Endpoint* destination) {
  const IpAddress& either = (source != nullptr ? source : destination)->address;
  const std::uint8_t whole = either.is_v4() ? 32 : 128;
  selector.family = family_of(either);
  if (source != nullptr) {
    selector.saddr = to_kernel(source->address);
    selector.prefixlen_s = whole;
    selector.sport = htons(source->port);
    selector.sport_mask = 0xffff;
  }
  if (destination != nullptr) {
    selector.daddr = to_kernel(destination->address);
    selector.prefixlen_d = whole;
    selector.dport = htons(destination->port);
    selector.dport_mask = 0xffff;
  }
}

// Even a mark of 0 has a mask: an SA without one would clash with every other mark.
void add_sa_mark(NetlinkRequest& request, const Sa& sa) {
  if (sa.direction == Direction::kOutbound) {
    request.add(XFRMA_MARK, xfrm_mark{sa.mark, ~0U});
  }
}

// The kernel matches a policy's mark against the socket's, and then an SA's against the policy's.
void add_policy_mark(NetlinkRequest& request, const Sa& sa) {
  request.add(XFRMA_MARK, xfrm_mark{sa.mark, sa.mark});
}

template <typename Algorithm>
void add_algorithm(NetlinkRequest& request, std::uint16_t type, Algorithm& algorithm,
                   std::string_view name, const SecretBytes& key) {
  name.copy(algorithm.alg_name, sizeof(algorithm.alg_name) - 1);
  algorithm.alg_key_len = static_cast<unsigned>(key.size() * 8);
  request.add(type, algorithm, key.reveal());
}

// For GCM and GMAC the kernel's IV is the sequence number masked with 64 random bits of that SA's
// own, so four SAs with one key and salt do not count through the same nonces.
void add_algorithms(NetlinkRequest& request, const AlgorithmPair& pair, const EspKeys& keys) {
  if (pair.alg == Integrity::kNull || pair.alg == Integrity::kGmac ||
      pair.alg == Integrity::kGmacUs) {
    const bool encrypts = pair.alg == Integrity::kNull;
    xfrm_algo_aead aead{.alg_icv_len = 128};
    add_algorithm(request, XFRMA_ALG_AEAD, aead,
                  encrypts ? "rfc4106(gcm(aes))" : "rfc4543(gcm(aes))",
                  encrypts ? keys.encryption : keys.integrity);
    return;
  }
  xfrm_algo_auth mac{.alg_trunc_len = pair.alg == Integrity::kHmacSha256 ? 128U : 96U};
  add_algorithm(request, XFRMA_ALG_AUTH_TRUNC, mac,
                pair.alg == Integrity::kHmacSha256 ? "hmac(sha256)"
                : pair.alg == Integrity::kHmacSha1 ? "hmac(sha1)"
                                                   : "hmac(md5)",
                keys.integrity);
  xfrm_algo cipher{};
  add_algorithm(request, XFRMA_ALG_CRYPT, cipher,
                pair.ealg == Encryption::kAesCbc         ? "cbc(aes)"
                : pair.ealg == Encryption::kTripleDesCbc ? "cbc(des3_ede)"
                                                         : "ecb(cipher_null)",
                keys.encryption);
}

// Enough of a dumped entry to remove it.
template <typename Id>
struct Entry {
  Id id;
  xfrm_mark mark{};
};

template <typename Info>
xfrm_mark mark_of(const nlmsghdr& message) {
  xfrm_mark mark{};
  if (const auto value = attribute_of(message, sizeof(Info), XFRMA_MARK);
      value.size() == sizeof(mark)) {
    std::memcpy(&mark, value.data(), sizeof(mark));
  }
  return mark;
}

Xfrm::Name name_of(const xfrm_selector& selector, const xfrm_mark& mark,
                   std::optional<std::uint32_t> spi) {
  return {{from_kernel(selector.saddr, selector.family), ntohs(selector.sport)},
          {from_kernel(selector.daddr, selector.family), ntohs(selector.dport)},
          mark.v,
          spi};
}

std::optional<Xfrm::Encapsulation> encapsulation_of(const nlmsghdr& message) {
  xfrm_encap_tmpl ports{};
  const auto value = attribute_of(message, sizeof(xfrm_usersa_info), XFRMA_ENCAP);
  if (value.size() != sizeof(ports)) {
    return std::nullopt;
  }
  std::memcpy(&ports, value.data(), sizeof(ports));
  return Xfrm::Encapsulation{ntohs(ports.encap_sport), ntohs(ports.encap_dport)};
}

template <typename Id>
KernelResult remove_each(NetlinkSocket& socket, std::uint16_t type,
                         const std::vector<Entry<Id>>& entries) {
  KernelResult outcome;
  for (const auto& [id, mark] : entries) {
    NetlinkRequest request(type);
    request.body<Id>() = id;
    request.add(XFRMA_MARK, mark);
    if (auto removed = socket.execute(request); !removed && !removed.error().is_gone()) {
      outcome = std::move(removed);
    }
  }
  return outcome;
}

[[noreturn]] void refuse_to_start(const KernelError& error) {
  throw std::runtime_error(
      error.number == EPERM
          ? "ipsec-3gpp needs CAP_NET_ADMIN to put ESP SAs into the kernel, and this process "
            "lacks it"
          : fmt::format("ipsec-3gpp needs ESP, and this kernel has no XFRM interface to it "
                        "(CONFIG_XFRM_USER): {}",
                        error.text));
}

NetlinkSocket open_socket() {
  auto socket = NetlinkSocket::open();
  if (!socket) {
    refuse_to_start(socket.error());
  }
  return std::move(*socket);
}

}  // namespace

Xfrm::Xfrm(std::chrono::seconds lifetime)
    : lifetime_(lifetime), commands_(open_socket()), events_(open_socket()) {
  if (const auto joined = events_.join(XFRMNLGRP_MAPPING); !joined) {
    refuse_to_start(joined.error());
  }
}

KernelResult Xfrm::add_sa(const Sa& sa, const EspKeys& keys) {
  return write_sa(XFRM_MSG_NEWSA, sa, keys);
}

KernelResult Xfrm::renew_sa(const Sa& sa) {
  // Only this message moves the date that a lifetime counts from. It zeroes the traffic counters.
  NetlinkRequest request(XFRM_MSG_NEWAE);
  request.header().nlmsg_flags = NLM_F_REPLACE;
  request.body<xfrm_aevent_id>().sa_id = user_id_of(sa);
  request.add(XFRMA_LTIME_VAL,
              xfrm_lifetime_cur{.add_time = static_cast<std::uint64_t>(std::time(nullptr))});
  add_sa_mark(request, sa);
  // The update restarts the SA's timer, which so never runs out to meet a clock that has stepped.
  // It must name keys, but leaves the SA's own in place, so we need not keep them.
  return commands_.execute(request).and_then(
      [&] { return write_sa(XFRM_MSG_UPDSA, sa, throwaway_keys(sa.algorithms)); });
}

KernelResult Xfrm::write_sa(std::uint16_t type, const Sa& sa, const EspKeys& keys) {
  NetlinkRequest request(type);
  auto& info = request.body<xfrm_usersa_info>();
  // Whatever else an inbound SA carries, the kernel drops.
  select(info.sel, &source_of(sa), &destination_of(sa));
  info.id = id_of(sa);
  info.saddr = to_kernel(source_of(sa).address);
  info.lft = limited_to(lifetime_);
  // The kernel spares an SA that passes both limits at once, and takes that for a step of the
  // clock.
  info.lft.soft_add_expires_seconds = lifetime_.count() / 2;
  info.reqid = kRequestId;
  info.family = info.sel.family;
  info.mode = mode_of(sa);
  add_algorithms(request, sa.algorithms, keys);
  add_sa_mark(request, sa);

  const bool inbound = sa.direction == Direction::kInbound;
  if (inbound) {
    const xfrm_replay_state_esn replay{.bmp_len = kReplayWindow / 32,
                                       .replay_window = kReplayWindow};
    request.add(XFRMA_REPLAY_ESN_VAL, replay, std::array<std::uint8_t, kReplayWindow / 8>{});
  }
  if (sa.nat_port) {
    request.add(XFRMA_ENCAP,
                xfrm_encap_tmpl{.encap_type = UDP_ENCAP_ESPINUDP,
                                .encap_sport = htons(inbound ? *sa.nat_port : kEncapsulationPort),
                                .encap_dport = htons(inbound ? kEncapsulationPort : *sa.nat_port)});
  }
  return commands_.execute(request);
}

KernelResult Xfrm::remove_sa(const Sa& sa) {
  NetlinkRequest request(XFRM_MSG_DELSA);
  request.body<xfrm_usersa_id>() = user_id_of(sa);
  add_sa_mark(request, sa);
  return commands_.execute(request);
}

KernelResult Xfrm::add_policy(const Sa& sa) { return write_policy(XFRM_MSG_NEWPOLICY, sa); }

KernelResult Xfrm::renew_policy(const Sa& sa) { return write_policy(XFRM_MSG_UPDPOLICY, sa); }

KernelResult Xfrm::write_policy(std::uint16_t type, const Sa& sa) {
  NetlinkRequest request(type);
  auto& info = request.body<xfrm_userpolicy_info>();
  select(info.sel, &source_of(sa), &destination_of(sa));
  info.lft = limited_to(lifetime_);
  info.priority = kSetPriority;
  info.dir = direction_of(sa);
  request.add(XFRMA_TMPL, xfrm_user_tmpl{.id = id_of(sa),
                                         .family = info.sel.family,
                                         .saddr = to_kernel(source_of(sa).address),
                                         .reqid = kRequestId,
                                         .mode = mode_of(sa),
                                         .aalgos = ~0U,
                                         .ealgos = ~0U,
                                         .calgos = ~0U});
  add_policy_mark(request, sa);
  return commands_.execute(request);
}

KernelResult Xfrm::remove_policy(const Sa& sa) {
  NetlinkRequest request(XFRM_MSG_DELPOLICY);
  auto& id = request.body<xfrm_userpolicy_id>();
  select(id.sel, &source_of(sa), &destination_of(sa));
  id.dir = direction_of(sa);
  add_policy_mark(request, sa);
  return commands_.execute(request);
}

KernelResult Xfrm::block(const Endpoint& local) {
  for (const bool inbound : {true, false}) {
    NetlinkRequest request(XFRM_MSG_NEWPOLICY);
    auto& info = request.body<xfrm_userpolicy_info>();
    select(info.sel, inbound ? nullptr : &local, inbound ? &local : nullptr);
    info.lft = kUnlimited;
    info.priority = kBlockPriority;
    info.dir = inbound ? XFRM_POLICY_IN : XFRM_POLICY_OUT;
    info.action = XFRM_POLICY_BLOCK;
    if (auto added = commands_.execute(request); !added) {
      return added;
    }
  }
  return {};
}

Xfrm::Name Xfrm::Name::of_sa(const Sa& sa) {
  return {source_of(sa), destination_of(sa), sa.mark, sa.spi};
}

Xfrm::Name Xfrm::Name::of_policy(const Sa& sa) {
  return {source_of(sa), destination_of(sa), sa.mark, std::nullopt};
}

Result<std::size_t, KernelError> Xfrm::remove_all(std::span<const IpAddress> addresses,
                                                  const Keep& keep) {
  const auto is_ours = [&](const xfrm_selector& selector) {
    return std::ranges::any_of(addresses, [&](const IpAddress& address) {
      return address == from_kernel(selector.saddr, selector.family) ||
             address == from_kernel(selector.daddr, selector.family);
    });
  };
  std::vector<Entry<xfrm_userpolicy_id>> policies;
  const auto note_policy = [&](const nlmsghdr& message) {
    const auto info = body_of<xfrm_userpolicy_info>(message);
    if (info && (info->priority == kSetPriority || info->priority == kBlockPriority) &&
        is_ours(info->sel)) {
      const xfrm_mark mark = mark_of<xfrm_userpolicy_info>(message);
      if (!keep(name_of(info->sel, mark, std::nullopt), std::nullopt)) {
        policies.push_back({{info->sel, 0, info->dir}, mark});
      }
    }
  };
  std::vector<Entry<xfrm_usersa_id>> sas;
  const auto note_sa = [&](const nlmsghdr& message) {
    const auto info = body_of<xfrm_usersa_info>(message);
    if (info && info->reqid == kRequestId && is_ours(info->sel)) {
      const xfrm_mark mark = mark_of<xfrm_usersa_info>(message);
      if (!keep(name_of(info->sel, mark, ntohl(info->id.spi)), encapsulation_of(message))) {
        sas.push_back({{info->id.daddr, info->id.spi, info->family, info->id.proto}, mark});
      }
    }
  };
  return commands_.dump(XFRM_MSG_GETPOLICY, note_policy)
      .and_then([&] { return commands_.dump(XFRM_MSG_GETSA, note_sa); })
      .and_then([&] { return remove_each(commands_, XFRM_MSG_DELPOLICY, policies); })
      .and_then([&] { return remove_each(commands_, XFRM_MSG_DELSA, sas); })
      .map([&] { return policies.size() + sas.size(); });
}

std::vector<NatMapping> Xfrm::take_mappings() {
  std::vector<NatMapping> mappings;
  events_.read_events([&](const nlmsghdr& message) {
    const auto event = body_of<xfrm_user_mapping>(message);
    if (message.nlmsg_type == XFRM_MSG_MAPPING && event && event->reqid == kRequestId) {
      const std::uint16_t family = event->id.family;
      mappings.push_back({ntohl(event->id.spi),
                          from_kernel(event->id.daddr, family),
                          {from_kernel(event->new_saddr, family), ntohs(event->new_sport)}});
    }
  });
  return mappings;
}

}  // namespace limen::alg::security::ipsec
