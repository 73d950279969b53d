#pragma once

#include <functional>
#include <list>
#include <memory>
#include <optional>
#include <string_view>

#include "agw/stream/candidate.hpp"
#include "agw/stream/record.hpp"

namespace limen::agw::stream {

// Finds a termination's one connection for each generation, by dialling or among those that come to
// its port, or else reports why there is none.
class Termination {
 public:
  using OnEstablished = std::function<void(std::unique_ptr<Connection>)>;

  // It does nothing until it is configured.
  Termination(Environment& environment, std::shared_ptr<Record> record,
              OnEstablished on_established);
  Termination(const Termination&) = delete;
  Termination& operator=(const Termination&) = delete;

  [[nodiscard]] const std::shared_ptr<Record>& record() const { return record_; }
  [[nodiscard]] const Configuration& configuration() const { return configuration_; }
  // `connected`: a new generation has its connection already, since it is the fallback.
  void configure(Order order, bool connected);

  // Signalling has said all that it needs, and for good, and has opened its gate.
  [[nodiscard]] bool is_negotiated() const;
  // While the deadline runs, the peer has the set-up time-out to be admitted.
  void run_deadline(bool running);

  void fail(FailureCause cause, std::string_view why);
  // Its connection has closed because the other termination's did, which reports that.
  void end_quietly();
  // Its connection has gone with the other termination's old generation, and a new one is due.
  void await_renewal();
  // Both terminations have returned to their fallback, whose connections serve again.
  void reinstate(const std::optional<Endpoint>& peer);

 private:
  using Candidates = std::list<Candidate>;

  struct Setback {
    FailureCause cause = FailureCause::kTcpEstablishment;
    std::string why = "nobody connected in time";
  };

  void enter(BearerState state);
  void listen(std::shared_ptr<const UniqueFd> listener);
  void accept();
  void dial();
  void dial_failed(std::string_view why, bool worth_retrying);
  void take_on(PeerSocket socket, bool dialled);
  void make_room();
  void advance(Candidates::iterator candidate);
  void reject(Candidates::iterator candidate, const Candidate::Rejected& rejected);
  [[nodiscard]] Timer fail_after(Duration delay);

  Environment& environment_;
  std::shared_ptr<Record> record_;
  OnEstablished on_established_;
  std::shared_ptr<const UniqueFd> listener_;
  std::optional<Watch> arrivals_;
  Configuration configuration_;
  BearerState state_ = BearerState::kPending;
  std::optional<Endpoint> peer_;
  Candidates candidates_;  // The oldest first.
  Setback setback_;        // What to report if time runs out.
  int dials_ = 0;
  Timer redial_;
  Timer accept_again_;
  std::optional<Timer> deadline_;
  std::optional<Timer> grace_;
};

}  // namespace limen::agw::stream
