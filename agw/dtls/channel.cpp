#include "agw/dtls/channel.hpp"

#include <algorithm>
#include <tuple>

namespace limen::agw::dtls {
namespace {

// A knock is too small to pay for the ClientHello that it asks for.
constexpr std::size_t kKnockCredit = 200;
// How long a stranger's unfinished handshake keeps its place against another stranger's.
constexpr Duration kTenure = std::chrono::seconds(2);

}  // namespace

Channel::Channel(const Context& context, Tally& pending,
                 std::shared_ptr<const certificate::Certificate> certificate, Purpose purpose)
    : context_(context),
      pending_(pending),
      certificate_(std::move(certificate)),
      purpose_(purpose) {}

Channel::~Channel() { pending_.subtract(attempts_.size()); }

template <typename Condition>
void Channel::abandon(Condition condition) {
  pending_.subtract(attempts_.remove_if(condition));
}

Effects Channel::agree(const Agreement& agreement, Instant now) {
  const bool returns = agreement.generation == agreement_.fallback;
  if (agreement.generation < agreement_.generation && !returns) {
    return conclude(now);  // The resumed keys were saved, and the command that made them was not.
  }
  if (agreement.generation != agreement_.generation) {
    state_ = State::kPending;
    give_up_at_.reset();
    strangers_failure_.reset();
    peers_budget_ = {};
    strangers_budgets_.clear();
    // A handshake that the peer began may have overtaken this very agreement, so it stays.
    abandon([](const Attempt& attempt) { return !attempt.hello; });
  }
  if (returns) {
    return_to(agreement.generation);
  }
  agreement_ = agreement;
  if (set_aside() != agreement_.fallback) {
    fallback_.reset();
  }
  if (connects()) {
    abandon([](const Attempt& attempt) { return attempt.hello.has_value(); });
  }
  if (!wanted().empty() && agreement_.role != Role::kUnknown && !agreement_.fallback &&
      !give_up_at_) {
    give_up_at_ = now + context_.settings().handshake_timeout;
  }
  return conclude(now);
}

// Nothing of the refused generation stays. If nothing is left of this one either, it starts anew.
void Channel::return_to(std::uint32_t generation) {
  abandon([](const Attempt&) { return true; });
  retire();
  if (set_aside() == generation) {
    current_ = std::exchange(fallback_, std::nullopt);
    state_ = State::kEstablished;
  }
}

void Channel::retire() {
  if (current_ && !current_->closed && current_->generation == agreement_.fallback) {
    fallback_ = std::move(current_);
  }
  current_.reset();
}

Effects Channel::expect(const std::optional<Endpoint>& peer, Instant now) {
  if (std::exchange(peer_, peer) != peer) {
    peers_budget_ = {};
  }
  return conclude(now);
}

Effects Channel::knock(const Endpoint& source, Instant now) {
  if (connects()) {
    auto attempt = find(source);
    attempt = attempt != attempts_.end() ? attempt : begin(source, std::nullopt, now);
    if (attempt != attempts_.end()) {
      attempt->credit = std::max(attempt->credit, kKnockCredit);
    }
  }
  return conclude(now);
}

Effects Channel::receive(const Endpoint& source, ByteView datagram, Instant now) {
  auto attempt = find(source);
  const std::optional<Random> hello = client_random(datagram);
  const auto made = [&](const std::optional<Verified>& one) { return one && one->hello == hello; };
  if (hello && !made(current_) && !made(fallback_) && !connects() &&
      (attempt == attempts_.end() || attempt->hello != hello)) {
    abandon([&](const Attempt& earlier) { return earlier.source == source; });
    attempt = begin(source, hello, now);
  }
  // All may have this source, and each ignores the records of the others.
  if (current_ && current_->association) {
    feed_current(*current_, source, datagram);
  }
  feed_fallback(datagram);
  if (attempt != attempts_.end()) {
    feed(*attempt, datagram, now);
  } else {
    effects_.refused = effects_.data.empty() && effects_.transmissions.empty() && !effects_.failure;
  }
  return conclude(now);
}

Effects Channel::wake(Instant now) {
  const Duration timeout = context_.settings().handshake_timeout;
  if (give_up_at_ && now >= *give_up_at_) {
    // Behind a NAT, a phone whose handshake failed was taken for a stranger.
    fail(strangers_failure_.value_or(
        Failure{Cause::kHandshakeTimeout, "the DTLS handshake did not finish in time"}));
  }
  abandon([&](const Attempt& attempt) { return now >= attempt.started + timeout; });
  for (Attempt& attempt : attempts_) {
    if (attempt.retransmit_at && now >= *attempt.retransmit_at) {
      attempt.wait = std::min(2 * attempt.wait, kLongestWait);
      attempt.retransmit_at = now + attempt.wait;
      if (attempt.held.empty()) {
        attempt.held = attempt.association->retransmit().datagrams;
      }
    }
  }
  return conclude(now);
}

std::optional<Bytes> Channel::seal(ByteView data) {
  if (!current_ || !current_->association) {
    return std::nullopt;
  }
  std::vector<Bytes> records = current_->association->send(data).datagrams;
  return records.empty() ? std::nullopt : std::optional(std::move(records.front()));
}

std::optional<Instant> Channel::deadline() const {
  std::optional<Instant> first;
  const auto consider = [&](const std::optional<Instant>& instant) {
    first = instant && (!first || *instant < *first) ? instant : first;
  };
  consider(give_up_at_);
  consider(connect_at_);
  for (const Attempt& attempt : attempts_) {
    consider(attempt.started + context_.settings().handshake_timeout);
    consider(attempt.retransmit_at);
  }
  return first;
}

// If the datagram starts with the start of a first ClientHello (RFC 6347 4.1, 4.2.2).
std::optional<Channel::Random> Channel::client_random(ByteView datagram) {
  constexpr std::uint8_t kHandshake = 22;
  constexpr std::uint8_t kClientHello = 1;
  constexpr std::size_t kEpochAt = 3;
  constexpr std::size_t kTypeAt = 13;
  constexpr std::size_t kSequenceAndOffsetAt = 17;
  constexpr std::size_t kRandomAt = 27;
  const auto is_zero = [&](std::size_t at, std::size_t size) {
    return std::ranges::all_of(datagram.subspan(at, size), std::logical_not{});
  };
  Random random{};
  if (datagram.size() < kRandomAt + random.size() || datagram[0] != kHandshake ||
      !is_zero(kEpochAt, 2) || datagram[kTypeAt] != kClientHello ||
      !is_zero(kSequenceAndOffsetAt, 5)) {
    return std::nullopt;
  }
  std::ranges::copy(datagram.subspan(kRandomAt, random.size()), random.begin());
  return random;
}

bool Channel::connects() const {
  return state_ == State::kPending && agreement_.role == Role::kClient;
}

// A handshake beside a settled generation belongs to the next, whose fingerprints are yet to come.
std::span<const Fingerprint> Channel::wanted() const {
  return state_ == State::kPending ? agreement_.remote_fingerprints
                                   : std::span<const Fingerprint>{};
}

Channel::Attempts::iterator Channel::find(const Endpoint& source) {
  return std::ranges::find(attempts_, source, &Attempt::source);
}

// Each host has its own, so that a flood from elsewhere cannot starve a phone behind a NAT. Null if
// too many others have lately begun a handshake.
Budget* Channel::budget_of(const Endpoint& source, Instant now) {
  if (source == peer_) {
    return &peers_budget_;
  }
  std::erase_if(strangers_budgets_, [&](const auto& host) { return host.second.is_full(now); });
  return strangers_budgets_.size() < kMaxAttempts || strangers_budgets_.contains(source.address)
             ? &strangers_budgets_[source.address]
             : nullptr;
}

// Strangers leave half of the gateway's places to expected peers.
bool Channel::make_room(const Endpoint& source, Instant now) {
  const bool expected = source == peer_;
  const auto same_host = [&](const Attempt& attempt) {
    return attempt.source.address == source.address;
  };
  const bool host_full = !expected && static_cast<std::size_t>(std::ranges::count_if(
                                          attempts_, same_host)) >= kMaxAttemptsForEachHost;
  if (host_full || attempts_.size() == kMaxAttempts) {
    const auto victim = std::ranges::find_if(attempts_, [&](const Attempt& attempt) {
      return expected || (attempt.source != peer_ && !attempt.finished() &&
                          now >= attempt.started + kTenure && (!host_full || same_host(attempt)));
    });
    if (victim == attempts_.end()) {
      return false;
    }
    attempts_.erase(victim);
    pending_.subtract();
  }
  return pending_.value() < context_.settings().max_pending_handshakes / (expected ? 1 : 2);
}

Channel::Attempts::iterator Channel::begin(const Endpoint& source,
                                           const std::optional<Random>& hello, Instant now) {
  Budget* const budget = budget_of(source, now);
  if (budget == nullptr || !budget->allows(now) || !make_room(source, now)) {
    return attempts_.end();
  }
  budget->spend(now);
  const Role role = hello ? Role::kServer : Role::kClient;
  attempts_.push_back(
      {std::make_unique<Association>(context_, *certificate_, role, purpose_), source, hello, now});
  pending_.add();
  if (role == Role::kClient) {
    feed(attempts_.back(), {}, now);
  }
  return std::prev(attempts_.end());
}

void Channel::feed(Attempt& attempt, ByteView datagram, Instant now) {
  attempt.credit += kAmplification * datagram.size();
  std::vector<Bytes> flight = attempt.association->receive(datagram, wanted()).datagrams;
  if (!flight.empty()) {
    attempt.held = std::move(flight);
    attempt.wait = kFirstWait;
    attempt.retransmit_at = now + attempt.wait;
  }
  if (attempt.finished()) {
    attempt.retransmit_at.reset();
  }
}

void Channel::feed_current(Verified& current, const Endpoint& source, ByteView datagram) {
  Association::Output output = current.association->receive(datagram, {});
  for (Bytes& reply : output.datagrams) {
    effects_.transmissions.push_back({source, std::move(reply)});
  }
  if (purpose_ == Purpose::kApplicationData) {
    effects_.data = std::move(output.data);
  }
  if (current.association->phase() != Association::Phase::kEnded) {
    return;
  }
  if (state_ == State::kEstablished) {
    state_ = State::kFailed;
    effects_.failure = current.association->failure();
    current_.reset();
    return;
  }
  // A peer may well close an association whose successor has been agreed. Its keys serve on.
  current.association.reset();
  current.closed = true;
}

// It is heard only so that one which the peer has closed is not returned to.
void Channel::feed_fallback(ByteView datagram) {
  if (fallback_ && fallback_->association) {
    std::ignore = fallback_->association->receive(datagram, {});
    if (fallback_->association->phase() == Association::Phase::kEnded) {
      fallback_.reset();
    }
  }
}

// A source that has finished the handshake has shown that it receives what is sent to it.
void Channel::release_held(Attempt& attempt) {
  const bool free = attempt.source == peer_ || attempt.finished();
  auto next = attempt.held.begin();
  for (; next != attempt.held.end() && (free || next->size() <= attempt.credit); ++next) {
    attempt.credit -= std::min(attempt.credit, next->size());
    effects_.transmissions.push_back({attempt.source, std::move(*next)});
  }
  attempt.held.erase(attempt.held.begin(), next);
}

// Looks for the winner among the handshakes, and clears away those that have ended.
void Channel::judge() {
  const auto ended = [](const Attempt& attempt) {
    return attempt.association->phase() == Association::Phase::kEnded;
  };
  std::optional<Failure> peers_failure;
  for (Attempt& attempt : attempts_) {
    release_held(attempt);
    if (attempt.finished() && !wanted().empty()) {
      attempt.held = attempt.association->verify(wanted()).datagrams;
      if (attempt.finished()) {
        adopt(attempt);
        return;
      }
      release_held(attempt);
    }
    if (!ended(attempt) || state_ != State::kPending) {
      continue;
    }
    const Failure& failure = attempt.association->failure();
    if (attempt.source == peer_ && (agreement_.role != Role::kUnknown || !wanted().empty())) {
      peers_failure = failure;
    } else {
      strangers_failure_ = {failure.cause,
                            fmt::format("{} (from {})", failure.text, attempt.source.text())};
    }
  }
  abandon(ended);
  if (peers_failure) {
    fail(std::move(*peers_failure));
  }
}

void Channel::adopt(Attempt& attempt) {
  std::optional<SrtpKeys> keys = attempt.association->export_keys();
  if (purpose_ == Purpose::kSrtp && !keys) {
    fail({Cause::kHandshakeFailed, "the SRTP keys could not be exported"});
    return;
  }
  effects_.established = {attempt.source, std::move(keys)};
  retire();
  current_ = {agreement_.generation, std::move(attempt.association), attempt.hello};
  peer_ = attempt.source;
  state_ = State::kEstablished;
  give_up_at_.reset();
  abandon([](const Attempt&) { return true; });
}

void Channel::fail(Failure failure) {
  effects_.failure = std::move(failure);
  retire();
  state_ = State::kFailed;
  give_up_at_.reset();
  abandon([](const Attempt&) { return true; });
}

Effects Channel::conclude(Instant now) {
  connect_at_.reset();
  if (connects() && peer_ && find(*peer_) == attempts_.end() &&
      begin(*peer_, std::nullopt, now) == attempts_.end()) {
    connect_at_ = now + kFirstWait;
  }
  judge();
  return std::exchange(effects_, {});
}

}  // namespace limen::agw::dtls
