#pragma once

#include <array>
#include <cstddef>
#include <functional>
#include <memory>
#include <optional>
#include <string_view>

#include "agw/stream/environment.hpp"
#include "agw/stream/record.hpp"

namespace limen::agw::stream {

// Carries bytes between two admitted connections. It reads from one only when the other has taken
// all that was read before, so TCP's own windows push back on a sender.
class Bridge {
 public:
  // Called once, when nothing more can pass, with the side that ended it. It must not call back.
  using OnEnded = std::function<void(std::size_t side, FailureCause cause, std::string_view why)>;

  Bridge(Environment& environment, OnEnded on_ended);
  Bridge(const Bridge&) = delete;
  Bridge& operator=(const Bridge&) = delete;
  ~Bridge();

  void attach(std::size_t side, std::unique_ptr<Connection> connection,
              std::shared_ptr<Record> record);
  // Also once that connection has closed.
  [[nodiscard]] bool has(std::size_t side) const { return legs_[side].record != nullptr; }
  [[nodiscard]] bool has_ended() const { return on_ended_ == nullptr; }
  void configure(std::size_t side, const Configuration& configuration);
  // The part of that which also holds for the connections of an earlier generation.
  void control(std::size_t side, const pipeline::LocalControl& control);
  // In place of the one that it has, unless it has ended.
  void report_to(OnEnded on_ended);
  // Until it has ended.
  [[nodiscard]] std::optional<Endpoint> peer(std::size_t side) const;

  // Delivers what has arrived, closes both connections, and then calls `on_closed`, which may
  // destroy the bridge. OnEnded is no longer called.
  void release(std::function<void()> on_closed);

 private:
  struct Leg {
    std::unique_ptr<Connection> connection;
    std::shared_ptr<Record> record;
    std::optional<MsrpRewriter> rewriter;
    bool gate_open = false;
    bool has_spoken = false;
  };

  struct Ending {
    std::size_t side;
    FailureCause cause;
    std::string why;
  };

  void pump();
  void carry(std::size_t side);
  void forward(std::size_t side, std::string_view bytes, bool passing);
  void note_end(std::size_t side);
  void close(Leg& leg);
  void settle();
  void watch_progress();
  void give_up();
  [[nodiscard]] bool is_waiting() const;
  [[nodiscard]] std::uint64_t acknowledged() const;

  Environment& environment_;
  OnEnded on_ended_;
  std::function<void()> on_closed_;  // Set once released.
  std::array<Leg, 2> legs_;
  std::optional<Ending> ending_;
  std::optional<Timer> stall_timer_;
  Timer release_timer_;
};

}  // namespace limen::agw::stream
