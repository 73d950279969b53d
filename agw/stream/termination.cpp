#include "agw/stream/termination.hpp"

#include <algorithm>
#include <cerrno>
#include <vector>

#include "agw/stream/admission.hpp"
#include "common/log.hpp"

namespace limen::agw::stream {
namespace {

using std::chrono::milliseconds;

constexpr int kAcceptsPerTurn = 16;
// Each termination has room for the few. It has room for more until the thread is crowded, so that
// strangers at many ports cannot use up the descriptors that calls need.
constexpr std::size_t kFewCandidates = 2;
constexpr std::size_t kManyCandidates = 8;
constexpr std::size_t kCrowd = 1024;
// A dial may overtake the SDP answer that makes the peer listen, or an early answer its user's
// consent. So it is repeated, ever more slowly up to this, until the set-up deadline.
constexpr int kMaxDoublings = 4;
constexpr Duration kFirstRedial = milliseconds(100);
// After a wrong certificate from the peer's address, which it may share with others behind a NAT.
constexpr Duration kGrace = std::chrono::seconds(2);

FailureCause cause_of(Refusal refusal) {
  switch (refusal) {
    case Refusal::kCertificate:
      return FailureCause::kFingerprintMismatch;
    case Refusal::kTimeout:
      return FailureCause::kHandshakeTimeout;
    default:
      return FailureCause::kHandshakeFailed;
  }
}

}  // namespace

Termination::Termination(Environment& environment, std::shared_ptr<Record> record,
                         OnEstablished on_established)
    : environment_(environment),
      record_(std::move(record)),
      on_established_(std::move(on_established)) {}

void Termination::configure(Order order, bool connected) {
  const Configuration old = std::exchange(configuration_, std::move(order.configuration));
  listen(std::move(order.listener));
  const bool renewed = old.generation != configuration_.generation;
  if (renewed) {
    candidates_.remove_if([](const Candidate& candidate) { return !candidate.untouched(); });
    peer_.reset();
    enter(connected ? BearerState::kEstablished : BearerState::kPending);
  }
  if (renewed || old.remote != configuration_.remote || old.tcp_role != configuration_.tcp_role) {
    candidates_.remove_if([](const Candidate& candidate) { return candidate.dialled(); });
    redial_.cancel();
    dials_ = 0;
  }
  if (renewed || old.remote_fingerprints != configuration_.remote_fingerprints) {
    setback_ = {};
    grace_.reset();
  }
  // An outcome other than one candidate's rejection empties the list.
  for (auto next = candidates_.begin(); !candidates_.empty() && next != candidates_.end();) {
    advance(next++);
  }
  if (state_ != BearerState::kPending) {
    return;
  }
  if (configuration_.tcp_role == Role::kEstablish && configuration_.remote && dials_ == 0) {
    dial();
  } else if (configuration_.tcp_role == Role::kAwait && !(arrivals_ && arrivals_->started())) {
    fail(FailureCause::kTcpEstablishment, "cannot listen on its port");
  }
}

bool Termination::is_negotiated() const {
  const Configuration& known = configuration_;
  const bool tls_known = known.tls_role != Role::kUnknown && !known.remote_fingerprints.empty();
  return known.control.stream_mode != pipeline::StreamMode::kInactive && !known.fallback &&
         (known.tcp_role == Role::kAwait || (known.tcp_role == Role::kEstablish && known.remote)) &&
         (!record_->certificate || tls_known);
}

void Termination::run_deadline(bool running) {
  if (state_ != BearerState::kPending) {
    return;
  }
  if (!running) {
    deadline_.reset();
  } else if (!deadline_) {
    deadline_ = fail_after(environment_.settings.setup_timeout);
  }
}

void Termination::fail(FailureCause cause, std::string_view why) {
  const auto index = static_cast<std::size_t>(cause);
  if (cause == FailureCause::kConnectionEnded) {  // As every stream does.
    log::debug("the stream at {} has ended: {}", record_->local.text(), why);
  } else {
    log::info("the stream at {} has failed, {}: {}", record_->local.text(), kFailureNames[index],
              why);
  }
  environment_.figures.failures[index].add();
  if (state_ == BearerState::kPending) {
    candidates_.clear();
  }
  enter(BearerState::kFailed);
  environment_.report({record_->handle, configuration_.generation, cause});
}

void Termination::end_quietly() { enter(BearerState::kFailed); }

void Termination::await_renewal() {
  if (state_ == BearerState::kEstablished) {
    enter(BearerState::kFailed);
    setback_ = {FailureCause::kConnectionEnded, "only the other termination was renewed"};
    deadline_ = fail_after(environment_.settings.setup_timeout);
  }
}

void Termination::reinstate(const std::optional<Endpoint>& peer) {
  peer_ = peer;
  enter(BearerState::kEstablished);
}

void Termination::enter(BearerState state) {
  state_ = state;
  redial_.cancel();
  deadline_.reset();
  grace_.reset();
  record_->publish({configuration_.generation, state, peer_});
}

Timer Termination::fail_after(Duration delay) {
  return environment_.loop.timers().after(delay, [this] {
    const auto silent = [this](const Candidate& candidate) {
      return !candidate.connecting() && record_->certificate;
    };
    if (setback_.cause == FailureCause::kTcpEstablishment &&
        std::ranges::any_of(candidates_, silent)) {
      setback_ = {FailureCause::kHandshakeTimeout, "no handshake finished in time"};
    }
    fail(setback_.cause, setback_.why);
  });
}

void Termination::listen(std::shared_ptr<const UniqueFd> listener) {
  if (listener == listener_) {
    return;
  }
  accept_again_.cancel();
  arrivals_.reset();
  listener_ = std::move(listener);
  if (listener_) {
    arrivals_.emplace(environment_.loop, listener_->get()).on_ready = [this] { accept(); };
  }
}

void Termination::accept() {
  for (int count = 0; count < kAcceptsPerTurn; ++count) {
    auto socket = accept_from(listener_->get());
    if (socket) {
      take_on(std::move(*socket), false);
    } else if (socket.error() != ECONNABORTED) {
      if (socket.error() != EAGAIN) {  // As when descriptors have run out.
        accept_again_ = environment_.loop.timers().after(milliseconds(200), [this] { accept(); });
      }
      return;
    }
  }
  arrivals_->again();
}

void Termination::dial() {
  ++dials_;
  const auto target = environment_.dial_policy.permit(record_->address, *configuration_.remote);
  if (!target) {
    return dial_failed(target.error(), false);
  }
  auto socket = begin_connecting(record_->local.address, *target);
  if (!socket) {
    return dial_failed(error_text(socket.error()), true);
  }
  take_on(std::move(*socket), true);
}

void Termination::dial_failed(std::string_view why, bool worth_retrying) {
  setback_ = {FailureCause::kTcpEstablishment,
              fmt::format("cannot connect to {}: {}", configuration_.remote->text(), why)};
  if (!worth_retrying) {
    return fail(setback_.cause, setback_.why);
  }
  redial_ = environment_.loop.timers().after(
      kFirstRedial * (1 << std::min(dials_ - 1, kMaxDoublings)), [this] { dial(); });
}

void Termination::take_on(PeerSocket socket, bool dialled) {
  const auto candidate =
      candidates_.emplace(candidates_.end(), environment_, std::move(socket), dialled);
  candidate->on_ready([this, candidate] { advance(candidate); });
  advance(candidate);
  make_room();
}

void Termination::make_room() {
  const bool crowded = environment_.figures.pending.value() > kCrowd;
  while (candidates_.size() > (crowded ? kFewCandidates : kManyCandidates)) {
    std::vector<IpAddress> sources;
    for (const Candidate& candidate : candidates_) {
      sources.push_back(candidate.peer().address);
    }
    const auto index = static_cast<std::ptrdiff_t>(choose_eviction(configuration_, sources));
    reject(std::next(candidates_.begin(), index), {Refusal::kDisplaced, "too many are waiting"});
  }
}

void Termination::advance(Candidates::iterator candidate) {
  const Candidate::Verdict verdict =
      state_ == BearerState::kPending
          ? candidate->advance(configuration_, record_->certificate.get())
          : candidate->hold();
  if (const auto* const rejected = std::get_if<Candidate::Rejected>(&verdict)) {
    reject(candidate, *rejected);
  } else if (std::holds_alternative<Candidate::Admitted>(verdict)) {
    peer_ = candidate->peer();
    auto connection = candidate->take_connection();
    candidates_.clear();
    environment_.figures.established.add();
    enter(BearerState::kEstablished);
    on_established_(std::move(connection));
  }
}

// Anybody can connect to the port, so what goes wrong there ends only that connection. It is
// remembered, as the likely cause if the peer never comes.
void Termination::reject(Candidates::iterator candidate, const Candidate::Rejected& rejected) {
  const auto& [refusal, why] = rejected;
  const Endpoint peer = candidate->peer();
  const bool dialled = candidate->dialled();
  const bool connecting = candidate->connecting();
  candidates_.erase(candidate);
  if (connecting) {
    return dial_failed(why, refusal != Refusal::kTimeout);
  }
  log::debug("the stream at {} refused {}: {}", record_->local.text(), peer.text(), why);
  environment_.figures.refusals[static_cast<std::size_t>(refusal)].add();
  if (state_ != BearerState::kPending || !record_->certificate || refusal == Refusal::kSource ||
      refusal == Refusal::kDisplaced) {
    return;
  }
  if (dialled || setback_.cause != FailureCause::kFingerprintMismatch) {
    setback_ = {cause_of(refusal), fmt::format("{}: {}", peer.text(), why)};
  }
  if (dialled) {
    fail(setback_.cause, setback_.why);
  } else if (refusal == Refusal::kCertificate && is_negotiated() && !grace_ &&
             is_expected(configuration_, peer.address)) {
    grace_ = fail_after(kGrace);
  }
}

}  // namespace limen::agw::stream
