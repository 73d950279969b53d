#include "agw/pipeline/handshaker.hpp"

#include <algorithm>
#include <bit>
#include <tuple>

#include <pthread.h>

#include "common/log.hpp"

namespace limen::agw::pipeline {
namespace {

// Under load a core is woken for several mails at once, since waking it costs a tenth of a
// handshake.
constexpr unsigned kTurnsBetweenWakings = 8;

// In the order of dtls::Cause.
constexpr std::array<std::string_view, 5> kCauseNames{"fingerprint_mismatch", "handshake_timeout",
                                                      "handshake_failed", "consent_expired",
                                                      "connection_ended"};

bool serves(const dtls::Channel& channel, const dtls::Agreement& agreement) {
  return channel.state() == dtls::State::kEstablished && channel.in_force() &&
         (channel.in_force() == agreement.generation || channel.in_force() == agreement.fallback);
}

}  // namespace

Handshaker::Handshaker(const dtls::Settings& settings, srtp::Engine engine,
                       const PostOffice& post_office, std::deque<Core>& cores)
    : context_(settings),
      engine_(std::move(engine)),
      post_office_(post_office),
      cores_(cores),
      intercom_(post_office.handshake_thread) {}

Handshaker::~Handshaker() {
  if (thread_.joinable()) {
    execute([this] { stopping_ = true; });
    thread_.join();
  }
  // The keys die with the sessions, so no core may go on.
  for (Core& core : cores_) {
    core.stop();
  }
}

void Handshaker::start(const std::vector<unsigned>& forwarding_cpus) {
  thread_ = std::thread([this] { run(); });
  pthread_setname_np(thread_.native_handle(), "agw-handshakes");
  cpu_set_t others{};
  pthread_getaffinity_np(thread_.native_handle(), sizeof(others), &others);
  for (const unsigned cpu : forwarding_cpus) {
    CPU_CLR(cpu, &others);
  }
  if (CPU_COUNT(&others) > 0) {
    pthread_setaffinity_np(thread_.native_handle(), sizeof(others), &others);
  }
}

void Handshaker::run() {
  io::Doorbell& doorbell = post_office_.handshake_thread;
  for (unsigned turns = 1; !stopping_; ++turns) {
    const Instant now = Clock::now();
    const bool busy = turn(now) > 0 || intercom_.is_calling();
    intercom_.obey();
    if (!busy || turns % kTurnsBetweenWakings == 0) {
      wake_cores();
    }
    if (busy || stopping_) {
      continue;
    }
    doorbell.arm();
    if (!intercom_.is_calling() &&
        std::ranges::all_of(post_office_.mailboxes,
                            [](const Mailbox& mailbox) { return mailbox.from_core.empty(); })) {
      const std::optional<Instant> deadline = timers_.next_deadline();
      doorbell.wait(-1,
                    deadline ? std::optional(std::max(*deadline - now, Duration{})) : std::nullopt);
    }
    doorbell.disarm();
  }
}

void Handshaker::wake_cores() {
  for (; cores_to_wake_ != 0; cores_to_wake_ &= cores_to_wake_ - 1) {
    cores_[std::countr_zero(cores_to_wake_)].wake();
  }
}

void Handshaker::execute(const std::function<void()>& command) {
  if (thread_.joinable()) {
    intercom_.call(command);
  } else {
    command();
  }
}

std::size_t Handshaker::turn(Instant now) {
  timers_.advance_to(std::max(now, timers_.now()));
  std::size_t count = 0;
  for (Mailbox& mailbox : post_office_.mailboxes) {
    for (const Mail& mail : mailbox.from_core.pop({&mail_, 1})) {
      read(mail);
      ++count;
    }
  }
  return count;
}

void Handshaker::open(const Opening& opening, std::array<AssociationKeys, 2> keys,
                      const HandshakePlan& plan, Instant now) {
  execute([&] {
    timers_.advance_to(std::max(now, timers_.now()));
    Session& session = sessions_[opening.bearer->serial()];
    session.opening = opening;
    session.components[0].keys = std::move(keys[0]);
    session.components[1].keys = std::move(keys[1]);
    replan(session, plan);
  });
}

void Handshaker::replan(const Bearer& bearer, const HandshakePlan& plan) {
  execute([&] {
    obeying_ = true;
    replan(sessions_.at(bearer.serial()), plan);
    obeying_ = false;
  });
}

void Handshaker::close(const Bearer& bearer) {
  execute([&] {
    retract_reports(sessions_.at(bearer.serial()), true);
    sessions_.erase(bearer.serial());
  });
}

void Handshaker::replan(Session& session, const HandshakePlan& plan) {
  const HandshakePlan before = std::exchange(session.plan, plan);
  if (plan.agreement.generation != before.agreement.generation) {
    session.failed = false;
    retract_reports(session, false);
  }
  if (plan.ice != before.ice) {
    review_consent(session);
  }
  for (std::size_t index = 0; index < session.components.size(); ++index) {
    std::optional<dtls::Channel>& channel = session.components[index].channel;
    if (index == 1 && !plan.separate_rtcp) {
      rest_rtcp(session);
      continue;
    }
    const bool wakes = index == 1 && !before.separate_rtcp;
    if (wakes && channel && channel->state() == dtls::State::kFailed) {
      close_channel(session, index);
    }
    const bool fresh = !channel;
    if (fresh) {
      open_channel(session, index);
    }
    // First, or a client would greet its old peer on behalf of the refused generation.
    if (plan.agreement.generation == before.agreement.fallback) {
      carry_out(session, index, channel->agree(plan.agreement, timers_.now()));
    }
    // Under ICE the peer has no address until its first check.
    const auto expected = plan.ice ? std::nullopt : plan.signalled[index];
    if (fresh || wakes || plan.ice != before.ice ||
        (!plan.ice && expected != before.signalled[index])) {
      carry_out(session, index, channel->expect(expected, timers_.now()));
    }
    carry_out(session, index, channel->agree(plan.agreement, timers_.now()));
  }
}

// A refusal may take multiplexing back, and the peer then goes on with the association that it had.
void Handshaker::rest_rtcp(Session& session) {
  Component& rtcp = session.components[1];
  if (!rtcp.channel && !rtcp.keys.generations().empty()) {
    open_channel(session, 1);
  }
  if (!rtcp.channel || !serves(*rtcp.channel, session.plan.agreement)) {
    close_channel(session, 1);
  }
}

void Handshaker::close_channel(Session& session, std::size_t index) {
  session.components[index].timer.cancel();
  session.components[index].channel.reset();
  publish(session, index);
}

void Handshaker::open_channel(Session& session, std::size_t index) {
  const Opening& opening = session.opening;
  Component& component = session.components[index];
  component.channel.emplace(context_, pending_, opening.certificate, opening.purpose);
  for (const std::uint32_t generation : component.keys.generations()) {
    component.channel->resume(generation);
  }
}

void Handshaker::read(const Mail& mail) {
  const auto found = sessions_.find(mail.bearer);
  if (found == sessions_.end()) {
    return;
  }
  Session& session = found->second;
  const std::size_t index = mail.local.port % 2;
  std::optional<dtls::Channel>& channel = session.components[index].channel;
  if (!channel) {
    post(session, index, Mail::Kind::kRefusal, mail.remote, {});
    return;
  }
  if (mail.kind == Mail::Kind::kData) {
    if (const auto record = channel->seal(mail.bytes())) {
      post(session, index, Mail::Kind::kRecords, mail.remote, *record);
    }
    return;
  }
  if (session.plan.ice && mail.remote == Mail::kMediaPath) {
    carry_out(session, index, channel->expect(Mail::kMediaPath, timers_.now()));
  }
  const dtls::Effects effects = mail.kind == Mail::Kind::kKnock
                                    ? channel->knock(mail.remote, timers_.now())
                                    : channel->receive(mail.remote, mail.bytes(), timers_.now());
  carry_out(session, index, effects);
  for (const dtls::Bytes& data : effects.data) {
    post(session, index, Mail::Kind::kData, mail.remote, data);
  }
  if (effects.refused) {
    post(session, index, Mail::Kind::kRefusal, mail.remote, {});
  }
}

// The keys go to the core before the last flight does, so that the first media finds them there.
void Handshaker::carry_out(Session& session, std::size_t index, const dtls::Effects& effects) {
  if (effects.established && !session.failed) {
    take_up(session, index, *effects.established);
  }
  // A call is worth more than its RTCP.
  if (effects.failure &&
      (index == 0 || effects.failure->cause == dtls::Cause::kFingerprintMismatch)) {
    fail(session, *effects.failure);
  }
  publish(session, index);
  for (const auto& [to, datagram] : effects.transmissions) {
    post(session, index, Mail::Kind::kRecords, to, datagram);
  }
  Component& component = session.components[index];
  const std::optional<Instant> deadline = component.channel->deadline();
  component.timer = deadline ? timers_.after(*deadline - timers_.now(),
                                             [this, &session, index] { wake(session, index); })
                             : Timer();
}

void Handshaker::wake(Session& session, std::size_t index) {
  dtls::Effects effects = session.components[index].channel->wake(timers_.now());
  if (index == 1 && effects.failure) {
    effects.failure->cause = dtls::Cause::kHandshakeTimeout;  // A mismatch was a stranger's.
  }
  carry_out(session, index, effects);
}

void Handshaker::take_up(Session& session, std::size_t index,
                         const dtls::Effects::Establishment& made) {
  Component& component = session.components[index];
  if (!component.keys.add(session.plan.agreement.generation, made.keys,
                          component.channel->set_aside(), engine_)) {
    fail(session, {dtls::Cause::kHandshakeFailed, "the SRTP engine refused the keys"});
    return;
  }
  established_.add();
  publish(session, index, made.peer);
}

void Handshaker::fail(Session& session, const dtls::Failure& failure) {
  if (std::exchange(session.failed, true)) {
    return;
  }
  for (std::size_t index = 0; index < session.components.size(); ++index) {
    if (auto& channel = session.components[index].channel) {
      channel->retire();
      publish(session, index);
    }
  }
  report(session, failure);
}

// Has the keys follow the channel, and tells the core if anything has changed.
void Handshaker::publish(Session& session, std::size_t index, const std::optional<Endpoint>& peer) {
  Component& component = session.components[index];
  const std::optional<dtls::Channel>& channel = component.channel;
  const auto in_force = channel ? channel->in_force() : std::nullopt;
  component.keys.keep_only(in_force, channel ? channel->set_aside() : std::nullopt);
  const AssociationKeys::Keys* const serving = component.keys.find(in_force);
  Standing standing;
  if (serving != nullptr) {
    standing = {serving->sender.get(), serving->receiver.get(), true};
    standing.suite = serving->suite;
  }
  if (channel) {
    const dtls::Agreement& agreement = session.plan.agreement;
    standing.state = session.failed ? dtls::State::kFailed : channel->state();
    standing.answered = !agreement.remote_fingerprints.empty();
    standing.connects =
        standing.state == dtls::State::kPending && agreement.role == dtls::Role::kClient;
  }
  Bulletin& bulletin = component.published;
  if (standing == bulletin.standing && !peer) {
    return;
  }
  // Waiting for the core is dear, but a command must have had its effect when it returns, and keys
  // must be out of use before they are freed.
  const bool must_wait = obeying_ || bulletin.standing.verified;
  bulletin = {bulletin.number + 1, standing, peer};
  if (must_wait || !post(session, index, {.kind = Mail::Kind::kBulletin, .bulletin = bulletin})) {
    cores_[session.opening.core].execute([&] { session.opening.bearer->update(index, bulletin); });
  }
  component.lent = serving != nullptr ? *serving : AssociationKeys::Keys{};
}

// If the ring is full the mail is lost, as it might be on the network.
void Handshaker::post(const Session& session, std::size_t index, Mail::Kind kind,
                      const Endpoint& remote, dtls::ByteView bytes) {
  std::ignore = post(session, index, Mail{.kind = kind, .remote = remote}.holding(bytes));
}

bool Handshaker::post(const Session& session, std::size_t index, Mail mail) {
  const Opening& opening = session.opening;
  mail.local = {opening.local.address, static_cast<std::uint16_t>(opening.local.port + index)};
  mail.bearer = opening.bearer->serial();
  cores_to_wake_ |= std::uint64_t{1} << opening.core;
  return post_office_.mailboxes[opening.core].to_core.push(mail);
}

void Handshaker::review_consent(Session& session) {
  if (!session.plan.ice) {
    session.consent_timer.cancel();
    return;
  }
  const Duration timeout = context_.settings().consent_timeout;
  const Instant now = timers_.now();
  std::optional<Instant> next;
  cores_[session.opening.core].execute(
      [&] { next = session.opening.bearer->review_consent(timeout, now); });
  if (!next) {
    report(session, {dtls::Cause::kConsentExpired, "the peer's ICE checks have stopped"});
  }
  session.consent_timer =
      timers_.after(next ? *next - now : timeout, [this, &session] { review_consent(session); });
}

void Handshaker::report(const Session& session, const dtls::Failure& failure) {
  failures_.at(static_cast<std::size_t>(failure.cause)).add();
  log::debug("media port {}: {}", session.opening.local.port, failure.text);
  const std::scoped_lock lock(reports_mutex_);
  reports_.push_back({session.opening.local, failure});
}

void Handshaker::retract_reports(const Session& session, bool also_consent) {
  const std::scoped_lock lock(reports_mutex_);
  std::erase_if(reports_, [&](const Report& report) {
    return report.local == session.opening.local &&
           (also_consent || report.failure.cause != dtls::Cause::kConsentExpired);
  });
}

std::vector<Handshaker::Report> Handshaker::take_reports() {
  const std::scoped_lock lock(reports_mutex_);
  return std::exchange(reports_, {});
}

void Handshaker::collect(Metrics& metrics) const {
  metrics.counter("limen_agw_dtls_handshakes_total",
                  "DTLS handshakes that ended with a verified peer.", established_.value());
  metrics.gauge("limen_agw_dtls_pending_handshakes",
                "DTLS handshakes in progress, or waiting for a fingerprint.", pending_.value());
  for (std::size_t cause = 0; cause < failures_.size(); ++cause) {
    metrics.counter("limen_agw_dtls_failures_total", "DTLS bearers that stopped carrying media.",
                    failures_[cause].value(), {{"cause", kCauseNames[cause]}});
  }
}

}  // namespace limen::agw::pipeline
