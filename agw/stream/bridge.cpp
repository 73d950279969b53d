#include "agw/stream/bridge.hpp"

#include <algorithm>

namespace limen::agw::stream {
namespace {

constexpr int kReadsPerTurn = 4;  // Then the thread's other streams have theirs.

}  // namespace

Bridge::Bridge(Environment& environment, OnEnded on_ended)
    : environment_(environment), on_ended_(std::move(on_ended)) {}

Bridge::~Bridge() {
  for (Leg& leg : legs_) {
    close(leg);
  }
}

void Bridge::attach(std::size_t side, std::unique_ptr<Connection> connection,
                    std::shared_ptr<Record> record) {
  environment_.figures.connections.add();
  connection->on_ready([this] { pump(); });
  connection->again();
  legs_[side].connection = std::move(connection);
  legs_[side].record = std::move(record);
}

void Bridge::configure(std::size_t side, const Configuration& configuration) {
  Leg& leg = legs_[side];
  // Frames can be told apart only by one who has read from the first byte on.
  if (!leg.has_spoken) {
    const auto& rewriting = configuration.path_rewriting;
    leg.rewriter = rewriting ? std::optional<MsrpRewriter>(*rewriting) : std::nullopt;
  } else if (leg.rewriter) {
    leg.rewriter->set_rewriting(configuration.path_rewriting.value_or(PathRewriting{}));
  }
  control(side, configuration.control);
}

void Bridge::control(std::size_t side, const pipeline::LocalControl& control) {
  Leg& leg = legs_[side];
  leg.gate_open = control.stream_mode != pipeline::StreamMode::kInactive;
  if (leg.connection) {
    leg.connection->mark(control.dscp.value_or(environment_.settings.dscp));
    leg.connection->again();
  }
}

void Bridge::report_to(OnEnded on_ended) {
  if (!has_ended()) {
    on_ended_ = std::move(on_ended);
  }
}

std::optional<Endpoint> Bridge::peer(std::size_t side) const {
  const auto& connection = legs_[side].connection;
  return connection ? std::optional(connection->peer()) : std::nullopt;
}

void Bridge::release(std::function<void()> on_closed) {
  on_ended_ = nullptr;
  on_closed_ = std::move(on_closed);
  release_timer_ =
      environment_.loop.timers().after(environment_.settings.stall_timeout, [this] { give_up(); });
  for (Leg& leg : legs_) {
    if (leg.connection) {
      leg.connection->expect_end();
    }
  }
  pump();
}

void Bridge::pump() {
  for (Leg& leg : legs_) {
    if (leg.connection) {
      leg.connection->flush();
    }
  }
  const auto takes_output = [this] {
    return legs_[1].connection && legs_[1].connection->takes_output();
  };
  carry(0);
  const bool took_output = takes_output();
  carry(1);
  if (took_output && !takes_output()) {
    carry(0);  // What was held back for it is now to be discarded.
  }
  settle();
}

void Bridge::carry(std::size_t side) {
  Connection* const from = legs_[side].connection.get();
  Connection* const to = legs_[1 - side].connection.get();
  if (from == nullptr) {
    return;
  }
  const bool released = on_closed_ != nullptr;
  const bool passing =
      to != nullptr && to->takes_output() && legs_[0].gate_open && legs_[1].gate_open;
  // With nobody left to take them, bytes are still read: closing over unread ones would reset the
  // connection, and lose what is on its way to that peer.
  const bool discarding = !passing && (released || (has(1 - side) && (!to || !to->takes_output())));
  const auto may_read = [&] {
    return from->more() && (discarding || (passing && !to->congested()));
  };
  for (int reads = 0; reads < kReadsPerTurn && may_read(); ++reads) {
    forward(side, from->read(), passing && to->takes_output());
  }
  if (may_read()) {
    from->again();
  } else if (!passing && !discarding) {
    from->look();
  }
  if (from->input_ended()) {
    note_end(side);
  }
  if (to == nullptr) {
    if (discarding || from->input_ended()) {
      from->finish();
    }
  } else if (from->input_ended() || (released && (discarding || !from->more()))) {
    to->finish();
  }
}

void Bridge::forward(std::size_t side, std::string_view bytes, bool passing) {
  if (!passing || bytes.empty()) {
    return;
  }
  Leg& from = legs_[side];
  Leg& to = legs_[1 - side];
  from.has_spoken = true;
  from.record->octets_received.add(bytes.size());
  from.record->last_arrival.store(environment_.loop.timers().now(), std::memory_order_relaxed);
  Result<void> framing;
  if (from.rewriter) {
    std::string& rewritten = environment_.scratch.rewritten;
    rewritten.clear();
    framing = from.rewriter->feed(bytes, rewritten);
    bytes = rewritten;
  }
  to.record->octets_sent.add(bytes.size());
  environment_.figures.octets.add(bytes.size());
  to.connection->write(bytes);
  if (!framing) {
    ending_ = {side, FailureCause::kMalformedMsrp, framing.error()};
    to.connection->finish();
    from.connection->finish();
  }
}

void Bridge::note_end(std::size_t side) {
  if (ending_) {
    return;
  }
  const auto& tls = legs_[side].connection->tls();
  if (!tls || tls->problem().empty()) {
    ending_ = {side, FailureCause::kConnectionEnded, "the peer closed the connection"};
    return;
  }
  // A TLS 1.3 client has finished by the time that the server turns its certificate down.
  const bool rejected = tls->role() == Role::kEstablish && !legs_[side].has_spoken;
  ending_ = {side, rejected ? FailureCause::kHandshakeFailed : FailureCause::kConnectionEnded,
             tls->problem()};
}

void Bridge::close(Leg& leg) {
  if (leg.connection) {
    environment_.figures.connections.subtract();
    leg.connection.reset();
  }
}

void Bridge::settle() {
  bool delivered = true;
  for (Leg& leg : legs_) {
    if (leg.connection && !leg.connection->output_ended()) {
      delivered = false;
    } else if (leg.connection && leg.connection->input_ended()) {
      close(leg);
    }
  }
  if (delivered && ending_ && on_ended_) {
    std::exchange(on_ended_, nullptr)(ending_->side, ending_->cause, ending_->why);
  }
  if (!stall_timer_) {
    watch_progress();
  }
  if (on_closed_ && !legs_[0].connection && !legs_[1].connection) {
    std::exchange(on_closed_, nullptr)();
  }
}

// Whether it waits for a peer to read or to close, rather than for one to speak.
bool Bridge::is_waiting() const {
  return std::ranges::any_of(legs_, [](const Leg& leg) {
    return leg.connection && (leg.connection->congested() || !leg.connection->takes_output());
  });
}

std::uint64_t Bridge::acknowledged() const {
  std::uint64_t sum = 0;
  for (const Leg& leg : legs_) {
    sum += leg.connection ? leg.connection->acknowledged() : 0;
  }
  return sum;
}

void Bridge::watch_progress() {
  stall_timer_.reset();
  if (!is_waiting()) {
    return;
  }
  stall_timer_ = environment_.loop.timers().after(
      environment_.settings.stall_timeout, [this, before = acknowledged()] {
        is_waiting() && acknowledged() == before ? give_up() : watch_progress();
      });
}

void Bridge::give_up() {
  if (!ending_) {
    const bool first = legs_[0].connection && legs_[0].connection->congested();
    ending_ = {first ? 0U : 1U, FailureCause::kConnectionEnded, "the peer stopped reading"};
  }
  for (Leg& leg : legs_) {
    if (leg.connection) {
      leg.connection->abort();
      close(leg);
    }
  }
  stall_timer_.reset();
  settle();
}

}  // namespace limen::agw::stream
