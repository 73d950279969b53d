#include "alg/iq/context.hpp"

#include <algorithm>

#include "alg/iq/gateway.hpp"

namespace limen::alg::iq {
namespace {

// A predecessor may have asked for generations after it last saved, but not for this many.
constexpr std::uint32_t kGenerationGap = 64;

bool has_generations(Transport transport) {
  return has_certificate(transport) || is_tcp(transport);
}

bool changes_a_key(const Descriptors& from, const Descriptors& to) {
  return (from.local_sdes && from.local_sdes != to.local_sdes) ||
         (from.remote && from.remote->sdes && to.remote && from.remote->sdes != to.remote->sdes);
}

bool changes_only_the_mode(Descriptors from, const Descriptors& to) {
  from.control.mode = to.control.mode;
  return from == to;
}

Result<void, Error> outcome(const Result<Reply, Error>& reply) {
  return reply ? Result<void, Error>() : tl::unexpected(reply.error());
}

}  // namespace

Completion gather(std::size_t count, Completion done) {
  struct State {
    std::size_t awaited;
    Completion done;
    Result<void, Error> result;
  };
  return
      [state = std::make_shared<State>(State{count, std::move(done)})](Result<void, Error> result) {
        if (state->result || (!result && state->result.error().code == 0)) {
          state->result = std::move(result);
        }
        if (--state->awaited == 0) {
          std::exchange(state->done, nullptr)(state->result);
        }
      };
}

Context::Context(std::shared_ptr<Gateway> gateway, std::uint64_t id, std::string call_id)
    : gateway_(std::move(gateway)), id_(id), call_id_(std::move(call_id)) {
  gateway_->adopt(*this);
}

Context::~Context() { release(); }

void Context::release() {
  if (!std::exchange(released_, true)) {
    gateway_->release(id_, call_id_);
  }
}

void Context::reserve(const PerSide<Reserve>& reservations, Completion done) {
  if (reservations[Side::kAccess].bundle_with == 0) {
    const Completion both = gather(kSides.size(), std::move(done));
    for (const Side side : kSides) {
      add(side, reservations[side], both);
    }
    return;
  }
  // The first termination decides which of the gateway's cores has the context.
  add(Side::kAccess, reservations[Side::kAccess],
      [this, core = reservations[Side::kCore],
       done = std::move(done)](const Result<void, Error>& result) {
        if (result) {
          add(Side::kCore, core, done);
        } else {
          done(result);
        }
      });
}

void Context::add(Side side, const Reserve& reservation, const Completion& done) {
  Termination& termination = terminations_[side];
  termination.asked = reservation.descriptors;
  termination.transport = reservation.transport;
  emergency_ = reservation.emergency;
  gateway_->send(
      {{id_, termination_id(side)}, reservation},
      [self = shared_from_this(), &termination, done](const Result<Reply, Error>& reply) {
        if (reply && has_certificate(termination.transport) && !reply->local.fingerprint) {
          done(tl::unexpected(Error{.text = "the reply has no local certificate fingerprint"}));
          return;
        }
        if (reply) {
          termination.local = reply->local;
        }
        done(outcome(reply));
      });
}

// Until the answer the bearer stays as it is, whatever the offer says of it.
void Context::join(const Context& lender, PerSide<Reserve> reservations, Completion done) {
  const Descriptors& running = lender.terminations_.access.asked;
  Descriptors& joining = reservations.access.descriptors;
  joining.bearer = running.bearer;
  joining.local_ice = running.local_ice;
  joining.control.filter = running.control.filter;
  const auto bundled = joining.remote ? joining.remote->bundled : std::nullopt;
  joining.remote = bundled ? running.remote : std::nullopt;
  if (joining.remote) {
    joining.remote->bundled = bundled;
  }
  generations_ = lender.generations_;
  reservations.access.bundle_with = lender.id();
  reserve(reservations, std::move(done));
}

void Context::configure(PerSide<Descriptors> wanted, Completion done, Renewal renewal) {
  generations_.follow(
      {Settled::in(terminations_.access.asked), Settled::in(terminations_.core.asked)},
      {Settled::in(wanted.access), Settled::in(wanted.core)}, renewal);
  generations_.renumber(wanted.access.bearer);
  if (is_tcp(terminations_.core.transport)) {
    generations_.renumber(wanted.core.bearer);
  }
  const Completion both = gather(kSides.size(), std::move(done));
  for (const Side side : kSides) {
    modify(side, wanted[side], both);
  }
}

void Context::modify(Side side, const Descriptors& wanted, const Completion& done) {
  Termination& termination = terminations_[side];
  if (termination.certain && termination.asked == wanted) {
    done({});
    return;
  }
  const std::uint64_t sequence = ++termination.sequence;
  Command command{{id_, termination_id(side)}};
  if (termination.certain && changes_only_the_mode(termination.asked, wanted)) {
    command.action = ChangeThroughConnection{sequence, wanted.control.mode};
  } else {
    termination.rekeying = termination.rekeying || changes_a_key(termination.asked, wanted);
    command.action = Configure{sequence, wanted, termination.rekeying, termination.transport};
  }
  // A gateway that never saw the fallback's generation in force cannot return to it.
  const bool returns = wanted.bearer.generation < termination.asked.bearer.generation;
  const bool may_be_ahead =
      (!termination.certain || returns) && has_generations(termination.transport);
  termination.asked = wanted;
  termination.certain = false;
  termination.unanswered = false;
  // Only a refusal shows that the gateway is ahead. A new generation on suspicion would cost a
  // bearer that works.
  const auto overtake = [this](const Completion& then) {
    generations_.skip(kGenerationGap);
    const Completion both = gather(kSides.size(), then);
    for (const Side each : kSides) {
      Descriptors again = terminations_[each].asked;
      if (has_generations(terminations_[each].transport)) {
        again.bearer.generation += kGenerationGap;
        terminations_[each].certain = true;  // So a second refusal is final.
      }
      modify(each, again, both);
    }
  };
  gateway_->send(command, [self = shared_from_this(), overtake, &termination, sequence,
                           may_be_ahead, done](const Result<Reply, Error>& reply) {
    if (!reply && reply.error().code == kConflictingValues && may_be_ahead) {
      return sequence == termination.sequence ? overtake(done) : done({});
    }
    if (!reply && reply.error().code == kUnknownContext) {
      if (!self->failed_) {
        self->report_lost();
      }
      return done({});
    }
    if (reply && sequence == termination.sequence) {
      termination.certain = true;
      termination.rekeying = false;
    } else if (sequence == termination.sequence) {
      termination.unanswered = reply.error().code == 0;
    }
    done(outcome(reply));
  });
}

void Context::doubt() {
  for (const Side side : kSides) {
    terminations_[side].certain = false;
    terminations_[side].rekeying = terminations_[side].asked.local_sdes.has_value();
  }
}

void Context::watch_again() {
  Termination& access = terminations_.access;
  access.certain = false;
  modify(Side::kAccess, Descriptors(access.asked), [](const auto& /*an audit repeats it*/) {});
}

void Context::reconcile() {
  for (const Side side : kSides) {
    if (failed_ || !terminations_[side].unanswered) {
      continue;
    }
    modify(side, Descriptors(terminations_[side].asked), [this](const Result<void, Error>& result) {
      if (!result && result.error().code != 0) {
        report(Trouble::kFailure, "the media could not be restored");
      }
    });
  }
}

std::uint32_t Context::abandoned() const {
  return terminations_.access.certain && terminations_.core.certain ? 0 : generations_.abandoned();
}

bool Context::reserved() const {
  return std::ranges::all_of(
      kSides, [this](Side side) { return !local(side).address.address.is_unspecified(); });
}

bool Context::connection_ended() const {
  return std::ranges::any_of(kSides, [this](Side side) {
    return terminations_[side].ended_generation == terminations_[side].asked.bearer.generation;
  });
}

void Context::report(const Notification& notification) {
  const bool access = notification.source.termination == termination_id(Side::kAccess);
  Termination& termination = terminations_[access ? Side::kAccess : Side::kCore];
  if (notification.generation && *notification.generation < termination.asked.bearer.generation) {
    return;
  }
  if (notification.kind == Notification::Kind::kInactivity) {
    // The silence may be for want of a command that is still owed, and that starts the count anew.
    if (!termination.unanswered) {
      report(Trouble::kInactivity, "media inactivity");
    }
  } else if (notification.kind == Notification::Kind::kConnectionEnded) {
    termination.ended_generation = termination.asked.bearer.generation;
    report(Trouble::kConnectionEnded, notification.text);
  } else {
    report(Trouble::kFailure, "media failure: " + notification.text);
  }
}

void Context::report_lost() { report(Trouble::kFailure, "the media gateway has lost the stream"); }

void Context::report(Trouble trouble, std::string_view cause) {
  failed_ = failed_ || trouble == Trouble::kFailure || trouble == Trouble::kGatewayLost;
  if (trouble == Trouble::kFailure) {
    release();  // The call may go on, but this stream is over, and its peer must see that.
  }
  if (listener_) {
    const auto self = shared_from_this();  // The listener may end the call.
    listener_(*this, trouble, cause);
  }
}

}  // namespace limen::alg::iq
