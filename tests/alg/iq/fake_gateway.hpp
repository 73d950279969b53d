#pragma once

#include <deque>
#include <map>
#include <memory>
#include <optional>
#include <type_traits>
#include <utility>
#include <vector>

#include "alg/iq/link.hpp"

namespace limen::alg::iq {

// Keeps to Iq's rules, and runs a command only when the test says so.
class FakeGateway {
 public:
  struct Termination {
    Reserve reservation;
    Descriptors now;
    ConnectionPoint local;
    std::optional<Descriptors> fallback;
  };

  std::map<std::pair<std::uint64_t, std::uint32_t>, Termination> terminations;
  std::string name;  // Sets its instance ids apart from another gateway's.
  std::vector<Command> commands;
  Fingerprint fingerprint{HashFunction::kSha256, std::vector<std::uint8_t>(32, 0xAB)};
  // May fail a command before it runs.
  std::function<std::optional<Error>(const Command&)> obstacle;

  FakeGateway() = default;
  explicit FakeGateway(std::string own_name) : name(std::move(own_name)) {}

  [[nodiscard]] std::unique_ptr<Link> link() { return std::make_unique<FakeLink>(*this); }
  [[nodiscard]] std::size_t contexts() const { return terminations.size() / 2; }

  void announce(ServiceChange::Method method = ServiceChange::Method::kRestart,
                const std::string& instance = "first") {
    emit(ServiceChange{method, name + instance, {"access", "core"}});
  }
  void emit(const Event& event) { on_event_(event); }
  // Answers the latest audit.
  void report_contexts() {
    std::vector<std::uint64_t> ids;
    for (const auto& [id, termination] : terminations) {
      if (ids.empty() || ids.back() != id.first) {
        ids.push_back(id.first);
      }
    }
    std::exchange(audited_, nullptr)(std::move(ids));
  }
  // Answers the inspections that wait, in their order.
  void report_silences(const std::vector<Result<std::optional<Duration>, Error>>& silences) {
    const auto waiting = std::exchange(inspections_, {});
    for (std::size_t i = 0; i < silences.size(); ++i) {
      waiting.at(i)(silences[i].map([](auto time) { return Inspection{.silence = time}; }));
    }
    run();
  }
  void fail_audit() { std::exchange(audited_, nullptr)(tl::unexpected(Error{})); }
  void disconnect() { std::exchange(on_event_, nullptr)(SubscriptionEnded{"connection reset"}); }

  // Fails each command of one kind from now on.
  template <typename Action>
  void refuse(const Error& error) {
    obstacle = [error](const Command& command) {
      return std::holds_alternative<Action>(command.action) ? std::optional(error) : std::nullopt;
    };
  }

  // The commands of one kind so far.
  template <typename Action>
  [[nodiscard]] std::vector<Action> received() const {
    std::vector<Action> found;
    for (const Command& command : commands) {
      if (const auto* action = std::get_if<Action>(&command.action)) {
        found.push_back(*action);
      }
    }
    return found;
  }

  // False if no command waits.
  bool step() {
    if (waiting_.empty()) {
      return false;
    }
    const auto [command, done] = std::move(waiting_.front());
    waiting_.pop_front();
    commands.push_back(command);
    if (const auto error = obstacle ? obstacle(command) : std::nullopt) {
      done(tl::unexpected(*error));
    } else {
      done(std::visit(
          [&, target = command.target](const auto& action) { return execute(target, action); },
          command.action));
    }
    return true;
  }

  void run() {
    while (step()) {
    }
  }

 private:
  class FakeLink final : public Link {
   public:
    explicit FakeLink(FakeGateway& gateway) : gateway_(gateway) {}
    void send(const Command& command, Done done) override {
      gateway_.waiting_.emplace_back(command, std::move(done));
    }
    void inspect(std::uint64_t context, Inspected done) override {
      if (context != 0) {
        gateway_.inspections_.push_back(std::move(done));
      }
    }
    void audit(Audited done) override { gateway_.audited_ = std::move(done); }
    void subscribe(std::function<void(const Event&)> on_event) override {
      gateway_.on_event_ = std::move(on_event);
    }

