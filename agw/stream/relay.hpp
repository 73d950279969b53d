#pragma once

#include <array>
#include <cstddef>
#include <list>
#include <memory>
#include <optional>
#include <thread>
#include <unordered_map>

#include "agw/stream/bridge.hpp"
#include "agw/stream/termination.hpp"

namespace limen::agw::stream {

// One thread, and the streams that live on it. The control thread calls it, and each call is
// carried out later, in order.
class Relay {
 public:
  // `report` is called on the relay's thread.
  Relay(const Settings& settings, const DialPolicy& dial_policy,
        std::function<void(const Failure&)> report);
  ~Relay();

  void add(std::shared_ptr<Record> record, Order order, std::optional<Handle> peer);
  void modify(Handle termination, Order order);
  void remove(Handle termination);

  // Any thread may read them.
  [[nodiscard]] const Figures& figures() const { return environment_.figures; }

 private:
  // The terminations of one context.
  struct Stream {
    std::array<std::optional<Termination>, 2> terminations;
    std::unique_ptr<Bridge> bridge;  // From when either is established.
    // The joined connections of the terminations' fallback. They go on carrying what their peers
    // send, and their end is not reported.
    std::unique_ptr<Bridge> fallback;
    std::array<std::uint32_t, 2> fallback_generations{};
  };

  struct Place {
    std::shared_ptr<Stream> stream;
    std::size_t side = 0;
  };

  static void update_deadlines(Stream& stream);
  static void configure(Stream& stream, std::size_t side, Order order, bool connected = false);
  [[nodiscard]] static Bridge::OnEnded reporter(Stream& stream);
  static bool set_aside(Stream& stream, std::size_t side, const Configuration& next);
  [[nodiscard]] static bool has_returned(const Stream& stream);
  static void reinstate(Stream& stream);
  void release(std::unique_ptr<Bridge> bridge);
  void connect(Stream& stream, std::size_t side, std::unique_ptr<Connection> connection);
  bool disconnect(Stream& stream, std::size_t side);

  Environment environment_;
  std::unordered_map<Handle, Place> places_;
  std::list<std::unique_ptr<Bridge>> closing_;
  bool running_ = true;
  std::thread thread_;
};

}  // namespace limen::agw::stream
