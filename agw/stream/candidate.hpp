#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <variant>

#include "agw/stream/environment.hpp"

namespace limen::agw::stream {

// A connection on its way to being admitted: through TCP's and TLS's handshakes, and past whatever
// it must wait for from signalling. None of its payload is handed on meanwhile.
class Candidate {
 public:
  struct Unfinished {};
  struct Admitted {};
  struct Rejected {
    Refusal refusal;
    std::string why;
  };
  using Verdict = std::variant<Unfinished, Admitted, Rejected>;

  Candidate(Environment& environment, PeerSocket socket, bool dialled);
  Candidate(const Candidate&) = delete;
  Candidate& operator=(const Candidate&) = delete;
  ~Candidate();

  // The action is to call advance() or hold(). It may destroy the candidate.
  void on_ready(std::function<void()> action);

  // `own` is null for plain TCP.
  [[nodiscard]] Verdict advance(const Configuration& configuration,
                                const certificate::Certificate* own);
  // Leaves it untouched, in case it has overtaken a new generation.
  [[nodiscard]] Verdict hold();

  [[nodiscard]] const Endpoint& peer() const { return connection_->peer(); }
  [[nodiscard]] bool dialled() const { return dialled_; }
  [[nodiscard]] bool connecting() const { return stage_ == Stage::kConnecting; }
  [[nodiscard]] bool untouched() const { return stage_ == Stage::kConnected && !dialled_; }
  [[nodiscard]] std::unique_ptr<Connection> take_connection() { return std::move(connection_); }

 private:
  enum class Stage : std::uint8_t { kConnecting, kConnected, kHandshaking, kUnverified };
  enum class Awaited : std::uint8_t { kNothing, kPeer, kAnswer, kRenewal };

  [[nodiscard]] Verdict secure(const Configuration& configuration,
                               const certificate::Certificate& own, bool source_admitted);
  [[nodiscard]] Verdict idle(Awaited awaited);
  [[nodiscard]] Verdict wait(Awaited awaited);

  Environment& environment_;
  std::unique_ptr<Connection> connection_;
  bool dialled_;
  Stage stage_;
  Awaited awaited_ = Awaited::kNothing;
  bool patient_ = false;  // The peer may be waiting for the final response.
  bool overdue_ = false;
  Timer timer_;
};

}  // namespace limen::agw::stream
