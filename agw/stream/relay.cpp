#include "agw/stream/relay.hpp"

#include <algorithm>

#include <pthread.h>

namespace limen::agw::stream {

Relay::Relay(const Settings& settings, const DialPolicy& dial_policy,
             std::function<void(const Failure&)> report)
    : environment_{settings, dial_policy, std::move(report)}, thread_([this] {
        pthread_setname_np(pthread_self(), "stream-relay");
        while (running_) {
          environment_.loop.turn();
        }
      }) {}

Relay::~Relay() {
  environment_.loop.post([this] { running_ = false; });
  thread_.join();
}

void Relay::add(std::shared_ptr<Record> record, Order order, std::optional<Handle> peer) {
  environment_.loop.post(
      [this, record = std::move(record), order = std::move(order), peer]() mutable {
        const Place place = peer ? Place{places_.at(*peer).stream, 1 - places_.at(*peer).side}
                                 : Place{std::make_shared<Stream>()};
        places_.emplace(record->handle, place);
        Stream& stream = *place.stream;
        stream.terminations[place.side].emplace(
            environment_, std::move(record),
            [this, &stream, side = place.side](std::unique_ptr<Connection> connection) {
              connect(stream, side, std::move(connection));
            });
        configure(stream, place.side, std::move(order));
      });
}

void Relay::modify(Handle termination, Order order) {
  environment_.loop.post([this, termination, order = std::move(order)]() mutable {
    const auto& [stream, side] = places_.at(termination);
    Termination& changed = *stream->terminations[side];
    const std::uint32_t generation = order.configuration.generation;
    const bool renewed = changed.configuration().generation != generation;
    if (const std::uint32_t kept = stream->fallback_generations[side];
        stream->fallback && kept != generation && kept != order.configuration.fallback) {
      release(std::move(stream->fallback));
    }
    if (renewed && (set_aside(*stream, side, order.configuration) || disconnect(*stream, side))) {
      stream->terminations[1 - side]->await_renewal();
    }
    const bool returns =
        renewed && stream->fallback && stream->fallback_generations[side] == generation;
    configure(*stream, side, std::move(order), returns);
    if (returns) {
      changed.await_renewal();  // Of the other termination.
    }
    if (has_returned(*stream)) {
      reinstate(*stream);
    }
  });
}

void Relay::remove(Handle termination) {
  environment_.loop.post([this, termination] {
    const auto [stream, side] = places_.extract(termination).mapped();
    if (stream->fallback) {
      release(std::move(stream->fallback));
    }
    if (disconnect(*stream, side)) {
      stream->terminations[1 - side]->end_quietly();
    }
    stream->terminations[side].reset();
    update_deadlines(*stream);
  });
}

// A phone connects only once it has the answer, however long the far end rings.
void Relay::update_deadlines(Stream& stream) {
  const bool negotiated = std::ranges::all_of(
      stream.terminations, [](const auto& side) { return side && side->is_negotiated(); });
  for (auto& termination : stream.terminations) {
    if (termination) {
      termination->run_deadline(negotiated);
    }
  }
}

void Relay::configure(Stream& stream, std::size_t side, Order order, bool connected) {
  Termination& termination = *stream.terminations[side];
  termination.configure(std::move(order), connected);
  if (stream.fallback) {
    stream.fallback->control(side, termination.configuration().control);
  }
  if (stream.bridge && stream.bridge->has(side)) {
    stream.bridge->configure(side, termination.configuration());
  }
  update_deadlines(stream);
}

Bridge::OnEnded Relay::reporter(Stream& stream) {
  return [&stream](std::size_t first, FailureCause cause, std::string_view why) {
    if (stream.bridge->has(1 - first)) {
      stream.terminations[1 - first]->end_quietly();
    }
    stream.terminations[first]->fail(cause, why);
  };
}

void Relay::connect(Stream& stream, std::size_t side, std::unique_ptr<Connection> connection) {
  if (!stream.bridge) {
    stream.bridge = std::make_unique<Bridge>(environment_, reporter(stream));
  }
  Termination& termination = *stream.terminations[side];
  if (stream.bridge->has_ended()) {
    termination.end_quietly();
  }
  stream.bridge->attach(side, std::move(connection), termination.record());
  stream.bridge->configure(side, termination.configuration());
}

// Two joined connections are one stream of bytes, and a new one could not take up a frame where the
// old one left it. So they close together. Returns whether the other side's was among them.
bool Relay::disconnect(Stream& stream, std::size_t side) {
  if (!stream.bridge || !stream.bridge->has(side)) {
    return false;
  }
  const bool joined = stream.bridge->has(1 - side);
  release(std::move(stream.bridge));
  return joined;
}

void Relay::release(std::unique_ptr<Bridge> bridge) {
  const auto closing = closing_.insert(closing_.end(), std::move(bridge));
  (*closing)->release([this, closing] { closing_.erase(closing); });
}

// Returns whether there were two joined connections, which `next` has as its fallback.
bool Relay::set_aside(Stream& stream, std::size_t side, const Configuration& next) {
  const auto generation_of = [&](std::size_t each) {
    return stream.terminations[each]->configuration().generation;
  };
  if (next.fallback != generation_of(side) || stream.fallback || !stream.bridge ||
      !stream.bridge->has(0) || !stream.bridge->has(1)) {
    return false;
  }
  stream.fallback = std::move(stream.bridge);
  stream.fallback->report_to([](auto&&... /*found by has_ended()*/) {});
  stream.fallback_generations = {generation_of(0), generation_of(1)};
  return true;
}

// Each termination has a command of its own, so they leave a generation, and return, in turn.
bool Relay::has_returned(const Stream& stream) {
  return stream.fallback && std::ranges::all_of(std::array{0U, 1U}, [&](std::size_t side) {
           return stream.terminations[side]->configuration().generation ==
                  stream.fallback_generations[side];
         });
}

// A peer that has closed the connection will ask for another by an offer (RFC 4145 6.2).
void Relay::reinstate(Stream& stream) {
  stream.bridge = std::move(stream.fallback);
  stream.bridge->report_to(reporter(stream));
  for (const std::size_t side : {0, 1}) {
    stream.terminations[side]->reinstate(stream.bridge->peer(side));
    stream.bridge->configure(side, stream.terminations[side]->configuration());
  }
  if (stream.bridge->has_ended()) {
    reporter(stream)(0, FailureCause::kConnectionEnded, "it closed while it was the fallback");
  }
}

}  // namespace limen::agw::stream