   private:
    FakeGateway& gateway_;
  };

  // Access is 203.0.113.1 or 2001:db8:a::1, from port 20000. The core has only 10.1.1.1, from
  // 30000.
  Result<Reply, Error> execute(TerminationId id, const Reserve& reserve) {
    const bool access = reserve.realm == "access";
    const char* const on_access =
        reserve.ip_version == IpVersion::kV6 ? "2001:db8:a::1" : "203.0.113.1";
    std::uint16_t& port = access ? access_port_ : core_port_;
    ConnectionPoint local{{*IpAddress::parse(access ? on_access : "10.1.1.1"), port},
                          static_cast<std::uint16_t>(reserve.rtcp ? port + 1 : 0)};
    if (reserve.bundle_with != 0) {
      local = terminations.at({reserve.bundle_with, id.termination}).local;
    } else {
      port += 2;
    }
    if (has_certificate(reserve.transport)) {
      local.fingerprint = fingerprint;
    }
    terminations[{id.context, id.termination}] = {reserve, reserve.descriptors, local};
    return Reply{local};
  }

  static bool may_follow(const Descriptors& now, const Descriptors& next) {
    if (now.bearer.generation != next.bearer.generation) {
      return now.bearer.generation < next.bearer.generation;
    }
    const auto keeps = [](const auto& before, const auto& after) {
      const std::remove_cvref_t<decltype(before)> unknown{};
      return before == unknown || after == unknown || before == after;
    };
    return keeps(now.bearer.tcp, next.bearer.tcp) && keeps(now.bearer.tls, next.bearer.tls) &&
           (!now.remote || !next.remote ||
            keeps(now.remote->fingerprints, next.remote->fingerprints));
  }

  Result<Reply, Error> execute(TerminationId id, const Configure& configure) {
    Termination& termination = terminations.at({id.context, id.termination});
    Descriptors& now = termination.now;
    std::optional<Descriptors>& fallback = termination.fallback;
    const Descriptors& next = configure.descriptors;
    const bool local_changes = now.local_sdes && now.local_sdes != next.local_sdes;
    const bool remote_changes =
        now.remote && now.remote->sdes && now.remote->sdes != next.remote->sdes;
    if ((local_changes || remote_changes) && !configure.rekey) {
      return tl::unexpected(Error{kUnsupportedValue, "an SDES attribute changed without rekey"});
    }
    const bool returns = fallback && fallback->bearer.generation == next.bearer.generation;
    if (!may_follow(returns ? *fallback : now, next) ||
        next.bearer.fallback >= next.bearer.generation) {
      return tl::unexpected(Error{kConflictingValues, "the bearer changed within its generation"});
    }
    if (next.bearer.fallback == now.bearer.generation) {
      fallback = now;
    } else if (fallback && next.bearer.fallback != fallback->bearer.generation) {
      fallback.reset();
    }
    now = next;
    return Reply{};
  }

  Result<Reply, Error> execute(TerminationId id, const ChangeThroughConnection& change) {
    terminations.at({id.context, id.termination}).now.control.mode = change.mode;
    return Reply{};
  }

  Result<Reply, Error> execute(TerminationId id, const Release& /*release*/) {
    std::erase_if(terminations, [&](const auto& entry) { return entry.first.first == id.context; });
    return Reply{};
  }

  std::deque<std::pair<Command, Link::Done>> waiting_;
  std::function<void(const Event&)> on_event_;
  Link::Audited audited_;
  std::vector<Link::Inspected> inspections_;
  std::uint16_t access_port_ = 20000;
  std::uint16_t core_port_ = 30000;
};

}  // namespace limen::alg::iq
