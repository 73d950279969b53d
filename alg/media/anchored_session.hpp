#pragma once

#include <deque>
#include <functional>
#include <memory>

#include "alg/iq/pool.hpp"
#include "alg/media/counters.hpp"
#include "alg/media/forks.hpp"
#include "alg/media/session.hpp"

namespace limen::alg::media {

// Takes each signal through the same steps: negotiate, reserve, translate, configure, commit.
//
// An offer only adds contexts. Established ones change when the answer comes, so an offer that
// fails has nothing to undo.
class AnchoredSession final : public Session {
 public:
  AnchoredSession(Terms terms, iq::GatewayPool& gateways, Counters& counters,
                  std::function<void(std::string_view cause)> on_lost);
  ~AnchoredSession() override;

  void process(Signal signal, Done done) override;
  void follow_phone(const IpAddress& address) override;
  [[nodiscard]] std::vector<StreamSummary> streams() const override;
  [[nodiscard]] std::string saved() const override;
  void describe(state::Archive& field);

 private:
  struct Job {
    Signal signal;
    Done done;
    Dialog dialog;
    Dialog::Role role = Dialog::Role::kNone;
    std::shared_ptr<const sdp::Description> description;
    Streams streams;
    std::string body;  // To send on.
  };

  // These work on the first job. Each ends by calling the next, which may destroy the session.
  void start();
  [[nodiscard]] Verdict<> negotiate(Job& job);
  void reserve();
  void translate();
  void configure();
  void commit();
  void refuse(Refusal refusal);
  void finish(Verdict<std::string> result);

  void apply(const Streams& streams, bool confirmed, bool tentative, iq::Completion done);
  void roll_back(const Signal& signal);
  void restore(std::function<void()> then);
  void on_trouble(const iq::Context& context, iq::Context::Trouble trouble, std::string_view cause);
  // The main stream, if it has that context and the phone should be sending on it.
  [[nodiscard]] const Stream* supervised(std::uint64_t context) const;
  void on_silence(std::uint64_t context, const std::string& cause);
  void lose(std::string_view cause);

  // The callback, made harmless once the session is gone.
  template <typename Callback>
  [[nodiscard]] auto while_alive(Callback callback) const {
    return [alive = std::weak_ptr(alive_), callback = std::move(callback)](auto&&... arguments) {
      if (!alive.expired()) {
        callback(std::forward<decltype(arguments)>(arguments)...);
      }
    };
  }

  Terms terms_;
  iq::GatewayPool& gateways_;
  Counters& counters_;
  std::function<void(std::string_view)> on_lost_;
  Forks forks_;
  std::deque<Job> jobs_;
  std::shared_ptr<bool> alive_ = std::make_shared<bool>();
};

}  // namespace limen::alg::media
